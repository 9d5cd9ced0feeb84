"""The power of a planned trial."""

from typing import Any, Literal

from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._hybrid import HybridDOOR
from doorcrt.estimators._interface import (
    check_estimator,
    ranked_method_of,
)
from doorcrt.estimators._single import BetweenClusterDOOR
from doorcrt.inference._wald import Alternative, check_hypothesis
from doorcrt.planning._analytic import analytic_power, check_analytic, check_estimable
from doorcrt.planning._scenario import Scenario, check_scenario
from doorcrt.planning._simulate import simulate
from doorcrt.reading._options import check_choice, check_probability

_REPLICATES = 10_000


def power(
    scenario: Scenario,
    estimator: BaseDOOR | None = None,
    *,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    null: float = 0.5,
    method: Literal["analytic", "simulation"] = "analytic",
    n_replicates: int | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
) -> float:
    """Return the chance that the estimator's `test` rejects in this scenario.

    Parameters
    ----------
    scenario : Scenario
        The planned trial.
    estimator : estimator, optional
        By default `BetweenClusterDOOR()` in a parallel design, else `HybridDOOR()`.
    alpha, alternative, null
        The level and the hypothesis of the test.
    method : {"analytic", "simulation"}, default="analytic"
        Whether to use the model's variance components, or `simulate`.
    n_replicates, random_state, n_jobs
        For simulation only, as in `simulate`; 10,000 replicates by default.

    Examples
    --------
    >>> from doorcrt import Scenario, power
    >>> scenario = Scenario(
    ...     design="parallel", n_clusters=30, cluster_size=40, icc=0.05, effect=0.3
    ... )
    >>> round(power(scenario), 2)
    0.8
    """
    estimator = choose_estimator(check_scenario(scenario), estimator)
    alpha = check_probability("alpha", alpha)
    check_hypothesis(null, alternative)
    check_choice("method", method, ("analytic", "simulation"))
    resolved, assignment = ranked_method_of(estimator), scenario._assignment
    if method == "analytic":
        if not (n_replicates is None and random_state is None and n_jobs is None):
            raise ValueError(
                "n_replicates, random_state and n_jobs apply to method='simulation' "
                "only. Pass that, or leave them out."
            )
        check_analytic(resolved, assignment)
        model = scenario._model
        return analytic_power(resolved, model, assignment, alpha, alternative, null)
    check_estimable(resolved, assignment)
    table = simulate(
        {"estimator": estimator},
        scenario,
        n_replicates=_REPLICATES if n_replicates is None else n_replicates,
        random_state=random_state,
        n_jobs=n_jobs,
        alpha=alpha,
        alternative=alternative,
        null=null,
        progress=False,
    )
    return float(table["rejection_rate"].fillna(0.0).iloc[0])


def choose_estimator(scenario: Scenario, estimator: object) -> BaseDOOR:
    """Check the user's estimator, or return the default for the design."""
    if estimator is not None:
        return check_estimator(estimator)
    return BetweenClusterDOOR() if scenario.design == "parallel" else HybridDOOR()
