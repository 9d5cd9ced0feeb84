"""The tier of events that can happen more than once."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import timedelta
from itertools import chain
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from doorcrt._arrays import Floats, Ints
from doorcrt.reading._amounts import (
    MANY,
    SEVERAL,
    Amounts,
    horizon_cautions,
    read_times,
)
from doorcrt.reading._columns import MISSING, Column, combine_codes, read_column
from doorcrt.reading._containers import is_blank, native
from doorcrt.reading._labels import listing, object_array, plural, show
from doorcrt.reading._limits import MOST_EVENTS, check_limit
from doorcrt.reading._options import check_choice
from doorcrt.reading._tiers import Comparison, Pairs, Priority, Tier, cut_at_horizon

# The rows of its keys: one more than the rank of the end of follow-up, zero, and then
# the rank of each event's time, in order.
_END, _ZERO, _FIRST_EVENT = range(3)
_FEWER = "Keep each subject's first events, or set a Measurement of their rate."


@dataclass(frozen=True)
class RecurrentEvents(Priority):
    """A tier of `priorities`: events that can recur, such as admissions to hospital.

    Two subjects are compared up to the shorter of their follow-ups, that time included.
    The one with fewer events by then wins.

    Parameters
    ----------
    times : column, or list of columns
        The times of each subject's events: one column of lists, or several columns that
        are padded with blanks. A blank or an empty list means no event.
    follow_up : column
        The length of follow-up, which ends at death or censoring.
    tie_break : {None, "last", "first"}, default=None
        With equal counts above zero, the later last event wins, or the later first one.
    horizon : float or Timedelta, optional
        Follow-up is cut at this time.

    See Also
    --------
    TimeToEvent : For death, which usually comes first.

    References
    ----------
    Mao L, Kim K, Li Y (2022). On recurrent-event win ratio. Statistical Methods in
    Medical Research.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, RecurrentEvents
    >>> y = {"admitted": [[], [8], [2], [], [1, 3], [4], [], [2]]}
    >>> y["days"] = [9, 9, 9, 3] * 2
    >>> tiers = [RecurrentEvents("admitted", follow_up="days")]
    >>> model = BetweenClusterDOOR(priorities=tiers)
    >>> round(model.fit(y, [1] * 4 + [0] * 4, list("AABBCCDD")).estimate_, 3)
    0.688
    """

    times: Hashable | Sequence[Hashable]
    _: KW_ONLY
    follow_up: Hashable
    tie_break: Literal["last", "first"] | None = None
    horizon: float | timedelta | None = None

    _events: ClassVar[str] = "subjects with any"

    def __post_init__(self) -> None:
        if isinstance(self.times, pd.Index | np.ndarray):
            object.__setattr__(self, "times", self.times.tolist())

    @property
    def _columns(self) -> list[Any]:
        listed = self.times if isinstance(self.times, list | tuple) else [self.times]
        if self.follow_up in listed or not listed:
            raise ValueError(
                "times must name the events' times, apart from the column of "
                f"follow_up; got {self.times!r}."
            )
        return [*listed, self.follow_up]

    def _code(self, data: Mapping[str, Any]) -> list[Column]:
        if self.tie_break is not None:
            check_choice("tie_break", self.tie_break, ("last", "first"))
        if isinstance(self.times, list | tuple):
            check_limit(
                "The number of columns in times", len(self.times), MOST_EVENTS, _FEWER
            )
            return super()._code(data)
        times, follow_up = data
        columns = _padded_columns(times, data[times])
        return [*columns, read_column(follow_up, data[follow_up])]

    def _until(self, horizon: Any) -> Any:
        return cut_at_horizon(self, horizon)

    def _read(
        self, name: Any, columns: list[Column], counts: Floats, rows: Ints
    ) -> tuple[Tier, list[str]]:
        ends, _ = read_times(columns[-1])
        entries = [read_times(column)[0] for column in columns[:-1]]
        times = _event_times(entries, ends, rows)
        horizon = ends.horizon(self.horizon)
        cautions = horizon_cautions(ends, horizon, times[~np.isnan(times)])
        cautions += _padded_with_zeros(columns[0].name, times, counts)
        cautions += _padded_with_ends(columns[0].name, times, ends, counts)
        if isinstance(columns[0], _ListEntries):
            cautions += columns[0].cautions

        ends, _ = ends.cut(horizon)
        times[times > horizon + ends.rounding(horizon)] = np.nan
        times = np.minimum(times, ends.by_row)

        keys = _ranked_keys(times, ends.by_row)
        place = ends.codes + 1
        for key in keys[_FIRST_EVENT:]:
            place, _, _ = combine_codes(place, key.astype(np.intp), int(key.max()) + 1)
        place = np.where(ends.codes < 0, MISSING, place)
        has_event = ~np.isnan(times[0])
        is_complete = ends.by_row >= horizon
        tier = Tier(
            name, self, keys, place, is_complete, has_event, ends.by_row, horizon
        )
        return tier, cautions

    def _judge(self, pairs: Comparison[Pairs]) -> tuple[Pairs, Pairs]:
        """Go through the first events of all pairs, then the second, and so on.

        An event counts if it fell within the other subject's follow-up. A subject has
        more events exactly when, for some k, only its own k-th event counts.
        """
        none: Any = pairs.above(_ZERO, _ZERO)
        fewer = more = later = sooner = none
        for k in range(_FIRST_EVENT, len(pairs.keys)):
            own = pairs.below(k, _END)
            other = pairs.above(_END, k)
            fewer = fewer | (other & ~own)
            more = more | (own & ~other)
            if self.tie_break == "last" or (self.tie_break and k == _FIRST_EVENT):
                both = own & other
                later = (later & ~both) | (both & pairs.above(k, k))
                sooner = (sooner & ~both) | (both & pairs.below(k, k))
        wins = fewer | (later & ~more)
        losses = more | (sooner & ~fewer)
        return wins, losses

    def _ties(self, pairs: Comparison[Pairs]) -> Pairs:
        differ = pairs.above(_END, _END) | pairs.below(_END, _END)
        return pairs.above(_END, _ZERO) & ~differ

    def _describe(self) -> str:
        then = f", then a later {self.tie_break} event" if self.tie_break else ""
        horizon = "" if self.horizon is None else f", up to {show(self.horizon)}"
        return (
            f"recurrent events at {listing(self._columns[:-1])} in the follow-up "
            f"{show(self.follow_up)} that a pair shares, fewer is better{then}{horizon}"
        )


@dataclass(frozen=True)
class _ListEntries(Column):
    """One entry of each subject's list, with what only the lists could show."""

    cautions: tuple[str, ...] = ()


