"""The variance components of a scenario, and the cluster statistics that they imply.

Each cluster contributes three numbers, x = (d, t, c): its own estimate, its treated
against all controls, and all treated against its controls. To first order, any of the
estimates is a sum over clusters of a vector of loadings times x.
"""

from functools import cached_property, lru_cache

import numpy as np

from doorcrt._arrays import Floats, dot, total
from doorcrt.planning._model import LatentModel
from doorcrt.planning._pilot import centring
from doorcrt.trial._sums import ClusterStatistics
from doorcrt.trial._table import midranks


class Components:
    """The moments of x by their source: the cluster, a treated subject, a control.

    Attributes
    ----------
    variances : ndarray of shape (3 sources, 3, 3)
    of_pair : float
        What each pair of subjects adds to the variance of d.
    thirds : ndarray of shape (5, 3, 3, 3)
        Third moments: of each source, then of the cluster with each arm's variance.
    fourths : ndarray of shape (3 sources, 3, 3, 3 sources, 3, 3)
        Products of two variances within a cluster.
    moves : ndarray of shape (2 arms, 2 sources, 3, n_levels)
        The covariance of x with an arm's level shares, by cluster and by subject.
    """

    def __init__(self, model: LatentModel) -> None:
        self.within, self.between = model.within, model.between
        weights, p, q = model.quadrature
        zero = np.zeros_like(p)
        # A subject's mean score against the cluster's own opponents, and against all.
        treated = [1 - midranks(q), zero + 1 - midranks(dot(q.T, weights)), zero]
        control = [midranks(p), zero, zero + midranks(dot(p.T, weights))]
        own = dot(treated[0], p)
        means = np.array([own, dot(treated[1], p), dot(control[2], q)])
        means -= dot(means, weights)[:, None]

        squares = [means[:, None] * means]
        cubes, moves = [dot(squares[0][:, :, None] * means, weights)], []
        for scores, shares in ((np.array(treated), p), (np.array(control), q)):
            scores = scores - dot(scores, shares)[..., None]
            squares.append(np.einsum("ank,bnk->abn", scores * shares, scores))
            weighted = scores * shares * weights[:, None]
            cubes.append(np.einsum("ank,bnk,cnk->abc", weighted, scores, scores))
            by_cluster = np.einsum("an,nk->ak", means * weights, shares)
            moves.append([by_cluster, weighted.sum(axis=1)])
        given = np.array(squares)
        mixed = np.einsum("sabn,cn->sabc", given[1:], means * weights)

        self.variances: Floats = dot(given, weights)
        self.thirds = np.concatenate([cubes, 3 * mixed])
        self.fourths = np.einsum("sabn,tcdn->sabtcd", given * weights, given)
        self.moves = np.array(moves)
        of_score = dot(weights, own - dot(p, q) / 4 - own**2)
        self.of_pair = float(of_score - self.variances[1:, 0, 0].sum())


variance_components = lru_cache(maxsize=4)(Components)


class ExpectedClusters(ClusterStatistics):
    """Clusters of given sizes, with expected values in place of data.

    Sizes have shape (n_trials, n_clusters), and loadings (3, n_trials, n_clusters).
    """

    def __init__(
        self, n_treated: Floats, n_control: Floats, components: Components
    ) -> None:
        super().__init__(n_treated, n_control)
        self.components = components
        self._shares = np.array([np.ones_like(n_treated), *self.inverse_sizes])

    @cached_property
    def covariance(self) -> Floats:
        """Each cluster's covariance of x, in shape (3, 3, n_trials, n_clusters)."""
        parts, shares = self.components, self._shares
        covariance: Floats = np.einsum("sab,s...->ab...", parts.variances, shares)
        covariance[0, 0] += parts.of_pair * shares[1] * shares[2]
        return covariance

    def covariances(self, left: Floats, right: Floats) -> Floats:
        """Return each cluster's part in the covariance of two estimates."""
        parts: Floats = np.einsum("a...,ab...,b...->...", left, self.covariance, right)
        return parts

    def cumulants(self, loadings: Floats) -> tuple[Floats, Floats]:
        """Return the third and fourth cumulants of an estimate's first-order part.

        In the fourth, the subjects' noise is taken as normal given the cluster.
        """
        parts, shares = self.components, self._shares
        squares = loadings[:, None] * loadings
        factors = np.concatenate([shares**2, shares[1:]])
        thirds = np.tensordot(parts.thirds, squares, axes=2)
        third = np.einsum("sani,sni,ani->n", thirds, factors, loadings)
        # A cluster's mean m and noise variance v give m**4 + 6 m**2 v + 3 v**2.
        terms = (shares[:, None, None] * squares).reshape(27, -1)
        fourths = 3 * parts.fourths.reshape(27, 27)
        fourths[:9, :9] /= 3
        variance = parts.variances.ravel() @ terms
        fourth = np.sum(terms * (fourths @ terms), axis=0) - 3 * variance**2
        return third, total(fourth.reshape(self.n_treated.shape))

    def curvature(self, loadings: Floats) -> Floats:
        """Return the second-order part of a between estimate, along its own direction.

        A chance rise in the estimate moves both arms' pooled distributions; this is
        the score of the one's move against the other's.
        """
        pooled = loadings[1:] / np.maximum(total(loadings[1:]), 1e-300)[..., None]
        sources = np.array([self._shares[[0, 1]], self._shares[[0, 2]]])
        sums = np.einsum("rni,rsni,ani->rsan", pooled, sources, loadings)
        treated, control = np.einsum("rsan,rsak->rnk", sums, self.components.moves)
        return total(loadings[1]) * dot(control, midranks(treated))

    @property
    def estimate(self) -> Floats:
        return self.components.within * self.two_arm

    @property
    def variance(self) -> Floats:
        parts, per_own = self.components, self._shares[1:]
        placements = parts.variances[1:, :1, :1] + parts.of_pair * per_own[::-1]
        variance: Floats = np.sum(placements * (1 - per_own) * per_own, axis=0)
        return variance * self.two_arm

    @property
    def rank_icc(self) -> Floats:
        # t and -c stand for the two arms' ranks.
        m1, m2 = self.n_treated, self.n_control
        shared, whole = self.components.variances[0], self.components.variances.sum(0)
        products = total(
            m1 * (m1 - 1) * shared[1, 1]
            + m2 * (m2 - 1) * shared[2, 2]
            - 2 * m1 * m2 * shared[1, 2]
        )
        squares = total(m1 * whole[1, 1] + m2 * whole[2, 2])
        sizes = m1 + m2
        pairs = dot(sizes, sizes - 1) / total(sizes)
        icc = products / squares / pairs
        # The estimator centres each arm, which lowers what it sees.
        n_free, trace, norm = centring(m1, m2)
        ratio = (trace + icc * (norm - trace)) / (n_free + icc * (trace - n_free))
        return (ratio - 1) / pairs
