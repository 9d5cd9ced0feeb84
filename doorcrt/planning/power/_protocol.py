"""The words of a power calculation: all that a reader needs to repeat it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from doorcrt._numbers import digits_to_tell, fixed, percent
from doorcrt._version import __version__
from doorcrt.estimators._base import BaseDOOR
from doorcrt.inference._wald import evidence
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import HybridMethod, Method
from doorcrt.planning.power._design_words import (
    as_percent,
    trial_sentences,
)
from doorcrt.planning.power._power import FoundPower
from doorcrt.planning.scenarios._plan import Plan
from doorcrt.planning.scenarios._planned_trial import PlannedTrial
from doorcrt.planning.scenarios._truth import true_value
from doorcrt.planning.simulation._simulate import rate_error
from doorcrt.planning.simulation._stopping import SequentialPower
from doorcrt.reading._labels import is_number, joined, plural, show
from doorcrt.strategies._base import NAMES
from doorcrt.strategies._correlations import Exchangeable, Independent
from doorcrt.strategies._spending import (
    HwangShihDeCani,
    OBrienFleming,
    Pocock,
    Spending,
)
from doorcrt.strategies._weighting import EqualWeights, SampleSizeWeights

# By exact class, since a subclass may do something else.
_SPENDING = {
    OBrienFleming: "the Lan-DeMets function of O'Brien-Fleming type",
    Pocock: "the Lan-DeMets function of Pocock type",
}
_RELATIONS = {"two-sided": "is", "greater": "is at most", "less": "is at least"}


@dataclass(frozen=True)
class Protocol:
    """A power calculation. `table` has its rows by ICC, the "planned" among them."""

    trial: PlannedTrial
    odds_ratio: float | None  # if the effect was given as one
    estimator: BaseDOOR
    method: Method
    plan: Plan
    found: FoundPower
    table: pd.DataFrame
    seed: Any  # the planner's random_state

    def parts(self) -> dict[str, str]:
        """Return the justification of the sample size, each part under its heading."""
        parts = {
            "Design": trial_sentences(self.trial.assignment, self._may_stop),
            "Outcome": self._outcome(),
            "Clustering": self._clustering(),
            "Analysis": self._analysis(),
            "Monitoring": self._interim_analyses(),
            "Power": self._power(),
        }
        texts = {name: " ".join(sentences) for name, sentences in parts.items()}
        return {name: text for name, text in texts.items() if text}

    @property
    def _may_stop(self) -> bool:
        return len(self.plan.fractions) > 1

    @property
    def _truths(self) -> list[float]:
        model, assignment = self.trial.model, self.trial.assignment
        return [true_value(part.kind, model, assignment) for part in self.method.parts]

    def _outcome(self) -> Iterator[str]:
        model = self.trial.model
        shares = replace(model, period_effects=(0.0,)).marginals[0].round(12)
        control, treated = (joined(map(as_percent, arm)) for arm in shares)
        source = ", from a shift of the latent outcome" if model.effect else ""
        if self.odds_ratio is not None:
            source = f", from a common odds ratio of {self.odds_ratio:.4g}"
        yield (
            f"From the best level to the worst, we assume shares of {control} under "
            f"control, and {treated} under treatment{source}."
        )
        timing = ""
        if any(model.period_effects):
            benefits = joined(f"{effect:.3g}" for effect in model.period_effects)
            yield (
                f"To these shares the periods add benefits of {benefits} on the latent "
                "scale."
            )
            timing = (
                ", on average" if self.method.adjusts else ", before those benefits"
            )
        digits = digits_to_tell(self._truths, [0.5, self.plan.null], 4)
        truths = joined(
            f"{fixed(truth, digits)} {self._pairs(part.kind)}"
            for part, truth in zip(self.method.parts, self._truths, strict=True)
        )
        yield (
            "The DOOR probability, that a treated subject fares better than a control "
            f"with ties counting half, is then {truths}{timing}."
        )

    def _pairs(self, kind: str) -> str:
        if kind != "adjusted":
            return f"{kind} clusters"
        if self.trial.design == "matched":
            return "within matched pairs"
        return "within periods" if self.trial.assignment.schedule else "over all pairs"

    def _clustering(self) -> Iterator[str]:
        model, assignment = self.trial.model, self.trial.assignment
        ranks = "outcomes" if len(model.probabilities) == 2 else "ranks"
        when = " within a period" if assignment.schedule else ""
        if any(model.period_effects):
            when += " that adds no benefit"
        yield (
            f"The intracluster correlation (ICC) of the controls' {ranks} is "
            f"{model.rank_icc:.3g}{when}, from normal cluster effects on a latent "
            "outcome whose own error is standard normal."
        )
        # If no cluster is seen twice, it only limits what a covariate can explain.
        if assignment.revisits or (assignment.n_periods > 1 and model.cluster_r2):
            which = "consecutive" if model.decays else "any two"
            more = " (the cluster autocorrelation)"
            if model.decays:
                more = ", which decays by that factor with each further period"
            yield (
                f"A cluster's effects in {which} periods have a correlation of "
                f"{model.autocorrelation:.3g}{more}."
            )
        if assignment.design == "matched":
            yield f"The effects in a pair have a correlation of {model.matching:.3g}."
        if model.effect_sd:
            yield (
                "The latent treatment effect is normal across clusters, with an SD of "
                f"{model.effect_sd:.3g}."
            )
        lasting = "lasting " if assignment.n_periods > 1 else ""
        for unit, share, variance in (
            ("clusters", model.cluster_r2, f"{lasting}latent variance between"),
            ("subjects", model.subject_r2, "latent variance within"),
        ):
            if share and self.method.adjusts:
                yield (
                    f"A baseline covariate of {unit} explains {as_percent(share)} of "
                    f"the {variance} clusters."
                )

    def _analysis(self) -> Iterator[str]:
        method = self.method
        if isinstance(method, AdjustedMethod):
            yield from self._regression(method)
        else:
            name = "hybrid" if len(method.parts) > 1 else NAMES[method.parts[0].kind]
            yield f"The analysis will use the {name} estimator."
        if estimand := _usual_estimand(method):
            yield f"The estimand is the {estimand}-average effect."
        plan = self.plan
        sides = "two-sided" if plan.alternative == "two-sided" else "one-sided"
        null = f"{plan.null:g}"
        if plan.null < 0.5 and plan.alternative == "greater":
            null = f"the non-inferiority margin of {null}"
        elif plan.null != 0.5:
            null = f"the margin of {null}"
        yield (
            f"The test is {sides} at the {100 * plan.alpha:g}% level, and its null "
            f"hypothesis is that the DOOR probability {_RELATIONS[plan.alternative]} "
            f"{null}."
        )

    def _regression(self, method: AdjustedMethod) -> Iterator[str]:
        model, assignment = self.trial.model, self.trial.assignment
        is_used = {
            "period": assignment.n_periods > 1,
            "the matched pairs": assignment.design == "matched",
            "the covariate of clusters": model.cluster_r2 > 0,
            "the covariate of subjects": model.subject_r2 > 0,
        }
        terms = [term for term in is_used if is_used[term]]
        adjusted = f" adjusted for {joined(terms)}" if terms else ""
        yield f"The analysis will use a regression estimator{adjusted}."
        if method.by_exposure:
            yield "It averages the effects at each exposure time."
        working, words = method.correlation, "independence"
        if isinstance(working, Exchangeable):
            icc = "estimated" if working.icc is None else f"fixed at {working.icc:g}"
            words = f"exchangeable, with its ICC {icc}"
            if assignment.revisits:
                words += (
                    f" and its autocorrelation fixed at {working.autocorrelation:g}"
                )
        yield f"The working correlation is {words}."

    def _interim_analyses(self) -> Iterator[str]:
        rule = self.plan.rule
        if rule is None or not self._may_stop:
            return
        power = cast(SequentialPower, self.found.power)
        fractions = joined(map(as_percent, rule.fractions))
        sizes = joined(fixed(n, 0) for n in power.stopping["n_subjects"])
        accrual = "whole clusters join"
        if self.plan.accrual(self.trial.design) == "subjects":
            accrual = "subjects join open clusters"
        yield (
            f"There will be up to {len(rule.fractions)} analyses, at {fractions} of "
            f"the information, or after about {sizes} subjects, as {accrual}. The type "
            f"I error is spent by {_spending(rule.spending)}."
        )
        if rule.futility is not None:
            yield (
                "Non-binding futility bounds spend a type II error of "
                f"{as_percent(1 - rule.power)} by {_spending(rule.futility)}, and are "
                "assumed to be obeyed."
            )
        yield f"The expected size is {fixed(power.expected_size, 0)} subjects."

    def _power(self) -> Iterator[str]:
        plan, chance = self.plan, _chance(self.found.power)
        if evidence(np.array(self._truths) - plan.null, plan.alternative).max() > 1e-9:
            yield f"The power is {chance}."
        else:
            yield (
                f"The null hypothesis is true, so the chance of rejecting it, "
                f"{chance}, is a type I error rate and not a power."
            )
        others = self.table["power"].drop(index="planned")
        if chances := [f"{_chance(p)} at {name} the ICC" for name, p in others.items()]:
            yield f"With the same shares in each arm, it would be {joined(chances)}."
        design_effect = self.table["design_effect"]["planned"]
        if not np.isnan(design_effect):
            yield f"The design effect is {fixed(design_effect, 2)}."
        route = "by formula"
        if n := self.found.n_simulated:
            error = percent(rate_error(self.found.power, n), 1)
            seed = f"seed {show(self.seed)}, " if is_number(self.seed) else ""
            route = (
                f"from {plural(n, 'simulated trial')} ({seed}Monte Carlo standard "
                f"error {error})"
            )
        estimator = " ".join(repr(self.estimator).split())
        yield f"Power was found {route} with doorcrt {__version__}, for {estimator}."


def _usual_estimand(method: Method) -> str | None:
    """Return "participant" or "cluster", unless the estimand is neither average."""
    if isinstance(method, HybridMethod):
        return None
    rule = type(method.strategies[0])  # a subclass may weigh in any way
    is_between = method.parts[0].kind == "between"
    if rule is Independent or (rule is SampleSizeWeights and is_between):
        return "participant"
    return "cluster" if rule is EqualWeights else None


def _spending(spending: Spending) -> str:
    if type(spending) is HwangShihDeCani:
        return f"the Hwang-Shih-DeCani function with gamma {spending.gamma:g}"
    return _SPENDING.get(type(spending), f"the function {spending!r}")


def _chance(chance: float) -> str:
    if chance > 0.999:
        return "over 99.9%"
    if chance < 0.001:
        return "under 0.1%"
    return percent(chance, 1)
