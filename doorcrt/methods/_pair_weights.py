"""The matrix W, held as vectors: its estimate, its residuals and their covariance G.

The working model is D[i, k] - D = t[i] + c[k], independent across clusters. G is then
a diagonal matrix plus L = F'H + H'F, where F and H have at most three rows, so it takes
O(n) time and memory.
"""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from doorcrt._arrays import Bools, Floats, dot, total
from doorcrt.methods._weights import Weights, snap, without_noise
from doorcrt.scores._kernels import Kernel
from doorcrt.scores._pairs import Clusters, PairScores
from doorcrt.strategies._terms import ClusterStatistics, ask
from doorcrt.strategies._weighting import Weighting

# As a leverage nears one, the diagonal and low-rank parts of G cancel, and all digits
# can be lost. Leverages sum to at most two, so at most two clusters lie above this
# value; their rows of G are formed outright.
_HIGH_LEVERAGE = 0.9


# Nearer to one than this, a leverage leaves a residual that is mostly rounding error.
_FULL_LEVERAGE = 1 - 1e-10


class ResidualForm(NamedTuple):
    """The estimate and the residuals, as linear functions of t and c.

    The estimate is dot(as_treated, t) + dot(as_control, c). The residuals are
    p * t + q * c + sum_j loadings[j] * (dot(on_t[j], t) + dot(on_c[j], c)).
    """

    as_treated: Floats
    as_control: Floats
    leverage: Floats
    p: Floats
    q: Floats
    loadings: Floats
    on_t: Floats
    on_c: Floats


class PairCovariance:
    """G, given the variances of t and c in each cluster.

    If a cluster's t and c are correlated, `slope` is the regression of c on t, and
    `var_c` the variance that it leaves.

    Attributes
    ----------
    tau, diagonal : ndarray of shape (..., n_clusters)
        Each cluster's part in the variance of the estimate, and its residual's own.
    """

    def __init__(
        self,
        form: ResidualForm,
        var_t: Floats,
        var_c: Floats,
        slope: Floats | None = None,
        kappa: Floats | float = 1.0,
    ) -> None:
        self.kappa = kappa
        as_treated, as_control, leverage, p, q, loadings, on_t, on_c = form
        if slope is not None:
            as_treated = as_treated + slope * as_control
            p = p + slope * q
            on_t = on_t + slope * on_c
        self.tau: Floats = as_treated**2 * var_t + as_control**2 * var_c
        with_t = p * var_t
        with_c = q * var_c
        shared = _gram(on_t, on_t, var_t) + _gram(on_c, on_c, var_c)

        self._rows: list[tuple[Floats, Floats]] = []
        self._is_high = leverage > _HIGH_LEVERAGE
        high_variances = np.zeros(())
        for chosen in self._high_clusters():
            load = dot(loadings, chosen)
            of_t = chosen * p + _combine(load, on_t)
            of_c = chosen * q + _combine(load, on_c)
            with_shared = dot(on_t, of_t * var_t) + dot(on_c, of_c * var_c)
            row = with_t * of_t + with_c * of_c + _combine(with_shared, loadings)
            variance = dot(of_t**2, var_t) + dot(of_c**2, var_c)
            high_variances = high_variances + chosen * variance[..., None]
            self._rows.append((chosen, np.where(chosen, variance[..., None], row)))

        partners = np.einsum("ab...,b...i->a...i", shared / 2, loadings)
        for partner, t_part, c_part in zip(partners, on_t, on_c, strict=True):
            partner += t_part * with_t + c_part * with_c
        self._loadings = loadings
        self._partners = partners
        self.diagonal: Floats = p * with_t + q * with_c
        self._low_rank_diagonal = 2 * np.einsum("a...,a...->...", loadings, partners)
        self.diagonal += self._low_rank_diagonal
        if self._rows:
            self.diagonal = np.where(self._is_high, high_variances, self.diagonal)

    def squared_norm(self, multipliers: Floats) -> Floats:
        """Return sum_ik a[i] * a[k] * G[i, k]**2 for multipliers a."""
        a = multipliers
        if self._rows:
            a = np.where(self._is_high, 0.0, multipliers)
        f = self._loadings
        h = self._partners
        cross = _gram(f, h, a)
        norm: Floats = (
            dot(a * a, self.diagonal**2 - self._low_rank_diagonal**2)
            + 2 * np.einsum("ab...,ba...->...", cross, cross)
            + 2 * np.einsum("ab...,ab...->...", _gram(f, f, a), _gram(h, h, a))
        )
        for chosen, row in self._rows:
            # An ordinary cluster meets this one in its row and again in its column.
            norm = norm + dot(chosen, multipliers) * dot(multipliers + a, row**2)
        return norm

    def _high_clusters(self) -> list[Floats]:
        """Mark the first and the second high-leverage cluster of each trial."""
        if not self._is_high.any():
            return []
        place = np.cumsum(self._is_high, axis=-1) * self._is_high
        return [(place == nth).astype(float) for nth in range(1, place.max() + 1)]


