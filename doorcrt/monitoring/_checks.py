"""Checks of a design's fractions, and of the fits that claim to be its analyses."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from doorcrt._arrays import Floats
from doorcrt._numbers import percent
from doorcrt._problems import warn
from doorcrt.estimators._censoring_notes import rests_on_one_subject
from doorcrt.estimators._fitted import FittedTrial, aligned_residuals
from doorcrt.estimators._interface import fitted_trial, last_step
from doorcrt.estimators._notes import note_texts
from doorcrt.estimators._undecided import margin_notes
from doorcrt.inference._wald import Estimate
from doorcrt.monitoring._analyses import LEAST_GROWTH, Analyses
from doorcrt.monitoring._growth import Growth
from doorcrt.monitoring._rule import Rule
from doorcrt.reading._labels import listing, plural
from doorcrt.reading._limits import MOST_LOOKS, check_limit
from doorcrt.reading._options import check_flag, check_ordered_numbers

_MOST_FRACTION = 2.0
_NEARLY_COMPLETE = 0.9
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
    if len({id(last_step(fit)) for fit in fits}) < len(fits):
        raise ValueError(
            "fits holds one estimator twice, and fitting it again replaced its earlier "
            "fit. Fit a new estimator, or a clone, at each analysis."
        )
    growths = _check_growth(fitted)

    cautions = [
        [note.text for note in margin_notes(each, rule.null)] for each in fitted
    ]
    if final is None and is_final and reached[-1] < _NEARLY_COMPLETE:
        cautions[-1].append(
            "This is the last planned analysis, so it spends all the error that is "
            f"left at only {percent(reached[-1], 0)} of the information. Pass "
            "final=False if the trial goes on, or final=True if it ends here."
        )
    notes = [[], *(growth.notes() for growth in growths)]
    for k, each in enumerate(fitted):
        warn(f"At analysis {k + 1}: {text}" for text in cautions[k])
        notes[k] += cautions[k] + note_texts(each, "data", "warning", "advice")

    if fitted[0].codebook.is_unclustered and not all(g.are_matched() for g in growths):
        increments = np.diff(reached, prepend=0.0)
        residuals: Floats = np.tri(len(reached)) * np.sqrt(increments)
        for own in notes[1:]:
            own.append(_UNMATCHED)
    else:
        residuals = aligned_residuals(fitted)
    estimates = Estimate.stack([each.estimate for each in fitted])
    # Such a standard error is far too small, and a later analysis can do better.
    is_skipped = np.array([rests_on_one_subject(each.weight_notes) for each in fitted])
    is_skipped[-1] &= not is_final
    estimates = replace(estimates, se=np.where(is_skipped, np.nan, estimates.se))
    return Analyses(rule, reached, estimates, residuals, is_final), fitted, notes


def _check_growth(fitted: list[FittedTrial]) -> list[Growth]:
    """Refuse fits that are not one analysis of one trial, in order."""
    growths = []
    for number, (before, now) in enumerate(pairwise(fitted), start=2):
        growth = Growth(before, now)
        if problem := growth.problem():
            raise ValueError(
                f"Analysis {number} {problem} analysis {number - 1}. Each time, fit "
                "the same estimator to all the data so far, and pass the fits in order."
            )
        growths.append(growth)
    return growths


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
    reached = rule.fractions[:n_fits]
    if fractions is not None:
        reached = check_fractions(fractions)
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
