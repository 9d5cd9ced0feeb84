"""Power without simulating an outcome.

For each of a fixed set of cluster sizes, the estimator's own strategies run on the
expected squared residuals. That gives the standard error and critical value which it
would typically report; the variance components give how far the estimate really varies.

With analyses, each analysis's own chance of lying beyond a bound is turned into a bound
for a standard normal, and the recursion joins these with the analyses' true
correlations.

Wherever these formulas may be inaccurate, a simulation checks them.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from doorcrt._arrays import Floats, dot
from doorcrt.inference._recursion import efficacy_bounds, exits
from doorcrt.inference._wald import Alternative
from doorcrt.methods._hybrid import Method
from doorcrt.monitoring._analyses import MOST_CORRELATION
from doorcrt.monitoring._rule import Rule
from doorcrt.planning.moments._information import Expected, TypicalTrials, enrolment
from doorcrt.planning.moments._rejection import Sampling, rejection_chance
from doorcrt.planning.scenarios._plan import Plan
from doorcrt.planning.scenarios._scenario import Scenario
from doorcrt.planning.simulation._replicates import Experiment
from doorcrt.planning.simulation._simulate import simulated_stopping
from doorcrt.planning.simulation._stopping import Stopping, usual_failure
from doorcrt.scores._table import midranks

# Power is averaged over trials that hold this many clusters in all; with periods or
# looks, which cost more and smooth more, over fewer.
_CLUSTERS = 4000
_FEWER_CLUSTERS = 1500


_TOLERANCE = 0.03
# A short run can clear the formula; only the long one replaces it.
_RUNS = 2_500, 10_000
_MOST_CELLS = 5 * 10**7
_FEW_EVENTS = 50
# The relative variance of the reported variance: 2 / df for normal data.
_STEADY, _UNSTEADY = 0.03, 0.25
_SMALL_CLUSTER, _HIGH_ICC, _HIGH_CV = 10, 0.35, 0.8


class Analytic:
    """One method's approximate sampling distribution at each analysis.

    Attributes
    ----------
    shares : ndarray of shape (n_looks,)
        The share of the trial that has enrolled at each analysis.
    """

    def __init__(self, method: Method, scenario: Scenario, plan: Plan) -> None:
        self.method, self.scenario, self.plan = method, scenario, plan
        self.shares = enrolment(method, scenario, plan)
        assignment = scenario._assignment
        is_simple = assignment.is_by_arm and plan.rule is None
        budget = _CLUSTERS if is_simple else _FEWER_CLUSTERS
        typical = TypicalTrials(scenario._model, assignment, budget)
        with np.errstate(all="ignore"):
            looks = typical.at_looks(method, self.shares, plan.accrual(scenario.design))
            self.samplings = [
                look.sampling().repeated(typical.copies) for look in looks
            ]
            failure = usual_failure(looks[-1].fit.failure)
            if plan.rule is None:
                power = _chance(
                    self.samplings[0], plan.alpha, plan.alternative, plan.null
                )
                self.stopping = Stopping(np.array([power]), np.zeros(1), failure)
            else:
                chances = _sequential(plan.rule, looks, self.samplings)
                self.stopping = Stopping(*chances, failure)


def _chance(
    sampling: Sampling, alpha: float, alternative: Alternative, null: float
) -> float:
    if not 0 < alpha < 1:
        return alpha
    chances = rejection_chance(sampling, alpha, alternative, null)
    # Sizes that leave no variance give NaN, and such a trial cannot reject.
    return float(np.clip(np.nan_to_num(chances).mean(), 0.0, 1.0))


def _sequential(
    rule: Rule, looks: Sequence[Expected], samplings: list[Sampling]
) -> tuple[Floats, Floats]:
    """Return each analysis's chance of a stop for efficacy, and for futility."""
    efficacy, futility = np.zeros((2, len(looks)))
    used = [k for k, look in enumerate(looks) if np.mean(look.fit.failure == 0) > 0.5]
    if not used:
        return efficacy, futility
    pairs = pairwise(looks[k] for k in used)
    correlations = np.array([0.0, *(_correlation(*pair) for pair in pairs)])
    bounds = efficacy_bounds(rule.spent(rule.fractions)[used], correlations, rule.sides)
    lower_bounds = -bounds if rule.sides == 2 else rule.planned_lower[used]

    def as_normal(sign: int, bounds: Floats) -> Floats:
        """Match each analysis's chance that its signed statistic passes a bound."""
        side: Alternative = "greater" if sign > 0 else "less"
        levels = zip(used, special.ndtr(-bounds), strict=True)
        chances = [_chance(samplings[k], level, side, rule.null) for k, level in levels]
        return -special.ndtri(np.array(chances))

    upper = as_normal(rule.sign, bounds)
    lower = np.minimum(-as_normal(-rule.sign, -lower_bounds), upper)
    below, efficacy[used] = exits(lower, upper, correlations)
    if rule.sides == 2:
        efficacy[used] += below
    else:
        futility[used] = below
        futility[-1] = 0.0
    return efficacy, futility


