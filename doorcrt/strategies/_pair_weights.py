"""The matrix W, held as vectors, and the estimate and residuals that it gives."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from doorcrt._arrays import Bools, Floats, dot, total
from doorcrt.strategies._base import Kind
from doorcrt.strategies._weighting import Weighting
from doorcrt.trial._sums import ClusterStatistics, PairSums


class PairWeights(ABC):
    """Weights W[i, k] on the treated of cluster i against the controls of cluster k.

    They sum to one, or are NaN in a trial that has no pair to compare. Arrays have
    shape (..., n_clusters).

    Attributes
    ----------
    kind : {"within", "between"}
        Whether W is diagonal, or a product minus its diagonal.
    as_treated, as_control : ndarray
        The row sums and the column sums of W.
    leverage : ndarray
        The sum of W over a cluster's row and column, the diagonal entry once.
    """

    kind: ClassVar[Kind]
    as_treated: Floats
    as_control: Floats
    leverage: Floats

    @cached_property
    def n_active(self) -> Floats:
        """The number of clusters that take part, in shape (...)."""
        return total((self.leverage > 0).astype(float))

    @abstractmethod
    def _linearize(self, sums: PairSums) -> tuple[Floats, Floats]:
        """Return the estimate, and each cluster's weighted residual around it."""

    @abstractmethod
    def _residual_terms(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Express the residuals in t and c, given that D[i, k] - D = t[i] + c[k].

        Returns p, q, F, T and C, the last three with a leading axis j, such that
        e = p * t + q * c + sum_j F[j] * (dot(T[j], t) + dot(C[j], c)).
        """


class WithinWeights(PairWeights):
    """A diagonal W."""

    kind = "within"

    def __init__(self, weighting: Weighting, clusters: ClusterStatistics) -> None:
        raw = _masked(weighting, weighting.within(clusters), clusters.two_arm)
        self.leverage = raw / total(raw)[..., None]
        self.as_treated = self.as_control = self.leverage

    def _linearize(self, sums: PairSums) -> tuple[Floats, Floats]:
        estimate = dot(self.leverage, sums.estimate)
        residuals = self.leverage * (sums.estimate - estimate[..., None])
        return estimate, _without_noise(residuals, sums.noise * self.leverage)

    def _residual_terms(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        w = self.leverage
        return w, w, -w[None], w[None], w[None]


class BetweenWeights(PairWeights):
    """W[i, k] = u[i] * v[k] off the diagonal."""

    kind = "between"

    def __init__(self, weighting: Weighting, clusters: ClusterStatistics) -> None:
        u, v = weighting.between(clusters)
        u = _masked(weighting, u, clusters.n_treated > 0)
        v = _masked(weighting, v, clusters.n_control > 0)
        other_controls = total(v)[..., None] - v
        other_treated = total(u)[..., None] - u
        scale = 1 / dot(u, other_controls)[..., None]
        self._u, self._v = u * scale, v
        self.as_treated = self._u * other_controls
        self.as_control = v * other_treated * scale
        self.leverage = self.as_treated + self.as_control

    def _linearize(self, sums: PairSums) -> tuple[Floats, Floats]:
        u, v = self._u, self._v
        diagonal = u * v
        own = diagonal * sums.estimate
        rows = u * sums.against_all(v, treated=True) - own
        columns = v * sums.against_all(u, treated=False) - own
        estimate = total(rows)
        residuals = rows + columns - self.leverage * estimate[..., None]
        noise = sums.noise * (self.leverage + diagonal)
        return estimate, _without_noise(residuals, noise)

    def _residual_terms(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        u, v, zero = self._u, self._v, np.zeros_like(self._u)
        return (
            self.as_treated - u * v,
            self.as_control - u * v,
            np.array([v, u, -self.leverage]),
            np.array([u, zero, self.as_treated]),
            np.array([zero, v, self.as_control]),
        )


def _masked(weighting: Weighting, weights: Any, present: Bools) -> Floats:
    name = type(weighting).__name__
    if np.shape(weights) not in (present.shape, present.shape[-1:], ()):
        raise ValueError(
            f"{name} returned weights of shape {np.shape(weights)}, not "
            f"{present.shape}. Return one per cluster, working along the last axis."
        )
    masked: Floats = np.where(present, weights, 0.0)
    if (masked < 0).any():
        raise ValueError(f"{name} returned a negative weight. Return zero or more.")
    return masked


def _without_noise(residuals: Floats, noise: Floats) -> Floats:
    """Set a trial's residuals to exactly zero if rounding explains them all."""
    is_noise = dot(residuals, residuals) <= dot(noise, noise)
    return (
        np.where(is_noise[..., None], 0.0, residuals) if is_noise.any() else residuals
    )
