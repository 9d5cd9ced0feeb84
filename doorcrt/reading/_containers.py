"""Any container that users pass, unwrapped to one-dimensional arrays."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from scipy import sparse

from doorcrt._arrays import Ints, Labels
from doorcrt.reading._foreign import R_INTEGER_NA
from doorcrt.reading._labels import listing, object_array

Array: TypeAlias = Labels | ExtensionArray

_NESTED = (list, tuple, np.ndarray)


def native(data: Any) -> Any:
    """Take a narwhals wrapper off a frame or a column, and compute a dask one."""
    if _library(data) == "narwhals" and hasattr(data, "to_native"):
        data = data.to_native()
    if _library(data) in ("dask", "dask_expr"):
        data = data.compute()
    return data


def unwrap(name: str, data: Any, n_rows: int | None = None) -> list[Array]:
    """Return the columns that `data` holds.

    `n_rows`, when known, tells a list of columns from a list of rows.
    """
    data = native(data)
    if isinstance(data, pd.Series):
        return _split_tuples(name, _from_pandas(data))
    if isinstance(data, np.ndarray):
        return _from_numpy(name, data)
    if isinstance(data, pd.MultiIndex):
        data = data.to_frame(index=False, allow_duplicates=True)
    if isinstance(data, pd.DataFrame):
        return [part for _, column in data.items() for part in unwrap(name, column)]
    if isinstance(data, pd.Index | ExtensionArray):
        return unwrap(name, pd.Series(data, dtype=data.dtype))
    if _library(data) == "polars" and hasattr(data, "to_numpy"):
        if hasattr(data, "get_columns"):
            return [_from_polars(column) for column in data.get_columns()]
        return [_from_polars(data)]
    if _library(data) == "pyarrow" and hasattr(data, "to_pandas"):
        return unwrap(name, data.to_pandas(integer_object_nulls=True))
    refusal = f"{name} is a {type(data).__name__}, which cannot be read."
    if sparse.issparse(data):
        raise TypeError(f"{refusal} Pass .toarray() of it.")
    # An array of another library's frame or categorical would lose its types and order.
    if hasattr(data, "columns") or str(getattr(data, "dtype", "")) == "category":
        raise TypeError(f"{refusal} Convert it to pandas.")
    if hasattr(data, "__array__") and np.ndim(data) > 0:
        return _from_numpy(name, np.asarray(data))
    if isinstance(data, Iterable) and not isinstance(data, str | bytes | Mapping | Set):
        return _from_sequence(name, list(data), n_rows)
    hint = f", such as df[{data!r}]" if isinstance(data, str) else ""
    raise TypeError(
        f"{name} must be a column with one value per row{hint}; "
        f"got {type(data).__name__}. Pass a list, an array or a Series."
    )


def is_frame(data: Any) -> bool:
    """Tell whether `data` is a pandas, polars or Arrow frame."""
    if isinstance(data, pd.DataFrame):
        return True
    return hasattr(data, "get_columns") or hasattr(data, "column_names")


def named_columns(name: str, data: Any) -> dict[Any, Any]:
    """Return the columns of a data frame or a dict, by name."""
    data = native(data)
    if isinstance(data, pd.Series) and data.name is not None:
        return {data.name: data}
    if isinstance(data, pd.DataFrame) and data.columns.has_duplicates:
        repeated = data.columns[data.columns.duplicated()].unique().tolist()
        raise ValueError(
            f"{name} has several columns named {listing(repeated)}. Rename them."
        )
    if isinstance(data, pd.DataFrame | Mapping):
        return dict(data.items())
    if _library(data) == "polars" and hasattr(data, "get_columns"):
        return {column.name: column for column in data.get_columns()}
    if _library(data) == "pyarrow" and hasattr(data, "column_names"):
        return dict(zip(data.column_names, data.columns, strict=True))
    raise TypeError(
        f"{name} must be a data frame or a dict of named columns; "
        f"got {type(data).__name__}."
    )


def check_aligned(
    arguments: Mapping[str, Any], known: pd.Index | None = None
) -> pd.Index | None:
    """Return the pandas index that the arguments share with a trial's `known` one."""
    indexes = [] if known is None else [("The trial", known)]
    for name, data in arguments.items():
        indexes += [(name, index) for index in _indexes(data)]
    if not indexes:
        return None
    first_name, first = indexes[0]
    for name, index in indexes[1:]:
        if not index.equals(first):
            raise ValueError(
                f"{first_name} and {name} have different indexes, so their rows may "
                "not be the same subjects. Take both from one data frame, or, if they "
                "do match by position, pass .to_numpy() of each."
            )
    return first


def _indexes(data: Any) -> Iterator[pd.Index]:
    data = native(data)
    if isinstance(data, pd.Series | pd.DataFrame):
        yield data.index
    elif isinstance(data, Mapping):
        yield from (part.index for part in data.values() if isinstance(part, pd.Series))
    elif isinstance(data, list | tuple) and data and _is_nested(data[0]):
        yield from (part.index for part in data if isinstance(part, pd.Series))


def column_table(name: str, data: Any, n_rows: int) -> dict[Any, Any]:
    """Return an argument's columns by name, or by position if they have none."""
    data = native(data)
    if is_frame(data) or isinstance(data, Mapping):
        named = named_columns(name, data)
    elif isinstance(getattr(data, "name", None), str):
        named = {data.name: data}
    else:
        named = dict(enumerate(unwrap(name, data, n_rows)))
    if not named:
        raise ValueError(f"{name} has no columns. Leave it out, or pass some.")
    return named


def _library(data: object) -> str:
    """Name an object's package, so that optional ones need not be imported."""
    return type(data).__module__.partition(".")[0]


