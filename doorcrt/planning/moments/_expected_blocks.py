"""What the adjusted method would typically report.

Its estimate is c'u, so its variance is c' S c, for the scores' true covariance S.
To first order, a subject's u is a step function f of its standardised latent value,
which drops by h at each cut z. For two latent values with correlation r, Mehler's
expansion, known for steps as the tetrachoric series (Pearson, 1900), gives::

    cov(f, g) = sum over n >= 1 of r**n a_n(f) a_n(g)
    a_n(f) = sum(h * density(z) * He_{n-1}(z)) / sqrt(n!)

The first coefficient is the slope of f, and so says what a linear covariate removes.
A *kind* is an arm in a period; arrays run over kinds, in the order of `Groups.kind`.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from doorcrt._arrays import Bools, Floats, dot, reciprocal, total
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._method import SingleFit
from doorcrt.methods._regression import Regression
from doorcrt.planning.moments._cluster_moments import variance_components
from doorcrt.planning.moments._rejection import Sampling
from doorcrt.planning.scenarios._assignment import Assignment
from doorcrt.planning.scenarios._groups import Groups
from doorcrt.planning.scenarios._model import LatentModel
from doorcrt.planning.scenarios._truth import Truth
from doorcrt.scores._blocks import BlockScores
from doorcrt.scores._kernels import RANKS
from doorcrt.scores._table import midranks

_LAST_TERM = 1e-7
_FARTHEST_CUT = 30.0
_TINY = 1e-12


@dataclass(frozen=True)
class ExpectedBlocks:
    """A fit to expected values, and how its estimate really varies."""

    method: AdjustedMethod
    groups: Groups
    sizes: Floats  # (n_trials, n_groups)
    covariates: Floats | None
    moments: "ScoreMoments"
    truth: Truth

    @cached_property
    def variance(self) -> Floats:
        """The true variance of the estimate."""
        return total(self._parts)

    def covariance(self, earlier: "ExpectedBlocks") -> Floats:
        """Return the covariance with a fit to some of the same subjects."""
        return total(self._parts_with(earlier))

    @cached_property
    def fit(self) -> SingleFit[Regression]:
        """The method's correction, run on the expected squared residuals."""
        weights = self._weights
        # Fitting takes the same share of a cluster's variance as in the working model.
        squares = np.maximum(self._misfit * weights.covariance().diagonal, 0.0)
        value = self.truth.of_regression(weights, self._scores)
        value = np.where(weights.is_estimable, value, np.nan)
        return self.method.correct(
            value, np.sqrt(squares), weights, self._scores, RANKS
        )

    def sampling(self) -> Sampling:
        """Return the moments of the estimate, and of its reported variance."""
        covariance, zero = self._weights.covariance(), np.zeros_like(self.variance)
        unshrink = self._parts / np.where(covariance.tau > 0, covariance.diagonal, 1.0)
        spread = 2 * covariance.squared_norm(unshrink) / self.variance**2
        sd, value = np.sqrt(self.variance), self.fit.estimate.value
        # The standard error of a probability is about in proportion to D (1 - D).
        skew = sd * (1 - 2 * value) / (value * (1 - value))
        return Sampling(self.fit.estimate, sd, skew, 2 * skew, zero, spread)

    @cached_property
    def _scores(self) -> BlockScores:
        rows = self.groups.rows(1, np.zeros(1, np.intp))
        return BlockScores(rows, self.sizes, self.covariates)

    @cached_property
    def _weights(self) -> Regression:
        return self.method.weigh(self._scores, self.moments.icc)

    @cached_property
    def _parts(self) -> Floats:
        """Each cluster's true part in the variance."""
        return self._parts_with(self)

    @property
    def _misfit(self) -> Floats:
        """Each cluster's true part over its working one."""
        tau = self._weights.tau
        return self._parts / np.where(tau > 0, tau, np.inf)

    @cached_property
    def _c(self) -> Floats:
        return self._by_kind(self._weights.row_weights)

    def _parts_with(self, earlier: "ExpectedBlocks") -> Floats:
        own = self.moments.own * reciprocal(self._by_kind(self.sizes))
        return dot(earlier._c, self._c @ self.moments.shared + self._c * own)

    def _by_kind(self, values: Floats) -> Floats:
        """Lay groups out in shape (n_trials, n_clusters, n_kinds)."""
        groups = self.groups
        table = np.zeros((len(values), groups.n_clusters, len(self.moments.own)))
        table[:, groups.cluster, groups.kind] = values
        return table


