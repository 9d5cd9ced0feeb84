"""The one function that reads a trial from users' columns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from doorcrt._arrays import Floats, Ints
from doorcrt._problems import warn
from doorcrt.reading._arms import read_arms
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
from doorcrt.reading._trial import Codebook, ReadOptions, Trial

_RANKER_HINT = " To rank subjects by several events, use DOORRanker."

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
) -> Trial:
    """Check and code a trial, warning about anything doubtful.

    `by`, `sequence` and the named `events` come back as `extras`. When missing values
    are omitted, one in an event does not drop its row.
    """
    events = events or {}
    keys = {"cluster": cluster} | _given(strata=strata, period=period, by=by)
    singles = _given(sample_weight=sample_weight, sequence=sequence) | dict(events)
    read = {"y": [read_column("y", y, _RANKER_HINT)]}
    read["treatment"] = [read_column("treatment", treatment)]
    n_rows = len(read["y"][0].codes)
    read |= {name: read_columns(name, data, n_rows) for name, data in keys.items()}
    read |= {name: [read_column(name, data)] for name, data in singles.items()}
    if covariates is not None:
        read["covariates"] = covariate_columns(covariates, n_rows)
    check_lengths(_flat(read))
    data = {"y": y, "treatment": treatment, "covariates": covariates}
    check_aligned(data | keys | singles)

    read, counts = _without_empty_rows(read)
    dropped = Dropped()
    incomplete = incomplete_rows(_flat(read), set(events), options.nan_policy)
    if incomplete is not None:
        lost = None if counts is None else counts[incomplete]
        dropped = Dropped.of(read["treatment"][0].take(incomplete), lost)
        read, counts = _take(read, counts, ~incomplete)

    trial = _code(read, counts, dropped, options)
    cautions = (*trial.codebook.cautions, *trial.loss_cautions())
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
    read: Arguments, counts: Floats | None, dropped: Dropped, options: ReadOptions
) -> Trial:
    """Give complete columns their meaning. Those left in `read` become the extras."""
    is_treated, treated, control = read_arms(read.pop("treatment")[0], options.treated)
    outcome = order_values(read.pop("y")[0], options.levels)
    level, levels = outcome.codes, outcome.values
    if options.higher_is_better:
        level, levels = len(levels) - 1 - level, levels[::-1]

    codes, labels, cautions = {}, {}, []
    for name in ("cluster", "strata", "period"):
        if name in read:
            codes[name], labels[name], doubts = read_key(read.pop(name))
            cautions += doubts
    cautions += order_cautions(outcome)
    if "by" in read:
        groups, doubts = _subgroups(read["by"])
        read["by"], cautions = [groups], cautions + doubts
    matrix = None
    names: tuple[tuple[str, str], ...] = ()
    if "covariates" in read:
        design = is_treated, codes["cluster"], labels["cluster"]
        matrix, names = covariate_matrix(read.pop("covariates"), [level], *design)

    codebook = Codebook(
        levels=levels,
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
