"""The roster: the one account of every row that the user passed, gaps included."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt.reading._arguments import ReadOptions, TrialData
from doorcrt.reading._arms import position_of, read_arms
from doorcrt.reading._coded import RANKER_HINT, CodedTrial, code_trial
from doorcrt.reading._columns import (
    MISSING,
    Column,
    read_column,
)
from doorcrt.reading._counts import read_counts
from doorcrt.reading._exposure import count_exposure, given_exposure
from doorcrt.reading._keys import read_key, read_subgroups
from doorcrt.reading._labels import label_key
from doorcrt.reading._limits import MOST_SINGLE_SUBJECTS, check_limit
from doorcrt.reading._recurrent import RecurrentEvents

TREATED, CONTROL, NEITHER = range(3)
ARMS = "treated", "control"

# A fit needs each of these that was given. It does not need a value on every tier.
_NEEDED = (
    "y",
    "treatment",
    "cluster",
    "strata",
    "period",
    "covariates",
    "sample_weight",
    "exposure",
)


@dataclass(frozen=True)
class Roster:
    """Rows of a trial, as codes into each column's values. A gap is MISSING."""

    columns: Mapping[str, list[Column]]  # by the name of the argument
    options: ReadOptions
    counts: Floats | None = None
    weights: Floats | None = None
    positions: Ints | None = None  # in the user's data, unless the rows are all there
    is_unclustered: bool = False  # each subject is its own cluster
    control: Any = None  # if it is named, every other arm counts as treated
    needed: tuple[str, ...] = _NEEDED  # a gap in one of these drops its row
    cautions: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.treatment.codes)

    @property
    def treatment(self) -> Column:
        """The treatment that each row received."""
        return self.columns["treatment"][0]

    @property
    def rows(self) -> Ints:
        """Each row's position in the user's data."""
        return np.arange(len(self)) if self.positions is None else self.positions

    @property
    def sizes(self) -> Floats:
        """The number of subjects that each row stands for; none if that is missing."""
        return np.ones(len(self)) if self.counts is None else np.nan_to_num(self.counts)

    @property
    def has_weight(self) -> Bools:
        """Whether each row's probability weight is above zero."""
        return np.ones(len(self), bool) if self.weights is None else self.weights > 0

    @property
    def outcome_names(self) -> list[str]:
        """The names in `columns` of the outcome, or of its tiers."""
        if "y" in self.columns:
            return ["y"]
        return [name for name in self.columns if name.startswith("tier ")]

    def take(self, rows: Bools | Ints) -> "Roster":
        """Keep some rows."""
        places: Any = np.flatnonzero(rows) if rows.dtype == bool else rows
        columns = {
            name: [column.take(places) for column in parts]
            for name, parts in self.columns.items()
        }
        return replace(
            self,
            columns=columns,
            counts=None if self.counts is None else self.counts[places],
            weights=None if self.weights is None else self.weights[places],
            positions=places if self.positions is None else self.positions[places],
        )

    def with_column(
        self, name: str, column: Column, cautions: Iterable[str] = ()
    ) -> "Roster":
        """Add an argument's column, or replace its columns."""
        columns = {**self.columns, name: [column]}
        return replace(self, columns=columns, cautions=(*self.cautions, *cautions))

    def with_groups(self, name: str) -> "Roster":
        """Code an argument as subgroups, so that one which is later lost is known."""
        return self.with_column(name, *read_subgroups(self.columns[name]))

    def needing(self, name: str) -> "Roster":
        """Have a gap in one more argument drop its row."""
        return replace(self, needed=(*self.needed, name))

    def not_needing(self, name: str) -> "Roster":
        """Let rows lack an argument."""
        return replace(self, needed=tuple(each for each in self.needed if each != name))

    def gappy_columns(self, names: Iterable[str]) -> list[Column]:
        """Return the columns of these arguments that have a missing value."""
        columns = [column for name in names for column in self.columns.get(name, ())]
        return [column for column in columns if column.codes.min(initial=0) < 0]

    def lacks(self, names: Iterable[str]) -> Bools:
        """Mark the rows that have a gap in any of these arguments."""
        has_gap = np.zeros(len(self), bool)
        for column in self.gappy_columns(names):
            has_gap |= column.codes < 0
        return has_gap

    def outcome_gaps(self) -> Bools:
        """Mark who lacks the outcome, or each tier, in shape (n_tiers, n_rows)."""
        if "y" in self.columns:
            return self.lacks(["y"])[None]
        gaps = []
        for name, tier in zip(self.outcome_names, self.options.priorities, strict=True):
            # Somebody with no recurrent event lacks nothing, if the follow-up is known.
            place = -1 if isinstance(tier, RecurrentEvents) else 0
            gaps.append(self.columns[name][place].codes < 0)
        return np.array(gaps)

    def lacks_outcome(self) -> Bools:
        """Mark the rows with no outcome at all."""
        return np.asarray(self.outcome_gaps().all(axis=0))

    def find_arms(self) -> tuple[Bools, Any, Any]:
        """Return whether each row is treated, and the labels of the two arms."""
        arms = self.treatment
        if self.control is None:
            return read_arms(arms, self.options.treated)
        place = position_of(arms, "control", self.control)
        is_treated = (arms.codes != place) & (arms.codes >= 0)
        return is_treated, None, arms.values.tolist()[place]

    def arm_codes(self, treated: Any, control: Any) -> Ints:
        """Give each row TREATED, CONTROL or NEITHER, by the labels of the two arms."""
        known = {label_key(treated): TREATED, label_key(control): CONTROL}
        codes = [known.get(key, NEITHER) for key in self.treatment.label_keys()]
        return np.array([*codes, NEITHER])[self.treatment.codes]

    def key(self, name: str) -> tuple[Ints, pd.Index]:
        """Return each row's cluster, period or the like, or MISSING, and the labels."""
        is_known = ~self.lacks([name])
        codes = np.full(len(self), MISSING)
        if not is_known.any():
            return codes, pd.Index([])
        parts = [column.take(is_known) for column in self.columns[name]]
        codes[is_known], labels, _ = read_key(parts)
        return codes, labels


