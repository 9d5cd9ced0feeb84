"""What a fit says about the tiers of a prioritised outcome."""

from dataclasses import replace
from typing import cast

import pandas as pd

from doorcrt._arrays import Bools, Floats, dot
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.inference._results import make_table, table_row
from doorcrt.inference._wald import Alternative
from doorcrt.reading._labels import show
from doorcrt.reading._missing import describe_by_arm
from doorcrt.reading._priorities import TimeToEvent
from doorcrt.reading._tiers import Tier
from doorcrt.scores._kernels import Kernel
from doorcrt.scores._priorities import PriorityKernel


def priority_table(
    fitted: FittedTrial, alpha: float, null: float, alternative: Alternative
) -> pd.DataFrame:
    """Return the estimate so far, and what became of the pairs, at each tier."""
    if not fitted.codebook.tiers:
        raise ValueError(
            "This fit has no tiers. Pass priorities= to the estimator, or, for a "
            "ranked outcome, see win_statistics() and component_analysis."
        )
    rows, before = {}, {"wins": 0.0, "losses": 0.0}
    for place, tier in enumerate(fitted.codebook.tiers, start=1):
        order = cast(PriorityKernel, fitted.order).through(place)
        so_far = {
            "wins": _share(fitted, order.valued(1, 0, 0)),
            "losses": _share(fitted, order.valued(0, 0, 1)),
        }
        rows[tier.name] = (
            table_row(fitted.rescore(order).estimate, alpha, null, alternative)
            | {name: so_far[name] - before[name] for name in so_far}
            | _undecided(fitted, place)
        )
        before = so_far
    return make_table(rows, ["tier"], fitted.codebook, null)


def tier_facts(fitted: FittedTrial) -> dict[str, str]:
    """Put each tier in words, with its events, censoring and gaps by arm."""
    tiers = fitted.codebook.tiers
    return {
        f"Tier {place}": _tier_words(tier, fitted.level_counts())
        for place, tier in enumerate(tiers, start=1)
    }


def censoring_notes(fitted: FittedTrial) -> list[str]:
    """Say what censoring and missing values do to the estimand."""
    tiers = fitted.codebook.tiers
    if all(tier.is_observed.all() for tier in tiers):
        return []
    shares = ", ".join(
        f"{_undecided(fitted, place)['uninformative']:.0%} on tier {place}"
        for place in range(1, len(tiers) + 1)
    )
    return [
        f"Censored or missing values leave pairs uninformative: {shares}. They go on "
        "to the next tier, and count half after the last. That draws the estimate "
        "toward 0.5, so what it estimates depends on the length of follow-up."
    ]


def _undecided(fitted: FittedTrial, n_tiers: int) -> dict[str, float]:
    order = cast(PriorityKernel, fitted.order)
    undecided = replace(order.through(n_tiers), win=0, tie=1, loss=0)
    is_observed = fitted.codebook.tiers[n_tiers - 1].is_observed
    ties = _share(fitted, replace(undecided, counted=is_observed))
    rest = 0.0 if is_observed.all() else _share(fitted, undecided) - ties
    return {"ties": ties, "uninformative": rest}


def _share(fitted: FittedTrial, kernel: Kernel) -> float:
    return float(fitted.rescore(kernel).estimate.value)


def _tier_words(tier: Tier, counts: Floats) -> str:
    priority, is_known = tier.priority, tier.place >= 0
    if isinstance(priority, TimeToEvent):
        words = f"time {show(priority.time)} to the event {show(priority.event)}, "
        words += f"{'later' if priority.higher_is_better else 'sooner'} is better"
    else:
        words = f"{show(priority.column)}, "
        words += f"{'higher' if priority.higher_is_better else 'lower'} is better"
    if priority.threshold:
        words += f", by at least {show(priority.threshold)}"
    if isinstance(priority, TimeToEvent):
        if priority.horizon is not None:
            words += f", up to {show(priority.horizon)}"
        words += f"; events: {_by_arm(counts, tier.is_observed)}"
        words += f"; censored: {_by_arm(counts, is_known & ~tier.is_observed)}"
    return (
        words if is_known.all() else f"{words}; missing: {_by_arm(counts, ~is_known)}"
    )


def _by_arm(counts: Floats, chosen: Bools) -> str:
    found = dot(counts, chosen.astype(float))
    return describe_by_arm(found, counts.sum(axis=1) - found)
