"""The smallest trial, or effect, that reaches a power."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from scipy import optimize

from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._interface import (
    ranked_method_of,
)
from doorcrt.inference._wald import Alternative, check_hypothesis
from doorcrt.methods._hybrid import Method
from doorcrt.planning._analytic import analytic_power, check_analytic
from doorcrt.planning._assignment import Assignment, stretch
from doorcrt.planning._model import LatentModel
from doorcrt.planning._power import choose_estimator
from doorcrt.planning._scenario import Scenario, check_scenario
from doorcrt.reading._options import check_choice, check_probability

_MOST_CLUSTERS = 10**7
_MOST_LISTED_CLUSTERS = 10**5
_LARGEST_CLUSTER = 10**8


def sample_size(
    scenario: Scenario,
    estimator: BaseDOOR | None = None,
    *,
    power: float = 0.8,
    solve_for: Literal["n_clusters", "cluster_size", "effect"] = "n_clusters",
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    null: float = 0.5,
) -> Scenario:
    """Return the smallest scenario whose analytic power reaches `power`.

    Parameters
    ----------
    scenario : Scenario
        The planned trial. Its value of the field that is solved for does not matter.
    estimator, alpha, alternative, null
        As in `power`.
    power : float, default=0.8
        The power to reach.
    solve_for : {"n_clusters", "cluster_size", "effect"}, default="n_clusters"
        The field to change. Clusters come in numbers that fit the allocation, the
        mixture's shares, or two equal sequences. The effect is a benefit, unless
        the alternative is "less".

    Raises
    ------
    ValueError
        If no value reaches the power. The message gives the ceiling.

    Examples
    --------
    >>> from doorcrt import Scenario, sample_size
    >>> scenario = Scenario(
    ...     design="parallel", n_clusters=10, cluster_size=40, icc=0.05, effect=0.3
    ... )
    >>> sample_size(scenario, power=0.9).n_clusters
    40
    """
    method = ranked_method_of(choose_estimator(check_scenario(scenario), estimator))
    check_choice("solve_for", solve_for, tuple(_SOLVERS))
    check_hypothesis(null, alternative)
    alpha, target = check_probability("alpha", alpha), check_probability("power", power)
    if target <= alpha:
        raise ValueError(f"power={target:g} must exceed alpha={alpha:g}.")
    check_analytic(method, scenario._assignment)
    goal = _Goal(method, target, alpha, alternative, null)
    solution = _SOLVERS[solve_for](goal, scenario._model, scenario._assignment)
    return scenario.replace(**{solve_for: solution})


@dataclass(frozen=True)
class _Goal:
    method: Method
    target: float
    alpha: float
    alternative: Alternative
    null: float

    def power(self, model: LatentModel, assignment: Assignment) -> float:
        if assignment.n_clusters < 2 or assignment.problem():
            return 0.0
        test = self.alpha, self.alternative, self.null
        return analytic_power(self.method, model, assignment, *test)


def _n_clusters(goal: _Goal, model: LatentModel, assignment: Assignment) -> int:
    block, size = assignment.block, assignment.size

    def power(n_blocks: int) -> float:
        n = n_blocks * block
        sizes = stretch(size, n) if isinstance(size, tuple) else size
        return goal.power(model, replace(assignment, n_clusters=n, size=sizes))

    most = _MOST_LISTED_CLUSTERS if isinstance(size, tuple) else _MOST_CLUSTERS
    if (ceiling := power(most // block)) < goal.target:
        raise ValueError(
            f"No number of clusters reaches power {goal.target:g}: {most:,} give "
            f"{ceiling:.3f}. The true DOOR probability ({model.within:.4f} within, "
            f"{model.between:.4f} between) is too near null={goal.null:g}, or on the "
            "wrong side of it. Check the scenario's effect and the alternative."
        )
    return block * _smallest(power, goal.target, 1, most // block)


def _cluster_size(goal: _Goal, model: LatentModel, assignment: Assignment) -> int:
    if isinstance(assignment.size, tuple):
        raise ValueError(
            "The scenario lists its cluster sizes, so there is no one size to solve "
            "for. Give a mean cluster_size and size_cv."
        )

    def power(size: int) -> float:
        return goal.power(model, replace(assignment, size=size))

    if (ceiling := power(_LARGEST_CLUSTER)) < goal.target:
        raise ValueError(
            f"No cluster size reaches power {goal.target:g} with "
            f"{assignment.n_clusters} clusters: the ceiling is {ceiling:.3f}, however "
            "large they are. Add clusters."
        )
    least = 2 if assignment.size_cv else 1
    return _smallest(power, goal.target, least, _LARGEST_CLUSTER)


def _effect(goal: _Goal, model: LatentModel, assignment: Assignment) -> float:
    sign = -1 if goal.alternative == "less" else 1
    start = model.effect_for(goal.method.parts[-1].kind, goal.null)

    def power(distance: float) -> float:
        return goal.power(replace(model, effect=start + sign * distance), assignment)

    low, high = 0.0, 0.25
    ceiling = power(low)
    if ceiling >= goal.target:
        return start
    while (reached := power(high)) < goal.target:
        ceiling = max(ceiling, reached)
        if high > model.largest_effect:
            raise ValueError(
                f"No effect reaches power {goal.target:g} in this trial: the ceiling "
                f"is about {ceiling:.2f}. Add clusters."
            )
        low, high = high, 1.5 * high
    root = optimize.brentq(lambda x: power(x) - goal.target, low, high, xtol=1e-7)
    # The root may lie just short of the target.
    return start + sign * (root + 2e-7)


def _smallest(power: Callable[[int], float], target: float, low: int, most: int) -> int:
    """Grow from `low` until the power is reached, then bisect."""
    short, enough = low - 1, low
    while power(enough) < target:
        short, enough = enough, min(4 * enough, most)
    while enough - short > 1:
        middle = (short + enough) // 2
        short, enough = (middle, enough) if power(middle) < target else (short, middle)
    return enough


_SOLVERS: dict[str, Callable[[_Goal, LatentModel, Assignment], float]] = {
    "n_clusters": _n_clusters,
    "cluster_size": _cluster_size,
    "effect": _effect,
}
