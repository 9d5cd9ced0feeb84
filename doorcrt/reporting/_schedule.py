"""How a trial was laid out: its sequences over time, and the sizes of its clusters."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from doorcrt.estimators._summary_lines import icc_words
from doorcrt.plots._schedule import draw_design
from doorcrt.plots._style import as_text, offscreen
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
_DIGITS = {
    "Smallest": 0,
    "Median": 1,
    "Largest": 0,
    "Mean": 1,
    "Coefficient of variation": 2,
}


def schedule(study: Study) -> Iterator[Block]:
    """Show each sequence in each period, as a figure if a table cannot."""
    periods = study.layout.periods.labels
    if len(periods) < 2:
        return
    if study.layout.groups.schedule is not None and study.groups:
        table = _schedule_table(study, periods)
        if len(periods) <= _MOST_PERIODS and len(study.groups) <= _MOST_SEQUENCES:
            words = f"The trial had {len(periods)} periods."
            yield Text(words, see=[table])
            yield table
            treated, control = study.the_arms
            yield Text(
                f"T is the treatment of {treated}, and C that of {control}. The "
                "numbers include any that were not analysed.",
                "aside",
            )
            return
        yield Unshown(table.name, table.frame)

    n_cells = len(periods) * len(study.layout.clusters.labels)
    if n_cells <= MOST_PLOTTED_CELLS and not study.layout.clusters_may_be_people:
        figure = Figure(
            "design",
            "The design: the arm of each cluster in each period.",
            offscreen(draw_design, study.fitted),
        )
        yield Text(f"The trial had {len(periods):,} periods.", see=[figure])
        yield figure
    else:
        yield Text(
            f"The trial had {len(periods):,} periods, which are not set out here."
        )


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
        f"The treatment, and the number of {study.unit}s, in each group and period",
        ["Group / period", *names],
        [[name, *own] for name, own in zip(study.groups, by_group, strict=True)],
    )


def _cell(condition: str, n: int) -> str:
    if condition not in _MARKS:
        return BLANK
    return f"{_MARKS[condition]}{SPACE}{n:,}"


def cluster_sizes(study: Study) -> Iterator[Block]:
    """Describe the clusters' sizes unless they are equal, and give the ICC."""
    if not study.layout.has_clusters:
        return
    rows = study.rows[study.rows["is_analysed"]]
    sides = rows[rows["side"] == TREATED], rows[rows["side"] == CONTROL], rows
    described = [_describe(own.groupby("cluster")["n"].sum()) for own in sides]
    frame = pd.DataFrame(described, [*ARMS, "total"], list(_DIGITS)).T
    smallest = int(frame["total"]["Smallest"])
    largest = int(frame["total"]["Largest"])

    icc = ""
    if not np.isnan(study.fitted.rank_icc):
        among = icc_words(study.fitted)
        icc = (
            "The intracluster correlation coefficient (ICC) of the outcome's ranks was "
            f"{number(study.fitted.rank_icc)}, {among}."
        )
    if smallest == largest:
        yield Unshown("cluster_sizes", frame)
    else:
        caption = f"The number of {study.unit}s analysed per {study.cluster}"
        if study.layout.has_sequences:
            caption += ", by the treatment received"
        cells = [
            [name, *(number(value, digits) for value in frame.T[name])]
            for name, digits in _DIGITS.items()
        ]
        table = Table("cluster_sizes", frame, caption, ["", *study.arms, "All"], cells)
        sizes = f"from {smallest:,} to {plural(largest, study.unit)}"
        yield Text(
            f"The {study.cluster}s had {sizes} in the analysis.",
            see=[table],
        )
        yield table
    if icc:
        yield Text(icc)


def _describe(sizes: "pd.Series[float]") -> list[float]:
    mean = sizes.mean()
    return [sizes.min(), sizes.median(), sizes.max(), mean, sizes.std() / mean]
