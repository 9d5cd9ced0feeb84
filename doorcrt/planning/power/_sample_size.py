"""The smallest trial, or effect, that reaches a power."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeVar

import numpy as np
from scipy import optimize

from doorcrt._numbers import digits_to_tell, fixed
from doorcrt._problems import warn
from doorcrt.estimators._call import Model
from doorcrt.inference._wald import Alternative, evidence
from doorcrt.methods._hybrid import Method
from doorcrt.monitoring._sequential_design import SequentialDesign
from doorcrt.planning.power._analytic import Analytic
from doorcrt.planning.power._by_simulation import simulated_size
from doorcrt.planning.power._check import Check
from doorcrt.planning.scenarios._custom import CustomScenario
from doorcrt.planning.scenarios._model import with_odds_ratio
from doorcrt.planning.scenarios._plan import Plan, check_analytic, choose_method
from doorcrt.planning.scenarios._planned_trial import PlannedTrial
from doorcrt.planning.scenarios._scenario import Scenario, planned_trial
from doorcrt.planning.scenarios._truth import effect_for, true_value
from doorcrt.planning.simulation._custom_replicates import CustomExperiment
from doorcrt.planning.simulation._watching import counting
from doorcrt.reading._limits import MOST_CLUSTERS
from doorcrt.reading._options import check_choice, check_probability

_MOST_LISTED_CLUSTERS = 10**5
_LARGEST_CLUSTER = 10**8
S = TypeVar("S", Scenario, CustomScenario)

_POWER = 0.8
# Where simulation decides, the effect is found to this share of itself.
_EFFECT_STEP = 0.004


def sample_size(
    scenario: S,
    estimator: Model | None = None,
    *,
    power: float = _POWER,
    solve_for: Literal["n_clusters", "cluster_size", "effect"] = "n_clusters",
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    null: float = 0.5,
    looks: SequentialDesign | None = None,
    accrual: Literal["clusters", "subjects"] | None = None,
    n_replicates: int | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
) -> S:
    """Return the smallest scenario whose `power` reaches the one asked for.

    Parameters
    ----------
    scenario : Scenario or CustomScenario
        The planned trial. Its value of the field that is solved for does not matter,
        but the search for a custom scenario's size starts there, and goes up to 64
        times as far. With dropout, the result counts those who must be randomized.
    estimator, alpha, alternative, null, looks, accrual
        As in `power`. With `looks`, the result is the trial at its last analysis.
    power : float, default=0.8
        The power to reach.
    solve_for : {"n_clusters", "cluster_size", "effect"}, default="n_clusters"
        The field to change. Clusters come in numbers that fit the allocation, the
        mixture's shares, pairs, or equal sequences; a share whose denominator is over
        20 is rounded instead. The effect is a benefit, unless the alternative is
        "less"; it is an odds ratio if the scenario has one.
    n_replicates, random_state, n_jobs
        For a `CustomScenario` only, whose `n_clusters` is found by simulation, with
        2,000 replicates and a fixed seed by default. The result's `power` is the one
        reached, and ``power.mcse`` is its Monte Carlo standard error.

    Raises
    ------
    ValueError
        If no value reaches the power. The message gives the cause.

    See Also
    --------
    power : The power of a given trial.
    power_summary : The result, written out for a protocol.

    Examples
    --------
    >>> from doorcrt import Scenario, sample_size
    >>> scenario = Scenario(
    ...     design="parallel", n_clusters=10, cluster_size=40, icc=0.05, effect=0.3
    ... )
    >>> sample_size(scenario, power=0.9).n_clusters
    40
    """
    check_choice("solve_for", solve_for, tuple(_SOLVERS))
    plan = Plan.of(alpha, alternative, null, looks, accrual)
    target = check_probability("power", power)
    if target <= plan.alpha:
        raise ValueError(f"power={target:g} must exceed alpha={plan.alpha:g}.")
    if isinstance(scenario, CustomScenario):
        if solve_for != "n_clusters":
            raise ValueError(
                f"A CustomScenario has no {solve_for} to solve for, only n_clusters. "
                "Vary the others in its draw, and compare their power."
            )
        experiment = CustomExperiment.of([estimator], scenario, plan)
        return simulated_size(experiment, target, n_replicates, random_state, n_jobs)
    trial = planned_trial(scenario)
    method = choose_method(trial, estimator)
    if not (n_replicates is None and random_state is None and n_jobs is None):
        raise ValueError(
            "n_replicates, random_state and n_jobs apply to a CustomScenario only. "
            "Leave them out."
        )
    check_analytic(method, trial)
    if plan.rule is not None and plan.rule.power != target == _POWER:
        warn(
            [
                f"The trial is sized for power={target:g}, but looks was designed for "
                f"{plan.rule.power:g}. Pass the power that you want to both."
            ]
        )
    name = "odds_ratio" if solve_for == "effect" and scenario.odds_ratio else solve_for
    with counting("sample_size") as tick:
        goal = _Goal(method, plan, target, tick)
        solved = scenario.replace(**{name: _SOLVERS[solve_for](goal, scenario)})
        _, cautions = goal.check(planned_trial(solved)).result(target)
    warn(cautions)
    return solved


@dataclass(frozen=True)
class _Goal:
    """A power to reach. Searches use the formula, and then settle by checked power."""

    method: Method
    plan: Plan
    target: float
    tick: Callable[[], object]
    _analytic: dict[PlannedTrial, Analytic] = field(default_factory=dict)
    checks: dict[PlannedTrial, Check] = field(default_factory=dict)

    def analytic(self, trial: PlannedTrial) -> Analytic:
        if trial not in self._analytic:
            self._analytic[trial] = Analytic(self.method, trial, self.plan)
            self.tick()
        return self._analytic[trial]

    def check(self, trial: PlannedTrial) -> Check:
        if trial not in self.checks:
            self.checks[trial] = Check(self.analytic(trial), self.tick)
        return self.checks[trial]

    def power(self, trial: PlannedTrial) -> float:
        return self.analytic(trial).stopping.power if _exists(trial) else 0.0

    def is_met(self, trial: PlannedTrial) -> bool:
        return (
            _exists(trial)
            and self.check(trial).result(self.target)[0].power >= self.target
        )

    def smallest(
        self, at: Callable[[int], PlannedTrial], least: int, most: int
    ) -> int | None:
        """Return the first number whose scenario has the power, if any has."""
        if self.power(at(most)) < self.target:
            return None
        short, enough = least - 1, least
        while self.power(at(enough)) < self.target:
            short, enough = enough, min(4 * enough, most)
        start = _bisect(lambda n: self.power(at(n)) >= self.target, short, enough)
        return _settle(lambda n: self.is_met(at(n)), start, least, most)

    def shown(self, power: float, digits: int = 3) -> str:
        """Write a power so that it cannot pass for the target."""
        return fixed(power, digits_to_tell([power], [self.target], digits))

    def refusal(self, what: str, largest: PlannedTrial, otherwise: str) -> ValueError:
        """Name the most basic reason why the largest scenario falls short."""
        causes = self.analytic(largest).stopping.cautions() or [otherwise]
        return ValueError(f"No {what} reaches power {self.target:g}. {causes[0]}")

    def check_direction(self, what: str, trial: PlannedTrial) -> None:
        """Refuse a true value that no amount of data would tell from the null."""
        model, assignment, plan = trial.model, trial.assignment, self.plan
        truths = [true_value(p.kind, model, assignment) for p in self.method.parts]
        lead = evidence(np.array(truths) - plan.null, plan.alternative).max()
        if lead > 1e-9:
            return
        where = "on the wrong side of" if lead < -1e-9 else "too near"
        raise ValueError(
            f"No {what} reaches power {self.target:g}. The true DOOR probability, "
            f"{fixed(truths[-1], 4)}, is {where} null={plan.null:g} for "
            f"alternative={plan.alternative!r}. Check those and the scenario's effect."
        )


def _n_clusters(goal: _Goal, scenario: Scenario) -> int:
    what, trial = "number of clusters", planned_trial(scenario)
    goal.check_direction(what, trial)
    assignment = trial.assignment
    block, is_listed = assignment.block, isinstance(assignment.size, tuple)

    def at(n_blocks: int) -> PlannedTrial:
        return replace(trial, assignment=assignment.resized(n_blocks * block))

    most = (_MOST_LISTED_CLUSTERS if is_listed else MOST_CLUSTERS) // block
    if found := goal.smallest(at, 1, most):
        return block * found
    raise goal.refusal(
        what,
        at(most),
        f"{most * block:,} give {goal.shown(goal.power(at(most)))}, because the true "
        f"DOOR probability is too near null={goal.plan.null:g}. Check the effect.",
    )


def _cluster_size(goal: _Goal, scenario: Scenario) -> int:
    if isinstance(scenario.cluster_size, tuple):
        raise ValueError(
            "The scenario lists its cluster sizes, so there is no one size to solve "
            "for. Give a mean cluster_size and size_cv."
        )
    trial = planned_trial(scenario)
    goal.check_direction("cluster size", trial)

    def at(size: int) -> PlannedTrial:
        return replace(trial, assignment=replace(trial.assignment, size=size))

    if found := goal.smallest(at, 2 if scenario.size_cv else 1, _LARGEST_CLUSTER):
        return found
    ceiling = goal.check(at(_LARGEST_CLUSTER)).result()[0].power
    raise goal.refusal(
        "cluster size",
        at(_LARGEST_CLUSTER),
        f"With {scenario.n_clusters} clusters the ceiling is {goal.shown(ceiling)}, "
        "however large they are. Add clusters.",
    )


def _effect(goal: _Goal, scenario: Scenario) -> float:
    trial = planned_trial(scenario)
    sign, model = (-1 if goal.plan.alternative == "less" else 1), trial.model
    kind = goal.method.parts[-1].kind
    if scenario.treated_probabilities is not None:
        raise ValueError(
            "With treated_probabilities the effect is two whole distributions, so "
            "there is no one number to solve for. Give effect or odds_ratio instead."
        )
    # An odds ratio is searched on its log scale.
    unit = math.exp if scenario.odds_ratio else float

    def with_effect(effect: float) -> PlannedTrial:
        if not scenario.odds_ratio:
            return trial.with_model(effect=effect)
        treated = with_odds_ratio(model.probabilities, effect)
        return trial.with_model(treated_probabilities=treated)

    def excess(x: float) -> float:
        changed = with_effect(unit(x)).model
        return true_value(kind, changed, trial.assignment) - goal.plan.null

    if scenario.odds_ratio and excess(-30) < 0 < excess(30):
        start = optimize.brentq(excess, -30, 30)
    else:
        latent = replace(model, treated_probabilities=None)
        start = effect_for(kind, goal.plan.null, latent, trial.assignment)

    def value(distance: float) -> float:
        return unit(start + sign * distance)

    def at(distance: float) -> PlannedTrial:
        return with_effect(value(distance))

    def refusal(ceiling: float) -> ValueError:
        otherwise = f"The ceiling is about {goal.shown(ceiling, 2)}. Add clusters."
        return goal.refusal("effect", at(0.0), otherwise)

    low, high = 0.0, 0.25
    if (ceiling := goal.power(at(low))) >= goal.target:
        return value(0.0)
    while (reached := goal.power(at(high))) < goal.target:
        ceiling = max(ceiling, reached)
        if high > model.largest_effect:
            raise refusal(ceiling)
        low, high = high, 1.5 * high
    root = optimize.brentq(
        lambda x: goal.power(at(x)) - goal.target, low, high, xtol=1e-7
    )
    root += 2e-7  # it may lie just short of the target
    if goal.check(at(root)).result()[0] is goal.analytic(at(root)).stopping:
        return value(root)
    step, middle = _EFFECT_STEP * root, round(1 / _EFFECT_STEP)
    if found := _settle(lambda n: goal.is_met(at(n * step)), middle, 1, 3 * middle):
        return value(found * step)
    raise refusal(
        max(check.result(goal.target)[0].power for check in goal.checks.values())
    )


def _settle(
    is_met: Callable[[int], bool], start: int, least: int, most: int
) -> int | None:
    """Step away from `start`, ever further, until the answer changes; then bisect."""
    short = enough = start
    step = 1
    while not is_met(enough):
        if enough == most:
            return None
        short = enough
        enough = min(enough + step, most)
        step *= 3
    while short >= least and is_met(short):
        enough = short
        short = max(short - step, least - 1)
        step *= 3
    return _bisect(is_met, short, enough)


def _bisect(is_met: Callable[[int], bool], short: int, enough: int) -> int:
    """Return the first number after `short` that meets it, as `enough` does."""
    while enough - short > 1:
        middle = (short + enough) // 2
        if is_met(middle):
            enough = middle
        else:
            short = middle
    return enough


def _exists(trial: PlannedTrial) -> bool:
    return trial.assignment.n_clusters >= 2 and not trial.assignment.problem()


_SOLVERS: dict[str, Callable[[_Goal, Scenario], Any]] = {
    "n_clusters": _n_clusters,
    "cluster_size": _cluster_size,
    "effect": _effect,
}
