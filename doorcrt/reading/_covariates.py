"""Baseline covariates, as a matrix of numbers and indicators."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt._problems import NotEstimableError
from doorcrt.reading._columns import MISSING, Column, code_array, precision
from doorcrt.reading._containers import Array, column_table, unwrap
from doorcrt.reading._foreign import repair_floats
from doorcrt.reading._keys import lookalikes
from doorcrt.reading._labels import is_number, listing, show
from doorcrt.reading._limits import (
    MOST_COVARIATE_CELLS,
    MOST_COVARIATES,
    check_limit,
)

# Text with more distinct numbers than this is a measurement with stray words in it.
_MOST_NUMERIC_LABELS = 10
_PREVIEW = 200
_CODE = re.compile(r"0\d")
_AMOUNT_OR_DATE = re.compile(r"[<>]? ?-?\d[\d.,]* ?\D{0,12}|\d+[-/.]\d+[-/.]\d+.*")
_MOST_NAMED_AMOUNTS = 4  # a few, such as doses, are likely to be categories
# With fewer known values, a covariate can match an outcome by chance.
_ENOUGH_TO_MATCH = 12


def covariate_columns(argument: str, data: Any, n_rows: int) -> list[Column]:
    """Code each covariate under its name. Categoricals are marked as `ordered`."""
    columns = []
    for label, column in column_table(argument, data, n_rows).items():
        name = f"{argument}[{label!r}]"
        columns += [_code(name, array) for array in unwrap(name, column)]
    return columns


def covariate_matrix(
    columns: list[Column], refuse: Callable[[str, Floats, list[Any]], None]
) -> tuple[Floats, tuple[tuple[str, str], ...]]:
    """Return standardised covariates, (n_covariates, n_rows), and their names.

    A name has two parts: the column's, and for an indicator the level's. `refuse`
    is shown each column's name, values and levels, and may raise.
    """
    rows: list[Floats | Bools] = []
    names = []
    for column in columns:
        values, levels = numbers_or_levels(column)
        refuse(column.name, values, levels)
        _check_size(column, n_columns=len(rows) + max(len(levels) - 1, 1))
        label = column.name.partition("[")[2].removesuffix("]")
        if len(levels) > 1:
            rows += [values == code for code in range(1, len(levels))]
            names += [(label, show(level)) for level in levels[1:]]
        else:
            rounding = 8 * precision(column) * abs(values[0])
            if np.ptp(values) <= rounding:
                values = np.zeros_like(values)
            rows.append(values)
            names.append((label, ""))
    matrix = np.array(rows, dtype=float)
    # Subtracting a value of its own leaves a constant exactly zero.
    matrix -= matrix[:, :1].copy()
    spread = np.maximum(matrix.max(axis=1), -matrix.min(axis=1))[:, None]
    matrix /= np.where(spread > 0, spread, 1.0)
    matrix -= matrix.mean(axis=1, keepdims=True)
    return matrix, tuple(names)


def _check_size(column: Column, n_columns: int) -> None:
    fix = "Pass fewer, or group their levels."
    what = f"With {column.name}, the number of covariates"
    check_limit(what, n_columns, MOST_COVARIATES, fix)
    n_cells = n_columns * len(column.codes)
    check_limit("covariates times rows", n_cells, MOST_COVARIATE_CELLS, fix)


def text_cautions(column: Column) -> list[str]:
    """Caution about a covariate of text that may not have been read as it was meant."""
    if column.is_numeric:
        return []
    texts = [value for value in column.used().values if isinstance(value, str)]
    labelled = column.labelled()
    if not column.ordered and all(map(is_number, labelled.label_keys())):
        if codes := list(filter(_CODE.match, texts)):
            return [
                f"{column.name} has text such as {listing(codes[:3])}, which was read "
                "as a number and given one slope. If these are codes, pass a "
                "categorical."
            ]
        return []
    amounts = list(filter(_AMOUNT_OR_DATE.fullmatch, texts))
    if not column.ordered and len(set(amounts)) > _MOST_NAMED_AMOUNTS:
        return [
            f"{column.name} has text such as {listing(amounts[:3])}, so each of its "
            f"{len(labelled.values):,} values was given an indicator. If it is a "
            "measurement or a date, convert it to a number; if not, pass a categorical."
        ]
    return lookalikes(labelled)


def _code(name: str, array: Array) -> Column:
    if isinstance(array, np.ndarray) and array.dtype.kind == "f":
        # Sorting a measurement to find its distinct values would gain nothing.
        values = repair_floats(array)
        rows = np.where(np.isnan(values), MISSING, np.arange(len(values)))
        return Column(name, rows, values)
    column = code_array(name, array)
    return replace(column, ordered=isinstance(array, pd.Categorical))


def numbers_or_levels(column: Column) -> tuple[Floats, list[Any]]:
    """Return each row's number; or its level's code, and the levels."""
    if not column.is_numeric or column.ordered:
        column = column.labelled()
        keys: list[Any] = column.label_keys()
        if not column.ordered and all(isinstance(key, timedelta) for key in keys):
            keys = [key / timedelta(days=1) for key in keys]
        if column.ordered or not all(map(is_number, keys)):
            _check_levels(column, keys)
            return column.codes.astype(float), column.values.tolist()
        column = replace(column, values=np.array(keys, dtype=float))
    values: Floats = column.values[column.codes].astype(float, copy=False)
    if np.isinf(values).any():
        raise ValueError(
            f"{column.name} has infinite values. Make them finite, or NaN."
        )
    return values, []


def _check_levels(column: Column, keys: list[Any]) -> None:
    is_date = [isinstance(k, date | time | pd.Period | np.datetime64) for k in keys]
    if any(is_date):
        fix = "Pass a number, such as age or days since the start"
        if column.name.startswith("covariates"):
            fix += ", or group the dates and pass them as period="
        raise ValueError(f"{column.name} holds dates. {fix}.")
    is_text = [not is_number(key) for key in keys]
    if not column.ordered and is_text.count(False) > _MOST_NUMERIC_LABELS:
        raise ValueError(
            f"{column.name} mixes numbers with text: {column.describe(is_text)}. Make "
            "these numbers, or NaN if they mean missing."
        )
    if len(keys) > max(4, len(column.codes) / 2):
        raise ValueError(
            f"{column.name} has {len(keys):,} labels in {len(column.codes):,} rows, "
            "as an id does. Leave it out, or group its labels."
        )


def refuse_design(
    name: str,
    values: Floats,
    levels: list[Any],
    is_treated: Bools,
    cluster: Ints,
    clusters: pd.Index | None,
) -> None:
    """Refuse a covariate that is the arm or, if there are `clusters`, their id."""
    if _recodes(values, is_treated.astype(np.intp)) is not None:
        raise NotEstimableError(
            f"{name} is the arm under another name, so it would absorb the effect. "
            "Leave it out."
        )
    if clusters is None:
        return
    by_cluster = _recodes(values, cluster)
    if by_cluster is None or (isinstance(clusters, pd.MultiIndex) and not levels):
        return
    # A number for each cluster, such as its size, is a fair covariate; its id is not.
    ids = pd.to_numeric(pd.Series(clusters.tolist()), errors="coerce")
    if levels or np.array_equal(by_cluster, ids):
        raise ValueError(
            f"{name} is the cluster's id. Leave it out; to compare subjects within "
            "clusters, pass it as strata=."
        )


def refuse_outcome(
    name: str, values: Floats, levels: list[Any], outcomes: list[Ints]
) -> None:
    """Refuse a covariate that recodes any column of the outcome."""
    for outcome in outcomes:
        known = outcome >= 0
        by_level = _recodes(values[known], outcome[known])
        if by_level is None or known.sum() < min(_ENOUGH_TO_MATCH, len(known)):
            continue
        steps = np.diff(by_level)
        if levels or (steps > 0).all() or (steps < 0).all():
            raise ValueError(
                f"{name} is the outcome under another name. Leave it out: covariates "
                "must be known before randomization."
            )


def _recodes(values: Floats, codes: Ints) -> Floats | None:
    """Return the value of each code in use, if values and codes match one to one."""
    by_code = np.full(codes.max(initial=0) + 1, np.nan)
    for rows in (slice(_PREVIEW), slice(None)):  # most columns differ at once
        by_code[codes[rows]] = values[rows]
        if (by_code[codes[rows]] != values[rows]).any():
            return None
    by_code = by_code[~np.isnan(by_code)]
    if len(by_code) < 2 or len(np.unique(by_code)) < len(by_code):
        return None
    return by_code
