"""Checks of the scalar options that users pass."""

import math
from collections.abc import Mapping, Sequence, Set
from numbers import Integral, Real
from typing import Any

import numpy as np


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
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite; got {number}.")
    if not low <= number <= high:
        limits = f"at least {low:g}" if high == math.inf else f"{low:g} to {high:g}"
        raise ValueError(f"{name} must be {limits}; got {number:g}.")
    return number


def check_numbers(
    name: str, values: Any, low: float = -math.inf, high: float = math.inf
) -> list[float]:
    """Return a list of finite numbers from `low` to `high`."""
    if isinstance(values, str | Mapping | Set) or not np.iterable(values):
        raise TypeError(f"{name} must be a list of numbers; got {values!r}.")
    return [check_number(f"Each value of {name}", v, low, high) for v in values]


def check_probability(name: str, value: Any) -> float:
    """Return a number strictly between 0 and 1."""
    number = check_number(name, value)
    if not 0 < number < 1:
        hint = f" For {number:g}%, pass {number / 100:g}." if 1 < number < 100 else ""
        raise ValueError(
            f"{name} must lie strictly between 0 and 1; got {number:g}.{hint}"
        )
    return number


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number of at least `least`."""
    number = check_number(name, value, least)
    if not (isinstance(value, Integral) or number.is_integer()):
        raise ValueError(f"{name} must be a whole number; got {number:g}.")
    return int(number)


def check_random_state(random_state: Any) -> np.random.Generator:
    """Return a generator, never numpy's global one."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise TypeError(
            "random_state must be None, a non-negative integer or a numpy Generator; "
            f"got {random_state!r}."
        ) from None
