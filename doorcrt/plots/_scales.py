"""The scale of each row of a table, which users may have renamed, sliced or joined.

A table says its scale in `attrs`, and win statistics by the names of their rows. pandas
loses `attrs` in a file or in a join of unlike tables. The released `forest` draws those
too, so to keep that promise, their scale is guessed from their names and their numbers.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from doorcrt._arrays import Floats
from doorcrt.inference._distributions import upper_quantile

LIMITS = ["estimate", "low", "high"]
_NAMES = {"netbenefit": "net", "winodds": "odds", "winratio": "odds"}
_RISKS = "risk_difference", "risk_ratio", "odds_ratio"
_FIX = (
    "Plot each table as the library returned it, or keep its row names and the name "
    "of its index. A forest has one scale, so do not join grades to probabilities."
)


def as_numbers(table: pd.DataFrame, columns: list[str]) -> Floats:
    """Return columns as floats, with NaN for what is missing or absent."""
    try:
        return (
            table.reindex(columns=columns)
            .astype("Float64")
            .to_numpy(float, na_value=np.nan)
        )
    except (TypeError, ValueError):
        raise TypeError(
            f"The table's columns {', '.join(columns)} must hold numbers, once each. "
            "Plot it before you format it."
        ) from None


def row_scales(table: pd.DataFrame) -> list[str]:
    """Name each row's scale: "probability", "net", "odds" or "grade"."""
    is_named = any(str(part) in _RISKS for label in _labels(table) for part in label)
    if table.attrs.get("scale") == "risks" or (is_named and "scale" not in table.attrs):
        raise ValueError(
            "A forest shows the arm that is favoured, but a risk can favour either. "
            "Plot win_statistics() or component_analysis in place of risk_statistics()."
        )
    declared = table.attrs.get("scale") or _declared_by_name(table)
    numbers = as_numbers(table, ["estimate", "se", "df", "pvalue", "low", "high"])
    null = table.attrs.get("null", 0.0 if declared == "grade" else 0.5)
    scales = []
    for label, row in zip(_labels(table), numbers, strict=True):
        scale = declared
        if declared not in ("grade", "probability") or "scale" not in table.attrs:
            fitting = _fitting_scales(row, null, declared == "grade")
            scale = _guess(declared, label, fitting, np.isnan(row[0]))
        if scale is None or not _in_range(scale, row[[0, 4, 5]]):
            raise ValueError(
                f"The scale of the row {label[0]!r} is unknown, or its numbers do not "
                f"fit it, so it could be drawn on the wrong side. {_FIX}"
            )
        scales.append(scale)
    return scales


def as_probabilities(values: Floats, scales: list[str]) -> Floats:
    """Map rows of net benefits and of odds to the probability scale."""
    placed, scale = values.copy(), np.array(scales, dtype=str)
    placed[scale == "net"] = (values[scale == "net"] + 1) / 2
    placed[scale == "odds"] = 1 - 1 / (1 + values[scale == "odds"])
    return placed


def _declared_by_name(table: pd.DataFrame) -> str | None:
    names = [*table.index.names, *table.columns]
    return "grade" if "key" in names else "measures" if "measure" in names else None


def _labels(table: pd.DataFrame) -> list[tuple[Any, ...]]:
    measures = table["measure"] if "measure" in table else [None] * len(table)
    return [
        (*(label if isinstance(label, tuple) else (label,)), measure)
        for label, measure in zip(table.index, measures, strict=True)
    ]


def _guess(
    declared: str | None, label: tuple[Any, ...], fitting: set[str], is_empty: bool
) -> str | None:
    usual = "grade" if declared == "grade" else "probability"
    if is_empty:
        return usual
    if declared in ("grade", "probability"):
        return usual if usual in fitting or not fitting else None
    words = [re.sub(r"[^a-z]", "", str(part).lower()) for part in label]
    named = [scale for name, scale in _NAMES.items() if any(name in w for w in words)]
    if named:
        return named[0]
    if "probability" in fitting:
        return "probability"
    if declared is None:
        # A lone difference could be a net benefit or a grade.
        return "odds" if fitting == {"odds"} else None if fitting else "probability"
    if len(fitting) == 1:
        return fitting.pop()
    return "probability" if any(w.startswith(("door", "prob")) for w in words) else None


def _fitting_scales(row: Floats, null: float, is_graded: bool) -> set[str]:
    """Find the scales on which a row's estimate and se would give its p-value."""
    value, se, df, pvalue = row[:4]
    with np.errstate(all="ignore"):
        statistics = {
            "probability": _statistics(value, se, 0.5 if is_graded else null),
            "net": _statistics((value + 1) / 2, se / 2, 0.5),
            "odds": [
                *_statistics(value / (1 + value), se / (1 + value) ** 2, 0.5),
                np.log(value) * value / se,
            ],
        }
        if is_graded:
            statistics["grade"] = [(value - null) / se]
            del statistics["net"]
        seen = np.abs(upper_quantile(np.array([pvalue / 2, pvalue]), np.array(df)))
    return {
        scale
        for scale, expected in statistics.items()
        if np.isclose(np.abs(expected)[:, None], seen, rtol=0.01, atol=1e-6).any()
    }


def _statistics(value: Any, se: Any, null: float) -> list[Any]:
    logit = (special.logit(value) - special.logit(null)) * value * (1 - value) / se
    return [(value - null) / se, logit]


def _in_range(scale: str, values: Floats) -> bool:
    # Regression can put an estimate just outside, and it then has no interval.
    low, high = {"probability": (0, 1), "net": (-1, 1), "odds": (0, np.inf)}.get(
        scale, (-np.inf, np.inf)
    )
    slack = 0.25 * np.isnan(values[1:]).all()
    return not ((values < low - slack) | (values > high + slack)).any()
