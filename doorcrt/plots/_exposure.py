"""The effect by the time that a cluster has been treated."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from sklearn.pipeline import Pipeline

from doorcrt.estimators._adjusted import AdjustedDOOR
from doorcrt.estimators._call import Model
from doorcrt.estimators._interface import last_step
from doorcrt.plots._style import (
    ACCENT,
    INK,
    axes,
    favours,
    legend,
    literals,
    mark_sides,
)

_MOST_TICKS = 16


def exposure(model: Model, *, ax: Axes | None = None) -> Axes:
    """Draw the effect at each exposure time, and their average, with 95% intervals.

    Parameters
    ----------
    model : AdjustedDOOR or pipeline
        Fitted with ``effect="by-exposure"``.
    ax : Axes, optional
        Where to draw.

    See Also
    --------
    design : Each cluster's arm in each period.
    """
    if isinstance(model, Pipeline):
        model = last_step(model, "model")
    if not isinstance(model, AdjustedDOOR):
        raise TypeError(
            "model must be a fitted AdjustedDOOR(effect='by-exposure'); got "
            f"{type(model).__name__}."
        )
    return draw_exposure(model.exposure_table(), "95% CI", ax)


def draw_exposure(table: pd.DataFrame, interval: str, ax: Axes | None) -> Axes:
    """Draw an exposure table, whose confidence intervals have this name."""
    times, average = table.iloc[:-1], table.iloc[-1]
    ax, x = axes(ax, 7.5, 4.2), np.arange(len(times))
    ax.axhline(average["estimate"], color=ACCENT, label="time-averaged effect")
    low, high = average["low"], average["high"]
    if not np.isnan(low):
        ax.axhspan(low, high, facecolor=ACCENT, alpha=0.12, label=f"its {interval}")
    ax.vlines(x, times["low"], times["high"], color=INK)
    ax.plot(
        x, times["estimate"], "o", color=INK, label=f"at each time, with its {interval}"
    )
    shown = x[:: (len(x) - 1) // _MOST_TICKS + 1]
    names = zip(
        literals(times.index[shown], 12), times["n_clusters"].iloc[shown], strict=True
    )
    ax.set_xticks(shown, [f"{name}\n({n_clusters:,})" for name, n_clusters in names])
    ax.set(
        xlabel="Exposure time (clusters that reach it)",
        ylabel="DOOR probability",
        xlim=(-0.5, len(x) - 0.5),
    )
    mark_sides(ax, "y", 0.5, favours(table.attrs))
    legend(ax, "above")
    return ax
