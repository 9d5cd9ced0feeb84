"""Tiers analysed alone: times that death cuts short, and rare binary measurements."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    DOORWarning,
    KaplanMeier,
    Measurement,
    TimeToEvent,
    component_analysis,
    report,
)
from doorcrt.reading._columns import Column
from tests.examples import assert_close

CLUSTER = np.repeat(np.arange(20), 40)
ARM = CLUSTER % 2
DEATH = TimeToEvent("survival", event="died")


def harmful_treatment(n_lost=0):
    """Simulate arms that would go home alike, had not more of the treated died."""
    rng = np.random.default_rng(0)
    day = np.repeat(np.ceil(rng.exponential(12, (10, 40))), 2, axis=0).ravel()
    dies = (day > 10) & (rng.random(800) < np.where(ARM, 0.5, 0.05))
    death = np.where(dies, rng.integers(1, 10, 800), np.inf)
    end = np.where(rng.permutation(800) < n_lost, rng.integers(1, 28, 800), 28)
    last = np.minimum(death, end)
    return pd.DataFrame(
        {
            "survival": last,
            "died": death <= end,
            "stay": np.minimum(day, last),
            "home": day <= last,
        }
    )


def last_row(model, frame):
    return component_analysis(model, frame, ARM, CLUSTER).iloc[-1]


def incidence(frame):
    """Return Aalen and Johansen's share who are home by each day, from 0 to 28."""
    free, shares = 1.0, [0.0]
    for day in range(1, 29):
        at_risk = frame[frame["stay"] >= day]
        is_today = at_risk["stay"] == day
        shares.append(shares[-1] + free * (is_today & at_risk["home"]).mean())
        free *= 1 - (is_today & (at_risk["home"] | at_risk["died"])).mean()
    return np.array(shares)


@pytest.mark.parametrize("cls", [BetweenClusterDOOR, AdjustedDOOR])
@pytest.mark.parametrize("horizon", [None, 14])
def test_the_dead_never_go_home(cls, horizon):
    frame = harmful_treatment()
    home = TimeToEvent("stay", event="home", higher_is_better=False, horizon=horizon)
    row = last_row(cls(priorities=[DEATH, home]), frame)
    day = frame["stay"].where(frame["home"] & (frame["stay"] <= (horizon or 28)), 99)
    ranked = cls().fit(day, ARM, CLUSTER)
    assert_close([row["estimate"], row["se"]], [ranked.estimate_, ranked.se_])
    assert row["estimate"] < 0.5
    assert "never" in row["note"]


def test_the_dead_do_not_escape_a_harm():
    frame = harmful_treatment()
    harm = TimeToEvent("stay", event="home")
    row = last_row(BetweenClusterDOOR(priorities=[DEATH, harm]), frame)
    alone = last_row(BetweenClusterDOOR(priorities=[harm]), frame)
    assert_close(row["estimate"], alone["estimate"])
    assert "taken as censored" in row["note"]
    assert not alone["note"]


def test_with_censoring_the_risks_and_the_curves_are_cumulative_incidences():
    frame = harmful_treatment(n_lost=200)
    tiers = [DEATH, TimeToEvent("stay", event="home", higher_is_better=False)]
    model = BetweenClusterDOOR(priorities=tiers, censoring=KaplanMeier(28))
    document = report(model, frame, ARM, CLUSTER)
    risks = document.tables["components"].loc["stay", ["treated_risk", "control_risk"]]
    lines = document.figures["survival_2"].axes[0].lines
    for arm, risk, line in zip([1, 0], risks, lines, strict=True):
        expected = incidence(frame[arm == ARM])
        assert_close(risk, expected[-1])
        assert_close(line.get_ydata(), expected[line.get_xdata().astype(int)])
    assert document.figures["survival"].axes[0].lines[0].get_ydata()[0] == 1


@pytest.mark.parametrize("n_missing", [0, 30])
@pytest.mark.parametrize("alive", [False, True])
def test_a_rare_binary_tier_has_its_counts_and_its_caution(alive, n_missing):
    arm, place = np.arange(200) % 2, np.arange(200)
    dead = (place < 8) & (arm == 1)
    status = np.where(place < 200 - n_missing, dead != alive, np.nan)
    frame = {"status": status, "score": np.random.default_rng(0).normal(size=200)}
    tiers = [Measurement("status", higher_is_better=alive), Measurement("score")]
    table = component_analysis(BetweenClusterDOOR(priorities=tiers), frame, arm, None)
    counts = table.loc["status", ["treated_events", "control_events", "treated_known"]]
    assert counts.tolist() == [4, 0, 100 - n_missing / 2]
    assert table["note"].str.contains("rare").tolist() == [False, True, False]


