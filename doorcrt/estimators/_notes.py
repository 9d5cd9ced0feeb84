"""Every note about a fit. Warnings, summaries and `note` columns all show these."""

from dataclasses import replace

import numpy as np

from doorcrt._problems import Note
from doorcrt.estimators._block_report import block_remarks
from doorcrt.estimators._no_answer import explain, weight_cautions
from doorcrt.methods._hybrid import Fit, HybridFit
from doorcrt.reading._labels import show
from doorcrt.reading._trial import Codebook
from doorcrt.scores._kernels import Kernel

NO_DIFFERENCE_TEST = (
    "The difference test has no variance, because the within and between estimates "
    "move as one, as they do for a binary outcome in equally split clusters of one "
    "size. The other results are not affected."
)


def fit_notes(fit: Fit, codebook: Codebook, *, with_remarks: bool) -> list[Note]:
    """Return the notes in the summary's order. Remarks cost more, and are optional."""
    notes = [Note("data", text) for text in codebook.cautions]
    notes += [Note("warning", text) for text in _warnings(fit, codebook)]
    notes += [
        Note("advice", text)
        for part in fit.parts
        for text in part.method.correction._assumptions
    ]
    if not with_remarks:
        return notes
    first = [Note("remark", text) for text in _about_estimand(fit, codebook)]
    return (
        first + notes + [Note("remark", text) for text in _about_method(fit, codebook)]
    )


def _warnings(fit: Fit, codebook: Codebook) -> list[str]:
    """Return just one if the fit has no inference."""
    found = []
    for part in fit.parts:
        found += weight_cautions(part, codebook)
        found += part.method.correction.cautions(part.terms)
    if np.isnan(fit.estimate.se):
        return [" ".join([explain(fit, codebook), *found])]
    return found


def _about_estimand(fit: Fit, codebook: Codebook) -> list[str]:
    treated, control = show(codebook.treated), show(codebook.control)
    remarks = [
        f"The estimate is the chance that a subject in arm {treated} fares better than "
        f"one in arm {control}, ties counting half. Above 0.5 favours arm {treated}.",
        *_about_censoring(fit, codebook),
    ]
    if isinstance(fit, HybridFit):
        return remarks + _hybrid_remarks(fit)
    return remarks + block_remarks(fit, codebook) if fit.method.adjusts else remarks


def _about_method(fit: Fit, codebook: Codebook) -> list[str]:
    remarks = []
    if (fit.scores.n_treated * fit.scores.n_control).any() and codebook.periods is None:
        remarks.append(
            "This analysis is not adjusted for period. If clusters switched arms over "
            "time, as in a stepped wedge or a crossover, use AdjustedDOOR with period=."
        )
    for part in fit.parts:
        if not part.failure:
            remarks += part.method.correction.remarks(
                part.terms, float(part.estimate.df)
            )
    return remarks


def _about_censoring(fit: Fit, codebook: Codebook) -> list[str]:
    """Say what censoring and missing values do to the estimand."""
    tiers = codebook.tiers
    if all(tier.is_complete.all() for tier in tiers):
        return []
    shares = ", ".join(
        f"{undecided_shares(fit, place)['uninformative']:.0%} on tier {place}"
        for place in range(1, len(tiers) + 1)
    )
    return [
        f"Censored or missing values leave pairs uninformative: {shares}. They go on "
        "to the next tier, and count half after the last. That draws the estimate "
        "toward 0.5, so what it estimates depends on the length of follow-up."
    ]


def undecided_shares(fit: Fit, n_tiers: int) -> dict[str, float]:
    """Return the weighted shares of all pairs that a tier passes on, by their kind."""
    undecided = replace(fit.scores.order.through(n_tiers), win=0, tie=1, loss=0)
    ties = share_of(fit, replace(undecided, only_ties=True))
    rest = (
        0.0
        if undecided.tiers[-1].is_complete.all()
        else share_of(fit, undecided) - ties
    )
    return {"ties": ties, "uninformative": rest}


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
