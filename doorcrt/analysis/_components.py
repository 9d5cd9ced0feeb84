"""The DOOR probability of each component event, and of each cut of the rank."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Ints
from doorcrt._problems import NotEstimableError
from doorcrt.analysis._rows import noted_row
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._interface import (
    method_of,
    options_of,
)
from doorcrt.inference._results import make_table, to_alpha
from doorcrt.inference._wald import Alternative, check_hypothesis
from doorcrt.reading._containers import named_columns
from doorcrt.reading._counts import read_events
from doorcrt.reading._labels import show
from doorcrt.reading._options import check_flag
from doorcrt.reading._read import read_trial
from doorcrt.reading._trial import Trial

_MOST_LEVELS = 50


def component_analysis(
    estimator: BaseDOOR,
    y: Any,
    treatment: Any,
    cluster: Any,
    components: Any = None,
    *,
    cuts: bool = True,
    sample_weight: Any = None,
    confidence_level: float = 0.95,
    null: float = 0.5,
    alternative: Alternative = "two-sided",
) -> pd.DataFrame:
    """Break the DOOR probability down by component, and by cumulative cut of the rank.

    In every row, above one half favours treatment. P-values are not adjusted for
    there being many rows.

    Parameters
    ----------
    estimator : estimator
        It is applied to each outcome in turn, and left unfitted.
    y, treatment, cluster, sample_weight
        As in `fit`.
    components : data frame or dict of columns, optional
        Undesirable events, as booleans, 0/1 or yes/no. With `nan_policy="omit"`, a
        missing event drops its subject from that component alone.
    cuts : bool, default=True
        Whether to add, for each level but the worst, "this level or better".
    confidence_level, null, alternative
        For the intervals and p-values.

    Returns
    -------
    DataFrame
        The row `overall`, then the components and the cuts. Its columns are those of
        `compare`, with `kind`, and `treated_risk` and `control_risk`: each arm's
        crude share with the event, or worse than the cut.

    Examples
    --------
    >>> from doorcrt import WithinClusterDOOR, component_analysis
    >>> y = [1, 2, 2, 3, 1, 3, 2, 3, 1, 1, 3, 3]
    >>> events = {"fever": [0, 1, 1, 1, 0, 0, 1, 1, 0, 0, 0, 1]}
    >>> trial = y, [1, 1, 0, 0] * 3, list("AAAABBBBCCCC")
    >>> table = component_analysis(WithinClusterDOOR(), *trial, events)
    >>> table["estimate"].round(2).to_dict()
    {'overall': 0.83, 'fever': 0.83, '1 or better': 0.83, '2 or better': 0.75}
    """
    method = method_of(estimator)
    alpha = to_alpha(confidence_level)
    check_hypothesis(null, alternative)
    check_flag("cuts", cuts)
    columns = {} if components is None else named_columns("components", components)
    arguments = {f"components[{name!r}]": column for name, column in columns.items()}
    trial = read_trial(
        options_of(estimator),
        y,
        treatment,
        cluster,
        sample_weight=sample_weight,
        events=arguments,
    )

    outcomes = [("overall", "overall", trial)]
    outcomes += [
        (name, "component", _binary(trial, read_events(trial.extras[argument]).codes))
        for name, argument in zip(columns, arguments, strict=True)
    ]
    rows: dict[Any, dict[str, Any]] = {}
    for name, kind, outcome in (*outcomes, *(_cuts(trial) if cuts else ())):
        if name in rows:
            raise ValueError(f"{show(name)} names two rows. Rename that component.")
        row, fitted = noted_row(outcome, method, alpha, null, alternative)
        if kind == "overall" and fitted is None:
            raise NotEstimableError(row["note"])
        rows[name] = {"kind": kind} | _risks(outcome, kind) | row
    return make_table(rows, ["outcome"], trial.codebook, null)


def _binary(trial: Trial, event: Ints) -> Trial:
    return trial.with_outcome(event, np.array([False, True])).take(event >= 0)


def _cuts(trial: Trial) -> Iterator[tuple[str, str, Trial]]:
    levels = trial.codebook.levels
    if len(levels) > _MOST_LEVELS:
        raise ValueError(
            f"y has {len(levels):,} levels, too many to cut at each. Pass cuts=False, "
            "or group the levels."
        )
    for position, level in enumerate(levels[:-1]):
        label = level if isinstance(level, str) else show(level)
        is_worse = (trial.level > position).astype(np.intp)
        yield f"{label} or better", "cut", _binary(trial, is_worse)


def _risks(trial: Trial, kind: str) -> dict[str, float]:
    risks = {}
    for arm, rows in (("treated", trial.is_treated), ("control", ~trial.is_treated)):
        counts = None if trial.counts is None else trial.counts[rows]
        has_risk = kind != "overall" and rows.any()
        risk = np.average(trial.level[rows], weights=counts) if has_risk else np.nan
        risks[f"{arm}_risk"] = float(risk)
    return risks