def test_the_work_on_a_component_does_not_grow_with_their_number(monkeypatch):
    take, taken = Column.take, []
    monkeypatch.setattr(Column, "take", lambda *a: taken.append(1) or take(*a))
    y = np.random.default_rng(0).integers(3, size=800)
    counts = []
    for n in (5, 10, 15):
        events = {k: np.where(np.arange(800) == k, np.nan, y > 0) for k in range(n)}
        model = BetweenClusterDOOR(nan_policy="omit")
        taken.clear()
        component_analysis(model, y, ARM, CLUSTER, events)
        counts.append(len(taken))
    assert counts[2] - counts[1] == counts[1] - counts[0]


def test_a_column_of_ticks_and_blanks_is_warned_of():
    y = np.random.default_rng(0).integers(3, size=800)
    model = BetweenClusterDOOR(nan_policy="omit").fit(y, ARM, CLUSTER)
    with pytest.warns(DOORWarning, match="read as unknown"):
        component_analysis(model, components={"fever": np.where(y, 1, np.nan)})


HOME = TimeToEvent("stay", event="home", higher_is_better=False)


@pytest.mark.filterwarnings("ignore:Follow-up for component 2:doorcrt.DOORWarning")
@pytest.mark.parametrize("censoring", [None, KaplanMeier(28)])
@pytest.mark.parametrize("coding", ["blank", "the evening before"])
def test_the_dead_never_go_home_however_their_stay_is_coded(coding, censoring):
    frame = harmful_treatment()
    other = frame.assign(stay=frame["stay"] - 0.5 * frame["died"])
    if coding == "blank":
        other[["stay", "home"]] = frame[["stay", "home"]].mask(frame["died"], axis=0)
    model = BetweenClusterDOOR(priorities=[DEATH, HOME], censoring=censoring)
    expected, found = (report(model, each, ARM, CLUSTER) for each in (frame, other))
    columns = ["estimate", "se", "treated_risk", "treated_known"]
    rows = [
        each.tables["components"].loc["stay", columns] for each in (expected, found)
    ]
    assert_close(*(row.astype(float) for row in rows))
    curves = [each.figures["survival_2"].axes[0].lines[0] for each in (expected, found)]
    assert_close(*(curve.get_ydata()[-1] for curve in curves))
    known = found.tables["tier_events"].loc[("stay", "known")]
    assert known.tolist() == [400, 400]


def test_death_without_a_time_brings_a_caution_on_discharge():
    frame = harmful_treatment()
    model = BetweenClusterDOOR(priorities=[Measurement("died"), HOME])
    assert "deaths as a benefit" in last_row(model, frame)["note"]
    survivors = frame.assign(died=frame["home"] & (frame["stay"] < 5))
    assert "deaths as a benefit" not in last_row(model, survivors)["note"]


@pytest.mark.parametrize("counted", [False, True])
def test_the_rankers_weights_leave_an_event_with_gaps_unbiased(counted):
    # Every kind of subject, with and without a gap, at exactly its expected number.
    kinds = product([0, 1], [0, 1], [0, 1], [False, True], range(3))
    frame = pd.DataFrame(kinds, columns=["arm", "died", "ill", "gap", "site"])
    is_usual = frame["died"] == frame["ill"]
    gaps = np.where(frame["gap"], 1, 9 - 6 * frame["arm"]) * (5 - 3 * frame["arm"])
    frame["n"] = (
        gaps * np.where(is_usual, 3 + frame["site"], 1) * (4 - 3 * frame["died"])
    )
    risk = np.average(frame["ill"], weights=frame["n"])
    frame["ill"] = frame["ill"].mask(frame["gap"])
    if not counted:
        frame = frame.loc[frame.index.repeat(frame["n"])].assign(n=1).reset_index()
    levels = {"well": None, "ill": "ill", "dead": "died"}
    ranker = DOORRanker(levels=levels, missing="blank")
    frame["door"] = ranker.transform(frame)["door"]
    frame["w"] = ranker.observation_weights(frame, "arm", sample_weight=frame["n"])
    model = BetweenClusterDOOR(nan_policy="omit")
    columns = {"sample_weight": "n", "probability_weight": "w", "data": frame}
    table = component_analysis(model, "door", "arm", ["arm", "site"], "ill", **columns)
    found = table.loc["ill", ["estimate", "treated_risk", "control_risk"]]
    assert_close(found.astype(float), [0.5, risk, risk])
