"""The summary says whose effect is estimated, and names imbalance beyond chance."""

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    DOORWarning,
    EqualWeights,
    Exchangeable,
    HybridDOOR,
    KaplanMeier,
    Measurement,
    RecurrentEvents,
    Scenario,
    TimeToEvent,
    VanElterenWeights,
    WithinClusterDOOR,
)
from doorcrt.estimators._estimand import whose_average
from doorcrt.estimators._interface import fitted_trial
from doorcrt.estimators._summary import contents
from tests.examples import RootWeights, assert_close, columns, words

SIZES = np.tile([6, 6, 12, 12, 40, 40], 4)
CLUSTER = np.repeat(np.arange(len(SIZES)), SIZES)
RNG = np.random.default_rng(0)
Y = RNG.integers(4, size=len(CLUSTER))
PARALLEL = Y, CLUSTER % 2, CLUSTER
SPLIT = Y, np.arange(len(Y)) % 2, CLUSTER
BY_SIZE = 1 / SIZES[CLUSTER]
SURVEY = RNG.uniform(0.5, 2, len(Y))


def estimand(model):
    return contents(model.summary())[0]["Estimand"]


@pytest.mark.parametrize(
    ("model", "data", "weights", "start"),
    [
        (BetweenClusterDOOR(), PARALLEL, None, "the participant-average"),
        (AdjustedDOOR(), PARALLEL, None, "the participant-average"),
        (BetweenClusterDOOR(weighting=EqualWeights()), PARALLEL, None, "the cluster-"),
        (
            BetweenClusterDOOR(weighting=EqualWeights()),
            PARALLEL,
            SURVEY,
            "the cluster-",
        ),
        (BetweenClusterDOOR(), PARALLEL, BY_SIZE, "the cluster-average"),
        (AdjustedDOOR(), PARALLEL, BY_SIZE, "the cluster-average"),
        (WithinClusterDOOR(), SPLIT, BY_SIZE, "the cluster-average"),
        (BetweenClusterDOOR(), PARALLEL, SURVEY, "the average over subjects as the"),
        (
            AdjustedDOOR(correlation=Exchangeable()),
            PARALLEL,
            None,
            "an average between",
        ),
        (WithinClusterDOOR(), SPLIT, None, "the average over the pairs"),
        (WithinClusterDOOR(weighting=VanElterenWeights()), SPLIT, None, "nearly the"),
        (
            WithinClusterDOOR(weighting=RootWeights()),
            SPLIT,
            None,
            "an average in which",
        ),
        (HybridDOOR(), SPLIT, None, "a mix"),
    ],
)
def test_the_estimand_follows_the_weights(model, data, weights, start):
    model.fit(*data, probability_weight=weights)
    assert estimand(model).startswith(start)
    if weights is not None:
        assert "subject counts the same" not in words(model)
        assert "subjects counts the same" not in words(model)
    if start.startswith("the cluster-") and weights is BY_SIZE:
        kind = WithinClusterDOOR if data is SPLIT else BetweenClusterDOOR
        assert_close(
            model.estimate_, kind(weighting=EqualWeights()).fit(*data).estimate_
        )


def test_weights_of_one_over_size_are_recognised_under_censoring():
    rng = np.random.default_rng(1)
    y = {"time": rng.uniform(0, 10, len(Y)), "died": rng.random(len(Y)) < 0.5}
    tiers = [TimeToEvent("time", event="died")]
    model = BetweenClusterDOOR(priorities=tiers, censoring=KaplanMeier(5))
    assert "participant-" in estimand(model.fit(y, *PARALLEL[1:]))
    model.fit(y, *PARALLEL[1:], probability_weight=BY_SIZE)
    assert estimand(model).startswith("the cluster-average")


def test_equal_clusters_have_one_estimand():
    plan = Scenario(design="two-group", n_clusters=10, cluster_size=20, icc=0.05)
    model = WithinClusterDOOR().fit(*columns(plan.sample(0)))
    assert estimand(model).startswith("the participant-average")


