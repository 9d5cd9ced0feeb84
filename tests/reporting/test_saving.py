"""A report as a file."""

import subprocess
import sys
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
from tests.reporting.examples import TRIAL

MODEL = BetweenClusterDOOR(nan_policy="omit")
DATA = columns(TRIAL)


def test_the_same_input_gives_the_same_bytes_and_leaves_matplotlib_alone(tmp_path):
    first = report(MODEL, *DATA).save(tmp_path / "first.html")
    with plt.rc_context({"font.size": 20, "axes.facecolor": "red"}):
        second = report(MODEL, *DATA).save(str(tmp_path / "second.html"))
        assert plt.rcParams["font.size"] == 20
    assert first.read_bytes() == second.read_bytes()
    assert not plt.get_fignums()


@pytest.mark.usefixtures("drawn")
def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("half", encoding="utf-8")
        raise OSError("No space left on device")

    document, path = report(MODEL, *DATA), tmp_path / "trial.html"
    path.write_text("old", encoding="utf-8")
    with pytest.raises(ValueError, match="print that file"):
        document.save(tmp_path / "trial.pdf")
    with pytest.raises(FileNotFoundError, match="Make it first"):
        document.save(tmp_path / "absent" / "trial.html")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        document.save(path)
    assert [file.read_text(encoding="utf-8") for file in tmp_path.iterdir()] == ["old"]


def test_the_extra_is_needed_only_for_a_report():
    script = (
        "import sys; sys.modules['jinja2'] = None; import doorcrt; assert "
        "'matplotlib' not in sys.modules; doorcrt.report(None, [], [], [])"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    assert "ImportError: report needs jinja2" in result.stderr
