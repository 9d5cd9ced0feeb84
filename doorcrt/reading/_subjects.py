"""The first step of every analysis: code each randomized subject, gaps included."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt.reading._columns import Column, check_lengths, read_column, read_columns
from doorcrt.reading._containers import check_aligned, native
from doorcrt.reading._counts import read_counts, read_weights
from doorcrt.reading._covariates import covariate_columns
from doorcrt.reading._limits import MOST_SINGLE_SUBJECTS, check_limit
from doorcrt.reading._options import check_choice, check_flag
from doorcrt.reading._tiers import Priority, check_priorities, tier_data

_RANKER_HINT = " To rank by several events, use DOORRanker, or pass priorities=."
# These may each be several columns, whose combination is the label.
_KEYS = "cluster", "strata", "period", "by"
# A gap in one of these drops its row. A gap in a tier, or in a component, does not.
REQUIRED = (
    "y",
    "treatment",
    *_KEYS,
    "covariates",
    "sample_weight",
    "exposure",
    "sequence",
)
NO_TIMES = (
    "censoring needs a tier of times. Pass priorities=[TimeToEvent(...), ...] too, or "
    "leave it out."
)


class TrialData(NamedTuple):
    """The columns of a trial as the user passed them, to `fit` or to an analysis."""

    y: Any
    treatment: Any
    cluster: Any
    strata: Any = None
    period: Any = None
    covariates: Any = None
    sample_weight: Any = None
    probability_weight: Any = None
    exposure: Any = None

    @property
    def keywords(self) -> dict[str, Any]:
        """The optional columns that were given, as `fit` takes them."""
        optional = zip(self._fields[3:], self[3:], strict=True)
        return {name: column for name, column in optional if column is not None}

    @property
    def adjustments(self) -> list[str]:
        """The names of those that only `AdjustedDOOR` can use."""
        return [name for name in self.keywords if not name.endswith("_weight")]


@dataclass(frozen=True)
class ReadOptions:
    """The options that say how a user's columns are coded."""

    treated: Any = None
    levels: Any = None
    higher_is_better: bool = False
    nan_policy: str = "raise"
    priorities: Any = None
    censoring: Any = None
    by_exposure: bool = False

    def __post_init__(self) -> None:
        check_flag("higher_is_better", self.higher_is_better)
        check_choice("nan_policy", self.nan_policy, ("raise", "omit"))
        if self.censoring is not None and self.priorities is None:
            raise ValueError(NO_TIMES)
        if self.priorities is None:
            return
        check_priorities(self.priorities)
        if self.levels is not None or self.higher_is_better:
            raise ValueError(
                "With priorities, each tier has its own levels and direction. Move "
                "levels= and higher_is_better= to the tier that they describe."
            )

    @property
    def tiers(self) -> list[Priority]:
        """The priorities, cut at the horizon of `censoring`."""
        tiers = list(self.priorities or ())
        if self.censoring is None:
            return tiers
        return [tier._until(self.censoring.horizon) for tier in tiers]

    @property
    def parameters(self) -> dict[str, Any]:
        """The options that every estimator takes by these names."""
        return {
            name: value for name, value in vars(self).items() if name != "by_exposure"
        }


