"""Estimates with their intervals, a row each."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._hybrid import HybridDOOR
from doorcrt.estimators._interface import (
    fitted_trial,
)
from doorcrt.estimators._single import WithinClusterDOOR
from doorcrt.estimators._summary import Summary, format_pvalue
from doorcrt.inference._results import plot_attributes
from doorcrt.plots._style import (
    ACCENT,
    GUIDE,
    INK,
    MOST_LABELS,
    axes,
    favours,
    literal,
    mark_sides,
)

_LIMITS = ["estimate", "low", "high"]


def forest(
    source: pd.DataFrame | Summary | BaseDOOR, *, ax: Axes | None = None
) -> Axes:
    """Draw a forest plot of a table, or of a fit's clusters.

    Parameters
    ----------
    source : DataFrame, Summary or fitted estimator
        Any of the library's tables with an `estimate` column. Win statistics are
        placed on the probability scale, with their own values printed beside them.
        For a within or hybrid fit, the rows are the two-arm clusters, with 95% normal
        intervals from their own subjects. For a between fit, each is the mean score of
        the pairs that the cluster is in, which has no interval.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        With over 40 rows, they are sorted by estimate and go unlabelled.
    """
    table, overall = _rows(source)
    crowded = len(table) > MOST_LABELS
    if crowded:
        table = table.sort_values("estimate", ascending=False)
    ax = axes(ax, 8.0, 5.5 if crowded else 1.4 + 0.3 * (len(table) + len(overall)))
    rows = np.arange(len(table), dtype=float)
    below = len(table) + (0.05 * len(table) if crowded else 0) + np.arange(len(overall))
    size = 2.0 if crowded else 6.0
    _draw(ax, _placed(table), rows, INK, "o", size)
    _draw(ax, overall, below, ACCENT, "D", 7.0)

    labelled = [(overall, below)] if crowded else [(table, rows), (overall, below)]
    positions = np.concatenate([at for _, at in labelled])
    names = [literal(name) for part, _ in labelled for name in part.index]
    ax.set_yticks(positions, names)
    numbers = ax.secondary_yaxis("right")
    numbers.set_ticks(
        positions,
        [_in_words(row) for part, _ in labelled for _, row in part.iterrows()],
    )
    for side in (ax, numbers):
        side.tick_params(axis="y", length=0)
        side.spines[["left", "right"]].set_visible(False)
    margin = 0.03 * len(table) if crowded else 0.6
    ax.set_ylim(np.append(rows, below).max() + margin, -margin)
    if crowded:
        ax.set_ylabel(f"{len(table):,} rows, sorted by estimate")
    _label_axis(ax, table)
    return ax


def _rows(source: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows to draw, and a fit's overall row."""
    overall = pd.DataFrame(columns=_LIMITS, dtype=float)
    if isinstance(source, BaseDOOR):
        kind = fitted_trial(source).fit.parts[0].method.kind
        model = source.within_ if isinstance(source, HybridDOOR) else source
        name = f"overall, {kind}"
        overall.loc[name] = [model.estimate_, *model.confidence_interval()]
        source = _clusters(model)
    elif isinstance(source, Summary):
        source = source.to_frame()
    if not (isinstance(source, pd.DataFrame) and "estimate" in source and len(source)):
        raise TypeError(
            "source must be a fitted estimator, a summary, or a table with rows and an "
            f"'estimate' column; got {type(source).__name__}."
        )
    if "low" not in source:
        margin = special.ndtri(0.975) * source.get("se", np.nan)
        source = source.assign(
            low=(source["estimate"] - margin).clip(0, 1),
            high=(source["estimate"] + margin).clip(0, 1),
        )
    return source, overall


def _clusters(model: BaseDOOR) -> pd.DataFrame:
    if isinstance(model, WithinClusterDOOR):
        return model.per_cluster_.dropna(subset="estimate")
    fitted = fitted_trial(model)
    terms, codebook = fitted.fit.parts[0].terms, fitted.codebook
    leverage = np.where(terms.weights.leverage > 0, terms.weights.leverage, np.nan)
    means = terms.estimate + terms.residuals / leverage
    table = pd.DataFrame({"estimate": means}, codebook.clusters).dropna()
    table.attrs = plot_attributes(codebook)
    return table


def _placed(table: pd.DataFrame) -> pd.DataFrame:
    """Put the win statistics on the probability scale."""
    placed = table[_LIMITS].astype(float)
    if table.index.names[-1] != "measure":
        return placed
    values, measure = placed.to_numpy(copy=True), table.index.get_level_values(-1)
    is_net, is_ratio = measure == "net_benefit", measure.isin(["win_odds", "win_ratio"])
    values[is_net] = (values[is_net] + 1) / 2
    values[is_ratio] = 1 - 1 / (1 + values[is_ratio])
    return pd.DataFrame(values, columns=_LIMITS)


def _draw(
    ax: Axes, table: pd.DataFrame, rows: Any, color: str, marker: str, size: float
) -> None:
    ax.hlines(rows, table["low"], table["high"], color=color, linewidth=size / 4)
    ax.plot(table["estimate"], rows, marker, color=color, markersize=size)


def _in_words(row: "pd.Series[Any]") -> str:
    if np.isnan(row["estimate"]):
        pvalue = row.get("pvalue", np.nan)
        return "no estimate" if np.isnan(pvalue) else f"p-value {format_pvalue(pvalue)}"
    if np.isnan(row["low"]):
        return f"{row['estimate']:.3f}"
    return f"{row['estimate']:.3f} ({row['low']:.3f} to {row['high']:.3f})"


def _label_axis(ax: Axes, table: pd.DataFrame) -> None:
    is_graded = table.attrs.get("graded", table.index.names[-1] == "key")
    neutral = 0.0 if is_graded else 0.5
    label = "Difference in mean grade" if is_graded else "DOOR probability"
    if table.index.names[-1] == "measure":
        label = "Each measure, placed on the probability scale"
    if (null := table.attrs.get("null", neutral)) != neutral:
        ax.axvline(null, color=GUIDE, linewidth=1, linestyle="--")
        label += f" (dashed: the null, {null:g})"
    ax.set_xlabel(label)
    mark_sides(ax, "x", neutral, favours(table.attrs))
