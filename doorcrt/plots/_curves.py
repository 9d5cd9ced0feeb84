"""Power over a range of one of a scenario's parameters."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import cycle
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from doorcrt.estimators._base import BaseDOOR
from doorcrt.inference._wald import Alternative
from doorcrt.monitoring._sequential_design import SequentialDesign
from doorcrt.planning.power._by_simulation import SimulatedPower
from doorcrt.planning.power._power import power
from doorcrt.planning.scenarios._custom import CustomScenario
from doorcrt.planning.scenarios._parameters import EFFECTS
from doorcrt.planning.scenarios._plan import Plan
from doorcrt.planning.scenarios._scenario import Scenario, check_scenario, planned_trial
from doorcrt.planning.scenarios._truth import effect_for
from doorcrt.planning.simulation._simulate import AnyScenario
from doorcrt.planning.simulation._watching import watched
from doorcrt.plots._style import ACCENT, GUIDE, INK, axes, legend, literals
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
    "odds_ratio": "Odds ratio of a better outcome",
    "dropout": "Share of subjects lost",
    "cluster_dropout": "Share of clusters lost",
    "size_cv": "Coefficient of variation of the cluster sizes",
}
_COLORS = INK, ACCENT, "#009e73", "black", "#cc79a7"
_N_POINTS, _N_SIMULATED = 15, 6
_STYLES = "o-", "s--", "^-.", "D:"


def power_curve(
    scenarios: AnyScenario | Mapping[Any, AnyScenario],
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
    n_replicates: int | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw power as one parameter of a scenario varies.

    Parameters
    ----------
    scenarios : Scenario or CustomScenario, or a dict of them
        A curve for each. A custom one varies only in `n_clusters`, and has bars of two
        Monte Carlo standard errors.
    estimator, alpha, alternative, null, looks, accrual
        As in `doorcrt.power`.
    over : str, default="n_clusters"
        "n_clusters", "cluster_size", "size_cv", "icc", "rank_icc", "effect",
        "true_within", "true_between", "true_adjusted", "odds_ratio", "dropout" or
        "cluster_dropout". The rest stay as in `Scenario.replace`.
    values : sequence of float, optional
        Its values. By default, a range up to about twice the scenario's own.
    target : float, default=0.8
        The power to mark.
    n_replicates, random_state, n_jobs
        For a `CustomScenario`, as in `doorcrt.sample_size`.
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
    test |= {"looks": looks, "accrual": accrual, "progress": False}
    curves = {}
    for name, scenario in named.items():
        more = {
            "n_replicates": n_replicates,
            "random_state": random_state,
            "n_jobs": n_jobs,
        }
        if isinstance(scenario, CustomScenario):
            more["random_state"] = 0 if random_state is None else random_state
        elif any(isinstance(each, CustomScenario) for each in named.values()):
            more = {}
        points = _varied(scenario, over, grid, plan.null)
        steps = watched(iter(points), "power_curve", len(points), shown=True)
        powers = [power(each, estimator, **test, **more) for _, each in steps]
        curves[name] = [x for x, _ in points], powers

    ax = axes(ax)
    lines = []
    for (x, powers), style, color in zip(
        curves.values(), cycle(_STYLES), cycle(_COLORS)
    ):
        lines += ax.plot(x, powers, style, color=color, markersize=4)
        if errors := [2 * p.mcse for p in powers if isinstance(p, SimulatedPower)]:
            ax.errorbar(x, powers, errors, fmt="none", color=color)
    for level, label in ((target, "target"), (plan.alpha, "alpha")):
        ax.axhline(level, color=GUIDE, linewidth=0.8, zorder=1)
        where = ax.get_yaxis_transform()
        ax.text(1.01, level, f"{label} {level:g}", transform=where, color=GUIDE, size=9)
    ax.set(xlabel=_AXES[over], ylabel="Power", ylim=(0, 1.02))
    if over in ("n_clusters", "cluster_size"):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if isinstance(scenarios, Mapping):
        legend(ax, "inside", lines, [f" {name}" for name in literals(curves)])
    return ax


def _varied(
    scenario: AnyScenario, over: str, values: list[float] | None, null: float
) -> list[tuple[float, AnyScenario]]:
    """Return each value with its scenario; of the default values, the valid ones."""
    if isinstance(scenario, CustomScenario):
        if over != "n_clusters":
            raise ValueError(
                f"A CustomScenario has no {over}. Vary n_clusters, or pass a dict of "
                "them."
            )
        sizes = values or _sizes(
            scenario.n_clusters, 6, scenario.multiple_of, _N_SIMULATED
        )
        return [(x, scenario.replace(n_clusters=x)) for x in sizes]
    check_scenario(scenario, "scenarios")
    own = "odds_ratio" if scenario.odds_ratio else "treated_probabilities"
    if over in EFFECTS and over != own and scenario.effect is None:
        raise ValueError(
            f"The scenario's effect is given by {own}, which over={over!r} would "
            "replace by another kind of effect. Vary something else, or give the "
            "effect that way."
        )
    if over == "size_cv" and isinstance(scenario.cluster_size, tuple):
        raise ValueError(
            "The scenario lists its cluster sizes, which fixes size_cv. Give a mean "
            "cluster_size and size_cv."
        )
    if values is not None:
        return [(x, scenario.replace(**{over: x})) for x in values]
    points: list[tuple[float, AnyScenario]] = []
    for x in _around(scenario, over, null):
        with suppress(ValueError):
            points.append((x, scenario.replace(**{over: x})))
    return points


def _around(scenario: Scenario, over: str, null: float) -> list[float]:
    """Return a range from the null, or from zero, to twice the scenario's value."""
    value = float(
        np.mean(getattr(scenario, over) or (1.0 if over == "odds_ratio" else 0.0))
    )
    planned = planned_trial(scenario)
    if over == "n_clusters":
        return _sizes(value, 6, planned.assignment.block)
    if over == "cluster_size":
        return _sizes(value, 2, 1)
    start = null if over.startswith("true") else 0.0
    if over == "effect" and null != 0.5:
        start = effect_for("adjusted", null, planned.model, planned.assignment)
    if over == "odds_ratio":
        # Near no effect, the DOOR probability rises by about a sixth of the log odds
        # ratio.
        start, value = 6 * (null - 0.5), math.log(value)
    end = start + (2 * (value - start) if abs(value - start) > 1e-9 else 0.2)
    if over == "odds_ratio":
        return list(np.exp(np.linspace(start, end, _N_POINTS)))
    if over not in ("effect", "size_cv"):
        end = np.clip(end, min(value, 0.3) if start else 0.0, max(value, 0.7))
    return list(np.linspace(start, end, _N_POINTS))


def _sizes(size: float, least: int, block: int, count: int = _N_POINTS) -> list[float]:
    spread = np.linspace(max(least, size / 4), max(2 * size, 2 * least), count)
    return list(np.unique(block * np.ceil(spread / block)))
