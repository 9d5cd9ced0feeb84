"""The sections that take the outcome apart: levels, tiers, components and grades."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from doorcrt import plots
from doorcrt.analysis._components import (
    component_analysis,
    component_columns,
    list_outcomes,
)
from doorcrt.analysis._partial_credit import partial_credit, read_keys
from doorcrt.analysis._rows import Hypothesis, Row
from doorcrt.analysis._rows import cells as row_cells
from doorcrt.estimators._summary import format_pvalue
from doorcrt.inference._results import to_alpha
from doorcrt.plots._style import as_text, offscreen
from doorcrt.reading._labels import show
from doorcrt.reporting._blocks import Block, Figure, Items, Table, Text
from doorcrt.reporting._cells import (
    FOREST_ROWS,
    digits_for,
    notes_by_row,
    number,
    numbered_name,
    with_interval,
    with_share,
)
from doorcrt.reporting._study import ARMS, Study

# More levels are tabulated only if they hold several subjects each.
_FEW_LEVELS, _MOST_LEVELS, _SEVERAL = 10, 30, 5


def outcome(study: Study) -> Iterator[Block]:
    """Describe the levels in each arm, or what each tier decides."""
    if study.trial.codebook.tiers:
        yield from _tiers(study)
        return
    levels, counts = study.trial.codebook.levels, study.fitted.level_counts()
    totals = counts.sum(axis=1)
    if _has_few_levels(study):
        table = pd.DataFrame(
            counts.T.astype(np.int64),
            pd.Index(levels, name="level", tupleize_cols=False),
            [f"{arm}_n" for arm in ARMS],
        )
        table[[f"{arm}_percent" for arm in ARMS]] = 100 * counts.T / totals
        rows = [
            [as_text(level), *map(with_share, n, totals)]
            for level, n in zip(levels, counts.T, strict=True)
        ]
        yield Table(
            "levels",
            table,
            "Subjects analysed, by level from best to worst",
            ["Level", *study.arms],
            rows,
        )
    else:
        shares = {"Better quartile": 0.25, "Median": 0.5, "Worse quartile": 0.75}
        places = [
            np.searchsorted(np.cumsum(arm), arm.sum() * np.array([*shares.values()]))
            for arm in counts
        ]
        table = pd.DataFrame(levels[np.transpose(places)], list(shares), list(ARMS))
        rows = [
            [
                name,
                *(
                    f"{v:.4g}" if isinstance(v, float) else as_text(v)
                    for v in table.loc[name]
                ),
            ]
            for name in shares
        ]
        yield Table(
            "quartiles",
            table,
            f"The outcome, which has {len(levels):,} levels",
            ["", *study.arms],
            rows,
        )
    yield Figure(
        "distribution",
        "The distribution of the outcome in each arm.",
        offscreen(plots.rank_distribution, study.model),
    )
    if study.trial.weights is not None:
        yield Text(
            "The figure uses the probability weights, and the table does not.", "aside"
        )


def components(study: Study) -> Iterator[Block]:
    """Give each tier, component and cut, with the subjects who had its event."""
    levels = study.trial.codebook.levels
    cuts = len(levels) > 2 and _has_few_levels(study)
    outcomes = list_outcomes(study.trial, component_columns(study.components)[1], cuts)
    if len(outcomes) == 1:
        return
    table = study.run(component_analysis, study.components or None, cuts=cuts)
    labels, cells, counts, cut_levels = [], [], [], iter(levels)
    for name, (kind, _, _, events, known) in outcomes.items():
        counts.append([*events, *known] if known.any() else [np.nan] * 4)
        cells.append(
            [
                with_share(k, n, show_whole=True)
                for k, n in zip(events, known, strict=True)
            ]
        )
        if kind == "cut":
            labels.append(f"Worse than {show(next(cut_levels))}")
        else:
            labels.append(as_text(name) + (" alone" if kind == "tier" else ""))
    table[[f"{arm}_{each}" for each in ("events", "known") for arm in ARMS]] = counts
    table["label"] = labels
    rows = [
        [row["label"], *own, with_interval(row), format_pvalue(row["pvalue"])]
        for own, (_, row) in zip(cells, table.iterrows(), strict=True)
    ]
    header = [
        "",
        *(f"{arm}: had the event" for arm in study.arms),
        f"DOOR probability ({study.interval})",
        "p",
    ]
    yield Table(
        "components", table, "Each part of the outcome, analysed alone", header, rows
    )
    yield Text(
        f"In every row, a DOOR probability above 0.5 favours {study.the_arms[0]}. The "
        "counts are of the subjects who had the row's event, among those for whom it "
        "is known, and are neither weighted nor adjusted. The p-values are not "
        "adjusted for the number of rows.",
        "aside",
    )
    yield notes_by_row(labels, table["note"], study.notes)
    for start in range(0, len(table), FOREST_ROWS):
        part = table.set_index("label").iloc[start : start + FOREST_ROWS]
        yield Figure(
            numbered_name("components", start // FOREST_ROWS),
            "A forest plot of the parts of the outcome.",
            offscreen(plots.forest, part),
        )


def credit(study: Study, keys: Any) -> Iterator[Block]:
    """Give each key's mean grades, their difference, and its DOOR probability."""
    table, trial = study.run(partial_credit, keys, null=0.0), study.trial
    weighted = np.array(study.fitted.fit.scores.level_counts())
    test = to_alpha(study.confidence_level), study.null, study.alternative
    more, rows, described = [], [], []
    for place, (name, grades) in enumerate(
        read_keys(keys, trial.codebook.levels).items()
    ):
        distinct, rank = np.unique(-grades, return_inverse=True)
        fit = Row.of(
            trial.with_outcome(rank[trial.level], -distinct),
            study.fitted.fit.method,
            Hypothesis(*test),
        )
        door = row_cells({0: fit})[0]
        means = weighted @ grades / weighted.sum(axis=1)
        more.append([*means, door["estimate"], door["low"], door["high"], door["note"]])
        digits = digits_for(grades) + (np.abs(grades).max() >= 100)
        difference = table.iloc[place]
        rows.append(
            [
                as_text(name),
                *(number(mean, digits) for mean in means),
                with_interval(difference, digits),
                with_interval(door),
            ]
        )
        if _has_few_levels(study):
            described.append(
                f"{as_text(name)}: {', '.join(f'{grade:g}' for grade in grades)}"
            )
    names = ["treated_mean", "control_mean", "door", "door_low", "door_high", "note"]
    table[names] = pd.DataFrame(more, table.index, names)
    header = [
        "Key",
        *(f"{arm}: mean" for arm in study.arms),
        f"Difference ({study.interval})",
        f"DOOR probability ({study.interval})",
    ]
    yield Table(
        "partial_credit", table, "Mean grades under each grading key", header, rows
    )
    yield Text(
        f"A positive difference favours {study.the_arms[0]}. It compares subjects as "
        "the main analysis does, so it need not equal the difference of the two "
        "means, which pool all the subjects of an arm. In the DOOR probability, "
        "levels with the same grade are tied.",
        "aside",
    )
    yield Items("Grades, from the best level to the worst", described)
    yield notes_by_row(map(as_text, table.index), table["note"], study.notes)


def _has_few_levels(study: Study) -> bool:
    most = np.clip(study.trial.n_subjects // _SEVERAL, _FEW_LEVELS, _MOST_LEVELS)
    return bool(len(study.trial.codebook.levels) <= most)


def _tiers(study: Study) -> Iterator[Block]:
    table = study.model.priority_table(**study.hypothesis)
    rows = [
        [
            as_text(name),
            *(
                f"{number(100 * share, 1)}%"
                for share in (
                    row["wins"],
                    row["losses"],
                    row["ties"] + row["uninformative"],
                )
            ),
            with_interval(row),
        ]
        for name, row in table.iterrows()
    ]
    header = [
        "Tier",
        *(f"{arm}: wins" for arm in study.arms),
        "Left open",
        f"DOOR probability so far ({study.interval})",
    ]
    yield Table(
        "priorities",
        table,
        "The share of all pairs that each tier decides",
        header,
        rows,
    )
    yield Text(
        "A pair that is left open is tied, or is uninformative because a value is "
        "censored or missing. It goes on to the next tier, and counts half after the "
        "last.",
        "aside",
    )
    yield Figure(
        "priorities",
        "The pairs that each tier decides for each arm, and those that it leaves open.",
        offscreen(plots.priorities, study.model),
    )
