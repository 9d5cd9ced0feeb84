"""The moments of a cluster's scores under a scenario, by quadrature.

Each cluster contributes three numbers, x = (d, t, c): its own estimate, its treated
against all controls, and all treated against its controls. To first order, any of the
estimates is a sum over clusters of l'x, for a vector l of loadings: this is the
projection of a U-statistic (Hoeffding, 1948).

Given the cluster's latent shifts, x is its mean m plus the noise of n1 treated subjects
and n2 controls. The law of total cumulance (Brillinger, 1969) then gives, for y = l'x
with conditional variances v1, v2 and third moments k1, k2 per subject, and with
v = v1 / n1 + v2 / n2::

    variance  = E[m**2] + E[v]
    third     = E[m**3] + E[k1] / n1**2 + E[k2] / n2**2 + 3 E[m v]
    fourth    = E[m**4] + 6 E[m**2 v] + 3 E[v**2] - 3 variance**2

The last takes the subjects' noise as normal. The three *sources* below are the cluster,
a treated subject and a control; a *node* is one cluster of the quadrature grid.
"""

from functools import cached_property, lru_cache

import numpy as np

from doorcrt._arrays import Floats, dot, total
from doorcrt.planning.scenarios._model import LatentModel
from doorcrt.scores._pairs import Clusters
from doorcrt.scores._table import midranks


class Components:
    """The moments of x by their source.

    Attributes
    ----------
    squares : ndarray of shape (3 sources, 3, 3, n_nodes)
        At each node: m m', and the covariance of one subject of each arm.
    variances : ndarray of shape (3 sources, 3, 3)
        Their means over the nodes.
    of_pair : float
        What each pair of subjects adds to the variance of d.
    cubes : ndarray of shape (3 sources, 3, 3, 3)
        The third moments.
    mean_with_variance : ndarray of shape (2 arms, 3, 3, 3)
        E[m v], for one subject of each arm.
    moves : ndarray of shape (2 arms, 2 sources, 3, n_levels)
        The covariance of x with an arm's level shares, by cluster and by subject.
    """

    def __init__(self, model: LatentModel) -> None:
        self.within, self.between = model.within, model.between
        weights, p, q = model.quadrature
        treated, control = _subject_scores(weights, p, q)
        own = dot(treated[0], p)
        means = np.array([own, dot(treated[1], p), dot(control[2], q)])
        means -= dot(means, weights)[:, None]

        squares = [means[:, None] * means]
        cubes, moves = [dot(squares[0][:, :, None] * means, weights)], []
        for scores, shares in ((treated, p), (control, q)):
            noise = scores - dot(scores, shares)[..., None]
            squares.append(np.einsum("ank,bnk->abn", noise * shares, noise))
            weighted = noise * shares * weights[:, None]
            cubes.append(np.einsum("ank,bnk,cnk->abc", weighted, noise, noise))
            by_cluster = np.einsum("an,nk->ak", means * weights, shares)
            moves.append([by_cluster, weighted.sum(axis=1)])

        self.squares, self.cubes, self.moves = map(np.array, (squares, cubes, moves))
        self.variances: Floats = dot(self.squares, weights)
        self.mean_with_variance = dot(self.squares[1:, :, :, None] * means, weights)
        # A pair's score has mean square D - P(tie) / 4. Its variance, less the parts
        # that belong to either subject, is the pair's own.
        of_score = dot(weights, own - dot(p, q) / 4 - own**2)
        self.of_pair = float(of_score - self.variances[1:, 0, 0].sum())
        self._weights = weights

    @cached_property
    def fourths(self) -> Floats:
        """The form F for which z'Fz is E[m**4 + 6 m**2 v + 3 v**2].

        Here z lists the coefficient of each entry of `squares` in m**2 + v. That sum is
        squared and tripled, which counts m**4 three times; hence the division.
        """
        entries = self.squares.reshape(-1, len(self._weights))
        form: Floats = 3 * np.einsum("an,bn->ab", entries * self._weights, entries)
        of_cluster = slice(self.variances[0].size)
        form[of_cluster, of_cluster] /= 3
        return form


def _subject_scores(weights: Floats, p: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Return what a treated subject, and a control, adds to x: (3, n_nodes, n_levels).

    That is its mean score against the cluster's own opponents, and against all.
    """
    zero = np.zeros_like(p)
    all_treated, all_controls = dot(p.T, weights), dot(q.T, weights)
    treated = [1 - midranks(q), zero + 1 - midranks(all_controls), zero]
    control = [midranks(p), zero, zero + midranks(all_treated)]
    return np.array(treated), np.array(control)


variance_components = lru_cache(maxsize=4)(Components)


class ExpectedClusters(Clusters):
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
        """Return the third and fourth cumulants of an estimate's first-order part."""
        parts, shares = self.components, self._shares
        outer = loadings[:, None] * loadings

        def along_loadings(moments: Floats) -> Floats:
            twice = np.tensordot(moments, outer, axes=2)
            thrice: Floats = np.sum(twice * loadings, axis=1)
            return thrice

        third = np.sum(shares**2 * along_loadings(parts.cubes), axis=0)
        third += 3 * np.sum(shares[1:] * along_loadings(parts.mean_with_variance), 0)

        z = (shares[:, None, None] * outer).reshape(parts.variances.size, -1)
        variance = parts.variances.ravel() @ z
        fourth = np.sum(z * (parts.fourths @ z), axis=0) - 3 * variance**2
        return total(third), total(fourth.reshape(self.n_treated.shape))

    def curvature(self, loadings: Floats) -> Floats:
        """Return the second-order part of a between estimate, along its own direction.

        A chance rise in the estimate moves both arms' pooled distributions; this is
        the score of the one's move against the other's.
        """
        pooled = loadings[1:] / np.maximum(total(loadings[1:]), 1e-300)[..., None]
        sources = np.array([self._shares[[0, 1]], self._shares[[0, 2]]])
        # By arm r, source s, entry a of x, trial n, cluster i and level k.
        exposure = np.einsum("rni,rsni,ani->rsan", pooled, sources, loadings)
        treated, control = np.einsum("rsan,rsak->rnk", exposure, self.components.moves)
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
        n_free, trace, norm = _centring(m1, m2)
        ratio = (trace + icc * (norm - trace)) / (n_free + icc * (trace - n_free))
        return (ratio - 1) / pairs


def _centring(n_treated: Floats, n_control: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the trace of M, and the trace and squared norm of Z'MZ.

    M centres each arm, and Z marks the clusters. With an ICC of r, the centred values'
    sum of squares has a mean in proportion to (1 - r) * first + r * second, and that of
    their cluster totals to (1 - r) * second + r * third.
    """
    sizes = n_treated + n_control
    t, c = (arm / np.sqrt(total(arm))[..., None] for arm in (n_treated, n_control))
    removed = t**2 + c**2
    overlaps = dot(t, t) ** 2 + dot(c, c) ** 2 + 2 * dot(t, c) ** 2
    norm = dot(sizes, sizes - 2 * removed) + overlaps
    return total(sizes) - 2, total(sizes - removed), norm
