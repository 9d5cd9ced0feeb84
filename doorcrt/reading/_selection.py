"""Choose the rows of a roster to analyse, and give their codes a meaning."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints, Labels
from doorcrt._numbers import percent
from doorcrt._problems import Note, NotEstimableError, warn
from doorcrt.reading._arguments import NO_TIMES, ReadOptions, TrialData
from doorcrt.reading._columns import Column, check_lengths, read_column, read_columns
from doorcrt.reading._containers import check_aligned
from doorcrt.reading._covariates import (
    covariate_matrix,
    refuse_design,
    refuse_outcome,
    text_cautions,
)
from doorcrt.reading._keys import read_key, read_subgroups
from doorcrt.reading._labels import plural
from doorcrt.reading._layout import Layout
from doorcrt.reading._limits import MOST_EXPOSURE_TIMES, check_limit
from doorcrt.reading._outcome import order_cautions, order_values
from doorcrt.reading._roster import Roster, read_roster
from doorcrt.reading._tiers import Tier, follow_up, is_unknown, read_tiers
from doorcrt.reading._trial import Codebook, Trial

KEEP_THEM = "keep those subjects for what is known"
_MANY_UNKNOWN = 0.2
_ROWS_ARE_SUBJECTS = (
    "cluster=None takes every row as a separately randomized subject. In a crossover, "
    "a stepped wedge or repeated visits that is wrong, so pass the cluster or the "
    "patient. For periods of enrolment, use strata=."
)


def read_trial(options: ReadOptions, data: TrialData) -> Trial:
    """Read a roster, select its complete rows, and warn of problems."""
    return announce(select_trial(read_roster(options, data)))


def announce(trial: Trial) -> Trial:
    """Warn of what was noticed while reading a trial, and return it."""
    warn(note.text for note in trial.codebook.cautions)
    return trial


def select_trial(roster: Roster) -> Trial:
    """Select the rows that have a weight, and every value that is needed."""
    trial = interpret(roster, complete_rows(roster))
    notes = []
    # Against a named control there may be several arms, each with its own losses.
    if roster.control is None:
        notes += trial.loss_cautions()
    if trial.codebook.tiers:
        notes += _about_unknown_outcomes(trial)
    if not notes:
        return trial
    cautions = (*trial.codebook.cautions, *notes)
    return replace(trial, codebook=replace(trial.codebook, cautions=cautions))


def complete_rows(roster: Roster) -> Ints | None:
    """Return the places of the rows that a fit can use, or None if it can use all."""
    rows = None
    weighted = roster
    if roster.weights is not None and not roster.weights.all():
        rows = np.flatnonzero(roster.weights)
        weighted = roster.take(rows)
        if absent := _absent_arms(roster, weighted):
            raise ValueError(
                f"probability_weight is zero for the whole of arm {absent}. Each arm "
                "needs subjects with a weight."
            )

    gappy = weighted.gappy_columns(roster.needed)
    if not gappy:
        return rows
    check_gaps(gappy, roster.options.nan_policy, "drop those rows")
    complete = np.flatnonzero(~weighted.lacks(roster.needed))
    if not len(complete):
        raise ValueError(
            f"No complete row is left: values are missing in {_list_gaps(gappy)}. "
            "Check that these are the right columns."
        )
    return complete if rows is None else rows[complete]


def check_gaps(columns: list[Column], nan_policy: str, effect: str) -> None:
    """Refuse missing values, unless they are to be omitted with this `effect`."""
    gappy = [column for column in columns if column.n_missing]
    if gappy and nan_policy == "raise":
        raise ValueError(
            f"Values are missing in {_list_gaps(gappy)}. Fill them in, or pass "
            f"nan_policy='omit' to {effect}."
        )


def interpret(roster: Roster, rows: Ints | None) -> Trial:
    """Find the arms, the levels, the labels and the covariates of some rows."""
    kept = roster if rows is None else roster.take(rows)
    options = roster.options
    if rows is not None and roster.control is None:
        _check_both_arms(roster, kept)
    is_treated, treated, control = kept.find_arms()
    level, levels, tiers, cautions = _read_outcome(kept)

    codes: dict[str, Ints] = {}
    labels: dict[str, pd.Index] = {}
    for name in ("cluster", "strata", "period"):
        if name in kept.columns:
            codes[name], labels[name], about_labels = read_key(kept.columns[name])
            cautions += about_labels
    if "exposure" in kept.columns:
        codes["exposure"], labels["exposure"], about_labels = _read_exposure(
            kept.columns["exposure"][0], is_treated
        )
        cautions += about_labels
    if roster.is_unclustered and "period" in labels:
        cautions.append(_ROWS_ARE_SUBJECTS)
    for column in kept.columns.get("covariates", ()):
        cautions += text_cautions(column)
    cautions += roster.cautions

    codebook = Codebook(
        levels=levels,
        tiers=tiers,
        higher_is_better=bool(options.higher_is_better),
        treated=treated,
        control=control,
        clusters=labels["cluster"],
        strata=labels.get("strata"),
        periods=labels.get("period"),
        exposures=labels.get("exposure"),
        is_unclustered=roster.is_unclustered,
        layout=Layout(roster, treated, control),
        horizon=None if options.censoring is None else options.censoring.horizon,
        cautions=tuple(Note("data", "", text) for text in cautions),
    )
    trial = Trial(
        level=level,
        is_treated=is_treated,
        cluster=codes["cluster"],
        counts=kept.counts,
        weights=kept.weights,
        stratum=codes.get("strata"),
        period=codes.get("period"),
        exposure=codes.get("exposure"),
        covariates=None,
        follow_up=None if options.censoring is None else _follow_up(tiers, level),
        codebook=codebook,
        roster=roster,
        rows=rows,
    )
    return _with_covariates(trial, kept) if "covariates" in kept.columns else trial


def read_groups(by: Any, treatment: Any, nan_policy: str) -> tuple[Ints, list[Any]]:
    """Read subgroups alone: each row's, or MISSING, and their labels."""
    arms = read_column("treatment", treatment)
    columns = read_columns("by", by, len(arms.codes))
    check_lengths([arms, *columns])
    check_aligned({"treatment": treatment, "by": by})
    check_gaps(columns, nan_policy, "drop those rows")
    groups, cautions = read_subgroups(columns)
    warn(cautions)
    return groups.codes, groups.values.tolist()


