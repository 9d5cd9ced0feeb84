"""The values of a tier that were lost, as opposed to those that death ruled out."""

from collections.abc import Sequence

import numpy as np

from doorcrt._arrays import Bools
from doorcrt.reading._columns import MISSING, Column
from doorcrt.reading._tiers import Tier, follow_up
from doorcrt.reading._times_and_measurements import (
    MeasuredTier,
    Measurement,
    TimeToEvent,
)

_MOST_STATES = 10  # of a scale whose worst level may be death


def censored_on(tier: Tier, tiers: Sequence[Tier]) -> Bools:
    """Mark the outcomes that are censored on a tier. Dying is not being censored."""
    found = follow_up(tiers)
    if found is None or tier.follow_up is None:
        return np.zeros_like(tier.is_complete)
    latest, is_complete = found
    is_seen_to_the_end = is_complete & np.isclose(tier.follow_up, latest, 1e-7, 0)
    is_censored: Bools = (tier.place >= 0) & ~tier.is_complete & ~is_seen_to_the_end
    return is_censored


def missing_values(tiers: Sequence[Tier], is_present: Bools) -> Bools:
    """Mark the values that are missing but could exist, as (n_tiers, n_outcomes).

    `is_present` marks the outcomes that some subject of the analysis has.
    """
    gaps: Bools = np.array([tier.place < 0 for tier in tiers])
    endings: list[Bools] = []  # for each earlier tier, those who may be the dead
    for tier, is_gap in zip(tiers, gaps, strict=True):
        for has_ended in endings:
            # The dead do not lack a value that none of the dead has.
            if (tier.place[has_ended & is_present] < 0).all():
                is_gap &= ~has_ended
        if isinstance(tier.priority, TimeToEvent) and tier.has_event is not None:
            endings.append(tier.has_event)
        elif isinstance(tier, MeasuredTier) and 1 < len(tier.values) <= _MOST_STATES:
            endings.append(tier.place == worst_place(tier))
    return gaps


def worst_place(tier: MeasuredTier) -> int:
    """Return the place of a measurement's worst value."""
    assert isinstance(tier.priority, Measurement)
    return 0 if tier.priority.higher_is_better else len(tier.values) - 1


def tier_of_losses(is_lost: Bools) -> Tier:
    """Return a tier on which a pair ties, or is uninformative if either one is lost."""
    column = Column("lost", np.where(is_lost, MISSING, 0), np.zeros(1))
    rows = np.arange(len(is_lost))
    tier, _ = Measurement("lost")._read("lost", [column], np.ones(len(rows)), rows)
    return tier
