"""Notes on further analyses: findings stay beside them, and advice goes to the end."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from doorcrt._problems import DOORWarning, Note
from doorcrt.reporting._blocks import Advice, Block, Items
from doorcrt.reporting._study import Study


def row_notes(
    study: Study, rows: Iterable[tuple[str, Sequence[Note]]]
) -> Iterator[Block]:
    """Give each note of a table once, after the labels of the rows that have it."""
    labels: dict[Note, list[str]] = {}
    for label, notes in rows:
        for note in notes:
            if note not in study.notes:
                labels.setdefault(note, []).append(label)
    findings = []
    for note, own in labels.items():
        where = "; ".join(own)
        if note.finding:
            findings.append(f"{where}: {note.finding}")
        if note.advice:
            yield Advice(f"{where}: {note.text}", is_warning=not note.finding)
    yield Items("Notes", findings)


@contextmanager
def warnings_as_notes() -> Iterator[list[Note]]:
    """Collect the library's warnings, in a list that is filled on leaving."""
    notes: list[Note] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DOORWarning)
        yield notes
    for each in caught:
        if each.category is DOORWarning:
            notes.append(Note("warning", "", str(each.message)))
        else:
            warnings.warn_explicit(
                each.message, each.category, each.filename, each.lineno
            )
