"""The sections that take the outcome apart: components, cuts and grades."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from doorcrt import plots
from doorcrt.analysis._components import (
    Outcome,
    component_rows,
    component_table,
    list_outcomes,
)
from doorcrt.analysis._rows import Row
from doorcrt.estimators._risks import risk_table
from doorcrt.estimators._undecided import is_censored
from doorcrt.plots._style import as_text, offscreen
from doorcrt.reading._labels import show
from doorcrt.reporting._blocks import (
    FOREST_ROWS,
    Block,
    Figure,
    Table,
    Text,
    Unshown,
    numbered_name,
)
from doorcrt.reporting._cells import (
    in_points,
    out_of,
    percent,
    pvalue_cell,
    quoted,
    with_interval,
)
from doorcrt.reporting._effects import about_impossible_risks
from doorcrt.reporting._notes import row_notes
from doorcrt.reporting._study import Study, has_few_levels
from doorcrt.reporting._tiers import tier_title


def components(study: Study, names: dict[Any, str]) -> Iterator[Block]:
    """Analyse each tier, component and cut alone, against no effect."""
    trial = study.trial
    cuts = len(trial.codebook.levels) > 2 and has_few_levels(trial)
    outcomes = list_outcomes(trial, names, cuts)
    if len(outcomes) == 1:
        return
    rows = component_rows(outcomes, study.method, study.test._replace(null=0.5))
    frame = component_table(rows, outcomes, 0.5)
    labels = _labels(study, outcomes)
    frame["label"] = list(_plain_labels(study, outcomes))
    if len(trial.codebook.tiers) == 1 and not names:
        yield Unshown("components", frame)
        return

    shown = list(labels.values())
    del labels["overall"]
    table = _table(study, frame, labels)
    forests = list(_forests(frame.assign(label=shown)))
    yield Text(
        "Each component or event was analysed alone, and tested against no effect. In "
        f"every row, a DOOR probability above 0.5 favours {study.the_arms[0]}.",
        see=[table, *forests],
    )
    yield table
    among = "all for whom it is known"
    if is_censored(study.fitted):
        among += " or, for a time, all who were followed, however briefly"
    yield Text(
        f"Each count is of those with the event, among {among}, {study.by_arm}. It is "
        "neither weighted nor adjusted. The p-values are not adjusted for the number "
        "of rows.",
        "aside",
    )
    yield from forests
    events = {name: rows[name] for name in labels if outcomes[name].kind != "tier"}
    yield from _risks(study, events, labels)
    yield from row_notes(study, ((labels[name], rows[name].notes) for name in labels))


def _plain_labels(study: Study, outcomes: Mapping[Any, Outcome]) -> Iterator[str]:
    """Label the rows for `Report.tables`, whose labels stay when the page's change."""
    levels = iter(study.trial.codebook.levels)
    for name, outcome in outcomes.items():
        if outcome.kind == "cut":
            yield f"Worse than {show(next(levels))}"
        elif outcome.kind == "tier":
            yield f"{as_text(name)} alone"
        else:
            yield as_text(name)


def _labels(study: Study, outcomes: Mapping[Any, Outcome]) -> dict[Any, str]:
    levels = iter(study.trial.codebook.levels)
    labels = {}
    for name, outcome in outcomes.items():
        if outcome.kind == "overall":
            labels[name] = "Main outcome"
        elif outcome.kind == "cut":
            labels[name] = f"Worse than {quoted(next(levels))}"
        elif outcome.kind == "tier":
            labels[name] = tier_title(outcome.trial.codebook.tiers[0])
        else:
            labels[name] = as_text(name)
    return labels


def _table(study: Study, frame: pd.DataFrame, labels: Mapping[Any, str]) -> Table:
    rows = [
        [
            labels[name],
            out_of(row["treated_events"], row["treated_known"]),
            out_of(row["control_events"], row["control_known"]),
            with_interval(row, 0.5),
            pvalue_cell(row["pvalue"]),
        ]
        for name, row in frame.iterrows()
        if name in labels
    ]
    header = [
        "",
        *(f"{arm}: had the event" for arm in study.arms),
        f"DOOR probability ({study.interval})",
        study.p,
    ]
    caption = "Each component or event, analysed alone"
    return Table("components", frame, caption, header, rows)


def _forests(frame: pd.DataFrame) -> Iterator[Figure]:
    for place, start in enumerate(range(0, len(frame), FOREST_ROWS)):
        part = frame.set_index("label").iloc[start : start + FOREST_ROWS]
        yield Figure(
            numbered_name("components", place),
            "A forest plot of the main outcome, and of each component or event.",
            offscreen(plots.forest, part),
        )


def _risks(
    study: Study, events: Mapping[Any, Row], labels: Mapping[Any, str]
) -> Iterator[Block]:
    test = study.test
    frames = {}
    rows = []
    notes = []
    for name, row in events.items():
        if row.fitted is None:
            continue
        frame, own = risk_table(row.fitted, None, test.alpha, test.alternative)
        notes.append((labels[name], own))
        frames[labels[name]] = frame
        found = frame.to_dict("index")
        difference = found["risk_difference"]
        rows.append(
            [
                labels[name],
                percent(difference["treated_risk"]),
                percent(difference["control_risk"]),
                in_points(difference),
                with_interval(found["risk_ratio"], 1, digits=2),
            ]
        )
    if not rows:
        return
    header = [
        "",
        *(f"{arm}: risk" for arm in study.arms),
        f"Risk difference, percentage points ({study.interval})",
        f"Risk ratio ({study.interval})",
    ]
    treated, control = study.the_arms
    table = Table(
        "component_risks",
        pd.concat(frames, names=["outcome"]),
        f"The risk of each event in {treated} against {control}",
        header,
        rows,
    )
    yield Text(
        "The risk of each event was estimated with the weights and adjustments of the "
        f"main analysis. A difference below 0, or a ratio below 1, favours {treated}.",
        see=[table],
    )
    yield table
    yield from about_impossible_risks(table.frame)
    yield from row_notes(study, notes)
