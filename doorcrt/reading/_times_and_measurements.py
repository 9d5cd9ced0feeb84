"""Times to an event, and measurements: the tiers that follow Gehan's rule."""

import re
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt.reading._amounts import (
    DURATIONS,
    MANY,
    SEVERAL,
    Amounts,
    horizon_cautions,
    in_days,
    read_times,
)
from doorcrt.reading._columns import Column
from doorcrt.reading._counts import code_events
from doorcrt.reading._labels import plural, show
from doorcrt.reading._options import check_flag, check_number
from doorcrt.reading._outcome import order_cautions, order_values
from doorcrt.reading._tiers import Comparison, Pairs, Priority, Tier, cut_at_horizon

_CENSORING = re.compile(r"cnsr|cens", re.IGNORECASE)
_RECODE = (
    "Say which value is the event: if it is 2, as in R's survival data, pass a column "
    "of status == 2."
)
# Not "== 0", which is never true of a zero that came from a SAS transport file.
_CNSR = "its name suggests 1 for censored, as in CDISC's CNSR. If so, pass CNSR < 1."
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

    def _keys(
        self, column: Column | Amounts, is_observed: Bools, is_complete: Bools
    ) -> tuple[Ints, list[str]]:
        """Return the keys of Gehan's (1965) rule, and any caution.

        Only a value that was observed can be beaten: by a later one, or by an equal
        one that is censored, since that event is still to come. With a threshold, the
        winner must lead by at least that much.
        """
        check_flag(f"higher_is_better of {column.name}", self.higher_is_better)
        cautions: list[str] = []
        if self._has_threshold(column.name):
            if isinstance(column, Column):
                column = Amounts.of(column)
            winner, loser, cautions = _keys_at_threshold(column, self.threshold)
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
        dtype = np.int16 if never < 2**15 else np.int32
        return np.array(keys, dtype), cautions

    def _has_threshold(self, name: str) -> bool:
        if isinstance(self.threshold, str | pd.DateOffset):
            return True  # the column says what it must be
        size = self.threshold
        if isinstance(size, DURATIONS):
            size = in_days(size)
        return check_number(f"The threshold of {name}", size, 0) > 0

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
        The end of follow-up. A later event is not counted, and one at exactly this time
        is. A subject who reaches it has complete follow-up.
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

    def _until(self, horizon: Any) -> Any:
        return cut_at_horizon(self, horizon)

    def _read(
        self, name: Any, columns: list[Column], counts: Floats, rows: Ints
    ) -> tuple[Tier, list[str]]:
        times, about_order = read_times(columns[0])
        events, cautions = self._read_flags(times, columns[-1])
        horizon = times.horizon(self.horizon)
        cautions += _pattern_cautions(times, events, counts)
        is_dated_event = (events > 0) & (times.codes >= 0)
        cautions += horizon_cautions(times, horizon, times.by_row[is_dated_event])

        times, is_late = times.cut(horizon)
        has_event = is_dated_event & ~is_late
        is_complete = has_event | (times.by_row >= horizon)
        keys, about_threshold = self._keys(times, has_event, is_complete)
        cautions += about_threshold if self.threshold else about_order
        tier = Tier(
            name, self, keys, times.codes, is_complete, has_event, times.by_row, horizon
        )
        return tier, cautions

    def _never(self, tier: Tier, chosen: Bools) -> Tier:
        """Where sooner is better, put some censored or blank times after all others."""
        assert not self.higher_is_better
        keys = tier.keys.copy()
        keys[_AS_LOSER, chosen] = 0
        keys[_IS_COMPLETE, chosen] = 1
        place = np.where(chosen, np.maximum(tier.place, 0), tier.place)
        is_complete = tier.is_complete | chosen
        return replace(tier, keys=keys, place=place, is_complete=is_complete)

    def _read_flags(self, times: Amounts, flags: Column) -> tuple[Ints, list[str]]:
        """Return 1 for an event, 0 for censoring, or MISSING; and any caution."""
        may_be_inverted = _CENSORING.search(str(self.event))
        fix = f"Also, {_CNSR}" if may_be_inverted else _RECODE
        coded, cautions = code_events(flags, fix)
        events = coded.codes
        n_unflagged = int(np.count_nonzero((times.codes >= 0) & (events < 0)))
        if n_unflagged:
            raise ValueError(
                f"{flags.name} is missing where {times.name} has a time "
                f"({plural(n_unflagged, 'row')}). Say whether each is an event or is "
                "censored, or make that time missing too."
            )
        if may_be_inverted:
            cautions.append(f"{flags.name} was read as 1 for an event, but {_CNSR}")
        return events, cautions

    def _describe(self) -> str:
        better = "later" if self.higher_is_better else "sooner"
        horizon = "" if self.horizon is None else f", up to {show(self.horizon)}"
        return (
            f"time {show(self.time)} to the event {show(self.event)}, {better} is "
            f"better{self._margin_words()}{horizon}"
        )


