"""The section that takes the outcome apart: the user's events, tiers and cuts."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from doorcrt import plots
from doorcrt._problems import Note
from doorcrt.analysis._components import (
    Outcome,
    as_event,
    component_rows,
    component_table,
    list_cuts,
    list_outcomes,
)
from doorcrt.analysis._rows import Row
from doorcrt.estimators._notes import about_rare_events
from doorcrt.estimators._risks import risk_table
from doorcrt.inference._results import table_row
from doorcrt.plots._drawing import offscreen
from doorcrt.plots._style import as_text
from doorcrt.reading._labels import show
from doorcrt.reading._times_and_measurements import MeasuredTier
from doorcrt.reading._unseen import worst_place
from doorcrt.reporting._blocks import (
    FOREST_ROWS,
    Advice,
    Block,
    Figure,
    Table,
    Text,
    Unshown,
    numbered_name,
)
from doorcrt.reporting._cells import BLANK, in_points, out_of, quoted, with_interval
from doorcrt.reporting._effects import about_impossible_risks
from doorcrt.reporting._notes import row_notes
from doorcrt.reporting._study import Study, has_few_levels, in_shared_periods
from doorcrt.reporting._tiers import tier_title

_MOST_LEVELS = 8  # of a scale whose cuts are on the page
# The table has each row's counts, so one note can serve all the rows that need it.
_RARE = Note(
    "advice",
    "The event, or its absence, is rare, so the intervals can be too narrow.",
    "correction=RareEvents() allows for this.",
)
_INCOMPLETE = Note(
    "advice", "It is missing often or unevenly, so those left may not be comparable."
)


class _Line(NamedTuple):
    """A row of the page."""

    label: str
    outcome: Outcome
    row: Row


def components(study: Study, names: dict[Any, str]) -> Iterator[Block]:
    """Analyse each component, tier and cut alone, against no effect."""
    trial = study.trial
    cuts = len(trial.codebook.levels) > 2 and has_few_levels(trial)
    outcomes = list_outcomes(trial, names, cuts)
    lines = {}
    if len(outcomes) > 1:
        rows = component_rows(outcomes, study.method, study.test._replace(null=0.5))
        frame = component_table(rows, outcomes, 0.5)
        frame["label"] = list(_plain_labels(outcomes))
        yield Unshown("components", frame)
        if len(trial.codebook.tiers) == 1 and not names:
            return
        lines = {k: _Line(_label(k, v), v, rows[k]) for k, v in outcomes.items()}
        yield from _off_the_page(study, frame, list(lines.values()))

    shown = [lines[name] for name in names]
    shown += [lines[tier.name] for tier in trial.codebook.tiers]
    if study.clinical is not None:
        shown += _clinical_cuts(study)
    elif len(trial.codebook.levels) <= _MOST_LEVELS:
        shown += [line for line in lines.values() if line.outcome.kind == "cut"]
    if shown:
        yield from _page(study, shown)


def _clinical_cuts(study: Study) -> list[_Line]:
    """Cut between the clinical levels, and never by the tie-breaker inside one."""
    trial = study.clinical
    if trial is None or not 2 < len(trial.codebook.levels) <= _MOST_LEVELS:
        return []
    cuts = dict(list_cuts(trial))
    rows = component_rows(cuts, study.method, study.test._replace(null=0.5))
    return [_Line(_label(name, cut), cut, rows[name]) for name, cut in cuts.items()]


def _label(name: Any, outcome: Outcome) -> str:
    if outcome.kind == "overall":
        return "Main outcome"
    if outcome.kind == "cut":
        return f"Worse than {quoted(outcome.level)}"
    if outcome.kind == "component":
        return as_text(name)
    (tier,) = outcome.trial.codebook.tiers
    if isinstance(tier, MeasuredTier) and outcome.known.any():
        worse = tier.values[worst_place(tier)]
        if isinstance(worse, str) or worse != 1:
            return f"{tier_title(tier)}: {as_text(worse)}"
    return tier_title(tier)


def _plain_labels(outcomes: Mapping[Any, Outcome]) -> Iterator[str]:
    """Label the rows for `Report.tables`, whose labels stay when the page's change."""
    for name, outcome in outcomes.items():
        if outcome.kind == "cut":
            yield f"Worse than {show(outcome.level)}"
        elif outcome.kind == "tier":
            yield f"{as_text(name)} alone"
        else:
            yield as_text(name)


