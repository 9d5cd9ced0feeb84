"""The difference in mean grade, when each level earns partial credit."""

from collections.abc import Mapping, Sized
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats, Labels
from doorcrt._problems import warn
from doorcrt.analysis._rows import Hypothesis
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._interface import prepare
from doorcrt.estimators._notes import note_texts
from doorcrt.inference._results import make_table, table_row, to_alpha
from doorcrt.inference._wald import Alternative, check_alternative
from doorcrt.reading._arguments import TrialData
from doorcrt.reading._labels import label_key, listing, show
from doorcrt.reading._options import check_number, check_numbers
from doorcrt.reading._outcome import read_levels
from doorcrt.reading._selection import announce, select_trial
from doorcrt.reading._trial import Trial
from doorcrt.scores._kernels import GradeKernel


def partial_credit(
    estimator: BaseDOOR,
    y: Any,
    treatment: Any,
    cluster: Any,
    grades: Any,
    *,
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
    estimator : estimator
        It is left unfitted.
    y, treatment, cluster, strata, period, covariates, exposure
        As in `AdjustedDOOR.fit`.
    sample_weight, probability_weight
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
        A row for each key. A positive estimate favours treatment. Any strong
        assumption of the correction is in ``attrs["note"]``.

    See Also
    --------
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
    trial, keys = read_keys(grades, announce(select_trial(roster)))
    return credit_table(FittedTrial.of(trial, method), keys, test)


def credit_table(
    fitted: FittedTrial, keys: dict[Any, Floats], test: Hypothesis
) -> pd.DataFrame:
    """Return the difference in mean grade under each key, with a fit's own weights."""
    fits = {name: fitted.rescore(GradeKernel(key)) for name, key in keys.items()}
    cautions: dict[str, list[Any]] = {}
    for name, graded in fits.items():
        for caution in note_texts(graded, "warning"):
            cautions.setdefault(caution, []).append(name)
    warn(
        text if len(names) == len(fits) else f"For the key {listing(names)}: {text}"
        for text, names in cautions.items()
    )
    rows = {name: table_row(graded.estimate, *test) for name, graded in fits.items()}
    table = make_table(rows, ["key"], fitted.codebook, test.null, scale="grade")
    table.attrs["numbered"] = _are_numbered(keys)
    table.attrs["note"] = " ".join(note_texts(fitted, "advice"))
    return table


def read_keys(grades: Any, trial: Trial) -> tuple[Trial, dict[Any, Floats]]:
    """Return the trial whose levels are graded, and each key's grades, best first.

    Under a tie-breaker, keys too short for the ranks grade the clinical levels.
    """
    trial.codebook.require_levels("partial_credit")
    keys = _named_keys(grades)
    lengths = [len(k) for k in keys.values() if np.iterable(k) and isinstance(k, Sized)]
    if lengths and max(lengths) < len(trial.codebook.levels):
        trial = trial.without_tie_breaker() or trial
    levels = trial.codebook.levels
    return trial, {name: _read_key(key, levels) for name, key in keys.items()}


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


def _read_key(key: Any, levels: Labels) -> Floats:
    if isinstance(key, Mapping | pd.Series):
        key = _in_level_order(key, levels)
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


def _in_level_order(key: Any, levels: Labels) -> list[Any]:
    """Read a dict or a Series by its labels, unless they are only row numbers."""
    names, values = zip(*key.items(), strict=True) if len(key) else ((), ())
    labels = read_levels(list(names), "grades").label_keys()
    grades = dict(zip(labels, values, strict=True))
    absent = [level for level in levels.tolist() if label_key(level) not in grades]
    if set(labels) == set(range(len(labels))) and 0 not in map(label_key, levels):
        is_series = isinstance(key, pd.Series)
        if is_series and absent and len(labels) == len(levels):
            return [grades[row] for row in range(len(labels))]
        doubt = (
            f"grades has the labels 0 to {len(labels) - 1}, which may be row numbers, "
            f"while y has the levels {listing(levels)}."
        )
        fix = (
            "Pass a list, best first, with levels= on the estimator if some are unseen."
        )
        if is_series:
            raise ValueError(f"{doubt} {fix}")
        if not absent:
            warn([f"{doubt} They were matched to the levels. If that is wrong: {fix}"])
    if absent:
        raise ValueError(
            f"grades has no grade for {listing(absent)}. Grade each level."
        )
    return [grades[label_key(level)] for level in levels.tolist()]
