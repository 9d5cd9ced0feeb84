"""How a report writes its numbers, its labels and its lists."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from doorcrt import _numbers
from doorcrt._arrays import Floats
from doorcrt.plots._style import as_text

Row: TypeAlias = "Mapping[Any, Any] | pd.Series[Any]"
Nulls: TypeAlias = float | tuple[float, ...]
BLANK = "\N{EN DASH}"
SPACE = "\N{NO-BREAK SPACE}"
_MOST_DIGITS = 12


def number(value: float, digits: int = 3) -> str:
    """Round a number, with a true minus sign, at which a line cannot break."""
    if np.isnan(value):
        return BLANK
    text = _numbers.fixed(value, digits)
    return text.replace("inf", "\N{INFINITY}").replace("-", "\N{MINUS SIGN}")


def digits_for(values: Iterable[float]) -> int:
    """Return the decimals that show the largest of some values to three figures."""
    largest = max((abs(value) for value in values if np.isfinite(value)), default=0)
    return int(np.clip(2 - np.floor(np.log10(largest or 1)), 0, _MOST_DIGITS))


def estimate_and_limits(row: Row, null: Nulls, digits: int = 3) -> tuple[str, str]:
    """Write an estimate and its confidence interval apart, with the same digits."""
    digits = _numbers.interval_digits(row["low"], row["high"], np.ravel(null), digits)
    if np.isnan(row["low"]):
        return number(row["estimate"], digits), BLANK
    low, high = number(row["low"], digits), number(row["high"], digits)
    return number(row["estimate"], digits), f"{low} to {high}"


def with_interval(row: Row, null: Nulls, digits: int = 3) -> str:
    """Write an estimate, and its confidence interval if it has one."""
    if "estimate" not in row:
        return BLANK
    estimate, interval = estimate_and_limits(row, null, digits)
    if np.isnan(row["low"]):
        return estimate
    return f"{estimate} ({interval})"


def in_points(row: Row) -> str:
    """Write a difference of two shares in percentage points."""
    points = {name: 100 * row[name] for name in ("estimate", "low", "high")}
    two_figures = digits_for(points.values()) - 1  # which rare events need
    return with_interval(points, 0, digits=max(1, two_figures))


def pvalue_cell(pvalue: float, alpha: float = 0.05) -> str:
    """Write a p-value in a table."""
    if np.isnan(pvalue):
        return BLANK
    return _numbers.pvalue(pvalue, alpha)


def pvalue_words(pvalue: float, alpha: float = 0.05) -> str:
    """Write a p-value in a sentence, on one line."""
    text = _numbers.pvalue(pvalue, alpha)
    if text.startswith("<"):
        return f"p{SPACE}<{SPACE}{text[1:]}"
    return f"p{SPACE}={SPACE}{text}"


def percent(share: float, digits: int = 1) -> str:
    """Write a share as a percentage."""
    if np.isnan(share):
        return BLANK
    return _numbers.percent(share, digits).replace("-", "\N{MINUS SIGN}")


def with_share(count: float, whole: float) -> str:
    """Write a count with its percentage."""
    if not whole > 0:
        return BLANK
    return f"{count:,.0f} ({percent(count / whole)})"


def out_of(count: float, whole: float) -> str:
    """Write a count with its denominator and its percentage."""
    if not whole > 0:
        return BLANK
    return f"{count:,.0f}/{whole:,.0f} ({percent(count / whole)})"


def with_size(name: str, size: float) -> str:
    """Head a column with its number of subjects."""
    return f"{name} (n{SPACE}={SPACE}{size:,.0f})"


def quoted(label: object) -> str:
    """Write one of the user's labels inside a sentence."""
    if isinstance(label, str):
        return f"\N{LEFT DOUBLE QUOTATION MARK}{label}\N{RIGHT DOUBLE QUOTATION MARK}"
    return as_text(label)


def describe_values(values: Floats, counts: Floats) -> dict[str, float]:
    """Give the size, mean, SD and quartiles of values, as if each were repeated."""
    found = dict.fromkeys(("n", "mean", "sd", "q1", "median", "q3"), np.nan)
    n = float(counts.sum())
    found["n"] = n
    if n == 0:
        return found
    found["mean"] = float(counts @ values / n)
    if n > 1:
        found["sd"] = float(np.sqrt(counts @ (values - found["mean"]) ** 2 / (n - 1)))
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    for name, share in (("q1", 0.25), ("median", 0.5), ("q3", 0.75)):
        place = (n - 1) * share
        neighbours = np.searchsorted(ends, [np.floor(place), np.ceil(place)], "right")
        below, above = values[order[neighbours]]
        found[name] = below + place % 1 * (above - below)
    return found


def measurement_rows(groups: Sequence[Mapping[str, float]]) -> list[list[str]]:
    """Write the results of `describe_values`, with a column for each group."""
    digits = digits_for(group[name] for group in groups for name in ("mean", "sd"))
    spreads = [10 * group["sd"] for group in groups if group["sd"] > 0]
    if spreads:  # the SD needs two figures too
        digits = max(digits, digits_for(spreads))
    means = ["Mean (SD)"]
    medians = ["Median (quartiles)"]
    for group in groups:
        shown = {name: number(value, digits) for name, value in group.items()}
        means.append("{mean} ({sd})".format(**shown))
        medians.append("{median} ({q1} to {q3})".format(**shown))
    return [means, medians]
