"""How much each pair of clusters counts."""

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats
from doorcrt._numbers import percent
from doorcrt._problems import NotEstimableError
from doorcrt.reading._labels import listing
from doorcrt.strategies._base import Kind, Strategy
from doorcrt.strategies._terms import ClusterStatistics

_MOST_EXCESS_SHARE = 4


class Weighting(Strategy):
    """Base class of the weights W in the estimate sum_ik W[i, k] * D[i, k].

    To write your own, define `within`, `between` or both. Work along the last axis,
    and the weighting will also run in `simulate` and `randomization_test`. Weights
    need not sum to one, and absent arms are given zero weight for you.

    See Also
    --------
    SampleSizeWeights, ClusterStatistics : The default, and what a weighting is given.

    Examples
    --------
    >>> import numpy as np
    >>> from doorcrt import Weighting, WithinClusterDOOR
    >>> class SmallerArmWeights(Weighting):
    ...     def within(self, clusters):
    ...         return np.minimum(clusters.n_treated, clusters.n_control)
    >>> y = [1, 2, 2, 3, 1, 3, 2, 3, 1, 1, 3, 3]
    >>> model = WithinClusterDOOR(weighting=SmallerArmWeights())
    >>> round(model.fit(y, [1, 1, 0, 0] * 3, list("AAAABBBBCCCC")).estimate_, 4)
    0.8333
    """

    def within(self, clusters: ClusterStatistics) -> Floats:
        """Return the weight of each cluster, in shape (..., n_clusters)."""
        raise NotImplementedError

    def between(self, clusters: ClusterStatistics) -> tuple[Floats, Floats]:
        """Return u and v, each (..., n_clusters), for W[i, k] = u[i] * v[k], i != k."""
        raise NotImplementedError

    def serves(self, kind: Kind) -> bool:
        """Tell whether the method for this estimator is defined."""
        return getattr(type(self), kind) is not getattr(Weighting, kind)

    def cautions(self, clusters: ClusterStatistics, labels: pd.Index) -> list[str]:
        """Return warnings about a single trial, or raise `NotEstimableError`."""
        return []


class SampleSizeWeights(Weighting):
    """Every pair of subjects counts the same: W[i, k] = m_i1 * m_k2. The default.

    Between clusters this gives the participant-average effect. Within them, a cluster
    counts by about the square of its size.

    See Also
    --------
    EqualWeights, VanElterenWeights : Less weight on large clusters.

    References
    ----------
    Shao W, Hamasaki T, Evans S, Diao G (2026). On cluster randomized trials with the
    desirability of outcome ranking (DOOR) endpoints. arXiv:2604.24032.
    """

    analytic = True

    def within(self, clusters: ClusterStatistics) -> Floats:
        """Return the number of pairs in each cluster."""
        return clusters.n_treated * clusters.n_control

    def between(self, clusters: ClusterStatistics) -> tuple[Floats, Floats]:
        """Return the sizes of the two arms."""
        return clusters.n_treated, clusters.n_control

    def describe(self, kind: Kind) -> str:
        """Say what the weights do."""
        return "every pair of subjects counts the same"


class EqualWeights(Weighting):
    """Every cluster, or pair of clusters, counts the same: the cluster average.

    See Also
    --------
    SampleSizeWeights : The average over pairs of subjects.
    """

    analytic = True

    def within(self, clusters: ClusterStatistics) -> Floats:
        """Return ones."""
        return np.ones_like(clusters.n_treated)

    def between(self, clusters: ClusterStatistics) -> tuple[Floats, Floats]:
        """Return ones."""
        return np.ones_like(clusters.n_treated), np.ones_like(clusters.n_control)

    def describe(self, kind: Kind) -> str:
        """Say what the weights do."""
        unit = "cluster" if kind == "within" else "pair of clusters"
        return f"every {unit} counts the same"


class VanElterenWeights(Weighting):
    """The stratified rank test's weights, m_i1 * m_i2 / (m_i + 1). Within only.

    See Also
    --------
    Imhof : Its partner for unequal clusters.

    References
    ----------
    van Elteren PH (1960). On the combination of independent two-sample tests of
    Wilcoxon. Bulletin of the International Statistical Institute 37, 351-361.
    """

    analytic = True

    def within(self, clusters: ClusterStatistics) -> Floats:
        """Return each cluster's pairs over its size plus one."""
        treated = clusters.n_treated
        control = clusters.n_control
        return treated * control / (treated + control + 1)

    def describe(self, kind: Kind) -> str:
        """Say what the weights do."""
        return "clusters count as in the stratified Wilcoxon test"


class InverseVarianceWeights(Weighting):
    """Fixed-effect meta-analysis of the clusters, 1 / v_i. Within only.

    It needs large clusters. One with v_i = 0 is an error, and one that takes over four
    times its van Elteren share of the weight brings a warning.

    See Also
    --------
    LargeClusters : The variance that the paper pairs with it.

    References
    ----------
    Shao W, Hamasaki T, Evans S, Diao G (2026). On cluster randomized trials with the
    desirability of outcome ranking (DOOR) endpoints. arXiv:2604.24032.
    """

    def within(self, clusters: ClusterStatistics) -> Floats:
        """Return the inverse of each cluster's plug-in variance."""
        return 1 / clusters.variance

    def describe(self, kind: Kind) -> str:
        """Say what the weights do."""
        return "clusters count by the inverse of their estimated variance"

    def cautions(self, clusters: ClusterStatistics, labels: pd.Index) -> list[str]:
        """Refuse clusters with no variance, and name those that dominate."""
        two_arm = clusters.two_arm
        labels = labels[two_arm]
        variance = clusters.variance[two_arm]
        if not variance.all():
            raise NotEstimableError(
                "InverseVarianceWeights needs a positive variance in every two-arm "
                f"cluster, but it is zero in {listing(labels[variance == 0].tolist())} "
                "(outcomes all tie, or the arms separate). Use SampleSizeWeights."
            )
        share = self.within(clusters)[two_arm]
        usual = VanElterenWeights().within(clusters)[two_arm]
        share = share / share.sum()
        usual = usual / usual.sum()
        heavy = share > _MOST_EXCESS_SHARE * usual
        if not heavy.any():
            return []
        return [
            f"InverseVarianceWeights gives {percent(share[heavy].sum(), 0)} of the "
            f"weight to cluster {listing(labels[heavy].tolist())}, against "
            f"{percent(usual[heavy].sum(), 0)} by size. A variance that is small by "
            "chance can move the estimate far; prefer SampleSizeWeights or "
            "VanElterenWeights."
        ]


WEIGHTINGS = SampleSizeWeights, InverseVarianceWeights, VanElterenWeights, EqualWeights
