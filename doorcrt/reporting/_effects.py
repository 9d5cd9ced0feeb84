"""The effect on the whole outcome: win statistics, risks and exposure times."""

from collections.abc import Iterator
from typing import cast

import pandas as pd

from doorcrt.estimators._adjusted import AdjustedDOOR
from doorcrt.estimators._tables import win_table
from doorcrt.plots._drawing import offscreen
from doorcrt.plots._exposure import draw_exposure
from doorcrt.plots._style import as_text
from doorcrt.reporting._blocks import Advice, Block, Figure, Table, Text
from doorcrt.reporting._cells import (
    in_points,
    pvalue_cell,
    with_interval,
)
from doorcrt.reporting._notes import section_notes
from doorcrt.reporting._study import Study, event_level, event_words

# Each measure's name, and its value when there is no effect.
_WIN_STATISTICS = {
    "door": ("DOOR probability", 0.5),
    "net_benefit": ("Net benefit", 0.0),
    "win_odds": ("Win odds", 1.0),
    "win_ratio": ("Win ratio", 1.0),
}


def effects(study: Study) -> Iterator[Block]:
    """Give the DOOR probability and the measures that go with it."""
    yield from _win_statistics(study)
    if study.is_binary:
        yield from _risks(study)
    if study.trial.codebook.exposures is not None:
        yield from _by_exposure(study)


def _win_statistics(study: Study) -> Iterator[Block]:
    frame, notes = win_table(study.fitted, study.test.alpha, study.test.alternative)
    found = frame.to_dict("index")
    rows = []
    for measure, (name, no_effect) in _WIN_STATISTICS.items():
        row = found[measure]
        rows.append(
            [
                name,
                with_interval(row, no_effect),
                pvalue_cell(row["pvalue"], study.test.alpha),
            ]
        )
    table = Table(
        "win_statistics",
        frame,
        "The DOOR probability and the win statistics, tested against no effect",
        ["", f"Estimate ({study.interval})", study.p],
        rows,
    )
    yield Text(
        f"A pair is a win if its outcome in {study.the_arms[0]} is better, and a loss "
        "if worse.",
        see=[table],
    )
    yield table
    yield Text(
        "The net benefit is the share of wins minus that of losses, so no effect is 0. "
        "The win ratio is wins over losses, and the win odds add half of the ties to "
        "each, so for both no effect is 1.",
        "aside",
    )
    yield from section_notes(study, notes)


def _risks(study: Study) -> Iterator[Block]:
    frame, notes = study.risks
    found = frame.to_dict("index")
    cells = {
        "Risk difference, percentage points": in_points(found["risk_difference"]),
        "Risk ratio": with_interval(found["risk_ratio"], 1, digits=2),
        "Odds ratio": with_interval(found["odds_ratio"], 1, digits=2),
    }
    rows = [
        [name, cell, pvalue_cell(pvalue, study.test.alpha)]
        for (name, cell), pvalue in zip(cells.items(), frame["pvalue"], strict=True)
    ]
    outcome = event_words(study.trial)
    treated, control = study.the_arms
    table = Table(
        "risks",
        frame,
        f"The risk of {outcome} in {treated} against {control}",
        ["", f"Estimate ({study.interval})", study.p],
        rows,
    )
    words = "The risks are weighted and adjusted as the main analysis is."
    if event_level(study.trial) == 0:
        words = f"Here a higher risk is good. {words}"
    yield Text(words, see=[table])
    yield table
    yield from about_impossible_risks(frame)
    yield from section_notes(study, notes)


def about_impossible_risks(frame: pd.DataFrame) -> Iterator[Text]:
    """Caution if a regression has put any risk below 0 or above 1."""
    risks = frame[["treated_risk", "control_risk"]].to_numpy()
    if ((risks < 0) | (risks > 1)).any():
        yield Text(
            "The adjustment has put a risk below 0% or above 100%, as it can when "
            "nearly everybody fares alike. Go by the counts instead.",
            "caution",
        )


def _by_exposure(study: Study) -> Iterator[Block]:
    frame = cast(AdjustedDOOR, study.model).exposure_table(**study.hypothesis)
    rows = []
    for time, row in frame.iterrows():
        estimate = with_interval(row, study.test.null)
        rows.append([as_text(time).capitalize(), f"{row['n_clusters']:,}", estimate])
        if row["note"]:
            yield Advice(f"Exposure time {as_text(time)}: {row['note']}", True)
    table = Table(
        "exposure",
        frame,
        "The DOOR probability by exposure time",
        ["Exposure time", "Clusters", f"DOOR probability ({study.interval})"],
        rows,
    )
    figure = Figure(
        "exposure",
        "The effect at each exposure time, and their average.",
        offscreen(draw_exposure, frame, study.interval),
    )
    yield Text(
        "The main result is the average of the effects at each time since treatment "
        "began.",
        see=[table, figure],
    )
    yield table
    yield figure
