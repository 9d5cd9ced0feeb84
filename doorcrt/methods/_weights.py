"""What every method's weights offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np

from doorcrt._arrays import Bools, Floats, dot
from doorcrt.scores._kernels import Kernel
from doorcrt.strategies._base import Kind
from doorcrt.strategies._terms import ResidualCovariance

_Rule: TypeAlias = Callable[[ResidualCovariance], tuple[Floats, ...]]


class Weights(ABC):
    """A linear map from pair scores to an estimate and its residuals."""

    kind: ClassVar[Kind]

    @property
    def unit_variance(self) -> Floats | float:
        """The working variance of one subject, in the units of tau."""
        return 1.0

    @property
    @abstractmethod
    def n_active(self) -> Floats:
        """The number of clusters that take part, in shape (...)."""

    @property
    @abstractmethod
    def pinned(self) -> Bools:
        """Whether each cluster takes part with a residual that is always zero."""

    @abstractmethod
    def linearize(self, scores: Any) -> tuple[Floats, Floats]:
        """Return the estimate, and each cluster's weighted residual around it."""

    @abstractmethod
    def covariance(self) -> ResidualCovariance:
        """Return the covariance of the residuals under the working model."""

    def from_covariance(self, rule: _Rule) -> tuple[Floats, ...]:
        """Apply a rule to `covariance`, once for all the kernels that ask."""
        if rule not in self._results:
            self._results[rule] = rule(self.covariance())
        return self._results[rule]

    @cached_property
    def _results(self) -> dict[_Rule, tuple[Floats, ...]]:
        return {}


def without_noise(residuals: Floats, noise: Floats) -> Floats:
    """Set a trial's residuals to exactly zero if rounding explains them all."""
    is_noise = dot(residuals, residuals) <= dot(noise, noise)
    if not is_noise.any():
        return residuals
    return np.where(is_noise[..., None], 0.0, residuals)


def snap(estimate: Floats, residuals: Floats, kernel: Kernel) -> Floats:
    """Put the estimate of separated arms exactly on its bound, for infinite odds."""
    for bound in kernel.bounds:
        if (is_near := np.abs(estimate - bound) <= kernel.noise).any():
            estimate = np.where(is_near & ~residuals.any(axis=-1), bound, estimate)
    return estimate
