"""A trial whose missing outcomes are filled in, as the worst and as the best."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt._problems import NotEstimableError
from doorcrt.reading._columns import Column
from doorcrt.reading._counts import code_events
from doorcrt.reading._covariates import covariate_matrix
from doorcrt.reading._labels import listing
from doorcrt.reading._outcome import order_values
from doorcrt.reading._roster import NEITHER, Roster
from doorcrt.reading._selection import check_gaps, complete_rows, interpret
from doorcrt.reading._tiers import Priority
from doorcrt.reading._times_and_measurements import Measurement, TimeToEvent
from doorcrt.reading._trial import Trial
from doorcrt.reading._unseen import missing_values

WORST, AS_SEEN, BEST = -1, 0, 1


@dataclass(frozen=True)
class Extremes:
    """The complete cases, and then two copies of each row that has a gap."""

    trial: Trial
    fill: Ints  # WORST, AS_SEEN or BEST
    is_added: Bools  # a copy of a row that is not among the complete cases
    lacks_part: Bools  # a row that lacks some tiers only, or a copy of one
    unvaried: list[Any]  # the tiers whose gaps have no worst and best

    @property
    def lacks_all(self) -> Bools:
        """Whether each row is a copy of one with no outcome at all."""
        return self.is_added & ~self.lacks_part

    @property
    def kind(self) -> Ints:
        """A code for the rows whose weights any assumption changes alike."""
        marks = self.fill - WORST, self.is_added, self.lacks_part, self.trial.is_treated
        return np.ravel_multi_index(marks, (3, 2, 2, 2))

    def of_rows(self, trial: Trial, rows: Ints) -> "Extremes":
        """Describe a trial in which some of these rows stand for them all."""
        marks = self.fill[rows], self.is_added[rows], self.lacks_part[rows]
        return Extremes(trial, *marks, self.unvaried)


def complete_cases(roster: Roster) -> Trial:
    """Select the rows with an outcome and their covariates, under any `nan_policy`."""
    is_seen = np.zeros(len(roster), bool)
    placed = complete_rows(roster.not_needing("y").not_needing("covariates"))
    is_seen[slice(None) if placed is None else placed] = True
    is_seen &= ~roster.lacks_outcome()
    if not is_seen.any():
        raise ValueError("y has no values. Check that it is the right column.")
    is_seen &= ~roster.lacks(["covariates"])
    if not is_seen.any():
        raise ValueError(
            "Everybody with an outcome lacks a covariate. Check those columns."
        )
    return interpret(roster, np.flatnonzero(is_seen))


def fill_extremes(seen: Trial) -> Extremes:
    """Add the rows of the roster that have a gap to those that were `seen`."""
    roster = seen.roster
    can_enter = _can_enter(seen)
    missing = np.flatnonzero(can_enter & roster.lacks_outcome())
    no_covariate = can_enter & roster.lacks(["covariates"]) & ~roster.lacks_outcome()
    partly_seen = np.flatnonzero(no_covariate & roster.outcome_gaps().any(axis=0))
    known = seen
    if len(partly_seen):
        known = _without_covariates(roster, np.union1d(seen.places, partly_seen))
    gaps, unvaried = _varied_gaps(known)
    is_partial = gaps.any(axis=0)
    dropped = roster.take(no_covariate & ~is_partial)
    check_gaps(
        dropped.gappy_columns(["covariates"]),
        roster.options.nan_policy,
        "drop those rows",
    )

    copied = np.concatenate([np.flatnonzero(is_partial), missing])
    rows = np.concatenate([seen.places, copied, copied])
    n_seen = len(seen.level)
    fill = np.repeat([AS_SEEN, WORST, BEST], [n_seen, len(copied), len(copied)])
    lacks_all = roster.lacks_outcome()[rows]
    listed = roster.take(rows)
    if seen.codebook.tiers:
        listed = _fill_tiers(listed, fill * gaps[:, rows], fill * lacks_all)
    else:
        listed = _fill_levels(listed, fill)
    trial = _without_covariates(listed, None)

    if seen.covariates is not None:
        trial = replace(trial, covariates=_covariates_or_means(roster)[:, rows])
    if known.follow_up is not None:
        # Those with no outcome neither pass weight on, nor receive any.
        time = np.full(len(roster), -1.0)
        is_complete = np.ones(len(roster), bool)
        time[known.places], is_complete[known.places] = known.follow_up
        trial = replace(trial, follow_up=(time[rows], is_complete[rows]))
    is_added = lacks_all | no_covariate[rows]
    return Extremes(trial, fill, is_added, is_partial[rows], unvaried)


def _can_enter(seen: Trial) -> Bools:
    """Mark the rows of the roster that have a weight, and a place in the design."""
    roster = seen.roster
    design = roster.not_needing("y").not_needing("covariates").needed
    arm = roster.arm_codes(seen.codebook.treated, seen.codebook.control)
    can_enter: Bools = roster.has_weight & ~roster.lacks(design) & (arm != NEITHER)
    return can_enter


def _without_covariates(roster: Roster, rows: Ints | None) -> Trial:
    columns = {k: v for k, v in roster.columns.items() if k != "covariates"}
    return interpret(replace(roster, columns=columns), rows)


def tier_gaps(trial: Trial) -> Bools:
    """Mark the values that are missing but could exist, in shape (n_tiers, n_rows)."""
    codebook = trial.codebook
    if not codebook.tiers:
        return np.zeros((0, len(trial.level)), bool)
    is_present = np.bincount(trial.level, minlength=len(codebook.levels)) > 0
    return missing_values(codebook.tiers, is_present)[:, trial.level]


def _varied_gaps(known: Trial) -> tuple[Bools, list[Any]]:
    """Mark the roster's gaps to vary, and name the tiers with no worst and best."""
    gaps = np.zeros((len(known.codebook.tiers), len(known.roster)), bool)
    gaps[:, known.places] = tier_gaps(known)
    unvaried = []
    for k, scale in enumerate(_scales(known)):
        if scale is None and gaps[k].any():
            unvaried.append(known.codebook.tiers[k].name)
            gaps[k] = False
    return gaps, unvaried


