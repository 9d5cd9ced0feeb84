import sys
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest

import doorcrt.reporting._sections  # noqa: F401 (it imports every section)


@pytest.fixture
def drawn(monkeypatch):
    """Run each plot, but skip the slow step of turning it into pixels."""
    monkeypatch.setattr(plt.Figure, "savefig", lambda *args, **options: None)


@pytest.fixture
def sketched(monkeypatch):
    """Skip the plots too. Each figure keeps what it would have been drawn from."""

    def sketch(plot, *data, **options):
        kept = SimpleNamespace(data=data, options=options)
        return SimpleNamespace(drawing=lambda: kept)

    monkeypatch.setattr("doorcrt.reporting._html.as_png", lambda figure: b"")
    for name, module in list(sys.modules.items()):
        if name.startswith("doorcrt.reporting.") and hasattr(module, "offscreen"):
            monkeypatch.setattr(module, "offscreen", sketch)
