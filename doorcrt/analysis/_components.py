"""The DOOR probability of each component event, and of each cut of the rank."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats, Ints
from doorcrt._problems import NotEstimableError
from doorcrt.analysis._rows import Hypothesis, Row, cells, with_adjusted_columns
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._interface import prepare
from doorcrt.estimators._subject_weights import weigh_subjects
from doorcrt.inference._results import make_table
from doorcrt.inference._wald import Alternative
from doorcrt.methods._hybrid import Method
from doorcrt.reading._containers import named_columns
from doorcrt.reading._counts import read_events
from doorcrt.reading._labels import show
from doorcrt.reading._limits import MOST_COMPARISONS, check_limit
from doorcrt.reading._options import check_flag
from doorcrt.reading._selection import KEEP_THEM, announce, check_gaps, select_trial
from doorcrt.reading._subjects import TrialData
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
    adjust: bool = False,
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
    """Break the DOOR probability down by component, and by cumulative cut of the rank.

    In every row, above one half favours treatment. With `priorities`, each tier is
    analysed alone, and there are no cuts.

    Parameters
    ----------
    estimator : estimator
        It is applied to each outcome in turn, and left unfitted.
    y, treatment, cluster, strata, period, covariates, exposure
        As in `AdjustedDOOR.fit`.
    sample_weight, probability_weight
        As in `fit`.
    components : data frame or dict of columns, optional
        Undesirable events, as booleans, 0/1 or yes/no. With `nan_policy="omit"`, a
        missing event drops its subject from that component alone.
    cuts : bool, default=True
        Whether to add, for each level but the worst, "this level or better".
    adjust : bool, default=False
        Whether to add `adjusted_low`, `adjusted_high` and `adjusted_pvalue`, which hold
        over all rows together, as in `compare_arms`.
    confidence_level, null, alternative
        For the confidence intervals and p-values.

    Returns
    -------
    DataFrame
        The row `overall`, then any tiers, components and cuts. Its columns are those
        of `compare`, with `kind`, and `treated_risk` and `control_risk`: each arm's
        share with the event, among those for whom it is known. For a cut, that is the
        share who are *worse* than it. The risks use any weights of the subjects, but
        are not adjusted for clusters, strata, periods or covariates.

    See Also
    --------
    partial_credit : The levels weighed by grades.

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
    test = Hypothesis.of(confidence_level, null, alternative)
    check_flag("cuts", cuts)
    check_flag("adjust", adjust)
    columns = {} if components is None else named_columns("components", components)
    events = {component_name(name): column for name, column in columns.items()}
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
    method, roster = prepare(estimator, data, events)
    trial = announce(select_trial(roster))
    check_gaps([trial.column(name) for name in events], estimator.nan_policy, KEEP_THEM)
    outcomes = list_outcomes(trial, list(columns), cuts)
    if adjust:
        fix = "Pass fewer components, or cuts=False."
        check_limit(
            "The number of rows to adjust", len(outcomes), MOST_COMPARISONS, fix
        )

    rows = {}
    for name, (kind, outcome) in outcomes.items():
        row = Row.of(outcome, method, test)
        if kind == "overall" and row.fitted is None:
            raise NotEstimableError(row.note)
        values = {"kind": kind, **_risks(outcome, kind, method), **row.values}
        rows[name] = Row(values, row.notes, row.fitted)
    if adjust:
        rows = with_adjusted_columns(rows, test)
    return make_table(cells(rows), ["outcome"], trial.codebook, null)


def component_name(component: Any) -> str:
    """Name a component as messages do."""
    return f"components[{component!r}]"


def list_outcomes(
    trial: Trial, components: list[Any], cuts: bool
) -> dict[Any, tuple[str, Trial]]:
    """Return each row's kind, and the trial with that row's outcome."""
    tiers = trial.codebook.tiers
    listed = [("overall", "overall", trial)]
    listed += [(tier.name, "tier", trial.with_tier(tier)) for tier in tiers]
    for name in components:
        event = read_events(trial.column(component_name(name))).codes
        listed.append((name, "component", _binary(trial, event)))
    listed += _cuts(trial) if cuts and not tiers else []
    outcomes = {}
    for name, kind, outcome in listed:
        if name in outcomes:
            raise ValueError(f"{show(name)} names two rows. Rename that component.")
        outcomes[name] = kind, outcome
    return outcomes


def _binary(trial: Trial, event: Ints) -> Trial:
    binary = trial.with_outcome(event, np.array([False, True]))
    return binary if (event >= 0).all() else binary.take(event >= 0)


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


def events_of(trial: Trial, kind: str) -> Floats:
    """Return 1 for each row with the event, 0 for one without, and NaN if unknown."""
    if kind in ("component", "cut"):
        return trial.level.astype(float)
    tiers = trial.codebook.tiers
    if kind == "overall" or tiers[0].has_event is None:
        return np.full(len(trial.level), np.nan)
    return np.where(tiers[0].place < 0, np.nan, tiers[0].has_event)[trial.level]


def _risks(trial: Trial, kind: str, method: Method) -> dict[str, float]:
    event = events_of(trial, kind)
    weights = (
        weigh_subjects(trial, method).trial.weights if trial.arm_sizes.all() else None
    )
    mass = trial.sizes * ~np.isnan(event) * (1.0 if weights is None else weights)
    risks = {}
    for arm, rows in (("treated", trial.is_treated), ("control", ~trial.is_treated)):
        whole = mass[rows].sum()
        risks[f"{arm}_risk"] = (
            float(np.nansum((mass * event)[rows]) / whole) if whole else np.nan
        )
    return risks
