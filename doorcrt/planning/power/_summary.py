"""A power calculation, set out for a protocol."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from doorcrt._numbers import fixed
from doorcrt._problems import warn
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._summary import Summary
from doorcrt.inference._wald import Alternative
from doorcrt.methods._hybrid import Method
from doorcrt.monitoring._sequential_design import SequentialDesign
from doorcrt.planning.power._analytic import Analytic
from doorcrt.planning.power._check import unclustered_variance
from doorcrt.planning.power._power import FoundPower, find_power
from doorcrt.planning.power._protocol import Protocol
from doorcrt.planning.scenarios._custom import CustomScenario
from doorcrt.planning.scenarios._model import MOST_ICC, LatentModel
from doorcrt.planning.scenarios._plan import (
    Plan,
    choose_method,
    default_estimator,
    why_not_analytic,
)
from doorcrt.planning.scenarios._planned_trial import PlannedTrial
from doorcrt.planning.scenarios._scenario import Scenario, planned_trial
from doorcrt.planning.simulation._replicates import Experiment
from doorcrt.planning.simulation._simulate import Route, simulated_trials
from doorcrt.planning.simulation._stopping import SequentialPower
from doorcrt.reading._options import check_choice, check_flag

_COLUMNS = {
    "rank_icc": ("rank ICC", 4),
    "design_effect": ("design effect", 2),
    "power": ("power", 3),
    "expected_size": ("expected subjects", 0),
}


def power_summary(
    scenario: Scenario,
    estimator: BaseDOOR | None = None,
    *,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    null: float = 0.5,
    looks: SequentialDesign | None = None,
    accrual: Literal["clusters", "subjects"] | None = None,
    method: Literal["analytic", "simulation"] = "analytic",
    n_replicates: int | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Summary:
    """Set out a trial's power and its assumptions, as text for the protocol.

    Parameters
    ----------
    scenario : Scenario
        The planned trial, such as a result of `sample_size`.
    estimator, alpha, alternative, null, looks, accrual, method
        As in `power`.
    n_replicates, random_state, n_jobs
        For simulation only, as in `power`.
    progress : bool, default=True
        Whether a long simulation shows a progress bar.

    Returns
    -------
    Summary
        Its table, which `to_frame` returns, has the `rank_icc`, the `design_effect`
        and the `power` at half, once and twice the rank ICC, with both arms'
        distributions and any information fractions unchanged. With `looks`, it also has
        the `expected_size`. The design effect is the variance of the final estimate,
        over that from as many subjects randomized singly, in the same ratio and with
        the same share lost. It leaves out the cost of few degrees of freedom.

    See Also
    --------
    power, sample_size : The power alone, and the size for a power.

    Examples
    --------
    >>> from doorcrt import Scenario, power_summary
    >>> scenario = Scenario(
    ...     design="parallel",
    ...     n_clusters=30,
    ...     cluster_size=40,
    ...     rank_icc=0.04,
    ...     true_between=0.58,
    ... )
    >>> power_summary(scenario).to_frame().round(2)
             rank_icc  design_effect  power
    half         0.02           1.77   0.95
    planned      0.04           2.55   0.85
    twice        0.08           4.10   0.65
    """
    if isinstance(scenario, CustomScenario):
        raise TypeError(
            "power_summary needs a Scenario, since it cannot know what the draw of a "
            "CustomScenario assumes. Use power, and describe the draw yourself."
        )
    trial = planned_trial(scenario)
    plan = Plan.of(alpha, alternative, null, looks, accrual)
    check_choice("method", method, ("analytic", "simulation"))
    check_flag("progress", progress)
    if estimator is None:
        estimator = default_estimator(trial)
    resolved = choose_method(trial, estimator)
    route = Route(method, n_replicates, random_state, n_jobs, progress)

    variants = _variants(trial)
    found = {k: find_power(each, resolved, plan, route) for k, each in variants.items()}
    rows = {
        name: _row(variant, resolved, plan, route, found[name])
        for name, variant in variants.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").sort_values("rank_icc")

    cautions = _cautions(found)
    warn(cautions)
    planned, odds_ratio = found["planned"], scenario.odds_ratio
    protocol = Protocol(
        trial, odds_ratio, estimator, resolved, plan, planned, table, random_state
    )
    title = "Power of a planned trial"
    return _PowerSummary(title, protocol.parts(), table, math.nan, cautions)


class _PowerSummary(Summary):
    """A summary whose table holds powers, and no estimates."""

    def _cells(self) -> list[list[str]]:
        headings, digits = zip(*(_COLUMNS[str(c)] for c in self._table), strict=True)
        rows = self._table.iterrows()
        cells = [[str(name), *map(fixed, row, digits)] for name, row in rows]
        return [["", *headings], *cells]


def _variants(trial: PlannedTrial) -> dict[str, PlannedTrial]:
    """Return the scenario, and those at half and twice its rank ICC that exist."""
    variants = {"planned": trial}
    highest = LatentModel(trial.model.probabilities, MOST_ICC).rank_icc
    for name, factor in (("half", 0.5), ("twice", 2.0)):
        rank_icc = factor * trial.model.rank_icc
        if 0 < rank_icc <= highest:
            variants[name] = _with_rank_icc(trial, rank_icc)
    return variants


def _with_rank_icc(trial: PlannedTrial, rank_icc: float) -> PlannedTrial:
    """Change the ICC, and keep each arm's distribution in every period."""
    model = trial.model
    icc = model.icc_for(rank_icc)
    # The latent SD is 1 / sqrt(1 - icc), so all that is on its scale grows with it.
    growth = math.sqrt((1 - model.icc) / (1 - icc))
    return trial.with_model(
        icc=icc,
        effect=growth * model.effect,
        effect_sd=growth * model.effect_sd,
        period_effects=tuple(growth * x for x in model.period_effects),
    )


