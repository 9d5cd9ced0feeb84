"""Which estimators suit a trial: ours first, then the paper's guidance table."""

import textwrap
from typing import Any

import numpy as np
from sklearn.base import clone

from doorcrt._numbers import fixed
from doorcrt._problems import NotEstimableError
from doorcrt.estimators._adjusted import AdjustedDOOR
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._between import BetweenClusterDOOR
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._hybrid import HybridDOOR
from doorcrt.estimators._interface import method_of
from doorcrt.estimators._notes import FIXED_SITES
from doorcrt.estimators._within import WithinClusterDOOR
from doorcrt.reading._arguments import ReadOptions, TrialData
from doorcrt.reading._labels import plural
from doorcrt.reading._names import look_up
from doorcrt.reading._selection import read_trial
from doorcrt.reading._trial import Trial
from doorcrt.scores._pairs import PairScores
from doorcrt.strategies._censoring import check_censoring
from doorcrt.strategies._corrections import Imhof
from doorcrt.strategies._correlations import Exchangeable
from doorcrt.strategies._mixing import MinimumVarianceMixing
from doorcrt.strategies._paper_corrections import (
    LARGE_ARM,
    LargeClusters,
    LargeSample,
    SmallSample,
)
from doorcrt.strategies._weighting import InverseVarianceWeights, VanElterenWeights

_MANY_CLUSTERS = 15
_SMALL_ICC = 0.1
_UNEQUAL_CV = 0.25
_ASSUMPTION = f" {LargeClusters._assumptions[0]}"


class Recommendation(dict[str, BaseDOOR]):
    """A dict of named estimators, ready for `compare`.

    Attributes
    ----------
    reasons : dict of str
        Why each estimator is suggested.
    cautions : list of str
        Where the guidance may not suit this trial.

    See Also
    --------
    recommend : Returns it.
    """

    def __init__(self) -> None:
        self.reasons: dict[str, str] = {}
        self.cautions: list[str] = []

    def __repr__(self) -> str:
        lines = [f"{name}: {self.reasons.get(name, 'added by you.')}" for name in self]
        lines += [f"Caution: {caution}" for caution in self.cautions]
        return "\n".join(textwrap.fill(s, 79, subsequent_indent="    ") for s in lines)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _add(self, name: str, estimator: BaseDOOR, reason: str) -> None:
        self[name], self.reasons[name] = estimator, reason


def recommend(
    y: Any,
    treatment: Any,
    cluster: Any,
    *,
    data: Any = None,
    strata: Any = None,
    period: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    probability_weight: Any = None,
    treated: Any = None,
    levels: Any = None,
    higher_is_better: bool = False,
    nan_policy: str = "raise",
    priorities: Any = None,
    censoring: Any = None,
) -> Recommendation:
    """Return the estimators that suit this trial, with reasons.

    The first is our own choice, and the paper's guidance follows. Any that can have no
    variance on these data is left out, and so, given a `period`, is any that time
    confounds. The data are read as by an estimator, and the same options are set on the
    result. The paper gives one threshold, and the others are ours:

    - Clusters are *many* from 15 that take part in the estimate (the paper's).
    - Clusters are *large* when the smaller arm has 10 subjects, in a mean over the
      two-arm clusters weighted by their pairs.
    - The ICC of the ranks is *small* below 0.1.

    The paper studied equal clusters. The library's defaults have better coverage
    on unequal ones.

    Returns
    -------
    dict
        Named estimators for `compare`. Its `reasons` has a sentence for each name,
        and its `cautions` lists where the guidance may not suit this trial.

    See Also
    --------
    compare : Fits what it returns.

    References
    ----------
    Shao W, Hamasaki T, Evans S, Diao G (2026). On cluster randomized trials with the
    desirability of outcome ranking (DOOR) endpoints. arXiv:2604.24032.

    Examples
    --------
    >>> from doorcrt import recommend
    >>> y = [1, 2, 1, 3, 2, 2, 2, 3, 3, 3, 1, 3]
    >>> advice = recommend(y, [1] * 6 + [0] * 6, list("AABBCCDDEEFF"))
    >>> advice["between, SmallSample"]
    BetweenClusterDOOR(correction=SmallSample())
    >>> advice.reasons["between, SmallSample"]
    '6 clusters are few (under 15), so the variance needs correcting.'
    """
    options = ReadOptions(
        treated,
        levels,
        higher_is_better,
        nan_policy,
        priorities,
        check_censoring(censoring),
    )
    given = TrialData(
        y,
        treatment,
        cluster,
        strata,
        period,
        covariates,
        sample_weight,
        probability_weight,
    )
    trial = read_trial(options, look_up(given, data, priorities is not None))
    advice = Recommendation()
    if trial.codebook.adjustments:
        _add_adjusted(advice, trial)
    if cluster is None:
        reason = "Subjects were randomized singly, so each is its own cluster."
        advice._add("between, BellMcCaffrey", BetweenClusterDOOR(), reason)
    elif period is None:
        scores = method_of(BetweenClusterDOOR()).score(trial)
        _add_ours(advice, trial, scores)
        _add_papers(advice, scores)
        advice.cautions += _cautions(scores.counted)
    for name, estimator in list(advice.items()):
        advice[name] = clone(estimator).set_params(**options.parameters)
        if problem := _problem(estimator, trial):
            del advice[name], advice.reasons[name]
            if not advice:
                advice.cautions.append(
                    f"No method has a confidence interval here. {problem}"
                )
    return advice


