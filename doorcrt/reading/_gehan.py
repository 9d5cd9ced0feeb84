"""Times to an event, and measurements: the tiers that follow Gehan's rule."""

import re
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt.reading._columns import MISSING, Column
from doorcrt.reading._counts import read_events
from doorcrt.reading._labels import is_number, listing, plural, show
from doorcrt.reading._options import check_flag, check_number
from doorcrt.reading._outcome import order_cautions, order_values
from doorcrt.reading._tiers import Comparison, Pairs, Priority, Tier

_DURATIONS = timedelta, np.timedelta64
_CENSORING = re.compile(r"cnsr|cens", re.IGNORECASE)
_RECODE = (
    "Say which value is the event: if it is 2, as in R's survival data, pass a column "
    "of status == 2."
)
# The rows of a tier's keys. The last marks the values that are known and not censored.
_AS_WINNER, _AS_LOSER, _ZERO, _IS_COMPLETE = range(4)


class _GehanTier(Priority):
    """A beats B exactly when A's key as a winner exceeds B's key as a loser."""

    threshold: float | timedelta
    higher_is_better: bool

    def _judge(self, pairs: Comparison[Pairs]) -> tuple[Pairs, Pairs]:
        return pairs.above(_AS_WINNER, _AS_LOSER), pairs.below(_AS_LOSER, _AS_WINNER)

    def _ties(self, pairs: Comparison[Pairs]) -> Pairs:
        return pairs.above(_IS_COMPLETE, _ZERO) & pairs.below(_ZERO, _IS_COMPLETE)

    def _keys(self, column: Column, is_observed: Bools, is_complete: Bools) -> Ints:
        """Return the keys of Gehan's (1965) rule.

        Only a value that was observed can be beaten: by a later one, or by an equal
        one that is censored, since that event is still to come. With a threshold, the
        winner must lead by at least that much.
        """
        check_flag(f"higher_is_better of {column.name}", self.higher_is_better)
        if threshold := _amount("threshold", self.threshold, column):
            winner, loser = _keys_at_threshold(column, threshold)
        else:
            # Odd keys leave room for a censored value just above an equal event.
            loser = 2 * column.codes + 1
            winner = np.where(is_observed, loser, loser + 1)
        never = 2 * len(column.values) + 2
        winner = np.where(column.codes >= 0, winner, 0)
        loser = np.where(is_observed, loser, never)
        if not self.higher_is_better:
            winner, loser = never - loser, never - winner
        keys = [winner, loser, np.zeros_like(winner), is_complete]
        return np.array(keys, np.int16 if never < 2**15 else np.int32)

    def _margin_words(self) -> str:
        return f", by at least {show(self.threshold)}" if self.threshold else ""


@dataclass(frozen=True)
class TimeToEvent(_GehanTier):
    """A tier of `priorities`: a time that may be censored, compared by Gehan's rule.

    A pair is decided only if the earlier time is an event that was seen.

    Parameters
    ----------
    time : column
        The time of the event or of censoring, as numbers or Timedeltas.
    event : column
        Whether the event was seen: booleans, 0/1 or yes/no.
    threshold : float or Timedelta, default=0
        The least difference that decides a pair; with 0, any does.
    horizon : float or Timedelta, optional
        Later times are censored at this one.
    higher_is_better : bool, default=True
        Pass False if sooner is better, as for time to recovery.

    See Also
    --------
    Measurement : A tier that is never censored.

    References
    ----------
    Gehan EA (1965). A generalized Wilcoxon test for comparing arbitrarily
    singly-censored samples. Biometrika 52, 203-223.

    Buyse M (2010). Generalized pairwise comparisons of prioritized outcomes in the
    two-sample problem. Statistics in Medicine 29, 3245-3257.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, Measurement, TimeToEvent
    >>> y = {
    ...     "days": [9, 9, 4, 9, 2, 9, 5, 7],
    ...     "died": [0, 0, 1, 0, 1, 0, 1, 0],
    ...     "pain": [1, 3, 2, 2, 3, 2, 1, 3],
    ... }
    >>> tiers = [TimeToEvent("days", event="died"), Measurement("pain")]
    >>> model = BetweenClusterDOOR(priorities=tiers)
    >>> table = model.fit(y, [1] * 4 + [0] * 4, list("AABBCCDD")).priority_table()
    >>> table[["estimate", "wins", "losses"]].round(3)
          estimate   wins  losses
    tier
    days     0.625  0.438   0.188
    pain     0.688  0.188   0.062
    """

    time: Hashable
    _: KW_ONLY
    event: Hashable
    threshold: float | timedelta = 0
    horizon: float | timedelta | None = None
    higher_is_better: bool = True

    @property
    def _columns(self) -> list[Any]:
        return [self.time, self.event]

    def _read(self, name: Any, columns: list[Column]) -> tuple[Tier, list[str]]:
        times, has_event, cautions = _read_times(self, *columns)
        keys = self._keys(times, has_event, has_event)
        return Tier(name, self, keys, times.codes, has_event, has_event), cautions

    def _describe(self) -> str:
        better = "later" if self.higher_is_better else "sooner"
        horizon = "" if self.horizon is None else f", up to {show(self.horizon)}"
        return (
            f"time {show(self.time)} to the event {show(self.event)}, {better} is "
            f"better{self._margin_words()}{horizon}"
        )


@dataclass(frozen=True)
class Measurement(_GehanTier):
    """A tier of `priorities`: a number or an ordered label.

    Parameters
    ----------
    column : column
        Numbers, an ordered categorical, or labels listed in `levels`.
    higher_is_better : bool, default=False
        By default the lowest value is the best.
    threshold : float, default=0
        The least difference that decides a pair; with 0, any does. It needs numbers.
    levels : sequence, optional
        The values, lowest first.

    See Also
    --------
    TimeToEvent : A tier that may be censored.

    References
    ----------
    Buyse M (2010). Generalized pairwise comparisons of prioritized outcomes in the
    two-sample problem. Statistics in Medicine 29, 3245-3257.
    """

    column: Hashable
    _: KW_ONLY
    higher_is_better: bool = False
    threshold: float | timedelta = 0
    levels: Any = None

    @property
    def _columns(self) -> list[Any]:
        return [self.column]

    def _read(self, name: Any, columns: list[Column]) -> tuple[Tier, list[str]]:
        values = order_values(columns[0], self.levels)
        is_known = values.codes >= 0
        keys = self._keys(values, is_known, is_known)
        cautions = [] if self.threshold else order_cautions(values)
        return Tier(name, self, keys, values.codes, is_known), cautions

    def _describe(self) -> str:
        better = "higher" if self.higher_is_better else "lower"
        return f"{show(self.column)}, {better} is better{self._margin_words()}"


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
