"""Checks of a design's fractions, and of the fits that claim to be its analyses."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from doorcrt._arrays import Floats
from doorcrt._problems import warn
from doorcrt.estimators._estimand import is_censored, uninformative_shares
from doorcrt.estimators._fitted import FittedTrial, align_clusters, aligned_residuals
from doorcrt.estimators._interface import fitted_trial
from doorcrt.estimators._notes import note_texts
from doorcrt.estimators._same_analysis import difference
from doorcrt.inference._wald import Estimate
from doorcrt.monitoring._analyses import LEAST_GROWTH, Analyses
from doorcrt.monitoring._rule import Rule
from doorcrt.reading._labels import listing, plural, show
from doorcrt.reading._limits import MOST_LOOKS, check_limit
from doorcrt.reading._options import check_flag, check_ordered_numbers

_MOST_FRACTION = 2.0
_NEARLY_COMPLETE = 0.9
_MOST_WITHDRAWN = 0.25  # of the subjects, unless they are one cluster
_MOST_UNINFORMATIVE = 0.01
_UNMATCHED = (
    "With cluster=None, the index of the rows did not match the subjects from one "
    "analysis to the next, so independent increments were assumed."
)


def check_fractions(fractions: Any) -> Floats:
    """Return rising shares of the information, of which only the last may reach 1."""
    values = np.array(check_ordered_numbers("fractions", fractions))
    check_limit("The number of looks", len(values), MOST_LOOKS, "Plan fewer.")
    if not len(values) or values.min() <= 0 or values.max() > _MOST_FRACTION:
        raise ValueError(
            "fractions must be shares of the planned information, such as "
            f"[0.33, 0.67, 1], not counts or percentages; got [{listing(values)}]."
        )
    if (values[1:] < values[:-1] * LEAST_GROWTH).any():
        raise ValueError(
            "fractions must increase, by 0.1% or more from one analysis to the next; "
            f"got [{listing(values)}]. Give the share reached in all at each analysis."
        )
    if (values[:-1] >= 1).any():
        raise ValueError(
            f"fractions reach 1 before the last analysis: [{listing(values)}]. An "
            "analysis at full information spends all that is left, so none can follow "
            "it."
        )
    return values


def check_analyses(
    rule: Rule, fits: Any, fractions: Any, final: Any
) -> tuple[Analyses, list[FittedTrial], list[list[str]]]:
    """Return the analyses so far, their fits and their notes, if they are one trial."""
    if not isinstance(fits, Sequence) or isinstance(fits, str) or not fits:
        raise TypeError(
            "fits must be a list of fitted estimators, one for each analysis so far, "
            f"such as [first_fit]; got {type(fits).__name__}."
        )
    reached, is_final = _information(rule, len(fits), fractions, final)
    fitted = [fitted_trial(fit, f"fits[{k}]") for k, fit in enumerate(fits)]
    if len(set(map(id, fits))) < len(fits):
        raise ValueError(
            "fits holds one estimator twice, and fitting it again replaced its earlier "
            "fit. Fit a new estimator, or a clone, at each analysis."
        )
    notes: list[list[str]] = [[]]
    for number, (before, now) in enumerate(pairwise(fitted), start=2):
        name = difference(before, now)
        problem, changes = (
            (f"differs in its {name} from", []) if name else _growth(before, now)
        )
        if problem:
            raise ValueError(
                f"Analysis {number} {problem} analysis {number - 1}. Each time, fit "
                "the same estimator to all the data so far, and pass the fits in order."
            )
        if (times := now.codebook.exposures) is not None and not times.equals(
            before.codebook.exposures
        ):
            changes.append(
                "This average is over other exposure times than the one before, so the "
                "two estimate the same thing only if the effect is constant."
            )
        notes.append(changes)

    cautions = [censoring_cautions(each, rule.null) for each in fitted]
    if final is None and is_final and reached[-1] < _NEARLY_COMPLETE:
        cautions[-1].append(
            "This is the last planned analysis, so it is taken as the final one, and "
            f"spends all the error that is left at only {reached[-1]:.0%} of the "
            "information. Pass final=False if the trial goes on, or final=True if it "
            "ends here."
        )
    warn(
        f"At analysis {k}: {text}" for k, own in enumerate(cautions, 1) for text in own
    )
    for own, more, each in zip(notes, cautions, fitted, strict=True):
        own += more + note_texts(each, "data", "warning", "advice")

    residuals = aligned_residuals(fitted)
    if fitted[0].codebook.are_single and not all(map(_are_matched, fitted, fitted[1:])):
        residuals = np.tri(len(reached)) * np.sqrt(np.diff(reached, prepend=0.0))
        notes[-1].append(_UNMATCHED)
    estimates = [each.estimate for each in fitted]
    return (
        Analyses(rule, reached, Estimate.stack(estimates), residuals, is_final),
        fitted,
        notes,
    )


def may_be_diluted(fitted: FittedTrial, null: float) -> bool:
    """Tell whether undecided pairs could carry the estimate over a margin."""
    if null == 0.5 or not fitted.codebook.tiers:
        return False
    if fitted.codebook.horizon is None and is_censored(fitted):
        return True
    return max(uninformative_shares(fitted.fit)) > _MOST_UNINFORMATIVE


def censoring_cautions(fitted: FittedTrial, null: float) -> list[str]:
    """Caution against a claim of non-inferiority that undecided pairs could explain."""
    if not may_be_diluted(fitted, null):
        return []
    fix = "Use censoring=KaplanMeier(horizon), at a horizon that subjects reached."
    if fitted.codebook.horizon is not None or not is_censored(fitted):
        fix = "Wait until more subjects have reached the horizon, and have every tier."
    return [
        "Censored or missing values draw the estimate toward 0.5, which can carry an "
        f"inferior arm over the margin of {null:g}. Do not claim non-inferiority from "
        f"it. {fix}"
    ]


def _information(
    rule: Rule, n_fits: int, fractions: Any, final: Any
) -> tuple[Floats, bool]:
    """Return the fractions reached, and whether the last analysis is the final one."""
    n_planned = len(rule.fractions)
    if final is not None:
        check_flag("final", final)
    if n_fits > n_planned and (final is None or fractions is None):
        raise ValueError(
            f"fits has {n_fits} analyses, but the design has {n_planned}. For an extra "
            "analysis, pass the fractions reached, and say with final= whether the "
            "last fit is the final one."
        )
    reached = (
        rule.fractions[:n_fits] if fractions is None else check_fractions(fractions)
    )
    if len(reached) != n_fits:
        raise ValueError(
            f"fractions has {plural(len(reached), 'value')} for "
            f"{plural(n_fits, 'fit')}. Give one for each analysis so far."
        )
    if final is None:
        return reached, n_fits == n_planned or bool(reached[-1] >= 1)
    if not final and reached[-1] >= 1:
        raise ValueError(
            "final=False, but the last fit is at full information, where all the error "
            "is spent. Pass the fractions that were reached, with the last under 1."
        )
    return reached, bool(final)


def _growth(before: FittedTrial, now: FittedTrial) -> tuple[str, list[str]]:
    """Say why a fit is not the same trial later on, or else note any withdrawals."""
    was, has = _sizes(before, now)
    if (
        before.codebook.are_single
    ):  # rows may have moved, so only the totals can be compared
        was, has = was.sum(axis=1, keepdims=True), has.sum(axis=1, keepdims=True)
    gone, joined = np.maximum(was - has, 0), np.maximum(has - was, 0)
    progress = _n_complete(now) - _n_complete(before)
    if not joined.any() and progress <= 0:
        if gone.any() or progress < 0:
            return f"has fewer {'subjects' if gone.any() else 'events'} than", []
        first, second = ([f.estimate.value, f.estimate.se] for f in (before, now))
        if np.allclose(first, second, rtol=1e-12, atol=0, equal_nan=True):
            return "has the same data as", []

    labels = before.codebook.clusters  # they come first in the alignment
    has_left = (was > 0) & (has == 0)
    if (switched := (has_left & ((was == 0) & (has > 0))[::-1]).any(axis=0)).any():
        return (
            f"lacks an arm that cluster {show(labels[int(switched.argmax())])} had at",
            [],
        )
    lost = (
        []
        if before.codebook.are_single
        else labels[has.sum(axis=0)[: len(labels)] == 0].tolist()
    )
    if gone.sum() > _MOST_WITHDRAWN * was.sum() and gone.any(axis=0).sum() > 1:
        return (
            f"lacks cluster {listing(lost)} of" if lost else "lacks many subjects of",
            [],
        )
    if not gone.any():
        return "", []
    clusters = f", among them all of cluster {listing(lost)}" if lost else ""
    return "", [
        f"At least {plural(int(gone.sum()), 'subject')} of the analysis before "
        f"withdrew or went missing{clusters}. Check that this is unrelated to the "
        "outcomes."
    ]


def _sizes(before: FittedTrial, now: FittedTrial) -> tuple[Floats, Floats]:
    """Return two fits' subjects, each in shape (2 arms, n_clusters)."""
    arms = zip(before.arm_sizes(), now.arm_sizes(), strict=True)
    was, has = np.stack([align_clusters([before, now], arm) for arm in arms], axis=1)
    return was, has


def _n_complete(fitted: FittedTrial) -> float:
    """Count the events and the other complete values, over all tiers."""
    counts = fitted.level_counts().sum(axis=0)
    return float(
        sum(
            counts[
                tier.is_complete | (False if tier.has_event is None else tier.has_event)
            ].sum()
            for tier in fitted.codebook.tiers
        )
    )


def _are_matched(before: FittedTrial, now: FittedTrial) -> bool:
    """Tell whether the rows' labels seem to name the same subjects in two fits."""
    was, has = _sizes(before, now)
    is_shared = was.any(axis=0) & has.any(axis=0)
    are_most = is_shared.sum() >= (1 - _MOST_WITHDRAWN) * was.sum()
    return bool(are_most and np.array_equal(was[:, is_shared], has[:, is_shared]))