def _padded_columns(name: str, data: Any) -> list[Column]:
    """Turn a column of lists into one for the first entries, one for the second, ..."""
    data = native(data)
    if hasattr(data, "to_pylist"):
        data = data.to_pylist()
    elif hasattr(data, "to_list"):
        data = data.to_list()
    lists = [() if is_blank(cell) else cell for cell in data]
    wrong = [row for row, cell in enumerate(lists) if not is_list_like(cell)]
    if wrong:
        raise ValueError(
            f"{name} must hold a list of the events' times for each subject, but row "
            f"{listing(wrong)} has a single value, such as {show(lists[wrong[0]])}. A "
            "count cannot allow for follow-up. Pass lists of times, or a list of "
            "columns."
        )
    lengths = np.fromiter(map(len, lists), np.intp, len(lists))
    most = max(int(lengths.max(initial=0)), 1)
    check_limit("The number of events of one subject", most, MOST_EVENTS, _FEWER)
    entries = object_array(chain.from_iterable(lists))
    if not {bool, np.bool_}.isdisjoint(map(type, entries)):
        raise ValueError(
            f"{name} has True or False among its times, as when R passes NA as True. "
            "For no event, pass an empty list, which in R is numeric(0)."
        )
    flat = read_column(name, entries)
    codes = np.full((len(lists), most), MISSING)
    is_entry = np.arange(most) < lengths[:, None]
    codes[is_entry] = flat.codes
    n_blanks = (is_entry & (codes < 0)).sum(axis=1)
    cautions = tuple(_undated_events(name, lengths, n_blanks))
    return [
        _ListEntries(name, nth, flat.values, flat.ordered, cautions) for nth in codes.T
    ]


