"""The first step of every analysis: code each randomized subject, gaps included."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt.reading._columns import Column, check_lengths, read_column, read_columns
from doorcrt.reading._containers import check_aligned
from doorcrt.reading._counts import read_counts
from doorcrt.reading._covariates import covariate_columns
from doorcrt.reading._labels import label_key
from doorcrt.reading._options import check_choice, check_flag
from doorcrt.reading._tiers import check_priorities, tier_data

_RANKER_HINT = " To rank by several events, use DOORRanker, or pass priorities=."
# These may each be several columns, whose combination is the label.
_KEYS = "cluster", "strata", "period", "by"


# A loss brings a warning if it is of this many subjects, and large or uneven.
_SEVERAL = 5
_LARGE_SHARE = 0.2
_UNEVEN_SHARES = 0.1


class TrialData(NamedTuple):
    """The columns of a trial as the user passed them, to `fit` or to an analysis."""

    y: Any
    treatment: Any
    cluster: Any
    strata: Any = None
    period: Any = None
    covariates: Any = None
    sample_weight: Any = None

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

    def __post_init__(self) -> None:
        check_flag("higher_is_better", self.higher_is_better)
        check_choice("nan_policy", self.nan_policy, ("raise", "omit"))
        if self.priorities is None:
            return
        check_priorities(self.priorities)
        if self.levels is not None or self.higher_is_better:
            raise ValueError(
                "With priorities, each tier has its own levels and direction. Move "
                "levels= and higher_is_better= to the tier that they describe."
            )


@dataclass(frozen=True)
class Subjects:
    """Rows of a trial, as codes into each column's values. A gap is MISSING."""

    columns: Mapping[str, list[Column]]  # by the name of the argument
    counts: Floats | None

    def __len__(self) -> int:
        return len(self.columns["treatment"][0].codes)

    def take(self, rows: Bools | Ints) -> "Subjects":
        """Keep some rows."""
        columns = {k: [c.take(rows) for c in v] for k, v in self.columns.items()}
        return Subjects(columns, None if self.counts is None else self.counts[rows])

    def with_gaps(self, names: Iterable[str]) -> list[Column]:
        """Return the columns of these arguments that have a missing value."""
        columns = (column for name in names for column in self.columns[name])
        return [column for column in columns if column.codes.min(initial=0) < 0]

    def count_by_arm(self) -> Counter[Hashable]:
        """Count subjects by the key of their arm, which is None where it is missing."""
        (arms,), found = self.columns["treatment"], Counter[Hashable]()
        counts = None if self.counts is None else np.nan_to_num(self.counts)
        sizes = np.bincount(arms.codes + 1, counts)
        for key, size in zip([None, *arms.label_keys()], sizes, strict=False):
            found[key] += int(size)
        return found


def read_subjects(
    options: ReadOptions, data: TrialData, extras: Mapping[str, Any]
) -> Subjects:
    """Code every column. A row of no subjects is absent, whatever else it holds."""
    if options.priorities is None:
        outcomes = {"y": data.y}
    else:
        outcomes = tier_data(data.y, options.priorities)
    hint = _RANKER_HINT if options.priorities is None else ""
    columns = {"y": [read_column(k, v, hint) for k, v in outcomes.items()]}
    n_rows = len(columns["y"][0].codes)
    others = {"treatment": data.treatment, "cluster": data.cluster}
    others |= data.keywords | dict(extras)
    for name, given in others.items():
        if name == "covariates":
            columns[name] = covariate_columns(given, n_rows)
        elif name in _KEYS:
            columns[name] = read_columns(name, given, n_rows)
        else:
            columns[name] = [read_column(name, given)]
    check_lengths([column for each in columns.values() for column in each])
    check_aligned(outcomes | others)
    if not n_rows:
        raise ValueError("y, treatment and cluster are empty. Pass a row per subject.")
    if "sample_weight" not in columns:
        return Subjects(columns, None)

    counts = read_counts(columns["sample_weight"][0])
    if not counts.any():
        raise ValueError("sample_weight is zero in every row. Pass the rows' counts.")
    subjects = Subjects(columns, counts)
    return subjects if counts.all() else subjects.take(counts != 0)


def count_lost(dropped: Subjects | None, treated: Any, control: Any) -> Floats:
    """Count the treated, the controls and the subjects of no known arm."""
    by_arm = Counter[Hashable]() if dropped is None else dropped.count_by_arm()
    return np.array([by_arm[label_key(arm)] for arm in (treated, control, None)], float)


def describe_by_arm(found: Floats, others: Floats) -> str:
    """Put in words some treated and controls, with their shares of their arms."""
    arms = zip(
        ("treated", "control"), found, np.maximum(found + others, 1), strict=True
    )
    return ", ".join(f"{n:,.0f} {arm} ({n / size:.0%})" for arm, n, size in arms)


def loss_cautions(lost: Floats, kept: Floats) -> list[str]:
    """Caution when many subjects were lost, or very different shares of the arms."""
    n_lost, by_arm = lost.sum(), lost[:2]
    is_large = n_lost > _LARGE_SHARE * (n_lost + kept.sum())
    is_uneven = np.ptp(by_arm / np.maximum(by_arm + kept, 1)) > _UNEVEN_SHARES
    if n_lost < _SEVERAL or not (is_large or is_uneven):
        return []
    cause = "The arms lost different shares" if is_uneven else "That is a large share"
    return [
        f"{n_lost:,.0f} subjects were dropped for a missing value: "
        f"{describe_by_arm(by_arm, kept)}. {cause}, so those left may not be "
        "comparable. Check why values are missing, and whether they can be filled in."
    ]
