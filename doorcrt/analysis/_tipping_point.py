"""How far the result depends on the outcomes that are missing."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints, sum_by
from doorcrt._problems import warn
from doorcrt._progress import with_progress
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._interface import prepare
from doorcrt.estimators._notes import note_texts
from doorcrt.estimators._subject_weights import weigh_subjects
from doorcrt.inference._results import COLUMNS, plot_attributes, to_alpha
from doorcrt.inference._wald import Alternative, check_hypothesis
from doorcrt.reading._columns import read_column
from doorcrt.reading._gehan import Measurement
from doorcrt.reading._limits import MOST_TIPPING_POINTS, check_limit
from doorcrt.reading._options import check_flag, check_numbers
from doorcrt.reading._selection import announce, complete_rows, interpret
from doorcrt.reading._subjects import TrialData
from doorcrt.reading._tiers import is_unknown
from doorcrt.reading._trial import Trial

_SHIFTS = np.arange(-10, 11) / 10
_CHUNK_ROWS = 100_000
_QUIET_SECONDS = 2.0


def tipping_point(
    estimator: BaseDOOR,
    y: Any,
    treatment: Any,
    cluster: Any,
    *,
    treated_shifts: Sequence[float] | None = None,
    control_shifts: Sequence[float] | None = None,
    strata: Any = None,
    period: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    probability_weight: Any = None,
    exposure: Any = None,
    confidence_level: float = 0.95,
    null: float = 0.5,
    alternative: Alternative = "two-sided",
    progress: bool = True,
) -> pd.DataFrame:
    """Repeat the analysis over a grid of assumptions about the missing outcomes.

    Each arm has a shift from -1 to 1. At -s, a share s of its missing subjects had the
    worst outcome, and at +s the best. The rest were like the arm's observed subjects.
    So (0, 0) is the complete-case analysis, and (-1, 1) and (1, -1) are the worst and
    the best case for treatment, which assume nothing.

    With `priorities`, the missing subjects are those with no value on any tier. The
    worst outcome then loses to every observed one, and the best beats them all.

    Parameters
    ----------
    estimator : estimator
        It is left unfitted. Missing outcomes are kept under any `nan_policy`.
    y, treatment, cluster, strata, period, covariates, exposure
        As in `AdjustedDOOR.fit`.
    sample_weight, probability_weight
        As in `fit`.
    treated_shifts, control_shifts : sequence of float, optional
        By default, -1 to 1 in steps of 0.1.
    confidence_level, null, alternative
        For the confidence intervals and p-values.
    progress : bool, default=True
        Whether a long run shows a progress bar, if tqdm is installed.

    Returns
    -------
    DataFrame
        The usual columns, indexed by `treated_shift` and `control_shift`.

    See Also
    --------
    observation_weights, pool : For outcomes that are missing at random.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, tipping_point
    >>> y = [None, 2, 1, 3, 2, 2, 2, 3, 3, 3, 1, 3]
    >>> trial = y, [1] * 6 + [0] * 6, list("AABBCCDDEEFF")
    >>> table = tipping_point(BetweenClusterDOOR(), *trial)
    >>> table.loc[[(-1, 1), (0, 0), (1, -1)], "estimate"].round(3).tolist()
    [0.639, 0.7, 0.736]
    """
    check_hypothesis(null, alternative)
    check_flag("progress", progress)
    alpha = to_alpha(confidence_level)
    grid = _grid(treated_shifts, control_shifts)
    data = TrialData(
        y,
        treatment,
        cluster,
        strata,
        period,
        covariates,
        sample_weight,
        probability_weight,
        exposure,
    )
    method, roster = prepare(estimator, data)
    trial = announce(interpret(roster, complete_rows(roster.not_needing("y"))))
    is_missing = missing_outcomes(trial)
    _check_missing(trial, is_missing)

    observed = trial.take(~is_missing)
    centre = FittedTrial.of(observed, method)
    warn(note_texts(centre, "warning"))
    weights = (
        np.ones(len(is_missing)) if trial.weights is None else trial.weights.copy()
    )
    if trial.follow_up is not None:
        weights[~is_missing] = weigh_subjects(observed, method).trial.weights
    filled, fill = _with_worst_and_best(replace(trial, weights=weights), is_missing)

    size = max(1, _CHUNK_ROWS // len(fill))
    chunks: Iterator[int] = iter(range(0, len(grid), size))
    if progress:
        chunks = with_progress(
            chunks, "tipping point", -(-len(grid) // size), _QUIET_SECONDS
        )
    shifts, results = grid.to_frame().to_numpy(), []
    for start in chunks:
        batch = replace(
            filled, weights=_shifted(filled, fill, shifts[start : start + size])
        )
        estimate = method.run(method.score(batch)).estimate
        limits, pvalue = (
            estimate.interval(alpha, alternative),
            estimate.pvalue(null, alternative),
        )
        results.append([estimate.value, estimate.se, estimate.df, *limits, pvalue])

    table = pd.DataFrame(np.hstack(results).T, grid, list(COLUMNS))
    if (n_failed := int(table["se"].isna().sum())) and not centre.fit.failure:
        warn(
            [
                f"{n_failed:,} points of the grid have no standard error, as when the "
                "arms separate."
            ]
        )
    n_missing = np.bincount(~trial.is_treated, trial.sizes * is_missing, 2).astype(int)
    table.attrs = plot_attributes(trial.codebook, null) | {
        "scale": "probability",
        "n_missing": tuple(n_missing.tolist()),
        "note": " ".join(note_texts(centre, "advice")),
    }
    return table


def missing_outcomes(trial: Trial) -> Bools:
    """Mark the rows with no outcome at all."""
    tiers = trial.codebook.tiers
    return is_unknown(tiers)[trial.level] if tiers else trial.level < 0


def _grid(treated_shifts: Any, control_shifts: Any) -> pd.MultiIndex:
    axes = []
    for name, given in (
        ("treated_shifts", treated_shifts),
        ("control_shifts", control_shifts),
    ):
        axes.append(
            _SHIFTS.tolist() if given is None else check_numbers(name, given, -1, 1)
        )
        if not axes[-1] or len(set(axes[-1])) < len(axes[-1]):
            raise ValueError(f"{name} must list one shift or more, each once.")
    n_points, fix = len(axes[0]) * len(axes[1]), "Pass fewer shifts."
    check_limit("The number of points in the grid", n_points, MOST_TIPPING_POINTS, fix)
    return pd.MultiIndex.from_product(axes, names=["treated_shift", "control_shift"])


def _check_missing(trial: Trial, is_missing: Bools) -> None:
    if is_missing.any():
        return
    if trial.losses.weightless:
        raise ValueError(
            "Every missing outcome has a probability weight of zero, so none is left "
            "to vary. Observation weights already make their own assumption about "
            "them: leave probability_weight out."
        )
    warn(["No outcome is missing, so every point of the grid is the same fit."])


def _with_worst_and_best(trial: Trial, is_missing: Bools) -> tuple[Trial, Ints]:
    """List each missing subject twice: as the worst (-1), and as the best (1)."""
    seen, missing = np.flatnonzero(~is_missing), np.flatnonzero(is_missing)
    filled = trial.take(np.concatenate([seen, missing, missing]))
    fill = np.repeat([0, -1, 1], [len(seen), len(missing), len(missing)])
    codebook, n = filled.codebook, len(filled.codebook.levels)
    worst, best = n - 1, 0
    if codebook.tiers and len(missing):
        # Two more outcomes with no values, which a new first tier puts last and first.
        worst, best = n, n + 1
        outcomes = np.append(np.arange(n), [trial.level[missing[0]]] * 2)
        order = read_column("", np.append(np.ones(n), [2, 0]))
        front, _ = Measurement("")._read("", [order], np.ones(n + 2), outcomes)
        tiers = (front, *(tier.take(outcomes) for tier in codebook.tiers))
        codebook = replace(codebook, levels=np.arange(n + 2), tiers=tiers)
    level = np.select([fill < 0, fill > 0], [worst, best], filled.level)
    return replace(filled, level=level, codebook=codebook), fill


def _shifted(filled: Trial, fill: Ints, shifts: Floats) -> Floats:
    """Return the rows' weights under each pair of shifts, in shape (n_pairs, n_rows).

    The observed stand for themselves and for a share 1 - s of the missing. If they keep
    a weight of 1, a missing subject has s n_seen / (n_seen + (1 - s) n_missing).
    """
    assert filled.weights is not None
    arm, mass = (~filled.is_treated).astype(np.intp), filled.weights * filled.sizes
    n_seen, n_missing = (sum_by(arm, mass * (fill == kind), 2) for kind in (0, 1))
    share = np.abs(shifts)
    weight = share * n_seen / (n_seen + (1 - share) * n_missing)
    is_used = np.sign(shifts)[:, arm] == fill
    weights: Floats = filled.weights * np.where(
        fill == 0, 1.0, weight[:, arm] * is_used
    )
    return weights
