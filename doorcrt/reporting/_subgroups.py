"""The effect in each subgroup."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from doorcrt import plots
from doorcrt.analysis._rows import Row, cells
from doorcrt.analysis._subgroups import subgroup_rows
from doorcrt.inference._results import make_table
from doorcrt.plots._drawing import offscreen
from doorcrt.plots._style import as_text
from doorcrt.reading._roster import ARMS
from doorcrt.reporting._blocks import (
    FOREST_ROWS,
    Block,
    Figure,
    Table,
    Text,
    numbered_name,
)
from doorcrt.reporting._cells import out_of, pvalue_words, with_interval
from doorcrt.reporting._notes import row_notes
from doorcrt.reporting._study import Study, event_level, event_words


def subgroups(study: Study, variables: Mapping[Any, str]) -> Iterator[Block]:
    """Give the effect in each subgroup, and the tests of interaction."""
    trial = study.trial
    rows = subgroup_rows(trial, variables, study.method, study.test)
    names = ["variable", "subgroup"]
    frame = make_table(cells(rows), names, trial.codebook, study.test.null)
    counted = f"{study.unit}s"
    if study.is_binary:
        event = event_level(trial)
        counted = f"had {event_words(trial)}"
        events = [
            own.count(own.level == event)
            for argument in variables.values()
            for own in trial.subgroups(argument).values()
        ]
        frame[[f"{arm}_events" for arm in ARMS]] = np.array(events, np.int64)

    header = [
        "",
        *(f"{arm}: {counted}" for arm in study.arms),
        f"DOOR probability ({study.interval})",
    ]
    lines = list(_lines(study, rows, frame))
    table = Table("subgroups", frame, "The effect in each subgroup", header, lines)
    forests = list(_forests(frame))
    yield Text(
        "Subgroups are compared by the test of interaction, and not by their "
        "confidence intervals.",
        see=[table, *forests],
    )
    yield table
    if study.layout.treatment_changes:
        yield Text(f"The counts are {study.by_arm}.", "aside")
    yield from forests
    labelled = ((" ".join(map(as_text, key)), row.notes) for key, row in rows.items())
    yield from row_notes(study, labelled)


def _lines(
    study: Study, rows: Mapping[tuple[Any, Any], Row], frame: pd.DataFrame
) -> Iterator[list[str]]:
    headed = set()
    for (variable, label), (_, row) in zip(rows, frame.iterrows(), strict=True):
        if variable not in headed:
            headed.add(variable)
            yield [f"{as_text(variable)} ({_interaction(study, row)})"]
        if study.is_binary:
            counts = [out_of(row[f"{arm}_events"], row[f"n_{arm}"]) for arm in ARMS]
        else:
            counts = [f"{row[f'n_{arm}']:,}" for arm in ARMS]
        yield [as_text(label), *counts, with_interval(row, study.test.null)]


def _interaction(study: Study, row: Any) -> str:
    pvalue = row["interaction_pvalue"]
    if np.isnan(pvalue):
        return "no test of interaction"
    return f"interaction {pvalue_words(pvalue, study.test.alpha)}"


def _forests(frame: pd.DataFrame) -> Iterator[Figure]:
    """Draw as many figures as are needed, but never split a variable between two."""
    parts: list[pd.DataFrame] = []
    variable, _ = pd.factorize(frame.index.get_level_values(0))
    for _, own in frame.groupby(variable):
        if parts and len(parts[-1]) + len(own) <= FOREST_ROWS:
            parts[-1] = pd.concat([parts[-1], own])
        else:
            parts.append(own)
    for place, part in enumerate(parts):
        yield Figure(
            numbered_name("subgroups", place),
            "A forest plot of the subgroups.",
            offscreen(plots.forest, part),
        )
