"""What a report is made of, whichever kind of file it becomes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, Literal, TypeAlias

import pandas as pd

if TYPE_CHECKING:
    from doorcrt.plots._drawing import Sketch

FOREST_ROWS = 24  # as many as fit on a page


@dataclass(frozen=True, eq=False)
class Table:
    """A frame of `Report.tables`, and its cells as shown. A lone cell is a heading."""

    kind: ClassVar[str] = "table"
    name: str
    frame: pd.DataFrame
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    label: str = ""  # such as "Table 2", once the report is laid out

    @property
    def prose_columns(self) -> set[int]:
        """The columns that hold words, and so are set to the left."""
        return {
            column
            for row in self.rows
            for column, cell in enumerate(row)
            if sum(map(str.isalpha, cell)) > max(len(cell) / 2, 5)
        }


@dataclass(frozen=True, eq=False)
class Unshown:
    """A frame of `Report.tables` that is not on the page."""

    name: str
    frame: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Figure:
    """A figure of `Report.figures`. Its caption is also its alternative text."""

    kind: ClassVar[str] = "figure"
    name: str
    caption: str
    sketch: "Sketch" = field(repr=False)
    label: str = ""  # such as "Figure 2", once the report is laid out
    is_shown: bool = True  # on the page


@dataclass(frozen=True)
class Text:
    """A paragraph, whose last sentence may refer to tables and figures."""

    kind: ClassVar[str] = "text"
    text: str
    style: Literal["plain", "lead", "aside", "caution"] = "plain"
    see: Sequence[Table | Figure] = ()


@dataclass(frozen=True)
class Subheading:
    """A heading inside a section."""

    kind: ClassVar[str] = "subheading"
    text: str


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
class Advice:
    """Words for the statistician, which a section hands on to the appendix."""

    text: str
    is_warning: bool = False  # so the section must say that the appendix has it


Block: TypeAlias = Text | Subheading | Items | Facts | Table | Figure | Unshown | Advice


@dataclass(frozen=True)
class Section:
    """One part of the report. An appendix has no number, and starts a new page."""

    title: str
    blocks: Sequence[Block]
    is_appendix: bool = False

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Its tables by name, shown or not."""
        return {b.name: b.frame for b in self.blocks if isinstance(b, Table | Unshown)}

    @property
    def figures(self) -> "dict[str, Sketch]":
        """Its figures by name."""
        return {b.name: b.sketch for b in self.blocks if isinstance(b, Figure)}


def numbered_name(name: str, place: int) -> str:
    """Name one of a series of figures or tables. The first has no number."""
    if place == 0:
        return name
    return f"{name}_{place + 1}"


def lay_out(sections: Sequence[Section]) -> list[Section]:
    """Return what a reader sees, with numbers on sections, tables and figures."""
    labels = _labels(sections)
    pages = []
    shown = [section for section in sections if any(map(_is_shown, section.blocks))]
    for number, section in enumerate(shown, start=1):
        title = section.title
        if not section.is_appendix:
            title = f"{number}. {title}"
        blocks = [_labelled(b, labels) for b in section.blocks if _is_shown(b)]
        pages.append(replace(section, title=title, blocks=blocks))
    return pages


def _labels(sections: Sequence[Section]) -> dict[Table | Figure, str]:
    blocks = [block for section in sections for block in section.blocks]
    tables = [block for block in blocks if isinstance(block, Table)]
    figures = [each for each in blocks if isinstance(each, Figure) and each.is_shown]
    labels: dict[Table | Figure, str] = {}
    for number, table in enumerate(tables, start=1):
        labels[table] = f"Table {number}"
    for number, figure in enumerate(figures, start=1):
        labels[figure] = f"Figure {number}"
    return labels


def _is_shown(block: Block) -> bool:
    if isinstance(block, Items):
        return bool(block.items)
    if isinstance(block, Figure):
        return block.is_shown
    return not isinstance(block, Unshown | Advice)


def _labelled(block: Block, labels: Mapping[Table | Figure, str]) -> Block:
    if isinstance(block, Table | Figure):
        return replace(block, label=labels[block])
    if isinstance(block, Text) and block.see:
        references = ", ".join(labels[each] for each in block.see)
        return Text(f"{block.text.removesuffix('.')} ({references}).", block.style)
    return block
