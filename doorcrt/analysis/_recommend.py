"""The paper's guidance table, as code."""

import textwrap
from typing import Any

import numpy as np
from sklearn.base import clone

from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._hybrid import HybridDOOR
from doorcrt.estimators._single import BetweenClusterDOOR, WithinClusterDOOR
from doorcrt.reading._labels import plural
from doorcrt.reading._read import read_trial
from doorcrt.reading._trial import ReadOptions
from doorcrt.scores._pairs import PairScores
from doorcrt.strategies._corrections import (
    LARGE_ARM,
    LargeClusters,
    LargeSample,
    SmallSample,
)
from doorcrt.strategies._mixing import MinimumVarianceMixing
from doorcrt.strategies._weighting import InverseVarianceWeights

_MANY_CLUSTERS = 15
_SMALL_ICC = 0.1
_UNEQUAL_CV = 0.25


class Recommendation(dict[str, BaseDOOR]):
    """A dict of named estimators, ready for `compare`.

    Attributes
    ----------
    reasons : dict of str
        Why each estimator is suggested.
    cautions : list of str
        Where this trial lies outside what the paper studied.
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
    sample_weight: Any = None,
    treated: Any = None,
    levels: Any = None,
    higher_is_better: bool = False,
    nan_policy: str = "raise",
) -> Recommendation:
    """Return the estimators that the paper suggests for this trial, with reasons.

    The data are read as by an estimator, and the same options are set on the result.
    The paper gives one threshold, and the others are ours:

    - Clusters are *many* from 15 that take part in the estimate (the paper's).
    - Clusters are *large* when the smaller arm has 10 subjects, in a mean over the
      two-arm clusters weighted by their pairs.
    - The ICC of the ranks is *small* below 0.1.

    The paper studied equal clusters. The library's defaults hold their level better
    on unequal ones.

    Returns
    -------
    dict
        Named estimators for `compare`. Its `reasons` has a sentence for each name,
        and its `cautions` lists where the guidance is doubtful for this trial.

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
    options = ReadOptions(treated, levels, higher_is_better, nan_policy)
    trial = read_trial(options, y, treatment, cluster, sample_weight=sample_weight)
    scores, n_clusters = PairScores.of(trial), len(trial.codebook.clusters)
    advice = Recommendation()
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
                "Both comparisons exist, and their weighted average usually has the "
                "most power. It estimates one quantity only if D_w = D_b.",
            )
    for name in advice:
        advice[name] = clone(advice[name]).set_params(**vars(options))
    advice.cautions = _cautions(scores)
    return advice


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
                f"{large}, and the ICC is small ({icc:.3f}), so they can be pooled as "
                "in a fixed-effect meta-analysis.",
            )
        choices["LargeClusters"] = (
            {"correction": LargeClusters()},
            f"{large}, so each can supply its own variance. This assumes one effect "
            "in all clusters.",
        )
    if count >= SmallSample.min_clusters or not choices:
        correction, reason = _by_number(count, "two-arm cluster")
        choices[correction.__name__] = {"correction": correction()}, reason
    return choices


def _cautions(scores: PairScores) -> list[str]:
    sizes = scores.n_treated + scores.n_control
    cv, cautions = sizes.std() / sizes.mean(), []
    if cv > _UNEQUAL_CV:
        cautions.append(
            f"The cluster sizes are unequal (CV {cv:.2f}), which the paper did not "
            "simulate. Its intervals are then too narrow; compare with the defaults."
        )
    if len(sizes) < _MANY_CLUSTERS and sizes.mean() < 2 * LARGE_ARM:
        cautions.append(
            "The paper has no guidance for few small clusters. Check the result with "
            "randomization_test."
        )
    return cautions