def _off_the_page(
    study: Study, frame: pd.DataFrame, lines: list[_Line]
) -> Iterator[Block]:
    """Keep every row's risks and a forest plot, under the main test's alternative."""
    test = study.test
    risks = {
        label: risk_table(row.fitted, None, test.alpha, test.alternative).frame
        for label, outcome, row in lines
        if row.fitted and outcome.kind in ("component", "cut")
    }
    if risks:
        yield Unshown("component_risks", pd.concat(risks, names=["outcome"]))
    labelled = frame.assign(label=[line.label for line in lines]).set_index("label")
    for place, start in enumerate(range(0, len(frame), FOREST_ROWS)):
        sketch = offscreen(plots.forest, labelled.iloc[start : start + FOREST_ROWS])
        yield Figure(numbered_name("components", place), "", sketch, is_shown=False)


def _page(study: Study, lines: list[_Line]) -> Iterator[Block]:
    effects = [_effects(study, line) for line in lines]
    frame = pd.concat(
        [pd.DataFrame.from_dict(own, "index") for own in effects],
        keys=[line.label for line in lines],
        names=["outcome", "measure"],
    )
    has_risks = "treated_risk" in frame
    of_risks = ["Risk difference, % points", "Risk ratio"] if has_risks else []
    has_baseline = study.layout.schedule == "baseline period"
    by_arm = "by arm, after baseline" if has_baseline else study.by_arm
    rows = []
    for (label, outcome, _), own in zip(lines, effects, strict=True):
        events, known = outcome.events, outcome.known
        if has_baseline:  # when both arms were controls
            is_later = in_shared_periods(outcome.trial)
            events = outcome.trial.count(is_later & (outcome.event == 1))
            known = outcome.trial.count(is_later & ~np.isnan(outcome.event))
        cells = [label, *map(out_of, events, known)]
        if "risk_ratio" in own:
            cells.append(in_points(own["risk_difference"]))
            cells.append(with_interval(own["risk_ratio"], 1, digits=2))
        elif has_risks:
            cells += [BLANK, BLANK]
        rows.append([*cells, with_interval(own["door"], 0.5)])
    table = Table(
        "component_effects",
        frame,
        f"Crude counts of events {by_arm}, and effects with two-sided "
        f"{100 * study.confidence_level:g}% confidence intervals",
        ["", *study.arms, *of_risks, "DOOR probability"],
        rows,
    )
    yield Text(
        f"In each row, a DOOR probability above 0.5 favours {study.the_arms[0]}.",
        see=[table],
    )
    yield table
    if has_risks:
        yield from about_impossible_risks(frame)
    yield from row_notes(study, ((line.label, _notes(line)) for line in lines))
    for line in lines:
        yield from (Advice(text, is_warning=True) for text in line.outcome.cautions)


def _effects(study: Study, line: _Line) -> dict[Any, dict[Any, Any]]:
    """Give a row's measures, two-sided, since a one-sided test cannot show a harm."""
    _, outcome, row = line
    if row.fitted is None:
        return {"door": {"estimate": np.nan, "low": np.nan, "high": np.nan}}
    alpha = study.test.alpha
    found = {"door": table_row(row.fitted.estimate, alpha, 0.5, "two-sided")}
    if outcome.kind == "tier":
        (tier,) = outcome.trial.codebook.tiers
        if tier.follow_up is not None or not outcome.known.any():
            return found  # a censored time has no plain risk
        row = Row.of(as_event(outcome), study.method, study.test)
    if row.fitted is None:
        return found
    risks, _ = risk_table(row.fitted, None, alpha, "two-sided")
    return found | risks.drop("odds_ratio").to_dict("index")


def _notes(line: _Line) -> list[Note]:
    """Keep the notes that bear on a row's conclusion; `Report.tables` has them all."""
    _, outcome, row = line
    rare = about_rare_events(row.fitted) if row.fitted else []
    notes = [note for note in row.notes if note not in rare]
    if outcome.kind != "tier":
        notes = [*outcome.notes, *(note for note in notes if note.kind == "warning")]
    if outcome.kind == "component" and outcome.trial.loss_cautions():
        notes.append(_INCOMPLETE)
    return [*notes, _RARE] if rare else notes
