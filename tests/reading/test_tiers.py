"""The columns of a prioritised outcome, and what reports and analyses make of them."""

from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    HybridDOOR,
    Measurement,
    Scenario,
    TimeToEvent,
    compare,
    component_analysis,
    partial_credit,
    plots,
    power,
    recommend,
    simulate,
)
from tests.examples import P, assert_close, clinical_tiers, numbers, table

FRAME = table("prioritised_two_group")
TRIAL = FRAME, FRAME["arm"], FRAME["cluster"]
DAYS, DIED = FRAME["death_time"], FRAME["death"]
DURATIONS = pd.to_timedelta(DAYS, "D")


def fit(time=DAYS, event=DIED, nan_policy="raise", **options):
    model = HybridDOOR(priorities=[TimeToEvent("t", event="e", **options)])
    return model.set_params(nan_policy=nan_policy).fit(
        {"t": time, "e": event}, *TRIAL[1:]
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"event": DIED == 1},
        {"event": DIED.map({0: "no", 1: " Yes"})},
        {"time": DAYS.astype(str)},
        {"time": DAYS / 365.25, "threshold": 30 / 365.25, "horizon": 200 / 365.25},
        {
            "time": DURATIONS,
            "threshold": pd.Timedelta("30D"),
            "horizon": timedelta(200),
        },
        {"time": pl.Series(DAYS.to_numpy()), "event": pl.Series(DIED.to_numpy())},
        {"time": DAYS.astype("category")},
    ],
)
def test_times_and_events_in_any_form(changes):
    usual = {"threshold": 30, "horizon": 200}
    assert_close(numbers(fit(**usual | changes)), numbers(fit(**usual)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"event": DIED + 1}, "which value is the event"),
        ({"event": DIED * (1 + FRAME["arm"])}, "which value is the event"),
        ({"time": DAYS - 100}, "negative times"),
        ({"time": DAYS.astype(float).where(DIED == 1, np.inf)}, "infinite"),
        ({"time": pd.Timestamp("2020") + DURATIONS}, "time since randomization"),
        ({"time": DURATIONS, "threshold": 30}, "must be a Timedelta"),
        ({"time": DURATIONS, "horizon": 30}, "must be a Timedelta"),
        ({"threshold": timedelta(30)}, "must be a number"),
        ({"threshold": -1}, "at least 0"),
        ({"horizon": 0}, "must be positive"),
        ({"higher_is_better": "no"}, "True or False"),
        ({"event": DIED.where(DAYS > 20), "nan_policy": "omit"}, "has a time"),
        ({"time": DAYS[::-1]}, "different indexes"),
    ],
)
def test_bad_times(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(**changes)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"priorities": [Measurement("kccq")]}, FRAME, "no column of y"),
        ({"priorities": [Measurement(FRAME["score"])]}, FRAME, "no column of y"),
        ({}, FRAME["score"], "must be a data frame"),
        ({}, FRAME.to_numpy(), "must be a data frame"),
        ({"levels": [1, 2]}, FRAME, "own levels"),
        ({"higher_is_better": True}, FRAME, "own levels"),
        ({"priorities": []}, FRAME, "list of TimeToEvent"),
        ({"priorities": ["score"]}, FRAME, "list of TimeToEvent"),
        ({"priorities": None}, FRAME, "priorities="),
    ],
)
def test_bad_tiers(options, y, message):
    model = HybridDOOR(**{"priorities": clinical_tiers()} | options)
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(y, *TRIAL[1:])


def test_a_measurement_with_levels():
    y = {"harm": np.array(["", "none", "mild", "death"])[P.y]}
    tier = {"levels": ["none", "mild", "death"]}
    model = BetweenClusterDOOR(priorities=[Measurement("harm", **tier)])
    assert_close(model.fit(y, *P[1:]).estimate_, 53 / 72)
    for options, message in (
        ({}, "Pass levels"),
        (tier | {"threshold": 1}, "needs numbers"),
    ):
        with pytest.raises(ValueError, match=message):
            model.set_params(priorities=[Measurement("harm", **options)]).fit(y, *P[1:])


