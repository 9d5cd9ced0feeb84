"""A report as a file."""

import pickle
import subprocess
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from doorcrt import (
    BetweenClusterDOOR,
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
