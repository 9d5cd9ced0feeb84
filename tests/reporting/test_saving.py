"""A report as a file."""

import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from matplotlib import RcParams
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from matplotlib.text import Text

from doorcrt import (
    BetweenClusterDOOR,
    Report,
    report,
)
from tests.examples import (
    columns,
)
from tests.reporting.examples import TRIAL, extras, text

MODEL = BetweenClusterDOOR(nan_policy="omit")
DATA = columns(TRIAL)
SUFFIXES = [".html", ".docx"]


@pytest.fixture(scope="module")
def document():
    return report(MODEL, *DATA)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_same_input_gives_the_same_bytes_and_leaves_matplotlib_alone(
    document, suffix, tmp_path, monkeypatch
):
    first = document.save(tmp_path / f"first{suffix}")
    tomorrow = time.time() + 86_400
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    with plt.rc_context({"font.size": 20, "axes.facecolor": "red"}):
        second = report(MODEL, *DATA).save(str(tmp_path / f"second{suffix}"))
        assert plt.rcParams["font.size"] == 20
    assert first.read_bytes() == second.read_bytes()
    assert not plt.get_fignums()


def test_figures_are_drawn_on_first_use_from_the_tables_as_they_were(monkeypatch):
    def line(document):
        return document.figures["components"].axes[0].lines[0].get_xydata().tolist()

    with monkeypatch.context() as patch:
        patch.setattr(Figure, "__init__", None)
        document = report(MODEL, *DATA)
    document.tables["components"]["estimate"] = 0.123
    assert line(document) == line(report(MODEL, *DATA))
    assert type(document.figures) is dict


def test_reports_in_threads_never_write_to_the_users_style(document, monkeypatch):
    expected = document._repr_html_()
    fresh = report(MODEL, *DATA)
    written = []
    monkeypatch.setattr(RcParams, "__setitem__", lambda *change: written.append(change))
    with ThreadPoolExecutor(3) as pool:
        pages = list(pool.map(Report._repr_html_, [fresh, fresh, document]))
    assert pages == [expected] * 3
    assert not written


def test_figures_keep_their_style_and_the_fonts_of_the_call():
    with plt.rc_context({"font.family": "serif"}):
        document = report(MODEL, *DATA)
    with plt.style.context(["dark_background", {"font.size": 20, "axes.grid": True}]):
        figures = document.figures.values()
    for figure in figures:
        assert same_color(figure.get_facecolor(), "white")
        assert not any(line.get_visible() for line in figure.axes[0].get_xgridlines())
        for words in filter(Text.get_text, figure.findobj(Text)):
            assert words.get_size() <= 10
            assert not same_color(words.get_color(), "white")
            assert words.get_fontname() == "DejaVu Serif"


@pytest.mark.parametrize("is_on_the_axes", [False, True])
def test_an_added_title_covers_nothing_and_is_saved_whole(is_on_the_axes):
    for figure in report(MODEL, *DATA).figures.values():
        before = figure.get_tightbbox().y1 * figure.dpi
        add = figure.axes[0].set_title if is_on_the_axes else figure.suptitle
        title = add("A title\nof two lines", color="#00ff00")
        picture = BytesIO()
        figure.savefig(picture)
        picture.seek(0)
        is_green = (plt.imread(picture)[..., :3] == [0, 1, 0]).all(axis=2)
        rows = is_green.any(axis=1).nonzero()[0]
        box = title.get_window_extent()
        assert box.y0 >= before - 1
        assert rows[0] > 0
        assert rows[-1] - rows[0] > 0.6 * box.height


def test_a_report_can_be_pickled():
    whole = report(MODEL, *DATA, **extras())
    copy = pickle.loads(pickle.dumps(whole))
    assert text(copy) == text(whole)
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("suffix", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml"), ("tiff", b"II*")]
)
def test_figures_are_saved_in_a_journals_format(document, suffix, start, tmp_path):
    assert document.figures
    for name, figure in document.figures.items():
        path = tmp_path / f"{name}.{suffix}"
        figure.savefig(path)
        assert path.read_bytes().startswith(start)
        # Nothing is cut off, even without bbox_inches="tight".
        page = figure.bbox_inches.padded(0.02)
        assert page.count_contains(figure.get_tightbbox().corners()) == 4


def test_a_report_shows_its_figures_as_edited():
    document = report(MODEL, *DATA)
    before = document._repr_html_()
    assert document._repr_html_() == before
    next(iter(document.figures.values())).suptitle("Edited")
    assert document._repr_html_() != before


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_save_leaves_the_old_file(document, suffix, tmp_path, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("half", encoding="utf-8")
        raise OSError("No space left on device")

    path = tmp_path / f"trial{suffix}"
    path.write_text("old", encoding="utf-8")
    with pytest.raises(ValueError, match="print that file"):
        document.save(tmp_path / "trial.pdf")
    with pytest.raises(FileNotFoundError, match="Make it first"):
        document.save(tmp_path / "absent" / path.name)
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        document.save(path)
    assert [file.read_text(encoding="utf-8") for file in tmp_path.iterdir()] == ["old"]


def test_html_does_not_need_python_docx(document, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match="needs python-docx"):
        document.save(tmp_path / "trial.docx")
    assert [document.save(tmp_path / "trial.html")] == list(tmp_path.iterdir())


def test_the_extra_is_needed_only_for_a_report():
    script = (
        "import sys; sys.modules['jinja2'] = sys.modules['docx'] = None; "
        "import doorcrt; assert 'matplotlib' not in sys.modules; "
        "doorcrt.report(None, [], [], [])"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    assert "ImportError: report needs jinja2" in result.stderr
