"""The sections on the effect: overall, in subgroups, and each cluster's part in it."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import pandas as pd

from doorcrt import plots
from doorcrt.analysis._subgroups import subgroup_analysis
from doorcrt.estimators._adjusted import AdjustedDOOR
from doorcrt.estimators._summary import contents, format_pvalue
from doorcrt.plots._exposure import draw_exposure
from doorcrt.plots._style import MOST_LABELS, as_text, offscreen
from doorcrt.plots._trial import draw_influence
from doorcrt.reading._labels import plural
from doorcrt.reporting._blocks import Block, Facts, Figure, Items, Table, Text
from doorcrt.reporting._cells import (
    FOREST_ROWS,
    digits_for,
    notes_by_row,
    number,
    numbered_name,
    with_interval,
)
from doorcrt.reporting._methods import compared_subjects
from doorcrt.reporting._study import Study

_STRONGEST = 10
_ROWS = {
    "within": "Within clusters",
    "between": "Between clusters",
    "weighted": "Their weighted average",
    "max": "Max test",
    "difference": "Test that within equals between",
    "adjusted": "Adjusted",
    "unadjusted": "Unadjusted, for reference",
    "door": "DOOR probability",
    "net_benefit": "Net benefit",
    "win_odds": "Win odds",
    "win_ratio": "Win ratio",
}


def result(study: Study) -> Iterator[Block]:
    """Give the result in a sentence, with the estimand, the method and every note."""
    model, (treated, control) = study.model, study.the_arms
    low, high = model.confidence_interval(
        study.confidence_level, alternative=study.alternative
    )
    words = (
        f"The estimated probability that a subject in {treated} fares better "
        f"than one in {control}{compared_subjects(study)}, with ties counting "
        f"half, is {number(model.estimate_)}"
    )
    if np.isnan(low):
        words += ". It has no confidence interval, and the notes say why."
    else:
        test = model.test(null=study.null, alternative=study.alternative)
        pvalue = f"p = {format_pvalue(test.pvalue)}".replace("= <", "< ")
        pvalue = pvalue.replace(" ", "\N{NO-BREAK SPACE}")
        words += (
            f" ({study.interval} {number(low)} to {number(high)}; {pvalue}). "
            f"The confidence interval {study.conclusion(low, high)}"
        )
        if study.null != 0.5:
            words += ", the value under the null hypothesis."
        elif low > 0.5 or high < 0.5:
            words += f", which favours {treated if low > 0.5 else control}."
        else:
            words += ", the value for no effect."
    yield Text(words, "lead")
    yield Facts(contents(study.summary)[0])
    yield Items("Notes", study.notes)


def effects(study: Study) -> Iterator[Block]:
    """Give the estimates and tests of the summary, and the win statistics."""
    table = study.summary.to_frame()
    names = [_ROWS[name] if len(table) > 1 else _ROWS["door"] for name in table.index]
    yield _estimates(
        study,
        "summary",
        table,
        f"The DOOR probability, tested against {study.null:g}",
        names,
    )
    table = study.model.win_statistics(
        study.confidence_level, alternative=study.alternative
    )
    yield _estimates(
        study,
        "win_statistics",
        table,
        "Win statistics, tested against no effect",
        [_ROWS[name] for name in table.index],
    )
    yield Text(
        f"A pair is a win if its subject in {study.the_arms[0]} fares better. The "
        "net benefit is the share of wins minus that of losses, so no effect is 0. "
        "The win ratio is wins over losses, and the win odds add half of the ties to "
        "each, so for both no effect is 1.",
        "aside",
    )
    if study.trial.codebook.exposures is not None:
        model = cast(AdjustedDOOR, study.model)
        table = model.exposure_table(**study.hypothesis)
        times = zip(table.index, table["n_clusters"], strict=True)
        names = [f"{as_text(time)} ({plural(n, 'cluster')})" for time, n in times]
        yield _estimates(
            study, "exposure", table, "The DOOR probability by exposure time", names
        )
        yield notes_by_row(names, table["note"], study.notes)
        yield Figure(
            "exposure",
            "The effect at each exposure time, and their average.",
            offscreen(draw_exposure, table, study.interval),
        )


def subgroups(study: Study, by: Any) -> Iterator[Block]:
    """Give the effect in each subgroup, and the tests of interaction."""
    table, rows = study.run(subgroup_analysis, by=by), []
    figures: list[pd.DataFrame] = []  # a variable is never split between two
    for _, own in table.groupby(pd.factorize(table.index.get_level_values(0))[0]):
        pvalue = format_pvalue(own["interaction_pvalue"].iloc[0])
        rows.append([f"{as_text(own.index[0][0])} (p for interaction: {pvalue})"])
        for label, (_, row) in zip(
            own.index.get_level_values(1), own.iterrows(), strict=True
        ):
            sizes = f"{row['n_treated']:,}", f"{row['n_control']:,}"
            rows.append([as_text(label), *sizes, with_interval(row)])
        if not figures or len(figures[-1]) + len(own) > FOREST_ROWS:
            figures.append(own)
        else:
            figures[-1] = pd.concat([figures[-1], own])
    header = [
        "",
        *(f"{arm}: subjects" for arm in study.arms),
        f"DOOR probability ({study.interval})",
    ]
    yield Table("subgroups", table, "The effect in each subgroup", header, rows)
    yield Text(
        "Whether the effect differs between subgroups is judged by the test of "
        "interaction, and not by which confidence intervals exclude the null. The "
        "tests are not adjusted for the number of variables.",
        "aside",
    )
    yield notes_by_row(
        (" ".join(map(as_text, pair)) for pair in table.index),
        table["note"],
        study.notes,
    )
    for place, part in enumerate(figures):
        yield Figure(
            numbered_name("subgroups", place),
            "A forest plot of the subgroups.",
            offscreen(plots.forest, part),
        )


def influence(study: Study) -> Iterator[Block]:
    """Give each cluster's pull on the estimate, unless the cluster is one subject."""
    treated, control = (n.astype(np.int64) for n in study.fitted.arm_sizes())
    table = study.model.influence_.to_frame().assign(
        n_treated=treated, n_control=control
    )
    table["pull"] = table["influence"] / len(table)
    table = table[treated + control > 1]
    if table.empty:
        return
    yield Figure(
        "influence",
        "How far each cluster pulls the estimate.",
        offscreen(draw_influence, table["pull"], study.trial.codebook),
    )
    shown = table.sort_values("pull", key=np.abs, ascending=False, kind="stable")
    is_many = len(table) > MOST_LABELS
    digits = min(digits_for(10 * table["pull"]), 6)
    rows = [
        [
            as_text(label),
            f"{row['n_treated']:,.0f}",
            f"{row['n_control']:,.0f}",
            number(row["pull"], digits),
        ]
        for label, row in shown.head(_STRONGEST if is_many else MOST_LABELS).iterrows()
    ]
    caption = (
        f"The {_STRONGEST} clusters with the most influence"
        if is_many
        else "The clusters, in order of influence"
    )
    yield Table(
        "influence",
        table,
        caption,
        ["Cluster", *(f"{arm}: subjects" for arm in study.arms), "Pull"],
        rows,
    )
    words = (
        "Without a cluster, the estimate would move by roughly its pull, in the "
        "opposite direction. The move is larger for a cluster that has much of the "
        "weight."
    )
    if n_single := len(treated) - len(table):
        words += (
            " Left out here, so that no single subject is shown: "
            f"{plural(n_single, 'cluster')} of one subject."
        )
    yield Text(words, "aside")


def _estimates(
    study: Study, name: str, table: pd.DataFrame, caption: str, labels: list[str]
) -> Table:
    rows = [
        [
            label,
            with_interval(row),
            number(row["se"]),
            "normal" if np.isinf(row["df"]) else number(row["df"], 1),
            format_pvalue(row["pvalue"]),
        ]
        for label, (_, row) in zip(labels, table.iterrows(), strict=True)
    ]
    return Table(
        name,
        table,
        caption,
        ["", f"Estimate ({study.interval})", "SE", "df", "p"],
        rows,
    )
