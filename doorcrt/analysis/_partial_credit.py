"""The difference in mean grade, when each level earns partial credit."""

from collections.abc import Mapping, Sized
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats, Labels
from doorcrt._problems import Note, warn
from doorcrt.analysis._rows import Hypothesis
from doorcrt.estimators._call import Model, resolve
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._notes import fit_notes, note_texts
from doorcrt.estimators._tables import NotedTable
from doorcrt.inference._results import make_table, table_row, to_alpha
from doorcrt.inference._wald import Alternative, check_alternative
from doorcrt.reading._arguments import NOT_GIVEN, TrialData
from doorcrt.reading._labels import is_number, label_key, listing, show
from doorcrt.reading._options import check_number, check_numbers
from doorcrt.reading._outcome import read_levels
from doorcrt.reading._selection import announce, select_trial
from doorcrt.reading._trial import Trial
from doorcrt.scores._kernels import EventKernel, GradeKernel


def partial_credit(
    estimator: Model,
    y: Any = None,
    treatment: Any = None,
    cluster: Any = NOT_GIVEN,
    grades: Any = None,
    *,
    data: Any = None,
    strata: Any = None,
    period: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    probability_weight: Any = None,
    exposure: Any = None,
    confidence_level: float = 0.95,
    null: float = 0.0,
    alternative: Alternative = "two-sided",
) -> pd.DataFrame:
    """Estimate the treated arm's mean grade minus the control arm's.

    It uses the estimator's own weights and correction, on the linear scale. A hybrid
    keeps the mixing weight of its DOOR estimate.

    Parameters
    ----------
    estimator : estimator or pipeline
        A fitted one needs no trial. It is never changed.
    y, treatment, cluster, data, strata, period, covariates, exposure : optional
        The trial, as in `AdjustedDOOR.fit`.
    sample_weight, probability_weight : optional
        As in `fit`.
    grades : sequence, dict, or a dict or list of them
        A grading key is a grade for each level: a sequence, best level first, or a
        dict from level to grade. A worse level may not earn more. For several keys,
        pass a dict of them by name. Under a tie-breaker, grade the clinical levels.
    confidence_level, null, alternative
        For the confidence intervals and p-values; `null` is a difference in grades.

    Returns
    -------
    DataFrame
        A row for each key. A positive estimate favours treatment. `treated_grade` and
        `control_grade` are the arms' mean grades, weighted and adjusted as the estimate
        is, which is their difference. Any strong assumption of the correction is in
        ``attrs["note"]``.

    See Also
    --------
    plots.partial_credit : Draws a range of one grade, or of two.
    component_analysis : Each component and cut on its own.

    Examples
    --------
    >>> from doorcrt import WithinClusterDOOR, partial_credit
    >>> y = [1, 2, 2, 3, 1, 3, 2, 3, 1, 1, 3, 3]
    >>> keys = {"lenient": [100, 80, 0], "strict": [100, 20, 0]}
    >>> trial = y, [1, 1, 0, 0] * 3, list("AAAABBBBCCCC")
    >>> partial_credit(WithinClusterDOOR(), *trial, keys)["estimate"].round(1).tolist()
    [53.3, 63.3]
    """
    alpha = to_alpha(confidence_level)
    test = Hypothesis(alpha, check_number("null", null), alternative)
    check_alternative(alternative)
    if grades is None:
        raise TypeError(
            "partial_credit needs grades=, a grade for each level, as in "
            "partial_credit(model, grades=[100, 60, 0])."
        )
    given = TrialData(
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
    method, roster = resolve(estimator, given, data).prepare()
    trial, keys, notes = read_grades(grades, announce(select_trial(roster)))
    warn(note.text for note in notes)
    return grade_table(FittedTrial.of(trial, method), keys, test).announce()


def grade_table(
    fitted: FittedTrial, keys: dict[Any, Floats], test: Hypothesis
) -> NotedTable:
    """Return the difference in mean grade under each key, with a fit's own weights."""
    rows = {}
    cautions: dict[Note, list[Any]] = {}
    for name, key in keys.items():
        graded = fitted.rescore(GradeKernel(key))
        row = table_row(graded.estimate, *test)
        control = _control_grade(fitted, key)
        means = {"treated_grade": control + row["estimate"], "control_grade": control}
        rows[name] = row | means
        for note in fit_notes(graded, "warning"):
            cautions.setdefault(note, []).append(name)
    table = make_table(rows, ["key"], fitted.codebook, test.null, scale="grade")
    table.attrs["numbered"] = _are_numbered(keys)
    table.attrs["note"] = " ".join(note_texts(fitted, "advice"))
    if levels := _graded_levels(keys, fitted.codebook.levels):
        table.attrs["graded_levels"] = levels
    notes = [
        note if len(names) == len(keys) else _for_keys(note, names)
        for note, names in cautions.items()
    ]
    return NotedTable(table, notes)


def grade_pairs(table: pd.DataFrame) -> Floats | None:
    """Return the two grades that name each key, if they are enough for contours."""
    if not (all(map(_is_pair, table.index)) and table.index.is_unique):
        return None
    pairs = np.array(table.index.tolist(), dtype=float)
    n_values = min(len(np.unique(grades)) for grades in pairs.T)
    if n_values < 3 or np.linalg.matrix_rank(pairs - pairs[0]) < 2:
        return None
    return pairs


def read_grades(
    grades: Any, trial: Trial
) -> tuple[Trial, dict[Any, Floats], list[Note]]:
    """Return the trial whose levels are graded, each key's grades, and any doubts.

    Under a tie-breaker, keys too short for the ranks grade the clinical levels.
    """
    trial.codebook.require_levels("partial_credit")
    given = _named_keys(grades)
    lengths = [
        len(k) for k in given.values() if np.iterable(k) and isinstance(k, Sized)
    ]
    if lengths and max(lengths) < len(trial.codebook.levels):
        trial = trial.without_tie_breaker() or trial
    levels = trial.codebook.levels
    keys, notes = {}, []
    for name, key in given.items():
        if isinstance(key, Mapping | pd.Series):
            key, doubts = _in_level_order(key, levels)
            notes += doubts
        keys[name] = _check_key(key, levels)
    return trial, keys, list(dict.fromkeys(notes))


def _control_grade(fitted: FittedTrial, key: Floats) -> float:
    """Estimate the control arm's mean grade, as its risk of an event is estimated."""
    spread = np.ptp(key) or 1.0
    credit = EventKernel((key - key.min()) / spread, if_treated=0.0, if_control=1.0)
    return float(key.min() + spread * fitted.rescore(credit).estimate.value)


def _for_keys(note: Note, names: list[Any]) -> Note:
    lead = f"For the key {listing(names)}:"
    if note.finding:
        return note._replace(finding=f"{lead} {note.finding}")
    return note._replace(advice=f"{lead} {note.advice}")


def _is_pair(name: Any) -> bool:
    return isinstance(name, tuple) and len(name) == 2 and all(map(is_number, name))


def _graded_levels(keys: dict[Any, Floats], levels: Labels) -> tuple[str, ...]:
    """Name the levels that earn each of the two grades by which the keys are named."""
    if not all(map(_is_pair, keys)):
        return ()
    grades = np.array(list(keys.values())).T
    earners = [np.isclose(grades, own).all(axis=1) for own in zip(*keys, strict=True)]
    if not all(each.any() for each in earners):
        return ()
    return tuple(
        f"{'level' if each.sum() == 1 else 'levels'} {listing(levels[each])}"
        for each in earners
    )


def _named_keys(grades: Any) -> dict[Any, Any]:
    if isinstance(grades, pd.DataFrame):
        raise TypeError(
            "grades cannot be a data frame, whose keys may be rows or columns. Pass a "
            "dict of keys, such as grades.to_dict('list')."
        )
    if isinstance(grades, Mapping | pd.Series):
        named = dict(grades.items())
    elif isinstance(grades, list | tuple | np.ndarray) and np.iterable(grades):
        named = dict(enumerate(grades))
    else:
        named = {}
    is_several = named and not any(isinstance(v, Real | str) for v in named.values())
    return named if is_several else {"partial credit": grades}


def _check_key(key: Any, levels: Labels) -> Floats:
    grades = np.array(check_numbers("grades", key))
    if len(grades) != len(levels):
        raise ValueError(
            f"A key in grades has {len(grades)} grades, but y has {len(levels)} "
            f"levels: {listing(levels)}. Give one for each, best first. If a level "
            "does not occur in y, pass levels= to the estimator, or grades as a dict."
        )
    rises = np.flatnonzero(np.diff(grades) > 0)
    if rises.size:
        better, worse = levels[rises[0] : rises[0] + 2]
        raise ValueError(
            f"grades gives level {show(worse)} more than the better level "
            f"{show(better)}. List grades from the best level to the worst, and check "
            "higher_is_better."
        )
    return grades


def _are_numbered(keys: dict[Any, Floats]) -> bool:
    """Tell whether the keys' names count them, and are not grades that they hold."""
    counts = list(keys) in ([*range(len(keys))], [*range(1, len(keys) + 1)])
    return counts and not all(name in key[1:-1] for name, key in keys.items())


def _in_level_order(key: Any, levels: Labels) -> tuple[list[Any], list[Note]]:
    """Read a dict or a Series by its labels, unless they are only row numbers."""
    names, values = zip(*key.items(), strict=True) if len(key) else ((), ())
    labels = read_levels(list(names), "grades").label_keys()
    grades = dict(zip(labels, values, strict=True))
    absent = [level for level in levels.tolist() if label_key(level) not in grades]
    notes = []
    if set(labels) == set(range(len(labels))) and 0 not in map(label_key, levels):
        is_series = isinstance(key, pd.Series)
        if is_series and absent and len(labels) == len(levels):
            return [grades[row] for row in range(len(labels))], []
        doubt = (
            f"grades has the labels 0 to {len(labels) - 1}, which may be row numbers, "
            f"while y has the levels {listing(levels)}."
        )
        fix = (
            "Pass a list, best first, with levels= on the estimator if some are unseen."
        )
        if is_series:
            raise ValueError(f"{doubt} {fix}")
        advice = f"{doubt} They were matched to the levels. If that is wrong: {fix}"
        notes.append(Note("warning", "", advice))
    if absent:
        raise ValueError(
            f"grades has no grade for {listing(absent)}. Grade each level."
        )
    return [grades[label_key(level)] for level in levels.tolist()], notes
