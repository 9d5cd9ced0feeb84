"""How a planned trial will be tested, and the chances of its endings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from doorcrt._arrays import Floats, Ints
from doorcrt.inference._wald import Alternative, check_hypothesis
from doorcrt.methods._single import Failure
from doorcrt.monitoring._design import rule_of
from doorcrt.monitoring._rule import Rule
from doorcrt.planning._groups import Accrual
from doorcrt.reading._options import check_choice, check_probability

_DEFAULTS = {"alpha": 0.05, "alternative": "two-sided", "null": 0.5}
# A method is said to have no answer when this share of the trials lack one.
_NEARLY_ALL = 0.9
_TOO_FEW = "there are too few clusters to estimate the variation between them"
_CAUSES = {
    Failure.ZERO_VARIANCE: (
        "its variance is zero, as when all outcomes tie, the arms separate, or "
        "LargeClusters has one subject in an arm. Use the default correction, more "
        "subjects, or an outcome that varies more"
    ),
    Failure.NO_CORRELATION: "one of its parts never varies. Use the other part alone",
    Failure.OUT_OF_RANGE: "its estimate lies at 0 or 1. Check the scenario's effect",
    Failure.INVALID_VARIANCE: "its correction gives no valid variance. Use another",
    Failure.TOO_FEW_CLUSTERS: f"{_TOO_FEW}. Add clusters",
    Failure.FULL_LEVERAGE: f"{_TOO_FEW}. Add clusters",
    Failure.NO_ESTIMATE: (
        "it has no estimate, as when too few clusters leave the covariates to "
        "determine the arm, or tiny ones have no inverse-variance weights. Use a "
        "larger trial, or the default weighting"
    ),
}


@dataclass(frozen=True)
class Plan:
    """The hypothesis, and the stopping rule if there are interim looks."""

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
        """Each look's share of the last one's information."""
        fractions = np.ones(1) if self.rule is None else self.rule.fractions
        shares: Floats = fractions / fractions[-1]
        return shares

    def accrual(self, design: str) -> Accrual:
        """Return how a trial of this design grows from look to look."""
        return self.given_accrual or default_accrual(design)


@dataclass(frozen=True)
class Endings:
    """The chance of ending at each look, with and without rejecting the null."""

    efficacy: Floats
    futility: Floats  # zero at the last look
    failure: Failure  # why nearly no trial has a test, if that is so

    @property
    def power(self) -> float:
        """The chance of rejecting at some look."""
        return float(np.clip(self.efficacy.sum(), 0.0, 1.0))

    @property
    def stops(self) -> Floats:
        """The chance of ending at each look, for any reason."""
        early = (self.efficacy + self.futility)[:-1]
        return np.append(early, max(1 - early.sum(), 0.0))

    def cautions(self) -> list[str]:
        """Say why there is no power, if the cause is that there is no test."""
        if not self.failure:
            return []
        return [
            "The estimator has no test in all or nearly all such trials, and so no "
            f"power: {_CAUSES[self.failure]}."
        ]


def default_accrual(design: str) -> Accrual:
    """Return "subjects" where all clusters share a calendar, and else "clusters"."""
    return "subjects" if design in ("stepped-wedge", "schedule") else "clusters"


def usual_failure(failures: Ints) -> Failure:
    """Return the commonest failure, if nearly every trial has one."""
    if np.mean(failures > 0) < _NEARLY_ALL:
        return Failure.NONE
    return Failure(int(np.bincount(failures).argmax()))