def _undated_events(name: str, lengths: Ints, n_blanks: Ints) -> list[str]:
    """Caution about blanks in lists that are neither padding nor a way to say none."""
    if (n_blanks == 1).all():  # as when each subject's last row of a long table is kept
        return []
    has_blank = n_blanks > 0
    is_doubtful = np.zeros(len(lengths), dtype=bool)
    is_ragged = (lengths[lengths > 0] != lengths.max(initial=0)).any()
    if is_ragged:
        is_doubtful |= has_blank & (lengths > 1)
    if (lengths == 0).any():  # others say none without a list of one blank
        is_doubtful |= has_blank & (lengths == 1)
    if not is_doubtful.any():
        return []
    return [
        f"{name} has a blank inside the list of times in "
        f"{plural(is_doubtful.sum(), 'row')}, and no blank was counted as an event. If "
        "they are events with no date, give each a time; if not, take them out."
    ]


def _padded_with_zeros(name: str, times: Floats, counts: Floats) -> list[str]:
    """Caution when some have several events at time 0, or many have one."""
    n_at_zero = (times == 0).sum(axis=0)
    n_subjects = counts[n_at_zero > 1].sum()
    if not n_subjects:
        n_subjects = counts[n_at_zero > 0].sum()
        if n_subjects <= MANY * counts.sum():
            return []
    return [
        f"{name} has events at time 0 for {n_subjects:,.0f} subjects, and they were "
        "counted. If 0 stands for no event, make it a blank."
    ]


def _padded_with_ends(
    name: str, times: Floats, ends: Amounts, counts: Floats
) -> list[str]:
    """Caution about events at the end of follow-up that look like padding.

    Such events are usual with coarse times, or when the last admission is fatal.
    Padding shows in two ways: most subjects have several, or those who have no other
    event far outnumber those who have none at all.
    """
    end = ends.by_row
    is_followed = ends.codes >= 0
    is_at_end = times >= end - ends.rounding(end)
    n_followed = counts[is_followed].sum()
    n_several = counts[is_at_end.sum(axis=0) > 1].sum()
    n_no_other = counts[is_at_end[0]].sum()
    n_none = counts[is_followed & np.isnan(times[0])].sum()
    fills_columns = n_several > n_followed / 2
    stands_for_none = n_no_other >= SEVERAL and n_no_other > 10 * n_none
    if not (fills_columns or stands_for_none):
        return []
    n_at_end = counts[is_at_end.any(axis=0)].sum()
    return [
        f"{name} has events at the very end of follow-up for {n_at_end:,.0f} of "
        f"{n_followed:,.0f} subjects, and they were counted. If the times are padded "
        f"with {ends.name} where there was no event, make those blank."
    ]


def _event_times(columns: list[Amounts], ends: Amounts, rows: Ints) -> Floats:
    """Return each subject's times in order, then NaN, in shape (n_events, n_rows)."""
    if {True, False} <= {each.are_durations for each in (*columns, ends)}:
        raise TypeError(
            f"{columns[0].name} and {ends.name} must both be numbers, or both "
            "Timedeltas."
        )
    times: Floats = np.sort([each.by_row for each in columns], axis=0)
    slack = np.maximum(ends.rounding(times), columns[0].rounding(times))
    is_inside = times - slack <= ends.by_row  # false if there is no follow-up
    is_outside = (~np.isnan(times) & ~is_inside).any(axis=0)
    if is_outside.any():
        raise ValueError(
            f"{columns[0].name} has an event after the end of follow-up, or with no "
            f"follow-up, in row {listing(rows[is_outside])} (counting from 0). Check "
            f"that it and {ends.name} are both times since randomization, in one unit."
        )
    return times


def _ranked_keys(times: Floats, ends: Floats) -> Ints:
    times = times[~np.isnan(times).all(axis=1)]
    distinct = np.unique(np.append(times[~np.isnan(times)], ends[~np.isnan(ends)]))
    # NaN sorts last, so an event that did not happen is after every end of follow-up.
    ranks = np.searchsorted(distinct, times)
    end = np.where(np.isnan(ends), 0, np.searchsorted(distinct, ends) + 1)
    keys = np.vstack([end, np.zeros_like(end), ranks])
    return keys.astype(np.int16 if len(distinct) < 2**15 else np.int32)
