"""A report as a Word document."""

import re
from collections.abc import Sequence
from io import BytesIO
from itertools import zip_longest

import numpy as np
from docx.document import Document
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
from docx.oxml.ns import qn
from docx.shared import Emu, Length, Mm
from docx.text.paragraph import Paragraph

from doorcrt.plots._drawing import as_png
from doorcrt.plots._style import visible
from doorcrt.reporting._blocks import (
    Block,
    Facts,
    Figure,
    Items,
    Section,
    Subheading,
    Table,
    Text,
)
from doorcrt.reporting._word_template import (
    CELL_MARGIN,
    INDENT,
    TABLE_STYLE,
    TEXT_WIDTH,
    add_field,
    as_bytes,
    element,
    new_document,
)

_STYLES = {"plain": "Body Text", "lead": "Lead", "aside": "Aside", "caution": "Caution"}
_LABEL = r"(?:Table|Figure) \d+"
_REFERENCES = re.compile(rf"\({_LABEL}(?:, {_LABEL})*\)\.$")
_NUMBER = re.compile(r"[\W\d]{1,24}")
_TALLEST_FIGURE = Mm(220)
_MOST_UNBROKEN_ROWS = 20
_LETTER = Mm(1.65)  # a little wider than a table's digits
# Without Calibri, LibreOffice takes a font that is this much wider.
_STAND_IN = 1.3
_BOLD_LETTER = Mm(2.1)
_WIDEST_NAME = Mm(60)


def render(title: str, sections: Sequence[Section]) -> bytes:
    """Return the Word file."""
    document = new_document(visible(title))
    document.add_heading(visible(title), level=0)
    for section in sections:
        heading = document.add_heading(visible(section.title), level=1)
        if section.is_appendix:
            heading.paragraph_format.page_break_before = True
        for block, following in zip_longest(section.blocks, section.blocks[1:]):
            has_note = isinstance(following, Text) and following.style == "aside"
            _add(document, block, has_note)
    return as_bytes(document)


def _add(document: Document, block: Block, has_note: bool) -> None:
    if isinstance(block, Text):
        _add_text(document, block)
    elif isinstance(block, Subheading):
        document.add_heading(visible(block.text), level=2)
    elif isinstance(block, Items):
        document.add_heading(visible(block.heading), level=2)
        for item in block.items:
            document.add_paragraph(visible(item), "List Bullet")
    elif isinstance(block, Facts):
        _add_facts(document, block)
    elif isinstance(block, Table):
        _add_table(document, block, has_note)
    elif isinstance(block, Figure):
        _add_picture(document, block)
        caption = _add_caption(document, block)
        caption.paragraph_format.keep_with_next = has_note


def _add_text(document: Document, block: Text) -> None:
    """Add a paragraph, whose closing references follow their captions' numbers."""
    text = visible(block.text)
    found = _REFERENCES.search(text)
    start = found.start() if found else len(text)
    paragraph = document.add_paragraph(text[:start], _STYLES[block.style])
    for part in re.split(f"({_LABEL})", text[start:]):
        if re.fullmatch(_LABEL, part):
            add_field(paragraph, f"REF {_bookmark(part)} \\h \\* MERGEFORMAT", part)
        elif part:
            paragraph.add_run(part)


def _add_facts(document: Document, block: Facts) -> None:
    """Add each name and its words, which start at a tab beyond the longest name."""
    longest = max(map(len, block.facts), default=0)
    indent = Emu(min(int(_STAND_IN * _BOLD_LETTER * longest) + INDENT, _WIDEST_NAME))
    for name, words in block.facts.items():
        paragraph = document.add_paragraph(style="Fact")
        paragraph.paragraph_format.left_indent = indent
        paragraph.paragraph_format.first_line_indent = Emu(-indent)
        paragraph.add_run(visible(name), "Strong")
        paragraph.add_run(f"\t{visible(words)}")


def _add_caption(document: Document, block: Table | Figure) -> Paragraph:
    noun, number = block.label.split()
    name = _bookmark(block.label)
    paragraph = document.add_paragraph(f"{noun} ", "Caption")
    add_field(paragraph, f"SEQ {noun} \\* ARABIC", number)
    key = name.removeprefix("_Ref")
    paragraph.runs[0].element.addprevious(element("bookmarkStart", id=key, name=name))
    paragraph.runs[-1].element.addnext(element("bookmarkEnd", id=key))
    paragraph.add_run(".")
    for run in paragraph.runs:
        run.style = "Strong"
    paragraph.add_run(f" {visible(block.caption)}")
    return paragraph


