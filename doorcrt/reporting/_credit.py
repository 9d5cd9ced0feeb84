"""The section on partial credit: the mean grades under each grading key."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from doorcrt import plots
from doorcrt._arrays import Floats
from doorcrt.analysis._partial_credit import grade_pairs, grade_table, read_grades
from doorcrt.analysis._rows import Row
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.plots._drawing import offscreen
from doorcrt.plots._style import as_text
from doorcrt.reading._trial import Trial
from doorcrt.reporting._blocks import Block, Figure, Items, Table, Text, Unshown
from doorcrt.reporting._cells import digits_for, number, with_interval
from doorcrt.reporting._notes import row_notes, section_notes
from doorcrt.reporting._study import Study, has_few_levels


def credit(study: Study, grades: Any) -> Iterator[Block]:
    """Give each key's mean grades and their difference, in a table or as contours."""
    trial, keys, doubts = read_grades(grades, study.trial)
    fitted = study.fitted
    if trial is not study.trial:
        fitted = FittedTrial.of(trial, study.method)
        yield Text("The clinical levels were graded, without the tie-breaker.")
    frame, notes = grade_table(fitted, keys, study.test._replace(null=0.0))
    doors = {name: _door_of_grades(study, trial, key) for name, key in keys.items()}
    _add_columns(frame, fitted, keys, doors)

    words = f"A positive difference in mean grade favours {study.the_arms[0]}."
    if grade_pairs(frame) is not None:
        caption = "The difference in mean grade as two grades vary."
        figure = Figure(
            "partial_credit", caption, offscreen(plots.partial_credit, frame)
        )
        yield from (Text(words, see=[figure]), figure, Unshown("partial_credit", frame))
    else:
        table = _table(study, frame, keys, doors)
        yield from (Text(words, see=[table]), table)
        if has_few_levels(trial):
            described = [
                f"{as_text(name)}: {', '.join(f'{grade:g}' for grade in key)}"
                for name, key in keys.items()
            ]
            yield Items("Grades, from the best level to the worst", described)
        yield from row_notes(
            study, ((as_text(k), row.notes) for k, row in doors.items())
        )
    yield from section_notes(study, [*doubts, *notes])


def _door_of_grades(study: Study, trial: Trial, key: Floats) -> Row:
    """Analyse the outcome with the levels that share a grade as ties."""
    distinct, rank = np.unique(-key, return_inverse=True)
    graded = trial.with_outcome(rank[trial.level], -distinct)
    return Row.of(graded, study.method, study.test)


def _add_columns(
    frame: pd.DataFrame,
    fitted: FittedTrial,
    keys: Mapping[Any, Floats],
    doors: Mapping[Any, Row],
) -> None:
    """Add the arms' unadjusted means, and each key's DOOR probability."""
    weighted = np.array(fitted.fit.scores.level_counts())
    records = []
    for key, door in zip(keys.values(), doors.values(), strict=True):
        means = weighted @ key / weighted.sum(axis=1)
        found = [door.values[column] for column in ("estimate", "low", "high")]
        records.append([*means, *found, door.note])
    columns = ["treated_mean", "control_mean", "door", "door_low", "door_high", "note"]
    frame[columns] = pd.DataFrame(records, frame.index, columns)


def _table(
    study: Study,
    frame: pd.DataFrame,
    keys: Mapping[Any, Floats],
    doors: Mapping[Any, Row],
) -> Table:
    rows = []
    for (name, key), found in zip(keys.items(), frame.to_dict("records"), strict=True):
        digits = digits_for(key)
        if np.abs(key).max() >= 100:
            digits += 1
        rows.append(
            [
                as_text(name),
                number(found["treated_grade"], digits),
                number(found["control_grade"], digits),
                with_interval(found, 0, digits),
                with_interval(doors[name].values, study.test.null),
            ]
        )
    header = [
        "Key",
        *study.arms,
        f"Difference ({study.interval})",
        f"DOOR probability ({study.interval})",
    ]
    caption = "Mean grades under each grading key"
    return Table("partial_credit", frame, caption, header, rows)
