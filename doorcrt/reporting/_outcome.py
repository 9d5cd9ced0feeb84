"""A ranked outcome in each arm: its levels, or its mean and quartiles."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from doorcrt import plots
from doorcrt._arrays import Floats, Labels
from doorcrt.estimators._account import Status
from doorcrt.estimators._interface import fitted_copy
from doorcrt.plots._drawing import offscreen
from doorcrt.plots._style import as_text
from doorcrt.reading._amounts import DURATIONS, in_days
from doorcrt.reading._labels import is_number
from doorcrt.reading._roster import ARMS, NEITHER, TREATED
from doorcrt.reading._trial import Trial
from doorcrt.reporting._blocks import Block, Figure, Table, Text, Unshown
from doorcrt.reporting._cells import (
    BLANK,
    describe_values,
    digits_for,
    number,
    out_of,
    quoted,
    with_interval,
    with_share,
    with_size,
)
from doorcrt.reporting._study import (
    Study,
    event_level,
    event_words,
    has_few_levels,
)
from doorcrt.reporting._tiers import tiered_outcome

_QUARTILES = {"Better quartile": 0.25, "Median": 0.5, "Worse quartile": 0.75}
_MOST_PERIODS = 20
_MOST_PERIOD_ROWS = 40


def outcome(study: Study) -> Iterator[Block]:
    """Describe the outcome in each arm, with no adjustment."""
    who = f"the {study.unit}s analysed"
    if n_alone := study.account.count(study.rows["status"] == Status.NO_COMPARISON):
        who += f", and the {n_alone:,} who had nobody to be compared with"
    counts = "The unweighted counts" if study.fitted.weight_facts else "The counts"
    introduction = f"{counts} are of {who}."
    if study.layout.treatment_changes:
        warning = "Where periods are pooled, a trend over time can look like an effect."
        introduction = f"{warning} {introduction}"
    if study.trial.codebook.tiers:
        yield from tiered_outcome(study, introduction)
    else:
        yield from _ranked_outcome(study, introduction)


def _ranked_outcome(study: Study, introduction: str) -> Iterator[Block]:
    """Describe the outcome in each arm, and in each period if there are periods."""
    trial = study.trial
    if has_few_levels(trial):
        table = _levels(study, trial, "levels", "The outcome")
    else:
        table = _quartiles(study)
        if _is_measured(trial):
            yield Unshown("measurement", _means(trial))

    model = study.model
    if study.clinical is not None:
        yield Unshown(table.name, table.frame)
        assert study.without_tie_breaker.fitted is not None  # it has the same pairs
        model = fitted_copy(model, study.without_tie_breaker.fitted)
        trial = study.clinical
        table = _levels(study, trial, "clinical_levels", "The clinical levels")
    shown = _by_period(study, trial)
    layout = study.layout
    if shown and layout.treatment_changes and layout.schedule != "crossover":
        yield Unshown(table.name, table.frame)  # its controls are the earlier rows
    else:
        shown.append(table)
    weighted = "" if trial.weights is None else ", with the weights of the analysis"
    figure = Figure(
        "distribution",
        f"The distribution of the outcome {study.by_arm}{weighted}.",
        offscreen(plots.rank_distribution, model),
    )

    yield Text(introduction, see=[*shown, figure])
    yield from shown
    if study.clinical is not None:
        yield from _tie_breaker(study)
    yield figure


def level_counts(trial: Trial) -> Floats:
    """Count the treated and the controls at each level, in shape (2, n_levels)."""
    n_levels = len(trial.codebook.levels)
    arms = trial.is_treated, ~trial.is_treated
    return np.array(
        [np.bincount(trial.level[arm], trial.sizes[arm], n_levels) for arm in arms]
    )


def _level_frame(trial: Trial) -> pd.DataFrame:
    counts = level_counts(trial)
    index = pd.Index(trial.codebook.levels, name="level", tupleize_cols=False)
    frame = pd.DataFrame(counts.T.astype(np.int64), index, [f"{a}_n" for a in ARMS])
    for arm in ARMS:
        frame[f"{arm}_percent"] = 100 * frame[f"{arm}_n"] / frame[f"{arm}_n"].sum()
    return frame


def _level_rows(trial: Trial) -> list[list[str]]:
    counts = level_counts(trial)
    return [
        [as_text(level), *map(with_share, own, trial.arm_sizes)]
        for level, own in zip(trial.codebook.levels, counts.T, strict=True)
    ]


def _levels(study: Study, trial: Trial, name: str, subject: str) -> Table:
    return Table(
        name,
        _level_frame(trial),
        f"{subject} from best to worst, {study.by_arm}",
        ["Level", *map(with_size, study.arms, trial.arm_sizes)],
        _level_rows(trial),
    )


def _are_durations(levels: Labels) -> bool:
    return isinstance(levels[0], DURATIONS)


def _is_measured(trial: Trial) -> bool:
    levels = trial.codebook.levels
    if levels.dtype.kind in "iuf" or _are_durations(levels):
        return True
    return all(map(is_number, levels))


def _as_numbers(levels: Labels) -> Floats:
    if _are_durations(levels):
        return np.array([in_days(level) for level in levels])
    return levels.astype(float)


def _means(trial: Trial) -> pd.DataFrame:
    values = _as_numbers(trial.codebook.levels)
    arms = [describe_values(values, counts) for counts in level_counts(trial)]
    return pd.DataFrame(arms, list(ARMS))[["n", "mean", "sd"]].T


def mean_cells(trial: Trial) -> list[str]:
    """Write each arm's mean, if the outcome is a measurement."""
    if has_few_levels(trial) or not _is_measured(trial):
        return []
    means = _means(trial).T["mean"].to_numpy()
    unit = " days" if _are_durations(trial.codebook.levels) else ""
    return [f"{number(mean, digits_for(means))}{unit}" for mean in means]


