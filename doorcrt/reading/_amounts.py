"""Times and measurements as numbers, with the thresholds and horizons that apply."""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt.reading._columns import Column, precision
from doorcrt.reading._labels import is_number, listing
from doorcrt.reading._options import check_number
from doorcrt.reading._outcome import order_cautions, order_values

DURATIONS = timedelta, np.timedelta64
_SINCE = "Pass the time since randomization, as numbers or Timedeltas."
# The usual units of time lie at least this far apart.
UNIT_RATIO = 6
# A pattern in the times brings a warning from this many subjects, and this share.
SEVERAL = 5
MANY = 0.25


@dataclass(frozen=True)
class Amounts:
    """A column's rows as codes into its rising values. Durations are in days."""

    name: str
    codes: Ints
    values: Floats
    are_durations: bool | None  # None if there is no value to tell by
    precision: float

    @classmethod
    def of(cls, column: Column) -> "Amounts":
        """Read a column whose values are in order."""
        keys: list[Any] = [] if column.is_numeric else column.label_keys()
        are_durations = bool(keys) and all(isinstance(k, DURATIONS) for k in keys)
        if are_durations:
            values = np.array([in_days(key) for key in keys])
        elif all(map(is_number, keys)):
            values = np.array(keys or column.values, dtype=float)
        else:
            raise ValueError(
                f"A threshold needs numbers, but {column.name} has "
                f"{listing(column.values)}. Score its levels, or leave the threshold "
                "out."
            )
        kind = are_durations if len(values) else None
        return cls(column.name, column.codes, values, kind, precision(column))

    @property
    def by_row(self) -> Floats:
        """Each row's value, or NaN."""
        return np.append(self.values, np.nan)[self.codes]

    def option(self, name: str, value: Any) -> float:
        """Return a threshold or a horizon in the unit of the values."""
        name = f"The {name} of {self.name}"
        is_duration = isinstance(value, DURATIONS)
        if self.are_durations not in (None, is_duration) and value != 0:
            if self.are_durations:
                kind = "a Timedelta, which says its unit"
            else:
                kind = "a number"
            raise TypeError(f"{name} must be {kind}, as the column is; got {value!r}.")
        if is_duration:
            value = in_days(value)
        return check_number(name, value, 0)

    def horizon(self, value: Any) -> float:
        """Return a horizon, which is infinite if there is none."""
        if value is None:
            return np.inf
        horizon = self.option("horizon", value)
        if not horizon:
            raise ValueError(f"The horizon of {self.name} must be positive; got 0.")
        return horizon

    def rounding(self, size: Floats | float) -> Floats | float:
        """Return how far rounding may have moved a value of this size."""
        return max(1e-9, 2 * self.precision) * size

    def cut(self, horizon: float) -> tuple["Amounts", Bools]:
        """Move later times to the horizon, and mark the rows that lay beyond it."""
        if np.isinf(horizon):
            return self, np.zeros(len(self.codes), dtype=bool)
        slack = self.rounding(horizon)  # 3 * 0.1 is at a horizon of 0.3, not past it
        last = int(np.searchsorted(self.values, horizon - slack))
        codes = np.minimum(self.codes, last)
        values = np.append(self.values[:last], horizon)
        is_beyond = self.by_row > horizon + slack
        return replace(self, codes=codes, values=values), is_beyond


def read_times(column: Column) -> tuple[Amounts, list[str]]:
    """Read times since randomization, with any cautions about their order."""
    column = order_values(column.unordered().labelled(), fix=_SINCE)
    times = Amounts.of(column)
    negative = times.values < 0
    if negative.any():
        raise ValueError(
            f"{column.name} has negative times: {column.describe(negative)}. {_SINCE}"
        )
    return times, order_cautions(column)


def horizon_cautions(times: Amounts, horizon: float, events: Floats) -> list[str]:
    """Caution about a horizon that seems to be in another unit than the times."""
    if np.isinf(horizon) or not len(times.values):
        return []
    misses_events = len(events) and np.mean(events <= horizon) < 0.02
    if horizon > UNIT_RATIO * times.values[-1]:
        found = "far beyond every time"
    elif misses_events and UNIT_RATIO * horizon < np.median(events):
        found = "before nearly every event"
    else:
        return []
    return [
        f"The horizon of {times.name}, {horizon:g}, is {found}: the times run from "
        f"{times.values[0]:g} to {times.values[-1]:g}. Check that it is in their unit."
    ]


def in_days(duration: Any) -> float:
    """Return a duration as a number of days."""
    return float(pd.Timedelta(duration) / pd.Timedelta(days=1))
