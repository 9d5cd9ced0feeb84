"""How far the result depends on the outcomes that are missing."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import clone

from doorcrt import plots
from doorcrt._problems import NotEstimableError
from doorcrt.analysis._tipping_point import tipping_point
from doorcrt.estimators._interface import options_of
from doorcrt.estimators._summary import format_pvalue
from doorcrt.plots._style import offscreen
from doorcrt.reading._labels import plural
from doorcrt.reading._roster import read_roster
from doorcrt.reading._selection import complete_rows, interpret
from doorcrt.reporting._blocks import Block, Figure, Table, Text
from doorcrt.reporting._cells import (
    with_interval,
)
from doorcrt.reporting._study import ARMS, Study

_SHARES = np.arange(1, 11) / 10


def missing(study: Study) -> Iterator[Block]:
    """Give the worst case, the best case and the tipping point."""
    codebook = study.trial.codebook
    if not (study.trial.losses or study.trial.roster.lacks_outcome().any()):
        return
    # Observation weights stand in for the missing, whom this analysis puts back.
    data = (
        study.data._replace(probability_weight=None)
        if study.trial.losses.weightless
        else study.data
    )
    try:
        options = replace(options_of(study.model), nan_policy="omit")
        roster = read_roster(options, data).not_needing("y")
        everyone = interpret(roster, complete_rows(roster))
    except ValueError as error:  # only rows of weight zero have not been read before
        raise NotEstimableError(f"Among the rows of weight zero: {error}") from error
    n_missing = (
        everyone.count(roster.lacks_outcome()[everyone.places]).astype(int).tolist()
    )
    if not any(n_missing):
        return

    model = clone(study.model)
    model.nan_policy = "omit"
    fixed = {
        f"{arm}_shifts": [0] for arm, n in zip(ARMS, n_missing, strict=True) if not n
    }
    table = replace(study, model=model, data=data).run(tipping_point, **fixed)
    treated, control = study.the_arms
    yield Text(
        f"The outcome is missing for {plural(n_missing[0], 'subject')} in {treated}, "
        f"and for {n_missing[1]:,} in {control}. In the worst case for {treated}, all "
        f"of its missing subjects had the worst outcome, and all those of {control} "
        "the best. The best case is the reverse. Neither assumes anything about why "
        "outcomes are missing."
    )
    if data is not study.data:
        yield Text(
            "This section does not use the probability weights, so its complete-case "
            "row is not the main result.",
            "caution",
        )
    elif codebook.tiers:
        yield Text(
            "The main analysis keeps these subjects and counts their pairs half, so "
            "the complete-case row is not the main result.",
            "caution",
        )
    cases = {
        f"Worst case for {treated}": (-1, 1),
        "Complete cases": (0, 0),
        f"Best case for {treated}": (1, -1),
    }
    rows = []
    for name, shifts in cases.items():
        row = table.loc[[tuple(np.multiply(shifts, np.sign(n_missing)))]].iloc[0]
        rows.append([name, with_interval(row), format_pvalue(row["pvalue"])])
    yield Table(
        "tipping_point",
        table,
        "The extremes",
        ["", f"DOOR probability ({study.interval})", "p"],
        rows,
    )
    yield Text(_tipping_words(study, table, n_missing))
    yield Figure(
        "tipping_point",
        "The estimate under each assumption about the missing outcomes, and where the "
        "conclusion changes.",
        offscreen(plots.tipping_point, table),
    )


def _tipping_words(study: Study, table: pd.DataFrame, n_missing: list[int]) -> str:
    """Say how far the missing outcomes must depart from the observed to matter."""
    found = table.apply(lambda row: study.conclusion(row["low"], row["high"]), axis=1)
    words = f"With complete cases, the confidence interval {found[0, 0]}."
    if (found == found[0, 0]).all():
        return (
            f"{words} That holds over the whole grid, the worst and best cases "
            "included."
        )

    low, high = (table[limit][0, 0] for limit in ("low", "high"))
    # A conclusion can be lost in one direction, and gained in either.
    for sign in [-1] if low > study.null else [1] if high < study.null else [1, -1]:
        treated, control = sign * np.array([1, -1]) * np.sign(n_missing)
        changes: dict[str, list[str]] = {}
        for ray in dict.fromkeys([(treated, 0), (0, control), (treated, control)]):
            along = found.loc[[(share * ray[0], share * ray[1]) for share in _SHARES]]
            if len(changed := along[along != found[0, 0]]):
                assumed = _assumption(study, changed.index[0])
                changes.setdefault(changed.iloc[0], []).append(assumed)
        for change, ways in changes.items():
            words += f" It {change} once {'; or once '.join(ways)}."
    return (
        f"{words} The other missing subjects are taken to be like the observed ones "
        "of their arm. Shares were tried in steps of 10%."
    )


def _assumption(study: Study, shifts: tuple[float, float]) -> str:
    return " and ".join(
        (
            f"{abs(shift):.0%} of the missing subjects in {arm} have the "
            f"{'best' if shift > 0 else 'worst'} outcome"
        )
        for arm, shift in zip(study.the_arms, shifts, strict=True)
        if shift
    )
