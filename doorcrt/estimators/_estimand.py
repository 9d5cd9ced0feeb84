"""What a fit estimates: whose average it is, and what undecided pairs do to it."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from doorcrt._arrays import NOISE
from doorcrt._problems import Note
from doorcrt.estimators._account import compared_sizes
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import Fit, HybridMethod
from doorcrt.methods._method import PairMethod
from doorcrt.reading._labels import show
from doorcrt.reading._tiers import follow_up
from doorcrt.scores._kernels import Kernel
from doorcrt.strategies._correlations import Independent
from doorcrt.strategies._weighting import (
    EqualWeights,
    InverseVarianceWeights,
    SampleSizeWeights,
    VanElterenWeights,
)

UNEQUAL_CV = 0.1  # from which clusters are said to differ in size
_NOTICEABLE = 0.005  # a share of the pairs
_MOST_UNINFORMATIVE = 0.01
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
    noun = fitted.codebook.noun
    if isinstance(method, HybridMethod):
        return Average(
            "mixed",
            "a mix of the effects within and between clusters, in shares that depend "
            "on the trial",
        )
    rule = type(method.strategies[0])  # a subclass may weigh in any way
    if rule is InverseVarianceWeights:
        return Average("mixed", "an average in which clusters count by their precision")
    if isinstance(method, PairMethod) and rule not in _PLAIN_WEIGHTINGS:
        return Average(
            "mixed", "an average in which clusters count by the analyst's rule"
        )
    is_exchangeable = isinstance(method, AdjustedMethod) and rule is not Independent
    if is_exchangeable and fitted.codebook.periods is not None:
        return Average(
            "mixed",
            "an average in which each cluster and period counts by the information "
            "that it gives under the working correlation",
        )

    by_subject = Average(
        "subject", f"the participant-average effect: every {noun} counts equally"
    )
    if fitted.codebook.has_repeats:
        by_subject = Average(
            "subject", "an average in which every observation counts equally"
        )
    by_cluster = Average(
        "cluster", "the cluster-average effect: every cluster counts equally"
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
            "an average between the participant-average and the cluster-average "
            "effect, which is nearer to the second the higher the ICC is",
        )
    if rule is VanElterenWeights:
        return by_subject._replace(words=f"nearly {by_subject.words}")
    if method.kind == "within":
        return Average(
            "pair",
            "the average over the pairs within clusters, so that a cluster counts by "
            "about the square of its size",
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
    cv = size_cv(fitted)
    if cv >= UNEQUAL_CV:
        remarks.append(
            f"The clusters differ in size (CV {cv:.2f}). If the effect is related to "
            "cluster size, the participant-average and cluster-average effects differ, "
            "and what is estimated depends on those sizes. Choose the estimand before "
            "seeing outcomes."
        )
    remarks += _about_undecided_pairs(fitted)
    if codebook.is_unclustered:
        where = "this trial's sites"
        if codebook.strata is not None:
            where = "these strata, such as these sites"
        remarks.append(
            "Subjects are taken as independent (cluster=None). The confidence interval "
            f"is for new subjects in {where}, and does not allow for an effect that "
            "differs at other sites."
        )
    if fitted.has_probability_weights:
        remarks.append(
            "The probability weights are taken as known. If they were fitted, the "
            "standard error tends to be somewhat too large."
        )
    return remarks


def _about_undecided_pairs(fitted: FittedTrial) -> list[str]:
    """Say what censoring and missing values do to the estimand."""
    tiers = fitted.codebook.tiers
    if all(tier.is_complete.all() for tier in tiers):
        return []
    shares = uninformative_shares(fitted.fit)
    is_present = fitted.level_counts().any(axis=0)
    remarks = []
    if fitted.codebook.horizon is None and is_censored(fitted):
        timed = [k for k, tier in enumerate(tiers) if tier.follow_up is not None]
        found = ", ".join(f"{shares[k]:.0%} on tier {k + 1}" for k in timed)
        unless = ", unless a later tier decides them" if len(tiers) > 1 else ""
        cause = "Censoring leaves"
        if any((tiers[k].place[is_present] < 0).any() for k in timed):
            cause = "Censoring and missing times leave"
        remarks.append(
            f"{cause} pairs uninformative: {found}. They count half{unless}. "
            "That draws the estimate toward 0.5, so what it estimates depends on the "
            "length of follow-up. For the effect at a fixed time, pass "
            "censoring=KaplanMeier(horizon) to any estimator but the hybrid."
        )
    for k, tier in enumerate(tiers):
        if shares[k] < _NOTICEABLE or (tier.place[is_present] >= 0).all():
            continue
        remark = (
            f"A missing value on tier {k + 1} decides nothing, and that tier leaves "
            f"{shares[k]:.0%} of the pairs uninformative. That draws the estimate "
            "toward 0.5, even if values are missing by chance."
        )
        if not fitted.has_probability_weights:
            remark += " Probability weights can mend it: see observation_weights."
        remarks.append(remark)
    return remarks


def may_be_diluted(fitted: FittedTrial, null: float) -> bool:
    """Tell whether undecided pairs could carry the estimate over a margin."""
    if null == 0.5 or not fitted.codebook.tiers:
        return False
    if fitted.codebook.horizon is None and is_censored(fitted):
        return True
    return max(uninformative_shares(fitted.fit)) > _MOST_UNINFORMATIVE


def margin_notes(fitted: FittedTrial, null: float) -> list[Note]:
    """Caution against a claim of non-inferiority that undecided pairs could explain."""
    if not may_be_diluted(fitted, null):
        return []
    finding = (
        "Censored or missing values draw the estimate toward 0.5, which can carry an "
        f"inferior arm over the margin of {null:g}. Do not claim non-inferiority from "
        "it."
    )
    if fitted.codebook.horizon is None and is_censored(fitted):
        fix = "Use censoring=KaplanMeier(horizon), at a horizon that subjects reached."
    else:
        fix = "Wait until more subjects have reached the horizon, and have every tier."
    return [Note("warning", finding, fix)]


def is_censored(fitted: FittedTrial) -> bool:
    """Tell whether any subject's follow-up ended too soon."""
    found = follow_up(fitted.codebook.tiers)
    if found is None:
        return False
    latest, is_complete = found
    return bool(fitted.level_counts()[:, (latest >= 0) & ~is_complete].any())


def uninformative_shares(fit: Fit) -> list[float]:
    """Return the weighted share of all pairs that each tier leaves uninformative."""
    places = range(1, len(fit.scores.order.tiers) + 1)
    return [undecided_shares(fit, place)["uninformative"] for place in places]


def undecided_shares(fit: Fit, n_tiers: int) -> dict[str, float]:
    """Return the weighted shares of all pairs that a tier passes on, by their kind."""
    undecided = replace(fit.scores.order.through(n_tiers), win=0, tie=1, loss=0)
    ties = share_of(fit, replace(undecided, only_ties=True))
    if undecided.tiers[-1].is_complete.all():
        return {"ties": ties, "uninformative": 0.0}
    rest = share_of(fit, undecided) - ties
    return {"ties": ties, "uninformative": rest if abs(rest) > NOISE else 0.0}


def share_of(fit: Fit, kernel: Kernel) -> float:
    """Return the fit's weighted mean of another score."""
    return float(fit.rescore(kernel).estimate.value)
