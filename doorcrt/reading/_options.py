"""Checks of the scalar options that users pass."""

import math
from collections.abc import Mapping, Sequence, Set, Sized
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._problems import warn
from doorcrt.reading._labels import is_number, listing
from doorcrt.reading._limits import MOST_LISTED, check_limit


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse anything but one of the named choices."""
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_flag(name: str, value: object) -> None:
    """Refuse anything but a boolean, since the text "False" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf
) -> float:
    """Return a finite number from `low` to `high`, both included."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite; got {number}.")
    if not low <= number <= high:
        limits = f"at least {low:g}" if high == math.inf else f"{low:g} to {high:g}"
        raise ValueError(f"{name} must be {limits}; got {_shown(number)}.")
    return number


def _shown(number: float) -> str:
    """Print a number briefly, unless that would round it."""
    brief = f"{number:g}"
    return brief if float(brief) == number else repr(number)


def check_numbers(
    name: str, values: Any, low: float = -math.inf, high: float = math.inf
) -> list[float]:
    """Return a list of finite numbers from `low` to `high`."""
    # R passes a list of one as a lone number. Beyond 1, it may be meant as a count.
    if is_number(values) and abs(values) <= 1:
        values = [values]
    if isinstance(values, str | Mapping | Set) or not np.iterable(values):
        raise TypeError(f"{name} must be a list of numbers; got {values!r}.")
    if not isinstance(values, Sized):
        values = list(islice(values, MOST_LISTED + 1))
    check_limit(f"The length of {name}", len(values), MOST_LISTED, "List fewer values.")

    each = f"Each value of {name}"
    numbers = [check_number(each, value) for value in values]
    if all(low <= number <= high for number in numbers):
        return numbers
    # np.arange can pass its end by rounding. Adding 0.0 takes the sign off a zero.
    numbers = [round(number, 12) + 0.0 for number in numbers]
    return [check_number(each, number, low, high) for number in numbers]


def check_ordered_numbers(
    name: str, values: Any, low: float = -math.inf, high: float = math.inf
) -> list[float]:
    """Return numbers whose order matters, and warn if a Series may have lost it."""
    numbers = check_numbers(name, values, low, high)
    if not isinstance(values, pd.Series):
        return numbers
    index = values.index
    labels = listing(index.tolist())
    fix = "Put the values in order, and pass .tolist()."
    if index.dtype.kind in "biufmM" or getattr(index, "ordered", False):
        if index.is_monotonic_increasing:
            return numbers
        if not index.is_monotonic_decreasing:
            raise ValueError(
                f"{name} is a Series whose labels are out of order ({labels}), as "
                f"value_counts leaves them. {fix}"
            )
    elif not (index.is_monotonic_increasing or values.is_monotonic_decreasing):
        return numbers  # text that was sorted neither by name nor by frequency
    warn([f"{name} is a Series, and was read by position: {labels}. Check that. {fix}"])
    return numbers


def check_probability(name: str, value: Any, hint: str = "") -> float:
    """Return a number strictly between 0 and 1."""
    number = check_number(name, value)
    if not 0 < number < 1:
        if not hint and 1 < number < 100:
            hint = f" For {number:g}%, pass {number / 100:g}."
        raise ValueError(
            f"{name} must lie strictly between 0 and 1; got {number:g}.{hint}"
        )
    return number


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return a whole number from `least` to the limit `most`."""
    number = check_number(name, value, least)
    if not (isinstance(value, Integral) or number.is_integer()):
        raise ValueError(f"{name} must be a whole number; got {_shown(number)}.")
    if most is not None:
        check_limit(name, number, most, "Ask for fewer.")
    return int(number)


def check_random_state(random_state: Any) -> np.random.Generator:
    """Return a generator, never numpy's global one."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    if isinstance(random_state, float | np.floating) and random_state.is_integer():
        random_state = int(random_state)  # R passes 1 as 1.0
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise TypeError(
            "random_state must be None, a non-negative integer or a numpy Generator; "
            f"got {random_state!r}."
        ) from None
