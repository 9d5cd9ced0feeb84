"""A report as a Word file, beside the same report as HTML."""

import re
from base64 import b64decode
from io import BytesIO

import docx
import lxml.html
import pytest
from docx.shared import Pt
from docx.text.paragraph import Paragraph
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextPath

from doorcrt import BetweenClusterDOOR, report
from doorcrt.reporting._blocks import Facts, Section, Table, lay_out
from doorcrt.reporting._word import render
from doorcrt.reporting._word_template import CELL_MARGIN
from tests.reporting.examples import TRIAL, extras

MARKUP = '</w:t><b>&amp; {{x}} $a$ "Table 1"'
CONTROLS = "bell\a null\0 escape\x1b\ttab\nline \ud800 \uffff"
AS_CODES = r"bell\x07 null\x00 escape\x1b tab line \ud800 \uffff"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    options = extras()
    options["components"] = {"bell\a": TRIAL["fever"], MARKUP: TRIAL["count"] > 2}
    options["baseline"] = {"age\x0b": TRIAL["age"], MARKUP: TRIAL["sex"]}
    document = report(
        BetweenClusterDOOR(treated=MARKUP, nan_policy="omit"),
        TRIAL["y"],
        TRIAL["treatment"].map({1: MARKUP, 0: "usual\x01"}),
        TRIAL["cluster"],
        title=f"{CONTROLS} {MARKUP * 8}",
        **options,
    )
    folder = tmp_path_factory.mktemp("report")
    return document.save(folder / "trial.html"), document.save(folder / "trial.docx")


@pytest.fixture(scope="module")
def page(files):
    return lxml.html.fromstring(files[0].read_bytes()).find(".//article")


@pytest.fixture(scope="module")
def word(files):
    return docx.Document(files[1])


def texts(page, path):
    return [each.text_content() for each in page.xpath(path)]


def styled(word, style):
    return [each.text for each in word.paragraphs if each.style.name == style]


def test_both_files_hold_the_same_text_and_numbers_in_the_same_order(page, word):
    in_html = list(page.itertext())
    in_word = [Paragraph(p, word).text for p in word.element.body.xpath(".//w:p")]
    assert " ".join(in_word).split() == " ".join(in_html).split()
    assert len(re.findall(r"\d\.\d", " ".join(in_word))) > 50


def test_both_files_hold_the_same_cells(page, word):
    tables = page.xpath(".//table")
    assert len(tables) > 5
    for expected, table in zip(tables, word.tables, strict=True):
        for line, row in zip(expected.xpath(".//tr"), table.rows, strict=True):
            cells = [[c.text_content()] * int(c.get("colspan", 1)) for c in line]
            assert [cell.text for cell in row.cells] == [t for c in cells for t in c]


def test_both_files_hold_the_same_pictures_with_alternative_text(page, word):
    images = page.xpath(".//img")
    assert len(images) > 2
    body = word.element.body
    assert body.xpath(".//wp:docPr/@descr") == [image.get("alt") for image in images]
    for image, key in zip(images, body.xpath(".//a:blip/@r:embed"), strict=True):
        picture = b64decode(image.get("src").split(",")[1])
        assert word.part.related_parts[key].blob == picture


def test_headings_lists_and_captions_have_words_own_styles(page, word):
    assert styled(word, "Title") == texts(page, ".//h1")
    assert styled(word, "Heading 1") == texts(page, ".//h2")
    assert styled(word, "Heading 2") == texts(page, ".//h3")
    assert styled(word, "List Bullet") == texts(page, ".//li")
    assert styled(word, "Caption") == texts(page, ".//caption | .//figcaption")


def test_word_can_renumber_captions_and_the_references_to_them(page, word):
    body = word.element.body
    codes = [code.split() for code in body.xpath(".//w:instrText/text()")]
    nouns = [caption.split()[0] for caption in styled(word, "Caption")]
    assert [code[1] for code in codes if code[0] == "SEQ"] == nouns
    labels = [caption.split(".")[0] for caption in styled(word, "Caption")]
    marked = dict(zip(body.xpath(".//w:bookmarkStart/@w:name"), labels, strict=True))
    shown = body.xpath(
        ".//w:r[starts-with(w:instrText, 'REF')]/following-sibling::w:r[2]/w:t/text()"
    )
    assert [marked[code[1]] for code in codes if code[0] == "REF"] == shown


def test_header_rows_repeat_and_everything_fits_the_page(word):
    (sheet,) = word.sections
    room = sheet.page_width - sheet.left_margin - sheet.right_margin
    for table in word.element.body.xpath("w:tbl"):
        repeats = [bool(row.xpath("w:trPr/w:tblHeader")) for row in table.tr_lst]
        assert repeats == [True] + [False] * (len(repeats) - 1)
    for table in word.tables:
        width = sum(column.width for column in table.columns)
        assert width == pytest.approx(room, rel=0.001)
    assert max(shape.width for shape in word.inline_shapes) < 1.001 * room


def test_labels_stay_text(word):
    assert styled(word, "Title") == [f"{AS_CODES} {MARKUP * 8}"]
    cells = {cell.text for t in word.tables for row in t.rows for cell in row.cells}
    assert {MARKUP, r"age\x0b"} <= cells


def test_the_files_are_small_and_name_no_author_or_date(files, word):
    assert all(file.stat().st_size < 2_000_000 for file in files)
    assert (word.core_properties.author, word.core_properties.created) == ("", None)


def test_numbers_and_names_have_room_even_in_the_widest_stand_in_font():
    """LibreOffice takes DejaVu Sans if it lacks Calibri."""

    def width(text, points, weight="normal"):
        font = FontProperties(family="DejaVu Sans", weight=weight)
        return Pt(TextPath((0, 0), text, points, font).get_extents().x1)

    row = ["A label that is long " * 3, *["0.512 (0.466 to 0.558)"] * 4, "<0.0001"]
    blocks = [
        Facts({"Summary measure": "Words."}),
        Table(
            "name", None, "Caption", ["", *["A heading of some length"] * 4, "p"], [row]
        ),
    ]
    word = docx.Document(BytesIO(render("Title", lay_out([Section("Part", blocks)]))))
    assert word.tables[0].columns[5].width > width("<0.0001", 9) + 2 * CELL_MARGIN
    tab = word.paragraphs[2].paragraph_format.left_indent
    assert tab > width("Summary measure", 10.5, "bold")


def test_dates_as_headings_leave_room_for_the_rows_labels():
    dates = [f"2027-01-{day:02}" for day in range(1, 9)]
    rows = [["Sequence 1", *["T 1,234"] * 8]]
    table = Table("name", None, "Caption", ["Group", *dates], rows)
    word = docx.Document(BytesIO(render("Title", lay_out([Section("Part", [table])]))))
    first, *others = (column.width for column in word.tables[0].columns)
    assert first >= max(others)
