"""What becomes of the pairs, tier by tier."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from doorcrt.estimators._call import Model
from doorcrt.estimators._interface import last_step
from doorcrt.plots._style import (
    ACCENT,
    INK,
    LIGHT,
    arm_names,
    axes,
    legend,
    literals,
    write_shares,
)

_COLORS = {"wins": INK, "ties": "#bbbbbb", "uninformative": "#e8e8e8", "losses": ACCENT}


def priorities(model: Model, *, ax: Axes | None = None) -> Axes:
    """Draw how each tier divides the pairs that reach it, from a fit or pipeline.

    Wins grow from the left and losses from the right. The undecided pairs between them
    make up the next tier's bar, and the last bar is the total.

    See Also
    --------
    rank_distribution : The same for a ranked outcome.
    """
    table = last_step(model, "model").priority_table()
    return draw_priorities(table, table.index, ax)


def draw_priorities(
    table: pd.DataFrame, names: Iterable[object], ax: Axes | None
) -> Axes:
    """Draw a priority table, with these names for its rows."""
    shares = table[list(_COLORS)].to_numpy()
    totals = [shares[:, 0].sum(), *shares[-1, 1:3], shares[:, 3].sum()]
    shares = np.vstack([shares, totals])
    left = np.append(0, np.cumsum(shares[:-1, 0]))
    left[-1] = 0
    rows = np.append(np.arange(len(table)), len(table) + 0.3)
    ax = axes(ax, 8.0, 1.6 + 0.5 * len(rows))
    bars = []
    for share, (name, color) in zip(shares.T, _COLORS.items(), strict=True):
        bars.append(ax.barh(rows, share, 0.7, left, color=color, edgecolor="white"))
        write_shares(ax, bars[-1], LIGHT if name in ("wins", "losses") else "black")
        left = left + share
    ax.set_yticks(rows, [*literals(names, 28), "whole outcome"])
    ax.set(xlim=(0, 1), ylim=(rows[-1] + 0.6, -0.6))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel("Share of pairs, weighted as in the analysis")
    treated, control = arm_names(table.attrs)
    keys = f"wins for {treated}", "ties", "censored or missing", f"wins for {control}"
    shown = np.flatnonzero(shares.any(axis=0))
    legend(ax, "right", [bars[k] for k in shown], [keys[k] for k in shown])
    return ax
