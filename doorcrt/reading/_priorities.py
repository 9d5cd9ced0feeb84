"""The tiers of a prioritised outcome, as users declare them."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from datetime import timedelta
from typing import Any, TypeAlias


@dataclass(frozen=True)
class TimeToEvent:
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


@dataclass(frozen=True)
class Measurement:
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
    """

    column: Hashable
    _: KW_ONLY
    higher_is_better: bool = False
    threshold: float | timedelta = 0
    levels: Any = None


Priority: TypeAlias = TimeToEvent | Measurement


def check_priorities(priorities: Any) -> list[Priority]:
    """Refuse anything but a list of tiers."""
    is_list = isinstance(priorities, list | tuple) and priorities
    if not (is_list and all(isinstance(tier, Priority) for tier in priorities)):
        raise TypeError(
            "priorities must be a list of TimeToEvent and Measurement tiers, the most "
            f"important first; got {priorities!r}."
        )
    return list(priorities)