@pytest.mark.parametrize("nan_policy", ["raise", "omit"])
def test_a_missing_value_decides_nothing_and_is_counted(nan_policy):
    gaps = FRAME.index % 10 == 0
    model = fit(DAYS.mask(gaps), DIED.mask(gaps), nan_policy)
    assert_close(numbers(model), numbers(fit(DAYS.mask(gaps, 0), DIED.mask(gaps, 0))))
    n_treated = FRAME["arm"][gaps].sum()
    assert f"missing: {n_treated} treated" in " ".join(repr(model.summary()).split())
    with pytest.warns(DOORWarning, match="50% of the subjects have no value"):
        fit(*(c.where(FRAME.index % 2 == 0) for c in (DAYS, DIED)), nan_policy)


def test_a_name_that_suggests_censoring():
    model = HybridDOOR(priorities=[TimeToEvent("AVAL", event="CNSR")])
    with pytest.warns(DOORWarning, match="CNSR < 1"):
        model.fit({"AVAL": DAYS, "CNSR": DIED}, *TRIAL[1:])


def test_a_tier_is_no_covariate():
    with pytest.raises(ValueError, match="is the outcome"):
        AdjustedDOOR(priorities=clinical_tiers()).fit(*TRIAL, covariates=DAYS)


def test_the_summary_counts_events_and_explains_censoring():
    model = fit(threshold=30, horizon=400)
    text = " ".join(repr(model.summary()).split())
    died = (DIED * (DAYS <= 400)).groupby(FRAME["arm"]).agg(["sum", "mean"]).loc[1]
    assert "later is better, by at least 30, up to 400" in text
    assert f"events: {died['sum']:.0f} treated ({died['mean']:.0%})" in text
    n_lost = FRAME["arm"][(DIED == 0) & (DAYS < 400)].sum()
    assert f"censored before the horizon: {n_lost} treated" in text
    assert f"{model.priority_table()['uninformative'].item():.0%} on tier 1" in text
    assert "toward 0.5" in text
    assert "toward 0.5" not in repr(fit(event=0 * DIED + 1).summary())


def test_the_priority_table_takes_its_options():
    model, test = fit(), {"null": 0.4, "alternative": "greater"}
    row = model.priority_table(0.8, **test).iloc[0]
    assert row["pvalue"] == model.test(**test).pvalue
    assert row["low"] == model.confidence_interval(0.8, alternative="greater").low


def test_analyses_and_pipelines():
    tiers = clinical_tiers((30, 14, 2))
    model = HybridDOOR(priorities=tiers)
    want = clone(model).fit(*TRIAL)
    assert want.within_.priorities == tiers
    alone = {i: HybridDOOR(priorities=[tier]) for i, tier in enumerate(tiers)}
    rows = compare({"all": model} | alone, *TRIAL)
    assert rows["estimate"].is_unique
    assert rows["estimate"].iloc[0] == want.estimate_
    parts = component_analysis(model, *TRIAL, {"died": DIED})
    assert parts["kind"].tolist() == ["overall", "tier", "tier", "tier", "component"]
    assert_close(parts.iloc[:4, :6], rows.iloc[:, :6])
    assert_close(parts["treated_risk"].iloc[1], DIED[FRAME["arm"] == 1].mean())
    advice = recommend(*TRIAL, priorities=tiers)
    assert compare(advice, *TRIAL)["pvalue"].notna().all()
    pipeline = Pipeline([("door", model)]).fit(*TRIAL[:2], door__cluster=TRIAL[2])
    assert pipeline[-1].estimate_ == want.estimate_


def test_what_needs_levels_refuses():
    model = HybridDOOR(priorities=clinical_tiers())
    plan = Scenario(design="two-group", n_clusters=9, cluster_size=9, icc=0.1)
    for call in (
        lambda: partial_credit(model, *TRIAL, [1, 0]),
        lambda: plots.rank_distribution(model.fit(*TRIAL)),
        lambda: power(plan, model),
        lambda: simulate({"tiers": model}, plan),
        lambda: BetweenClusterDOOR().fit(*P).priority_table(),
    ):
        with pytest.raises(ValueError, match="priorities"):
            call()
