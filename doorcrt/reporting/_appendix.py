"""What only the statistician needs: the summary, all advice, and the influence."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from doorcrt.estimators._summary import contents
from doorcrt.plots._drawing import offscreen
from doorcrt.plots._trial import draw_influence
from doorcrt.reading._labels import plural
from doorcrt.reporting._blocks import (
    Advice,
    Block,
    Facts,
    Figure,
    Section,
    Subheading,
    Table,
    Text,
    Unshown,
)
from doorcrt.reporting._cells import number, pvalue_cell, quoted, with_interval
from doorcrt.reporting._study import Study

_ROWS = {
    "within": "Within clusters",
    "between": "Between clusters",
    "weighted": "Their weighted average",
    "max": "Max test",
    "difference": "Test that within equals between",
    "adjusted": "Main analysis",
    "unadjusted": "Unadjusted, for reference",
}


def appendix(study: Study, sections: Sequence[Section]) -> Iterator[Block]:
    """Give the summary in the library's own terms, and the sections' advice."""
    summary = study.model.summary(**study.hypothesis)
    facts, notes = contents(summary)
    table = _estimates(study, summary.to_frame())
    yield Text("This is the summary of the main analysis.", see=[table])
    yield Facts(facts)
    yield table

    yield Subheading("Notes and advice")
    yield from map(Text, notes)
    for section in sections:
        for block in section.blocks:
            if isinstance(block, Advice):
                yield Text(f"On {quoted(section.title)}. {block.text}")
    yield from _influence(study)


def _estimates(study: Study, frame: pd.DataFrame) -> Table:
    rows = []
    for name, row in frame.iterrows():
        rows.append(
            [
                _ROWS[str(name)] if len(frame) > 1 else "Main analysis",
                with_interval(row, study.test.null),
                number(row["se"], 4),
                "normal" if np.isinf(row["df"]) else number(row["df"], 1),
                pvalue_cell(row["pvalue"], study.test.alpha),
            ]
        )
    caption = f"The DOOR probability, tested against {study.null_words}"
    header = ["", f"Estimate ({study.interval})", "SE", "df", "p"]
    return Table("summary", frame, caption, header, rows)


def _influence(study: Study) -> Iterator[Block]:
    """Draw each cluster's influence, unless the cluster is one subject."""
    treated, control = study.fitted.arm_sizes()
    frame = study.model.influence_.to_frame()
    frame["n_treated"] = treated.astype(np.int64)
    frame["n_control"] = control.astype(np.int64)
    frame["pull"] = frame["influence"] / len(frame)
    frame = frame[treated + control > 1]
    if frame.empty:
        return
    codebook = study.trial.codebook
    figure = Figure(
        "influence",
        "The influence of each cluster on the estimate.",
        offscreen(
            draw_influence,
            frame["pull"],
            codebook,
            are_named=not study.layout.clusters_may_be_people,
        ),
    )
    words = (
        "Without a cluster, the estimate would move by roughly its influence, in the "
        "opposite direction, and by more if the cluster has much of the weight."
    )
    n_single = len(treated) - len(frame)
    if n_single:
        words += f" The figure leaves out {plural(n_single, 'cluster')} of size one."
    yield Subheading("Influence of each cluster")
    yield Unshown("influence", frame)
    yield Text(words, see=[figure])
    yield figure
