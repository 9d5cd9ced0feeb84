"""The matrix W, held as vectors, and the estimate and residuals that it gives."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from doorcrt._arrays import Bools, Floats, dot, total
from doorcrt.methods._pair_covariance import PairCovariance, ResidualForm
from doorcrt.methods._weights import Weights, snap, without_noise
from doorcrt.scores._kernels import Kernel
from doorcrt.scores._pairs import Clusters, PairScores
from doorcrt.strategies._batches import ask
from doorcrt.strategies._terms import ClusterStatistics
from doorcrt.strategies._weighting import Weighting

# Nearer to one than this, a leverage leaves a residual that is mostly rounding error.
_FULL_LEVERAGE = 1 - 1e-10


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
        return PairCovariance(self.residual_form(), *self._clusters.inverse_sizes)

    @abstractmethod
    def residual_form(self) -> ResidualForm:
        """Express the residuals in t and c, given that D[i, k] - D = t[i] + c[k]."""


class WithinWeights(ClusterPairWeights):
    """A diagonal W."""

    kind = "within"

    def __init__(self, weighting: Weighting, clusters: Clusters) -> None:
        self._clusters = clusters
        (raw,) = _ask(weighting, "within", clusters)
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
        u, v = _ask(weighting, "between", clusters)
        u = _masked(weighting, u, clusters.n_treated > 0)
        v = _masked(weighting, v, clusters.n_control > 0)
        other_controls = total(v)[..., None] - v
        other_treated = total(u)[..., None] - u
        scale = 1 / dot(u, other_controls)[..., None]
        self._u, self._v = u * scale, v
        self.as_treated = self._u * other_controls
        self.as_control = v * other_treated * scale
        self.leverage = self.as_treated + self.as_control

    def linearize(self, scores: PairScores) -> tuple[Floats, Floats]:
        u, v = self._u, self._v
        diagonal = u * v
        own = diagonal * scores.estimate
        rows = u * scores.against_all(v, treated=True) - own
        columns = v * scores.against_all(u, treated=False) - own
        estimate = total(rows)
        residuals = rows + columns - self.leverage * estimate[..., None]
        return _tidied(estimate, residuals, self.leverage + diagonal, scores.kernel)

    def residual_form(self) -> ResidualForm:
        u, v, zero = self._u, self._v, np.zeros_like(self._u)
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


def _ask(weighting: Weighting, kind: str, clusters: Clusters) -> list[Floats]:
    *batch, n_clusters = clusters.n_treated.shape
    return ask(weighting, kind, ClusterStatistics(clusters), tuple(batch), n_clusters)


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
