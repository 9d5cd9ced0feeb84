"""Which methods a scenario can be planned with."""

import numpy as np

from doorcrt._problems import NotEstimableError
from doorcrt.estimators._adjusted import AdjustedDOOR
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._hybrid import HybridDOOR
from doorcrt.estimators._interface import ranked_method_of
from doorcrt.estimators._single import BetweenClusterDOOR
from doorcrt.methods._hybrid import Method
from doorcrt.planning._scenario import Scenario


def choose_method(scenario: Scenario, estimator: object) -> Method:
    """Return the user's method or the design's default, if it suits the design."""
    method = ranked_method_of(_default(scenario) if estimator is None else estimator)
    if method.adjusts:
        return method
    assignment = scenario._assignment
    shares, pattern = assignment.shares_by_period, assignment.pattern
    has_both_arms = assignment.members @ pattern.sum(axis=1).prod(axis=1) > 0
    treated_shares = shares[:, 1] / shares.sum(axis=1)
    # In a crossover trial the arms are balanced over time, but not within a cluster.
    drifts = scenario.design != "crossover" and np.ptp(treated_shares) > 1e-9
    if drifts or (has_both_arms and np.ptp(scenario._model.period_effects)):
        raise ValueError(
            f"Time confounds this estimator in this {scenario.design} design, so its "
            "rejections are not power. Use AdjustedDOOR; simulate can show the bias."
        )
    if method.parts[0].kind == "within" and not has_both_arms:
        raise NotEstimableError(
            f"A {scenario.design} design has no pair to compare within a cluster. Use "
            f"{type(_default(scenario)).__name__}."
        )
    return method


def why_not_analytic(method: Method, scenario: Scenario) -> str | None:
    """Say what has no analytic form, if anything."""
    for strategy in method.strategies:
        # A subclass may read the data where its parent does not, so it must opt in.
        if not vars(type(strategy)).get("analytic"):
            return f"{type(strategy).__name__} has no analytic form"
    if method.adjusts or scenario._with(covariate_r2=None)._is_plain:
        return None
    return f"Only AdjustedDOOR has an analytic form in this {scenario.design} design"


def check_analytic(method: Method, scenario: Scenario) -> None:
    """Refuse a method that has no analytic power in this design."""
    if reason := why_not_analytic(method, scenario):
        raise ValueError(f"{reason}. Use power(..., method='simulation').")


def _default(scenario: Scenario) -> BaseDOOR:
    if not scenario._is_plain:
        return AdjustedDOOR()
    return BetweenClusterDOOR() if scenario.design == "parallel" else HybridDOOR()
