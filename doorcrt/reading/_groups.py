"""How `Layout` finds the group to which each row was randomized."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Ints
from doorcrt.reading._columns import MISSING
from doorcrt.reading._labels import show
from doorcrt.reading._limits import MOST_PANEL_CELLS, MOST_SEQUENCES, check_limit
from doorcrt.reading._roster import CONTROL, NEITHER, TREATED

_BOTH = 3
_Kind: TypeAlias = Literal["arms", "sequences", "conditions"]
_Key: TypeAlias = tuple[Ints, pd.Index]


@dataclass(frozen=True)
class Groups:
    """The randomized groups of a roster.

    As "arms", they are TREATED and CONTROL, even if both began with a baseline period.
    As "sequences", they are the rows of `schedule`, the most treated first. Where the
    data cannot show them, the "conditions" that were received stand in.
    """

    kind: _Kind
    codes: Ints  # of each row, or MISSING
    is_unclear: Bools  # the rows whose gaps fit more than one sequence
    schedule: Ints | None = None  # each group's arm in each period, or NEITHER
    labels: list[Any] | None = None  # the user's own, from sequence=

    @classmethod
    def as_received(cls, kind: _Kind, arm: Ints) -> "Groups":
        """Group the rows by the treatment that they received."""
        codes = np.where(arm == NEITHER, MISSING, arm)
        return cls(kind, codes, np.zeros(len(arm), bool))


def groups_over_time(
    units: list[Ints], periods: _Key, arm: Ints, is_in_order: bool
) -> Groups:
    """Find the groups of the first of some units that has one arm at a time."""
    period, labels = periods
    for unit in units:
        arms = _arms_over_time(unit, period, len(labels), arm)
        if (arms == _BOTH).any():
            continue
        changes = (arms == TREATED).any(axis=1) & (arms == CONTROL).any(axis=1)
        if not changes.any():
            return Groups.as_received("arms", arm)
        patterns, pattern = np.unique(arms, axis=0, return_inverse=True)
        if len(patterns) <= MOST_SEQUENCES:
            schedule, sequence = _match(patterns, is_in_order)
            of_unit = np.append(sequence[pattern.ravel()], MISSING)
            has_arm = np.append((arms != NEITHER).any(axis=1), False)
            is_unclear = (of_unit < 0) & has_arm
            return _in_order(of_unit[unit], is_unclear[unit], schedule)
    return Groups.as_received("conditions", arm)


def given_groups(sequences: _Key, periods: _Key | None, arm: Ints) -> Groups:
    """Take the groups from the user's sequences, and check them against the arms."""
    sequence, labels = sequences
    if len(labels) < 2:
        raise ValueError(
            "sequence must have a label for each randomized group, but has "
            f"{len(labels)}. Check that column."
        )
    fix = "Pass the group to which each cluster was randomized."
    check_limit("The number of sequences", len(labels), MOST_SEQUENCES, fix)
    if periods is None:
        schedule = _arms_over_time(sequence, np.zeros_like(arm), 1, arm)
        if (schedule == _BOTH).any():  # a crossover, with no periods to show it
            return Groups("sequences", sequence, sequence < 0, None, labels.tolist())
        return _in_order(sequence, sequence < 0, schedule, labels.tolist())

    period, times = periods
    schedule = _arms_over_time(sequence, period, len(times), arm)
    clashes = np.argwhere(schedule == _BOTH)
    if len(clashes):
        group, when = clashes[0]
        raise ValueError(
            f"Sequence {show(labels[group])} has both arms in period "
            f"{show(times[when])}. {fix} If one departed from its schedule, code its "
            "treatment as scheduled, or give it a sequence of its own."
        )
    return _in_order(sequence, sequence < 0, schedule, labels.tolist())


def _arms_over_time(unit: Ints, period: Ints, n_periods: int, arm: Ints) -> Ints:
    """Return each unit's arm in each period, or NEITHER, or _BOTH."""
    shape = int(unit.max()) + 1, n_periods
    fix = "Group the periods."
    check_limit("Clusters times periods", shape[0] * shape[1], MOST_PANEL_CELLS, fix)
    is_known = (unit >= 0) & (period >= 0)
    has_arm = np.zeros((3, *shape), bool)
    has_arm[arm[is_known], unit[is_known], period[is_known]] = True
    arms = np.full(shape, NEITHER, np.int8)
    arms[has_arm[TREATED]] = TREATED
    arms[has_arm[CONTROL]] = CONTROL
    arms[has_arm[TREATED] & has_arm[CONTROL]] = _BOTH
    return arms


def _match(patterns: Ints, is_in_order: bool) -> tuple[Ints, Ints]:
    """Return the sequences among distinct patterns, and each one's, or MISSING.

    A sequence is a pattern that no other fills out. A pattern belongs to a sequence if
    it contradicts all the others.
    """
    treated = (patterns == TREATED).astype(float)
    control = (patterns == CONTROL).astype(float)
    is_seen = patterns != NEITHER
    n_agreed = treated @ treated.T + control @ control.T
    n_opposed = treated @ control.T + control @ treated.T
    is_part_of = n_agreed == is_seen.sum(axis=1)[:, None]
    is_whole = is_part_of.sum(axis=1) == 1
    schedule = patterns[is_whole]

    fits = n_opposed[:, is_whole] == 0
    sequence = fits.argmax(axis=1)
    is_clear = fits.sum(axis=1) == 1
    if len(schedule) > 2 and is_in_order:
        # A gap beside a switch could hide a sequence that no other cluster follows.
        switches = schedule[:, 1:] + schedule[:, :-1] == TREATED + CONTROL
        is_shown = is_seen[:, 1:] & is_seen[:, :-1]
        is_clear &= (is_shown | ~switches[sequence]).all(axis=1)
    return schedule, np.where(is_clear, sequence, MISSING)


def _in_order(
    codes: Ints, is_unclear: Bools, schedule: Ints, labels: list[Any] | None = None
) -> Groups:
    """Put the groups that have rows in order, and tell arms from sequences."""
    n_treated = (schedule == TREATED).sum(axis=1)
    first_treated = (schedule == TREATED).argmax(axis=1)
    used = np.unique(codes[codes >= 0])
    order = used[np.lexsort((first_treated[used], -n_treated[used]))]
    place = np.full(len(schedule) + 1, MISSING)
    place[order] = np.arange(len(order))
    are_arms = (n_treated[order] > 0).tolist() == [True, False]
    return Groups(
        "arms" if are_arms else "sequences",
        place[codes],
        is_unclear,
        schedule[order],
        None if labels is None else [labels[k] for k in order],
    )