def _problem(estimator: BaseDOOR, trial: Trial) -> str:
    """Say why an estimator has no inference on this trial, if it has none."""
    try:
        if trial.follow_up is not None and isinstance(estimator, HybridDOOR):
            return "HybridDOOR cannot use censoring."
        fitted = FittedTrial.of(trial, method_of(estimator))
    except NotEstimableError as error:
        return str(error)
    return fitted.explain() if fitted.fit.failure else ""


def _add_adjusted(advice: Recommendation, trial: Trial) -> None:
    used = " and ".join(trial.codebook.adjustments)
    has_time = trial.period is not None
    advice._add(
        "adjusted, Independent",
        AdjustedDOOR(),
        f"Only AdjustedDOOR allows for the {used}.",
    )
    if trial.codebook.is_unclustered:
        return
    advice._add(
        "adjusted, Exchangeable",
        AdjustedDOOR(correlation=Exchangeable()),
        "It is often much more precise, but assumes an immediate, constant effect."
        if has_time
        else "It gives large clusters less weight, which can be more precise.",
    )


def _add_ours(advice: Recommendation, trial: Trial, scores: PairScores) -> None:
    """Add the first of our choices for the design that has a variance."""
    parts: dict[str, Any] = {"weighting": VanElterenWeights(), "correction": Imhof()}
    holds = "It has nominal coverage on few, unequal clusters"
    between = "between, BellMcCaffrey", BetweenClusterDOOR(), f"{holds}."
    within = (
        "within, Imhof",
        WithinClusterDOOR(**parts),
        f"{holds}, and loses the least power to their unequal sizes.",
    )
    hybrid = (
        "hybrid, Imhof",
        HybridDOOR(**parts),
        f"{holds}, and uses them all. It estimates one quantity only if D_w = D_b.",
    )
    choices = [within] if scores.two_arm.all() else [hybrid, between, within]
    for name, estimator, reason in choices:
        if not _problem(estimator, trial):
            advice._add(name, estimator, f"Our own choice, not the paper's. {reason}")
            return


def _add_papers(advice: Recommendation, scores: PairScores) -> None:
    n_clusters = len(scores.two_arm)
    within = _within_choices(scores)
    for label, (parts, reason) in within.items():
        advice._add(f"within, {label}", WithinClusterDOOR(**parts), reason)
    if n_clusters > 1:
        correction, reason = _by_number(n_clusters, "cluster")
        estimator = BetweenClusterDOOR(correction=correction())
        advice._add(f"between, {correction.__name__}", estimator, reason)
        for label, (parts, _) in within.items():
            hybrid = HybridDOOR(
                **parts, between_correction=correction(), mixing=MinimumVarianceMixing()
            )
            advice._add(
                f"hybrid, {label}",
                hybrid,
                "The weighted average usually has the most power. It estimates one "
                "quantity only if D_w = D_b."
                + (
                    _ASSUMPTION
                    if isinstance(parts["correction"], LargeClusters)
                    else ""
                ),
            )


def _by_number(count: int, noun: str) -> tuple[type[LargeSample | SmallSample], str]:
    clusters = f"{plural(count, noun)} {'is' if count == 1 else 'are'}"
    if count >= _MANY_CLUSTERS:
        return LargeSample, (
            f"{clusters} many ({_MANY_CLUSTERS} or more), so the paper uses the "
            "variance of the influence function as it is."
        )
    return SmallSample, (
        f"{clusters} few (under {_MANY_CLUSTERS}), so the variance needs correcting."
    )


def _within_choices(scores: PairScores) -> dict[str, tuple[dict[str, Any], str]]:
    count = int(scores.two_arm.sum())
    if not count:
        return {}
    choices: dict[str, tuple[dict[str, Any], str]] = {}
    smaller_arm = np.minimum(scores.n_treated, scores.n_control)
    size = np.average(smaller_arm, weights=scores.n_treated * scores.n_control)
    if count < _MANY_CLUSTERS and size >= LARGE_ARM - 1e-9:
        large = (
            f"The two-arm clusters are few ({count}) and large ({size:.0f} subjects in "
            "the smaller arm)"
        )
        icc = max(float(scores.rank_icc), 0.0)
        if icc < _SMALL_ICC and scores.variance[scores.two_arm].all():
            choices["InverseVarianceWeights"] = (
                {"weighting": InverseVarianceWeights(), "correction": LargeClusters()},
                f"{large}, and the ICC is small ({fixed(icc)}), so they can be pooled "
                f"as in a fixed-effect meta-analysis.{_ASSUMPTION}",
            )
        choices["LargeClusters"] = (
            {"correction": LargeClusters()},
            f"{large}, so each can supply its own variance.{_ASSUMPTION}",
        )
    if count >= SmallSample.min_clusters or not choices:
        correction, reason = _by_number(count, "two-arm cluster")
        choices[correction.__name__] = {"correction": correction()}, reason
    return choices


def _cautions(scores: PairScores) -> list[str]:
    sizes = scores.n_treated + scores.n_control
    cv, cautions = sizes.std() / sizes.mean(), []
    if len(sizes) < _MANY_CLUSTERS and scores.two_arm.mean() > 0.5 and sizes.mean() > 2:
        cautions.append(FIXED_SITES.replace("This analysis", "Each of these"))
    if cv > _UNEQUAL_CV:
        cautions.append(
            f"The cluster sizes are unequal (CV {fixed(cv, 2)}), which the paper did "
            "not simulate. Its intervals are then too narrow, so prefer the defaults."
        )
    if len(sizes) < _MANY_CLUSTERS and sizes.mean() < 2 * LARGE_ARM:
        cautions.append(
            "The paper has no guidance for few small clusters. Check the result with "
            "randomization_test."
        )
    return cautions
