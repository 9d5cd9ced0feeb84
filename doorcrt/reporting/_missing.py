"""How far the result depends on the outcomes that are missing."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from doorcrt import plots
from doorcrt._arrays import Floats, Ints, sum_by
from doorcrt._problems import NotEstimableError
from doorcrt.analysis._tipping_point import Sensitivity, estimate_table, shift_grid
from doorcrt.plots._style import offscreen
from doorcrt.reading._labels import plural
from doorcrt.reporting._blocks import Block, Figure, Table, Text
from doorcrt.reporting._cells import pvalue_cell, with_interval
from doorcrt.reporting._notes import section_notes
from doorcrt.reporting._study import Study

_SHARES = np.arange(1, 11) / 10


def missing(study: Study) -> Iterator[Block]:
    """Give the worst case, the best case and the tipping point."""
    roster = study.trial.roster
    has_gap = np.asarray(roster.outcome_gaps().any(axis=0))
    if not has_gap.any():
        return
    rows = study.rows
    lacking = (rows["n"] * rows["lacks_outcome"]).to_numpy()
    n_missing = sum_by(rows["arm"].to_numpy(), lacking, 3)[:2]
    if n_missing.any():
        words = f"The outcome is missing for {_in_each_arm(study, n_missing)}."
        if study.layout.treatment_changes and not study.layout.has_sequences:
            treated, control, _ = sum_by(rows["side"].to_numpy(), lacking, 3)
            words += (
                f" By randomized group, they are {treated:,.0f} and {control:,.0f}."
            )
        yield Text(words)

    # Observation weights stand in for the missing, whom this analysis puts back.
    drops_weights = bool((has_gap & ~roster.has_weight).any())
    sensitivity = _sensitivity(study, drops_weights)
    n_partly = sensitivity.n_partly_missing
    if n_partly.any():
        words = (
            "Some components of the outcome, but not all, are missing for "
            f"{_in_each_arm(study, n_partly)}."
        )
        seen = sensitivity.seen
        if seen.count(has_gap[seen.places]).sum() > n_partly.sum():
            end = "death" if seen.follow_up is None else "death or censoring"
            words += f" Values that are not varied, as after {end}, are not counted."
        yield Text(words)
    varies = (sensitivity.n_varied > 0).astype(int)
    if not varies.any() and not n_missing.any():
        return
    if study.layout.treatment_changes:
        yield Text(
            "In this section, an observation counts under the treatment given at the "
            "time, and not under its randomized group."
        )
    if varies.any():
        yield from _extremes(study, sensitivity, varies)

    if drops_weights:
        yield Text(
            "This section does not use the probability weights, so its row for the "
            "observed outcomes is not the main result.",
            "caution",
        )
    elif study.trial.follow_up is not None and n_missing.any():
        yield Text(
            "The main analysis takes those with no outcome as censored at the start, "
            "which assumes that they fared like the rest of their arm.",
            "caution",
        )
    elif study.trial.codebook.tiers and n_missing.any():
        yield Text(
            "The main analysis keeps those with no outcome, and counts their pairs "
            "half, so the row for the observed outcomes is not the main result.",
            "caution",
        )
    yield from section_notes(study, sensitivity.notes)


def _in_each_arm(study: Study, counts: Floats) -> str:
    treated, control = study.the_arms
    first = plural(int(counts[0]), study.unit)
    return f"{first} in {treated}, and {counts[1]:,.0f} in {control}"


def _sensitivity(study: Study, drops_weights: bool) -> Sensitivity:
    roster = study.trial.roster
    if not drops_weights:
        return Sensitivity.of(roster, study.method)
    options = replace(roster.options, nan_policy="omit")
    try:
        return Sensitivity.of(
            replace(roster, weights=None, options=options), study.method
        )
    except ValueError as error:  # rows of weight zero have not been interpreted before
        raise NotEstimableError(f"With the rows of weight zero: {error}") from error


def _extremes(study: Study, sensitivity: Sensitivity, varies: Ints) -> Iterator[Block]:
    shifts = [None if each else [0] for each in varies]
    frame = sensitivity.table(shift_grid(*shifts), study.test)
    treated, control = study.the_arms
    points = (-varies[0], varies[1]), (0, 0), (varies[0], -varies[1])
    worst, observed, best = (frame.loc[[point]].iloc[0] for point in points)
    how = (
        f"In the worst case for {treated}, every missing value there is taken to be "
        f"the worst outcome, and every one in {control} the best."
    )
    if sensitivity.beyond_corners is not None:
        wider = estimate_table(sensitivity.beyond_corners, study.test)
        worst = wider.iloc[0]
        best = wider.iloc[1]
        how = (
            f"In the worst case for {treated}, each missing value is taken to be the "
            "worst or the best, whichever lowers the estimate."
        )
    cases = {
        f"Worst case for {treated}": worst,
        "Observed outcomes only": observed,
        f"Best case for {treated}": best,
    }
    rows = [
        [name, with_interval(row, study.test.null), pvalue_cell(row["pvalue"])]
        for name, row in cases.items()
    ]
    p = study.p if study.test.null == 0.5 else f"{study.p} against the margin"
    table = Table(
        "tipping_point",
        frame,
        "The worst and best cases for the missing outcomes",
        ["", f"DOOR probability ({study.interval})", p],
        rows,
    )
    yield Text(
        f"{how} The best case is the reverse. Neither assumes anything about why "
        "those values are missing.",
        see=[table],
    )
    yield table
    yield from section_notes(study, sensitivity.grid_notes(frame))
    ends = (
        "the ends of the scale if one was given, and otherwise of the values observed"
    )
    if study.clinical is not None:
        ends = "those of the ranks observed, so a level that nobody reached is not used"
    yield Text(f"The worst and the best are {ends}.", "aside")

    found = frame.apply(study.conclusion, axis=1)
    words = f"With the observed outcomes only, the confidence interval {found[0, 0]}."
    if (found == found[0, 0]).all():
        holds = "under every assumption tried, the worst and best cases included"
        if {study.conclusion(worst), study.conclusion(best)} != {found[0, 0]}:
            holds = "when the gaps are filled arm by arm, but not in both extreme cases"
        yield Text(f"{words} That holds {holds}.")
        return
    figure = Figure(
        "tipping_point",
        "The estimate under each assumption about the missing outcomes, and where the "
        "conclusion changes.",
        offscreen(plots.tipping_point, frame),
    )
    tips = " ".join(_tipping_points(study, frame, found, varies))
    yield Text(
        f"{words} {tips} {_about_the_rest(sensitivity)} Shares were tried in steps of "
        f"10%. In the worst case the confidence interval {study.conclusion(worst)}, "
        f"and in the best case it {study.conclusion(best)}.",
        see=[figure],
    )
    yield figure


def _about_the_rest(sensitivity: Sensitivity) -> str:
    """Say what is assumed of the gaps that a share leaves unfilled."""
    sentences = []
    if sensitivity.n_missing.any():
        sentences.append(
            "The other missing outcomes are taken to be like the observed ones of "
            "their arm."
        )
    if sensitivity.n_partly_missing.any():
        sentences.append(
            "A missing component that is not filled in decides no pair, which draws "
            "the estimate toward 0.5."
        )
    return " ".join(sentences)


def _tipping_points(
    study: Study, frame: pd.DataFrame, found: "pd.Series[str]", varies: Ints
) -> Iterator[str]:
    """Say how far the missing outcomes must depart from the observed to matter."""
    # A conclusion can be lost in one direction, and gained in either.
    signs = [1, -1]
    if frame["low"][0, 0] > study.test.null:
        signs = [-1]
    elif frame["high"][0, 0] < study.test.null:
        signs = [1]
    for sign in signs:
        treated = sign * varies[0]
        control = -sign * varies[1]
        ways: dict[str, list[str]] = {}
        for ray in dict.fromkeys([(treated, 0), (0, control), (treated, control)]):
            along = found.loc[[(share * ray[0], share * ray[1]) for share in _SHARES]]
            changed = along[along != found[0, 0]]
            if len(changed):
                assumed = _assumption(study, changed.index[0])
                ways.setdefault(changed.iloc[0], []).append(assumed)
        for change, assumptions in ways.items():
            yield f"It {change} once {'; or once '.join(assumptions)}."


def _assumption(study: Study, shifts: tuple[float, float]) -> str:
    parts = []
    for arm, shift in zip(study.the_arms, shifts, strict=True):
        if shift:
            extreme = "best" if shift > 0 else "worst"
            parts.append(
                f"{abs(shift):.0%} of the missing values in {arm} are the {extreme}"
            )
    return " and ".join(parts)