def read_roster(
    options: ReadOptions,
    data: TrialData,
    extras: Mapping[str, Any] | None = None,
    *,
    control: Any = None,
) -> Roster:
    """Code every column, with any `extras` that an analysis needs, by their names."""
    coded = code_trial(options, data)
    return roster_of(coded.with_columns(extras) if extras else coded, control)


def roster_of(coded: CodedTrial, control: Any = None) -> Roster:
    """List the subjects. A row of no subjects is absent, whatever else it holds."""
    columns = coded.columns
    roster = Roster(columns, coded.options, weights=coded.weights, control=control)
    if "sample_weight" in columns:
        roster = _with_counts(roster)
    if "cluster" not in columns:
        roster = _as_own_clusters(roster, coded.index)
    if control is not None:
        roster = roster.with_column("treatment", roster.treatment.labelled())
    if coded.options.by_exposure or "exposure" in columns:
        roster = _with_exposure(roster)
    return roster


def read_controls(options: ReadOptions, data: TrialData) -> Roster:
    """Read a pilot that has no treatment, in which everybody is a control."""
    n_rows = len(read_column("y", data.y, RANKER_HINT).codes)
    controls = data._replace(treatment=np.zeros(n_rows, np.intp))
    return read_roster(options, controls, control=0)


def _with_counts(roster: Roster) -> Roster:
    counts = read_counts(roster.columns["sample_weight"][0])
    if not counts.any():
        raise ValueError("sample_weight is zero in every row. Pass the rows' counts.")
    roster = replace(roster, counts=counts)
    return roster if counts.all() else roster.take(counts != 0)


def _as_own_clusters(roster: Roster, index: pd.Index | None) -> Roster:
    """Make each subject a cluster, named by its row's label or its position."""
    if roster.counts is not None:
        repeats = np.nan_to_num(roster.counts, nan=1.0)
        fix = "Check that sample_weight is the column of counts."
        what = "With cluster=None, the number of subjects"
        check_limit(what, float(repeats.sum()), MOST_SINGLE_SUBJECTS, fix)
        rows = np.repeat(np.arange(len(repeats)), repeats.astype(int))
        roster = replace(roster.take(rows), counts=None)
        index = None
    names = None if index is None else _row_names(index)
    if names is None:
        numbers = np.arange(len(roster))
        names = Column("cluster", numbers, numbers)
    roster = roster.with_column("cluster", names)
    return replace(roster, is_unclustered=True)


def _row_names(index: pd.Index) -> Column | None:
    """Read an index, unless that would lose a row, merge two, or cast doubt on one."""
    try:
        names = read_column("cluster", index)
    except (TypeError, ValueError):  # it has several levels, or holds no labels
        return None
    if names.n_missing:
        return None
    _, labels, cautions = read_key([names])
    return names if len(labels) == len(index) and not cautions else None


def _with_exposure(roster: Roster) -> Roster:
    """Give every row an exposure time. A control's is never used.

    The times are counted before any row is dropped, since a cluster's first treated
    period may have no complete row.
    """
    if not roster.options.by_exposure:
        raise ValueError(
            "exposure is only for AdjustedDOOR(effect='by-exposure'). Use that, or "
            "leave it out."
        )
    is_treated, _, _ = roster.find_arms()
    if "exposure" in roster.columns:
        times, cautions = given_exposure(roster.columns["exposure"][0], is_treated)
    else:
        is_known = ~roster.lacks(["treatment", "cluster", "period"])
        times, cautions = count_exposure(roster.columns, is_treated, is_known)
    return roster.with_column("exposure", times, cautions)
