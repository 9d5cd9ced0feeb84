"""What the adjusted method would typically report.

Its estimate is c'u, so its variance is c' S c, for the scores' true covariance S.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doorcrt._arrays import Floats, dot, reciprocal, total
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._regression import Regression
from doorcrt.methods._single import SingleFit
from doorcrt.planning._groups import Groups
from doorcrt.planning._rejection import Sampling
from doorcrt.planning._score_moments import ScoreMoments
from doorcrt.planning._truth import Truth
from doorcrt.scores._blocks import BlockScores
from doorcrt.scores._kernels import RANKS


@dataclass(frozen=True)
class ExpectedBlocks:
    """A fit to expected values, and how its estimate really varies."""

    method: AdjustedMethod
    groups: Groups
    sizes: Floats  # (n_trials, n_groups)
    covariates: Floats | None
    moments: ScoreMoments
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
        value = np.where(weights.kept[-1], value, np.nan)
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
