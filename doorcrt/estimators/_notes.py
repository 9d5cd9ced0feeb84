"""Every note about a fit. Warnings, summaries and `note` columns all show these."""

from typing import Any

import numpy as np

from doorcrt._problems import Note
from doorcrt.estimators._adjustment import (
    adjustment_advice,
    adjustment_remarks,
    adjustment_warnings,
)
from doorcrt.estimators._estimand import estimand_remarks
from doorcrt.estimators._fitted import FittedTrial, weighting_cautions
from doorcrt.methods._hybrid import HybridFit
from doorcrt.methods._method import SingleFit
from doorcrt.reading._labels import listing, plural
from doorcrt.reading._trial import Codebook
from doorcrt.strategies._corrections import BellMcCaffrey, Imhof

FIXED_SITES = (
    "This analysis generalises to new sites, and with so few it has little power. If "
    "subjects were randomized singly, and the protocol asks only about these sites, "
    "use AdjustedDOOR with cluster=None and strata=site."
)
NO_DIFFERENCE_TEST = (
    "The difference test has no variance, because the within and between estimates "
    "move as one."
)

_FEW_DF = 5
_FEW_EVENTS = 15
_NOTICEABLE_LOSS = 0.02  # a share of the clusters; the summary counts any loss


def note_texts(fitted: FittedTrial, *kinds: str) -> list[str]:
    """Return the texts of a fit's notes of some kinds."""
    return [note.text for note in fit_notes(fitted, *kinds)]


def fit_notes(fitted: FittedTrial, *kinds: str) -> list[Note]:
    """Return the notes of some kinds, in the summary's order."""
    notes = []
    if "remark" in kinds:
        notes += [Note("remark", "", text) for text in _about_estimate(fitted)]
    notes += fitted.codebook.cautions
    notes += _warnings(fitted)
    notes += fitted.weight_notes
    if "advice" in kinds:
        notes += _advice(fitted)
    if "remark" in kinds:
        notes += [Note("remark", "", text) for text in _about_method(fitted)]
    return [note for note in dict.fromkeys(notes) if note.kind in kinds]


def _warnings(fitted: FittedTrial) -> list[Note]:
    """Return just one if the fit has no inference."""
    found = []
    for part in fitted.fit.parts:
        found += _part_warnings(part, fitted.codebook)
    if not np.isnan(fitted.estimate.se):
        return found
    texts = [fitted.explain(), *(note.text for note in found)]
    return [Note("warning", "", " ".join(texts))]


def _part_warnings(part: SingleFit[Any], codebook: Codebook) -> list[Note]:
    notes = []
    texts = []
    if part.method.adjusts:
        notes += adjustment_warnings(part, codebook)
    else:
        texts += weighting_cautions(part, codebook)
    texts += part.method.correction.cautions(part.terms)
    return notes + [Note("warning", "", text) for text in texts]


def _advice(fitted: FittedTrial) -> list[Note]:
    advice = fitted.weight_advice()
    for part in fitted.fit.parts:
        advice += [
            Note("advice", "", each) for each in part.method.correction._assumptions
        ]
    advice += _about_lost_clusters(fitted)
    if not isinstance(fitted.fit, HybridFit) and fitted.fit.method.adjusts:
        advice += adjustment_advice(fitted.fit, fitted.codebook)
    return advice + about_rare_events(fitted)


def _about_lost_clusters(fitted: FittedTrial) -> list[Note]:
    codebook = fitted.codebook
    lost = fitted.losses.whole_clusters(codebook.clusters)
    n_clusters = len(lost) + len(codebook.clusters)
    if len(lost) < _NOTICEABLE_LOSS * n_clusters:
        return []
    verb = "was" if len(lost) == 1 else "were"
    finding = (
        f"Of {n_clusters:,} clusters, {len(lost):,} {verb} "
        f"lost whole, because of {fitted.losses.cause}."
    )
    are_people = codebook.layout.clusters_may_be_people
    names = "" if are_people else f"The clusters lost: {listing(lost)}."
    return [Note("advice", finding, names)]


def about_rare_events(fitted: FittedTrial) -> list[Note]:
    """Caution if nearly everybody has the same outcome."""
    if type(fitted.fit.parts[0].method.correction) not in (BellMcCaffrey, Imhof):
        return []
    counts = fitted.level_counts().sum(axis=0)
    n_subjects = counts.sum()
    if all(part.kind != "between" for part in fitted.fit.method.parts):
        counts = fitted.fit.scores.counted.paired_level_counts()
    tiers = fitted.codebook.tiers
    events = [tier.has_event for tier in tiers if tier.has_event is not None]
    n_others = counts.sum() - counts.max()
    if len(tiers) == 1:  # its outcomes may still differ on tiers that were set aside
        by_value = np.bincount(tiers[0].place + 1, counts, 2)[1:]
        n_others = by_value.sum() - by_value.max()
    counts_events = bool(tiers) and len(events) == len(tiers)
    if counts_events:  # censored times differ, but are no events
        n_others = counts[np.any(events, axis=0)].sum()
    if n_others >= min(_FEW_EVENTS, float(counts.sum()) / 2):
        return []
    noun = fitted.codebook.noun
    who = f"only {plural(int(n_others), noun)}" if n_others else f"no {noun}"
    if counts.sum() < n_subjects:
        who += " in the comparisons"
    what = (
        "an event" if counts_events else "an outcome that differed from the majority's"
    )
    finding = (
        f"The outcome is rare: {who} had {what}, so the confidence interval may be too "
        "narrow."
    )
    return [Note("advice", finding, "correction=RareEvents() allows for this.")]


def _about_estimate(fitted: FittedTrial) -> list[str]:
    fit = fitted.fit
    remarks = estimand_remarks(fitted)
    if isinstance(fit, HybridFit):
        remarks += _hybrid_remarks(fit)
    elif fit.method.adjusts:
        remarks += adjustment_remarks(fit, fitted.codebook)
    return remarks


def _about_method(fitted: FittedTrial) -> list[str]:
    design = fitted.design
    remarks = []
    layout = fitted.layout
    if layout.n_two_arm_clusters and not layout.has_periods and not layout.are_pairs:
        remarks.append(
            "This analysis is not adjusted for period. If clusters switched arms over "
            "time, as in a stepped wedge or a crossover, use AdjustedDOOR with period=."
        )
        are_sites = 2 * design.n_two_arm_clusters > design.n_clusters
        are_sites &= design.n_subjects > 2 * design.n_clusters  # not pairs of eyes
        has_few_df = design.n_clusters < _FEW_DF or fitted.estimate.df < _FEW_DF - 1e-9
        if are_sites and has_few_df:
            remarks.append(FIXED_SITES)
    for part in fitted.fit.parts:
        if not part.failure:
            df = float(part.estimate.df)
            remarks += part.method.correction.remarks(part.terms, df)
    return remarks


def _hybrid_remarks(fit: HybridFit) -> list[str]:
    notes = [
        "The weighted estimate assumes one effect within and between clusters, which a "
        "large p-value in the difference test does not prove."
    ]
    if lacks_difference_test(fit):
        notes.append(NO_DIFFERENCE_TEST)
    return notes


def lacks_difference_test(fit: HybridFit) -> bool:
    """Tell whether a hybrid has every result but the difference test.

    That happens for a binary outcome in equally split clusters of one size.
    """
    return not fit.failure and bool(np.isnan(fit.joint.difference().se))
