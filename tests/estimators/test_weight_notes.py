"""Warnings about censoring weights, and about weights for missing outcomes."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    EqualWeights,
    Exchangeable,
    HybridDOOR,
    KaplanMeier,
    TimeToEvent,
    Weighting,
    WithinClusterDOOR,
    observation_weights,
    subgroup_analysis,
)
from tests.examples import RootWeights, words

TIERS = [TimeToEvent("days", event="died"), TimeToEvent("seen", event="admitted")]
AT_A_YEAR = {"priorities": TIERS, "censoring": KaplanMeier(365)}
CLUSTER = np.repeat(np.arange(30), 40)
ARM = CLUSTER % 2
N = len(CLUSTER)
UNCENSORED = "as if nobody were censored"

_RNG = np.random.default_rng(0)
DEATH, ADMISSION = _RNG.exponential([[900], [400]], (2, N))
OWN_END = _RNG.uniform(100, 700, N)
SHARED_END = _RNG.uniform(100, 700, 30)[CLUSTER]


class BySize(Weighting):
    def between(self, clusters):
        return clusters.n_treated, clusters.n_control


def followed(end, clinic_end=np.inf):
    days = np.minimum(DEATH, end)
    seen = np.minimum(days, clinic_end)
    columns = {
        "days": days,
        "died": end >= DEATH,
        "seen": np.minimum(ADMISSION, seen),
        "admitted": seen >= ADMISSION,
    }
    return pd.DataFrame(columns)


def said(model, y, arm=ARM, **more):
    """Return a fit's warnings, having checked that its summary agrees with them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DOORWarning)
        model.fit(y, arm, CLUSTER, **more)
    texts = [str(each.message) for each in caught]
    summary = words(model)
    assert (UNCENSORED in summary) == (not texts)
    assert summary.count("censoring is unrelated to the outcome") == 1
    return texts


@pytest.mark.parametrize("cls", [BetweenClusterDOOR, AdjustedDOOR])
@pytest.mark.parametrize("end", [OWN_END, SHARED_END, 400])
def test_a_sound_trial_has_no_warning(cls, end):
    assert not said(cls(**AT_A_YEAR), followed(end))


@pytest.mark.parametrize("cls", [BetweenClusterDOOR, AdjustedDOOR, WithinClusterDOOR])
@pytest.mark.parametrize(("n_early", "n_warnings"), [(30, 0), (31, 1)])
def test_a_tier_that_stops_early_in_over_a_twentieth_of_an_arm(
    cls, n_early, n_warnings
):
    arm = np.arange(N) % 2
    clinic_end = np.full(N, np.inf)
    is_at_risk = (np.minimum(DEATH, ADMISSION) > 100) & (arm == 0)
    clinic_end[np.flatnonzero(is_at_risk)[:n_early]] = 100
    texts = said(cls(**AT_A_YEAR), followed(400, clinic_end), arm)
    assert len(texts) == n_warnings
    for text in texts:
        assert "component 2" in text
        assert "0 treated (0%), 31 control (5%)" in text
        assert "'seen'" in text


@pytest.mark.parametrize("cls", [BetweenClusterDOOR, AdjustedDOOR, WithinClusterDOOR])
@pytest.mark.parametrize("place", [1, 2])
@pytest.mark.parametrize("n_late", [0, 1, N])
def test_a_time_after_death_that_has_the_dead_censored(cls, place, n_late):
    y = followed(400)
    y.loc[y.query("died and not admitted and days < 300").index[:n_late], "seen"] += 1
    tiers = TIERS if place == 1 else TIERS[::-1]
    model = cls(priorities=tiers, censoring=KaplanMeier(365))
    texts = said(model, y, np.arange(N) % 2)
    # On the first tier, a late time censors its own row only.
    is_biased = n_late == N or (n_late, place) == (1, 2)
    assert any(f"event of component {place}, yet" in t for t in texts) == is_biased


def test_an_event_that_is_mostly_death_may_be_followed_by_censoring():
    y = followed(OWN_END).eval("admitted = admitted and index % 8 == 0")
    y["seen"] = y["seen"].where(y["admitted"], y["days"])
    y["admitted"] |= y["died"]  # as in progression-free survival
    assert not said(BetweenClusterDOOR(**AT_A_YEAR), y)


def test_a_tier_that_stops_early_is_counted_in_subjects():
    is_early = np.arange(N) % 40 == 0
    y = followed(400, np.where(is_early, 10, np.inf))
    model = BetweenClusterDOOR(**AT_A_YEAR)
    assert not said(model, y)
    assert said(model, y, sample_weight=np.where(is_early, 5, 1))


def test_a_tier_may_stop_after_the_horizon_or_in_another_precision():
    model = BetweenClusterDOOR(**AT_A_YEAR)
    assert not said(model, followed(700, 400))
    assert not said(model, followed(OWN_END).astype({"seen": np.float32}))


@pytest.mark.parametrize("cls", [BetweenClusterDOOR, AdjustedDOOR])
@pytest.mark.parametrize(("n_survivors", "n_warnings"), [(1, 1), (3, 1), (10, 0)])
def test_a_few_survivors_with_most_of_an_arms_weight(cls, n_survivors, n_warnings):
    end = np.where(ARM, np.minimum(OWN_END, 360), 400)
    end[np.flatnonzero((DEATH > 400) & (ARM == 1))[:n_survivors]] = 400
    texts = said(cls(**AT_A_YEAR), followed(end))
    assert len(texts) == n_warnings
    assert all("stands in for" in text and "earlier horizon" in text for text in texts)


