"""What every tier of a hierarchical composite endpoint does, and their reading."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt.reading._amounts import DURATIONS, in_days
from doorcrt.reading._columns import Column, combine_codes, one_row_each, read_column
from doorcrt.reading._containers import is_frame, named_columns
from doorcrt.reading._labels import listing, show

# A truth value for each of some pairs, held as a boolean or as one bit.
Pairs = TypeVar("Pairs", Bools, NDArray[np.uint64])
_Pairs = TypeVar("_Pairs", covariant=True)


class Comparison(Protocol[_Pairs]):
    """Pairs of a subject and an opponent, compared on the rows of a tier's `keys`."""

    @property
    def keys(self) -> Ints:
        """The tier's keys."""

    def above(self, own: int, other: int) -> _Pairs:
        """Mark the pairs whose subject's key `own` exceeds the opponent's `other`."""

    def below(self, own: int, other: int) -> _Pairs:
        """Mark the pairs whose subject's key `own` is under the opponent's `other`."""


class Priority(ABC):
    """A tier as users declare it. It names its columns, reads them and judges pairs."""

    _events: ClassVar[str] = "events"  # what the summary calls those who had one

    @property
    @abstractmethod
    def _columns(self) -> list[Any]:
        """The names of its columns in `y`. The first is the tier's own name."""

    def _code(self, data: Mapping[str, Any]) -> list[Column]:
        """Code its columns, given under their names in messages."""
        return [read_column(name, column) for name, column in data.items()]

    def _until(self, horizon: Any) -> "Priority":
        """Return the tier with its times, if it has any, cut at a horizon."""
        return self

    @abstractmethod
    def _read(
        self, name: Any, columns: list[Column], counts: Floats, rows: Ints
    ) -> tuple["Tier", list[str]]:
        """Return the tier with an entry for each row, and any cautions.

        Each row stands for `counts` subjects, and is at `rows` in the user's data.
        """

    @abstractmethod
    def _judge(self, pairs: Comparison[Pairs]) -> tuple[Pairs, Pairs]:
        """Return the pairs that the subject wins on this tier, and those it loses."""

    @abstractmethod
    def _ties(self, pairs: Comparison[Pairs]) -> Pairs:
        """Return the pairs that, if undecided, are ties and not uninformative."""

    @abstractmethod
    def _describe(self) -> str:
        """Put the tier's rule in words."""


@dataclass(frozen=True)
class Tier:
    """A tier's data, with an entry for each distinct outcome on the last axis."""

    name: Any
    priority: Priority
    keys: Ints  # (n_keys, n_outcomes): the ranks that the priority compares
    place: Ints  # among the tier's values, or MISSING
    is_complete: Bools  # known, and not censored before the horizon
    has_event: Bools | None = None  # this and the next two are for tiers of times
    follow_up: Floats | None = None  # at most the horizon, or NaN
    horizon: float = np.inf
    declared_order: tuple[Hashable, ...] = ()  # of its values, if the user gave one

    def take(self, rows: Ints) -> "Tier":
        """Keep some entries."""
        arrays = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        kept: dict[str, Any] = {k: np.take(v, rows, axis=-1) for k, v in arrays.items()}
        return replace(self, **kept)


def check_priorities(priorities: Any) -> None:
    """Refuse anything but a list of tiers."""
    is_list = isinstance(priorities, list | tuple) and priorities
    if not (is_list and all(isinstance(tier, Priority) for tier in priorities)):
        raise TypeError(
            "priorities must be a list of TimeToEvent, Measurement and RecurrentEvents "
            f"tiers, the most important first; got {priorities!r}."
        )


def cut_at_horizon(priority: Any, horizon: Any) -> Any:
    """Give a tier of times the horizon of `KaplanMeier`, unless it has another."""
    own = priority.horizon
    if own is not None and _as_number(own) != _as_number(horizon):
        raise ValueError(
            f"The tier {show(priority._columns[0])} has the horizon "
            f"{show(priority.horizon)}, but KaplanMeier has {show(horizon)}. Give the "
            "horizon to KaplanMeier alone."
        )
    return replace(priority, horizon=horizon)


def _as_number(horizon: Any) -> Any:
    if isinstance(horizon, DURATIONS):
        return in_days(horizon)
    return horizon


def tier_data(y: Any, priority: Priority) -> dict[str, Any]:
    """Return the columns of `y` that a tier names, under their names in messages."""
    if not (is_frame(y) or isinstance(y, dict)):
        raise TypeError(
            "With priorities, y must be a data frame that holds the tiers' columns; "
            f"got {type(y).__name__}. Pass the whole frame."
        )
    columns = named_columns("y", y)
    data = {}
    for name in priority._columns:
        if isinstance(name, pd.Series | list | np.ndarray) or name not in columns:
            got = show(name) if np.ndim(name) == 0 else f"a {type(name).__name__}"
            raise ValueError(
                f"A tier names {got}, which is no column of y. Its columns are "
                f"{listing(list(columns))}; name one of them."
            )
        data[f"y[{name!r}]"] = columns[name]
    return data


