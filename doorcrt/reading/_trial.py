"""A checked trial, and the one function that reads it from users' columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints, Labels
from doorcrt._problems import warn
from doorcrt.reading._arms import read_arms
from doorcrt.reading._columns import Column, read_column, read_columns
from doorcrt.reading._containers import check_aligned
from doorcrt.reading._counts import read_counts
from doorcrt.reading._keys import read_clusters
from doorcrt.reading._labels import plural
from doorcrt.reading._options import check_choice, check_flag
from doorcrt.reading._outcome import near_ties, order_values

_RANKER_HINT = " To rank subjects by several events, use DOORRanker."


@dataclass(frozen=True)
class ReadOptions:
    """The options that say how a user's columns are coded."""

    treated: Any = None
    levels: Any = None
    higher_is_better: bool = False
    nan_policy: str = "raise"

    def __post_init__(self) -> None:
        check_flag("higher_is_better", self.higher_is_better)
        check_choice("nan_policy", self.nan_policy, ("raise", "omit"))


@dataclass(frozen=True)
class Codebook:
    """What a trial's codes stand for, and what was noticed while reading it."""

    levels: Labels  # best first
    higher_is_better: bool
    treated: Any
    control: Any
    clusters: pd.Index
    n_dropped_rows: int
    n_dropped_subjects: int
    cautions: tuple[str, ...]


@dataclass(frozen=True)
class Trial:
    """Complete rows as integer codes. Level 0 is the best, and no cluster is empty."""

    level: Ints
    is_treated: Bools
    cluster: Ints
    counts: Floats | None
    codebook: Codebook
    extras: Mapping[str, Column] = field(default_factory=dict)

    @property
    def n_subjects(self) -> int:
        """The number of subjects that the rows stand for."""
        return len(self.level) if self.counts is None else int(self.counts.sum())

    def take(self, rows: Bools) -> "Trial":
        """Keep some rows, and the clusters that they belong to."""
        labels = self.codebook.clusters
        kept = Column("cluster", self.cluster[rows], np.arange(len(labels))).used()
        return Trial(
            self.level[rows],
            self.is_treated[rows],
            kept.codes,
            None if self.counts is None else self.counts[rows],
            replace(self.codebook, clusters=labels[kept.values]),
            {name: column.take(rows) for name, column in self.extras.items()},
        )

    def subgroups(self) -> dict[Any, "Trial"]:
        """Split the rows by the column `by`."""
        groups = self.extras["by"].labelled()
        labels = enumerate(groups.values.tolist())
        return {label: self.take(groups.codes == code) for code, label in labels}

    def with_outcome(self, level: Ints, levels: Labels) -> "Trial":
        """Put another outcome, best level first, in place of the rank."""
        codebook = replace(self.codebook, levels=levels, higher_is_better=False)
        return replace(self, level=level, codebook=codebook)


def read_trial(
    options: ReadOptions,
    y: Any,
    treatment: Any,
    cluster: Any,
    *,
    sample_weight: Any = None,
    by: Any = None,
    required: Mapping[str, Any] | None = None,
    optional: Mapping[str, Any] | None = None,
) -> Trial:
    """Check and code a trial, warning about anything doubtful.

    `required` and `optional` name further columns, which come back as `extras`. When
    missing values are omitted, one in an optional column does not drop its row.
    """
    required, optional = dict(required or {}), dict(optional or {})
    if by is not None:
        required["by"] = by
    if sample_weight is not None:
        required["sample_weight"] = sample_weight
    outcome = read_column("y", y, _RANKER_HINT)
    columns = [outcome, read_column("treatment", treatment)]
    columns += read_columns("cluster", cluster, len(outcome.codes))
    columns += [read_column(*item) for item in (required | optional).items()]
    check_lengths(columns)
    check_aligned(
        {"y": y, "treatment": treatment, "cluster": cluster} | required | optional
    )

    columns, counts = _drop_empty_rows(columns)
    incomplete = _incomplete_rows(columns, set(optional), options.nan_policy)
    n_dropped_rows = n_dropped_subjects = 0
    if incomplete is not None:
        n_dropped_rows = n_dropped_subjects = int(incomplete.sum())
        columns = [column.take(~incomplete) for column in columns]
        if counts is not None:
            n_dropped_subjects = int(np.nansum(counts[incomplete]))
            counts = counts[~incomplete]

    outcome, arms, *others = columns
    is_treated, treated, control = read_arms(arms, options.treated)
    outcome = order_values(outcome, options.levels)
    cluster_codes, clusters, cautions = read_clusters(
        [column for column in others if column.name == "cluster"]
    )
    cautions += near_ties(outcome.values)
    warn(cautions)

    level, levels = outcome.codes, outcome.values
    if options.higher_is_better:
        level, levels = len(levels) - 1 - level, levels[::-1]
    codebook = Codebook(
        levels=levels,
        higher_is_better=bool(options.higher_is_better),
        treated=treated,
        control=control,
        clusters=clusters,
        n_dropped_rows=n_dropped_rows,
        n_dropped_subjects=n_dropped_subjects,
        cautions=tuple(cautions),
    )
    extras = {column.name: column for column in others if column.name != "cluster"}
    return Trial(level, is_treated, cluster_codes, counts, codebook, extras)


def check_lengths(columns: list[Column]) -> None:
    """Refuse columns of different lengths."""
    if len({len(column.codes) for column in columns}) > 1:
        lengths = ", ".join(f"{c.name} has {len(c.codes):,}" for c in columns)
        raise ValueError(
            f"The columns differ in length: {lengths}. Pass one value per row in each."
        )


def _drop_empty_rows(columns: list[Column]) -> tuple[list[Column], Floats | None]:
    """Read the counts; a row of no subjects is absent, whatever else it holds."""
    if not len(columns[0].codes):
        raise ValueError("y, treatment and cluster are empty. Pass a row per subject.")
    weights = [column for column in columns if column.name == "sample_weight"]
    if not weights:
        return columns, None
    counts = read_counts(weights[0])
    present = counts != 0
    if present.all():
        return columns, counts
    if not present.any():
        raise ValueError("sample_weight is zero in every row. Pass the rows' counts.")
    return [column.take(present) for column in columns], counts[present]


def _incomplete_rows(
    columns: list[Column], optional: set[str], nan_policy: str
) -> Bools | None:
    gappy = [column for column in columns if column.codes.min() < 0]
    found = ", ".join(f"{c.name} ({plural(c.n_missing, 'row')})" for c in gappy)
    if gappy and nan_policy == "raise":
        raise ValueError(
            f"Values are missing in {found}. Fill them in, or pass nan_policy='omit' "
            "to drop those rows."
        )
    gaps = [column.codes < 0 for column in gappy if column.name not in optional]
    if not gaps:
        return None
    incomplete: Bools = np.logical_or.reduce(gaps)
    if incomplete.all():
        raise ValueError(
            f"No complete row is left: values are missing in {found}. Check that these "
            "are the right columns."
        )
    return incomplete
