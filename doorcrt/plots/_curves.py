"""A result over a range of inputs."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import cycle
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from pandas.api.types import is_numeric_dtype

from doorcrt.estimators._base import BaseDOOR
from doorcrt.inference._wald import Alternative
from doorcrt.monitoring._sequential_design import SequentialDesign
from doorcrt.planning.power._power import power
from doorcrt.planning.scenarios._plan import Plan
from doorcrt.planning.scenarios._scenario import Scenario, check_scenario
from doorcrt.plots._forest import forest
from doorcrt.plots._scales import as_numbers, row_scales
from doorcrt.plots._style import ACCENT, GUIDE, INK, axes, favours, literals, mark_sides
from doorcrt.reading._limits import MOST_CURVE_POINTS, check_limit
from doorcrt.reading._options import check_choice, check_numbers, check_probability

_AXES = {
    "n_clusters": "Clusters, in both arms together",
    "cluster_size": "Subjects per cluster",
    "effect": "Effect on the latent scale",
    "true_between": "True between-cluster DOOR probability",
    "true_within": "True within-cluster DOOR probability",
    "true_adjusted": "True adjusted DOOR probability",
    "icc": "ICC on the latent scale",
    "rank_icc": "ICC of the ranks",
    "size_cv": "Coefficient of variation of the cluster sizes",
}
_COLORS = INK, ACCENT, "#009e73", "black", "#cc79a7"
_N_POINTS = 15
_STYLES = "o-", "s--", "^-.", "D:"


def partial_credit(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the difference in mean grade, with its interval, over a range of grades.

    Parameters
    ----------
    table : DataFrame
        From `doorcrt.partial_credit`, with each key named by the grade that varies, as
        in ``{g: [100, g, 0] for g in range(0, 101, 10)}``. Other keys have no
        range, and give a forest plot.
    ax : Axes, optional
        Where to draw.

    See Also
    --------
    doorcrt.partial_credit : Makes the table.
    """
    is_table = isinstance(table, pd.DataFrame) and "estimate" in table
    if not (is_table and set(row_scales(table)) == {"grade"}):
        raise TypeError("table must be a result of doorcrt.partial_credit.")
    has_range = table.index.name == "key" and is_numeric_dtype(table.index)
    numbered = table.attrs.get("numbered", list(table.index) == [*range(len(table))])
    if len(table) < 2 or numbered or not (has_range and table.index.is_unique):
        return forest(table, ax=ax)
    ax, table = axes(ax), table.sort_index()
    grades = table.index.to_numpy(dtype=float)
    estimate, low, high = as_numbers(table, ["estimate", "low", "high"]).T
    ax.plot(grades, estimate, "o-", color=INK, markersize=3, label="estimate")
    ax.fill_between(grades, low, high, facecolor=INK, alpha=0.2, label="interval")
    if null := table.attrs.get("null"):
        ax.axhline(null, color=GUIDE, linewidth=1, linestyle="--", label="null")
    ax.set(xlabel="Partial credit given", ylabel="Difference in mean grade")
    ax.margins(x=0)
    mark_sides(ax, "y", 0.0, favours(table.attrs))
    ax.legend(frameon=False)
    return ax


def power_curve(
    scenarios: Scenario | Mapping[Any, Scenario],
    estimator: BaseDOOR | None = None,
    *,
    over: str = "n_clusters",
    values: Iterable[float] | None = None,
    target: float = 0.8,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    null: float = 0.5,
    looks: SequentialDesign | None = None,
    accrual: Literal["clusters", "subjects"] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw analytic power as one parameter of a scenario varies.

    Parameters
    ----------
    scenarios : Scenario, or a dict of them
        A curve for each.
    estimator, alpha, alternative, null, looks, accrual
        As in `doorcrt.power`.
    over : str, default="n_clusters"
        "n_clusters", "cluster_size", "size_cv", "icc", "rank_icc", "effect",
        "true_within", "true_between" or "true_adjusted". The rest stay as in
        `Scenario.replace`.
    values : sequence of float, optional
        Its values. By default, a range up to about twice the scenario's own.
    target : float, default=0.8
        The power to mark.
    ax : Axes, optional
        Where to draw.

    See Also
    --------
    doorcrt.power : Gives each point.
    """
    check_choice("over", over, tuple(_AXES))
    target = check_probability("target", target)
    grid = None if values is None else check_numbers("values", values)
    named = scenarios if isinstance(scenarios, Mapping) else {None: scenarios}
    n_points = len(named) * (_N_POINTS if grid is None else len(grid))
    check_limit(
        "The number of values in all", n_points, MOST_CURVE_POINTS, "Use fewer."
    )
    if not n_points:
        raise ValueError("There is no curve to draw. Pass some scenarios and values.")
    plan = Plan.of(alpha, alternative, null, looks, accrual)
    test: dict[str, Any] = {"alpha": alpha, "alternative": alternative, "null": null}
    test |= {"looks": looks, "accrual": accrual}
    curves = {}
    for name, scenario in named.items():
        points = _varied(check_scenario(scenario, "scenarios"), over, grid)
        powers = [float(power(each, estimator, **test)) for _, each in points]
        curves[name] = [x for x, _ in points], powers

    ax = axes(ax)
    lines = [
        ax.plot(*curve, style, color=color, markersize=4)[0]
        for curve, style, color in zip(curves.values(), cycle(_STYLES), cycle(_COLORS))
    ]
    for level, label in ((target, "target"), (plan.alpha, "alpha")):
        ax.axhline(level, color=GUIDE, linewidth=0.8, zorder=1)
        where = ax.get_yaxis_transform()
        ax.text(1.01, level, f"{label} {level:g}", transform=where, color=GUIDE, size=9)
    ax.set(xlabel=_AXES[over], ylabel="Power", ylim=(0, 1.02))
    if over in ("n_clusters", "cluster_size"):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if isinstance(scenarios, Mapping):
        ax.legend(lines, [f" {name}" for name in literals(curves)], frameon=False)
    return ax


def _varied(
    scenario: Scenario, over: str, values: list[float] | None
) -> list[tuple[float, Scenario]]:
    """Return each value with its scenario; of the default values, the valid ones."""
    if over == "size_cv" and isinstance(scenario.cluster_size, tuple):
        raise ValueError(
            "The scenario lists its cluster sizes, which fixes size_cv. Give a mean "
            "cluster_size and size_cv."
        )
    if values is not None:
        return [(x, scenario.replace(**{over: x})) for x in values]
    points = []
    for x in _around(scenario, over):
        with suppress(ValueError):
            points.append((x, scenario.replace(**{over: x})))
    return points


def _around(scenario: Scenario, over: str) -> list[float]:
    value, assignment = np.mean(getattr(scenario, over)), scenario._assignment
    if over in ("n_clusters", "cluster_size"):
        block, least = (assignment.block, 6) if over == "n_clusters" else (1, 2)
        spread = np.linspace(
            max(least, value / 4), max(2 * value, 2 * least), _N_POINTS
        )
        return list(np.unique(block * np.ceil(spread / block)))
    start = 0.5 if over.startswith("true") else 0.0
    end = start + (2 * (value - start) if abs(value - start) > 1e-9 else 0.2)
    if over not in ("effect", "size_cv"):
        end = np.clip(end, min(value, 0.3) if start else 0.0, max(value, 0.7))
    return list(np.linspace(start, end, _N_POINTS))