@dataclass(frozen=True)
class ScoreMoments:
    """What is left of the scores' variation once blocks and covariates are fitted."""

    shared: Floats  # the covariance of two subjects in one cluster, (n_kinds, n_kinds)
    own: Floats  # the rest of a subject's variance
    icc: float

    @classmethod
    def of(cls, model: LatentModel, assignment: Assignment) -> "ScoreMoments":
        """Sum the series for a design."""
        shares = assignment.shares_by_period
        steps = _Steps(model, shares > 0)
        share = shares.ravel()
        period, arm = np.divmod(np.arange(shares.size), 2)
        variance = model.cluster_sd**2
        lasts = model.period_correlations[np.ix_(period, period)]
        shared = steps.covariance(
            variance * lasts + model.effect_sd**2 * arm[:, None] * arm
        )
        own = steps.variance - np.diag(shared)

        # One slope is fitted for all kinds, so their differences from it remain.
        unfitted = steps.slope - dot(share, steps.slope)
        removed = np.outer(steps.slope, steps.slope) - np.outer(unfitted, unfitted)
        lasting = variance * model.autocorrelation * (1 - model.matching)
        shared_scale, own_scale = 1.0, np.ones_like(own)
        if assignment.design == "matched":
            # A pair's weights sum to zero, so what its clusters share cancels.
            of_pair = np.full_like(shared, variance * model.matching)
            shared -= steps.covariance(of_pair)[0, 1]
            exact_shared, exact_own = _in_one_pair(model, assignment)
            shared_scale = exact_shared / max(np.trace(shared), _TINY)
            own_scale = exact_own / np.maximum(own, _TINY)
        shared = shared_scale * (shared - model.cluster_r2 * lasting * removed)
        own = own_scale * (own - model.subject_r2 * np.diag(removed))
        between = dot(share, np.diag(shared))
        return cls(shared, own, float(between / (between + dot(share, own) + _TINY)))


class _Steps:
    """Each kind's f: its mean score against the other arm, or else against its own."""

    def __init__(self, model: LatentModel, is_present: Bools) -> None:
        p = model.marginals
        opponents = np.where(is_present[:, ::-1, None], p[:, ::-1], p)
        p, opponents = (x.reshape(is_present.size, -1) for x in (p, opponents))
        scores = midranks(opponents)
        self.variance = dot(p, (scores - dot(p, scores)[:, None]) ** 2)
        self._sd = np.tile(model.arm_sds, len(is_present))
        cuts = model.standard_cuts.reshape(len(p), -1)
        self._cuts = np.clip(cuts, -_FARTHEST_CUT, _FARTHEST_CUT)
        self._heights = np.diff(scores) * stats.norm.pdf(self._cuts)
        self.slope = self._heights.sum(axis=-1) / self._sd

    def covariance(self, latent: Floats) -> Floats:
        """Turn the covariances of two latent values into those of their scores."""
        r = latent / np.outer(self._sd, self._sd)
        largest = max(float(r.max()), _LAST_TERM)
        n_terms = math.ceil(math.log(_LAST_TERM) / math.log(largest))
        covariance = np.zeros_like(r)
        # `terms` is h * density(z) * He_{n-1}(z) / sqrt((n - 1)!), by He's recurrence.
        before, terms = np.zeros_like(self._heights), self._heights
        for n in range(1, n_terms + 1):
            a = terms.sum(axis=-1) / math.sqrt(n)
            covariance += r**n * np.outer(a, a)
            following = (self._cuts * terms - math.sqrt(n - 1) * before) / math.sqrt(n)
            before, terms = terms, following
        return covariance


def _in_one_pair(model: LatentModel, assignment: Assignment) -> tuple[float, Floats]:
    """Return the clusters' and each arm's subjects' parts in a matched pair's variance.

    Its opponents are a single cluster, so the first order is not enough.
    """
    components = variance_components(model.in_pairs)
    of_clusters, treated, control = components.variances[:, 0, 0]
    of_pairs = components.of_pair / (2 * np.mean(assignment.size))
    return float(of_clusters), np.array([control, treated]) + of_pairs
