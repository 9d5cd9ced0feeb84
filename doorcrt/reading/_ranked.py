"""Level names that remember their rank, and their clinical level under a tie-breaker.

scikit-learn's wrappers turn a categorical into a bare array, and pandas drops a frame's
attributes as it is sliced. Only the labels themselves arrive, so they carry what the
analysis needs. Without that, levels named 3, 2, 1 would be read as numbers, and
backwards.
"""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from doorcrt._arrays import Ints, Labels
from doorcrt.reading._labels import is_number, label_key, object_array, plain

# Stands between the clinical level and the tie-breaker's value, as in "ill | 12".
TIE_MARK = " | "
RANK_COLUMN = "door"  # the one column that DOORRanker returns


class Ranked:
    """A number or text that also knows its place among the levels."""

    rank: int
    scale: tuple[Any, ...] = ()  # the names of all the levels
    clinical_level: Any = None  # its name, if a tie-breaker divides the levels


class _RankedInt(Ranked, int): ...


class _RankedFloat(Ranked, float): ...


class _RankedText(Ranked, str): ...


def misleading_as_numbers(names: list[Any]) -> bool:
    """Tell whether any of the names would pass for numbers in another order."""
    keys: list[Any] = [label_key(plain(name, "levels")) for name in names]
    numbers = list(filter(is_number, keys))
    return numbers != sorted(numbers)


def ranked_labels(names: list[Any], clinical: list[Any] | None = None) -> Labels:
    """Return labels that equal `names`, and carry their order and clinical levels."""
    scale = tuple(names)
    labels = []
    for rank, name in enumerate(names):
        label = _as_ranked(name)
        label.rank = rank
        label.scale = scale
        if clinical is not None:
            label.clinical_level = clinical[rank]
        labels.append(label)
    return object_array(labels)


def _as_ranked(name: Any) -> Ranked:
    if isinstance(name, str):
        return _RankedText(name)
    name = plain(name, "levels")
    if isinstance(name, int):
        return _RankedInt(name)
    if is_number(name):
        return _RankedFloat(name)
    return _RankedText(name)


def are_ranked(values: Any) -> bool:
    """Tell whether all the values carry a rank, and on the same scale.

    With a tie-breaker the levels depend on the data, so the ranks of two frames that
    were transformed apart cannot be compared.
    """
    if not len(values) or not all(isinstance(value, Ranked) for value in values):
        return False
    scales = {id(value.scale): value.scale for value in values}
    return len(set(scales.values())) == 1


def tidy_ranked(label: Ranked, name: str) -> Any:
    """Return a ranked label as a tidy value, which keeps any clinical level."""
    value = plain(label, name)
    if label.clinical_level is None:
        return value
    text = _RankedText(value)
    vars(text).update(vars(label))
    return text


def clinical_levels(levels: Sequence[Any] | Labels) -> tuple[Ints, list[Any]] | None:
    """Return each level's clinical level, and their names, if ties were broken.

    `levels` runs best first, and so do the names. They are those that some level has.
    """
    if are_ranked(levels):
        names = [level.clinical_level for level in levels]
    else:
        names = _names_in_text(levels)
    if not names or None in names:
        return None
    distinct = [name for name, _ in groupby(names)]
    if len(set(distinct)) < len(distinct):  # the user has put them in another order
        return None
    code_of = {name: code for code, name in enumerate(distinct)}
    return np.array([code_of[name] for name in names], dtype=np.intp), distinct


def _names_in_text(levels: Sequence[Any] | Labels) -> list[Any]:
    """Find the clinical levels in bare text, which is all that polars or a file keeps.

    Users' own labels may hold the mark too, so the whole pattern must be there: numbers
    that run one way within each clinical level, and start again in the next.
    """
    names = []
    numbered: list[tuple[str, Any]] = []
    for place, level in enumerate(levels):
        if not isinstance(level, str):
            return []
        name, mark, value = level.rpartition(TIE_MARK)
        number = label_key(value)
        if mark and is_number(number):
            names.append(name)
            numbered.append((name, number))
        elif not mark and place == len(levels) - 1:  # the dead may have no value
            names.append(level)
        else:
            return []

    steps_within = set()
    steps_between = set()
    for (name, number), (next_name, next_number) in pairwise(numbered):
        step = (next_number > number) - (next_number < number)
        if name == next_name:
            steps_within.add(step)
        else:
            steps_between.add(step)
    starts_again = bool(steps_between - steps_within)
    if len(steps_within) == 1 and starts_again:
        return names
    return []