@dataclass(frozen=True)
class Subjects:
    """Rows of a trial, as codes into each column's values. A gap is MISSING."""

    columns: Mapping[str, list[Column]]  # by the name of the argument
    counts: Floats | None
    weights: Floats | None = None
    positions: Ints | None = None  # in the user's data, unless the rows are all there

    def __len__(self) -> int:
        return len(self.columns["treatment"][0].codes)

    @property
    def rows(self) -> Ints:
        """Each row's position in the user's data."""
        return np.arange(len(self)) if self.positions is None else self.positions

    @property
    def sizes(self) -> Floats:
        """The number of subjects that each row stands for; none if that is missing."""
        return np.ones(len(self)) if self.counts is None else np.nan_to_num(self.counts)

    def take(self, rows: Bools | Ints) -> "Subjects":
        """Keep some rows."""
        places = (
            np.flatnonzero(rows)
            if rows.dtype == bool
            else rows.astype(np.intp, copy=False)
        )
        return Subjects(
            {k: [c.take(places) for c in v] for k, v in self.columns.items()},
            None if self.counts is None else self.counts[places],
            None if self.weights is None else self.weights[places],
            places if self.positions is None else self.positions[places],
        )

    def with_column(self, name: str, column: Column) -> "Subjects":
        """Add an argument's column, or replace its columns."""
        return replace(self, columns={**self.columns, name: [column]})

    def with_gaps(self, names: Iterable[str]) -> list[Column]:
        """Return the columns of these arguments that have a missing value."""
        columns = (column for name in names for column in self.columns[name])
        return [column for column in columns if column.codes.min(initial=0) < 0]

    def count_by_arm(self) -> Counter[Hashable]:
        """Count subjects by the key of their arm, which is None where it is missing."""
        (arms,), found = self.columns["treatment"], Counter[Hashable]()
        sizes = np.bincount(arms.codes + 1, self.sizes)
        for key, size in zip([None, *arms.label_keys()], sizes, strict=False):
            found[key] += int(size)
        return found


def read_subjects(
    options: ReadOptions,
    data: TrialData,
    extras: Mapping[str, Any],
    one_arm: bool = False,
) -> Subjects:
    """Code every column. A row of no subjects is absent, whatever else it holds."""
    data, columns = TrialData(*map(native, data)), {}
    outcomes = {} if options.priorities else {"y": data.y}
    if outcomes:
        columns["y"] = [read_column("y", data.y, _RANKER_HINT)]
    for place, tier in enumerate(options.priorities or (), start=1):
        outcomes |= (own := tier_data(data.y, tier))
        columns[f"tier {place}"] = tier._code(own)
    n_rows = len(next(iter(columns.values()))[0].codes)

    arms = np.zeros(n_rows, np.intp) if one_arm else data.treatment
    others = {"treatment": arms, "cluster": data.cluster}
    others |= data.keywords | dict(extras)
    weights = None
    for name, given in others.items():
        if name == "covariates":
            columns[name] = covariate_columns(name, given, n_rows)
        elif name == "probability_weight":
            weights = read_weights(given)
        elif name not in _KEYS:
            columns[name] = [read_column(name, given)]
        elif given is not None:
            columns[name] = read_columns(name, given, n_rows)
    lengths: list[Any] = [column for each in columns.values() for column in each]
    if weights is not None:
        lengths.append(("probability_weight", len(weights)))
    check_lengths(lengths)
    index = check_aligned(outcomes | others)
    if not n_rows:
        raise ValueError("y, treatment and cluster are empty. Pass a row per subject.")

    subjects = Subjects(columns, None, weights)
    if "sample_weight" in columns:
        counts = read_counts(columns["sample_weight"][0])
        if not counts.any():
            raise ValueError(
                "sample_weight is zero in every row. Pass the rows' counts."
            )
        subjects = replace(subjects, counts=counts)
        subjects = subjects if counts.all() else subjects.take(counts != 0)
    return _as_own_clusters(subjects, index) if data.cluster is None else subjects


def _as_own_clusters(subjects: Subjects, index: pd.Index | None) -> Subjects:
    """Make each subject a cluster, named by its row's index if that is unique."""
    if subjects.counts is not None:
        repeats = np.nan_to_num(subjects.counts, nan=1.0)
        fix = "Check that sample_weight is the column of counts."
        what = "With cluster=None, the number of subjects"
        check_limit(what, repeats.sum(), MOST_SINGLE_SUBJECTS, fix)
        repeated = subjects.take(
            np.repeat(np.arange(len(repeats)), repeats.astype(int))
        )
        subjects, index = replace(repeated, counts=None), None
    if index is None or index.nlevels > 1 or not index.is_unique or index.hasnans:
        index = pd.RangeIndex(len(subjects))
    return subjects.with_column("cluster", read_column("cluster", index))
