"""How a report writes its numbers and its notes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from doorcrt.reporting._blocks import Items

Row: TypeAlias = "Mapping[str, Any] | pd.Series[Any]"
BLANK = "\N{EN DASH}"
FOREST_ROWS = 24  # as many as fit on a page


def number(value: float, digits: int = 3) -> str:
    """Round a number, with a true minus sign, at which a line cannot break."""
    if not np.isfinite(value):
        return BLANK if np.isnan(value) else "\N{INFINITY}"
    return f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "\N{MINUS SIGN}")


def digits_for(values: Iterable[float]) -> int:
    """Return the decimals that show the largest of some values to three figures."""
    largest = max((abs(value) for value in values if np.isfinite(value)), default=0)
    return int(np.clip(2 - np.floor(np.log10(largest or 1)), 0, 12))


def with_interval(row: Row, digits: int = 3, prefix: str = "") -> str:
    """Write an estimate, and its confidence interval if it has one."""
    estimate, low, high = (
        number(row[prefix + name], digits) for name in ("estimate", "low", "high")
    )
    return estimate if low == BLANK else f"{estimate} ({low} to {high})"


def with_share(count: float, whole: float, show_whole: bool = False) -> str:
    """Write a count with its percentage."""
    if not whole > 0:
        return BLANK
    of = f"/{whole:,.0f}" if show_whole else ""
    return f"{count:,.0f}{of} ({count / whole:.1%})"


def notes_by_row(
    labels: Iterable[str], notes: Iterable[str], said: Sequence[str]
) -> Items:
    """List a table's notes once each, under the rows that have them."""
    rows: dict[str, list[str]] = {}
    for label, note in zip(labels, notes, strict=True):
        for text in said:
            note = note.replace(text, "").strip()
        if note:
            rows.setdefault(note, []).append(label)
    return Items(
        "Notes", [f"{'; '.join(names)}: {note}" for note, names in rows.items()]
    )


def numbered_name(name: str, place: int) -> str:
    """Name one of a series of figures. The first has no number."""
    if place == 0:
        return name
    return f"{name}_{place + 1}"
