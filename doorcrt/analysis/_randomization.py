"""Tests that repeat the trial's own randomization."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from doorcrt._arrays import NOISE, Floats
from doorcrt._problems import NotEstimableError
from doorcrt.analysis._schemes import SCHEMES, Factor, factors
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._interface import (
    method_of,
    options_of,
)
from doorcrt.inference._wald import Alternative, check_alternative, evidence
from doorcrt.methods._hybrid import Fit
from doorcrt.methods._single import Failure
from doorcrt.reading._options import check_choice, check_count, check_random_state
from doorcrt.reading._read import read_trial
from doorcrt.scores._layouts import Dense, Sparse
from doorcrt.scores._pairs import PairScores
from doorcrt.scores._table import CountTable, tabulate

_CHUNK_CELLS = 50_000
# Statistics that agree to this many digits differ only by the order of summation.
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class RandomizationTest:
    """The result of a randomization test.

    Attributes
    ----------
    statistic, pvalue : float
        The statistic is infinite when its variance is zero away from the null.
    null_distribution : ndarray
        The statistic under each assignment; NaN where it is undefined.
    exact : bool
        Whether every assignment was enumerated.
    scheme, alternative : str
        As they were passed.
    """

    statistic: float
    pvalue: float
    null_distribution: Floats
    exact: bool
    scheme: str
    alternative: str

    def __repr__(self) -> str:
        count = len(self.null_distribution)
        source = f"all {count:,}" if self.exact else f"{count:,} random"
        return (
            f"H0: no effect on any subject ({self.alternative}); statistic = "
            f"{self.statistic:.4g}, p = {self.pvalue:.4g}; {source} assignments, "
            f"scheme {self.scheme!r}"
        )


def randomization_test(
    estimator: BaseDOOR,
    y: Any,
    treatment: Any,
    cluster: Any,
    *,
    scheme: Literal["clusters", "subjects", "crossover", "mixture"],
    n_resamples: int = 9999,
    alternative: Alternative = "two-sided",
    random_state: Any = None,
    sequence: Any = None,
    sample_weight: Any = None,
) -> RandomizationTest:
    """Test for no effect, by the estimator's statistic under other assignments.

    The level holds exactly, for any number of clusters, if `scheme` is how the trial
    was randomized. A two-sided test compares absolute values. An assignment for which
    the statistic is undefined counts as extreme, which can only raise the p-value.

    Parameters
    ----------
    estimator : estimator
        It supplies the studentised statistic, and is left unfitted.
    y, treatment, cluster, sample_weight
        As in `fit`.
    scheme : {"clusters", "subjects", "crossover", "mixture"}
        One-arm clusters trade labels; subjects trade labels within each cluster; a
        cluster's two periods swap; or the first two together.
    n_resamples : int, default=9999
        If there are at most this many assignments, all are enumerated. Otherwise B of
        them are drawn, and with b as extreme as the trial, p = (b + 1) / (B + 1).
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that treatment is better.
    random_state : int or Generator, optional
        The seed of the draws.
    sequence : array-like of shape (n_rows,), optional
        Each row's crossover sequence. The number of clusters in each is then kept.

    Returns
    -------
    RandomizationTest
        With `statistic`, `pvalue`, `null_distribution` and `exact`.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, randomization_test
    >>> trial = [1, 2] * 3 + [3, 4] * 3, [1] * 6 + [0] * 6, list("AABBCCDDEEFF")
    >>> randomization_test(BetweenClusterDOOR(), *trial, scheme="clusters").pvalue
    0.1
    """
    method = method_of(estimator)
    check_choice("scheme", scheme, SCHEMES)
    check_alternative(alternative)
    n_resamples = check_count("n_resamples", n_resamples)
    rng = check_random_state(random_state)
    if sequence is not None and scheme != "crossover":
        raise ValueError("sequence applies to scheme='crossover' only. Leave it out.")
    trial = read_trial(
        options_of(estimator),
        y,
        treatment,
        cluster,
        sample_weight=sample_weight,
        sequence=sequence,
    )

    table = tabulate(trial, dense=False)
    cells = cast(Sparse, table.layout)
    parts = factors(scheme, trial, table, cells)
    fitted = FittedTrial.of(trial, method)
    observed = float(_statistic(fitted.fit))
    if np.isnan(observed):
        raise NotEstimableError(f"There is no statistic to test. {fitted.explain()}")

    count = math.prod(part.count for part in parts)
    exact = count <= n_resamples
    chunk = max(1, _CHUNK_CELLS // len(cells.level))
    batches = _assignments(
        parts, min(count, n_resamples), chunk, None if exact else rng
    )
    statistics = np.concatenate(
        [_statistic(method.run(PairScores(_relabel(table, cells, t)))) for t in batches]
    )
    extreme = _count_extreme(statistics, observed, alternative)
    pvalue = extreme / count if exact else (extreme + 1) / (n_resamples + 1)
    return RandomizationTest(observed, pvalue, statistics, exact, scheme, alternative)


def _assignments(
    parts: list[Factor], count: int, chunk: int, rng: np.random.Generator | None
) -> Iterator[Floats]:
    """Yield batches of assignments: random ones, or without a generator, all."""
    for start in range(0, count, chunk):
        numbers = np.arange(start, min(start + chunk, count))
        if rng is None:
            digits = np.unravel_index(numbers, [part.count for part in parts])
            filled = [part.take(n) for part, n in zip(parts, digits, strict=True)]
        else:
            filled = [part.sample(len(numbers), rng) for part in parts]
        yield np.sum(filled, axis=0)


def _relabel(table: CountTable, cells: Sparse, treated: Floats) -> CountTable:
    """Return the batch of trials with these treated counts."""
    control = table.treated + table.control - treated
    if cells.n_levels * cells.n_clusters > 2 * len(cells.level):
        return CountTable(cells, treated, control)
    dense = np.zeros((2, cells.n_levels, len(treated), cells.n_clusters))
    dense[0, cells.level, :, cells.cluster] = treated.T
    dense[1, cells.level, :, cells.cluster] = control.T
    return CountTable(Dense(), *dense)


def _statistic(fit: Fit) -> Floats:
    distance = fit.estimate.value - 0.5
    limit = np.where(np.abs(distance) > NOISE, np.copysign(np.inf, distance), 0.0)
    is_zero = np.isin(fit.failure, (Failure.ZERO_VARIANCE, Failure.NO_CORRELATION))
    return np.where(is_zero, limit, fit.estimate.statistic(0.5))


def _count_extreme(
    statistics: Floats, observed: float, alternative: Alternative
) -> int:
    bar = float(evidence(np.array(observed), alternative))
    if math.isfinite(bar):
        bar -= _TIE * max(1.0, abs(bar))
    return int(np.count_nonzero(~(evidence(statistics, alternative) < bar)))