def _scales(trial: Trial) -> list[Column | None]:
    kept = trial.roster.take(trial.places)
    tiers = zip(trial.codebook.tiers, kept.outcome_names, strict=False)
    return [_scale(tier.priority, kept.columns[name][0]) for tier, name in tiers]


def _scale(tier: Priority, column: Column) -> Column | None:
    """Put a tier's values in order, if it has a worst and a best."""
    if isinstance(tier, TimeToEvent):
        scale = order_values(column.unordered().labelled())
        return scale if len(scale.values) else None
    if isinstance(tier, Measurement):
        scale = _in_order(column, tier.levels)
        return scale if len(scale.values) > 1 else None
    return None  # any number of events could recur


def _in_order(column: Column, levels: Any) -> Column:
    """Order a column. A boolean has two levels, even if only one was seen."""
    scale = order_values(column, levels)
    if len(scale.values) == 1 and isinstance(scale.values[0], bool | np.bool_):
        return order_values(column, [False, True])
    return scale


def _filled(scale: Column, rule: Any, fill: Ints) -> Column:
    """Put in the worst and the best, by a tier's or a fit's direction."""
    last = len(scale.values) - 1
    worst, best = (0, last) if rule.higher_is_better else (last, 0)
    codes = np.select([fill == WORST, fill == BEST], [worst, best], scale.codes)
    return replace(scale, codes=codes)


def _fill_levels(listed: Roster, fill: Ints) -> Roster:
    scale = _in_order(listed.columns["y"][0], listed.options.levels)
    if len(scale.values) == 1 and fill.any():
        raise NotEstimableError(
            f"Every outcome that was observed is {listing(scale.values)}, so the worst "
            "and the best are unknown. Pass levels= to the estimator."
        )
    return listed.with_column("y", _filled(scale, listed.options, fill))


def _fill_tiers(listed: Roster, by_tier: Ints, overall: Ints) -> Roster:
    """Fill the tiers' gaps. A new first tier puts those with no outcome at its ends."""
    options = listed.options
    columns = dict(listed.columns)
    for name, tier, fill in zip(
        listed.outcome_names, options.priorities, by_tier, strict=True
    ):
        scale = _scale(tier, columns[name][0]) if fill.any() else None
        if scale is None:
            continue
        filled = [_filled(scale, tier, fill)]
        if isinstance(tier, TimeToEvent):
            # One end is an event at the first time, and the other none by the last.
            events, _ = code_events(columns[name][-1])
            is_first = fill == (WORST if tier.higher_is_better else BEST)
            filled.append(replace(events, codes=np.where(fill, is_first, events.codes)))
        columns[name] = filled

    front = Measurement("no outcome", higher_is_better=True)
    order = Column("no outcome", overall - WORST, np.arange(3))
    options = replace(options, priorities=[front, *options.priorities])
    return replace(listed, columns={"tier 0": [order], **columns}, options=options)


def _covariates_or_means(roster: Roster) -> Floats:
    """Return every row's covariates, with the trial's mean in each gap."""
    blocks = []
    for column in roster.columns["covariates"]:
        is_known = (column.codes >= 0) & roster.has_weight
        known, _ = covariate_matrix([column.take(is_known)], lambda *column: None)
        means = np.average(known, axis=1, weights=roster.sizes[is_known])
        block = np.repeat(means[:, None], len(roster), axis=1)
        block[:, is_known] = known
        blocks.append(block)
    return np.concatenate(blocks)
