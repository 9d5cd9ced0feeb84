"""A column as integer codes into its distinct values.

Everything slow, such as tidying text, is then done on the distinct values alone.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from doorcrt._arrays import Bools, Ints, Labels
from doorcrt.reading._containers import Array, unwrap
from doorcrt.reading._foreign import R_INTEGER_NA, repair_floats
from doorcrt.reading._labels import (
    label_key,
    listing,
    object_array,
    plain,
    sort_labels,
    tidy,
)
from doorcrt.reading._ranked import are_ranked, tidy_ranked

MISSING = -1
_SAMPLE = 1000


@dataclass(frozen=True)
class Column:
    """Rows coded as positions in `values`, or as MISSING.

    Values may be unused, and tidied text may repeat. Values with a numeric dtype
    are distinct and ascending, unless the column is `ordered`: then they stand in
    the order that the user declared.
    """

    name: str
    codes: Ints
    values: Labels
    ordered: bool = False

    @property
    def is_numeric(self) -> bool:
        """Whether the values have a numeric dtype."""
        return self.values.dtype != object

    @property
    def n_missing(self) -> int:
        """The number of rows without a value."""
        return int(np.count_nonzero(self.codes < 0))

    def take(self, rows: Bools | Ints) -> "Column":
        """Keep some rows."""
        return replace(self, codes=self.codes[rows])

    def recode(self, positions: Sequence[int] | Ints) -> Ints:
        """Give each row the position that its value maps to."""
        mapping = np.append(np.asarray(positions, dtype=np.intp), MISSING)
        if np.array_equal(mapping[:-1], np.arange(len(positions))):
            return self.codes
        return mapping[self.codes]

    def used(self) -> "Column":
        """Drop the values that no row has."""
        seen = np.zeros(len(self.values) + 1, dtype=bool)
        seen[self.codes] = True
        seen = seen[:-1]
        if seen.all():
            return self
        codes = self.recode(np.cumsum(seen) - 1)
        return replace(self, codes=codes, values=self.values[seen])

    def reordered(self, order: Ints) -> "Column":
        """Put the values in another order."""
        codes = self.recode(one_row_each(order, len(order)))
        return replace(self, codes=codes, values=self.values[order])

    def unordered(self) -> "Column":
        """Forget any order that the user declared."""
        if not self.ordered:
            return self
        column = replace(self, ordered=False)
        if self.is_numeric:
            return column.reordered(np.argsort(self.values))
        return column

    def label_keys(self) -> list[Hashable]:
        """Return the key that each value shares with its other spellings."""
        if self.values.dtype == np.float32:  # its 0.1 must match a typed 0.1
            return [float(str(value)) for value in self.values]
        return [label_key(value) for value in self.values.tolist()]

    def merged(self, keys: Sequence[Hashable]) -> "Column":
        """Make one value of those that share a key, and sort them unless ordered."""
        spellings: dict[Hashable, list[Any]] = {}
        for key, value in zip(keys, self.values.tolist(), strict=True):
            spellings.setdefault(key, []).append(value)
        distinct = list(spellings) if self.ordered else sort_labels(spellings)
        position = {key: place for place, key in enumerate(distinct)}
        return replace(
            self,
            codes=self.recode([position[key] for key in keys]),
            values=object_array(sort_labels(spellings[key])[0] for key in distinct),
        )

    def labelled(self) -> "Column":
        """Keep one value for each label in use, however it was typed."""
        column = self.used()
        if column.is_numeric:
            return column
        return column.merged(column.label_keys())

    def describe(self, chosen: Sequence[bool] | Bools | None = None) -> str:
        """List the values, or the chosen ones, with their numbers of rows."""
        counts = np.bincount(self.codes[self.codes >= 0], minlength=len(self.values))
        if chosen is None:
            return listing(self.values, counts)
        shown = np.asarray(chosen, dtype=bool)
        return listing(self.values[shown], counts[shown])


def read_columns(name: str, data: Any, n_rows: int | None = None) -> list[Column]:
    """Code each column of an argument that may have several."""
    arrays = unwrap(name, data, n_rows)
    if not arrays:
        raise ValueError(f"{name} has no columns. Pass one value per row.")
    return [code_array(name, array) for array in arrays]


def read_column(name: str, data: Any, hint: str = "") -> Column:
    """Code an argument that must be a single column."""
    arrays = unwrap(name, data)
    if len(arrays) != 1:
        raise ValueError(
            f"{name} must be one column; got {len(arrays)}. "
            f"Select the one that you mean.{hint}"
        )
    return code_array(name, arrays[0])


def code_integers(values: Ints) -> tuple[Ints, Labels]:
    """Code integers in ascending order, by subtraction when their range is short."""
    if not values.size:
        return values.astype(np.intp), values
    if values.dtype.itemsize < 8:
        values = values.astype(np.int64)
    low = values.min()
    span = int(values.max()) - int(low) + 1
    if span > 2 * len(values):
        return _code_by_order(values)
    if low:
        values = values - low
    codes = values.astype(np.intp, copy=False)
    return codes, low + np.arange(span, dtype=values.dtype)


def one_row_each(codes: Ints, n_codes: int) -> Ints:
    """Return, for each code, the position of a row that has it."""
    rows = np.empty(n_codes, dtype=np.intp)
    rows[codes] = np.arange(len(codes))
    return rows


def code_array(name: str, array: Array) -> Column:
    """Code one unwrapped column."""
    if isinstance(array, pd.Categorical):
        return _code_categorical(name, array)
    if isinstance(array, np.ndarray) and array.dtype.kind in "biuf":
        return Column(name, *_code_numbers(array))
    return _code_objects(name, array)


def _code_categorical(name: str, array: pd.Categorical) -> Column:
    """Code the categories as a column of their own, and pass that on to the rows."""
    dtype: Any = array.categories.dtype
    if not (isinstance(dtype, np.dtype) and dtype.kind in "biuf"):
        dtype = object
    categories = code_array(name, array.categories.to_numpy(dtype=dtype))
    if array.ordered:
        positions, kept = _keep_values(categories.codes, categories.codes >= 0)
        values = categories.values[kept]
    else:
        positions = categories.codes
        values = categories.values
    ordered = bool(array.ordered) or categories.ordered
    column = Column(name, array.codes.astype(np.intp), values, ordered)
    return replace(column, codes=column.recode(positions))


def _code_numbers(array: Labels) -> tuple[Ints, Labels]:
    if array.dtype.kind == "b":
        return array.astype(np.intp), np.array([False, True])
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    # What R and SAS leave behind is sought among the distinct values, which are few.
    if array.dtype.kind in "iu":
        codes, values = code_integers(array)
        if not len(values) or int(values[0]) > R_INTEGER_NA:
            return codes, values
        positions, values = _keep_values(values, values != R_INTEGER_NA)
    else:
        codes, values = _code_floats(array)
        repaired = repair_floats(values)
        if repaired is values:
            return codes, values
        positions, values = _code_floats(repaired)
    return np.append(positions, MISSING)[codes], values


def _keep_values(values: Labels, is_kept: Bools) -> tuple[Ints, Labels]:
    """Return each value's place among those that are kept, or MISSING; and those."""
    positions = np.where(is_kept, np.cumsum(is_kept) - 1, MISSING)
    return positions, values[is_kept]


