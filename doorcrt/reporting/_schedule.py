"""How a trial was laid out: its sequences over time, and the sizes of its clusters."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from doorcrt.estimators._summary_lines import icc_words
from doorcrt.plots._drawing import offscreen
from doorcrt.plots._schedule import draw_design
from doorcrt.plots._style import as_text
from doorcrt.reading._labels import plural
from doorcrt.reading._limits import MOST_PLOTTED_CELLS
from doorcrt.reading._roster import ARMS, CONTROL, TREATED
from doorcrt.reporting._blocks import Block, Figure, Table, Text, Unshown
from doorcrt.reporting._cells import BLANK, SPACE, number
from doorcrt.reporting._study import Study

_MOST_PERIODS = 10  # as many as fit across a page
_MOST_SEQUENCES = 30
_CONDITIONS = *ARMS, "none"
_MARKS = {"treated": "T", "control": "C"}
_STATISTICS = "Smallest", "Median", "Largest", "Mean", "Coefficient of variation"


def schedule(study: Study) -> Iterator[Block]:
    """Show each sequence in each period, as a figure if a table cannot."""
    periods = study.layout.periods.labels
    if len(periods) < 2:
        return
    if study.layout.groups.schedule is not None and study.groups:
        table = _schedule_table(study, periods)
        if len(periods) <= _MOST_PERIODS and len(study.groups) <= _MOST_SEQUENCES:
            treated, control = study.the_arms
            words = f"T is the treatment of {treated}, and C that of {control}."
            yield Text(words, see=[table])
            yield table
            return
        yield Unshown(table.name, table.frame)

    n_cells = len(periods) * len(study.layout.clusters.labels)
    if n_cells <= MOST_PLOTTED_CELLS and not study.layout.clusters_may_be_people:
        figure = Figure(
            "design",
            "The arm of each cluster in each period.",
            offscreen(draw_design, study.fitted),
        )
        yield Text(f"The trial had {len(periods):,} periods.", see=[figure])
        yield figure


def _schedule_table(study: Study, periods: pd.Index) -> Table:
    arms = study.layout.groups.schedule
    assert arms is not None
    rows = study.rows.query("group >= 0 and period >= 0")
    place = rows["group"].to_numpy() * len(periods) + rows["period"].to_numpy()
    names = [as_text(period) for period in periods]
    frame = pd.DataFrame(
        {
            "condition": np.take(_CONDITIONS, arms.ravel()),
            "n": np.bincount(place, rows["n"], arms.size),
            "n_analysed": np.bincount(
                place, rows["n"] * rows["is_analysed"], arms.size
            ),
        },
        pd.MultiIndex.from_product([study.groups, names], names=["sequence", "period"]),
    ).astype({"n": np.int64, "n_analysed": np.int64})

    cells = list(map(_cell, frame["condition"], frame["n"]))
    by_group = np.reshape(cells, arms.shape).tolist()
    return Table(
        "sequences",
        frame,
        f"The treatment, and the {study.unit}s in the data, by group and period",
        ["Group / period", *names],
        [[name, *own] for name, own in zip(study.groups, by_group, strict=True)],
    )


def _cell(condition: str, n: int) -> str:
    if condition not in _MARKS:
        return BLANK
    return f"{_MARKS[condition]}{SPACE}{n:,}"


def cluster_sizes(study: Study) -> Iterator[Block]:
    """Describe the clusters' sizes, and give the ICC."""
    if not study.layout.has_clusters:
        return
    rows = study.rows[study.rows["is_analysed"]]
    sides = rows[rows["side"] == TREATED], rows[rows["side"] == CONTROL], rows
    described = [_describe(own.groupby("cluster")["n"].sum()) for own in sides]
    frame = pd.DataFrame(described, [*ARMS, "total"], _STATISTICS).T
    yield Unshown("cluster_sizes", frame)

    smallest, median, largest, _, cv = frame["total"]
    sizes = plural(int(largest), study.unit)
    sentences = [f"Each {study.cluster} had {sizes} in the analysis."]
    if smallest < largest:
        sentences = [
            f"The {study.cluster}s had {smallest:,.0f} to {sizes} in the analysis "
            f"(median {number(median, 1).removesuffix('.0')}; coefficient of variation "
            f"{number(cv, 2)})."
        ]
    if not np.isnan(study.fitted.rank_icc):
        sentences.append(
            "The intracluster correlation coefficient (ICC) of the outcome's ranks was "
            f"{number(study.fitted.rank_icc)}, {icc_words(study.fitted)}."
        )
    yield Text(" ".join(sentences))


def _describe(sizes: "pd.Series[float]") -> list[float]:
    mean = sizes.mean()
    return [sizes.min(), sizes.median(), sizes.max(), mean, sizes.std() / mean]