def _list_gaps(gappy: list[Column]) -> str:
    return ", ".join(f"{c.name} ({plural(c.n_missing, 'row')})" for c in gappy)


def _absent_arms(roster: Roster, kept: Roster) -> str:
    """List the arms that were lost, if too few are left."""
    arms = roster.treatment.labelled()
    left = kept.treatment.labelled().label_keys()
    if len(left) >= min(len(arms.values), 2):
        return ""
    return arms.describe([key not in left for key in arms.label_keys()])


def _check_both_arms(roster: Roster, kept: Roster) -> None:
    if absent := _absent_arms(roster, kept):
        names = dict.fromkeys([*roster.outcome_names, *roster.needed])
        gaps = _list_gaps(roster.gappy_columns(names))
        raise NotEstimableError(
            f"Every row of arm {absent} was dropped for a missing value, so there is "
            f"no pair to compare. Values are missing in {gaps}."
        )


def _read_outcome(kept: Roster) -> tuple[Ints, Labels, tuple[Tier, ...], list[str]]:
    """Return each row's level, the levels, any tiers, and cautions."""
    options = kept.options
    if options.priorities is not None:
        columns = [kept.columns[name] for name in kept.outcome_names]
        level, tiers, cautions = read_tiers(
            options.tiers, columns, kept.sizes, kept.rows
        )
        return level, np.arange(len(tiers[0].place)), tiers, cautions
    outcome = order_values(kept.columns["y"][0], options.levels)
    cautions = order_cautions(outcome, options.levels)
    if options.higher_is_better:
        outcome = outcome.reordered(np.arange(len(outcome.values))[::-1])
    return outcome.codes, outcome.values, (), cautions


def _read_exposure(
    column: Column, is_treated: Bools
) -> tuple[Ints, pd.Index, list[str]]:
    """Return each row's place among the times, from 1, and 0 for a control."""
    codes, labels, cautions = read_key([column.take(is_treated)])
    fix = "Group them, with exposure=."
    check_limit("The number of exposure times", len(labels), MOST_EXPOSURE_TIMES, fix)
    exposure = np.zeros(len(is_treated), np.intp)
    exposure[is_treated] = codes + 1
    return exposure, labels, cautions


def _follow_up(tiers: tuple[Tier, ...], level: Ints) -> tuple[Floats, Bools]:
    found = follow_up(tiers)
    if found is None:
        raise ValueError(NO_TIMES)
    time, is_complete = found
    return time[level], is_complete[level]


def _with_covariates(trial: Trial, kept: Roster) -> Trial:
    """Add the covariates, and refuse any that repeats the design or the outcome."""
    codebook = trial.codebook
    clusters = None if codebook.is_unclustered else codebook.clusters
    outcomes = [
        column.unordered().labelled().codes
        for name in kept.outcome_names
        for column in kept.columns[name]
    ]
    outcomes += [tier.place[trial.level] for tier in codebook.tiers] or [trial.level]

    def refuse(name: str, values: Floats, levels: list[Any]) -> None:
        refuse_design(name, values, levels, trial.is_treated, trial.cluster, clusters)
        refuse_outcome(name, values, levels, outcomes)

    matrix, names = covariate_matrix(kept.columns["covariates"], refuse)
    codebook = replace(codebook, covariates=names)
    return replace(trial, covariates=matrix, codebook=codebook)


def _about_unknown_outcomes(trial: Trial) -> list[Note]:
    is_missing = is_unknown(trial.codebook.tiers)[trial.level]
    share = np.average(is_missing, weights=trial.counts)
    if share <= _MANY_UNKNOWN:
        return []
    some = f"{percent(float(share), 0)} of the {trial.codebook.noun}s"
    finding = f"{some} have no value on any tier. "
    if trial.follow_up is None:
        finding += (
            "They stay in, and all their pairs count half, which draws the estimate "
            "toward 0.5."
        )
    else:
        finding += (
            "They are taken as censored at the start, so the estimate is biased if "
            "they differ from the rest."
        )
    advice = "See observation_weights and tipping_point."
    return [Note("data", finding, advice)]