@pytest.mark.parametrize(
    ("shift", "spread", "is_named"), [(1, 0, True), (0.1, 0, False), (1.5, 3, False)]
)
def test_imbalance_is_named_only_beyond_what_the_clusters_explain(
    shift, spread, is_named
):
    rng = np.random.default_rng(2)
    of_cluster = np.repeat(rng.normal(0, spread, len(SIZES) // 2), 2)
    age = rng.normal(size=len(Y)) + of_cluster[CLUSTER] + shift * PARALLEL[1]
    model = AdjustedDOOR().fit(*PARALLEL, covariates={"noise": SURVEY, "age": age})
    assert ("covariate: 'age' by" in words(model)) == is_named


def test_imbalance_is_judged_within_periods():
    plan = Scenario(
        design="stepped-wedge", n_clusters=12, n_periods=5, cluster_size=30, icc=0.05
    )
    df = plan.sample(0)
    age = df["period"] + np.random.default_rng(0).normal(size=len(df))
    model = AdjustedDOOR().fit(*columns(df), period=df["period"], covariates=age)
    assert "beyond chance" not in words(model)
    assert "beyond chance" in words(model.fit(*columns(df), covariates=age))


def test_a_margin_is_not_called_superiority():
    model = BetweenClusterDOOR().fit(*PARALLEL)
    null = contents(model.summary(null=0.45, alternative="greater"))[0]["Null"]
    assert "non-inferiority" in null
    assert "better" not in null


def test_the_dead_are_not_called_censored():
    rows = np.arange(len(Y))
    y = {"days": 5 + rows % 7, "died": rows % 4 < 2, "stays": [[1, 2][:k] for k in Y]}
    tiers = [
        TimeToEvent("days", event="died"),
        RecurrentEvents("stays", follow_up="days"),
    ]
    facts = contents(BetweenClusterDOOR(priorities=tiers).fit(y, *SPLIT[1:]).summary())[
        0
    ]
    assert "censored: 116 treated (50%), 116 control (50%)" in facts["Tier 2"]


def test_a_tie_breaker_does_not_hide_the_deaths():
    df = pd.DataFrame({"ill": Y == 2, "died": Y == 3, "days": np.arange(len(Y)) % 9})
    door = DOORRanker(events=["ill"], death="died", tie_breaker="days").transform(df)
    deaths = df["died"].groupby(PARALLEL[1]).sum()
    line = contents(BetweenClusterDOOR().fit(door, *PARALLEL[1:]).summary())[0][
        "Level 3"
    ]
    assert line.startswith(f"'death': {deaths[1]} treated")
    assert f", {deaths[0]} control" in line


def test_a_negative_share_of_pairs_is_explained():
    plan = Scenario(
        design="stepped-wedge", n_clusters=12, n_periods=5, cluster_size=50, icc=0.15
    )
    df = plan.sample(30)
    rng = np.random.default_rng(30)
    df["died"] = rng.random(len(df)) < 0.01
    df["days"] = np.where(df["died"], rng.integers(1, 90, len(df)), 90)
    tiers = [TimeToEvent("days", event="died"), Measurement("y")]
    model = AdjustedDOOR(correlation=Exchangeable(), priorities=tiers)
    model.fit(df, df["treatment"], df["cluster"], period=df["period"])
    with pytest.warns(DOORWarning, match="below zero"):
        table = model.priority_table()
    assert table[["wins", "losses"]].min().min() < 0


@pytest.mark.parametrize(("every", "is_said"), [(2, False), (10, True)])
def test_strata_that_are_split_unevenly_are_said_to_count_less(every, is_said):
    stratum = CLUSTER // 12
    arm = np.arange(len(Y)) % np.where(stratum, every, 2) == 0
    model = AdjustedDOOR().fit(Y, arm, None, strata=stratum)
    assert ("Mantel-Haenszel" in estimand(model)) == is_said


def test_weights_of_one_over_size_survive_a_few_losses():
    y = pd.Series(Y).mask(np.arange(len(Y)) % 20 == 0)
    model = BetweenClusterDOOR(nan_policy="omit")
    model.fit(y, *PARALLEL[1:], probability_weight=BY_SIZE)
    assert estimand(model).startswith("nearly the cluster-average")


def test_an_average_over_exposure_times_is_not_one_over_participants():
    plan = Scenario(
        design="stepped-wedge", n_clusters=12, n_periods=5, cluster_size=10, icc=0.05
    )
    df = plan.sample(0)
    model = AdjustedDOOR(effect="by-exposure").fit(*columns(df), period=df["period"])
    assert whose_average(fitted_trial(model)).words.startswith("the time-averaged")
    assert "participant" not in estimand(model)
