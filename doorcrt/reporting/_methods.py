"""The methods paragraph, and the works that it cites."""

from collections.abc import Collection, Iterator
from typing import cast

import doorcrt
from doorcrt.estimators._adjusted import AdjustedDOOR
from doorcrt.estimators._block_report import covariate_words
from doorcrt.estimators._wording import strategy_words
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import HybridFit
from doorcrt.methods._single import PairMethod
from doorcrt.plots._style import as_text
from doorcrt.reading._labels import plural, show
from doorcrt.reporting._blocks import Block, Items, Text
from doorcrt.reporting._cells import (
    number,
)
from doorcrt.reporting._study import Study
from doorcrt.strategies._base import Kind, Strategy
from doorcrt.strategies._corrections import BellMcCaffrey, Imhof, RareEvents
from doorcrt.strategies._correlations import Exchangeable
from doorcrt.strategies._mixing import MinimumVarianceMixing, WorkingModelMixing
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

_BIAS_REDUCED = "a bias-reduced sandwich variance (Bell and McCaffrey 2002)"
# By exact class, since a subclass may do something else.
_STRATEGIES: dict[type, str] = {
    SampleSizeWeights: "equal weight for every pair of subjects",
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
_REFERENCES = {
    "Agresti and Caffo 2000": (
        "Agresti A, Caffo B (2000). Simple and effective confidence intervals for "
        "proportions and differences of proportions result from adding two successes "
        "and two failures. The American Statistician 54, 280-288."
    ),
    "Bell and McCaffrey 2002": (
        "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear "
        "regression with multi-stage samples. Survey Methodology 28, 169-181."
    ),
    "Buyse 2010": (
        "Buyse M (2010). Generalized pairwise comparisons of prioritized outcomes in "
        "the two-sample problem. Statistics in Medicine 29, 3245-3257."
    ),
    "Efron 1967": (
        "Efron B (1967). The two sample problem with censored data. Proceedings of "
        "the Fifth Berkeley Symposium on Mathematical Statistics and Probability 4, "
        "831-853."
    ),
    "Evans et al. 2015": (
        "Evans SR, Rubin D, Follmann D, et al. (2015). Desirability of outcome "
        "ranking (DOOR) and response adjusted for duration of antibiotic risk "
        "(RADAR). Clinical Infectious Diseases 61, 800-806."
    ),
    "Gehan 1965": (
        "Gehan EA (1965). A generalized Wilcoxon test for comparing arbitrarily "
        "singly-censored samples. Biometrika 52, 203-223."
    ),
    "Imhof 1961": (
        "Imhof JP (1961). Computing the distribution of quadratic forms in normal "
        "variables. Biometrika 48, 419-426."
    ),
    "Kenny et al. 2022": (
        "Kenny A, Voldal EC, Xia F, Heagerty PJ, Hughes JP (2022). Analysis of "
        "stepped wedge cluster randomized trials in the presence of a time-varying "
        "treatment effect. Statistics in Medicine 41, 4311-4339."
    ),
    "Shao et al.": (
        "Shao W, Hamasaki T, Evans S, Diao G. On cluster randomized trials with the "
        "desirability of outcome ranking (DOOR) endpoints."
    ),
    "van Elteren 1960": (
        "van Elteren PH (1960). On the combination of independent two-sample tests of "
        "Wilcoxon. Bulletin of the International Statistical Institute 37, 351-361."
    ),
}
_ANALYSES = {
    "components": (
        "Each part of the outcome was also analysed alone, with the same estimator "
        "and no adjustment for multiplicity."
    ),
    "partial_credit": (
        "Partial credit was analysed as the difference in mean grade, with the same "
        "weights and variance, on the linear scale."
    ),
    "subgroups": (
        "Subgroups were fitted separately. Interaction was tested by a t test of each "
        "pair of subgroups, which allowed for any correlation of their estimates, and "
        "was adjusted for the number of pairs."
    ),
    "tipping_point": (
        "In a tipping-point analysis, a varying share of each arm's missing subjects "
        "was given the worst or the best outcome."
    ),
}


def methods(study: Study, tables: Collection[str]) -> Iterator[Block]:
    """Say what was done, as a paper would."""
    sentences = [
        *_outcome(study),
        *_estimator(study),
        *_losses(study),
        _inference(study),
        *(words for name, words in _ANALYSES.items() if name in tables),
        f"The analysis used doorcrt {doorcrt.__version__}.",
    ]
    paragraph = " ".join(sentences)
    yield Text(paragraph)
    yield Items(
        "References",
        [work for key, work in _REFERENCES.items() if f"({key})" in paragraph],
    )


def compared_subjects(study: Study) -> str:
    """Say which pairs the estimate is about, as words to follow "a control"."""
    codebook, fit = study.trial.codebook, study.fitted.fit
    at_horizon = (
        "" if codebook.horizon is None else f" by time {as_text(codebook.horizon)}"
    )
    if isinstance(fit, HybridFit):
        return f"{at_horizon}, averaged over pairs within and between clusters"
    words = _of_the_same(study) + at_horizon
    return (
        words
        if codebook.exposures is None
        else f"{words}, averaged over the exposure times"
    )


def _of_the_same(study: Study) -> str:
    """Say what two subjects must share to be compared, if anything."""
    codebook, fit = study.trial.codebook, study.fitted.fit
    if not isinstance(fit, HybridFit) and fit.method.kind == "within":
        return " of the same cluster"
    keys = {"stratum": codebook.strata, "period": codebook.periods}
    shared = " and ".join(name for name, labels in keys.items() if labels is not None)
    return f" of the same {shared}" if shared else ""


def _outcome(study: Study) -> Iterator[str]:
    codebook = study.trial.codebook
    if codebook.tiers:
        tiers = "; ".join(
            f"({k}) {tier.priority._describe()}"
            for k, tier in enumerate(codebook.tiers, 1)
        )
        yield (
            "The outcome was analysed by generalized pairwise comparisons (Buyse "
            "2010), in which the first of these tiers to decide a pair gave its "
            f"result: {tiers}."
        )
        if any(tier.follow_up is not None for tier in codebook.tiers):
            yield (
                "A censored time decided a pair only if the order was certain (Gehan "
                "1965)."
            )
    else:
        better = "higher" if codebook.higher_is_better else "lower"
        ends = (
            f"from {show(codebook.levels[0])} (best) to {show(codebook.levels[-1])} "
            "(worst)"
        )
        order = (
            ends
            if isinstance(codebook.levels[0], str)
            else f"of which {better} values were better"
        )
        yield (
            f"The outcome had {plural(len(codebook.levels), 'ordered level')}, {order}."
        )
    yield (
        "The estimand was the desirability of outcome ranking (DOOR) probability "
        "(Evans et al. 2015): the probability that a treated subject fares better "
        f"than a control{compared_subjects(study)}, with ties counting half."
    )


def _estimator(study: Study) -> Iterator[str]:
    fit, codebook = study.fitted.fit, study.trial.codebook
    if isinstance(fit, HybridFit):
        weight = number(float(fit.within_weight))
        yield (
            "The hybrid estimator (Shao et al.) combined two estimates, and gave the "
            f"within-cluster one {_words(fit.method.mixing, 'within')} ({weight})."
        )
    kinds: dict[str, list[str]] = {}  # a hybrid's parts may share one sentence
    for method in fit.method.parts:
        if isinstance(method, PairMethod):
            weights, variance = (
                _words(each, method.kind)
                for each in (method.weighting, method.correction)
            )
            kinds.setdefault(f"{weights}, with {variance}", []).append(method.kind)
        else:
            yield from _regression(study, cast(AdjustedMethod, method))
    for words, own in kinds.items():
        name = (
            f"{own[0]}-cluster estimate (Shao et al.)"
            if study.has_clusters
            else "estimate"
        )
        yield (
            f"Both estimates used {words}."
            if len(own) > 1
            else f"The {name} used {words}."
        )
    if codebook.are_single:
        yield "Subjects were taken as independent" + (
            ", and the strata as fixed." if codebook.strata is not None else "."
        )
    elif study.has_clusters and all(
        p.method.correction.uses_residuals for p in fit.parts
    ):
        yield "The variance took the clusters as the independent units."


def _regression(study: Study, method: AdjustedMethod) -> Iterator[str]:
    codebook = study.trial.codebook
    terms = [
        "the arm"
        if codebook.exposures is None
        else "an indicator of each exposure time"
    ]
    keys = {"stratum": codebook.strata, "period": codebook.periods}
    if blocks := " in each ".join(
        name for name, labels in keys.items() if labels is not None
    ):
        terms.append(f"an indicator of each {blocks}")
    if codebook.covariates:
        terms.append(f"the baseline covariates {covariate_words(codebook)}")
    listed = " and ".join(filter(None, [", ".join(terms[:-1]), terms[-1]]))
    correlation = "an independence working correlation"
    if isinstance(method.correlation, Exchangeable):
        source = "estimated" if method.correlation.icc is None else "fixed"
        icc = number(cast(AdjustedDOOR, study.model).icc_)
        correlation = f"an exchangeable working correlation ({source} at {icc}"
        lasting = method.correlation.autocorrelation
        correlation += (
            ")"
            if codebook.periods is None
            else f", and {lasting:g} times that between periods)"
        )
    yield (
        "A score made from each subject's pairwise comparisons was regressed on "
        f"{listed}, with {correlation}."
    )
    if codebook.exposures is not None:
        yield (
            "The time-averaged effect (Kenny et al. 2022) was the mean over "
            f"{plural(len(codebook.exposures), 'exposure time')}."
        )
    yield f"Inference used {_words(method.correction, 'adjusted')}."


def _losses(study: Study) -> Iterator[str]:
    codebook = study.trial.codebook
    if codebook.horizon is not None:
        yield (
            "Subjects who were censored before that horizon passed their weight to "
            f"subjects{_of_the_same(study)} who were in their arm and were followed "
            "longer (Efron 1967), or kept it if there were none. This assumes "
            "independent censoring."
        )
    if study.trial.weights is not None:
        yield (
            "Subjects were weighted by probability weights, which were taken as known."
        )
    if study.trial.losses.dropped:
        yield (
            "Subjects who lacked a value that the analysis needed were left out of it."
        )
    if any((tier.place < 0).any() for tier in codebook.tiers):
        yield "A missing value on a tier decided no pair."


def _inference(study: Study) -> str:
    side = {
        "two-sided": "two-sided",
        "greater": "one-sided, against a greater value",
        "less": "one-sided, against a smaller value",
    }
    return (
        f"The null hypothesis was a DOOR probability of {study.null:g}. Tests were "
        f"{side[study.alternative]}, and the confidence level was "
        f"{100 * study.confidence_level:g}%."
    )


def _words(strategy: Strategy, kind: Kind) -> str:
    return _STRATEGIES.get(
        type(strategy), f"the analyst's own rule, {strategy_words(strategy, kind)}"
    )
