"""Non-inferiority is withheld exactly when censoring or gaps hide enough pairs."""

import warnings

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    Measurement,
    RecurrentEvents,
    SequentialDesign,
    TimeToEvent,
    report,
)
from doorcrt.estimators._undecided import hidden_share

N = 600
ARM = np.arange(N) % 2
MARGIN = 0.35
DEATH = TimeToEvent("days", event="died", horizon=365)
ADMISSION = TimeToEvent("first", event="admitted", horizon=365)
COUNT = RecurrentEvents("times", follow_up="end")
COUNT_IN_A_YEAR = RecurrentEvents("times", follow_up="end", horizon=365)
AFTER_DEATH = [Measurement("died"), Measurement("score")]


def followed(until=365, n_lost=0):
    """Simulate a trial with no effect, in which a quarter die on one day."""
    rng = np.random.default_rng(0)
    end = np.where(np.arange(N) < n_lost, 30, until)
    died = (rng.random(N) < 0.25) & (end > 60)
    days = np.where(died, 60, end)
    times = [np.sort(rng.uniform(0, 365, k)) for k in rng.poisson(0.8, N)]
    first = np.array([each.min(initial=999) for each in times])
    frame = {"end": end, "days": days, "died": died}
    frame["times"] = [t[t <= last] for t, last in zip(times, end, strict=True)]
    frame |= {"first": np.minimum(first, days), "admitted": first <= days}
    frame["score"] = np.where(days == 365, rng.integers(5, size=N), np.nan)
    return pd.DataFrame(frame)


@pytest.mark.parametrize(
    ("tiers", "trial", "stands"),
    [
        ([COUNT], {}, True),
        ([COUNT], {"n_lost": 60}, False),
        ([COUNT_IN_A_YEAR], {"until": 90}, False),
        ([DEATH], {"n_lost": 2}, True),
        ([DEATH], {"n_lost": 12}, False),
        ([DEATH, ADMISSION], {}, True),
        ([DEATH, ADMISSION], {"until": 90}, False),
        (AFTER_DEATH, {}, True),
        (AFTER_DEATH, {"n_lost": 12}, False),
    ],
)
def test_every_statement_of_non_inferiority_agrees(tiers, trial, stands):
    frame = followed(**trial)
    model = BetweenClusterDOOR(priorities=tiers).fit(frame, ARM, None)
    assert model.confidence_interval().low > MARGIN
    summary = " ".join(str(model.summary(null=MARGIN)).split())
    assert ("Do not claim" not in summary) == stands

    design = SequentialDesign(fractions=[1], null=MARGIN)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DOORWarning)
        decision = design.monitor([model]).loc[1, "decision"]
    assert decision.endswith("is non-inferior") == stands
    assert (not caught) == stands

    if tiers == [COUNT]:
        page = report(model, frame, ARM, None, null=MARGIN)._repr_html_()
        assert ("Do not claim" not in page) == stands


@pytest.mark.parametrize("cls", [BetweenClusterDOOR, AdjustedDOOR])
def test_the_hidden_pairs_are_the_undecided_ones_with_a_lost_subject(cls):
    frame = followed(n_lost=60)
    treated, control = frame[ARM == 1], frame[ARM == 0]
    # Those lost on day 30 cannot be set against anybody, since the deaths came later.
    expected = 1 - (treated["end"] > 30).mean() * (control["end"] > 30).mean()
    model = cls(priorities=[DEATH]).fit(frame, ARM, None)
    assert hidden_share(model._fitted) == pytest.approx(expected)
    assert model.priority_table()["uninformative"].item() == pytest.approx(expected)
