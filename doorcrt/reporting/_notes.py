"""Notes on further analyses: findings stay beside them, and advice goes to the end."""

from collections.abc import Iterable, Iterator, Sequence

from doorcrt._problems import Note
from doorcrt.reporting._blocks import Advice, Block, Items, Text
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


def section_notes(study: Study, notes: Iterable[Note]) -> Iterator[Block]:
    """Give the notes of a whole section, unless the main analysis has them too."""
    for note in notes:
        if note in study.notes:
            continue
        if note.finding:
            yield Text(note.finding, "caution")
        if note.advice:
            yield Advice(note.text, is_warning=not note.finding)