@dataclass(frozen=True)
class MeasuredTier(Tier):
    """The data of a `Measurement`, with the values among which `place` counts."""

    values: tuple[Any, ...] = ()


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

    def _read(
        self, name: Any, columns: list[Column], counts: Floats, rows: Ints
    ) -> tuple[Tier, list[str]]:
        values = order_values(columns[0], self.levels)
        is_known = values.codes >= 0
        keys, cautions = self._keys(values, is_known, is_known)
        order = tuple(values.label_keys()) if values.ordered else ()
        tier = MeasuredTier(
            name,
            self,
            keys,
            values.codes,
            is_known,
            declared_order=order,
            values=tuple(values.values.tolist()),
        )
        if not self.threshold:
            cautions = order_cautions(values, self.levels)
        return tier, cautions

    def _describe(self) -> str:
        better = "higher" if self.higher_is_better else "lower"
        return f"{show(self.column)}, {better} is better{self._margin_words()}"


def _keys_at_threshold(amounts: Amounts, given: Any) -> tuple[Ints, Ints, list[str]]:
    """Return the keys as winner and as loser, and a caution if no pair is decided."""
    values = amounts.values
    threshold = amounts.option("threshold", given)
    if (np.diff(values) < 0).any():
        raise ValueError(
            f"The levels of {amounts.name} do not rise as numbers, so a threshold has "
            "no meaning. Leave one of the two out."
        )
    # 0.3 - 0.1 must reach 0.2.
    rounding = 1e-9 * threshold + 2 * amounts.precision * (np.abs(values) + threshold)
    first_beyond = np.searchsorted(values, values + threshold - rounding)
    first_beyond = np.maximum(first_beyond, np.arange(len(values)) + 1)
    cautions = []
    if len(values) > 1 and first_beyond[0] == len(values):
        cautions.append(
            f"The threshold of {amounts.name}, {threshold:g}, exceeds the range of its "
            f"values, {values[0]:g} to {values[-1]:g}, so its tier decides no pair. "
            "Check that it is in their unit."
        )
    as_winner = amounts.codes + 1
    as_loser = np.append(first_beyond, 0)[amounts.codes]
    return as_winner, as_loser, cautions


def _pattern_cautions(times: Amounts, events: Ints, counts: Floats) -> list[str]:
    """Caution about blanks and zeros that stand where a time should be."""
    cautions = []
    # Even one event that is not counted matters, so none of those may be blank.
    for flag, blanks_allowed, who, fix in (
        (1, 0.0, "with the event", "the time of the event"),
        (0, 0.1, "without the event", "the length of their follow-up"),
    ):
        own = counts * (events == flag)
        n_all = own.sum()
        n_blank = own[times.codes < 0].sum()
        n_zero = own[times.by_row == 0].sum()
        if n_blank > blanks_allowed * n_all:
            cautions.append(
                f"{times.name} is missing for {n_blank:,.0f} of the {n_all:,.0f} "
                f"subjects {who}, so this tier decides none of their pairs. Fill in "
                f"{fix}."
            )
        if n_zero >= SEVERAL and n_zero > MANY * n_all:
            cautions.append(
                f"{times.name} is 0 for {n_zero:,.0f} of the {n_all:,.0f} subjects "
                f"{who}, and was read as that time. If 0 stands for a blank, fill in "
                f"{fix}."
            )
    return cautions
