"""The methods, as a paper would give them."""

from collections.abc import Collection, Iterator
from typing import cast

from doorcrt._version import __version__
from doorcrt.estimators._adjusted import AdjustedDOOR
from doorcrt.estimators._design import has_cluster_period_mates
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import HybridFit
from doorcrt.methods._method import PairMethod
from doorcrt.plots._style import as_text
from doorcrt.reading._labels import joined, plural
from doorcrt.reporting._blocks import Block, Items, Text
from doorcrt.reporting._cells import number
from doorcrt.reporting._design import unit_of_randomization
from doorcrt.reporting._references import cited_in
from doorcrt.reporting._result import of_the_same, shared
from doorcrt.reporting._study import Study
from doorcrt.strategies._base import Strategy
from doorcrt.strategies._corrections import BellMcCaffrey, Imhof, RareEvents
from doorcrt.strategies._correlations import Exchangeable
from doorcrt.strategies._mixing import (
    MOST_WORKING_ICC,
    MinimumVarianceMixing,
    WorkingModelMixing,
)
from doorcrt.strategies._paper_corrections import (
    LargeClusters,
    LargeSample,
    SmallSample,
)
from doorcrt.strategies._weighting import (
    EqualWeights,
    InverseVarianceWeights,
    SampleSizeWeights,
    VanElterenWeights,
)

_PAPER = "(Shao et al. 2026)"
_BIAS_REDUCED = "a bias-reduced sandwich variance (Bell and McCaffrey 2002)"
# By exact class, since a subclass may do something else.
_STRATEGIES: dict[type, str] = {
    EqualWeights: "equal weight for every cluster",
    VanElterenWeights: "the weights of the stratified Wilcoxon test (van Elteren 1960)",
    InverseVarianceWeights: "inverse-variance weights for the clusters",
    BellMcCaffrey: (
        f"{_BIAS_REDUCED} and a t distribution with Satterthwaite degrees of freedom, "
        "on the logit scale"
    ),
    Imhof: (
        f"{_BIAS_REDUCED} and a t distribution matched to the exact 5% critical value "
        "(Imhof 1961), on the logit scale"
    ),
    RareEvents: (
        f"{_BIAS_REDUCED} with one added win and one added loss (Agresti and Caffo "
        "2000), and a t distribution on the logit scale"
    ),
    LargeSample: (
        "an uncorrected influence-function variance and the normal distribution"
    ),
    SmallSample: (
        "an influence-function variance with a small-sample correction, and a t "
        "distribution"
    ),
    LargeClusters: (
        "the variance within each cluster and the normal distribution, which assumes "
        "the same effect in all clusters"
    ),
    WorkingModelMixing: (
        "the weight that minimises the variance under a working model of the design"
    ),
    MinimumVarianceMixing: "the weight that minimises the estimated variance",
}
_IN_THE_PAPER = (
    SampleSizeWeights,
    InverseVarianceWeights,
    LargeSample,
    SmallSample,
    LargeClusters,
    MinimumVarianceMixing,
)


def methods(study: Study, shown: Collection[str]) -> Iterator[Block]:
    """Give what is needed to repeat the analyses whose tables are `shown`."""
    paragraphs = [
        [unit_of_randomization(study.layout), *_outcome(study)],
        [*_estimator(study), *_losses(study), _inference(study)],
        [*_secondary(shown), _beyond_the_paper(study)],
    ]
    texts = [" ".join(sentences) for sentences in paragraphs]
    yield from map(Text, texts)
    yield Items("References", cited_in(" ".join(texts)))


def _outcome(study: Study) -> Iterator[str]:
    tiers = study.trial.codebook.tiers
    if tiers:
        yield "The analysis used generalized pairwise comparisons (Buyse 2010)."
    if any(tier.follow_up is not None for tier in tiers):
        yield (
            "A censored time decided a pair only if the order was certain (Gehan 1965)."
        )
    yield (
        "The effect was measured by the desirability of outcome ranking (DOOR) "
        "probability (Evans et al. 2015)."
    )


def _secondary(shown: Collection[str]) -> Iterator[str]:
    yield (
        "Secondary analyses used the same method, with ratios on the log scale and no "
        "adjustment for multiplicity."
    )
    if "further" in shown:
        yield "The further analyses are the analyst's own."
    if "subgroups" in shown:
        yield (
            "Interaction was tested by a two-sided t test of each pair of subgroups, "
            "adjusted for the number of pairs."
        )


def _estimator(study: Study) -> Iterator[str]:
    fit = study.fitted.fit
    if isinstance(fit, HybridFit):
        yield (
            f"The hybrid estimator {_PAPER} combined a within-cluster and a "
            "between-cluster estimate, and gave the first "
            f"{_words(fit.method.mixing)} ({number(float(fit.within_weight))})."
        )
    kinds: dict[str, list[str]] = {}  # a hybrid's parts may share one sentence
    for method in fit.method.parts:
        if isinstance(method, PairMethod):
            words = f"{_pair_weights(study, method)}, with {_words(method.correction)}"
            kinds.setdefault(words, []).append(method.kind)
        else:
            yield from _regression(study, cast(AdjustedMethod, method))
    for words, own in kinds.items():
        if len(own) > 1:
            yield f"Both estimates used {words}."
        elif study.layout.has_clusters:
            yield f"The {own[0]}-cluster estimate {_PAPER} used {words}."
        else:
            yield f"The estimate used {words}."

    if not study.layout.has_clusters:
        fixed = ", and the strata as fixed" if study.trial.stratum is not None else ""
        yield f"The {study.unit}s were taken as independent{fixed}."
    elif all(part.method.correction.uses_residuals for part in fit.parts):
        yield "The variance took the clusters as the independent units."
    may_have_switched = study.layout.n_two_arm_clusters > 0
    if may_have_switched and study.unit == "subject" and study.trial.period is None:
        yield "The analysis was not adjusted for period."


