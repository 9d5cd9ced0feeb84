"""A hierarchical composite outcome in each arm: events, curves and pairs decided."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, sum_by
from doorcrt.analysis._alone import dated
from doorcrt.estimators._tables import tier_table
from doorcrt.plots._drawing import offscreen
from doorcrt.plots._style import as_text
from doorcrt.plots._survival import Times, draw_survival
from doorcrt.plots._tier_bars import draw_priorities
from doorcrt.reading._amounts import DURATIONS, Amounts, read_times
from doorcrt.reading._columns import Column
from doorcrt.reading._extremes import tier_gaps
from doorcrt.reading._outcome import order_values
from doorcrt.reading._recurrent import RecurrentEvents
from doorcrt.reading._roster import ARMS
from doorcrt.reading._tiers import Tier, cut_short
from doorcrt.reading._times_and_measurements import Measurement, TimeToEvent
from doorcrt.reading._unseen import censored_on
from doorcrt.reporting._blocks import Advice, Block, Figure, Table, Text, numbered_name
from doorcrt.reporting._cells import (
    describe_values,
    digits_for,
    measurement_rows,
    number,
    out_of,
    percent,
    quoted,
    with_interval,
    with_share,
    with_size,
)
from doorcrt.reporting._study import Study

_MOST_LEVELS = 10
# A tier's statistics by name, each for the two arms; and its rows on the page.
_Described = tuple[dict[str, Any], list[list[str]]]


def tiered_outcome(study: Study, introduction: str) -> Iterator[Block]:
    """Describe each tier in each arm, and the share of pairs that it decides."""
    tiers = study.trial.codebook.tiers
    events = _events(study)
    curves = list(_curves(study))
    yield Text(introduction, see=[events, *curves])
    yield events
    yield from curves

    frame, notes = tier_table(study.fitted, *study.test)
    yield from (Advice(note.text, is_warning=True) for note in notes)
    table = _priorities(study, frame)
    figure = Figure(
        "priorities",
        "The pairs that each component decides for each arm, or leaves open.",
        offscreen(draw_priorities, table.frame, list(map(tier_title, tiers))),
    )
    words = "A tie, or a censored or missing value, leaves a pair open"
    if len(tiers) == 1:
        yield from (Text(f"{words}.", see=[table]), table)
    else:
        yield Text(f"{words} for the next component.", see=[table, figure])
        yield from (table, figure)


def tier_title(tier: Tier) -> str:
    """Name a tier by what it measures."""
    rule = tier.priority
    if isinstance(rule, TimeToEvent):
        return f"Time to {quoted(rule.event)}"
    if isinstance(rule, RecurrentEvents):
        return f"Recurrent events, {quoted(tier.name)}"
    return as_text(tier.name)


def tier_rule(tier: Tier) -> str:
    """Say how a tier decides a pair."""
    rule = tier.priority
    if isinstance(rule, RecurrentEvents):
        words = "fewer were better, over the follow-up that the pair shared"
        if rule.tie_break:
            words += f", and then a later {rule.tie_break} event"
    else:
        assert isinstance(rule, TimeToEvent | Measurement)
        if isinstance(rule, TimeToEvent):
            better = "later" if rule.higher_is_better else "sooner"
        else:
            better = "higher" if rule.higher_is_better else "lower"
        words = f"{better} was better"
        if rule.threshold:
            words += f", by at least {as_text(rule.threshold)}"
    return f"{tier_title(tier)}{_up_to(tier)}: {words}"


def _count(study: Study, values: Bools | Floats) -> Floats:
    """Total something in each arm, given its value for each distinct outcome."""
    trial = study.trial
    arm = (~trial.is_treated).astype(np.intp)
    return sum_by(arm, trial.sizes * np.nan_to_num(values[trial.level]), 2)


def _columns(study: Study, place: int) -> list[Column]:
    """Return the columns of a tier, in the rows of the analysis."""
    trial = study.trial
    return [each.take(trial.places) for each in trial.roster.columns[f"tier {place}"]]


def _time_unit(column: Column, name: Any) -> str:
    """Name the unit of durations, or else the column, whose name may give it."""
    times, _ = read_times(column)
    if times.are_durations:
        return "days"
    return as_text(name)


def _events(study: Study) -> Table:
    sizes = study.trial.arm_sizes
    records: dict[tuple[Any, str], Any] = {}
    rows = []
    gaps = tier_gaps(study.trial)
    for place, tier in enumerate(study.trial.codebook.tiers, start=1):
        if isinstance(tier.priority, Measurement):
            found, own = _measurement(study, tier, place)
        elif isinstance(tier.priority, RecurrentEvents):
            found, own = _recurrences(study, tier, place)
        else:
            found, own = _first_events(study, tier)
        is_blank = (tier.place < 0) & ~cut_short(tier, study.trial.codebook.tiers)
        missing = study.trial.count(gaps[place - 1] & is_blank[study.trial.level])
        never_due = _count(study, is_blank) - missing
        if never_due.any():
            found["not_recorded"] = never_due
            label = "Not recorded after an earlier component's event"
            own.append([label, *map(with_share, never_due, sizes)])
        if missing.any():
            found["missing"] = missing
            own.append(["Missing", *map(with_share, missing, sizes)])
        records |= {(tier.name, name): values for name, values in found.items()}
        rows += [[f"{place}. {tier_title(tier)}{_up_to(tier)}"], *own]
    index = pd.MultiIndex.from_tuples(records, names=["tier", "statistic"])
    return Table(
        "tier_events",
        pd.DataFrame(list(records.values()), index, list(ARMS)),
        f"Each component of the outcome, {study.by_arm}",
        ["", *map(with_size, study.arms, sizes)],
        rows,
    )


def _up_to(tier: Tier) -> str:
    if np.isinf(tier.horizon):
        return ""
    if isinstance(getattr(tier.priority, "horizon", None), DURATIONS):
        return f", up to day {tier.horizon:g}"
    return f", up to time {tier.horizon:g}"


def _first_events(study: Study, tier: Tier) -> _Described:
    assert tier.has_event is not None
    is_known = (tier.place >= 0) | cut_short(tier, study.trial.codebook.tiers)
    known = _count(study, is_known)
    events = _count(study, tier.has_event)
    censored = _count(study, censored_on(tier, study.trial.codebook.tiers))
    label = "Censored" if np.isinf(tier.horizon) else "Censored before that time"
    rows = [
        ["Had the event", *map(out_of, events, known)],
        [label, *map(out_of, censored, known)],
    ]
    found = {"events": events, "censored": censored, "known": known}
    ended = _count(study, is_known & ~tier.is_complete) - censored
    if ended.any():
        found["ended"] = ended
        label = "Follow-up ended by another component's event"
        rows.append([label, *map(out_of, ended, known)])
    return found, rows


def _recurrences(study: Study, tier: Tier, place: int) -> _Described:
    assert isinstance(tier.priority, RecurrentEvents)
    assert tier.has_event is not None
    assert tier.follow_up is not None
    known = _count(study, tier.place >= 0)
    with_any = _count(study, tier.has_event)
    *nth_events, ends = _columns(study, place)
    total = np.zeros(2)
    for column in nth_events:
        times, _ = read_times(column)
        _, is_late = times.cut(tier.horizon)
        total += study.trial.count((times.codes >= 0) & ~is_late)
    time = _count(study, tier.follow_up)
    digits = digits_for(time)
    rows = [
        ["Had at least one event", *map(out_of, with_any, known)],
        ["Events in all", *(number(n, 0) for n in total)],
        [
            f"Follow-up in all ({_time_unit(ends, tier.priority.follow_up)})",
            *(number(each, digits) for each in time),
        ],
    ]
    found = {"events": with_any, "total_events": total, "follow_up": time}
    return found | {"known": known}, rows


def _measurement(study: Study, tier: Tier, place: int) -> _Described:
    assert isinstance(tier.priority, Measurement)
    (column,) = _columns(study, place)
    column = order_values(column, tier.priority.levels)
    counts = [
        np.bincount(column.codes + 1, study.trial.sizes * arm, len(column.values) + 1)
        for arm in (study.trial.is_treated, ~study.trial.is_treated)
    ]
    by_value = np.array(counts)[:, 1:]  # the first column holds the missing
    known = by_value.sum(axis=1)

    if len(column.values) <= _MOST_LEVELS or column.ordered:
        found = dict(zip(map(as_text, column.values), by_value.T, strict=True))
        return found, [[name, *map(out_of, n, known)] for name, n in found.items()]
    amounts = Amounts.of(column)
    arms = [describe_values(amounts.values, own) for own in by_value]
    rows = measurement_rows(arms)
    if amounts.are_durations:
        rows = [[f"{label}, days", *cells] for label, *cells in rows]
    return {name: [arm[name] for arm in arms] for name in arms[0]}, rows


def _curves(study: Study) -> Iterator[Figure]:
    trial = study.trial
    n_drawn = 0
    for place, tier in enumerate(trial.codebook.tiers, start=1):
        is_cut_short = cut_short(tier, trial.codebook.tiers)
        is_known = ((tier.place >= 0) | is_cut_short)[trial.level]
        if not isinstance(tier.priority, TimeToEvent) or 0 in trial.count(is_known):
            continue
        time = dated(tier, trial.codebook.tiers).follow_up
        assert time is not None
        assert tier.has_event is not None
        competes = is_cut_short[trial.level].any()
        arms = []
        for name, is_treated in zip(study.arms, (True, False), strict=True):
            rows = is_known & (trial.is_treated == is_treated)
            level = trial.level[rows]
            seen = time[level], tier.has_event[level], trial.sizes[rows]
            arms.append(Times(name, *seen, is_cut_short[level] if competes else None))
        event = quoted(tier.priority.event)
        caption = f"Unadjusted Kaplan\N{EN DASH}Meier curves of the time to {event}."
        share = f"Without {event}"
        if competes:
            caption = (
                f"The unadjusted cumulative incidence of {event}, with an earlier "
                "component's event as a competing risk."
            )
            share = f"With {event}"
        unit = _time_unit(_columns(study, place)[0], tier.priority.time)
        horizon = None if np.isinf(tier.horizon) else tier.horizon
        sketch = offscreen(draw_survival, arms, f"Time ({unit})", share, horizon)
        yield Figure(numbered_name("survival", n_drawn), caption, sketch)
        n_drawn += 1


def _priorities(study: Study, frame: pd.DataFrame) -> Table:
    rows = []
    for tier, (_, row) in zip(
        study.trial.codebook.tiers, frame.iterrows(), strict=True
    ):
        shares = row["wins"], row["losses"], row["ties"] + row["uninformative"]
        estimate = with_interval(row, study.test.null)
        rows.append([tier_title(tier), *map(percent, shares), estimate])
    header = [
        "Component",
        *(f"{arm} better" for arm in study.arms),
        "Left open",
        f"DOOR probability so far ({study.interval})",
    ]
    caption = "The share of all pairs that each component decides"
    return Table("priorities", frame, caption, header, rows)
