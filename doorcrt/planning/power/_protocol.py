"""The words of a power calculation: all that a reader needs to repeat it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from doorcrt._version import __version__
from doorcrt.estimators._base import BaseDOOR
from doorcrt.inference._wald import evidence
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import HybridMethod, Method
from doorcrt.planning.power._design_words import (
    design_words,
    n_randomized,
    n_with_outcome,
    percent,
    size_words,
    trial_sentences,
)
from doorcrt.planning.power._power import FoundPower
from doorcrt.planning.scenarios._plan import Plan
from doorcrt.planning.scenarios._planned_trial import PlannedTrial
from doorcrt.planning.scenarios._scenario import Scenario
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


@dataclass(frozen=True)
class Protocol:
    """A power calculation. `table` has its rows by ICC, the "planned" among them."""

    scenario: Scenario
    trial: PlannedTrial
    estimator: BaseDOOR
    method: Method
    plan: Plan
    found: FoundPower
    table: pd.DataFrame
    seed: Any  # the planner's random_state

    def facts(self) -> dict[str, str]:
        """Return the main assumptions, each under its name."""
        scenario = self.scenario
        assignment = self.trial.assignment
        facts = {
            "Design": design_words(assignment),
            "Clusters": f"{scenario.n_clusters:,}, {size_words(assignment)}",
            "Subjects": f"{n_randomized(assignment)} randomized",
        }
        if assignment.retained < 1:
            facts["Subjects"] += (
                f", and about {n_with_outcome(assignment)} with an outcome"
            )
        order = "best first"
        if any(self.trial.model.period_effects):
            order += ", before the period effects"
        control, treated = _distributions(self.trial)
        facts |= {
            "Control": f"{control}, {order}",
            "Treated": f"{treated}, {order}",
            "DOOR probability": self._door_probability(),
            "Rank ICC": self._rank_icc(),
            "Analysis": self._analysis(),
            "Test": self._test(),
        }
        if self._has_interim_analyses:
            facts["Subjects"] += ", if the trial runs to its end"
            facts["Analyses"] = f"at {self._fractions()} of the information"
        return facts

    def paragraph(self) -> str:
        """Return the justification of the sample size."""
        sentences = [
            *trial_sentences(self.trial.assignment, self._has_interim_analyses),
            *self._outcome(),
            *self._correlations(),
            f"The analysis will use {self._analysis()}, in {self._test()}.",
            *self._estimand(),
            *self._interim_analyses(),
            *self._power(),
            *self._sensitivity(),
            *self._design_effect(),
            self._software(),
        ]
        return " ".join(sentences)

    @property
    def _has_interim_analyses(self) -> bool:
        return len(self.plan.fractions) > 1

    def _outcome(self) -> Iterator[str]:
        scenario = self.scenario
        control, treated = _distributions(self.trial)
        if scenario.odds_ratio is not None:
            source = (
                f", from a common odds ratio of {scenario.odds_ratio:.4g} for a better "
                "outcome"
            )
        elif scenario.effect:
            source = ", from a shift of a latent normal outcome"
        else:
            source = ""
        yield (
            f"The outcome has {len(scenario.probabilities)} levels. From best to "
            f"worst, we assume shares of {control} under control, and {treated} under "
            f"treatment{source}."
        )
        then = "then"
        if self.method.adjusts and any(scenario.period_effects or ()):
            then = "then, with the period effects given below,"
        yield (
            "The DOOR probability, that a treated subject fares better than a control "
            f"with ties counting half, is {then} {self._door_probability()}."
        )

    def _door_probability(self) -> str:
        scenario = self.scenario
        has_period_effects = any(scenario.period_effects or ())
        phrases = []
        for part in self.method.parts:
            if part.kind == "within":
                pairs = "within clusters"
            elif part.kind == "between":
                pairs = "between clusters"
            elif scenario.design == "matched":
                pairs = "within matched pairs"
            elif self.trial.assignment.schedule:
                pairs = "within periods"
            else:
                pairs = "over all pairs of subjects"
            truth = true_value(part.kind, self.trial.model, self.trial.assignment)
            phrases.append(f"{truth:.4g} {pairs}")
        if not has_period_effects:
            return joined(phrases)
        if self.method.adjusts:
            return f"{joined(phrases)}, on average"
        return f"{joined(phrases)}, before the period effects"

    def _rank_icc(self) -> str:
        words = f"{self.scenario.rank_icc:.3g}"
        if self.trial.assignment.schedule:
            words += " within a period"
        return words

    def _correlations(self) -> Iterator[str]:
        scenario = self.scenario
        model = self.trial.model
        ranks = "outcomes" if len(scenario.probabilities) == 2 else "ranks"
        yield (
            f"The intracluster correlation (ICC) of the controls' {ranks} is "
            f"{self._rank_icc()}, and arises from normal cluster effects on a latent "
            "normal outcome."
        )
        yield from self._autocorrelation()
        if scenario.design == "matched":
            yield (
                "The effects of the two clusters in a pair have a correlation of "
                f"{model.matching:.3g}."
            )
        scale = "on the latent scale, where a subject's own variation has an SD of 1"
        if model.effect_sd:
            yield (
                "The treatment effect is normally distributed across clusters, with an "
                f"SD of {model.effect_sd:.3g} {scale}."
            )
        if any(model.period_effects):
            benefits = joined(f"{effect:.3g}" for effect in model.period_effects)
            yield (
                f"The periods add benefits of {benefits} {scale}. The shares and the "
                "ICC above are those before these period effects."
            )
        if self.method.adjusts:
            yield from self._covariates()

    def _autocorrelation(self) -> Iterator[str]:
        model = self.trial.model
        assignment = self.trial.assignment
        if assignment.n_periods == 1:
            return
        # If no cluster is seen twice, it only limits what a covariate can explain.
        is_seen_twice = assignment.n_groups > assignment.n_clusters
        if not (is_seen_twice or model.cluster_r2):
            return
        if model.decays:
            yield (
                "A cluster's effects in consecutive periods have a correlation of "
                f"{model.autocorrelation:.3g}, which decays by that factor with each "
                "further period."
            )
        else:
            yield (
                "A cluster's effects in any two periods have a correlation of "
                f"{model.autocorrelation:.3g} (the cluster autocorrelation)."
            )

    def _covariates(self) -> Iterator[str]:
        model = self.trial.model
        if model.cluster_r2:
            lasting = ""
            if self.trial.assignment.n_periods > 1:
                lasting = " that lasts over the periods"
            yield (
                f"A baseline covariate of clusters explains "
                f"{percent(model.cluster_r2)} of the latent variance between "
                f"clusters{lasting}."
            )
        if model.subject_r2:
            yield (
                f"A baseline covariate of subjects explains "
                f"{percent(model.subject_r2)} of the latent variance within clusters."
            )

    def _analysis(self) -> str:
        if isinstance(self.method, HybridMethod):
            return "the hybrid of the within-cluster and between-cluster estimators"
        if not self.method.adjusts:
            return f"the {NAMES[self.method.parts[0].kind]} estimator"
        method = cast(AdjustedMethod, self.method)
        scenario = self.scenario
        is_used = {
            "period": self.trial.assignment.n_periods > 1,
            "the matched pairs": scenario.design == "matched",
            "the covariate of clusters": self.trial.model.cluster_r2 > 0,
            "the covariate of subjects": self.trial.model.subject_r2 > 0,
        }
        words = "a regression estimator"
        if terms := [term for term in is_used if is_used[term]]:
            words += f" adjusted for {joined(terms)},"
        if isinstance(method.correlation, Exchangeable):
            words += " with an exchangeable working correlation"
        else:
            words += " with an independence working correlation"
        if method.by_exposure:
            words += " and the mean of the effects at each exposure time"
        return words

    def _estimand(self) -> Iterator[str]:
        """Name the estimand, unless it is neither of the two usual averages."""
        if isinstance(self.method, HybridMethod):
            return
        rule = type(self.method.strategies[0])  # a subclass may weigh in any way
        is_between = self.method.parts[0].kind == "between"
        if rule is EqualWeights:
            yield "The estimand is the cluster-average effect."
        elif rule is Independent or (rule is SampleSizeWeights and is_between):
            yield "The estimand is the participant-average effect."

    def _test(self) -> str:
        plan = self.plan
        if plan.alternative == "two-sided":
            sides = "two-sided"
            relation = "is"
        elif plan.alternative == "greater":
            sides = "one-sided"
            relation = "is at most"
        else:
            sides = "one-sided"
            relation = "is at least"
        if plan.null == 0.5:
            null = "0.5"
        elif plan.null < 0.5 and plan.alternative == "greater":
            null = f"the non-inferiority margin of {plan.null:g}"
        else:
            null = f"the margin of {plan.null:g}"
        return (
            f"a {sides} test at the {100 * plan.alpha:g}% level of the null hypothesis "
            f"that the DOOR probability {relation} {null}"
        )

    def _fractions(self) -> str:
        assert self.plan.rule is not None
        return joined(map(percent, self.plan.rule.fractions))

    def _interim_analyses(self) -> Iterator[str]:
        rule = self.plan.rule
        if rule is None or not self._has_interim_analyses:
            return
        power = cast(SequentialPower, self.found.power)
        sizes = joined(f"{n:,.0f}" for n in power.stopping["n_subjects"])
        if self.plan.accrual(self.scenario.design) == "clusters":
            accrual = "whole clusters join"
        elif self.trial.assignment.n_periods > 1:
            accrual = "subjects join the clusters period by period"
        else:
            accrual = "subjects join all the clusters together"
        yield (
            f"There will be up to {len(rule.fractions)} analyses, at "
            f"{self._fractions()} of the information, or after about {sizes} subjects, "
            f"as {accrual}."
        )
        yield f"The type I error is spent over them by {_spending(rule.spending)}."
        if rule.futility is not None:
            yield (
                "Non-binding futility bounds spend a type II error of "
                f"{percent(1 - rule.power)} by {_spending(rule.futility)}, and are "
                "assumed to be obeyed."
            )
        yield (
            "With early stopping, the expected size under these assumptions is "
            f"{power.expected_size:,.0f} subjects."
        )

    def _power(self) -> Iterator[str]:
        plan = self.plan
        truths = np.array(
            [
                true_value(part.kind, self.trial.model, self.trial.assignment)
                for part in self.method.parts
            ]
        )
        chance = _chance(self.found.power)
        if evidence(truths - plan.null, plan.alternative).max() > 1e-9:
            yield f"The power is {chance}."
        else:
            yield (
                "The null hypothesis is true under these assumptions, so the chance "
                f"of rejecting it, {chance}, is a type I error rate and not a power."
            )

    def _design_effect(self) -> Iterator[str]:
        design_effect = self.table["design_effect"]["planned"]
        if not np.isnan(design_effect):
            losses = ""
            if self.trial.assignment.retained < 1:
                losses = " and with the same share lost"
            yield (
                f"The design effect is {design_effect:.2f}, against as many subjects "
                f"randomized singly in the same ratio{losses}."
            )

    def _sensitivity(self) -> Iterator[str]:
        others = self.table.drop(index="planned")
        if not others.empty:
            chances = joined(
                f"{_chance(row['power'])} at {name} the ICC"
                for name, row in others.iterrows()
            )
            same = "the same shares in each arm"
            if self._has_interim_analyses:
                same += " and the same information fractions"
            yield f"With {same}, it would be {chances}."

    def _software(self) -> str:
        route = "by formula"
        if n := self.found.n_simulated:
            error = rate_error(self.found.power, n)
            seed = ""
            if is_number(self.seed):
                seed = f"seed {show(self.seed)}, "
            route = (
                f"from {plural(n, 'simulated trial')} ({seed}Monte Carlo standard "
                f"error {error:.1%})"
            )
        estimator = " ".join(repr(self.estimator).split())
        return (
            f"The power was found {route} with doorcrt {__version__}, for {estimator}."
        )


def _distributions(trial: PlannedTrial) -> list[str]:
    """List each arm's shares before any period effects, the controls first."""
    shares = replace(trial.model, period_effects=(0.0,)).marginals[0]
    return [joined(map(percent, arm.round(12))) for arm in shares]


def _spending(spending: Spending) -> str:
    # By exact class, since a subclass may do something else.
    if type(spending) is OBrienFleming:
        return "the Lan-DeMets function of O'Brien-Fleming type"
    if type(spending) is Pocock:
        return "the Lan-DeMets function of Pocock type"
    if type(spending) is HwangShihDeCani:
        return f"the Hwang-Shih-DeCani function with gamma {spending.gamma:g}"
    return f"the planner's own function, {spending!r}"


def _chance(chance: float) -> str:
    if chance > 0.999:
        return "over 99.9%"
    if chance < 0.001:
        return "under 0.1%"
    return f"{chance:.1%}"
