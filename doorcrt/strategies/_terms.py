"""How a strategy is called, with read-only views of a method's arrays.

Arrays have the clusters on their last axis, and may have a batch of trials before it.
A user's strategy that sums over the whole batch raises no error, and gives every trial
a wrong answer. So `ask` also runs a few trials alone, and if any disagrees, all.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from doorcrt._arrays import Bools, Floats, dot
from doorcrt.scores._kernels import Kernel
from doorcrt.strategies._base import Kind, Strategy

V = TypeVar("V", bound="View")


_N_CHECKED = 8


class ResidualCovariance(Protocol):
    """The covariance G of the residuals under a method's working model."""

    @property
    def tau(self) -> Floats:
        """Each cluster's part in the estimate's variance; zero if it takes no part."""

    @property
    def diagonal(self) -> Floats:
        """The variance of each residual."""

    @property
    def kappa(self) -> Floats | float:
        """How much probability weights inflate each cluster's working variance."""

    def squared_norm(self, multipliers: Floats) -> Floats:
        """Return sum_ik a[i] * a[k] * G[i, k]**2 for multipliers a."""


class UnavailableTermError(AttributeError, ValueError):
    """A strategy asked for something that this method does not have."""


class View:
    """The documented members of `source`, for its whole batch or for one trial."""

    __slots__ = ("_source", "_trial")

    def __init__(self, source: Any, trial: tuple[int, ...] = ()) -> None:
        self._source = source
        self._trial = trial

    def _one(self: V, trial: tuple[int, ...]) -> V:
        return type(self)(self._source, trial)

    def _array(self, name: str) -> NDArray[Any]:
        if (values := getattr(self._source, name, None)) is None:
            raise UnavailableTermError(
                f"it reads {name}, which AdjustedDOOR does not have. Use "
                "BellMcCaffrey, or a correction that needs only residuals and "
                "n_active."
            )
        return self._locked(values)

    def _locked(self, values: Any) -> NDArray[Any]:
        view = np.asarray(values).view()
        view.setflags(write=False)
        locked: NDArray[Any] = view[self._trial]
        return locked


class ClusterStatistics(View):
    """What a strategy may know about the clusters, each in shape (..., n_clusters).

    See Also
    --------
    Weighting : The strategy that is given it.
    """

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

    See Also
    --------
    CorrectionTerms, MixingTerms : Where strategies find it.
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
    """What a correction works from.

    See Also
    --------
    Correction : The strategy that is given it.
    """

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

    @property
    def _kernel(self) -> Kernel:
        kernel: Kernel = self._source.kernel
        return kernel

    @property
    def _unit_variance(self) -> Floats:
        shape = np.shape(self._source.estimate)
        return self._locked(np.broadcast_to(self._source.weights.unit_variance, shape))

    @property
    def _is_weighted(self) -> bool:
        return np.ndim(self._source.weights.covariance().kappa) > 0

    def _from_covariance(
        self, rule: Callable[[ResidualCovariance], tuple[Floats, ...]]
    ) -> tuple[Floats, ...]:
        """Return what a rule makes of the covariance of the residuals."""
        return tuple(map(self._locked, self._source.weights.from_covariance(rule)))


class MixingTerms(View):
    """What a mixing works from. A variance that does not exist is NaN.

    See Also
    --------
    Mixing : The strategy that is given it.
    """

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


def ask(
    strategy: Strategy,
    question: str,
    terms: View,
    batch: tuple[int, ...],
    n_clusters: int | None = None,
) -> list[Floats]:
    """Return what the method named `question` gives, as a list of arrays.

    Each has a number per trial, or if `n_clusters` is given, per cluster.
    """
    own = () if n_clusters is None else (n_clusters,)
    if not batch or type(strategy).__module__.startswith("doorcrt."):
        return _answers(strategy, question, terms, batch, own)

    def alone(asked: Strategy, trial: tuple[int, ...]) -> list[Floats]:
        return _answers(asked, question, terms._one(trial), (), own)

    # The checks run on a copy, so that a strategy's own generator is not advanced.
    copy = deepcopy(strategy)
    trials = list(np.ndindex(batch))
    answers = _answers(strategy, question, terms, batch, own)
    checked = trials[:: len(trials) // _N_CHECKED + 1]
    if all(_same(alone(copy, t), [answer[t] for answer in answers]) for t in checked):
        return answers
    # A random strategy disagrees with itself too. It passes if the trials differ.
    is_random = not _same(alone(copy, trials[0]), alone(copy, trials[0]))
    rows = answers[0].reshape(len(trials), -1)
    if is_random and (len(rows) == 1 or (rows != rows[0]).any()):
        return answers
    by_answer = zip(*(alone(strategy, trial) for trial in trials), strict=True)
    return [np.reshape(answer, batch + own) for answer in by_answer]


def _answers(
    strategy: Strategy,
    question: str,
    terms: View,
    batch: tuple[int, ...],
    own: tuple[int, ...],
) -> list[Floats]:
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            given: Any = getattr(strategy, question)(terms)
    except UnavailableTermError as error:
        raise ValueError(f"{strategy!r} does not suit: {error}") from None
    if question not in ("variance", "between"):  # only these have two answers
        given = [given]
    answers = []
    for value in given:
        answer = np.asarray(value, dtype=float)
        if answer.shape not in (batch + own, own, ()):
            unit = "one per cluster" if own else "one number per trial"
            raise ValueError(
                f"{type(strategy).__name__} returned an array of shape {answer.shape}, "
                f"not {batch + own}. Return {unit}, working along the last axis."
            )
        if answer.shape != batch + own:
            answer = np.broadcast_to(answer, batch + own)
        answers.append(answer)
    return answers


def _same(first: list[Floats], second: list[Floats]) -> bool:
    pairs = zip(first, second, strict=True)
    return all(np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True) for a, b in pairs)
