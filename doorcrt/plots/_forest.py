"""Estimates with their intervals, a row each."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from doorcrt._arrays import Floats
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._summary import Summary, format_pvalue
from doorcrt.plots._fit_rows import fit_rows
from doorcrt.plots._scales import as_numbers, as_probabilities, row_scales
from doorcrt.plots._style import (
    ACCENT,
    GUIDE,
    INK,
    MOST_LABELS,
    axes,
    favours,
    literals,
    mark_sides,
)
from doorcrt.reading._options import check_flag

_LIMITS = ["estimate", "low", "high"]
_ADJUSTED = ["estimate", "adjusted_low", "adjusted_high"]


def forest(
    source: pd.DataFrame | Summary | BaseDOOR,
    *,
    adjusted: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forest plot of a table, or of a fit's clusters or blocks.

    Parameters
    ----------
    source : DataFrame, Summary or fitted estimator
        Any of the library's tables with an `estimate` column. Win statistics are
        placed on the probability scale, with their own values printed beside them. A
        table whose scale can no longer be told is refused.

        A fit shows its own estimate below its parts, each with its weight. For a within
        fit these are the two-arm clusters, with 95% normal intervals from their own
        subjects. For a between fit each is the mean score of the pairs that the cluster
        is in, which has no interval. A hybrid shows both kinds, and an adjusted fit
        its blocks.
    adjusted : bool, default=False
        Whether to draw the intervals that are adjusted for there being many rows.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        With over 40 rows, they are sorted by estimate and go unlabelled.

    See Also
    --------
    influence : How far each cluster moves the estimate.
    """
    check_flag("adjusted", adjusted)
    table, overall, scales = _rows(source, adjusted)
    placed = as_probabilities(table[_LIMITS].to_numpy(), scales)
    crowded = len(table) > MOST_LABELS
    if crowded:
        placed = placed[np.argsort(-placed[:, 0], kind="stable")]
    ax = axes(ax, 8.0, 5.5 if crowded else 1.4 + 0.3 * (len(table) + len(overall)))
    rows = np.arange(len(table), dtype=float)
    spacing = 0.05 * len(table) if crowded else 1.0
    below = len(table) - 1 + spacing * np.arange(1, len(overall) + 1)
    _draw(ax, placed, rows, INK, "o", 2.0 if crowded else 6.0)
    _draw(ax, overall[_LIMITS].to_numpy(), below, ACCENT, "D", 7.0)

    labelled = [overall] if crowded else [table, overall]
    positions = below if crowded else np.append(rows, below)
    ax.set_yticks(positions, literals(n for part in labelled for n in part.index))
    numbers = ax.secondary_yaxis("right")
    words = [_in_words(row) for part in labelled for _, row in part.iterrows()]
    numbers.set_ticks(positions, words)
    for side in (ax, numbers):
        side.tick_params(axis="y", length=0)
        side.spines[["left", "right"]].set_visible(False)
    margin = 0.03 * len(table) if crowded else 0.6
    ax.set_ylim(np.append(rows, below).max() + margin, -margin)
    if crowded:
        ax.set_ylabel(f"{len(table):,} rows, sorted by estimate")
    _label_axis(ax, table, set(scales), adjusted)
    return ax


def _rows(source: Any, adjusted: bool) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Return the rows to draw, a fit's overall rows, and the scale of each row."""
    overall = pd.DataFrame(columns=_LIMITS, dtype=float)
    is_fit = isinstance(source, BaseDOOR)
    if is_fit:
        source, overall = fit_rows(source)
    elif isinstance(source, Summary):
        source = source.to_frame()
    if not (isinstance(source, pd.DataFrame) and "estimate" in source and len(source)):
        raise TypeError(
            "source must be a fitted estimator, a summary, or a table with rows and an "
            f"'estimate' column; got {type(source).__name__}."
        )
    if adjusted and not set(_ADJUSTED) <= set(source):
        raise ValueError(
            "adjusted=True needs the columns adjusted_low and adjusted_high. Pass a "
            "table from compare_arms, or from component_analysis(adjust=True)."
        )
    scales = ["probability"] * len(source) if is_fit else row_scales(source)
    limits = as_numbers(source, _ADJUSTED if adjusted else _LIMITS)
    # A table that had intervals of its own must not be given narrower, normal ones.
    had_limits = "scale" in source.attrs or "df" in source or adjusted
    if not ("low" in source or had_limits) and set(scales) == {"probability"}:
        margin = special.ndtri(0.975) * as_numbers(source, ["se"])
        limits[:, 1:] = np.clip(limits[:, :1] + margin * [-1, 1], 0, 1)
    table = pd.DataFrame(limits, source.index, _LIMITS)
    table[["pvalue", "weight"]] = as_numbers(source, ["pvalue", "weight"])
    table.attrs = source.attrs
    return table, overall, scales


def _draw(
    ax: Axes, limits: Floats, rows: Floats, color: str, marker: str, size: float
) -> None:
    estimate, low, high = limits.T
    ax.hlines(rows, low, high, color=color, linewidth=size / 4)
    ax.plot(estimate, rows, marker, color=color, markersize=size)


def _in_words(row: "pd.Series[Any]") -> str:
    if np.isnan(row["estimate"]):
        pvalue = row.get("pvalue", np.nan)
        return "no estimate" if np.isnan(pvalue) else f"p-value {format_pvalue(pvalue)}"
    words = f"{row['estimate']:.3f}"
    if not np.isnan(row["low"]):
        words += f" ({row['low']:.3f} to {row['high']:.3f})"
    weight = row.get("weight", np.nan)
    return words if np.isnan(weight) else f"{words}, weight {weight:.1%}"


def _label_axis(
    ax: Axes, table: pd.DataFrame, scales: set[str], adjusted: bool
) -> None:
    neutral, label = 0.5, "Each measure, placed on the probability scale"
    if scales == {"grade"}:
        neutral, label = 0.0, "Difference in mean grade"
    elif scales == {"probability"}:
        label = "DOOR probability"
    if adjusted:
        label += ", with simultaneous intervals"
    if (null := table.attrs.get("null", neutral)) != neutral:
        ax.axvline(null, color=GUIDE, linewidth=1, linestyle="--")
        label += f" (dashed: the null, {null:g})"
    ax.set_xlabel(label)
    mark_sides(ax, "x", neutral, favours(table.attrs))
