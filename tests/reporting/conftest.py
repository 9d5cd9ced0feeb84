import matplotlib.pyplot as plt
import pytest


@pytest.fixture
def drawn(monkeypatch):
    """Run each plot, but skip the slow step of turning it into pixels."""
    monkeypatch.setattr(plt.Figure, "savefig", lambda *args, **options: None)
