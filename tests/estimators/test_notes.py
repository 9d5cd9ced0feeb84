"""The notes under a summary appear when they apply, and only then."""

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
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
    for phrase in ("baseline period (3", "Exchangeable assumes"):
        assert (phrase in right, phrase in wrong) == (True, False)
    assert ("as a control" in right, "as a control" in wrong) == (False, True)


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


def test_a_small_loss_of_clusters_is_counted_once_and_needs_no_note():
    y, arm, cluster = columns(BASE.replace(n_clusters=60, cluster_size=5).sample(0))
    text = words(
        BetweenClusterDOOR(nan_policy="omit").fit(y.mask(cluster == 1), arm, cluster)
    )
    assert "1 whole cluster" in text
    assert "lost whole" not in text
