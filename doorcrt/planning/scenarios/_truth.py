"""The true value of what each method estimates."""

from dataclasses import dataclass, replace

import numpy as np

from doorcrt._arrays import Floats, dot, reciprocal, sum_by, total
from doorcrt.methods._hybrid import Fit
from doorcrt.methods._regression import Regression
from doorcrt.planning.scenarios._assignment import Assignment
from doorcrt.planning.scenarios._model import LatentModel, solve
from doorcrt.scores._blocks import BlockScores


@dataclass(frozen=True)
class Truth:
    """A scenario's DOOR probabilities, from which every estimand is an average."""

    within: float
    between: float
    by_period: Floats  # of two subjects in one block, from different clusters
    own_gain: float  # what sharing the cluster too adds to that

    @classmethod
    def of(cls, model: LatentModel, assignment: Assignment) -> "Truth":
        """Integrate the model."""
        within = _within(model, assignment)
        between = model.between
        if assignment.design == "matched":
            return cls(within, between, np.array([model.in_pairs.within]), 0.0)
        own_gain = 0.0 if assignment.schedule else within - between
        return cls(within, between, model.by_period, own_gain)

    def of_fit(self, fit: Fit) -> Floats:
        """Return each trial's estimand, under the weights that its fit had."""
        part = fit.parts[-1]
        if isinstance(part.weights, Regression):
            return self.of_regression(part.weights, part.scores)
        truth = self.between + fit.within_weight * (self.within - self.between)
        return np.broadcast_to(truth, fit.estimate.value.shape)

    def of_regression(self, weights: Regression, scores: BlockScores) -> Floats:
        """Average the blocks' DOOR probabilities with the regression's weights."""
        truth = np.full(scores.sizes.shape[:-1], self.by_period[0])
        if np.ptp(self.by_period):
            rows, of_treated = scores.rows, weights.row_weights * scores.rows.is_treated
            period = rows.cells.block_period[rows.block]
            truth = dot(sum_by(period, of_treated, len(self.by_period)), self.by_period)
        if self.own_gain:
            treated, control = scores.n_treated, scores.n_control
            n_pairs = total(treated) * total(control)
            truth += self.own_gain * dot(treated, control) * reciprocal(n_pairs)
        return truth

    def adjusted(self, assignment: Assignment) -> float:
        """Return the same for `Independent`, in clusters of equal size."""
        control, treated = assignment.shares_by_period.T
        weights = treated * control / (treated + control)
        own_pairs = assignment.members @ assignment.pattern.prod(axis=2).sum(axis=1)
        own_share = own_pairs / assignment.n_clusters**2 / dot(treated, control)
        mean = np.average(self.by_period, weights=weights)
        return float(mean + self.own_gain * own_share)


def true_value(kind: str, model: LatentModel, assignment: Assignment) -> float:
    """Return the "within", the "between" or the "adjusted" DOOR probability."""
    if kind == "adjusted":
        return Truth.of(model, assignment).adjusted(assignment)
    if kind == "within":
        return _within(model, assignment)
    return model.between


def _within(model: LatentModel, assignment: Assignment) -> float:
    """Average over the pairs in a cluster, which under decay are unlike each other."""
    if not model.decays:
        return model.within
    control, treated = np.moveaxis(assignment.pattern, -1, 0)
    # By sequence s, a treated subject's period t, and a control's period u.
    n_pairs = np.einsum("s,st,su->tu", assignment.members, treated, control)
    if not n_pairs.any():
        return model.within
    correlations, position = np.unique(
        model.period_correlations[n_pairs > 0], return_inverse=True
    )
    values = np.array([replace(model, autocorrelation=r).within for r in correlations])
    return float(np.average(values[position], weights=n_pairs[n_pairs > 0]))


def effect_for(
    kind: str, door: float, model: LatentModel, assignment: Assignment
) -> float:
    """Invert `true_value`."""
    return solve(
        f"true_{kind}",
        door,
        lambda effect: true_value(kind, replace(model, effect=effect), assignment),
        (-model.largest_effect, model.largest_effect),
    )
