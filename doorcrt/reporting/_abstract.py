"""What a reader needs before the estimate: the design, the numbers and the outcome."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from doorcrt.estimators._account import count_clusters, count_people, count_rows
from doorcrt.reading._labels import joined, object_array, plural
from doorcrt.reading._ranked import RANK_COLUMN
from doorcrt.reading._times_and_measurements import MeasuredTier, TimeToEvent
from doorcrt.reading._trial import Trial
from doorcrt.reporting._cells import out_of, percent, quoted
from doorcrt.reporting._design import describe_design
from doorcrt.reporting._outcome import level_at, level_cell, level_counts, mean_cells
from doorcrt.reporting._study import (
    Study,
    event_words,
    has_few_levels,
    in_shared_periods,
)
from doorcrt.reporting._tiers import tier_rule


def abstract(study: Study) -> Iterator[str]:
    """Give a paragraph on the trial, and one on its outcome in each arm."""
    design = f"This was {describe_design(study.layout)}."
    yield f"{design} {_randomized(study)} {_analysed(study)}"
    yield " ".join([*_outcome(study), *_each_arm(study)])


def _outcome(study: Study) -> Iterator[str]:
    """Name the outcome, and say which way is better."""
    codebook = study.trial.codebook
    if codebook.tiers:
        if len(codebook.tiers) == 1:
            yield f"The outcome was as follows. {tier_rule(codebook.tiers[0])}."
            return
        rules = (f"({k}) {tier_rule(tier)}" for k, tier in enumerate(codebook.tiers, 1))
        parts = plural(len(codebook.tiers), "component")
        yield f"The outcome had {parts}, taken in order. {'. '.join(rules)}."
        return
    outcome = "outcome"
    if study.outcome_name not in (None, RANK_COLUMN):
        outcome += f", {quoted(study.outcome_name)},"
    levels = (study.clinical or study.trial).codebook.levels
    best, worst = quoted(levels[0]), quoted(levels[-1])
    if study.clinical is not None:
        yield (
            f"The {outcome} had {plural(len(levels), 'clinical level')}, from {best} "
            f"(best) to {worst} (worst), and a tie-breaker ordered those at the same "
            "level (DOOR/RADAR)."
        )
    elif study.is_binary:
        yield f"The {outcome} was {best} (better) or {worst} (worse)."
    elif isinstance(levels[0], str) or has_few_levels(study.trial):
        count = plural(len(levels), "level")
        yield f"The {outcome} had {count}, from {best} (best) to {worst} (worst)."
    else:
        better = "Higher" if codebook.higher_is_better else "Lower"
        yield f"{better} values of the {outcome} were better."


def _randomized(study: Study) -> str:
    rows = study.rows
    total = plural(count_rows(rows), study.unit)
    sides = study.account.by_side(np.ones(len(rows), bool))
    treated, control = (f"{n:,.0f}" for n in sides)
    first, second = study.the_arms
    n_others = count_rows(rows) - int(sides.sum())
    others = f", and {n_others:,} whose arm is not known" if n_others else ""
    if study.layout.has_repeats is False:
        arms = f"{treated} to {first} and {control} to {second}"
        return f"It randomized {total}: {arms}{others}."
    if study.layout.has_repeats and not study.layout.clusters_are_people:
        total += f" of {plural(count_people(rows), 'subject')}"
    return f"It had {total}: {_in_each_arm(study, [treated, control])}{others}."


def _analysed(study: Study) -> str:
    rows = study.rows
    if rows["is_analysed"].all():
        return "All were analysed."
    analysed = rows[rows["is_analysed"]]
    words = f"The analysis used {count_rows(analysed):,} of them"
    sides = [f"{n:,.0f}" for n in study.account.by_side(rows["is_analysed"])]
    words += f" ({joined(sides)})"
    n_clusters = count_clusters(analysed) - len(study.account.lost_after_baseline)
    if study.layout.has_clusters and n_clusters < count_clusters(rows):
        when = " after baseline" if len(study.account.lost_after_baseline) else ""
        words += f", from {plural(n_clusters, study.cluster)}{when}"
    return f"{words}."


def _each_arm(study: Study) -> Iterator[str]:
    """Give each arm's risk or median, for tiers on the first."""
    if study.is_binary:
        risks = study.risks.frame.iloc[0][["treated_risk", "control_risk"]]
        if risks.between(0, 1).all():
            both = _in_each_arm(study, list(map(percent, risks)))
            yield f"The estimated risk of {event_words(study.trial)} was {both}."
        return
    trial, when = _concurrent(study)
    if trial.codebook.tiers:
        tier = trial.codebook.tiers[0]
        if tier.has_event is not None:
            known = trial.count(tier.place[trial.level] >= 0)
            events = trial.count(tier.has_event[trial.level])
            both = _in_each_arm(study, list(map(out_of, events, known)))
            rule = tier.priority
            event = rule.event if isinstance(rule, TimeToEvent) else tier.name
            yield f"The event {quoted(event)}{when} was recorded for {both}."
            return
        assert isinstance(tier, MeasuredTier)
        place = tier.place[trial.level]
        trial = trial.with_outcome(place, object_array(tier.values)).take(place >= 0)
        when = f" of {quoted(tier.name)}{when}"
    yield from _medians(study, trial, when)


def _concurrent(study: Study) -> tuple[Trial, str]:
    """Keep the periods that had both treatments, since a baseline has only controls."""
    trial = study.clinical or study.trial
    if trial.period is None:
        return trial, ""
    is_shared = in_shared_periods(trial)
    when = "" if is_shared.all() else " in the periods that had both treatments"
    if study.layout.has_sequences:
        when += ", not adjusted for period,"
    return trial.take(is_shared), when


def _medians(study: Study, trial: Trial, when: str) -> Iterator[str]:
    is_weighted = trial.weights is not None
    if trial.weights is not None:  # those who were observed stand for the rest
        trial = replace(trial, counts=trial.weights * trial.sizes)
    counts = level_counts(trial)
    levels = trial.codebook.levels
    if not counts.any(axis=1).all():
        return
    shares = [percent(own[-1] / own.sum()) for own in counts]
    if len(levels) == 2:
        both = _in_each_arm(study, shares)
        yield f"The share{when} at {quoted(levels[-1])} was {both}."
        return
    medians = [level_at(0.5, own, levels) for own in counts]
    cells = [quoted(m) if isinstance(m, str) else level_cell(m) for m in medians]
    kind = "weighted" if is_weighted else "observed"
    words = f"The {kind} median{when} was {_in_each_arm(study, cells)}"
    if has_few_levels(study.clinical or study.trial) and not study.trial.codebook.tiers:
        words += f", and {joined(shares)} were at the worst level"
    elif not is_weighted and (means := mean_cells(trial)):
        words += f", and the means were {joined(means)}"
    yield f"{words}."


def _in_each_arm(study: Study, values: list[str]) -> str:
    treated, control = study.the_arms
    if values[0] == values[1]:
        return f"{values[0]} in each arm"
    return f"{values[0]} in {treated} and {values[1]} in {control}"
