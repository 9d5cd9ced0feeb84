"""The difference in mean grade, over a range of one grade or of two."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation
from pandas.api.types import is_numeric_dtype

from doorcrt._arrays import Floats
from doorcrt.analysis._partial_credit import grade_pairs
from doorcrt.plots._forest import forest
from doorcrt.plots._scales import LIMITS, as_numbers, row_scales
from doorcrt.plots._style import (
    GUIDE,
    axes,
    draw_band,
    favours,
    legend,
    literals,
    mark_sides,
)

_UNNAMED = ["First grade", "Second grade"]
_MARKS: dict[str, Any] = {"color": "black", "ms": 5, "mew": 0.8}


def partial_credit(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the difference in mean grade over a range of one grade, or of two.

    Parameters
    ----------
    table : DataFrame
        From `doorcrt.partial_credit`, with each key named by the grades that vary.
        One grade, as in ``{g: [100, g, 0] for g in range(0, 101, 10)}``, gives a curve
        with its confidence interval. A pair, as in ``{(a, b): [100, a, b, 0], ...}``
        with three values or more of each, gives contours, and the line at which the
        confidence interval meets the null. Other keys give a forest plot.
    ax : Axes, optional
        Where to draw.

    See Also
    --------
    doorcrt.partial_credit : Makes the table.
    """
    is_table = isinstance(table, pd.DataFrame) and "estimate" in table
    if not (is_table and set(row_scales(table)) == {"grade"}):
        raise TypeError("table must be a result of doorcrt.partial_credit.")
    if (pairs := grade_pairs(table)) is not None:
        return _contours(axes(ax, 7.0, 5.6), table, pairs)
    has_range = table.index.name == "key" and is_numeric_dtype(table.index)
    numbered = table.attrs.get("numbered", list(table.index) == [*range(len(table))])
    if len(table) < 2 or numbered or not (has_range and table.index.is_unique):
        return forest(table, ax=ax)
    return _curve(axes(ax), table.sort_index())


def _curve(ax: Axes, table: pd.DataFrame) -> Axes:
    draw_band(ax, table.index.to_numpy(dtype=float), as_numbers(table, LIMITS))
    if null := table.attrs.get("null"):
        ax.axhline(null, color=GUIDE, linewidth=1, linestyle="--", label="null")
    ax.set(xlabel="Partial credit given", ylabel="Difference in mean grade")
    ax.margins(x=0)
    mark_sides(ax, "y", 0.0, favours(table.attrs))
    legend(ax, "inside")
    return ax


def _contours(ax: Axes, table: pd.DataFrame, pairs: Floats) -> Axes:
    """Draw on triangles between the keys, since a worse level may not earn more."""
    estimate, low, high = as_numbers(table, LIMITS).T
    null = table.attrs.get("null", 0.0)
    mesh = Triangulation(*pairs.T)
    steps = MaxNLocator(10).tick_values(estimate.min(), estimate.max())
    pale = CenteredNorm(0, 1.4 * np.abs(steps).max())  # so that black marks show
    bands = ax.tricontourf(mesh, estimate, steps, cmap="RdBu", norm=pale)
    label = f"Difference in mean grade (above 0 {favours(table.attrs)[1]})"
    ax.figure.colorbar(bands, ax=ax, label=label)

    keys = {}
    for words, rows, marker in (
        (f"the confidence interval lies above {null:g}", low > null, "+"),
        (
            f"the confidence interval includes {null:g}",
            (low <= null) & (null <= high),
            ".",
        ),
        (f"the confidence interval lies below {null:g}", high < null, "_"),
        ("there is no confidence interval", np.isnan(low), "x"),
    ):
        if rows.any():
            (keys[words],) = ax.plot(*pairs[rows].T, marker, **_MARKS)
    mesh.set_mask(np.isnan(low)[mesh.triangles].any(axis=1))
    corners = mesh.get_masked_triangles()
    for limit in (low, high):
        if (limit[corners] < null).any() and (limit[corners] > null).any():
            ax.tricontour(mesh, limit, [null], colors="black", linestyles="-")
            keys[f"a confidence limit meets {null:g}"] = Line2D([], [], color="black")

    names = table.attrs.get("graded_levels")
    titles = [f"Grade of {name}" for name in names] if names else _UNNAMED
    first, second = literals(titles, 60)
    ax.set(xlabel=first, ylabel=second)
    ax.use_sticky_edges = False
    ax.margins(0.03)
    legend(ax, "above left", keys.values(), keys)
    return ax
