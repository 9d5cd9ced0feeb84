"""Every note about a fit. Warnings, summaries and `note` columns all show these."""

from dataclasses import replace

import numpy as np

from doorcrt._arrays import NOISE
from doorcrt._problems import Note
from doorcrt.estimators._block_notes import block_advice, block_remarks
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._no_answer import explain, weight_cautions
from doorcrt.methods._hybrid import Fit, HybridFit
from doorcrt.reading._labels import listing, plural, show
from doorcrt.reading._tiers import follow_up
from doorcrt.reading._trial import Codebook
from doorcrt.scores._kernels import Kernel
from doorcrt.strategies._corrections import BellMcCaffrey, Imhof

FIXED_SITES = (
    "This analysis takes the clusters as a sample, so it generalises to new sites, and "
    "with so few it has little power. If subjects were randomized singly within these "
    "sites, and the question is about these sites, use AdjustedDOOR with cluster=None "
    "and strata=site. Choose before seeing outcomes."
)
NO_DIFFERENCE_TEST = (
    "The difference test has no variance, because the within and between estimates "
    "move as one, as they do for a binary outcome in equally split clusters of one "
    "size. The other results are not affected."
)


_FEW_DF = 5
_FEW_EVENTS = 15
_NOTICEABLE = 0.005  # a share of the pairs


def note_texts(fitted: FittedTrial, *kinds: str) -> list[str]:
    """Return the texts of a fit's notes of some kinds."""
    return [note.text for note in fit_notes(fitted, *kinds)]


def fit_notes(fitted: FittedTrial, *kinds: str) -> list[Note]:
    """Return the notes of some kinds, in the summary's order."""
    fit, codebook = fitted.fit, fitted.codebook
    notes = []
    if "remark" in kinds:
        notes += [Note("remark", text) for text in _about_estimand(fitted)]
    notes += codebook.cautions
    notes += [Note("warning", text) for text in _warnings(fit, codebook)]
    notes += fitted.weight_notes
    if "advice" in kinds:
        notes += [Note("advice", text) for text in _advice(fitted)]
    if "remark" in kinds:
        notes += [Note("remark", text) for text in _about_method(fitted)]
    return [note for note in dict.fromkeys(notes) if note.kind in kinds]


def _warnings(fit: Fit, codebook: Codebook) -> list[str]:
    """Return just one if the fit has no inference."""
    found = []
    for part in fit.parts:
        found += weight_cautions(part, codebook)
        found += part.method.correction.cautions(part.terms)
    if np.isnan(fit.estimate.se):
        return [" ".join([explain(fit, codebook), *found])]
    return found


def _advice(fitted: FittedTrial) -> list[str]:
    fit, codebook = fitted.fit, fitted.codebook
    advice = [
        text for part in fit.parts for text in part.method.correction._assumptions
    ]
    left_out = fitted.losses.dropped, fitted.losses.weightless
    if lost := fitted.losses.whole_clusters(codebook.clusters):
        causes = zip(("missing values", "weights of zero"), left_out, strict=True)
        cause = " or ".join(words for words, subjects in causes if subjects)
        advice.append(
            f"Of {len(lost) + len(codebook.clusters):,} clusters, {len(lost):,} "
            f"{'has' if len(lost) == 1 else 'have'} no subject in the analysis "
            f"({listing(lost)}), because of {cause}."
        )
    if not isinstance(fit, HybridFit) and fit.method.adjusts:
        advice += block_advice(fit, codebook)
    return advice + _about_rare_events(fitted)


def _about_rare_events(fitted: FittedTrial) -> list[str]:
    if type(fitted.fit.parts[0].method.correction) not in (BellMcCaffrey, Imhof):
        return []
    counts, tiers = fitted.level_counts().sum(axis=0), fitted.codebook.tiers
    events = [tier.has_event for tier in tiers if tier.has_event is not None]
    n_others = counts.sum() - counts.max()
    if tiers and len(events) == len(tiers):  # censored times differ, but are no events
        n_others = counts[np.any(events, axis=0)].sum()
    if n_others >= min(_FEW_EVENTS, counts.sum() / 2):
        return []
    return [
        f"The outcome is rare: all but {plural(int(n_others), 'subject')} share the "
        "commonest one. The default confidence interval can then be too narrow, or "
        "missing. correction=RareEvents() allows for this."
    ]


def _about_estimand(fitted: FittedTrial) -> list[str]:
    fit, codebook = fitted.fit, fitted.codebook
    treated, control = show(codebook.treated), show(codebook.control)
    remarks = [
        f"The estimate is the chance that a subject in arm {treated} fares better than "
        f"one in arm {control}, ties counting half. Above 0.5 favours arm {treated}.",
        *_about_undecided_pairs(fitted),
    ]
    if codebook.are_single:
        where = (
            "these strata, such as these sites,"
            if codebook.strata is not None
            else "this trial's sites,"
        )
        remarks.append(
            "Subjects are taken as independent (cluster=None). The confidence interval "
            f"is for new subjects in {where} and does not allow for an effect that "
            "differs at other sites."
        )
    if "Weights" in fitted.weight_facts:
        remarks.append(
            "The probability weights are taken as known. If they were fitted, the "
            "standard error tends to be somewhat too large."
        )
    if isinstance(fit, HybridFit):
        return remarks + _hybrid_remarks(fit)
    return remarks + block_remarks(fit, codebook) if fit.method.adjusts else remarks