def read_tiers(
    priorities: Sequence[Priority],
    columns: list[list[Column]],
    counts: Floats,
    rows: Ints,
) -> tuple[Ints, tuple[Tier, ...], list[str]]:
    """Return each row's distinct outcome, the tiers of those, and any cautions."""
    firsts = [priority._columns[0] for priority in priorities]
    tiers = []
    cautions = []
    for place, (name, priority) in enumerate(zip(firsts, priorities, strict=True)):
        label = name
        if firsts.count(name) > 1:
            label = f"{name} (tier {place + 1})"
        tier, about_tier = priority._read(label, columns[place], counts, rows)
        tiers.append(tier)
        cautions += about_tier
        if (tier.place < 0).all():
            cautions.append(
                f"y[{name!r}] has no values, so its tier decides no pair. Check that "
                "column, unless no subject has reached it yet."
            )
    if is_unknown(tiers).all():
        raise ValueError(f"y[{firsts[0]!r}] has no values. Check the tiers' columns.")

    outcome: Ints = np.zeros(len(counts), np.intp)
    for tier in tiers:
        value = 2 * (tier.place + 1)
        if tier.has_event is not None:
            value += tier.has_event
        outcome, _, _ = combine_codes(outcome, value, int(value.max()) + 1)
    first = one_row_each(outcome, outcome.max() + 1)
    distinct = tuple(tier.take(first) for tier in tiers)
    return outcome, distinct, list(dict.fromkeys(cautions))


def is_unknown(tiers: Sequence[Tier]) -> Bools:
    """Mark the outcomes that have no value on any tier."""
    unknown: Bools = np.all([tier.place < 0 for tier in tiers], axis=0)
    return unknown


def follow_up(tiers: Sequence[Tier]) -> tuple[Floats, Bools] | None:
    """Return each outcome's latest time, and whether its follow-up is complete.

    It is complete if it reached the horizon, if every tier of times has its event, or
    if it stopped at an event that ends follow-up, such as death.
    """
    timed = [tier for tier in tiers if tier.follow_up is not None]
    if not timed:
        return None
    latest: Floats = np.maximum.reduce([_times(tier) for tier in timed])
    has_reached = latest >= max(tier.horizon for tier in timed)
    has_all = np.all([tier.is_complete for tier in timed], axis=0)
    return latest, has_reached | has_all | _has_ended(timed, latest)


def stops_early(tier: Tier, latest: Floats) -> Bools:
    """Mark the outcomes that a tier censors before their latest time on any tier."""
    is_censored = (tier.place >= 0) & ~tier.is_complete
    return is_censored & ~_falls_at(tier, latest)


def cut_short(tier: Tier, tiers: Sequence[Tier]) -> Bools:
    """Mark the outcomes whose time on a tier ends at an earlier tier's final event."""
    found = follow_up(tiers)
    if found is None or tier.follow_up is None:
        return np.zeros_like(tier.is_complete)
    latest, _ = found
    earlier = list(takewhile(lambda each: each is not tier, tiers))
    is_open = ~tier.is_complete
    # Where the event is a good one, the dead are often left blank or censored earlier.
    if not is_awaited(tier):
        is_open &= (tier.place >= 0) & _falls_at(tier, latest)
    return is_open & _has_ended(earlier, latest)


def is_awaited(tier: Tier) -> bool:
    """Tell whether a tier is the time to a good event, such as discharge."""
    sooner = not getattr(tier.priority, "higher_is_better", True)
    return sooner and tier.follow_up is not None


def _has_ended(tiers: Sequence[Tier], latest: Floats) -> Bools:
    """Mark the outcomes whose latest time is that of an event which ends follow-up.

    Those are the events of the first time to an event, and of any other after whose
    events nobody was followed. A recurrent event ends nothing.
    """
    has_ended = np.zeros(len(latest), bool)
    single = [tier for tier in tiers if hasattr(tier.priority, "event")]
    for tier in single:
        assert tier.has_event is not None
        is_last = tier.has_event & _falls_at(tier, latest)
        if tier is single[0] or is_last[tier.has_event].all():
            has_ended |= is_last
    return has_ended


def _times(tier: Tier) -> Floats:
    """Return a tier's times, with a missing one before all others."""
    assert tier.follow_up is not None
    return np.nan_to_num(tier.follow_up, nan=-1.0)


def _falls_at(tier: Tier, latest: Floats) -> Bools:
    # Two columns may hold the same time in different precisions.
    return _times(tier) >= latest - 1e-7 * np.abs(latest)
