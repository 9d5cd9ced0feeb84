"""What it takes to analyse one component of an outcome alone, without a bias."""

from dataclasses import replace

import numpy as np

from doorcrt._arrays import Bools, sum_by
from doorcrt._problems import Note
from doorcrt.reading._tiers import Tier, cut_short, follow_up, is_awaited
from doorcrt.reading._times_and_measurements import MeasuredTier, TimeToEvent
from doorcrt.reading._trial import Trial
from doorcrt.reading._unseen import worst_place

_ENDED = (
    "Those whose follow-up was ended by an earlier component's event, such as death"
)
_NEVER = Note("advice", f"{_ENDED}, count as never having this one.")
_AS_CENSORED = Note(
    "advice",
    f"{_ENDED}, are taken as censored, so the comparison is of those still at risk.",
)
_MAY_BE_DEAD = Note(
    "warning",
    "Some with the worst value of the first component are taken as censored here. If "
    "they died, this row and its curve can show deaths as a benefit.",
    "Give death as a TimeToEvent tier.",
)


def allow_for_death(trial: Trial, tier: Tier) -> tuple[Tier, list[Note]]:
    """Return a tier as it is to be judged without the earlier ones, and say how."""
    tiers = trial.codebook.tiers
    is_cut_short = cut_short(tier, tiers)
    if not is_cut_short[trial.level].any():
        first = tiers[0]
        if not (isinstance(first, MeasuredTier) and is_awaited(tier)):
            return tier, []
        may_be_dead = (first.place == worst_place(first)) & ~tier.is_complete
        return tier, [_MAY_BE_DEAD] if may_be_dead[trial.level].any() else []
    if not is_awaited(tier):  # dying must not count as escaping a harm
        return tier, [_AS_CENSORED]
    # Were the dead censored, killing the slow to recover would be a benefit.
    assert isinstance(tier.priority, TimeToEvent)
    return tier.priority._never(dated(tier, tiers), is_cut_short), [_NEVER]


def dated(tier: Tier, tiers: tuple[Tier, ...]) -> Tier:
    """End a blank time at the death that cut it short."""
    found = follow_up(tiers)
    assert found is not None
    assert tier.follow_up is not None
    is_blank = cut_short(tier, tiers) & (tier.place < 0)
    death = np.minimum(found[0], tier.horizon)
    return replace(tier, follow_up=np.where(is_blank, death, tier.follow_up))


def known_cases(trial: Trial, is_known: Bools) -> Trial:
    """Keep those for whom an event is known, which is given by place in the roster.

    A ranker's weights make up for the event's gaps only where those left the rank
    blank. At worse levels, those who have it must then stand for those who lack it,
    or the milder subjects would count for too much.
    """
    known = is_known[trial.places]
    is_ranked = not trial.codebook.tiers and trial.level.min() >= 0
    if trial.weights is None or not is_ranked or known.all():
        return trial.take(known)
    level = (trial.without_tie_breaker() or trial).level
    is_made_up_for = (~is_known & ~trial.roster.has_weight).any()
    if not is_made_up_for or not known[level == level.min()].all():
        return trial.take(known)
    cell = 2 * level + trial.is_treated
    mass = trial.weights * trial.sizes
    of_all, of_known = (sum_by(cell, m, cell.max() + 1) for m in (mass, mass * known))
    weights = trial.weights * of_all[cell] / np.where(known, of_known[cell], 1)
    return replace(trial, weights=weights).take(known)
