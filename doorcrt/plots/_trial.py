"""Pictures of a fitted trial."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from doorcrt._arrays import Floats, Labels
from doorcrt.estimators._call import Model
from doorcrt.estimators._interface import fitted_trial, last_step
from doorcrt.inference._results import plot_attributes
from doorcrt.plots._style import (
    ACCENT,
    GUIDE,
    INK,
    LIGHT,
    MOST_LABELS,
    arm_names,
    axes,
    favours,
    legend,
    literals,
    mark_sides,
    row_height,
    write_shares,
)
from doorcrt.reading._trial import Codebook

_MOST_STACKED = 10
_MOST_NAMED = 5
_ROLES = "treated", "control"


def rank_distribution(model: Model, *, ax: Axes | None = None) -> Axes:
    """Draw each arm's share of subjects by level, from a fit or pipeline.

    Up to ten levels make stacked bars, and more make cumulative curves. The shares
    use any probability weights, but are otherwise crude: they pool the clusters, the
    strata and the periods, and the figure says so when that can mislead.

    See Also
    --------
    priorities : The same for a hierarchical composite endpoint.
    """
    fitted = fitted_trial(model)
    fitted.codebook.require_levels("rank_distribution")
    attributes, levels = plot_attributes(fitted.codebook), fitted.codebook.levels
    counts = np.array(fitted.fit.scores.level_counts())
    totals = fitted.level_counts().sum(axis=1)
    names = list(map(_arm_with_size, arm_names(attributes), _ROLES, totals))
    shares = counts / counts.sum(axis=1, keepdims=True)
    share = "Weighted share" if fitted.weight_facts else "Share"
    if len(levels) <= _MOST_STACKED:
        height = max(2.8, 0.4 + 0.3 * len(levels))
        ax = _stacked(axes(ax, 8.0, height), shares, names, levels)
        label = f"{share} of each arm"
        reading = "; the arm with more on the left fares better"
    else:
        ax = _cumulative(axes(ax), shares, names, levels)
        ax.set_ylabel(f"{share} with this outcome or a better one")
        label = "Observed values, evenly spaced from best to worst"
        reading = "; the higher curve fares better"
    if fitted.codebook.periods is not None:
        reading = (
            ", pooled over periods.\n"
            "A trend over time can look like an effect, or hide one."
        )
    elif fitted.codebook.adjustments:
        reading += f"\n(not adjusted for {' or '.join(fitted.codebook.adjustments)})"
    elif (
        fitted.fit.parts[0].method.kind == "within" and fitted.design.kind == "mixture"
    ):
        reading += "\n(all clusters are pooled, including those with one arm)"
    ax.set_xlabel(label + reading)
    return ax


def influence(model: Model, *, ax: Axes | None = None) -> Axes:
    """Draw each cluster's influence on a fitted estimate, in sorted order.

    It is `influence_` over the number of clusters, and so on the estimate's scale.
    With over 40 clusters, only the five most influential are named.

    See Also
    --------
    forest : Each cluster's own estimate.
    """
    codebook = fitted_trial(model).codebook
    shifts = last_step(model).influence_
    return draw_influence(shifts / len(shifts), codebook, ax)


def draw_influence(
    shifts: "pd.Series[float]",
    codebook: Codebook,
    ax: Axes | None,
    *,
    are_named: bool = True,
) -> Axes:
    """Draw the influence of some clusters, without names if those are people's ids."""
    shifts = shifts.sort_values(kind="stable")
    rows, values = np.arange(len(shifts)), shifts.to_numpy()
    crowded = len(shifts) > MOST_LABELS or not are_named
    unit = "subject" if codebook.is_unclustered else "cluster"
    height = 4.0 if crowded else 1.6 + row_height(shifts.index, 0.17) * len(shifts)
    ax = axes(ax, 7.0, height)
    ax.hlines(rows, 0, values, color=INK, linewidth=0.5 if crowded else 1.5)
    ax.plot(values, rows, "o", color=INK, markersize=2 if crowded else 5)
    if crowded:
        ax.set_yticks([])
        ax.set_ylabel(f"{len(shifts):,} {unit}s, sorted")
        if are_named:
            _name_the_largest(ax, shifts)
    else:
        ax.set_yticks(rows, literals(shifts.index))
        ax.set_ylabel(unit.capitalize())
    ax.set_xlabel(f"Influence of the {unit} on the DOOR probability")
    ax.locator_params(axis="x", nbins=6)
    mark_sides(ax, "x", 0.0, favours(plot_attributes(codebook)))
    return ax


def _arm_with_size(name: str, role: str, total: float) -> str:
    if name.lower() == role:
        return f"{name}\n(n = {total:,.0f})"
    return f"{name}\n({role}, n = {total:,.0f})"


def _name_the_largest(ax: Axes, shifts: "pd.Series[float]") -> None:
    largest = shifts.iloc[np.argsort(-np.abs(shifts.to_numpy()), kind="stable")]
    largest = largest.head(_MOST_NAMED)
    named = zip(literals(largest.index, 24), largest, strict=True)
    lines = [f"{name}: {value:+.2g}" for name, value in named]
    text = "\n".join(["Most influential", *lines])
    ax.text(0.98, 0.02, text, transform=ax.transAxes, ha="right", size=9)


def _stacked(ax: Axes, shares: Floats, names: list[str], levels: Labels) -> Axes:
    # Cividis runs from light to dark, so the order survives grey print.
    darkness = np.linspace(0, 1, len(levels))
    edges = np.cumsum(shares, axis=1)
    bars = []
    for share, right, dark in zip(shares.T, edges.T, darkness, strict=True):
        color = colormaps["cividis_r"](dark)
        bar = ax.barh([0, 1], share, 0.6, right - share, color=color, edgecolor="white")
        write_shares(ax, bar, LIGHT if dark >= 0.5 else "black")
        bars.append(bar)
    ax.plot(edges[:, :-1], [0.3, 0.7], color=GUIDE, linewidth=0.7)
    ax.set_yticks([0, 1], names)
    ax.set(xlim=(0, 1), ylim=(1.45, -0.45))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    # A leading blank keeps a label that starts with "_" in the legend.
    labels = [" " + name.replace("\n", "\n ") for name in literals(levels, 28)]
    legend(ax, "right", bars, labels, title="Best to worst")
    return ax


def _cumulative(ax: Axes, shares: Floats, names: list[str], levels: Labels) -> Axes:
    curves = [
        ax.step(np.arange(len(levels)), arm, style, where="post", color=color)[0]
        for arm, style, color in zip(
            np.cumsum(shares, axis=1), ("-", "--"), (INK, ACCENT), strict=True
        )
    ]
    ticks = np.linspace(0, len(levels) - 1, 5).round().astype(int)
    marked = levels[ticks].tolist()
    rounded = [f"{v:.4g}" if isinstance(v, float) else v for v in marked]
    is_distinct = len(set(rounded)) == len(marked)
    ax.set_xticks(ticks, literals(rounded if is_distinct else marked, 14))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    legend(ax, "inside", curves, [f" {n}".replace("\n(", " (") for n in names])
    return ax
