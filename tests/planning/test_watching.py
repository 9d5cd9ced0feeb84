"""Every call of planning that can be long shows its progress."""

from functools import partial

import pytest

from doorcrt import (
    BetweenClusterDOOR,
    CustomScenario,
    Scenario,
    power,
    power_summary,
    sample_size,
    simulate,
)
from doorcrt.planning.simulation import _watching

# So few clusters have their analytic power checked by simulation.
FEW = Scenario(design="parallel", n_clusters=6, cluster_size=20, icc=0.05, effect=1)
CUSTOM = CustomScenario(
    lambda n, rng: FEW.replace(n_clusters=n).sample(rng), n_clusters=6
)
CALLS = {
    "simulate": partial(simulate, {0: BetweenClusterDOOR()}, FEW, n_replicates=5),
    "checked power": partial(power, FEW),
    "simulated power": partial(power, FEW, method="simulation", n_replicates=5),
    "custom power": partial(power, CUSTOM, n_replicates=5),
    "summary": partial(power_summary, FEW),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize(
    ("wait", "progress", "shown"),
    [(0, True, True), (0, False, False), (600, True, False)],
)
def test_a_bar_shows_on_long_runs_only(
    call, wait, progress, shown, monkeypatch, capsys
):
    monkeypatch.setattr(_watching, "_QUIET_SECONDS", wait)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    call(progress=progress)
    assert ("chunk" in capsys.readouterr().err) == shown


@pytest.mark.parametrize(("scenario", "n"), [(FEW, None), (CUSTOM, 10)])
def test_a_search_counts_its_steps_and_ends_its_line(scenario, n, monkeypatch, capsys):
    monkeypatch.setattr(_watching, "_QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    sample_size(scenario, n_replicates=n)
    last = capsys.readouterr().err.split("\r")[-1]
    assert int(last.removeprefix("sample_size: ").partition("chunk")[0]) > 1
    assert last.endswith("\n")
