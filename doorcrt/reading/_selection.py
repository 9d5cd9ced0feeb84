"""The second step: choose the rows to analyse, and give their codes a meaning."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from doorcrt._arrays import Ints, Labels
from doorcrt._problems import warn
from doorcrt.reading._arms import read_arms, read_several_arms
from doorcrt.reading._columns import Column, check_lengths, read_column, read_columns
from doorcrt.reading._containers import check_aligned
from doorcrt.reading._covariates import covariate_matrix
from doorcrt.reading._keys import read_key, read_subgroups
from doorcrt.reading._labels import plural
from doorcrt.reading._outcome import order_cautions, order_values
from doorcrt.reading._subjects import (
    ReadOptions,
    Subjects,
    TrialData,
    count_lost,
    loss_cautions,
    read_subjects,
)
from doorcrt.reading._tiers import Tier, read_tiers
from doorcrt.reading._trial import Codebook, Trial


def read_trial(
    options: ReadOptions,
    data: TrialData,
    *,
    optional: Mapping[str, Any] | None = None,
    control: Any = None,
    **required: Any,
) -> Trial:
    """Read every randomized subject, select the complete ones, and warn of problems.

    An analysis gets its own columns back as `extras`. A gap in a `required` one drops
    its row, and a gap in an `optional` one, or in a tier, does not. Given `control`,
    all other arms count as treated, and the arms are `extras["arm"]`.
    """
    optional = optional or {}
    extras = {name: column for name, column in required.items() if column is not None}
    subjects = read_subjects(options, data, {**extras, **optional})
    kept, dropped = _select_complete(subjects, options, optional)
    trial = _interpret(kept, dropped, options, control)
    warn(trial.codebook.cautions)
    return trial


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


def _select_complete(
    subjects: Subjects, options: ReadOptions, optional: Collection[str]
) -> tuple[Subjects, Subjects | None]:
    """Return the rows with every value that the analysis needs, and any others."""
    names = [k for k in subjects.columns if k != "y" or options.priorities is None]
    gappy = subjects.with_gaps(names)
    gaps = [column.codes < 0 for column in gappy if column.name not in optional]
    effect = "drop those rows" if gaps else "keep those subjects for what is known"
    found = _check_gaps(gappy, options.nan_policy, effect)
    if not gaps:
        return subjects, None
    incomplete = np.logical_or.reduce(gaps)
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
    kept: Subjects, dropped: Subjects | None, options: ReadOptions, control: Any
) -> Trial:
    columns = dict(kept.columns)  # those that are not taken out become the extras
    (arms,) = columns.pop("treatment")
    if control is None:
        is_treated, treated, control = read_arms(arms, options.treated)
    else:
        arms, place = read_several_arms(arms, control)
        is_treated, treated = arms.codes != place, None
        control, columns["arm"] = arms.values.tolist()[place], [arms]

    level, levels, tiers, cautions = _outcome(columns.pop("y"), options)
    codes, labels = {}, {}
    for name in ("cluster", "strata", "period"):
        if name in columns:
            codes[name], labels[name], about_labels = read_key(columns.pop(name))
            cautions += about_labels
    if "by" in columns:
        groups, about_labels = read_subgroups(columns["by"])
        columns["by"], cautions = [groups], cautions + about_labels
    matrix = None
    names: tuple[tuple[str, str], ...] = ()
    if "covariates" in columns:
        design = is_treated, codes["cluster"], labels["cluster"]
        outcomes = [tier.place[level] for tier in tiers] or [level]
        matrix, names = covariate_matrix(columns.pop("covariates"), outcomes, *design)
    if dropped is not None and treated is not None:
        sizes = np.bincount(~is_treated, kept.counts, 2).astype(float)
        cautions += loss_cautions(count_lost(dropped, treated, control), sizes)

    codebook = Codebook(
        levels=levels,
        tiers=tiers,
        higher_is_better=bool(options.higher_is_better),
        treated=treated,
        control=control,
        clusters=labels["cluster"],
        strata=labels.get("strata"),
        periods=labels.get("period"),
        covariates=names,
        dropped=dropped,
        cautions=tuple(cautions),
    )
    return Trial(
        level=level,
        is_treated=is_treated,
        cluster=codes["cluster"],
        counts=kept.counts,
        stratum=codes.get("strata"),
        period=codes.get("period"),
        covariates=matrix,
        codebook=codebook,
        extras={name: each[0] for name, each in columns.items()},
    )


def _outcome(
    columns: list[Column], options: ReadOptions
) -> tuple[Ints, Labels, tuple[Tier, ...], list[str]]:
    """Return each row's level, the levels, any tiers, and cautions."""
    if options.priorities is not None:
        level, tiers, cautions = read_tiers(columns, options.priorities)
        return level, np.arange(len(tiers[0].place)), tiers, cautions
    outcome = order_values(columns[0], options.levels)
    level, levels = outcome.codes, outcome.values
    if options.higher_is_better:
        level, levels = len(levels) - 1 - level, levels[::-1]
    return level, levels, (), order_cautions(outcome)
