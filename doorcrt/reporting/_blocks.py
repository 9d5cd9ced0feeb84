"""What a report is made of, and how it writes numbers."""

from base64 import b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
import pandas as pd

from doorcrt.plots._style import as_png

Row: TypeAlias = "Mapping[str, Any] | pd.Series[Any]"
BLANK = "\N{EN DASH}"
FOREST_ROWS = 24  # as many as fit on a page


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    kind: ClassVar[str] = "text"
    text: str
    style: Literal["plain", "lead", "aside", "caution"] = "plain"


@dataclass(frozen=True)
class Items:
    """A list under a heading. An empty one is not shown."""

    kind: ClassVar[str] = "items"
    heading: str
    items: Sequence[str]


@dataclass(frozen=True)
class Facts:
    """Names, each with its description."""

    kind: ClassVar[str] = "facts"
    facts: Mapping[str, str]


@dataclass(frozen=True)
class Table:
    """A frame of `Report.tables`, and its cells as shown. A lone cell is a heading."""

    kind: ClassVar[str] = "table"
    name: str
    frame: pd.DataFrame
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Figure:
    """A picture, and the words that stand for it."""

    kind: ClassVar[str] = "figure"
    description: str
    source: str = field(repr=False)
    width: int  # in CSS pixels

    @classmethod
    def of(cls, description: str, plot: Callable[..., Any], *data: Any) -> "Figure":
        """Draw one of the library's plots."""
        png, inches = as_png(plot, *data)
        source = f"data:image/png;base64,{b64encode(png).decode()}"
        return cls(description, source, round(90 * inches))


Block: TypeAlias = Text | Items | Facts | Table | Figure


@dataclass(frozen=True)
class Section:
    """One numbered part of the report."""

    title: str
    blocks: Sequence[Block]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Its tables, by name."""
        return {b.name: b.frame for b in self.blocks if isinstance(b, Table)}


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
