"""A prioritised outcome, read from the columns of a frame."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt.reading._columns import (
    MISSING,
    Column,
    combine_codes,
    one_row_each,
)
from doorcrt.reading._containers import is_frame, named_columns
from doorcrt.reading._counts import read_events
from doorcrt.reading._labels import is_number, listing, plural, show
from doorcrt.reading._options import check_flag, check_number
from doorcrt.reading._outcome import order_cautions, order_values
from doorcrt.reading._priorities import Measurement, Priority, TimeToEvent

_DURATIONS = timedelta, np.timedelta64
_MANY = 0.2
_CENSORING = re.compile(r"cnsr|cens", re.IGNORECASE)
_RECODE = (
    "Say which value is the event: if it is 2, as in R's survival data, pass a column "
    "of status == 2."
)


@dataclass(frozen=True)
class Tier:
    """One tier, with an entry for each distinct outcome of the trial.

    A beats B on this tier exactly when ``as_winner[A] > as_loser[B]``.
    """

    name: Any
    priority: Priority
    as_winner: Ints
    as_loser: Ints
    place: Ints  # among the tier's values, or MISSING
    is_observed: Bools  # known, and not censored

    def take(self, rows: Ints) -> "Tier":
        """Keep some entries."""
        arrays = self.as_winner, self.as_loser, self.place, self.is_observed
        kept: list[Any] = [array[rows] for array in arrays]
        return Tier(self.name, self.priority, *kept)


def tier_data(y: Any, priorities: list[Priority]) -> dict[str, Any]:
    """Return the columns of `y` that the tiers name, under their names in messages."""
    if not (is_frame(y) or isinstance(y, dict)):
        raise TypeError(
            "With priorities, y must be a data frame that holds the tiers' columns; "
            f"got {type(y).__name__}. Pass the whole frame."
        )
    columns, data = named_columns("y", y), {}
    for name in (name for priority in priorities for name in _names(priority)):
        if isinstance(name, pd.Series | list | np.ndarray) or name not in columns:
            got = show(name) if np.ndim(name) == 0 else f"a {type(name).__name__}"
            raise ValueError(
                f"A tier names {got}, which is no column of y. Its columns are "
                f"{listing(list(columns))}; name one of them."
            )
        data[_argument(name)] = columns[name]
    return data


def read_tiers(
    columns: list[Column], priorities: list[Priority]
) -> tuple[Ints, tuple[Tier, ...], list[str]]:
    """Return each row's distinct outcome, the tiers of those, and any cautions."""
    by_name = {column.name: column for column in columns}
    firsts = [_names(priority)[0] for priority in priorities]
    tiers, cautions = [], []
    for place, (name, priority) in enumerate(zip(firsts, priorities, strict=True), 1):
        own = [by_name[_argument(each)] for each in _names(priority)]
        label = name if firsts.count(name) == 1 else f"{name} (tier {place})"
        tier, doubts = _read_tier(label, priority, *own)
        tiers.append(tier)
        cautions += doubts
    if (unknown := np.all([tier.place < 0 for tier in tiers], axis=0).mean()) > _MANY:
        cautions.append(
            f"{unknown:.0%} of the rows have no value on any tier. They stay in, and "
            "all their pairs count half, which draws the estimate toward 0.5. Check "
            "why values are missing."
        )
    outcome: Ints = np.zeros(len(columns[0].codes), np.intp)
    for tier in tiers:
        key = 2 * (tier.place + 1) + tier.is_observed
        outcome, _, _ = combine_codes(outcome, key, int(key.max()) + 1)
    rows = one_row_each(outcome, outcome.max() + 1)
    return outcome, tuple(tier.take(rows) for tier in tiers), [*dict.fromkeys(cautions)]


def _read_tier(
    name: Any, priority: Priority, column: Column, flags: Column | None = None
) -> tuple[Tier, list[str]]:
    check_flag(f"higher_is_better of {column.name}", priority.higher_is_better)
    is_known = column.codes >= 0
    if not is_known.any():
        raise ValueError(f"{column.name} has no values. Check that tier's column.")
    if isinstance(priority, Measurement):
        column, is_observed = order_values(column, priority.levels), is_known
        cautions = [] if priority.threshold else order_cautions(column)
    else:
        assert flags is not None
        column, is_observed, cautions = _read_times(priority, column, flags)
    threshold = _amount("threshold", priority.threshold, column)
    if threshold:
        keys = _keys_at_threshold(column, threshold)
    else:
        keys = 2 * column.codes + 1 + ~is_observed, 2 * column.codes + 1
    never = 2 * len(column.values) + 2
    winner, loser = (
        np.where(is_known, keys[0], 0),
        np.where(is_observed, keys[1], never),
    )
    if not priority.higher_is_better:
        winner, loser = never - loser, never - winner
    return Tier(name, priority, winner, loser, column.codes, is_observed), cautions


