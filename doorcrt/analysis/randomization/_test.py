"""Tests that repeat the trial's own randomization."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from doorcrt._arrays import NOISE, Floats
from doorcrt._problems import NotEstimableError
from doorcrt._progress import with_progress
from doorcrt.analysis.randomization._draws import Draws
from doorcrt.analysis.randomization._schemes import SCHEMES, factors
from doorcrt.estimators._call import Call, Model, resolve
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._interface import options_of
from doorcrt.inference._wald import Alternative, check_alternative, evidence
from doorcrt.methods._hybrid import Fit
from doorcrt.methods._method import Failure
from doorcrt.reading._arguments import NOT_GIVEN, TrialData
from doorcrt.reading._limits import MOST_RESAMPLES
from doorcrt.reading._options import check_choice, check_count, check_random_state
from doorcrt.reading._selection import announce, select_trial
from doorcrt.scores._units import Units
from doorcrt.scores._whole_cells import WholeCells, suits_whole_cells

_CHUNK_CELLS = 50_000
_LARGE_CHUNK_CELLS = 10**6
# Statistics that agree to this many digits differ only by the order of summation.
_TIE = 1e-9
_QUIET_SECONDS = 2.0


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

    See Also
    --------
    randomization_test : Returns it.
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
    estimator: Model,
    y: Any = None,
    treatment: Any = None,
    cluster: Any = NOT_GIVEN,
    *,
    data: Any = None,
    scheme: Literal["clusters", "subjects", "crossover", "mixture", "sequences"]
    | None = None,
    n_resamples: int = 9999,
    alternative: Alternative = "two-sided",
    random_state: Any = None,
    sequence: Any = None,
    allocations: Any = None,
    strata: Any = None,
    period: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    probability_weight: Any = None,
) -> RandomizationTest:
    """Test for no effect, by the estimator's statistic under other assignments.

    The level holds exactly, for any number of clusters, if `scheme` is how the trial
    was randomized. A two-sided test compares absolute values. An assignment for which
    the statistic is undefined counts as extreme, which can only raise the p-value.

    Parameters
    ----------
    estimator : estimator or pipeline
        It supplies the studentised statistic. A fitted one needs no trial.
    y, treatment, cluster, data, sample_weight : optional
        The trial, as in `fit`.
    scheme : {"clusters", "subjects", "crossover", "mixture", "sequences"}
        One-arm clusters trade labels; subjects trade labels within each cluster; a
        cluster's two periods swap; the first two together; or clusters trade whole
        schedules, which needs `period`. With `allocations`, "clusters" by default.
    n_resamples : int, default=9999
        If there are at most this many assignments, all are enumerated. Otherwise B of
        them are drawn, and with b as extreme as the trial, p = (b + 1) / (B + 1).
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that treatment is better.
    random_state : int or Generator, optional
        The seed of the draws.
    sequence : name or array-like of shape (n_rows,), optional
        Each row's sequence. In a crossover, the number of clusters in each is then
        kept. For "sequences" it completes the schedules of clusters with empty periods.
    allocations : data frame, optional
        The equally likely assignments of a constrained randomization, the trial's own
        among them: a row for each, and a column for each cluster. It holds arms, or for
        "crossover" and "sequences" the labels of `sequence`.
    strata, period, covariates
        As in `AdjustedDOOR.fit`. With any estimator, labels are traded only within
        `strata`; but `allocations` already holds them, so beside it only `AdjustedDOOR`
        takes `strata`. With ``effect="by-exposure"``, exposure times are counted anew
        for each assignment.
    probability_weight : None
        Weights are refused, as is `KaplanMeier`, since they depend on the assignment.

    Returns
    -------
    RandomizationTest
        With `statistic`, `pvalue`, `null_distribution` and `exact`.

    See Also
    --------
    RandomizationTest : Its result.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, randomization_test
    >>> trial = [1, 2] * 3 + [3, 4] * 3, [1] * 6 + [0] * 6, list("AABBCCDDEEFF")
    >>> randomization_test(BetweenClusterDOOR(), *trial, scheme="clusters").pvalue
    0.1
    """
    chosen = "clusters" if scheme is None and allocations is not None else scheme
    check_choice("scheme", chosen, SCHEMES)
    assert chosen is not None
    check_alternative(alternative)
    n_resamples = check_count("n_resamples", n_resamples, most=MOST_RESAMPLES)
    rng = check_random_state(random_state)
    given = TrialData(
        y,
        treatment,
        cluster,
        strata,
        period,
        covariates,
        sample_weight,
        probability_weight,
    )
    used = _used_columns(chosen, sequence, allocations)
    call = resolve(estimator, given, data, uses=used)
    _check_arguments(call, chosen, sequence, allocations)
    if chosen == "subjects" and not call.has("cluster"):
        chosen = "clusters"  # each subject is one
    extras = {} if sequence is None else {"sequence": call.column("sequence", sequence)}
    method, roster = call.prepare(extras, uses=used)
    trial = announce(select_trial(roster.needing("sequence")))

    units, score, chunk = _scoring(Units(trial), method.adjusts)
    parts = factors(chosen, units, allocations)
    fitted = FittedTrial.of(trial, method)
    observed = float(_statistic(fitted.fit))
    if trial.exposure is not None:  # counted as they will be for the other assignments
        observed = float(_statistic(method.run(score(units.treated[None])))[0])
    if np.isnan(observed):
        raise NotEstimableError(f"There is no statistic to test. {fitted.explain()}")

    count = math.prod(part.count for part in parts)
    exact = count <= n_resamples
    n_assignments = min(count, n_resamples)
    batches = _assignments(parts, n_assignments, chunk, None if exact else rng)
    n_batches = math.ceil(n_assignments / chunk)
    batches = with_progress(batches, "randomization test", n_batches, _QUIET_SECONDS)
    statistics = np.concatenate([_statistic(method.run(score(t))) for t in batches])
    extreme = _count_extreme(statistics, observed, alternative)
    pvalue = extreme / count if exact else (extreme + 1) / (n_resamples + 1)
    return RandomizationTest(
        observed, pvalue, statistics, exact, scheme or chosen, alternative
    )


def _check_arguments(call: Call, scheme: str, sequence: Any, allocations: Any) -> None:
    """Refuse what depends on the assignment, or does not suit the scheme."""
    censoring = options_of(call.estimator).censoring
    if call.has("probability_weight") or censoring is not None:
        raise ValueError(
            "A randomization test cannot use probability_weight or censoring. Such "
            "weights depend on the assignment, so those of the trial would be wrong "
            "for every other one. Use the estimator's own test, or leave the weights "
            "out."
        )
    if call.has("exposure"):
        raise ValueError(
            "A randomization test counts the exposure times anew for each assignment, "
            "so it cannot use those of exposure=. Fit without that column."
        )
    has_sequences = scheme in ("crossover", "sequences")
    if sequence is not None and not has_sequences:
        raise ValueError(
            "sequence applies to scheme='crossover' only, or to 'sequences'. Leave it "
            "out."
        )
    if scheme == "sequences" and not call.has("period"):
        raise ValueError("scheme='sequences' trades schedules. Pass period= too.")
    if allocations is not None and scheme != "clusters" and sequence is None:
        raise ValueError(
            "allocations lists the clusters' arms for scheme='clusters', or their "
            "sequences for 'crossover' and 'sequences'. For those, pass sequence= too."
        )


def _used_columns(scheme: str, sequence: Any, allocations: Any) -> list[str]:
    """Name the columns that the scheme uses, whether or not the estimator does."""
    tosses_coins = scheme == "crossover" and sequence is None
    used = {
        "strata": allocations is None and not tosses_coins,
        "period": scheme in ("sequences", "subjects", "mixture"),
    }
    return [name for name, is_used in used.items() if is_used]


def _scoring(
    subjects: Units, adjusts: bool
) -> tuple[Units, Callable[[Floats], Any], int]:
    """Return the units to assign, what scores them, and the assignments in a batch."""
    scorer: Units | WholeCells = subjects
    units = subjects
    chunk = _CHUNK_CELLS // len(subjects)
    if suits_whole_cells(subjects, adjusts=adjusts):
        scorer = WholeCells(subjects)
        units = scorer.units
        covariates = subjects.trial.covariates
        n_rows = len(units) * (1 if covariates is None else 1 + len(covariates))
        # A user's strategy may still ask for the ranks of all the subjects.
        chunk = min(_CHUNK_CELLS // n_rows, _LARGE_CHUNK_CELLS // len(scorer.subjects))
    elif subjects.trial.codebook.tiers:  # whose pairs are judged anew for each batch
        chunk = _LARGE_CHUNK_CELLS // len(subjects)
    return units, scorer.block_scores if adjusts else scorer.pair_scores, max(chunk, 1)


def _assignments(
    parts: list[Draws], count: int, chunk: int, rng: np.random.Generator | None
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


def _statistic(fit: Fit) -> Floats:
    distance = fit.estimate.value - 0.5
    limit = np.where(np.abs(distance) > NOISE, np.copysign(np.inf, distance), 0.0)
    at_limit = Failure.ZERO_VARIANCE, Failure.NO_CORRELATION, Failure.OUT_OF_RANGE
    return np.where(np.isin(fit.failure, at_limit), limit, fit.estimate.statistic(0.5))


def _count_extreme(
    statistics: Floats, observed: float, alternative: Alternative
) -> int:
    bar = float(evidence(np.array(observed), alternative))
    if math.isfinite(bar):
        bar -= _TIE * max(1.0, abs(bar))
    return int(np.count_nonzero(~(evidence(statistics, alternative) < bar)))
