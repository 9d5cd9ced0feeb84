"""Checks of a design's fractions, and of the fits that claim to be its analyses."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from doorcrt._arrays import Floats
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._interface import fitted_trial
from doorcrt.monitoring._analyses import LEAST_GROWTH
from doorcrt.monitoring._rule import Rule
from doorcrt.reading._labels import label_key, listing, plural, show
from doorcrt.reading._limits import MOST_LOOKS, check_limit
from doorcrt.reading._options import check_ordered_numbers
from doorcrt.reading._trial import Codebook

_MOST_FRACTION = 2.0


def check_fractions(fractions: Any) -> Floats:
    """Return rising shares of the information, of which only the last may reach 1."""
    values = np.array(check_ordered_numbers("fractions", fractions))
    check_limit(
        "The number of looks, or analyses,", len(values), MOST_LOOKS, "Plan fewer."
    )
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


def check_looks(
    rule: Rule, fits: Any, fractions: Any
) -> tuple[list[FittedTrial], Floats]:
    """Return the fits so far and their fractions, if they are one growing trial."""
    if not isinstance(fits, Sequence) or isinstance(fits, str) or not fits:
        raise TypeError(
            "fits must be a list of fitted estimators, one for each analysis so far, "
            f"such as [first_look]; got {type(fits).__name__}."
        )
    if len(fits) > len(rule.fractions):
        raise ValueError(
            f"fits has {len(fits)} looks, but the design has {len(rule.fractions)}. "
            "Pass one fit for each analysis, or plan more analyses."
        )
    looks = [fitted_trial(fit, f"fits[{k}]") for k, fit in enumerate(fits)]
    if len(set(map(id, fits))) < len(fits):
        raise ValueError(
            "fits holds one estimator twice, and fitting it again replaced its earlier "
            "look. Fit a new estimator, or a clone, at each analysis."
        )
    for number, (before, now) in enumerate(pairwise(looks), start=2):
        if problem := _difference(before, now) or _shrinkage(before, now):
            raise ValueError(
                f"Analysis {number} {problem} analysis {number - 1}. Fit the same "
                "analysis to all the data so far at each analysis, and pass the fits "
                "in order."
            )
    if fractions is None:
        return looks, rule.fractions[: len(looks)]
    if len(reached := check_fractions(fractions)) != len(looks):
        raise ValueError(
            f"fractions has {plural(len(reached), 'value')} for "
            f"{plural(len(looks), 'fit')}. Give one for each analysis so far."
        )
    return looks, reached


def _difference(before: FittedTrial, now: FittedTrial) -> str:
    first, second = _analysis(before), _analysis(now)
    for name in first:
        if first[name] != second[name]:
            return f"differs in its {name} from"
    earlier, later = before.codebook, now.codebook
    if not later.tiers and _levels(earlier, later) != _levels(later, earlier):
        return "differs in its direction from"
    return ""


def _analysis(fitted: FittedTrial) -> dict[str, Any]:
    codebook, method = fitted.codebook, fitted.fit.method
    return {
        "method": ([part.kind for part in method.parts], repr(method.strategies)),
        "arms": (label_key(codebook.treated), label_key(codebook.control)),
        "direction": codebook.higher_is_better,
        "priorities": [repr(tier.priority) for tier in codebook.tiers],
        "strata, period or covariates": (
            codebook.adjustments,
            {name for name, _ in codebook.covariates},
        ),
    }


def _levels(codebook: Codebook, other: Codebook) -> list[Any]:
    """List, best first, the levels that another analysis has too."""
    theirs = set(map(label_key, other.levels.tolist()))
    return [key for key in map(label_key, codebook.levels.tolist()) if key in theirs]


def _shrinkage(before: FittedTrial, now: FittedTrial) -> str:
    if now.design.n_subjects < before.design.n_subjects:
        return "has fewer subjects than"
    present = set(now.codebook.clusters)
    gone = [label for label in before.codebook.clusters if label not in present]
    if gone:
        return f"lacks cluster {listing(gone)} of"
    for earlier, later in zip(before.arm_sizes(), now.arm_sizes(), strict=True):
        place = now.codebook.clusters.get_indexer(before.codebook.clusters)
        has_left = (earlier > 0) & (later[place] == 0)
        if has_left.any():
            label = show(before.codebook.clusters[int(has_left.argmax())])
            return f"lacks an arm that cluster {label} had at"
    return ""
