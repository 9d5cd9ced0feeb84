"""The pairs that no tier decides, and what those that are hidden do to an estimate."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from doorcrt._arrays import NOISE
from doorcrt._numbers import percent
from doorcrt._problems import Note
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.methods._hybrid import Fit
from doorcrt.reading._recurrent import RecurrentEvents
from doorcrt.reading._tiers import Tier, follow_up
from doorcrt.reading._unseen import censored_on, missing_values, tier_of_losses
from doorcrt.scores._kernels import Kernel

# Shares of the pairs.
_NOTICEABLE = 0.005
_MOST_HIDDEN = 0.01


def share_of(fit: Fit, kernel: Kernel) -> float:
    """Return the fit's weighted mean of another score."""
    return float(fit.rescore(kernel).estimate.value)


def undecided_shares(fit: Fit, tiers: tuple[Tier, ...]) -> dict[str, float]:
    """Return the weighted shares of all pairs that some tiers pass on, by kind."""
    undecided = replace(fit.scores.order, tiers=tiers, win=0, tie=1, loss=0)
    ties = share_of(fit, replace(undecided, only_ties=True))
    if tiers[-1].is_complete.all():
        return {"ties": ties, "uninformative": 0.0}
    rest = share_of(fit, undecided) - ties
    return {"ties": ties, "uninformative": rest if abs(rest) > NOISE else 0.0}


def hidden_shares(fitted: FittedTrial) -> Iterator[float]:
    """Yield the share of all pairs whose order censoring or a gap hides on each tier.

    These are the uninformative pairs, without those that only death left so.
    """
    tiers = fitted.codebook.tiers
    is_present = fitted.level_counts().any(axis=0)
    gaps = missing_values(tiers, is_present)
    for place, tier in enumerate(tiers, start=1):
        is_lost = gaps[place - 1] | censored_on(tier, tiers)
        if not is_lost[is_present].any():
            yield 0.0
            continue
        with_losses = (*tiers[:place], tier_of_losses(is_lost))
        share = undecided_shares(fitted.fit, with_losses)["uninformative"]
        if isinstance(tier.priority, RecurrentEvents) and np.isinf(tier.horizon):
            # With no horizon to reach, two who were followed equally long are tied.
            unequal = undecided_shares(fitted.fit, tiers[:place])["uninformative"]
            share = min(share, unequal)
        yield max(share, 0.0)  # a regression can overshoot


def hidden_share(fitted: FittedTrial) -> float:
    """Return the largest share of the pairs hidden on a tier; zero without tiers."""
    return max(hidden_shares(fitted)) if fitted.codebook.tiers else 0.0


def may_be_diluted(fitted: FittedTrial, null: float) -> bool:
    """Tell whether hidden pairs could carry the estimate over a margin."""
    return null != 0.5 and hidden_share(fitted) > _MOST_HIDDEN


def margin_notes(fitted: FittedTrial, null: float) -> list[Note]:
    """Caution against a claim of non-inferiority that hidden pairs could explain."""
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
        fix = "Wait until more subjects have complete outcomes."
    return [Note("warning", finding, fix)]


def is_censored(fitted: FittedTrial) -> bool:
    """Tell whether any subject's follow-up ended too soon."""
    found = follow_up(fitted.codebook.tiers)
    if found is None:
        return False
    latest, is_complete = found
    return bool(fitted.level_counts()[:, (latest >= 0) & ~is_complete].any())


def about_hidden_pairs(fitted: FittedTrial) -> list[str]:
    """Say what censoring and missing values do to the estimand."""
    tiers = fitted.codebook.tiers
    if not tiers:
        return []
    shares = {
        k: share
        for k, share in enumerate(hidden_shares(fitted))
        if share >= _NOTICEABLE
    }
    if not shares:
        return []
    found = ", ".join(
        f"{percent(share, 0)} on tier {k + 1}" for k, share in shares.items()
    )
    remark = (
        f"Censored or missing values hide the order of some pairs: {found}. That draws "
        "the estimate toward 0.5."
    )
    has_times = [tiers[k].follow_up is not None for k in shares]
    if any(has_times) and fitted.codebook.horizon is None and is_censored(fitted):
        remark += (
            " For the effect at a fixed time, pass censoring=KaplanMeier(horizon) to "
            "any estimator but the hybrid."
        )
    if not all(has_times) and not fitted.has_probability_weights:
        remark += " For a missing measurement, see observation_weights."
    return [remark]
