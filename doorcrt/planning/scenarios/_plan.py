"""How a planned trial will be tested: its hypothesis, and its estimator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from doorcrt._arrays import Floats
from doorcrt._problems import NotEstimableError
from doorcrt.estimators._adjusted import AdjustedDOOR
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._between import BetweenClusterDOOR
from doorcrt.estimators._hybrid import HybridDOOR
from doorcrt.estimators._interface import ranked_method_of
from doorcrt.inference._wald import Alternative, check_hypothesis
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import Method
from doorcrt.monitoring._rule import Rule
from doorcrt.monitoring._sequential_design import rule_of
from doorcrt.planning.scenarios._groups import Accrual
from doorcrt.planning.scenarios._planned_trial import PlannedTrial
from doorcrt.reading._options import check_choice, check_probability

_DEFAULTS = {"alpha": 0.05, "alternative": "two-sided", "null": 0.5}


@dataclass(frozen=True)
class Plan:
    """The hypothesis, and the stopping rule if there are interim analyses."""

    alpha: float
    alternative: Alternative
    null: float
    rule: Rule | None
    given_accrual: Accrual | None

    @classmethod
    def of(
        cls, alpha: Any, alternative: Any, null: Any, looks: Any, accrual: Any
    ) -> "Plan":
        """Check a user's arguments."""
        alpha = check_probability("alpha", alpha)
        check_hypothesis(null, alternative)
        if accrual is not None:
            check_choice("accrual", accrual, ("clusters", "subjects"))
        if looks is None:
            if accrual is not None:
                raise ValueError("accrual needs looks=. Pass that, or leave it out.")
            return cls(alpha, alternative, null, None, None)
        rule = rule_of(looks, "looks")
        for name, value in zip(_DEFAULTS, (alpha, alternative, null), strict=True):
            if value not in (_DEFAULTS[name], getattr(rule, name)):
                raise ValueError(
                    f"{name}={value!r} contradicts looks, which has "
                    f"{getattr(rule, name)!r}. Give it to SequentialDesign alone."
                )
        return cls(rule.alpha, rule.alternative, rule.null, rule, accrual)

    @property
    def fractions(self) -> Floats:
        """Each analysis's share of the last one's information."""
        fractions = np.ones(1) if self.rule is None else self.rule.fractions
        shares: Floats = fractions / fractions[-1]
        return shares

    def accrual(self, design: str) -> Accrual:
        """Return how a trial of this design grows from one analysis to the next."""
        return self.given_accrual or default_accrual(design)


def default_accrual(design: str) -> Accrual:
    """Return "subjects" where all clusters share a calendar, and else "clusters"."""
    return "subjects" if design in ("stepped-wedge", "schedule") else "clusters"


def choose_method(trial: PlannedTrial, estimator: object) -> Method:
    """Return the user's method or the design's default, if it suits the design."""
    method = ranked_method_of(
        default_estimator(trial) if estimator is None else estimator
    )
    check_exposure(method, trial)
    if method.adjusts:
        return method
    assignment = trial.assignment
    shares, pattern = assignment.shares_by_period, assignment.pattern
    has_both_arms = assignment.members @ pattern.sum(axis=1).prod(axis=1) > 0
    treated_shares = shares[:, 1] / shares.sum(axis=1)
    # In a crossover trial the arms are balanced over time, but not within a cluster.
    drifts = trial.design != "crossover" and np.ptp(treated_shares) > 1e-9
    if drifts or (has_both_arms and np.ptp(trial.model.period_effects)):
        raise ValueError(
            f"Time confounds this estimator in this {trial.design} design, so its "
            "rejections are not power. Use AdjustedDOOR; simulate can show the bias."
        )
    if method.parts[0].kind == "within" and not has_both_arms:
        raise NotEstimableError(
            f"A {trial.design} design has no pair to compare within a cluster. Use "
            f"{type(default_estimator(trial)).__name__}."
        )
    return method


def check_exposure(method: Method, trial: PlannedTrial) -> None:
    """Refuse effects by exposure time in a design that has no such times."""
    if not (isinstance(method, AdjustedMethod) and method.by_exposure):
        return
    rows = [
        [arm for arm in row if arm is not None]
        for row in trial.assignment.schedule or ()
    ]
    if not rows or any(row != sorted(row) for row in rows):
        raise ValueError(
            "effect='by-exposure' needs periods in which a cluster, once treated, "
            f"stays treated. This {trial.design} design has none; use a constant "
            "effect."
        )


def why_not_analytic(method: Method, trial: PlannedTrial) -> str | None:
    """Say what has no analytic form, if anything."""
    for strategy in method.strategies:
        # A subclass may read the data where its parent does not, so it must opt in.
        if not vars(type(strategy)).get("analytic"):
            return f"{type(strategy).__name__} has no analytic form"
    if method.adjusts or not trial.has_blocks:
        return None
    return f"Only AdjustedDOOR has an analytic form in this {trial.design} design"


def check_analytic(method: Method, trial: PlannedTrial) -> None:
    """Refuse a method that has no analytic power in this design."""
    if reason := why_not_analytic(method, trial):
        raise ValueError(f"{reason}. Use power(..., method='simulation').")


def default_estimator(trial: PlannedTrial) -> BaseDOOR:
    """Return the estimator that a design is planned for, unless another is given."""
    if not trial.is_plain:
        return AdjustedDOOR()
    return BetweenClusterDOOR() if trial.design == "parallel" else HybridDOOR()
