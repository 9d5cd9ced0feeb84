"""The second step: choose the rows to analyse, and give their codes a meaning."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from doorcrt._arrays import Bools, Floats, Ints, Labels
from doorcrt._problems import warn
from doorcrt.reading._arms import position_of, read_arms, read_several_arms
from doorcrt.reading._columns import Column, check_lengths, read_column, read_columns
from doorcrt.reading._containers import check_aligned
from doorcrt.reading._covariates import (
    covariate_matrix,
    refuse_design,
    refuse_outcome,
    text_cautions,
)
from doorcrt.reading._exposure import with_exposure
from doorcrt.reading._keys import are_in_time_order, read_key, read_subgroups
from doorcrt.reading._labels import plural
from doorcrt.reading._limits import MOST_EXPOSURE_TIMES, check_limit
from doorcrt.reading._losses import loss_cautions, where_missing
from doorcrt.reading._outcome import order_cautions, order_values
from doorcrt.reading._subjects import (
    NO_TIMES,
    REQUIRED,
    ReadOptions,
    Subjects,
    TrialData,
    read_subjects,
)
from doorcrt.reading._tiers import Tier, follow_up, is_unknown, read_tiers
from doorcrt.reading._trial import Codebook, Trial

_MANY_UNKNOWN = 0.2


def read_trial(
    options: ReadOptions,
    data: TrialData,
    *,
    by: Any = None,
    sequence: Any = None,
    events: Mapping[str, Any] | None = None,
    subgroups: Mapping[str, Any] | None = None,
    control: Any = None,
    keep_missing_outcomes: bool = False,
    one_arm: bool = False,
    quietly: bool = False,
) -> Trial:
    """Read every randomized subject, select the complete ones, and warn of problems.

    An analysis gets its own columns back as `extras`. A gap in `by` or `sequence` drops
    its row, and a gap in one of the named `events` or `subgroups` does not. Given
    `control`, all other arms count as treated, and the arms are `extras["arm"]`. With
    `one_arm`, there is no treatment, and every subject is a control.
    """
    extras = {
        k: v for k, v in {"by": by, "sequence": sequence}.items() if v is not None
    }
    subjects = read_subjects(
        options, data, extras | {**(events or {}), **(subgroups or {})}, one_arm
    )

    # Groups are coded before rows are dropped, so that one which is lost is still
    # known.
    cautions: list[str] = []
    for name in ["by"] if by is not None else subgroups or ():
        groups, about_labels = read_subgroups(subjects.columns[name])
        subjects, cautions = subjects.with_column(name, groups), cautions + about_labels
    if control is not None:
        arms = read_several_arms(subjects.columns["treatment"][0])
        subjects = subjects.with_column("treatment", arms)
    if options.by_exposure:
        (arms,) = subjects.columns["treatment"]
        is_treated = _arms(arms, options, control)[0] & (arms.codes >= 0)
        subjects, about_exposure = with_exposure(subjects, is_treated)
        cautions += about_exposure
    elif data.exposure is not None:
        raise ValueError(
            "exposure is only for AdjustedDOOR(effect='by-exposure'). Use that, or "
            "leave it out."
        )

    subjects, weightless = _select_weighted(subjects)
    kept, dropped = _select_complete(
        subjects, options.nan_policy, keep_missing_outcomes
    )
    trial, about_columns = _interpret(kept, options, control, data)
    codebook = replace(trial.codebook, dropped=dropped, weightless=weightless)
    cautions = about_columns + cautions
    if dropped is not None and control is None:
        cautions += loss_cautions(
            codebook.lost, trial.arm_sizes, where_missing(dropped)
        )
    if codebook.tiers and not keep_missing_outcomes:
        cautions += _unknown_outcomes(trial)
    if not quietly:
        warn(cautions)
    return replace(trial, codebook=replace(codebook, cautions=tuple(cautions)))


def read_groups(by: Any, treatment: Any, nan_policy: str) -> tuple[Ints, list[Any]]:
    """Read subgroups alone: each row's, or MISSING, and their labels."""
    arms = read_column("treatment", treatment)
    columns = read_columns("by", by, len(arms.codes))
    check_lengths([arms, *columns])
    check_aligned({"treatment": treatment, "by": by})
    _check_gaps([c for c in columns if c.n_missing], nan_policy, "drop those rows")
    groups, cautions = read_subgroups(columns)
    warn(cautions)
    return groups.codes, groups.values.tolist()


def _select_weighted(subjects: Subjects) -> tuple[Subjects, Subjects | None]:
    """Return the rows that have a weight above zero, and any others."""
    if subjects.weights is None or subjects.weights.all():
        return subjects, None
    kept = subjects.take(subjects.weights > 0)
    arms, left = (each.columns["treatment"][0].labelled() for each in (subjects, kept))
    if len(left.values) < min(len(arms.values), 2):
        absent = [key not in left.label_keys() for key in arms.label_keys()]
        raise ValueError(
            f"probability_weight is zero for the whole of arm {arms.describe(absent)}. "
            "Each arm needs subjects with a weight."
        )
    return kept, subjects.take(subjects.weights == 0)