def _row(
    trial: PlannedTrial, method: Method, plan: Plan, route: Route, found: FoundPower
) -> dict[str, float]:
    if why_not_analytic(method, trial):
        variance = _simulated_variance(trial, method, plan, route, found.n_simulated)
    else:
        variance = _analytic_variance(trial, method, plan)
    row = {
        "rank_icc": trial.model.rank_icc,
        "design_effect": _design_effect(trial, variance),
        "power": float(found.power),
    }
    if isinstance(found.power, SequentialPower):
        row["expected_size"] = found.power.expected_size
    return row


def _analytic_variance(trial: PlannedTrial, method: Method, plan: Plan) -> float:
    last = Analytic(method, trial, plan).samplings[-1]
    has_test = ~np.isnan(last.typical.se)
    if not has_test.any():
        return math.nan
    return float(np.mean(last.sd[has_test] ** 2))


def _simulated_variance(
    trial: PlannedTrial, method: Method, plan: Plan, route: Route, n_replicates: int
) -> float:
    """Return the variance of the estimate, in trials that all run to their end."""
    to_the_end = replace(plan, rule=None, given_accrual=None)
    experiment = Experiment([method], trial, to_the_end, np.ones((1, 1)))
    found = simulated_trials(experiment, n_replicates, route)
    errors = (found["estimate"] - found["truth"])[~np.isnan(found["estimate"])]
    return float(errors.std(ddof=1) ** 2) if len(errors) > 1 else math.nan


def _design_effect(trial: PlannedTrial, variance: float) -> float:
    """Compare with as many subjects, randomized singly and analysed together."""
    assignment = trial.assignment
    shares = replace(
        assignment, allocation=assignment.drawn_allocation
    ).shares_by_period
    # Randomized singly, both arms would have the same share of every period.
    distributions = np.tensordot(shares.sum(axis=1), trial.model.marginals, 1)
    n_analysed = assignment.n_drawn * assignment.retained
    counts = n_analysed * shares.sum(axis=0)[:, None] * distributions
    unclustered = unclustered_variance(counts)
    return variance / unclustered if unclustered else math.nan


def _cautions(found: dict[str, FoundPower]) -> list[str]:
    """Return the planned trial's cautions, and any others that the table needs."""
    own = found["planned"].cautions
    others = [
        f"At {name} the ICC: {caution}"
        for name, each in found.items()
        for caution in each.cautions
        if caution not in own
    ]
    return own + others
