"""The one function that reads a trial from users' columns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from doorcrt._arrays import Floats, Ints, Labels
from doorcrt._problems import warn
from doorcrt.reading._arms import read_arms, read_several_arms
from doorcrt.reading._columns import (
    MISSING,
    Column,
    check_lengths,
    read_column,
    read_columns,
)
from doorcrt.reading._containers import check_aligned
from doorcrt.reading._counts import read_counts
from doorcrt.reading._covariates import covariate_columns, covariate_matrix
from doorcrt.reading._keys import read_key
from doorcrt.reading._labels import object_array
from doorcrt.reading._limits import MOST_SUBGROUPS, check_limit
from doorcrt.reading._missing import Dropped, incomplete_rows
from doorcrt.reading._outcome import order_cautions, order_values
from doorcrt.reading._tiers import Tier, read_tiers, tier_data
from doorcrt.reading._trial import Codebook, ReadOptions, Trial

_RANKER_HINT = " To rank by several events, use DOORRanker, or pass priorities=."

# An argument's name, and the columns that it holds.
Arguments = dict[str, list[Column]]


def read_trial(
    options: ReadOptions,
    y: Any,
    treatment: Any,
    cluster: Any,
    *,
    sample_weight: Any = None,
    strata: Any = None,
    period: Any = None,
    covariates: Any = None,
    by: Any = None,
    sequence: Any = None,
    events: Mapping[str, Any] | None = None,
    control: Any = None,
) -> Trial:
    """Check and code a trial, warning about anything doubtful.

    `by`, `sequence` and the named `events` come back as `extras`. When missing values
    are omitted, one in an event does not drop its row; one in a tier never does. Given
    `control`, all other arms count as treated, and the arms are `extras["arm"]`.
    """
    events = events or {}
    keys = {"cluster": cluster} | _given(strata=strata, period=period, by=by)
    singles = _given(sample_weight=sample_weight, sequence=sequence) | dict(events)
    if options.priorities is None:
        outcomes = {"y": y}
        read = {"y": [read_column("y", y, _RANKER_HINT)]}
    else:
        outcomes = tier_data(y, options.priorities)
        read = {"y": [read_column(name, data) for name, data in outcomes.items()]}
    read["treatment"] = [read_column("treatment", treatment)]
    n_rows = len(read["y"][0].codes)
    read |= {name: read_columns(name, data, n_rows) for name, data in keys.items()}
    read |= {name: [read_column(name, data)] for name, data in singles.items()}
    if covariates is not None:
        read["covariates"] = covariate_columns(covariates, n_rows)
    check_lengths(_flat(read))
    data = outcomes | {"treatment": treatment, "covariates": covariates}
    check_aligned(data | keys | singles)

    read, counts = _without_empty_rows(read)
    dropped = Dropped()
    needed = {k: v for k, v in read.items() if k != "y" or options.priorities is None}
    incomplete = incomplete_rows(_flat(needed), set(events), options.nan_policy)
    if incomplete is not None:
        lost = None if counts is None else counts[incomplete]
        dropped = Dropped.of(read["treatment"][0].take(incomplete), lost)
        read, counts = _take(read, counts, ~incomplete)

    trial = _code(read, counts, dropped, options, control)
    losses = trial.loss_cautions() if control is None else []
    cautions = (*trial.codebook.cautions, *losses)
    warn(cautions)
    return replace(trial, codebook=replace(trial.codebook, cautions=cautions))


def read_groups(by: Any, treatment: Any, nan_policy: str) -> tuple[Ints, list[Any]]:
    """Read subgroups alone: each row's, or MISSING, and their labels."""
    arms = read_column("treatment", treatment)
    columns = read_columns("by", by, len(arms.codes))
    check_lengths([arms, *columns])
    check_aligned({"treatment": treatment, "by": by})
    incomplete = incomplete_rows(columns, set(), nan_policy)
    known = np.ones(len(arms.codes), bool) if incomplete is None else ~incomplete
    groups, cautions = _subgroups([column.take(known) for column in columns])
    warn(cautions)
    codes = np.full(len(known), MISSING)
    codes[known] = groups.codes
    return codes, groups.values.tolist()


def _code(
    read: Arguments,
    counts: Floats | None,
    dropped: Dropped,
    options: ReadOptions,
    control: Any,
) -> Trial:
    """Give complete columns their meaning. Those left in `read` become the extras."""
    (arms,) = read.pop("treatment")
    if control is None:
        is_treated, treated, control = read_arms(arms, options.treated)
    else:
        arms, place = read_several_arms(arms, control)
        is_treated, treated, control = (
            arms.codes != place,
            None,
            arms.values.tolist()[place],
        )
        read["arm"] = [arms]
    level, levels, tiers, outcome_cautions = _outcome(read.pop("y"), options)

    codes, labels, cautions = {}, {}, []
    for name in ("cluster", "strata", "period"):
        if name in read:
            codes[name], labels[name], doubts = read_key(read.pop(name))
            cautions += doubts
    cautions += outcome_cautions
    if "by" in read:
        groups, doubts = _subgroups(read["by"])
        read["by"], cautions = [groups], cautions + doubts
    matrix = None
    names: tuple[tuple[str, str], ...] = ()
    if "covariates" in read:
        design = is_treated, codes["cluster"], labels["cluster"]
        outcomes = [tier.place[level] for tier in tiers] or [level]
        matrix, names = covariate_matrix(read.pop("covariates"), outcomes, *design)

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
        counts=counts,
        stratum=codes.get("strata"),
        period=codes.get("period"),
        covariates=matrix,
        codebook=codebook,
        extras={name: columns[0] for name, columns in read.items()},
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


def _subgroups(columns: list[Column]) -> tuple[Column, list[str]]:
    codes, labels, cautions = read_key(columns)
    fix = "Group its values."
    check_limit("The number of subgroups in by", len(labels), MOST_SUBGROUPS, fix)
    return Column("by", codes, object_array(labels.tolist())), cautions


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: data for name, data in arguments.items() if data is not None}


def _flat(read: Arguments) -> list[Column]:
    return [column for columns in read.values() for column in columns]


def _take(
    read: Arguments, counts: Floats | None, rows: Any
) -> tuple[Arguments, Floats | None]:
    kept = {name: [column.take(rows) for column in read[name]] for name in read}
    return kept, None if counts is None else counts[rows]


def _without_empty_rows(read: Arguments) -> tuple[Arguments, Floats | None]:
    """Read the counts; a row of no subjects is absent, whatever else it holds."""
    if not len(read["treatment"][0].codes):
        raise ValueError("y, treatment and cluster are empty. Pass a row per subject.")
    if "sample_weight" not in read:
        return read, None
    counts = read_counts(read["sample_weight"][0])
    present = counts != 0
    if not present.any():
        raise ValueError("sample_weight is zero in every row. Pass the rows' counts.")
    return (read, counts) if present.all() else _take(read, counts, present)