def _select_complete(
    subjects: Subjects, nan_policy: str, keep_missing_outcomes: bool
) -> tuple[Subjects, Subjects | None]:
    """Return the rows with every value that the analysis needs, and any others."""
    names = [name for name in subjects.columns if not name.startswith("tier ")]
    if keep_missing_outcomes and "y" in names:
        names.remove("y")
    if not (gappy := subjects.with_gaps(names)):
        return subjects, None
    required = subjects.with_gaps(name for name in names if name in REQUIRED)
    effect = "drop those rows" if required else "keep those subjects for what is known"
    found = _check_gaps(gappy, nan_policy, effect)
    if not required:
        return subjects, None
    incomplete = np.any([column.codes < 0 for column in required], axis=0)
    if incomplete.all():
        raise ValueError(
            f"No complete row is left: values are missing in {found}. Check that these "
            "are the right columns."
        )
    return subjects.take(~incomplete), subjects.take(incomplete)


def _check_gaps(gappy: list[Column], nan_policy: str, effect: str) -> str:
    """List the columns with missing values, or refuse them."""
    found = ", ".join(f"{c.name} ({plural(c.n_missing, 'row')})" for c in gappy)
    if gappy and nan_policy == "raise":
        raise ValueError(
            f"Values are missing in {found}. Fill them in, or pass nan_policy='omit' "
            f"to {effect}."
        )
    return found


def _interpret(
    kept: Subjects, options: ReadOptions, control: Any, data: TrialData
) -> tuple[Trial, list[str]]:
    """Find the arms, the order of the outcome, the labels and the covariates."""
    columns = dict(kept.columns)  # those that are not taken out become the extras
    (arms,) = columns.pop("treatment")
    if control is not None:
        columns["arm"] = [arms]
    are_single = data.cluster is None
    is_treated, treated, control = _arms(
        arms, options, 0 if data.treatment is None else control
    )
    outcomes = [
        columns.pop(k) for k in kept.columns if k == "y" or k.startswith("tier ")
    ]
    level, levels, tiers, cautions = _outcome(outcomes, kept, options)
    if "exposure" in columns:
        columns["exposure"] = [columns["exposure"][0].take(is_treated)]
    codes, labels = {}, {}
    for name in ("cluster", "strata", "period", "exposure"):
        if name in columns:
            codes[name], labels[name], about_labels = read_key(columns.pop(name))
            cautions += about_labels
    exposure = None
    if "exposure" in codes:
        fix = "Group them, with exposure=."
        check_limit(
            "The number of exposure times",
            len(labels["exposure"]),
            MOST_EXPOSURE_TIMES,
            fix,
        )
        exposure = np.zeros(len(level), np.intp)
        exposure[is_treated] = codes["exposure"] + 1
    if are_single and "period" in labels:
        cautions.append(
            "cluster=None takes every row as a separately randomized subject. In a "
            "crossover, a stepped wedge or repeated visits that is wrong, so pass the "
            "cluster or the patient. For periods of enrolment, use strata=."
        )

    matrix = None
    names: tuple[tuple[str, str], ...] = ()
    if covariates := columns.pop("covariates", None):
        clusters = None if are_single else labels["cluster"]
        copies = [c.unordered().labelled().codes for each in outcomes for c in each]
        copies += [tier.place[level] for tier in tiers] or [level]

        def refuse(name: str, values: Floats, own_levels: list[Any]) -> None:
            refuse_design(
                name, values, own_levels, is_treated, codes["cluster"], clusters
            )
            refuse_outcome(name, values, own_levels, copies)

        matrix, names = covariate_matrix(covariates, refuse)
        cautions += [text for column in covariates for text in text_cautions(column)]

    times = None if options.censoring is None else follow_up(tiers)
    if options.censoring is not None and times is None:
        raise ValueError(NO_TIMES)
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
        covariates=names,
        are_single=are_single,
        are_periods_in_order=are_in_time_order(kept.columns.get("period", [])),
        horizon=None if options.censoring is None else options.censoring.horizon,
    )
    trial = Trial(
        level=level,
        is_treated=is_treated,
        cluster=codes["cluster"],
        counts=kept.counts,
        weights=kept.weights,
        stratum=codes.get("strata"),
        period=codes.get("period"),
        exposure=exposure,
        covariates=matrix,
        follow_up=None if times is None else (times[0][level], times[1][level]),
        codebook=codebook,
        extras={name: each[0] for name, each in columns.items()},
    )
    return trial, cautions


def _arms(arms: Column, options: ReadOptions, control: Any) -> tuple[Bools, Any, Any]:
    """Return whether each row is treated, the treated label and the control label."""
    if control is None:
        return read_arms(arms, options.treated)
    place = position_of(arms, "control", control)
    return arms.codes != place, None, arms.values.tolist()[place]


def _unknown_outcomes(trial: Trial) -> list[str]:
    unknown = np.average(
        is_unknown(trial.codebook.tiers)[trial.level], weights=trial.counts
    )
    if unknown <= _MANY_UNKNOWN:
        return []
    return [
        f"{unknown:.0%} of the subjects have no value on any tier. They stay in, and "
        "all their pairs count half, which draws the estimate toward 0.5. Check why "
        "values are missing, and see observation_weights and tipping_point."
    ]


def _outcome(
    columns: list[list[Column]], kept: Subjects, options: ReadOptions
) -> tuple[Ints, Labels, tuple[Tier, ...], list[str]]:
    """Return each row's level, the levels, any tiers, and cautions."""
    if options.priorities is not None:
        level, tiers, cautions = read_tiers(
            options.tiers, columns, kept.sizes, kept.rows
        )
        return level, np.arange(len(tiers[0].place)), tiers, cautions
    outcome = order_values(columns[0][0], options.levels)
    level, levels = outcome.codes, outcome.values
    if options.higher_is_better:
        level, levels = outcome.recode(np.arange(len(levels))[::-1]), levels[::-1]
    return level, levels, (), order_cautions(outcome)
