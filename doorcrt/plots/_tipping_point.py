"""The estimate over assumptions about the missing outcomes."""

from typing import Literal

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from doorcrt._numbers import fixed, percent
from doorcrt.plots._scales import LIMITS, as_numbers
from doorcrt.plots._style import arm_names, axes, draw_band, favours, legend, mark_sides

_SHIFTS = ["treated_shift", "control_shift"]


def tipping_point(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the estimate over the range of assumptions, and where the conclusion tips.

    A line is where a limit of the confidence interval meets the null value. If only
    one arm's shift varies, the estimate is drawn as a curve.

    Parameters
    ----------
    table : DataFrame
        From `doorcrt.tipping_point`.
    ax : Axes, optional
        Where to draw.

    See Also
    --------
    doorcrt.tipping_point : Makes the table.
    """
    is_grid = isinstance(table, pd.DataFrame) and table.index.names == _SHIFTS
    if not is_grid or len(table) < 2:
        raise TypeError(
            "table must be a result of doorcrt.tipping_point, with two rows or more."
        )
    attributes, null = table.attrs, table.attrs.get("null", 0.5)
    limits = pd.DataFrame(as_numbers(table, LIMITS), table.index).sort_index()
    estimate, low, high = (limits[column].unstack("treated_shift") for column in limits)
    x, y = estimate.columns.to_numpy(float), estimate.index.to_numpy(float)
    counts = [f"{n:,} " for n in attributes.get("n_missing", ())] or ["", ""]
    titles = [
        f"The {n}missing outcomes in {name} are taken to be"
        for n, name in zip(counts, arm_names(attributes), strict=True)
    ]

    ax = axes(ax, 7.5, 5.6 if min(len(x), len(y)) > 1 else 4.0)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(FuncFormatter(_in_words))
    if min(len(x), len(y)) == 1:
        shifts, title = (x, titles[0]) if len(x) > 1 else (y, titles[1])
        draw_band(ax, shifts, limits.to_numpy())
        ax.set(xlabel=title, ylabel="DOOR probability")
        sides = ("below the margin", "above the margin")
        mark_sides(ax, "y", null, favours(attributes) if null == 0.5 else sides)
        legend(ax, "inside")
        return ax

    mesh = ax.pcolormesh(
        x,
        y,
        estimate,
        cmap="RdBu",
        norm=CenteredNorm(0.5),
        shading="nearest",
        alpha=0.75,
    )
    ax.figure.colorbar(
        mesh, ax=ax, label=f"DOOR probability (above 0.5 {favours(attributes)[1]})"
    )
    keys = {}
    for limit, side in ((low, "above"), (high, "below")):
        style: Literal["-", "--"] = "-" if side == "above" else "--"
        if limit.min(axis=None) < null < limit.max(axis=None):
            ax.contour(x, y, limit, [null], colors="black", linestyles=style)
            where = "below or right of" if side == "above" else "above or left of"
            key = f"{where} this line, the confidence interval lies {side} {null:g}"
            keys[key] = Line2D([], [], color="black", linestyle=style)
    if not keys:
        keys["the conclusion is the same everywhere"] = Line2D([], [], linestyle="")
    if (0, 0) in limits.index:
        (point,) = ax.plot(
            0, 0, "o", color="black", markerfacecolor="white", markersize=8, mew=1
        )
        keys[f"observed outcomes only: {fixed(limits[0][0, 0])}"] = point
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(_in_words))
    ax.set(xlabel=titles[0], ylabel=titles[1])
    legend(ax, "above left", keys.values(), keys)
    return ax


def _in_words(shift: float, position: int) -> str:
    if abs(shift) < 1e-9:
        return "like the\nobserved"
    share = "all" if abs(shift) > 1 - 1e-9 else percent(abs(shift), 0)
    return f"{share}\n{'best' if shift > 0 else 'worst'}"