def _bookmark(label: str) -> str:
    noun, number = label.split()
    return f"_Ref{1 + ('Table', 'Figure').index(noun)}{number}"


def _add_picture(document: Document, block: Figure) -> None:
    run = document.add_paragraph(style="Figure").add_run()
    picture = run.add_picture(BytesIO(as_png(block.sketch)))
    scale = min(0.95, TEXT_WIDTH / picture.width, _TALLEST_FIGURE / picture.height)
    picture.width = Emu(int(scale * picture.width))
    picture.height = Emu(int(scale * picture.height))
    (properties,) = run.element.xpath(".//wp:docPr")
    properties.set("descr", visible(block.caption))


def _add_table(document: Document, block: Table, has_note: bool) -> None:
    _add_caption(document, block).paragraph_format.keep_with_next = True
    table = document.add_table(0, len(block.header), TABLE_STYLE)
    table.autofit = False
    for column, width in zip(table.columns, _column_widths(block), strict=True):
        column.width = width

    rows = [block.header, *block.rows]
    is_short = len(block.rows) <= _MOST_UNBROKEN_ROWS
    label_style = "Table Text"
    prose = block.prose_columns
    cell_styles = [
        "Table Indent" if column in prose else "Table Number"
        for column in range(1, len(block.header))
    ]
    for number, texts in enumerate(rows):
        row = table.add_row()
        cells = row.cells
        is_group = number > 0 and len(texts) == 1
        if is_group:
            cells = (cells[0].merge(cells[-1]),)
            styles = ["Table Group"]
            label_style = "Table Indent"
        else:
            styles = [label_style, *cell_styles]
        if number == len(rows) - 1:
            stays_with_next = has_note
        else:
            stays_with_next = is_short or is_group or number == 0
        for cell, text, style in zip(cells, texts, styles, strict=True):
            (paragraph,) = cell.paragraphs
            paragraph.style = style
            paragraph.paragraph_format.keep_with_next = stays_with_next or None
            paragraph.add_run(visible(text))

    for cell in table.rows[0].cells:
        cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
    _set_table_properties(document, visible(block.caption))


def _set_table_properties(document: Document, description: str) -> None:
    """Give the last table whole rows, a header that repeats, and rules alone."""
    (table,) = document.element.body.xpath("w:tbl[last()]")
    for row in table.tr_lst:
        row.get_or_add_trPr().append(element("cantSplit"))
    table.tr_lst[0].trPr.append(element("tblHeader"))
    look = element("tblLook", val="0620", firstRow="1", noHBand="1", noVBand="1")
    table.tblPr.replace(table.tblPr.find(qn("w:tblLook")), look)
    table.tblPr.append(element("tblDescription", val=description))


def _column_widths(block: Table) -> list[Length]:
    """Share out the page: for whole numbers, then words, cells and headings."""
    rows = [row for row in block.rows if len(row) == len(block.header)]
    needs = []
    for heading, *cells in zip(block.header, *rows, strict=True):
        words = re.split("[ -]", " ".join([heading, *cells]))  # a date may be broken
        numbers = [word for word in words if _NUMBER.fullmatch(word)]
        lengths = [
            _STAND_IN * max(map(len, numbers), default=1),
            _STAND_IN * min(max(map(len, words)), 12),
            min(max(map(len, cells), default=1), 28),
            _STAND_IN * max(map(len, [heading, *cells])),
        ]
        needs.append(np.maximum.accumulate([1, *lengths]))
    layouts = np.array(needs).T * _LETTER + 2 * CELL_MARGIN + Mm(0.5)
    if len(rows) < len(block.rows):
        layouts[1:, 0] += INDENT
    layouts[1:, list(block.prose_columns - {0})] += INDENT
    totals = layouts.sum(axis=1)
    widths = np.array([np.interp(TEXT_WIDTH, totals, each) for each in layouts.T])
    return [Emu(int(width)) for width in widths * TEXT_WIDTH / widths.sum()]