def level_at(share: float, counts: Floats, levels: Labels) -> Any:
    """Return the first level that, with the better ones, holds a share of an arm.

    So a median or a quartile is always a value that was observed.
    """
    return levels[np.searchsorted(np.cumsum(counts), share * counts.sum())]


def level_cell(level: Any) -> str:
    """Write a level, or a measurement to four figures."""
    if isinstance(level, float | np.floating):
        text = np.format_float_positional(level, 4, fractional=False, trim="-")
        return text.replace("-", "\N{MINUS SIGN}")
    return as_text(level)


def _quartiles(study: Study) -> Table:
    trial = study.trial
    levels = trial.codebook.levels
    found = {
        arm: [level_at(share, counts, levels) for share in _QUARTILES.values()]
        for arm, counts in zip(ARMS, level_counts(trial), strict=True)
    }
    frame = pd.DataFrame(found, list(_QUARTILES))
    if _is_measured(trial):
        rows = _measurement_rows(trial, frame)
    else:
        cells = [list(map(quoted, own)) for own in found.values()]
        rows = [["Median (quartiles)", *(f"{m} ({a} to {b})" for a, m, b in cells)]]
    header = ["", *map(with_size, study.arms, trial.arm_sizes)]
    unit = " in days" if _are_durations(levels) else ""
    return Table("quartiles", frame, f"The outcome{unit}, {study.by_arm}", header, rows)


def _measurement_rows(trial: Trial, quartiles: pd.DataFrame) -> list[list[str]]:
    means = _means(trial)
    arms = [means[arm] for arm in ARMS]
    digits = digits_for(arm["sd"] for arm in arms)
    cells = [
        f"{number(arm['mean'], digits)} ({number(arm['sd'], digits)})" for arm in arms
    ]
    values = np.sort([_as_numbers(quartiles[arm].to_numpy()) for arm in ARMS])
    if not (values % 1).any():
        digits = 0
    texts = [[number(value, digits) for value in own] for own in values]
    medians = [f"{median} ({low} to {high})" for low, median, high in texts]
    return [["Mean (SD)", *cells], ["Median (quartiles)", *medians]]


def _by_period(study: Study, trial: Trial) -> list[Table]:
    """Return the table of the outcome in each period, if a page can hold it."""
    labels = trial.codebook.periods
    if labels is None or not 1 < len(labels) <= _MOST_PERIODS:
        return []
    # In a baseline period both randomized arms are untreated, but stay apart.
    side = study.rows["side"].to_numpy()[trial.places]
    trial = replace(trial, is_treated=side == TREATED)
    periods = {
        as_text(label): trial.take((trial.period == code) & (side != NEITHER))
        for code, label in enumerate(labels)
    }
    levels = trial.codebook.levels
    if len(levels) * len(periods) > _MOST_PERIOD_ROWS or not has_few_levels(trial):
        return [_medians_by_period(study, periods)]

    rows = []
    if len(levels) == 2:
        event = event_level(trial)
        caption = f"Those with {event_words(trial)} in each period"
        for name, own in periods.items():
            events = level_counts(own)[:, event]
            rows.append([name, *map(out_of, events, own.arm_sizes)])
    else:
        caption = "The levels from best to worst in each period"
        for name, own in periods.items():
            rows += [[f"Period {name}"], *_level_rows(own)]
    frames = {name: _level_frame(own) for name, own in periods.items()}
    frame = pd.concat(frames, names=["period"])
    first = "Period" if len(levels) == 2 else "Level"
    caption += _by_what(study)
    return [Table("levels_by_period", frame, caption, [first, *study.arms], rows)]


def _by_what(study: Study) -> str:
    if study.layout.groups.kind == "arms":
        return ", by randomized group"
    return ", by the treatment received"


def _medians_by_period(study: Study, periods: dict[str, Trial]) -> Table:
    records = []
    rows = []
    for name, own in periods.items():
        record: dict[str, Any] = {}
        cells = []
        means = mean_cells(own) or ["", ""]
        for arm, counts, mean in zip(ARMS, level_counts(own), means, strict=True):
            record[f"{arm}_n"] = int(counts.sum())
            record[f"{arm}_median"] = np.nan
            if counts.any():
                median = level_at(0.5, counts, own.codebook.levels)
                record[f"{arm}_median"] = median
                cell = "; ".join(filter(None, [level_cell(median), mean]))
                cells.append(with_size(cell, counts.sum()))
            else:
                cells.append(BLANK)
        records.append(record)
        rows.append([name, *cells])
    shown = "median, and then the mean," if means[0] else "median outcome"
    return Table(
        "medians_by_period",
        pd.DataFrame(records, pd.Index(list(periods), name="period")),
        f"The {shown} in each period{_by_what(study)}",
        ["Period", *study.arms],
        rows,
    )


def _tie_breaker(study: Study) -> Iterator[Block]:
    analysis = study.without_tie_breaker
    yield Unshown("without_tie_breaker", study.table({"door": analysis}))
    yield Text(
        "By the clinical levels alone, without the tie-breaker, the DOOR probability "
        f"({study.interval}) was {with_interval(analysis.values, study.test.null)}."
    )
    if study.rows["lacks_outcome"].any():
        yield Text(
            "Those with no rank are left out, even if their clinical level is known.",
            "caution",
        )
