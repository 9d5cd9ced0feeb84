"""Each sentence of a summary is true of the fit at hand."""

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    Exchangeable,
    Imhof,
    Measurement,
    Scenario,
    TimeToEvent,
    VanElterenWeights,
    WithinClusterDOOR,
)
from tests.examples import CLASSES, columns, words

BASE = Scenario(design="parallel", n_clusters=20, cluster_size=60, icc=0.1, effect=0.4)
BASELINE = BASE.replace(design="schedule", schedule=[[0, 1, 1], [0, 0, 0]]).sample(0)
ARM, CLUSTER = np.arange(200) % 2, np.arange(200) % 20


def over_periods(frame):
    model = AdjustedDOOR(correlation=Exchangeable())
    return model.fit(*columns(frame), period=frame["period"])


def test_a_baseline_period_coded_by_randomized_arm_is_pointed_out():
    randomized = BASELINE.groupby("cluster")["treatment"].transform("max")
    wrong, right = (
        words(over_periods(frame))
        for frame in (BASELINE.assign(treatment=randomized), BASELINE)
    )
    for phrase in ("baseline period (3", "with itself"):
        assert (phrase in right, phrase in wrong) == (True, False)
    assert ("as controls" in right, "as controls" in wrong) == (False, True)


def test_a_missed_period_does_not_make_a_stepped_wedge():
    frame = BASELINE.query("cluster > 1 or period != 2")
    assert "baseline period (3" in words(over_periods(frame))


def test_what_is_in_use_is_not_recommended():
    sizes = [160, 410, 24, 6]
    trial = columns(BASE.replace(design="two-group", cluster_size=sizes).sample(0))
    advised = WithinClusterDOOR(weighting=VanElterenWeights(), correction=Imhof())
    assert "correction=Imhof()" in words(WithinClusterDOOR().fit(*trial))
    assert "correction=Imhof()" not in words(advised.fit(*trial))


@pytest.mark.parametrize(
    ("end", "is_censored"), [(np.inf, False), (150, False), (100, True)]
)
def test_only_loss_before_the_horizon_is_censoring(end, is_censored):
    death = np.random.default_rng(0).exponential(1000, 200)
    ends = np.where(np.arange(200) < 80, end, np.inf)
    y = {"days": np.minimum(death, ends), "died": death <= ends}
    model = BetweenClusterDOOR(
        priorities=[TimeToEvent("days", event="died", horizon=150)]
    )
    assert ("KaplanMeier" in words(model.fit(y, ARM, CLUSTER))) == is_censored


def test_a_missing_measurement_is_not_blamed_on_follow_up():
    y = pd.DataFrame({"score": np.arange(200.0)}).mask(lambda y: y % 7 == 0)
    text = words(
        BetweenClusterDOOR(priorities=[Measurement("score")]).fit(y, ARM, CLUSTER)
    )
    assert "27% on tier 1" in text
    assert "KaplanMeier" not in text


@pytest.mark.parametrize("cls", [*CLASSES, AdjustedDOOR])
def test_whole_clusters_that_were_lost_are_counted(cls):
    y, arm, cluster = columns(BASE.replace(design="two-group").sample(0))
    text = words(cls(nan_policy="omit").fit(y.mask(cluster < 3), arm, cluster))
    lost = "Of 20 clusters, 2 were lost whole, because of"
    assert f"{lost} missing values. The clusters lost: 1, 2." in text
    weights = (cluster != 2).astype(float)
    model = cls(nan_policy="omit").fit(
        y.mask(cluster == 1), arm, cluster, probability_weight=weights
    )
    assert f"{lost} missing values or weights of zero." in words(model)


@pytest.mark.parametrize("design", ["parallel", "two-group", "crossover"])
def test_the_rank_icc_is_the_scenarios(design):
    scenario = BASE.replace(design=design, n_clusters=1000, cluster_size=20)
    frame = scenario.sample(0)
    model = AdjustedDOOR().fit(*columns(frame), period=frame.get("period"))
    assert model.rank_icc_ == pytest.approx(scenario.rank_icc, abs=0.015)
    assert f"Rank ICC {model.rank_icc_:.3f}" in words(model)


def test_a_share_below_zero_is_not_called_no_losses():
    rare = BASE.replace(
        design="stepped-wedge",
        n_clusters=12,
        n_periods=5,
        cluster_size=50,
        icc=0.15,
        probabilities=[0.98, 0.02],
        effect=0.5,
    )
    with pytest.warns(DOORWarning, match="below zero"):
        table = over_periods(rare.sample(53)).win_statistics()
    assert np.isnan(table.loc["win_ratio", "estimate"])