def _is_nested(value: object) -> bool:
    if hasattr(value, "num_chunks"):  # a column of an Arrow table has no shape
        return True
    return isinstance(value, list | tuple) or bool(getattr(value, "shape", ()))


def _from_pandas(series: Any) -> Array:
    dtype = series.dtype
    array: ExtensionArray = series.array
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        return array
    if isinstance(dtype, np.dtype | pd.SparseDtype):
        return np.asarray(array)
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered"):
        arrow = series.array.__arrow_array__()
        return pd.Categorical(arrow.to_pandas(integer_object_nulls=True))
    return array


def _from_polars(series: Any) -> Array:
    if type(series.dtype).__name__ == "Enum":
        categories = series.dtype.categories.to_list()
        codes = series.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes, categories, ordered=True)
    if type(series.dtype).__name__ == "Categorical":
        return pd.Categorical(series.to_list())
    # Python's own times stop at microseconds.
    if getattr(series.dtype, "time_unit", None) == "ns":
        times = pd.Series(series.to_numpy())
        if zone := getattr(series.dtype, "time_zone", None):
            times = times.dt.tz_localize("UTC").dt.tz_convert(zone)
        return times.array
    # With nulls, to_numpy would round large integers to floats. It has no 128 bits.
    is_native = re.fullmatch(r"(U?Int|Float)(8|16|32|64)", str(series.dtype))
    if not is_native or (series.null_count() and not series.dtype.is_float()):
        return object_array(series.to_list())
    return np.asarray(series.to_numpy())


def _from_numpy(name: str, array: Labels) -> list[Array]:
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} must be a column with one value per row; got shape {array.shape}."
        )
    if array.dtype.names:
        fields = (array[field] for field in array.dtype.names)
        return [column for field in fields for column in _from_numpy(name, field)]
    if array.dtype.kind in "mM":
        return _from_times(name, array)
    if np.ma.is_masked(array):
        hidden = np.ma.getmaskarray(array)
        array = np.ma.getdata(array).astype(object)
        array[hidden] = None
    array = np.asarray(array)
    if array.ndim == 2:
        return list(array.T)
    return _split_tuples(name, array)


def _from_times(name: str, array: Labels) -> list[Array]:
    try:
        frame = pd.DataFrame(array)
    except (OverflowError, TypeError, ValueError):
        raise ValueError(
            f"{name} has dates or durations ({array.dtype}) that pandas cannot hold. "
            "Pass them as numbers."
        ) from None
    return [_from_pandas(column) for _, column in frame.items()]


def _from_sequence(name: str, items: list[Any], n_rows: int | None) -> list[Array]:
    # Objects are kept as they are: numpy would turn [1, "a"] into text, and pandas
    # would round [2**60, None] to floats.
    first = next((item for item in items if not is_blank(item)), None)
    if not _is_nested(first):
        return [object_array(items)]
    if isinstance(first, tuple):  # a missing key is missing in each of its parts
        items = [(None,) * len(first) if is_blank(item) else item for item in items]
    if not all(map(_is_nested, items)):
        return [object_array(items)]
    are_columns = not isinstance(first, _NESTED) or len(first) == n_rows != len(items)
    if are_columns:
        return [column for item in items for column in unwrap(name, item)]
    try:
        columns = [object_array(column) for column in zip(*items, strict=True)]
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} has rows of different lengths. Pass one value per row."
        ) from None
    return [part for column in columns for part in _split_tuples(name, column)]


def is_blank(value: object) -> bool:
    """Tell whether a single value is missing."""
    if isinstance(value, float):
        return math.isnan(value) or value == R_INTEGER_NA
    if isinstance(value, str):
        return not value.strip()
    if isinstance(value, (int, np.int32, np.int64)):
        return bool(value == R_INTEGER_NA)
    return value is None or value is pd.NA or value is pd.NaT


def _split_tuples(name: str, array: Array) -> list[Array]:
    """Read a column of tuples as several columns, so that each part is tidied."""
    values: Any = array
    if isinstance(array, pd.Categorical) and not array.ordered:
        values = array.categories
    if values.dtype == object:
        first = next((value for value in values if not is_blank(value)), None)
        if isinstance(first, tuple):
            return _from_sequence(name, list(array), len(array))
    return [array]


def take_rows(data: Any, rows: Ints, n_rows: int) -> Any:
    """Keep some of the `n_rows` rows of an argument, in its own kind of container."""
    data = native(data)
    if data is None:
        return None
    if isinstance(data, pd.Series | pd.DataFrame) or _library(data) == "pyarrow":
        return data.take(rows)
    if isinstance(data, Mapping):
        return {name: take_rows(part, rows, n_rows) for name, part in data.items()}
    if hasattr(data, "shape"):
        return data[rows]
    if len(data) != n_rows:  # a list of columns
        return [take_rows(part, rows, n_rows) for part in data]
    return [data[row] for row in rows]


def check_same_rows(before: Any, after: Any) -> None:
    """Refuse the output of a pipeline's steps, if they dropped or moved any row."""
    n_before, n_after = (_count_rows(data) for data in (before, after))
    indexes = [*_indexes(before), *_indexes(after)]
    if n_before != n_after:
        cause = f"turned {n_before:,} rows into {n_after:,}"
    elif not all(index.equals(indexes[0]) for index in indexes):
        cause = "changed the order or the index of the rows"
    else:
        return
    raise ValueError(
        f"The pipeline's steps {cause}. Each step must keep every row in its place. To "
        "leave out subjects with a missing value, give the estimator nan_policy='omit'."
    )


def _count_rows(data: Any) -> int:
    if isinstance(data, Mapping):
        data = next(iter(data.values()), ())
    return int(data.shape[0]) if hasattr(data, "shape") else len(data)
