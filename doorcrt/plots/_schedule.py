"""The grid of clusters and periods."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from doorcrt._arrays import Floats
from doorcrt._problems import warn
from doorcrt.estimators._call import Model
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._interface import fitted_trial
from doorcrt.inference._results import plot_attributes
from doorcrt.plots._style import (
    INK,
    LIGHT,
    MOST_LABELS,
    arm_names,
    axes,
    legend,
    literals,
    row_height,
)
from doorcrt.reading._keys import ORDER_THE_PERIODS
from doorcrt.reading._layout import Layout
from doorcrt.reading._limits import MOST_PLOTTED_CELLS, check_limit
from doorcrt.reading._roster import CONTROL, TREATED

_COLORS = INK, "#dfe6ee", "#f0b27a"  # treated, control, both
_MOST_PERIODS = 16


def design(model: Model, *, ax: Axes | None = None) -> Axes:
    """Draw each cluster's arm and size in each period, from a fit or pipeline.

    It shows everybody randomized, with or without an outcome. Clusters are sorted by
    their schedules, and a period with no subjects is blank. A fit without periods has
    one column. Past 40 clusters or 16 periods, sizes are not printed.

    See Also
    --------
    forest : The estimate in each period.
    """
    fitted = fitted_trial(model)
    if fitted.layout.is_unclustered:
        raise ValueError(
            "A fit with cluster=None has no clusters to draw. See per_block_ for its "
            "strata."
        )
    if not fitted.layout.are_periods_in_order:
        warn([ORDER_THE_PERIODS])
    return draw_design(fitted, ax)


def draw_design(fitted: FittedTrial, ax: Axes | None) -> Axes:
    """Draw the design of a trial that has clusters."""
    layout = fitted.layout
    clusters = layout.clusters.labels
    treated, control = _grid(layout)
    state = np.select([treated * control > 0, treated > 0, control > 0], [2, 0, 1], -1)
    order = np.lexsort([*(state != 0).T[::-1]])
    n_clusters, n_periods = state.shape
    crowded = n_clusters > MOST_LABELS
    width = np.clip(3.5 + 0.55 * n_periods, 5.0, 11.0)
    height = 6.0 if crowded else 1.6 + row_height(clusters, 0.26) * n_clusters
    ax = axes(ax, width, height)
    ax.pcolormesh(
        np.arange(n_periods + 1) - 0.5,
        np.arange(n_clusters + 1) - 0.5,
        np.ma.masked_less(state[order], 0),
        cmap=ListedColormap(_COLORS),
        vmin=0,
        vmax=2,
        edgecolors="none" if crowded or n_periods > MOST_LABELS else "white",
    )
    ax.set_ylim(n_clusters - 0.5, -0.5)
    if not crowded and n_periods <= _MOST_PERIODS:
        _print_sizes(ax, treated[order], control[order])

    rows = order[:0] if crowded else order
    ax.set_yticks(range(len(rows)), literals(clusters[rows]))
    ax.set_ylabel(f"{n_clusters:,} clusters, sorted" if crowded else "Cluster")
    periods = layout.periods.labels.astype(object) if layout.has_periods else ["all"]
    ticks = range(0, n_periods, (n_periods - 1) // _MOST_PERIODS + 1)
    names = literals(periods[t] for t in ticks)
    is_long = max(map(len, names)) > 5
    ax.set_xticks(
        ticks, names, rotation=40 if is_long else 0, ha="right" if is_long else "center"
    )
    ax.set_xlabel(
        "Period" if layout.are_periods_in_order else "Period, not in the order of time"
    )
    ax.tick_params(length=0)
    ax.spines[["left", "bottom"]].set_visible(False)
    first, second = arm_names(plot_attributes(fitted.codebook))
    keys = f"{first} (treated)", f"{second} (control)", "both (treated + control)"
    shown = np.unique(state[state >= 0])
    patches = [Patch(color=_COLORS[each]) for each in shown]
    legend(ax, "right", patches, [f" {keys[each]}" for each in shown])
    return ax


def _grid(layout: Layout) -> Floats:
    """Return the treated and the controls, in shape (2, n_clusters, n_periods)."""
    shape = len(layout.clusters.labels), len(layout.periods.labels) or 1
    fix = "Group the periods."
    check_limit("Clusters times periods", shape[0] * shape[1], MOST_PLOTTED_CELLS, fix)
    cluster = layout.clusters.codes
    period = layout.periods.codes if layout.has_periods else np.zeros_like(cluster)
    grid = np.zeros((2, *shape))
    for sizes, arm in zip(grid, (TREATED, CONTROL), strict=True):
        rows = (layout.arm == arm) & (cluster >= 0) & (period >= 0)
        np.add.at(sizes, (cluster[rows], period[rows]), layout.sizes[rows])
    return grid


def _print_sizes(ax: Axes, treated: Floats, control: Floats) -> None:
    for row, column in np.argwhere(treated + control):
        sizes = treated[row, column], control[row, column]
        text = " + ".join(f"{size:,.0f}" for size in sizes if size)
        color = "black" if sizes[1] else LIGHT
        ax.text(column, row, text, ha="center", va="center", size=8, color=color)
