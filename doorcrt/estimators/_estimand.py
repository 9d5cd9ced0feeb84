"""What a fit estimates: whose average it is, and what undecided pairs do to it."""

from typing import Literal, NamedTuple

import numpy as np

from doorcrt.estimators._account import compared_sizes
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._undecided import about_hidden_pairs
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import HybridMethod
from doorcrt.methods._method import PairMethod
from doorcrt.reading._labels import show
from doorcrt.strategies._correlations import Independent
from doorcrt.strategies._weighting import (
    EqualWeights,
    InverseVarianceWeights,
    SampleSizeWeights,
    VanElterenWeights,
)

_MOST_MOVED = 0.02  # a share of the weight


class Average(NamedTuple):
    """Whose effect a fit estimates, in words that a clinician can read."""

    unit: Literal["subject", "cluster", "pair", "weighted", "mixed"]
    words: str


def whose_average(fitted: FittedTrial) -> Average:
    """Name the estimand by the weights that the fit really has."""
    if fitted.codebook.exposures is not None:
        return Average(
            "mixed", "the time-averaged effect: every exposure time counts equally"
        )
    average = _within_blocks(fitted)
    if average.unit == "mixed" and fitted.has_probability_weights:
        return Average("mixed", f"{average.words}, with the probability weights")
    if average.unit == "mixed" or not are_split_unevenly(fitted):
        return average
    codebook = fitted.codebook
    blocks = {"stratum": codebook.strata, "period": codebook.periods}
    block = " and ".join(name for name, labels in blocks.items() if labels is not None)
    return average._replace(
        words=f"{average.words} within a {block}, but a {block} that is split less "
        "evenly between the arms counts for less (Mantel-Haenszel weights)"
    )


def are_split_unevenly(fitted: FittedTrial) -> bool:
    """Tell whether the blocks that compare the arms count otherwise than by size."""
    if not fitted.fit.method.adjusts:
        return False
    scores = fitted.fit.scores
    treated, control = scores.arm_sizes(scores.rows.block, scores.rows.cells.n_blocks)
    has_both = treated * control > 0
    sizes = (treated + control)[has_both]
    weights = (treated * control)[has_both] / sizes
    moved = np.abs(weights / weights.sum() - sizes / sizes.sum()).sum() / 2
    return bool(moved > _MOST_MOVED)


def _within_blocks(fitted: FittedTrial) -> Average:
    method = fitted.fit.method
    layout = fitted.layout
    noun = layout.noun
    cluster = layout.cluster_noun
    if isinstance(method, HybridMethod):
        return Average(
            "mixed",
            f"a mix of the effects within and between {cluster}s, in shares that "
            "depend on the trial",
        )
    rule = type(method.strategies[0])  # a subclass may weigh in any way
    if rule is InverseVarianceWeights:
        return Average(
            "mixed", f"an average in which {cluster}s count by their precision"
        )
    if isinstance(method, PairMethod) and rule not in _PLAIN_WEIGHTINGS:
        return Average(
            "mixed", f"an average in which {cluster}s count by the analyst's rule"
        )
    is_exchangeable = isinstance(method, AdjustedMethod) and rule is not Independent
    if is_exchangeable and fitted.codebook.periods is not None:
        return Average(
            "mixed",
            f"an average in which each {cluster} and period counts by its precision",
        )

    by_subject = Average(
        "subject", f"the participant-average effect: every {noun} counts equally"
    )
    if layout.has_repeats or (noun != "subject" and layout.clusters_may_be_people):
        by_subject = Average(
            "subject", "an average in which every observation counts equally"
        )
    whose = "participant" if layout.clusters_are_people else "cluster"
    by_cluster = Average(
        "cluster", f"the {whose}-average effect: every {cluster} counts equally"
    )
    if rule is EqualWeights:
        return by_subject if fitted.codebook.is_unclustered else by_cluster
    if fitted.has_probability_weights:
        totals = fitted.cluster_weights()
        spread = totals.std() / totals.mean()
        if spread < 1e-6 < size_cv(fitted):
            return by_cluster
        if spread < size_cv(fitted) / 3:  # as with 1 / size, when some were lost
            return by_cluster._replace(words=f"nearly {by_cluster.words}")
        by_subject = Average(
            "weighted",
            f"the average over {noun}s as the probability weights count them",
        )
    if size_cv(fitted) == 0:
        return by_subject
    if is_exchangeable:
        return Average(
            "mixed",
            f"an average between that over {noun}s and the {whose}-average effect, "
            "which depends on the ICC",
        )
    if rule is VanElterenWeights:
        return by_subject._replace(words=f"nearly {by_subject.words}")
    if method.kind == "within":
        return Average(
            "pair",
            f"the average over the pairs within {cluster}s, so that a {cluster} counts "
            "by about the square of its size",
        )
    return by_subject


_PLAIN_WEIGHTINGS = SampleSizeWeights, EqualWeights, VanElterenWeights


def size_cv(fitted: FittedTrial) -> float:
    """Return the coefficient of variation in size of the clusters that take part."""
    sizes = compared_sizes(fitted)
    return float(sizes.std(ddof=1) / sizes.mean()) if len(sizes) > 1 else 0.0


def estimand_remarks(fitted: FittedTrial) -> list[str]:
    """Say what the estimate means, and what it depends on."""
    codebook = fitted.codebook
    treated = show(codebook.treated)
    control = show(codebook.control)
    remarks = [
        f"The estimate is the chance that a subject in arm {treated} fares better than "
        f"one in arm {control}, ties counting half. Above 0.5 favours arm {treated}."
    ]
    remarks += about_hidden_pairs(fitted)
    if codebook.is_unclustered:
        remarks.append(
            "With cluster=None, the confidence interval does not allow for an effect "
            "that differs at other sites."
        )
    return remarks
