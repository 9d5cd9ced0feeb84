"""Which rows share a cluster, a stratum, a period or a subgroup.

Such keys are matched more strictly than arms or levels: "a" and "A", or "1.1" and
"1.10", may well be two wards. They stay apart, with a caution.
"""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from doorcrt._arrays import Ints
from doorcrt.reading._columns import MISSING, Column, combine_codes, one_row_each
from doorcrt.reading._labels import (
    NUMBER,
    is_number,
    label_key,
    listing,
    loose_key,
    object_array,
    sort_labels,
)
from doorcrt.reading._limits import MOST_SUBGROUPS, check_limit

MISSING_WORDS = frozenset(
    [".", "#n/a", "<na>", "missing", "n/a", "na", "nan", "nat", "none", "null"]
)


ORDER_THE_PERIODS = (
    "The periods are text whose order in time is unknown. Pass period as an ordered "
    "categorical, or as numbers or dates."
)


def read_key(columns: list[Column]) -> tuple[Ints, pd.Index, list[str]]:
    """Return each row's group, the groups' labels in order, and cautions about them."""
    name = columns[0].name
    parts = []
    cautions = []
    for column in columns:
        if name == "cluster":
            part, about_part = _identify(column.unordered().used())
        else:
            part, about_part = _identify(column.used())
            part = _in_natural_order(part)
        parts.append(part)
        cautions += about_part
    if len(parts) == 1:
        return parts[0].codes, _index(parts[0], name=name), cautions
    codes = parts[0].codes
    for part in parts[1:]:
        codes, _, _ = combine_codes(codes, part.codes, len(part.values))
    one_row = one_row_each(codes, codes.max() + 1)
    labels = [_index(part)[part.codes[one_row]] for part in parts]
    return codes, pd.MultiIndex.from_arrays(labels), cautions


def read_subgroups(columns: list[Column]) -> tuple[Column, list[str]]:
    """Return the subgroups as one column, MISSING where any part is, and cautions."""
    known = np.all([column.codes >= 0 for column in columns], axis=0)
    if not known.any():
        raise ValueError(f"{columns[0].name} has no values. Check that column.")
    codes = np.full(len(known), MISSING)
    codes[known], labels, cautions = read_key([c.take(known) for c in columns])
    fix = "Group its values."
    check_limit("The number of subgroups in by", len(labels), MOST_SUBGROUPS, fix)
    return Column(columns[0].name, codes, object_array(labels.tolist())), cautions


def _in_natural_order(column: Column) -> Column:
    """Sort numeric text as numbers, and periods such as "Week 10" by their digits."""
    if column.ordered or column.is_numeric:
        return column
    keys = column.label_keys()
    if column.name in ("period", "exposure"):
        keys = [_padded(key) if isinstance(key, str) else key for key in keys]
    place = {key: position for position, key in enumerate(sort_labels(set(keys)))}
    return column.reordered(np.argsort([place[key] for key in keys], kind="stable"))


def are_in_time_order(periods: list[Column]) -> bool:
    """Tell whether `read_key` puts these periods in their order in time.

    Text has such an order only if its labels differ in one number, as "Week 10" does
    from "Week 9", or begin with the year. The alphabet is no order in time.
    """
    return all(map(_is_in_time_order, periods))


def _is_in_time_order(column: Column) -> bool:
    if column.ordered or column.is_numeric:
        return True
    keys = column.labelled().label_keys()
    texts = [key for key in keys if isinstance(key, str)]
    if len(keys) < 2 or not texts:
        return True
    patterns = {re.sub(r"\d+", "0", text) for text in texts}
    if len(texts) < len(keys) or len(patterns) > 1:
        return False
    numbers = [re.findall(r"\d+", text) for text in texts]
    n_varying = sum(len(set(part)) > 1 for part in zip(*numbers, strict=True))
    return n_varying <= 1 or len(numbers[0][0]) == 4  # four digits are a year


def _padded(text: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text)


def _index(column: Column, name: str | None = None) -> pd.Index:
    values = column.values
    if values.dtype.kind == "f":
        values = values.astype(float)
    try:
        index: pd.Index = pd.Index(values, name=name, tupleize_cols=False)
    except OverflowError:  # pandas 2 tries an enormous integer as a float
        index = pd.Index(values, dtype=object, name=name, tupleize_cols=False)
    return index


def _identify(column: Column) -> tuple[Column, list[str]]:
    if column.is_numeric:
        return column, _rounded(column)
    if not column.ordered and infer_dtype(column.values, skipna=False) == "string":
        texts = column.values.tolist()
        if _are_unmistakable(texts):
            order = np.array(sorted(range(len(texts)), key=texts.__getitem__))
            return column.reordered(order), []
    column = column.merged([strict_key(value) for value in column.values])
    return column, lookalikes(column) + _missing_words(column)


def _are_unmistakable(texts: list[str]) -> bool:
    """Tell that no label needs merging or a caution, without making all their keys."""
    joined = "\n".join(texts) + "\n"
    loose_endings = ".", ",", ";", ":", ":00"  # those that loose_key may drop
    if not joined.isascii() or any(f"{end}\n" in joined for end in loose_endings):
        return False
    folded = set(map(str.casefold, texts))
    if len(folded) < len(texts) or not folded.isdisjoint(MISSING_WORDS):
        return False
    numbers = list(filter(NUMBER.fullmatch, texts))
    return len(set(map(label_key, numbers))) == len(numbers)


def strict_key(label: Any) -> Hashable:
    """Read text as a number only if it is how that number prints."""
    if isinstance(label, tuple):
        return tuple(map(strict_key, label))
    key = label_key(label)
    if not isinstance(label, str):
        return key
    if is_number(key) and label in (str(key), f"{key}.0"):
        return key
    return label


def lookalikes(column: Column) -> list[str]:
    """Caution about different labels that may be one label, typed in two ways."""
    groups: dict[Hashable, list[Any]] = {}
    for label in column.values.tolist():
        groups.setdefault(loose_key(label), []).append(label)
    alike = [label for group in groups.values() if len(group) > 1 for label in group]
    if not alike:
        return []
    groups_name = "clusters" if column.name == "cluster" else "groups"
    return [
        f"{column.name} has labels that differ only in how they are written: "
        f"{listing(alike)}. They were kept as separate {groups_name}; recode them if "
        "they are the same."
    ]


def _missing_words(column: Column) -> list[str]:
    suspect = [key in MISSING_WORDS for key in column.label_keys()]
    if not any(suspect):
        return []
    return [
        f"{column.name} has text that may mean missing: {column.describe(suspect)}. "
        "Each was read as a label; make it NaN if the value is unknown."
    ]


def _rounded(column: Column) -> list[str]:
    values = column.values
    if values.dtype.kind != "f":
        return []
    inexact = np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1)
    if not inexact.any():
        return []
    return [
        f"{column.name} has floats too large to hold an id exactly: "
        f"{column.describe(inexact)}. Different ids may have been merged; read "
        "them as integers or as text."
    ]
