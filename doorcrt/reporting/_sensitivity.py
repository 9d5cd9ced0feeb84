"""One table of sensitivity analyses: the missing outcomes, and the clusters' sizes."""

from collections.abc import Iterator, Mapping
from math import isclose, nan
from typing import Any

import pandas as pd

from doorcrt import plots
from doorcrt._problems import NotEstimableError
from doorcrt.analysis._rows import Row
from doorcrt.estimators._estimand import are_split_unevenly
from doorcrt.plots._drawing import offscreen
from doorcrt.reporting._blocks import Advice, Block, Figure, Table, Text, Unshown
from doorcrt.reporting._cells import pvalue_cell, with_interval
from doorcrt.reporting._cluster_size import size_table
from doorcrt.reporting._missing import MissingOutcomes
from doorcrt.reporting._notes import row_notes, section_notes
from doorcrt.reporting._study import Study


def sensitivity(
    study: Study, missing: MissingOutcomes, by_size: Mapping[str, Row]
) -> Iterator[Block]:
    """Give the worst and best cases, the cluster average, and the tipping point."""
    frames: dict[str, pd.DataFrame] = {}
    rows: dict[str, Any] = {}
    sentences: list[str] = []
    after: list[Block] = []
    try:
        if missing.varies.any():
            frames["tipping_point"] = missing.frame
            rows |= _cases(study, missing)
            sentences += _about_cases(study, missing)
            after += _tipping_point(study, missing)
        after += section_notes(study, missing.notes)
    except NotEstimableError as error:
        after.append(Advice(f"There is no worst or best case. {error}", True))

    if by_size:
        frames["cluster_size_sensitivity"] = size_table(study, by_size)
    if average := by_size.get("cluster_average"):
        label = f"Every {study.cluster} counts equally"
        if average.fitted and are_split_unevenly(average.fitted):
            label += " in its stratum (Mantel-Haenszel weights)"
        rows[label] = average.values
        sentences.append(
            f"The {study.cluster}s differ in size, so the result may depend on how "
            "much each counts."
        )
        after += row_notes(study, [(label, average.notes)])

    if rows:
        name = next(iter(frames))
        table = _table(study, name, frames.pop(name), rows)
        yield Text(" ".join(sentences), see=[table])
        yield table
    yield from (Unshown(*each) for each in frames.items())
    yield from after


def _table(study: Study, name: str, frame: pd.DataFrame, rows: dict[str, Any]) -> Table:
    alpha, null, _ = study.test
    cells = [
        [label, with_interval(row, null), pvalue_cell(row.get("pvalue", nan), alpha)]
        for label, row in {"Main analysis": study.main, **rows}.items()
    ]
    caption = f"Sensitivity analyses, tested against {study.null_words}"
    header = ["", f"DOOR probability ({study.interval})", study.p]
    return Table(name, frame, caption, header, cells)


def _cases(study: Study, missing: MissingOutcomes) -> dict[str, Any]:
    cases = missing.cases
    rows = {}
    if not isclose(cases["observed"]["estimate"], study.main["estimate"]):
        rows["Observed outcomes only"] = cases["observed"]
    treated = study.the_arms[0]
    rows[f"Worst case for {treated}"] = cases["worst"]
    rows[f"Best case for {treated}"] = cases["best"]
    return rows


def _about_cases(study: Study, missing: MissingOutcomes) -> Iterator[str]:
    assert missing.sensitivity is not None
    treated, control = study.the_arms
    how = f"is the worst outcome in {treated}, and the best in {control}"
    if missing.sensitivity.beyond_corners is not None:
        how = "is the worst or the best outcome, whichever lowers the estimate"
    yield f"In the worst case, each missing value {how}. The best case is the reverse."
    if study.clinical is not None or study.trial.roster.options.levels is None:
        yield "These outcomes are the extremes of the values observed."
    if missing.drops_weights:
        yield "These cases, and the observed outcomes, are without the weights."
    if study.layout.treatment_changes:
        yield "An observation counts under the treatment given at the time."


def _tipping_point(study: Study, missing: MissingOutcomes) -> Iterator[Block]:
    found = missing.conclusions
    if (found == found[0, 0]).all():
        return
    figure = Figure(
        "tipping_point",
        "The estimate under each assumption about the missing outcomes.",
        offscreen(plots.tipping_point, missing.frame),
    )
    sentences = [
        "In steps of 10%, a share of each arm's missing values was made the worst or "
        "the best."
    ]
    assert missing.sensitivity is not None
    if missing.sensitivity.n_missing.any():
        sentences.append("The rest were taken to be like the observed ones.")
    if missing.sensitivity.n_partly_missing.any():
        sentences.append("A component that is still missing decides no pair.")
    yield Text(" ".join(sentences), see=[figure])
    yield figure