def _gram(left: Floats, right: Floats, weights: Floats) -> Floats:
    gram: Floats = np.einsum("a...i,b...i->ab...", left * weights, right)
    return gram


def _combine(coefficients: Floats, vectors: Floats) -> Floats:
    combined: Floats = np.einsum("a...,a...i->...i", coefficients, vectors)
    return combined


class ClusterPairWeights(Weights):
    """Weights on pairs of clusters, which strategies see as `PairWeights`."""

    as_treated: Floats
    as_control: Floats
    leverage: Floats
    _clusters: Clusters

    @cached_property
    def n_active(self) -> Floats:
        return total((self.leverage > 0).astype(float))

    @property
    def pinned(self) -> Bools:
        return self.leverage > _FULL_LEVERAGE

    def covariance(self) -> PairCovariance:
        return PairCovariance(
            self.residual_form(),
            *self._clusters.inverse_sizes,
            kappa=self._clusters.kappa,
        )

    @abstractmethod
    def residual_form(self) -> ResidualForm:
        """Express the residuals in t and c, given that D[i, k] - D = t[i] + c[k]."""


class WithinWeights(ClusterPairWeights):
    """A diagonal W."""

    kind = "within"

    def __init__(self, weighting: Weighting, clusters: Clusters) -> None:
        self._clusters = clusters
        *batch, n = clusters.n_treated.shape
        (raw,) = ask(weighting, "within", ClusterStatistics(clusters), tuple(batch), n)
        raw = _masked(weighting, raw, clusters.two_arm)
        self.leverage = raw / total(raw)[..., None]
        self.as_treated = self.as_control = self.leverage

    def linearize(self, scores: PairScores) -> tuple[Floats, Floats]:
        estimate = dot(self.leverage, scores.estimate)
        residuals = self.leverage * (scores.estimate - estimate[..., None])
        return _tidied(estimate, residuals, self.leverage, scores.kernel)

    def residual_form(self) -> ResidualForm:
        w = self.leverage
        return ResidualForm(w, w, w, w, w, -w[None], w[None], w[None])


class BetweenWeights(ClusterPairWeights):
    """W[i, k] = u[i] * v[k] off the diagonal."""

    kind = "between"

    def __init__(self, weighting: Weighting, clusters: Clusters) -> None:
        self._clusters = clusters
        *batch, n = clusters.n_treated.shape
        u, v = ask(weighting, "between", ClusterStatistics(clusters), tuple(batch), n)
        u = _masked(weighting, u, clusters.n_treated > 0)
        v = _masked(weighting, v, clusters.n_control > 0)
        other_controls = total(v)[..., None] - v
        other_treated = total(u)[..., None] - u
        scale = 1 / dot(u, other_controls)[..., None]
        self._u = u * scale
        self._v = v
        self.as_treated = self._u * other_controls
        self.as_control = v * other_treated * scale
        self.leverage = self.as_treated + self.as_control

    def linearize(self, scores: PairScores) -> tuple[Floats, Floats]:
        u = self._u
        v = self._v
        diagonal = u * v
        own = diagonal * scores.estimate
        rows = u * scores.against_all(v, treated=True) - own
        columns = v * scores.against_all(u, treated=False) - own
        estimate = total(rows)
        residuals = rows + columns - self.leverage * estimate[..., None]
        return _tidied(estimate, residuals, self.leverage + diagonal, scores.kernel)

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
        return _tidied(estimate, residuals, reach, scores.kernel)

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


def _masked(weighting: Weighting, weights: Floats, present: Bools) -> Floats:
    name = type(weighting).__name__
    masked: Floats = np.where(present, weights, 0.0)
    if (masked < 0).any():
        raise ValueError(f"{name} returned a negative weight. Return zero or more.")
    return masked


def _tidied(
    estimate: Floats, residuals: Floats, reach: Floats, kernel: Kernel
) -> tuple[Floats, Floats]:
    """Remove rounding error; `reach` is the weight summed into each residual."""
    residuals = without_noise(residuals, kernel.noise * reach)
    return snap(np.clip(estimate, *kernel.bounds), residuals, kernel), residuals