def _about_method(fitted: FittedTrial) -> list[str]:
    fit, design, remarks = fitted.fit, fitted.design, []
    if design.n_two_arm_clusters and fitted.codebook.periods is None:
        remarks.append(
            "This analysis is not adjusted for period. If clusters switched arms over "
            "time, as in a stepped wedge or a crossover, use AdjustedDOOR with period=."
        )
        are_sites = 2 * design.n_two_arm_clusters > design.n_clusters
        are_sites &= design.n_subjects > 2 * design.n_clusters  # not pairs of eyes
        has_few_df = design.n_clusters < _FEW_DF or fit.estimate.df < _FEW_DF - 1e-9
        if are_sites and has_few_df:
            remarks.append(FIXED_SITES)
    for part in fit.parts:
        if not part.failure:
            remarks += part.method.correction.remarks(
                part.terms, float(part.estimate.df)
            )
    return remarks


def _about_undecided_pairs(fitted: FittedTrial) -> list[str]:
    """Say what censoring and missing values do to the estimand."""
    tiers, remarks = fitted.codebook.tiers, []
    if fitted.codebook.horizon is not None:
        remarks.append(
            "The estimate is that at the horizon, as if nobody were censored before "
            "it. It assumes that censoring is unrelated to the outcome within each arm."
        )
    if all(tier.is_complete.all() for tier in tiers):
        return remarks
    shares = uninformative_shares(fitted.fit)
    if not remarks and is_censored(fitted):
        timed = ", ".join(
            f"{share:.0%} on tier {place}"
            for place, (tier, share) in enumerate(zip(tiers, shares, strict=True), 1)
            if tier.follow_up is not None
        )
        then = (
            "They count half, unless a later tier decides them"
            if len(tiers) > 1
            else "They count half"
        )
        remarks.append(
            f"Censoring leaves pairs uninformative: {timed}. {then}. That draws the "
            "estimate toward 0.5, so what it estimates depends on the length of "
            "follow-up. For the effect at a fixed time, pass "
            "censoring=KaplanMeier(horizon) to any estimator but the hybrid."
        )
    is_present = fitted.level_counts().any(axis=0)
    for place, (tier, share) in enumerate(zip(tiers, shares, strict=True), 1):
        if (tier.place[is_present] < 0).any() and share >= _NOTICEABLE:
            mend = " Probability weights can mend it: see observation_weights."
            remarks.append(
                f"A missing value on tier {place} decides nothing, and that tier "
                f"leaves {share:.0%} of the pairs uninformative. That draws the "
                "estimate toward 0.5, even if values are missing by "
                f"chance.{'' if 'Weights' in fitted.weight_facts else mend}"
            )
    return remarks


def is_censored(fitted: FittedTrial) -> bool:
    """Tell whether any subject's follow-up ended too soon."""
    if (times := follow_up(fitted.codebook.tiers)) is None:
        return False
    latest, is_complete = times
    return bool(fitted.level_counts()[:, (latest >= 0) & ~is_complete].any())


def uninformative_shares(fit: Fit) -> list[float]:
    """Return the weighted share of all pairs that each tier leaves uninformative."""
    places = range(1, len(fit.scores.order.tiers) + 1)
    return [undecided_shares(fit, place)["uninformative"] for place in places]


def undecided_shares(fit: Fit, n_tiers: int) -> dict[str, float]:
    """Return the weighted shares of all pairs that a tier passes on, by their kind."""
    undecided = replace(fit.scores.order.through(n_tiers), win=0, tie=1, loss=0)
    ties = share_of(fit, replace(undecided, only_ties=True))
    rest = (
        0.0
        if undecided.tiers[-1].is_complete.all()
        else share_of(fit, undecided) - ties
    )
    return {"ties": ties, "uninformative": rest if abs(rest) > NOISE else 0.0}


def share_of(fit: Fit, kernel: Kernel) -> float:
    """Return the fit's weighted mean of another score."""
    return float(fit.rescore(kernel).estimate.value)


def _hybrid_remarks(fit: HybridFit) -> list[str]:
    notes = [
        "The weighted average estimates one quantity only if D_w = D_b (the within "
        "and between probabilities). The max test asks whether either departs from "
        "the null. The difference test of D_b = D_w is two-sided; a large p-value "
        "there does not show that the clusters are alike."
    ]
    if sum(np.isinf(part.estimate.df) for part in fit.parts) == 1:
        notes.append(
            "In the weighted, max and difference tests, the part with a normal "
            "distribution takes the other part's degrees of freedom."
        )
    joint = fit.joint
    if not fit.failure and not np.isclose(joint.within.df, joint.between.df):
        notes.append(
            "The max test's statistic is the smaller p-value of the parts, as a t "
            "quantile on the fewer degrees of freedom, so it can exceed both of "
            "theirs."
        )
    if lacks_difference_test(fit):
        notes.append(NO_DIFFERENCE_TEST)
    return notes


def lacks_difference_test(fit: HybridFit) -> bool:
    """Tell whether a hybrid has every result but the difference test."""
    return not fit.failure and bool(np.isnan(fit.joint.difference().se))
