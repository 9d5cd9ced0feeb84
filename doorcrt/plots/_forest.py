"""Estimates with their intervals, a row each."""

from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from doorcrt._arrays import Floats
from doorcrt._numbers import fixed, interval_digits, percent, pvalue
from doorcrt.estimators._call import Model
from doorcrt.estimators._interface import last_step
from doorcrt.estimators._summary import Summary
from doorcrt.plots._fit_rows import fit_rows
from doorcrt.plots._scales import LIMITS, as_numbers, as_probabilities, row_scales
from doorcrt.plots._style import (
    ACCENT,
    GUIDE,
    INK,
    MOST_LABELS,
    as_text,
    axes,
    favours,
    literals,
    mark_sides,
    row_height,
)
from doorcrt.reading._labels import object_array
from doorcrt.reading._options import check_flag

_MOST_SUBGROUPS = 150
_OF_SUBGROUPS = ["n_treated", "n_control", "interaction_pvalue"]
_ADJUSTED = ["estimate", "adjusted_low", "adjusted_high"]


def forest(
    source: pd.DataFrame | Summary | Model,
    *,
    adjusted: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forest plot of a table, or of a fit's clusters, strata or periods.

    Parameters
    ----------
    source : DataFrame, Summary, or fitted estimator or pipeline
        Any of the library's tables with an `estimate` column. Win statistics are
        placed on the probability scale, with their own values printed beside them. A
        table whose scale can no longer be told is refused. Subgroups stand under their
        variable's name, with each arm's size and the p-value for interaction.

        A fit shows its own estimate below its parts, with their weights if those
        average them to it. For a within fit these are the two-arm clusters, with 95%
        normal intervals from their own subjects. For a between fit each is the mean
        score of the pairs that the cluster is in, which has no interval. A hybrid shows
        both kinds, and an adjusted fit each stratum in each period.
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
    words = _column(table, scales) if len(table) <= _MOST_SUBGROUPS else []
    headings: list[int] = []
    if is_grouped := _is_by_subgroup(source):
        table, words, headings = _under_variables(
            cast(pd.DataFrame, source), table, words
        )
        scales = ["probability"] * len(table)
    placed = as_probabilities(table[LIMITS].to_numpy(), scales)
    crowded = len(table) > MOST_LABELS and not is_grouped
    if crowded:
        placed = placed[np.argsort(-placed[:, 0], kind="stable")]
        words = []
    height = 5.5
    if not crowded:
        height = 1.4 + row_height(table.index, 0.3) * (len(table) + len(overall))
    ax = axes(ax, 9.0 if is_grouped else 8.0, height)
    rows = np.arange(len(table), dtype=float)
    spacing = 0.05 * len(table) if crowded else 1.0
    below = len(table) - 1 + spacing * np.arange(1, len(overall) + 1)
    _draw(ax, placed, rows, INK, "o", 2.0 if crowded else 6.0)
    _draw(ax, overall[LIMITS].to_numpy(), below, ACCENT, "D", 7.0)

    labelled = [overall] if crowded else [table, overall]
    positions = below if crowded else np.append(rows, below)
    ax.set_yticks(positions, literals(n for part in labelled for n in part.index))
    # The default functions are lambdas, with which a report could not be pickled.
    numbers = ax.secondary_yaxis("right", functions=(np.positive, np.positive))
    words += _column(overall, ["probability"] * len(overall))
    numbers.set_ticks(positions, words)
    for row in headings:
        ax.get_yticklabels()[row].set_fontweight("bold")
    if is_grouped:
        title = "Estimate (confidence interval);\nnumber treated / control"
        ax.annotate(
            title,
            (1, 0),
            (4, -42),
            xycoords="axes fraction",
            textcoords="offset points",
            color=GUIDE,
            size=9,
        )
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
    overall = pd.DataFrame(columns=LIMITS, dtype=float)
    is_fit = isinstance(source, Model)
    if is_fit:
        source, overall = fit_rows(last_step(source, "source"))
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
    limits = as_numbers(source, _ADJUSTED if adjusted else LIMITS)
    # A table that had intervals of its own must not be given narrower, normal ones.
    had_limits = "scale" in source.attrs or "df" in source or adjusted
    if not ("low" in source or had_limits) and set(scales) == {"probability"}:
        margin = special.ndtri(0.975) * as_numbers(source, ["se"])
        limits[:, 1:] = np.clip(limits[:, :1] + margin * [-1, 1], 0, 1)
    labels, (by, *inner) = source.index, source.index.names
    if inner == ["estimator"] and by not in (None, "group"):
        labels = labels.map(lambda row: (f"{by} {as_text(row[0])}", row[1]))
    table = pd.DataFrame(limits, labels, LIMITS)
    table[["pvalue", "weight"]] = as_numbers(source, ["pvalue", "weight"])
    table.attrs = source.attrs
    return table, overall, scales


def _is_by_subgroup(source: Any) -> bool:
    if not isinstance(source, pd.DataFrame) or len(source) > _MOST_SUBGROUPS:
        return False
    return source.index.nlevels == 2 and set(_OF_SUBGROUPS) <= set(source)


def _under_variables(
    source: pd.DataFrame, table: pd.DataFrame, words: list[str]
) -> tuple[pd.DataFrame, list[str], list[int]]:
    """Return the rows with a heading for each variable, their words, and its place."""
    extras = as_numbers(source, _OF_SUBGROUPS)
    rows: list[tuple[Any, int, str]] = []
    for k, (variable, subgroup) in enumerate(source.index):
        n_treated, n_control, interaction = extras[k]
        if not k or variable != source.index[k - 1][0]:
            rows.append((variable, -1, f"p for interaction: {pvalue(interaction)}"))
        rows.append((subgroup, k, f"{words[k]}; {n_treated:,.0f} / {n_control:,.0f}"))
    labels, places, texts = zip(*rows, strict=True)
    spaced = table.reset_index(drop=True).reindex(places)
    spaced.index = pd.Index(object_array(labels), dtype=object, tupleize_cols=False)
    spaced.attrs = table.attrs
    return spaced, list(texts), [row for row, place in enumerate(places) if place < 0]


def _draw(
    ax: Axes, limits: Floats, rows: Floats, color: str, marker: str, size: float
) -> None:
    estimate, low, high = limits.T
    ax.hlines(rows, low, high, color=color, linewidth=size / 4)
    ax.plot(estimate, rows, marker, color=color, markersize=size)


def _column(table: pd.DataFrame, scales: list[str]) -> list[str]:
    """Write each row's numbers, as they stand beside the plot."""
    nulls = {"probability": 0.5, "grade": 0.0, "net": 0.0, "odds": 1.0}
    if "null" in table.attrs:
        nulls["probability"] = nulls["grade"] = table.attrs["null"]
    rows = zip(table.iterrows(), scales, strict=True)
    return [_in_words(row, nulls[scale]) for (_, row), scale in rows]


def _in_words(row: "pd.Series[Any]", null: float) -> str:
    if np.isnan(row["estimate"]):
        tested = row.get("pvalue", np.nan)
        return "no estimate" if np.isnan(tested) else f"p-value {pvalue(tested)}"
    digits = interval_digits(row["low"], row["high"], [null, 0.5], 3)
    words, low, high = (fixed(row[name], digits) for name in LIMITS)
    if not np.isnan(row["low"]):
        words += f" ({low} to {high})"
    weight = row.get("weight", np.nan)
    return words if np.isnan(weight) else f"{words}, weight {percent(weight)}"


def _label_axis(
    ax: Axes, table: pd.DataFrame, scales: set[str], adjusted: bool
) -> None:
    neutral, label = 0.5, "Each measure, placed on the probability scale"
    if scales == {"grade"}:
        neutral, label = 0.0, "Difference in mean grade"
    elif scales == {"probability"}:
        label = "DOOR probability"
    if adjusted:
        label += ", with simultaneous confidence intervals"
    if (null := table.attrs.get("null", neutral)) != neutral:
        ax.axvline(null, color=GUIDE, linewidth=1, linestyle="--")
        label += f" (dashed line: the margin, {null:g})"
    ax.set_xlabel(label)
    mark_sides(ax, "x", neutral, favours(table.attrs))