def test_a_cause_is_named_once():
    model = BetweenClusterDOOR(**AT_A_YEAR)
    stranded, carried = said(model, followed(OWN_END / 2))
    assert "can be far off" in carried
    assert "nobody was followed longer" in stranded
    weights = np.ones(N)
    weights[np.argmin(DEATH)] = 500.5
    with pytest.warns(DOORWarning) as caught:
        model.fit(followed(OWN_END), ARM, CLUSTER, probability_weight=weights)
    assert ["probability weight" in str(each.message) for each in caught] == [True]


@pytest.mark.parametrize(
    ("model", "fix"),
    [
        (BetweenClusterDOOR(weighting=EqualWeights()), "probability_weight"),
        (BetweenClusterDOOR(weighting=RootWeights()), "probability_weight"),
        (AdjustedDOOR(correlation=Exchangeable()), "Independent"),
    ],
)
def test_weights_not_by_size_with_shared_follow_up(model, fix):
    model.set_params(**AT_A_YEAR)
    (text,) = said(model, followed(SHARED_END))
    assert fix in text
    assert not said(model, followed(OWN_END))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DOORWarning)
        rows = subgroup_analysis(
            model, followed(SHARED_END), ARM, CLUSTER, by=CLUSTER < 16
        )
    assert fix in rows["note"].iloc[0]


def test_weights_by_size_suit_shared_follow_up():
    y = followed(SHARED_END)
    assert not said(BetweenClusterDOOR(weighting=BySize(), **AT_A_YEAR), y)
    assert not said(AdjustedDOOR(correlation=Exchangeable(icc=0), **AT_A_YEAR), y)
    by_cluster = 1 / (20 + CLUSTER)
    assert not said(BetweenClusterDOOR(**AT_A_YEAR), y, probability_weight=by_cluster)


def with_losses(spread):
    """Lose outcomes by a predictor, and by clusters whose log odds have this SD."""
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(30), rng.integers(20, 90, 30))
    frame = pd.DataFrame({"cluster": cluster, "x": rng.normal(size=len(cluster))})
    frame["arm"] = np.where(cluster < 6, frame.index % 2, cluster % 2)
    odds = 1 + frame["x"] / 2 + spread * rng.normal(size=30)[cluster]
    frame["seen"] = rng.random(len(frame)) < special.expit(odds)
    frame["y"] = np.where(frame["seen"], rng.integers(5, size=len(frame)), np.nan)
    frame["site"] = "site " + frame["cluster"].astype(str)
    return frame


def weights_on(frame, *predictors):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DOORWarning)
        return observation_weights(frame["seen"], frame["arm"], frame[[*predictors]])


def is_noted(frame, weights, cls=BetweenClusterDOOR, **more):
    trial = frame["y"], frame["arm"], frame["cluster"]
    model = cls().fit(*trial, probability_weight=weights, **more)
    model = pickle.loads(pickle.dumps(model))
    return "lost more outcomes than others" in " ".join(str(model.summary()).split())


@pytest.mark.parametrize(
    "cls", [WithinClusterDOOR, BetweenClusterDOOR, HybridDOOR, AdjustedDOOR]
)
def test_losses_that_differ_by_cluster_are_noted_until_the_weights_mend_them(cls):
    uneven, even = with_losses(1), with_losses(0)
    assert is_noted(uneven, weights_on(uneven, "x"), cls)
    assert not is_noted(uneven, weights_on(uneven, "x", "site"), cls)
    assert not is_noted(even, weights_on(even, "x"), cls)


@pytest.mark.parametrize("spread", [0, 1])
def test_uneven_losses_are_counted_in_subjects(spread):
    frame = with_losses(spread).assign(x=lambda frame: frame["x"] > 0)
    frame["weight"] = weights_on(frame, "x")
    keys = ["cluster", "arm", "y", "weight"]
    counted = frame.groupby(keys, dropna=False).size().reset_index(name="n")
    assert is_noted(counted, counted["weight"], sample_weight=counted["n"]) == spread


def test_other_weights_are_not_taken_for_those_of_missing_outcomes():
    frame = with_losses(0)
    observed = weights_on(frame, "x")
    size = frame.groupby("cluster")["x"].transform("size")
    for by_cluster in (1 / size, size.mean() / size, size.max() / size):
        assert not is_noted(frame, by_cluster * frame["seen"])
        assert not is_noted(frame, by_cluster * observed)
        assert not is_noted(frame.fillna(1), by_cluster)
    uneven = with_losses(1)
    assert not is_noted(uneven, 1.0 * uneven["seen"])
    assert not is_noted(uneven.fillna(1), weights_on(uneven, "x"))


def test_only_the_summary_checks_for_uneven_losses(monkeypatch):
    calls = []
    monkeypatch.setattr(
        "doorcrt.estimators._weight_notes.moves_between_clusters",
        lambda *arrays: calls.append(arrays),
    )
    frame = with_losses(1)
    trial = frame["y"], frame["arm"], frame["cluster"]
    model = BetweenClusterDOOR().fit(*trial, probability_weight=weights_on(frame, "x"))
    assert not calls
    model.summary()
    assert calls


@pytest.mark.parametrize("n_missing", [0, 100])
def test_censoring_is_not_blamed_for_missing_times(n_missing):
    y = followed(OWN_END)[["days", "died"]].mask(
        pd.Series(np.arange(N) < n_missing), axis=0
    )
    summary = words(BetweenClusterDOOR(priorities=TIERS[:1]).fit(y, ARM, CLUSTER))
    assert summary.count("Censored or missing values hide") == 1
