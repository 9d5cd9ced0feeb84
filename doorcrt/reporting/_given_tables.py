"""A table that the user gave. The library's own are put in a clinician's words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype, is_scalar

from doorcrt._numbers import digits_to_tell, interval_digits
from doorcrt.inference._results import COLUMNS
from doorcrt.plots._style import as_text
from doorcrt.reporting._blocks import Advice, Block, Table, Text
from doorcrt.reporting._cells import (
    BLANK,
    digits_for,
    estimate_and_limits,
    number,
    percent,
    pvalue_cell,
    with_interval,
)

_Column = tuple[str, list[str]]  # a heading, and its cells

_LIMITS = ["estimate", "low", "high"]
_ADJUSTED = ["estimate", "adjusted_low", "adjusted_high"]
# These are part of another column, or are left to `Report.tables`.
_UNSHOWN = {*COLUMNS, *_ADJUSTED, "note", "confidence_level", "nominal_level"}
_UNSHOWN |= {"statistic", "correlation", "z", "boundary_z", "futility_z"}
_HEADINGS = {
    "look": "Analysis",
    "estimator": "Analysis",
    "fraction": "Information",
    "naive_estimate": "Estimate that ignores the interim analyses",
    "missing_information": "Variance due to missing values",
    "n_clusters": "Clusters",
    "n_subjects": "Number analysed",
    "n_treated": "Number treated",
    "n_control": "Number of controls",
    "adjusted_pvalue": "Adjusted p-value",
    "interaction_pvalue": "p-value for interaction",
    "door": "DOOR probability",
}
_SHARES = "fraction", "conditional_power", "missing_information"
_MEASURES = {"probability": "DOOR probability", "grade": "Difference in mean grade"}
# The caption of a table that has this column, and how to read it.
_KINDS = {
    "nominal_level": (
        "The result at each analysis",
        "Each p-value is to be compared with its nominal level.",
    ),
    "naive_estimate": (
        "The result, allowing for the interim analyses",
        "The estimate is median-unbiased.",
    ),
    "missing_information": (
        "The result over the imputed data sets",
        "The results were combined by Rubin's rules.",
    ),
    "adjusted_pvalue": (
        "The result of each comparison",
        "The adjustment allows for the number of comparisons.",
    ),
}
_MOST_GIVEN_DIGITS = 6


def is_from_interim_analyses(frame: pd.DataFrame) -> bool:
    """Tell whether a table, perhaps cut down, is `monitor`'s or `after_stopping`'s."""
    if "nominal_level" in frame or frame.index.name == "look":
        return "estimate" in frame or "decision" in frame
    return "naive_estimate" in frame


def given_table(name: str, heading: str, frame: pd.DataFrame) -> Iterator[Block]:
    """Show a table under the user's heading. Its notes go to the appendix."""
    if not _is_result(frame):
        columns = [(as_text(label), _cells(own)) for label, own in frame.items()]
        if not _is_row_number(frame.index) or len(columns) == 1:
            columns.insert(0, _row_names(frame.index))
        yield _table(name, heading, frame, columns)
        return

    title, labels = _row_names(frame.index)
    if frame.attrs.get("scale") in ("measures", "risks"):
        labels = list(map(_in_words, labels))
    columns = [(_in_words(title), labels), *_result_columns(frame)]
    columns.sort(key=lambda column: column[0] == "Decision")
    kinds = [kind for column, kind in _KINDS.items() if column in frame]
    caption, *readings = kinds[0] if kinds else ["The results"]
    yield _table(name, caption, frame, columns)
    if frame.attrs.get("scale") == "probability" and "treated" in frame.attrs:
        readings.append(
            f"A DOOR probability above 0.5 favours {frame.attrs['treated']}."
        )
    if frame.attrs.get("null") not in (None, 0, 0.5):
        readings.append(f"The tests are against the margin of {frame.attrs['null']:g}.")
    if readings:
        yield Text(" ".join(readings), "aside")
    yield from _notes(heading, frame, labels)


def _is_result(frame: pd.DataFrame) -> bool:
    """Tell whether a table is one of the library's, and still has its numbers."""
    if not (frame.columns.is_unique and set(_LIMITS) <= set(frame)):
        return False
    numbers = frame.columns.intersection([*COLUMNS, *_ADJUSTED])
    is_ours = "scale" in frame.attrs or set(COLUMNS) <= set(frame)
    return is_ours and bool((frame.dtypes[numbers] == np.float64).all())


