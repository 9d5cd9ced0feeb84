"""The risk difference, risk ratio and odds ratio of an event.

With x the event's indicator, the mean of x(treated) over a fit's weighted pairs is the
treated risk p1, and that of x(control) is the control risk p0. A log ratio is
g(p1) - g(p0), where g is the log or the logit. By the delta method, it has the
residuals of the score g'(p1) x(treated) - g'(p0) x(control).
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from doorcrt._arrays import NOISE, Floats, Labels
from doorcrt._problems import Note
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._tables import (
    NotedTable,
    as_log_ratio,
    further_warning,
    map_row,
    no_inference,
)
from doorcrt.inference._results import make_table, table_row
from doorcrt.inference._wald import Alternative, Estimate
from doorcrt.reading._columns import Column
from doorcrt.reading._labels import label_key, listing, plain, show
from doorcrt.reading._ranked import clinical_levels
from doorcrt.reading._trial import Codebook
from doorcrt.scores._kernels import EventKernel


class _Risk(NamedTuple):
    """One arm's estimated risk, and the plain share of its subjects with the event."""

    arm: str
    value: float
    share: float


def risk_table(
    fitted: FittedTrial, event: Any, alpha: float, alternative: Alternative
) -> NotedTable:
    """Return the three measures, each with its standard error on its own scale."""
    has_event = _read_event(fitted.codebook, event)
    side = _side_of_risk(has_event, alternative)
    treated, control = _risks(fitted, has_event)

    # (1 + p1 - p0) / 2 is the DOOR probability, if the event is a win.
    of_event = fitted.rescore(EventKernel(has_event, 0.5, -0.5, constant=0.5))
    notes = []
    if of_event.fit.failure:
        cause = f"For the risk difference: {of_event.explain()}"
        notes += further_warning(fitted, cause)
    door = table_row(of_event.estimate, alpha, 0.5, side)
    difference = map_row(door, lambda d: 2 * d - 1, lambda d: 2)
    difference["estimate"] = treated.value - control.value  # equal risks give exactly 0
    rows = {"risk_difference": difference}
    for name in ("risk_ratio", "odds_ratio"):
        log_ratio, own = _log_ratio(name, fitted, has_event, treated, control)
        notes += own
        with np.errstate(over="ignore", invalid="ignore"):
            rows[name] = map_row(table_row(log_ratio, alpha, 0.0, side), np.exp, np.exp)

    risks = {"treated_risk": treated.value, "control_risk": control.value}
    rows = {name: row | risks for name, row in rows.items()}
    table = make_table(rows, ["measure"], fitted.codebook, scale="risks")
    return NotedTable(table, notes)


def _read_event(codebook: Codebook, event: Any) -> Floats:
    """Return 1 for each level that counts as the event, and 0 for the others."""
    codebook.require_levels("risk_statistics")
    levels = codebook.levels
    if len(levels) == 1:
        raise ValueError(
            f"Every subject has the outcome {show(levels[0])}, so the other level is "
            "unknown. Give the estimator both, as in levels=[0, 1]."
        )
    if event is None:
        if len(levels) > 2:
            raise ValueError(
                f"The outcome has {len(levels):,} levels ({listing(levels)}). Pass "
                "event=, the level or the list of levels that count as the event."
            )
        is_best = codebook.higher_is_better
        return np.array([is_best, not is_best], dtype=float)

    places = _places(levels)
    has_event = np.zeros(len(levels))
    for label in event if pd.api.types.is_list_like(event) else [event]:
        key = label_key(plain(label, "event"))
        if not pd.api.types.is_hashable(key) or key not in places:
            raise ValueError(
                f"event has {show(label)}, which is not a level of the outcome "
                f"({listing(levels)}). If no subject has it, list it in levels=."
            )
        has_event[places[key]] = 1.0
    if has_event.all() or not has_event.any():
        raise ValueError(
            f"event must list some of the levels ({listing(levels)}), but not all."
        )
    return has_event


def _places(levels: Labels) -> dict[Hashable, list[int]]:
    """Find each level by its label. A clinical level stands for all of its ranks."""
    keys = Column("y", np.arange(len(levels)), levels).label_keys()
    places = {key: [place] for place, key in enumerate(keys)}
    clinical = clinical_levels(levels)
    if clinical is not None:
        codes, names = clinical
        for code, name in enumerate(names):
            key = label_key(plain(name, "levels"))
            places[key] = np.flatnonzero(codes == code).tolist()
    return places


def _side_of_risk(has_event: Floats, alternative: Alternative) -> Alternative:
    """Turn an alternative about benefit into one about the treated arm's risk."""
    steps = np.diff(has_event)  # from the best level to the worst
    if alternative == "two-sided" or (steps <= 0).all():
        return alternative
    if (steps < 0).any():
        raise ValueError(
            "These levels are neither the best nor the worst, so more of the event is "
            "neither better nor worse. Use alternative='two-sided'."
        )
    return "less" if alternative == "greater" else "greater"


def _risks(fitted: FittedTrial, has_event: Floats) -> list[_Risk]:
    """Estimate the risk of the treated, and that of the controls."""
    kernels = {
        "treated": EventKernel(has_event, 1.0, 0.0),
        "control": EventKernel(has_event, 0.0, 1.0),
    }
    risks = []
    for arm, counts in zip(kernels, fitted.level_counts(), strict=True):
        value = float(fitted.rescore(kernels[arm]).estimate.value)
        if abs(value - round(value)) < NOISE:
            value = float(round(value))
        risks.append(_Risk(arm, value, counts @ has_event / counts.sum()))
    return risks


def _log_ratio(
    name: str, fitted: FittedTrial, has_event: Floats, treated: _Risk, control: _Risk
) -> tuple[Estimate, list[Note]]:
    """Estimate the logarithm of the risk ratio or of the odds ratio."""
    words = name.replace("_", " ")
    of_odds = name == "odds_ratio"
    risks = np.array([treated.value, control.value])
    with np.errstate(divide="ignore", invalid="ignore"):
        if of_odds:
            logs = np.log(risks / (1 - risks))
            slopes = 1 / (risks * (1 - risks))
        else:
            logs = np.log(risks)
            slopes = 1 / risks
        value = logs[0] - logs[1]

    cause = _obstacle(treated, of_odds) or _obstacle(control, of_odds)
    if cause:
        lacks = "confidence interval or p-value"
        if not np.isinf(value):  # a ratio of zero or infinity can still be stated
            value = np.array(np.nan)
            lacks = "estimate"
        cause = f"The {words} has no {lacks}, because {cause}."
        return no_inference(value), further_warning(fitted, cause)

    linear = fitted.rescore(EventKernel(has_event, slopes[0], -slopes[1]))
    return as_log_ratio(fitted, words, value, linear)


def _obstacle(risk: _Risk, of_odds: bool) -> str:
    """Say why an arm's risk, or its odds, has no logarithm; if it has one, nothing."""
    # The subjects are asked too, since a regression can miss an exact 0 or 1.
    if risk.share == 0:
        return f"no subject in the {risk.arm} arm has the event"
    if of_odds and risk.share == 1:
        return f"every subject in the {risk.arm} arm has the event"
    if risk.value <= 0 or (of_odds and risk.value >= 1):
        return (
            f"the risk in the {risk.arm} arm is estimated at {risk.value:.3g}, as it "
            "can be when nearly everybody fares alike"
        )
    return ""
