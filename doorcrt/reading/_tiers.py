"""What every tier of a hierarchical composite endpoint does, and their reading."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from doorcrt._arrays import Bools, Ints
from doorcrt.reading._columns import Column, combine_codes, one_row_each
from doorcrt.reading._containers import is_frame, named_columns
from doorcrt.reading._labels import listing, show

_MANY = 0.2

# A truth value for each of some pairs, held as a boolean or as one bit.
Pairs = TypeVar("Pairs", Bools, NDArray[np.uint64])
_Pairs = TypeVar("_Pairs", covariant=True)


class Comparison(Protocol[_Pairs]):
    """Pairs of a subject and an opponent, compared on the rows of a tier's `keys`."""

    def above(self, own: int, other: int) -> _Pairs:
        """Mark the pairs whose subject's key `own` exceeds the opponent's `other`."""

    def below(self, own: int, other: int) -> _Pairs:
        """Mark the pairs whose subject's key `own` is under the opponent's `other`."""


class Priority(ABC):
    """A tier as users declare it. It names its columns, reads them and judges pairs."""

    @property
    @abstractmethod
    def _columns(self) -> list[Any]:
        """The names of its columns in `y`. The first is the tier's own name."""

    @abstractmethod
    def _read(self, name: Any, columns: list[Column]) -> tuple["Tier", list[str]]:
        """Return the tier with an entry for each row, and any cautions."""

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
    is_complete: Bools  # known, and not censored
    has_event: Bools | None = None  # for a tier of events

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
            "priorities must be a list of TimeToEvent and Measurement tiers, the most "
            f"important first; got {priorities!r}."
        )


def tier_data(y: Any, priorities: list[Priority]) -> dict[str, Any]:
    """Return the columns of `y` that the tiers name, under their names in messages."""
    if not (is_frame(y) or isinstance(y, dict)):
        raise TypeError(
            "With priorities, y must be a data frame that holds the tiers' columns; "
            f"got {type(y).__name__}. Pass the whole frame."
        )
    columns, data = named_columns("y", y), {}
    for name in (name for priority in priorities for name in priority._columns):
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
    firsts = [priority._columns[0] for priority in priorities]
    tiers, cautions = [], []
    for place, (name, priority) in enumerate(zip(firsts, priorities, strict=True), 1):
        own = [by_name[_argument(each)] for each in priority._columns]
        if own[0].n_missing == len(own[0].codes):
            raise ValueError(f"{own[0].name} has no values. Check that tier's column.")
        label = name if firsts.count(name) == 1 else f"{name} (tier {place})"
        tier, about_tier = priority._read(label, own)
        tiers.append(tier)
        cautions += about_tier
    if (unknown := np.all([tier.place < 0 for tier in tiers], axis=0).mean()) > _MANY:
        cautions.append(
            f"{unknown:.0%} of the rows have no value on any tier. They stay in, and "
            "all their pairs count half, which draws the estimate toward 0.5. Check "
            "why values are missing."
        )

    outcome: Ints = np.zeros(len(columns[0].codes), np.intp)
    for tier in tiers:
        value = 2 * (tier.place + 1) + (
            False if tier.has_event is None else tier.has_event
        )
        outcome, _, _ = combine_codes(outcome, value, int(value.max()) + 1)
    rows = one_row_each(outcome, outcome.max() + 1)
    return outcome, tuple(tier.take(rows) for tier in tiers), [*dict.fromkeys(cautions)]


def _argument(name: Any) -> str:
    return f"y[{name!r}]"