def _read_times(
    priority: TimeToEvent, column: Column, flags: Column
) -> tuple[Column, Bools, list[str]]:
    """Return the times in order, whether each is an event, and any cautions."""
    fix = "Pass the time since randomization, as numbers or Timedeltas."
    column = order_values(replace(column, ordered=False).labelled(), fix=fix)
    times, events = _numbers(column), read_events(flags, _RECODE).codes
    if (times < 0).any():
        raise ValueError(
            f"{column.name} has negative times: {column.describe(times < 0)}. {fix}"
        )
    is_known = column.codes >= 0
    if n_unflagged := int(np.count_nonzero(is_known & (events < 0))):
        raise ValueError(
            f"{flags.name} is missing where {column.name} has a time "
            f"({plural(n_unflagged, 'row')}). Say whether each is an event or is "
            "censored, or make that time missing too."
        )
    cautions = [] if priority.threshold else order_cautions(column)
    if _CENSORING.search(str(priority.event)):
        cautions.append(
            f"{flags.name} was read as 1 for an event, but its name suggests 1 for "
            "censored, as in CDISC's CNSR. If so, pass a column of CNSR == 0."
        )
    is_observed = is_known & (events > 0)
    if priority.horizon is None:
        return column, is_observed, cautions
    horizon = _amount("horizon", priority.horizon, column)
    if not horizon:
        raise ValueError(f"The horizon of {column.name} must be positive; got 0.")
    last = int(np.searchsorted(times, horizon))  # the horizon's place among the times
    is_late = is_known & (times[column.codes] > horizon)
    values = np.append(column.values[:last].astype(object), [priority.horizon])
    codes = np.where(is_known, np.minimum(column.codes, last), MISSING)
    return Column(column.name, codes, values), is_observed & ~is_late, cautions


def _keys_at_threshold(column: Column, threshold: float) -> tuple[Ints, Ints]:
    values = _numbers(column)
    if (np.diff(values) < 0).any():
        raise ValueError(
            f"The levels of {column.name} do not rise as numbers, so a threshold has "
            "no meaning. Leave one of the two out."
        )
    is_float = column.values.dtype.kind == "f"
    eps = np.finfo(column.values.dtype if is_float else float).eps
    # 0.3 - 0.1 must reach 0.2.
    rounding = 1e-9 * threshold + 2 * eps * (np.abs(values) + threshold)
    first_beyond = np.searchsorted(values, values + threshold - rounding)
    first_beyond = np.maximum(first_beyond, np.arange(len(values)) + 1)
    return column.codes + 1, first_beyond[column.codes]


def _numbers(column: Column) -> Floats:
    """Return a column's values as numbers, and durations in days."""
    if column.is_numeric:
        return column.values.astype(float)
    keys: list[Any] = column.label_keys()
    if _holds_durations(column):
        return np.array([_days(key) for key in keys])
    if not all(map(is_number, keys)):
        raise ValueError(
            f"A threshold needs numbers, but {column.name} has "
            f"{listing(column.values)}. Score its levels, or leave the threshold out."
        )
    return np.array(keys, dtype=float)


def _amount(name: str, value: Any, column: Column) -> float:
    """Return a threshold or a horizon in the units of `_numbers`."""
    name, is_duration = f"The {name} of {column.name}", isinstance(value, _DURATIONS)
    amount = check_number(name, _days(value) if is_duration else value, 0)
    if amount and is_duration != _holds_durations(column):
        kind = "a number" if is_duration else "a Timedelta, which says its unit"
        raise TypeError(f"{name} must be {kind}, as the column is; got {value!r}.")
    return amount


def _holds_durations(column: Column) -> bool:
    return all(isinstance(value, _DURATIONS) for value in column.values)


def _days(duration: Any) -> float:
    return float(pd.Timedelta(duration) / pd.Timedelta(days=1))


def _names(priority: Priority) -> list[Any]:
    if isinstance(priority, TimeToEvent):
        return [priority.time, priority.event]
    return [priority.column]


def _argument(name: Any) -> str:
    return f"y[{name!r}]"
