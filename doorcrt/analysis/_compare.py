"""Several estimators on one trial, or on each of its subgroups."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from doorcrt.analysis._rows import noted_row
from doorcrt.estimators._base import BaseDOOR, check_estimators
from doorcrt.estimators._study import Study
from doorcrt.inference._results import make_table, to_alpha
from doorcrt.inference._wald import Alternative, check_hypothesis
from doorcrt.trial._outcome import read_levels
from doorcrt.trial._trial import Reading, Trial, read_trial


def compare(
    estimators: Mapping[Any, BaseDOOR],
    y: Any,
    treatment: Any,
    cluster: Any,
    *,
    by: Any = None,
    sample_weight: Any = None,
    confidence_level: float = 0.95,
    null: float = 0.5,
    alternative: Alternative = "two-sided",
) -> pd.DataFrame:
    """Fit several estimators to one trial, and return a row for each.

    Parameters
    ----------
    estimators : dict of estimators
        By name. They are left unfitted.
    y, treatment, cluster, sample_weight
        As in `fit`. They are checked once for all estimators that read them alike.
    by : array-like of shape (n_rows,), optional
        Subgroups, each analysed on its own.
    confidence_level, null, alternative
        For the intervals and p-values.

    Returns
    -------
    DataFrame
        Indexed by name, or by subgroup and name. After the usual columns come
        `n_clusters`, `n_subjects` and `note`. The note holds any caution, or the
        reason why a method does not apply; otherwise it is empty.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, WithinClusterDOOR, compare
    >>> y = [1, 2, 1, 3, 2, 2, 2, 3, 3, 3, 1, 3]
    >>> estimators = {"between": BetweenClusterDOOR(), "within": WithinClusterDOOR()}
    >>> table = compare(estimators, y, [1] * 6 + [0] * 6, list("AABBCCDDEEFF"))
    >>> table["estimate"].round(3).tolist()
    [0.736, nan]
    >>> table.loc["within", "note"]
    'No cluster has both arms (a parallel design), ...'
    """
    estimators = check_estimators(estimators)
    alpha = to_alpha(confidence_level)
    check_hypothesis(null, alternative)
    methods = {name: estimator._method() for name, estimator in estimators.items()}
    required = {} if by is None else {"by": by}

    by_reading: dict[Hashable, dict[Any, Study]] = {}
    studies = {}
    for name, estimator in estimators.items():
        reading = estimator._reading()
        if (key := _identity(reading)) not in by_reading:
            trial = read_trial(
                y, treatment, cluster, sample_weight, reading, required=required
            )
            by_reading[key] = _subgroups(trial)
        studies[name] = by_reading[key]

    first = next(iter(studies.values()))
    rows = {
        name if by is None else (group, name): noted_row(
            studies[name][group], method, alpha, null, alternative
        )
        for group in first
        for name, method in methods.items()
    }
    names = ["estimator"] if by is None else [_group_name(by), "estimator"]
    codebooks = [next(iter(groups.values())).codebook for groups in by_reading.values()]
    table = make_table(rows, names, codebooks[0], null)
    if len({codebook.treated for codebook in codebooks}) > 1:
        table.attrs = {"null": null}  # no one arm is the treated one in every row
    return table


def _identity(reading: Reading) -> Hashable:
    levels = reading.levels
    if levels is not None:
        levels = tuple(read_levels(levels).label_keys())
    return repr(reading.treated), levels, reading.higher_is_better, reading.nan_policy


def _subgroups(trial: Trial) -> dict[Any, Study]:
    if "by" not in trial.extras:
        return {None: Study.of(trial)}
    groups = trial.extras["by"].labelled()
    return {
        label: Study.of(trial.take(groups.codes == code))
        for code, label in enumerate(groups.values.tolist())
    }


def _group_name(by: Any) -> str:
    name = getattr(by, "name", None)
    return name if isinstance(name, str) and name not in ("", "estimator") else "group"
