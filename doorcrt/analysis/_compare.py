"""Several estimators on one trial, or on each of its subgroups."""

from collections.abc import Hashable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._problems import Note, NotEstimableError
from doorcrt.analysis._rows import Hypothesis, Row, cells, loss_notes
from doorcrt.estimators._adjusted import AdjustedDOOR
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._call import Call, Model, resolve
from doorcrt.estimators._interface import (
    check_estimators,
    fitted_trial,
    method_of,
    options_of,
    overrides_fit,
)
from doorcrt.estimators._notes import fit_notes
from doorcrt.inference._results import make_table
from doorcrt.inference._wald import Alternative
from doorcrt.reading._arguments import NOT_GIVEN, ReadOptions, TrialData
from doorcrt.reading._containers import take_rows
from doorcrt.reading._outcome import read_levels
from doorcrt.reading._roster import roster_of
from doorcrt.reading._selection import announce, read_groups, select_trial
from doorcrt.reading._trial import Codebook, Trial

_NO_ROWS = Row(
    {"n_clusters": 0, "n_subjects": 0},
    (Note("warning", "No complete row is in this group."),),
)


def compare(
    estimators: Mapping[Any, Model],
    y: Any = None,
    treatment: Any = None,
    cluster: Any = NOT_GIVEN,
    *,
    data: Any = None,
    by: Any = None,
    strata: Any = None,
    period: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    probability_weight: Any = None,
    exposure: Any = None,
    confidence_level: float = 0.95,
    null: float = 0.5,
    alternative: Alternative = "two-sided",
) -> pd.DataFrame:
    """Fit several estimators to one trial, and return a row for each.

    Parameters
    ----------
    estimators : dict of estimators or pipelines
        By name. If all are fitted, they need no trial, and each has its own rows. They
        are never changed. Given a trial, a subclass's own `fit` is called, on a copy.
    y, treatment, cluster, data, sample_weight, probability_weight : optional
        The trial, as in `fit`.
    strata, period, covariates, exposure
        As in `AdjustedDOOR.fit`. The other estimators run without them, on the same
        rows, and say so in their note.
    by : name or array-like of shape (n_rows,), optional
        Subgroups, each analysed on its own. For a test of interaction, see
        `subgroup_analysis`.
    confidence_level, null, alternative
        For the confidence intervals and p-values.

    Returns
    -------
    DataFrame
        Indexed by name, or by subgroup and name. After the usual columns come
        `n_clusters`, `n_subjects` and `note`. The note holds any caution, or the
        reason why a method does not apply; otherwise it is empty.

    See Also
    --------
    recommend : Estimators that suit a trial.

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
    test = Hypothesis.of(confidence_level, null, alternative)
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
    calls = {
        name: resolve(model, given, data, name=f"estimators[{name!r}]")
        for name, model in estimators.items()
    }
    _check_distinct(calls)
    by = next(iter(calls.values())).column("by", by)
    methods = {
        name: method_of(call.estimator)
        for name, call in calls.items()
        if call.kept or not overrides_fit(call.estimator)
    }

    readings: dict[Hashable, dict[Any, Trial]] = {}
    found: dict[Any, dict[Any, Row]] = {}
    codebooks: list[Codebook] = []
    for name, call in calls.items():
        if name not in methods:
            found[name] = _fit_groups(call, by, test)
            codebooks += [r.fitted.codebook for r in found[name].values() if r.fitted]
            continue
        has_own_rows = call.kept or estimators[name] is not call.estimator
        key = id(call) if has_own_rows else _identity(options_of(call.estimator))
        if key not in readings:
            readings[key] = _read_groups(call, by)
        found[name] = {}
        for group, trial in readings[key].items():
            losses = [] if by is None else loss_notes(trial)
            found[name][group] = Row.of(trial, methods[name], test).noting(losses)
            codebooks.append(trial.codebook)

    rows = {}
    for group in dict.fromkeys(group for own in found.values() for group in own):
        for name, own in found.items():
            label = name if by is None else (group, name)
            rows[label] = own.get(group, _NO_ROWS).noting(_unused_notes(calls[name]))
    names = ["estimator"] if by is None else [_group_name(by), "estimator"]
    # The arms are named only if one of them is the treated arm in every row.
    agree = len({codebook.treated for codebook in codebooks}) == 1
    codebook = codebooks[0] if agree else None
    return make_table(cells(rows), names, codebook, null, alpha=test.alpha)


def _check_distinct(calls: Mapping[Any, Call]) -> None:
    """Refuse one fit under two names, as when an estimator was fitted in a loop."""
    first: dict[int, Any] = {}
    for name, call in calls.items():
        if call.kept and first.setdefault(id(call.estimator), name) != name:
            raise ValueError(
                f"estimators[{first[id(call.estimator)]!r}] and [{name!r}] are one "
                "object, which holds only its last fit. Fit a clone for each."
            )


def _read_groups(call: Call, by: Any) -> dict[Any, Trial]:
    if not options_of(call.estimator).by_exposure:
        call = replace(call, columns=call.columns._replace(exposure=None))
    if by is None:
        return {None: announce(select_trial(roster_of(call.coded)))}
    roster = roster_of(call.coded.with_columns({"by": by}))
    trial = select_trial(roster.with_groups("by").needing("by"))
    return announce(trial).subgroups("by")


def _identity(options: ReadOptions) -> Hashable:
    levels = options.levels
    if levels is not None:
        levels = tuple(read_levels(levels).label_keys())
    flags = options.higher_is_better, options.nan_policy, options.by_exposure
    return (
        repr(options.treated),
        levels,
        flags,
        id(options.priorities),
        id(options.censoring),
    )


def _unused(call: Call) -> list[str]:
    if not isinstance(call.estimator, AdjustedDOOR):
        return call.columns.adjustments
    if call.has("exposure") and not options_of(call.estimator).by_exposure:
        return ["exposure"]
    return []


def _unused_notes(call: Call) -> list[Note]:
    unused = _unused(call)
    if not unused:
        return []
    if unused == ["exposure"]:
        text = "This estimator has one effect, so it does not use exposure."
    else:
        names = " or ".join(unused)
        risk = ", and time may confound it" if "period" in unused else ""
        text = f"This estimator cannot use {names}, so it is unadjusted{risk}."
    return [Note("advice", "", text)]


def _fit_groups(call: Call, by: Any, test: Hypothesis) -> dict[Any, Row]:
    """Give each subgroup's rows, unread, to an estimator that has its own `fit`."""
    estimator = call.estimator
    data = call.columns._replace(**dict.fromkeys(_unused(call)))
    if by is None:
        return {None: _fit_row(estimator, data, test)}
    codes, labels = read_groups(by, data.treatment, options_of(estimator).nan_policy)
    found = {}
    for code, label in enumerate(labels):
        rows = np.flatnonzero(codes == code)
        own = TrialData(*(take_rows(column, rows, len(codes)) for column in data))
        found[label] = _fit_row(estimator, own, test)
    return found


def _fit_row(estimator: BaseDOOR, data: TrialData, test: Hypothesis) -> Row:
    alpha, null, alternative = test
    model = deepcopy(estimator)
    try:
        model.fit(data.y, data.treatment, data.cluster, **data.keywords)
    except NotEstimableError as error:
        return Row({}, (Note("warning", "", str(error)),))
    fitted = fitted_trial(model)
    low, high = model.confidence_interval(1 - alpha, alternative=alternative)
    row = {
        "estimate": model.estimate_,
        "se": model.se_,
        "df": model.df_,
        "low": low,
        "high": high,
        "pvalue": model.test(null=null, alternative=alternative).pvalue,
        "n_clusters": fitted.design.n_clusters,
        "n_subjects": fitted.design.n_subjects,
    }
    return Row(row, tuple(fit_notes(fitted, "data", "warning", "advice")), fitted)


def _group_name(by: Any) -> str:
    name = getattr(by, "name", None)
    return name if isinstance(name, str) and name not in ("", "estimator") else "group"