def _correlation(earlier: Any, later: Any) -> float:
    values = later.covariance(earlier) / np.sqrt(earlier.variance * later.variance)
    return float(np.clip(np.nanmean(values), 0.0, MOST_CORRELATION))


def checked(analytic: Analytic) -> tuple[Stopping, list[str]]:
    """Return stopping whose power is within 0.03, or else a caution."""
    stopping = analytic.stopping
    if stopping.failure or not (reason := why_inaccurate(analytic)):
        return stopping, stopping.cautions()
    method, scenario, plan = analytic.method, analytic.scenario, analytic.plan
    experiment = Experiment([method], scenario, plan, analytic.shares[None], False)
    for n_replicates in _RUNS:
        if n_replicates * experiment.n_cells > _MOST_CELLS:
            return stopping, [
                f"Analytic power may be off by more than {_TOLERANCE} here, because "
                f"{reason}. Confirm it with power(..., method='simulation')."
            ]
        # A fixed seed keeps the answer the same on every call.
        simulated = simulated_stopping(experiment, n_replicates, 0, 1)
        error = np.sqrt(simulated.power * (1 - simulated.power) / n_replicates)
        gap = abs(simulated.power - stopping.power)
        if gap + 2.5 * error < _TOLERANCE and not simulated.failure:
            return stopping, []
    return simulated, simulated.cautions()


def why_inaccurate(analytic: Analytic) -> str | None:
    """Name the first assumption of the formulas that this trial may violate.

    The thresholds are not theory. `benchmarks.power` measures what they let through.
    """
    scenario, last = analytic.scenario, analytic.samplings[-1]
    answered = ~np.isnan(last.typical.se)
    if not answered.all():
        return "some trials have no test"
    events, design_effect = _events(scenario, float(np.mean(last.sd**2)))
    if events < max(_FEW_EVENTS, _FEW_EVENTS / 2 * design_effect):
        return "few subjects of an arm are outside its commonest level"
    spreads = [np.nan_to_num(look.spread).mean() for look in analytic.samplings]
    spread = analytic.stopping.stops @ spreads
    if spread > _UNSTEADY:
        return "the variance is estimated from few clusters"
    if not analytic.method.adjusts:
        return None
    if scenario.design == "matched" and np.mean(scenario.cluster_size) < _SMALL_CLUSTER:
        return "each pair compares few subjects"
    # More clusters do not mend this: a pair's score is not linear in the covariate.
    most_icc = _HIGH_ICC / 2 if scenario.design == "matched" else _HIGH_ICC
    if scenario._model.cluster_r2 and scenario.icc > most_icc:
        return "the clusters differ greatly in their covariate"
    size_cv = scenario.size_cv or np.std(scenario.cluster_size) / np.mean(
        scenario.cluster_size
    )
    if spread > _STEADY and (scenario.icc > _HIGH_ICC or size_cv > _HIGH_CV):
        return "the clusters differ greatly"
    return None


def _events(scenario: Scenario, variance: float) -> tuple[float, float]:
    """Return the fewest subjects of an arm off its mode, and the design effect."""
    assignment = scenario._assignment
    sizes = assignment.shares_by_period * assignment.n_subjects
    has_both = np.all(sizes, axis=1)
    counts = np.einsum(
        "ta,tak->ak", sizes[has_both], scenario._model.marginals[has_both]
    )
    n = counts.sum(axis=1)
    shares = counts / n[:, None]
    scores = midranks(shares[::-1])
    unclustered = dot(shares, (scores - dot(shares, scores)[:, None]) ** 2) / n
    events = float(np.min(n - counts.max(axis=1)))
    return events, variance / max(float(unclustered.sum()), 1e-300)