def _code_floats(array: Labels) -> tuple[Ints, Labels]:
    known = ~np.isnan(array)
    if known.all():
        return _code_by_order(array)
    codes = np.full(len(array), MISSING)
    codes[known], values = _code_by_order(array[known])
    return codes, values


def _code_by_order(array: Labels) -> tuple[Ints, Labels]:
    """Hash when values repeat often, and sort when they do not."""
    sample = array[:: len(array) // _SAMPLE + 1]
    hashable = len(array) > _SAMPLE and array.dtype.itemsize in (4, 8)
    if hashable and len(np.unique(sample)) < 0.9 * len(sample):
        return pd.factorize(array, sort=True, size_hint=_SAMPLE)
    values, codes = np.unique(array, return_inverse=True)
    return codes, values


def _code_objects(name: str, array: Any) -> Column:
    if isinstance(array, np.ndarray):
        array = array.astype(object, copy=False)
    try:
        codes, distinct = pd.factorize(array)
    except (TypeError, ValueError, NotImplementedError):
        raise TypeError(
            f"{name} holds values that cannot be labels, such as lists, sets or "
            "dicts. Pass one number or one piece of text per row."
        ) from None
    if are_ranked(distinct):
        order = np.argsort([value.rank for value in distinct])
        names = object_array(tidy_ranked(distinct[place], name) for place in order)
        ranks = Column(name, codes, names, ordered=True)
        return replace(ranks, codes=ranks.recode(np.argsort(order)))
    if distinct.dtype.kind in "biuf":
        dtype = getattr(distinct.dtype, "numpy_dtype", None)  # of a nullable type
        values = np.asarray(distinct, dtype=dtype)
    else:
        values = _tidy_values(name, np.asarray(distinct.astype(object)))
    column = Column(name, codes, values)
    if column.is_numeric:
        positions, values = _code_numbers(values)
    else:
        known = ~pd.isna(values)
        labels = values[known]
        known[known] = (labels != "") & (labels != str(R_INTEGER_NA))
        positions, values = _keep_values(values, known)
    return Column(name, column.recode(positions), values)


def _tidy_values(name: str, values: Labels) -> Labels:
    kind = infer_dtype(values, skipna=False)
    if kind == "string":
        return object_array(map(tidy, values))
    if kind == "floating":
        if all(isinstance(value, np.float32) for value in values):
            return values.astype(np.float32)
        return values.astype(float)
    if kind == "integer" and -(2**62) < values.min() <= values.max() < 2**62:
        return values.astype(np.int64)
    return object_array(plain(value, name) for value in values)


def precision(column: Column) -> float:
    """Return the relative size of a rounding error in a column's values."""
    if column.values.dtype == np.float32:
        return float(np.finfo(np.float32).eps)
    return float(np.finfo(float).eps)


def check_lengths(columns: Iterable[Column | tuple[str, int]]) -> None:
    """Refuse columns, or names with their numbers of rows, of different lengths."""
    sizes = []
    for column in columns:
        if isinstance(column, Column):
            sizes.append((column.name, len(column.codes)))
        else:
            sizes.append(column)
    if len({size for _, size in sizes}) > 1:
        lengths = ", ".join(f"{name} has {size:,}" for name, size in sizes)
        fix = "Pass one value per row in each."
        if sizes[0][0].startswith("y") and sizes[0][1] < sizes[-1][1]:
            fix += " In a pipeline, no step may drop rows: use nan_policy='omit'."
        raise ValueError(f"The columns differ in length: {lengths}. {fix}")


def combine_codes(first: Ints, second: Ints, n_second: int) -> tuple[Ints, Ints, Ints]:
    """Code the pairs of codes that occur, and return each pair's two parts too."""
    pairs = Column("", *code_integers(first * n_second + second)).used()
    firsts, seconds = np.divmod(pairs.values, n_second)
    return pairs.codes, firsts, seconds
