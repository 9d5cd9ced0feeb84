"""Level names that remember their rank.

scikit-learn's wrappers turn a categorical into a bare array. Text is then refused for
having no order, but levels named 3, 2, 1 would be read as numbers, and backwards.
This stays to keep a promise: a released pipeline with a `DOORRanker` of such levels in
a `ColumnTransformer` or a `FeatureUnion` gives the right answer.
"""

from typing import Any

from doorcrt.reading._labels import is_number, label_key, plain


class Ranked:
    """A number or text that also knows its place among the levels."""

    rank: int


class _RankedInt(Ranked, int): ...


class _RankedFloat(Ranked, float): ...


class _RankedText(Ranked, str): ...


def misleading_as_numbers(names: list[Any]) -> bool:
    """Tell whether any of the names would pass for numbers in another order."""
    keys: list[Any] = [label_key(plain(name, "levels")) for name in names]
    numbers = list(filter(is_number, keys))
    return numbers != sorted(numbers)


def ranked(name: Any, rank: int) -> Ranked:
    """Return a label that equals `name`, and carries `rank`."""
    name = plain(name, "levels")
    label: Ranked
    if is_number(name):
        label = _RankedInt(name) if isinstance(name, int) else _RankedFloat(name)
    else:
        label = _RankedText(name)
    label.rank = rank
    return label
