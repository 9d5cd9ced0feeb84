"""The between-cluster estimator: section 2.2 of Shao et al. (2026).

    D_b = sum_{i != k} W[i, k] * D[i, k]

D[i, k] is the mean score of the pairs of a treated subject of cluster i and a control
of cluster k: 1 if the treated subject fares better, and 1/2 for a tie. The weights sum
to one. The paper's are in proportion to the numbers of pairs.
"""

from functools import cached_property

import numpy as np

from doorcrt._arrays import Floats, dot, total
from doorcrt.methods._pair_covariance import ResidualForm
from doorcrt.methods._pair_weights import ClusterPairWeights, masked, tidied
from doorcrt.scores._pairs import Clusters, PairScores
from doorcrt.strategies._terms import ClusterStatistics, ask
from doorcrt.strategies._weighting import Weighting


class BetweenWeights(ClusterPairWeights):
    """W[i, k] = u[i] * v[k] off the diagonal."""

    kind = "between"

    def __init__(self, weighting: Weighting, clusters: Clusters) -> None:
        self._clusters = clusters
        *batch, n = clusters.n_treated.shape
        u, v = ask(weighting, "between", ClusterStatistics(clusters), tuple(batch), n)
        u = masked(weighting, u, clusters.n_treated > 0)
        v = masked(weighting, v, clusters.n_control > 0)
        other_controls = total(v)[..., None] - v
        other_treated = total(u)[..., None] - u
        scale = 1 / dot(u, other_controls)[..., None]
        self._u = u * scale
        self._v = v
        self.as_treated = self._u * other_controls
        self.as_control = v * other_treated * scale
        self.leverage = self.as_treated + self.as_control

    def linearize(self, scores: PairScores) -> tuple[Floats, Floats]:
        """Return D_b, and each cluster's residual.

        That is the sum of W * (D - D_b) over the cluster's row and its column. Unlike
        the paper's Theorem 1, it lets clusters take part in unequal numbers of pairs.
        """
        u = self._u
        v = self._v
        diagonal = u * v
        own = diagonal * scores.estimate
        rows = u * scores.against_all(v, treated=True) - own
        columns = v * scores.against_all(u, treated=False) - own
        estimate = total(rows)
        residuals = rows + columns - self.leverage * estimate[..., None]
        return tidied(estimate, residuals, self.leverage + diagonal, scores.kernel)

    def residual_form(self) -> ResidualForm:
        u = self._u
        v = self._v
        zero = np.zeros_like(self._u)
        return ResidualForm(
            self.as_treated,
            self.as_control,
            self.leverage,
            self.as_treated - u * v,
            self.as_control - u * v,
            np.array([v, u, -self.leverage]),
            np.array([u, zero, self.as_treated]),
            np.array([zero, v, self.as_control]),
        )


class CensoredBetweenWeights(BetweenWeights):
    """The same W, with residuals that allow for the weights of `KaplanMeier`."""

    @cached_property
    def are_by_size(self) -> bool:
        """Whether each arm of a cluster counts by the sum of its subjects' weights."""
        u_is = _are_proportional(self._u, self._clusters.n_treated)
        v_is = _are_proportional(self._v, self._clusters.n_control)
        return u_is and v_is

    def linearize(self, scores: PairScores) -> tuple[Floats, Floats]:
        """Return D_b, and the residuals with a term for having fitted the weights."""
        rows = scores.censored
        assert rows is not None
        treated = self._weighted_scores(scores, self._u, self._v, treated=True)
        control = self._weighted_scores(scores, self._v, self._u, treated=False)
        treated_sums = rows.by_cluster(treated)
        control_sums = rows.by_cluster(control)
        estimate = total(treated_sums)
        residuals = treated_sums + control_sums - self.leverage * estimate[..., None]

        # More weight on a subject draws the estimate toward its score: from the
        # estimate itself if W grows too, and otherwise from its cluster's mean.
        if self.are_by_size:
            treated_sums = self.as_treated * estimate[..., None]
            control_sums = self.as_control * estimate[..., None]
        treated -= rows.shares(treated=True) * rows.from_cluster(treated_sums)
        control -= rows.shares(treated=False) * rows.from_cluster(control_sums)
        residuals += rows.added_residuals(treated + control)
        reach = self.leverage + self._u * self._v
        return tidied(estimate, residuals, reach, scores.kernel)

    def _weighted_scores(
        self, scores: PairScores, own: Floats, other: Floats, *, treated: bool
    ) -> Floats:
        """Split the estimate among the rows of one arm."""
        rows = scores.censored
        assert rows is not None
        sums = rows.from_level(scores.level_scores(other, treated=treated))
        if scores.two_arm.any():
            at_home = rows.against_own_cluster(scores.kernel, treated=treated)
            sums -= rows.from_cluster(other) * at_home
        return rows.from_cluster(own) * rows.shares(treated=treated) * sums


def _are_proportional(weights: Floats, sizes: Floats) -> bool:
    scaled = weights * (total(sizes) / total(weights))[..., None]
    return not (np.abs(scaled - sizes) > 1e-9 * sizes).any()
