"""What strategies are given: read-only views of a method's arrays.

Arrays have the clusters on their last axis, and may have a batch of trials before it.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from doorcrt._arrays import Bools, Floats, dot
from doorcrt.strategies._base import Kind

V = TypeVar("V", bound="View")


class ResidualCovariance(Protocol):
    """The covariance G of the residuals under a method's working model."""

    @property
    def tau(self) -> Floats:
        """Each cluster's part in the estimate's variance; zero if it takes no part."""

    @property
    def diagonal(self) -> Floats:
        """The variance of each residual."""

    def squared_norm(self, multipliers: Floats) -> Floats:
        """Return sum_ik a[i] * a[k] * G[i, k]**2 for multipliers a."""


class UnavailableTermError(AttributeError, ValueError):
    """A strategy asked for something that this method does not have."""


class View:
    """The documented members of `source`, for its whole batch or for one trial."""

    __slots__ = ("_source", "_trial")

    def __init__(self, source: Any, trial: tuple[int, ...] = ()) -> None:
        self._source, self._trial = source, trial

    def _one(self: V, trial: tuple[int, ...]) -> V:
        return type(self)(self._source, trial)

    def _array(self, name: str) -> NDArray[Any]:
        if not hasattr(self._source, name):
            raise UnavailableTermError(
                f"it reads {name}, which AdjustedDOOR does not have. Use "
                "BellMcCaffrey, or a correction that needs only residuals and "
                "n_active."
            )
        return self._locked(getattr(self._source, name))

    def _locked(self, values: Any) -> NDArray[Any]:
        view = np.asarray(values).view()
        view.flags.writeable = False
        locked: NDArray[Any] = view[self._trial]
        return locked


class ClusterStatistics(View):
    """What a strategy may know about the clusters, each in shape (..., n_clusters)."""

    __slots__ = ()

    @property
    def n_treated(self) -> Floats:
        """Each cluster's treated subjects."""
        return self._array("n_treated")

    @property
    def n_control(self) -> Floats:
        """Each cluster's controls."""
        return self._array("n_control")

    @property
    def two_arm(self) -> Bools:
        """Whether each cluster has subjects in both arms."""
        return self._array("two_arm")

    @property
    def estimate(self) -> Floats:
        """Each cluster's own estimate; zero for a one-arm cluster."""
        return self._array("estimate")

    @property
    def variance(self) -> Floats:
        """The plug-in variance of `estimate`; zero for a one-arm cluster."""
        return self._array("variance")

    @property
    def rank_icc(self) -> Floats:
        """The intracluster correlation of the ranks, in shape (...)."""
        return self._array("rank_icc")


class PairWeights(View):
    """Weights W[i, k] on the treated of cluster i against the controls of cluster k.

    They sum to one, or are NaN in a trial that has no pair to compare.
    """

    __slots__ = ()

    @property
    def kind(self) -> Kind:
        """The estimator: W is diagonal if "within", and has none if "between"."""
        kind: Kind = self._source.kind
        return kind

    @property
    def as_treated(self) -> Floats:
        """The row sums of W."""
        return self._array("as_treated")

    @property
    def as_control(self) -> Floats:
        """The column sums of W."""
        return self._array("as_control")

    @property
    def leverage(self) -> Floats:
        """The sum of W over a cluster's row and column, the diagonal entry once."""
        return self._array("leverage")

    @property
    def n_active(self) -> Floats:
        """The number of clusters that take part, in shape (...)."""
        return self._array("n_active")


class CorrectionTerms(View):
    """What a correction works from."""

    __slots__ = ()

    @property
    def estimate(self) -> Floats:
        """The weighted mean score, in shape (...)."""
        return self._array("estimate")

    @property
    def residuals(self) -> Floats:
        """Each cluster's e_i, its influence divided by the number of clusters."""
        return self._array("residuals")

    @property
    def sum_of_squares(self) -> Floats:
        """The uncorrected variance, the sum of the squared residuals."""
        return dot(self.residuals, self.residuals)

    @property
    def weights(self) -> PairWeights:
        """The weights, with the leverages and the number of clusters that take part."""
        return PairWeights(self._source.weights, self._trial)

    @property
    def clusters(self) -> ClusterStatistics:
        """The clusters' sizes, own estimates and variances."""
        return ClusterStatistics(self._source.clusters, self._trial)

    def _from_covariance(
        self, rule: Callable[[ResidualCovariance], tuple[Floats, ...]]
    ) -> tuple[Floats, ...]:
        """Return what a rule makes of the covariance of the residuals."""
        return tuple(map(self._locked, self._source.weights.from_covariance(rule)))


class MixingTerms(View):
    """What a mixing works from. A variance that does not exist is NaN."""

    __slots__ = ()

    @property
    def within_variance(self) -> Floats:
        """The estimated variance of the within estimate, in shape (...)."""
        return self._array("within_variance")

    @property
    def between_variance(self) -> Floats:
        """The estimated variance of the between estimate, in shape (...)."""
        return self._array("between_variance")

    @property
    def covariance(self) -> Floats:
        """The estimated covariance of the two, in shape (...)."""
        return self._array("covariance")

    @property
    def within_weights(self) -> PairWeights:
        """The weights of the within estimator."""
        return PairWeights(self._source.within_weights, self._trial)

    @property
    def between_weights(self) -> PairWeights:
        """The weights of the between estimator."""
        return PairWeights(self._source.between_weights, self._trial)

    @property
    def clusters(self) -> ClusterStatistics:
        """The clusters' sizes, and the intracluster correlation of the ranks."""
        return ClusterStatistics(self._source.clusters, self._trial)
