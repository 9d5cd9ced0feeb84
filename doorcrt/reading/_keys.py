"""Which rows share a cluster.

Identifiers are matched more strictly than arms or levels: "a" and "A", or "1.1" and
"1.10", may well be two wards. They stay apart, with a caution.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from doorcrt._arrays import Ints
from doorcrt.reading._columns import Column, code_integers, one_row_each
from doorcrt.reading._labels import NUMBER, is_number, label_key, listing

_MISSING_WORDS = frozenset(
    [".", "#n/a", "<na>", "missing", "n/a", "na", "nan", "nat", "none", "null"]
)


def read_clusters(columns: list[Column]) -> tuple[Ints, pd.Index, list[str]]:
    """Return each row's cluster, the sorted labels, and cautions about them."""
    parts, cautions = [], []
    for column in columns:
        part, part_cautions = _identify(replace(column, ordered=False).used())
        parts.append(part)
        cautions += part_cautions
    if len(parts) == 1:
        return parts[0].codes, _index(parts[0], name="cluster"), cautions
    codes = parts[0].codes
    for part in parts[1:]:
        combined = code_integers(codes * len(part.values) + part.codes)
        codes = Column("cluster", *combined).used().codes
    one_row = one_row_each(codes, codes.max() + 1)
    labels = [_index(part)[part.codes[one_row]] for part in parts]
    return codes, pd.MultiIndex.from_arrays(labels), cautions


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
        order = np.argsort(column.values, kind="stable")
        return _sorted(column, order), _rounded(column)
    if infer_dtype(column.values, skipna=False) == "string":
        texts = column.values.tolist()
        if _are_unmistakable(texts):
            order = np.array(sorted(range(len(texts)), key=texts.__getitem__))
            return _sorted(column, order), []
    column = column.merged([_strict_key(value) for value in column.values])
    return column, _lookalikes(column) + _missing_words(column)


def _sorted(column: Column, order: Ints) -> Column:
    positions = one_row_each(order, len(order))
    return replace(column, codes=column.recode(positions), values=column.values[order])


def _are_unmistakable(texts: list[str]) -> bool:
    """Tell that no label needs merging or a caution, without making all their keys."""
    folded = set(map(str.casefold, texts))
    if len(folded) < len(texts) or not folded.isdisjoint(_MISSING_WORDS):
        return False
    numbers = list(filter(NUMBER.fullmatch, texts))
    return len(set(map(label_key, numbers))) == len(numbers)


def _strict_key(label: Any) -> Hashable:
    """Read text as a number only if it is how that number prints."""
    key = label_key(label)
    prints_so = is_number(key) and label in (str(key), f"{key}.0")
    return key if prints_so or not isinstance(label, str) else label


def _lookalikes(column: Column) -> list[str]:
    groups: dict[Hashable, list[Any]] = {}
    for key, label in zip(column.label_keys(), column.values, strict=True):
        groups.setdefault(key, []).append(label)
    alike = [label for group in groups.values() if len(group) > 1 for label in group]
    if not alike:
        return []
    return [
        f"cluster has labels that differ only in case or in how a number is written: "
        f"{listing(alike)}. They were kept as separate clusters; recode them if they "
        "are the same."
    ]


def _missing_words(column: Column) -> list[str]:
    suspect = [key in _MISSING_WORDS for key in column.label_keys()]
    if not any(suspect):
        return []
    return [
        f"cluster has text that may mean missing: {column.describe(suspect)}. Each was "
        "read as one cluster; make it NaN if the cluster is unknown."
    ]


def _rounded(column: Column) -> list[str]:
    values = column.values
    if values.dtype.kind != "f":
        return []
    inexact = np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1)
    if not inexact.any():
        return []
    return [
        f"cluster has floats too large to hold an id exactly: "
        f"{column.describe(inexact)}. Different clusters may have been merged; read "
        "the ids as integers or as text."
    ]