def _table(
    name: str, caption: str, frame: pd.DataFrame, columns: list[_Column]
) -> Table:
    header, cells = zip(*columns, strict=True)
    return Table(name, frame, caption, header, list(zip(*cells, strict=True)))


def _result_columns(frame: pd.DataFrame) -> Iterator[_Column]:
    nulls = frame.attrs.get("null", 0.5), 0.5, 1.0
    alpha = frame.attrs.get("alpha", 0.05)
    measure = _MEASURES.get(frame.attrs.get("scale", ""), "Estimate")
    estimates = [with_interval(row, nulls) for _, row in frame[_LIMITS].iterrows()]
    yield f"{measure} ({_interval_name(frame)})", estimates

    if {"pvalue", "nominal_level"} <= set(frame):
        pairs = map(_beside_its_level, frame["pvalue"], frame["nominal_level"])
        pvalues, levels = map(list, zip(*pairs, strict=True))
        yield "p-value", pvalues
        yield "Nominal level", levels
    elif "pvalue" in frame:
        yield "p-value", [pvalue_cell(value, alpha) for value in frame["pvalue"]]
    if set(_ADJUSTED) <= set(frame):
        rows = frame[_ADJUSTED].set_axis(_LIMITS, axis=1).iterrows()
        yield "Adjusted CI", [estimate_and_limits(row, nulls)[1] for _, row in rows]

    for label, column in frame.items():
        if label in _UNSHOWN or column.isna().all():
            continue
        if label in _SHARES and is_float_dtype(column):
            cells = [percent(share, 0) for share in column]
        elif label in ("adjusted_pvalue", "interaction_pvalue"):
            cells = [pvalue_cell(value, alpha) for value in column]
        else:
            cells = _cells(column)
        yield _in_words(as_text(label)), cells


def _interval_name(frame: pd.DataFrame) -> str:
    if "confidence_level" in frame and frame["confidence_level"].nunique() == 1:
        return f"{100 * frame['confidence_level'].max():g}% CI"
    if "alpha" in frame.attrs:
        return f"{100 * (1 - frame.attrs['alpha']):g}% CI"
    if "nominal_level" in frame or "design" in frame.attrs:
        return "repeated CI"
    return "confidence interval"


def _beside_its_level(pvalue: float, level: float) -> tuple[str, str]:
    """Write a p-value and its nominal level, with the digits that tell them apart."""
    if not level / 2 < pvalue < 2 * level:
        digits = digits_to_tell([level], [0], 4)
        return pvalue_cell(pvalue, level), number(level, digits)
    digits = interval_digits(min(pvalue, level), max(pvalue, level), [], 4)
    return number(pvalue, digits), number(level, digits)


def _notes(heading: str, frame: pd.DataFrame, labels: list[str]) -> Iterator[Advice]:
    rows: dict[str, list[str]] = {}
    for label, note in zip(labels, frame.get("note", ()), strict=False):
        if isinstance(note, str) and note:
            rows.setdefault(note, []).append(label)
    for note, own in rows.items():
        yield Advice(f"{heading} ({'; '.join(own)}): {note}", is_warning=True)


def _in_words(name: str) -> str:
    return _HEADINGS.get(name, name[:1].upper() + name[1:].replace("_", " "))


def _is_row_number(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.name is None


def _row_names(index: pd.Index) -> _Column:
    names = tuple(name for name in index.names if name is not None)
    return as_text(names), list(map(as_text, index))


def _cells(column: "pd.Series[Any]") -> list[str]:
    """Write labels as they are, and numbers as the user rounded them, if they did."""
    floats = [value for value in column if isinstance(value, float | np.floating)]
    digits = _digits(np.array(floats, dtype=float))
    cells = []
    for value in column:
        if is_scalar(value) and pd.isna(value):
            cells.append(BLANK)
        elif isinstance(value, float | np.floating):
            own = digits_to_tell([float(value)], [0, 0.05, 0.5], digits)
            cells.append(number(float(value), own))
        else:
            cells.append(as_text(value))
    return cells


def _digits(values: Any) -> int:
    for digits in range(_MOST_GIVEN_DIGITS + 1):
        if np.array_equal(values.round(digits), values, equal_nan=True):
            return digits
    return digits_for(values)