def _pair_weights(study: Study, method: PairMethod) -> str:
    if type(method.weighting) is not SampleSizeWeights:
        return _words(method.weighting)
    if study.fitted.weight_facts:
        return f"the product of the two {study.unit}s' weights for each pair"
    return f"equal weight for every pair of {study.unit}s"


def _regression(study: Study, method: AdjustedMethod) -> Iterator[str]:
    codebook = study.trial.codebook
    terms = ["the arm"]
    if codebook.exposures is not None:
        terms = ["an indicator of each exposure time"]
    if shared(study):
        terms.append(f"an indicator of each {' in each '.join(shared(study))}")
    if codebook.covariates:
        terms.append(f"the baseline covariates ({_covariates(study)})")
    yield (
        f"Each {study.unit} was given a score for how its outcome ranked among the "
        f"others, and the scores were regressed on {joined(terms)}, with "
        f"{_correlation(study, method)}."
    )
    if codebook.exposures is not None:
        yield (
            "The time-averaged effect (Kenny et al. 2022) was the mean over "
            f"{plural(len(codebook.exposures), 'exposure time')}."
        )
    elif study.layout.schedule == "stepped wedge":
        yield "The treatment effect was taken to be immediate and constant."
    yield f"Inference used {_words(method.correction)}."


def _covariates(study: Study) -> str:
    names = dict.fromkeys(name for name, _ in study.trial.codebook.covariates)
    if all(name.isdigit() for name in names):  # an array's columns have no names
        return f"{len(names)} in number"
    return joined(name.strip("'") for name in names)


def _correlation(study: Study, method: AdjustedMethod) -> str:
    if not isinstance(method.correlation, Exchangeable):
        return "an independence working correlation"
    icc = cast(AdjustedDOOR, study.model).icc_
    source = "estimated" if method.correlation.icc is None else "fixed"
    if source == "estimated" and icc >= MOST_WORKING_ICC:
        source = "capped"
    between = f"{number(method.correlation.autocorrelation * icc)} between periods"
    if not study.layout.has_periods:
        words = f"{source} at {number(icc)}"
    elif has_cluster_period_mates(study.fitted.fit.scores):
        words = f"{source} at {number(icc)} in a period, and taken as {between}"
    else:
        words = f"{source} at {between}"
    return f"an exchangeable working correlation ({words})"


def _losses(study: Study) -> Iterator[str]:
    codebook = study.trial.codebook
    units = f"{study.unit}s"
    if codebook.horizon is not None:
        yield (
            f"Follow-up was cut at a horizon of {as_text(codebook.horizon)}, and "
            f"Kaplan\N{EN DASH}Meier weights allowed for censoring before it (Efron "
            f"1967): censored {units} passed their weight to "
            f"{units}{of_the_same(study)} who were in their arm and were followed "
            "longer, or kept it if there were none. This assumes independent "
            "censoring. The variance allowed for estimating the weights."
        )
    if study.trial.weights is not None:
        yield f"The {units} had probability weights, which were taken as known."
    if study.trial.losses.dropped:
        yield f"Any {study.unit} without a needed value was left out."
    if codebook.tiers and study.rows["lacks_outcome"].any():
        how = "kept, and their pairs counted half"
        if study.trial.follow_up is not None:
            how = "taken as censored at the start"
        yield f"Those with no outcome were {how}."
    if any((tier.place < 0).any() for tier in codebook.tiers):
        yield "A missing value of a component decided no pair."


def _inference(study: Study) -> str:
    sides = {
        "two-sided": "The test was two-sided",
        "greater": "The test was one-sided, for a greater probability",
        "less": "The test was one-sided, for a smaller probability",
    }
    return f"{sides[study.test.alternative]}, against {study.null_words}."


def _beyond_the_paper(study: Study) -> str:
    """Name the software, and the methods that the paper does not have."""
    fit = study.fitted.fit
    added = []
    if fit.method.adjusts:
        added.append("the regression estimator and its variance")
    else:
        for part in fit.method.parts:
            if type(cast(PairMethod, part).weighting) not in _IN_THE_PAPER:
                added.append("the weights of the clusters")
            if type(part.correction) not in _IN_THE_PAPER:
                added.append("the variance and its degrees of freedom")
    if isinstance(fit, HybridFit) and type(fit.method.mixing) not in _IN_THE_PAPER:
        added.append("the weight that combines the two estimates")
    if study.trial.codebook.tiers:
        added.append("the extension to a hierarchy of outcomes")
    if study.trial.codebook.horizon is not None:
        added.append("the allowance for censoring")
    if study.trial.weights is not None:
        added.append("the use of probability weights")
    parts = "; ".join(dict.fromkeys([*added, "the secondary analyses"]))
    return (
        f"The software, doorcrt {__version__}, builds on a preprint {_PAPER}. These "
        f"parts go beyond it, and have not been peer reviewed in this form: {parts}."
    )


def _words(strategy: Strategy) -> str:
    return _STRATEGIES.get(type(strategy), "the analyst's own rule (see the appendix)")
