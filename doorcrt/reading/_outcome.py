"""The order of an outcome's values."""

from collections.abc import Hashable
from dataclasses import replace
from datetime import timedelta
from itertools import groupby
from typing import Any

import numpy as np

from doorcrt._arrays import Labels
from doorcrt.reading._columns import MISSING, Column, read_column
from doorcrt.reading._keys import MISSING_WORDS
from doorcrt.reading._labels import is_infinite, is_number, listing, object_array

_GAP_WORDS = MISSING_WORDS - {"none"}  # which is a level of many scales
_GIVE_LEVELS = (
    "Pass levels=[...], lowest first, or an ordered categorical; if these values "
    "mean that the outcome is missing, make them NaN. In a pipeline, "
    ".set_output(transform='pandas') keeps the order of the rank."
)


def order_values(column: Column, levels: Any = None, fix: str = _GIVE_LEVELS) -> Column:
    """Recode a column so that its values are its levels, lowest first.

    Levels that the user declared are kept even when no row has them.
    """
    if levels is not None:
        return _by_levels(column.labelled(), read_levels(levels))
    if column.ordered:
        return _by_categories(column)
    column = column.used()
    if column.is_numeric:
        infinite = np.isinf(column.values)
    else:
        column = _by_number(column, fix)
        infinite = np.array([is_infinite(value) for value in column.values], dtype=bool)
    if infinite.any():
        raise ValueError(
            f"{column.name} has infinite values: {column.describe(infinite)}. Replace "
            "them by a finite value beyond all others, or by NaN if they are missing."
        )
    return column


def read_levels(levels: Any, name: str = "levels") -> Column:
    """Check a list of labels, and return them as values in the order given."""
    try:
        column = read_column(name, levels)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a list of the outcome's values in order, each a number "
            f"or a piece of text. The {type(levels).__name__} given is not."
        ) from None
    if column.n_missing or not len(column.codes):
        raise ValueError(
            f"{name} is empty, or has a missing or blank entry. List each value of "
            "the outcome once."
        )
    column = column.labelled()
    steps = np.diff(column.codes)
    if column.ordered and (steps > 0).any() and (steps < 0).any():
        raise ValueError(
            f"{name} lists an ordered categorical's values out of their order, as "
            ".unique() does. Pass its categories, or a plain list."
        )
    repeated = np.bincount(column.codes) > 1
    if repeated.any():
        raise ValueError(
            f"{name} lists {listing(column.values[repeated])} more than once (case "
            "and blanks do not count). List each value once."
        )
    order = np.arange(len(column.codes))
    return Column(name, order, column.values[column.codes], ordered=True)


def order_cautions(column: Column, levels: Any = None) -> list[str]:
    """Caution about levels whose order may not be meant. `levels` are the user's."""
    if column.values.dtype.kind in "biu":
        return []
    cautions = _near_ties(column.name, column.values) + _text_order(column)
    return cautions + (_gaps_as_levels(column) if levels is None else [])


def _gaps_as_levels(column: Column) -> list[str]:
    """Notice a word for a gap among the levels, as R's ordered() leaves for NaN."""
    if column.is_numeric or not column.ordered:
        return []
    is_gap = [key in _GAP_WORDS for key in column.label_keys()]
    if not any(is_gap):
        return []
    return [
        f"{column.name} has the level {column.describe(is_gap)}, which was ranked like "
        "any other. If it means missing, remove that category."
    ]


def _text_order(column: Column) -> list[str]:
    """Notice numbers that were sorted as text, such as "10" before "4"."""
    if column.is_numeric or not column.ordered:
        return []
    texts = column.values.tolist()
    if not all(isinstance(text, str) for text in texts) or texts != sorted(texts):
        return []
    numbers: list[Any] = list(filter(is_number, column.label_keys()))
    if sorted(numbers) in (numbers, numbers[::-1]):
        return []
    return [
        f"{column.name} has numbers that are ordered as text: {listing(texts)}. That "
        "order was used; convert them to numbers if it is not the one that you mean."
    ]


def _near_ties(name: str, levels: Labels) -> list[str]:
    """Notice distinct numbers that only rounding may have set apart."""
    if levels.dtype == object and all(map(is_number, levels)):
        levels = np.array([level for level in levels if abs(level) < 2**53], float)
    if levels.dtype.kind != "f" or len(levels) < 2:
        return []
    tolerance = max(1e-9, 4 * np.finfo(levels.dtype).eps)
    # Among K continuous values the closest two are about 1/K**2 apart by chance.
    tolerance = min(tolerance, 1e-4 / len(levels) ** 2)
    tolerance = max(tolerance, 2 * np.finfo(float).eps)
    levels = levels.astype(float, copy=False)
    size = np.abs(levels)
    with np.errstate(over="ignore"):
        gaps = np.abs(np.diff(levels))
    if gaps.min() > tolerance * size.max():
        return []
    typical = np.median(size[:: len(size) // 100 + 1])
    limit = tolerance * np.maximum(size[1:], typical)
    close = np.flatnonzero(gaps <= np.minimum(limit, 0.01))
    if not close.size:
        return []
    first, second = levels[close[0] : close[0] + 2].tolist()
    return [
        f"{name} has values that differ only by rounding, such as {first!r} and "
        f"{second!r}. They were compared exactly; round them if they should tie."
    ]


def _by_levels(column: Column, levels: Column) -> Column:
    position = {key: place for place, key in enumerate(levels.label_keys())}
    positions = [position.get(key, MISSING) for key in column.label_keys()]
    if MISSING in positions:
        outside = column.describe([place == MISSING for place in positions])
        raise ValueError(
            f"{column.name} has values outside levels ({listing(levels.values)}): "
            f"{outside}. Add them to levels, or, if they mean that the outcome is "
            "missing, make them NaN and pass nan_policy='omit'."
        )
    return replace(levels, name=column.name, codes=column.recode(positions))


def _by_categories(column: Column) -> Column:
    keys = column.label_keys()
    runs = [key for key, _ in groupby(keys)]
    if len(runs) > len(set(runs)):
        split = [runs.count(key) > 1 for key in keys]
        raise ValueError(
            f"{column.name} is an ordered categorical with spellings of one label at "
            f"different ranks: {column.describe(split)}. Merge those categories."
        )
    return column.merged(keys)


def _by_number(column: Column, fix: str) -> Column:
    keys: list[Hashable] = column.label_keys()
    if not all(isinstance(key, timedelta | np.timedelta64) for key in keys):
        unordered = [not is_number(key) for key in keys]
        if any(unordered):
            raise ValueError(
                f"{column.name} has values that are not numbers, so their order is "
                f"unknown: {column.describe(unordered)}. {fix}"
            )
    return replace(column, values=object_array(keys)).merged(keys)
