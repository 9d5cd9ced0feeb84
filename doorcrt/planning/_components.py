"""The variance components of a scenario, and the cluster statistics that they imply.

Each cluster contributes three numbers, in this order along the axes of length three:
its own estimate d, its treated against all controls t, and all treated against its
controls c.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from doorcrt._arrays import Floats, dot, total
from doorcrt.planning._model import LatentModel
from doorcrt.trial._sums import ClusterStatistics
from doorcrt.trial._table import midranks


@dataclass(frozen=True)
class Components:
    """The true values, and the covariance of (d, t, c) by its source."""

    within: float
    between: float
    of_cluster: Floats
    of_treated: Floats  # per treated subject
    of_control: Floats  # per control
    of_pair: float  # per pair, in d alone


@lru_cache(maxsize=16)
def variance_components(model: LatentModel) -> Components:
    """Integrate over the clusters."""
    weights, p, q = model.quadrature
    zero = np.zeros_like(p)
    # A subject's mean score against the cluster's own opponents, and against all.
    treated = np.array([1 - midranks(q), zero + 1 - midranks(dot(q.T, weights)), zero])
    control = np.array([midranks(p), zero, zero + midranks(dot(p.T, weights))])
    own, t, _ = dot(treated, p)
    means = np.array([own, t, dot(control[2], q)])
    of_treated, of_control = (
        _covariance(scores - dot(scores, shares)[..., None], weights[:, None] * shares)
        for scores, shares in ((treated, p), (control, q))
    )
    of_score = dot(weights, own - dot(p, q) / 4 - own**2)
    return Components(
        within=model.within,
        between=model.between,
        of_cluster=_covariance(means - dot(means, weights)[:, None], weights),
        of_treated=of_treated,
        of_control=of_control,
        of_pair=float(of_score - of_treated[0, 0] - of_control[0, 0]),
    )


def _covariance(deviations: Floats, weights: Floats) -> Floats:
    flat = deviations.reshape(3, -1)
    covariance: Floats = np.einsum("ai,bi->ab", flat * weights.ravel(), flat)
    return covariance


class ExpectedClusters(ClusterStatistics):
    """Clusters of given sizes, with expected values in place of data."""

    def __init__(
        self, n_treated: Floats, n_control: Floats, components: Components
    ) -> None:
        super().__init__(n_treated, n_control)
        self.components = components

    @cached_property
    def covariance(self) -> Floats:
        """Each cluster's covariance of (d, t, c), in shape (3, 3, ..., n_clusters)."""
        parts, (per_treated, per_control) = self.components, self.inverse_sizes
        covariance: Floats = np.multiply.outer(parts.of_treated, per_treated)
        covariance += np.multiply.outer(parts.of_control, per_control)
        covariance += parts.of_cluster[..., None, None]
        covariance[0, 0] += parts.of_pair * per_treated * per_control
        return covariance

    @property
    def estimate(self) -> Floats:
        return self.components.within * self.two_arm

    @property
    def variance(self) -> Floats:
        parts, (per_treated, per_control) = self.components, self.inverse_sizes
        variance = np.zeros_like(per_treated)
        for of_subject, per_own, per_opponent in (
            (parts.of_treated[0, 0], per_treated, per_control),
            (parts.of_control[0, 0], per_control, per_treated),
        ):
            placement = of_subject + parts.of_pair * per_opponent
            variance += placement * (1 - per_own) * per_own
        return variance * self.two_arm

    @property
    def rank_icc(self) -> Floats:
        # t and -c stand for the two arms' ranks.
        parts, m1, m2 = self.components, self.n_treated, self.n_control
        shared = parts.of_cluster
        whole = np.diag(shared + parts.of_treated + parts.of_control)
        products = total(
            m1 * (m1 - 1) * shared[1, 1]
            + m2 * (m2 - 1) * shared[2, 2]
            - 2 * m1 * m2 * shared[1, 2]
        )
        squares = total(m1 * whole[1] + m2 * whole[2])
        sizes = m1 + m2
        return products / dot(sizes, sizes - 1) / (squares / total(sizes))
