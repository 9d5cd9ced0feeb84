"""An empty Word document with a report's page and styles, and its bytes."""

from io import BytesIO
from typing import cast
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Mm, Pt, RGBColor
from docx.styles.style import ParagraphStyle
from docx.text.paragraph import Paragraph

from doorcrt.plots._style import ACCENT, INK, TINT

TEXT_WIDTH = Mm(170)
TABLE_STYLE = "Light Shading"
CELL_MARGIN = Mm(1)
INDENT = Mm(3)
_MARGIN = Mm(20)
_LONGEST_PROPERTY = 255


def new_document(title: str) -> Document:
    """Return an A4 document with numbered pages, and no author or date."""
    document = docx.Document()
    _set_styles(document)

    page = document.sections[0]
    page.page_width = Mm(210)
    page.page_height = Mm(297)
    page.left_margin = page.right_margin = page.top_margin = _MARGIN
    page.bottom_margin = Mm(22)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    add_field(footer, "PAGE", "1")

    package = document.part.package
    package.part_related_by(RELATIONSHIP_TYPE.CORE_PROPERTIES).element.clear()
    document.core_properties.title = title[:_LONGEST_PROPERTY]
    # Without this, Word opens the file in its compatibility mode.
    (mode,) = document.settings.element.xpath(".//*[@w:name='compatibilityMode']")
    mode.set(qn("w:val"), "15")
    return document


def as_bytes(document: Document) -> bytes:
    """Return a document's file, whose parts do not carry the time of saving."""
    stamped = BytesIO()
    document.save(stamped)
    timeless = BytesIO()
    with ZipFile(stamped) as source, ZipFile(timeless, "w") as target:
        for name in source.namelist():
            target.writestr(ZipInfo(name), source.read(name), ZIP_DEFLATED)
    return timeless.getvalue()


def element(tag: str, **attributes: str) -> BaseOxmlElement:
    """Return a piece of WordprocessingML, for what python-docx has no method."""
    qualified = {qn(f"w:{name}"): value for name, value in attributes.items()}
    return cast(BaseOxmlElement, OxmlElement(f"w:{tag}", qualified))


def add_field(paragraph: Paragraph, code: str, text: str) -> None:
    """Add a number that Word keeps up to date, with its present text."""
    instruction = element("instrText")
    instruction.text = code
    paragraph.add_run().element.append(element("fldChar", fldCharType="begin"))
    paragraph.add_run().element.append(instruction)
    paragraph.add_run().element.append(element("fldChar", fldCharType="separate"))
    paragraph.add_run(text)
    paragraph.add_run().element.append(element("fldChar", fldCharType="end"))


def _set_styles(document: Document) -> None:
    """Adjust Word's own styles, and add a few, so that an editor can restyle all."""
    # python-docx searches every style for each paragraph. Word still offers these.
    for unused in list(document.styles):
        is_table = unused.type == WD_STYLE_TYPE.TABLE
        if is_table and unused.name not in (TABLE_STYLE, "Normal Table"):
            unused.delete()

    def style(name: str, size: float, before: float, after: float) -> ParagraphStyle:
        if name not in document.styles:
            added = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            added.base_style = document.styles["Normal"]
        chosen: ParagraphStyle = document.styles[name]
        chosen.font.size = Pt(size)
        chosen.paragraph_format.space_before = Pt(before)
        chosen.paragraph_format.space_after = Pt(after)
        return chosen

    normal = style("Normal", 10.5, 0, 0)
    normal.font.name = "Calibri"
    normal.paragraph_format.line_spacing = 1.0
    normal.paragraph_format.widow_control = True
    normal.element.rPr.append(element("lang", val="en-GB"))
    style("Body Text", 10.5, 6, 6)
    style("List Bullet", 10.5, 3, 3)
    style("Footer", 9, 0, 0)
    style("Aside", 9, 4, 6).font.color.rgb = _color("#555555")

    for heading in (
        style("Title", 19, 0, 10),
        style("Heading 1", 14, 16, 4),
        style("Heading 2", 11, 10, 2),
        style("Caption", 9.5, 10, 4),
    ):
        heading.font.color.rgb = _color(INK)
    document.styles["Caption"].paragraph_format.keep_together = True
    document.styles["Caption"].font.bold = None
    document.styles["Caption"].font.cs_bold = None

    _shade(style("Lead", 12, 8, 10), INK, TINT)
    _shade(style("Caution", 10, 6, 6), ACCENT, "#fdf4ed")

    style("Fact", 10.5, 3, 3)

    figure = style("Figure", 10.5, 12, 0).paragraph_format
    figure.alignment = WD_ALIGN_PARAGRAPH.CENTER
    figure.keep_with_next = True

    margins = ".//w:tblCellMar/w:left | .//w:tblCellMar/w:right"
    for margin in document.styles[TABLE_STYLE].element.xpath(margins):
        margin.set(qn("w:w"), str(CELL_MARGIN.twips))
    style("Table Text", 9, 1.5, 1.5)
    style("Table Group", 9, 4, 1.5).font.bold = True
    style("Table Indent", 9, 1.5, 1.5).paragraph_format.left_indent = INDENT
    number = style("Table Number", 9, 1.5, 1.5).paragraph_format
    number.alignment = WD_ALIGN_PARAGRAPH.RIGHT


def _color(code: str) -> RGBColor:
    return RGBColor.from_string(code.removeprefix("#"))


def _shade(style: ParagraphStyle, rule: str, fill: str) -> None:
    """Set a style's paragraphs on a tint, with a rule at their left."""
    style.paragraph_format.left_indent = INDENT
    borders = element("pBdr")
    for side in ("top", "left", "bottom"):
        color = _color(rule if side == "left" else fill)
        borders.append(
            element(side, val="single", sz="18", space="4", color=str(color))
        )
    # Word wants both of these before the spacing.
    spacing = style.element.pPr.spacing
    spacing.addprevious(borders)
    spacing.addprevious(element("shd", val="clear", fill=str(_color(fill))))
