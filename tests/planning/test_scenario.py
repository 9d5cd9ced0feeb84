import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.paper_tables import true_values
from doorcrt import (
    DOORWarning,
    HybridDOOR,
    NotEstimableError,
    Scenario,
)
from tests.examples import M, assert_close, columns
from tests.planning.examples import PARALLEL

BASE = Scenario(design="two-group", n_clusters=10, cluster_size=20, icc=0.2, effect=0.4)


def arm_sizes(scenario, seed=0):
    counts = scenario.sample(seed).groupby(["cluster", "treatment"]).size()
    return counts.unstack(fill_value=0)[[1, 0]].to_numpy()


def test_the_papers_twelve_true_values():
    table = true_values().round(4)
    assert_close(table[["within", "between"]], table[["paper within", "paper between"]])


@pytest.mark.parametrize("icc", [0, 0.1, 0.6, 0.99])
@pytest.mark.parametrize("effect_sd", [0, 1.5])
def test_binary_truth_has_a_closed_form(icc, effect_sd):
    scenario = BASE.replace(icc=icc, effect_sd=effect_sd, probabilities=(0.8, 0.2))
    variance = 1 / (1 - icc)
    cut = stats.norm.ppf(0.8) * np.sqrt(variance)
    treated = stats.norm.cdf((cut + 0.4) / np.sqrt(variance + effect_sd**2))
    assert_close(
        [scenario.true_within, scenario.true_between], 0.5 + (treated - 0.8) / 2
    )


@pytest.mark.parametrize(
    "changes",
    [{}, {"design": "crossover", "cluster_autocorrelation": 0.3}, {"effect_sd": 1}],
)
def test_a_large_sample_shows_the_true_values(changes):
    scenario = BASE.replace(n_clusters=20_000, icc=0.5, effect=1, **changes)
    frame = scenario.sample(0)
    model = HybridDOOR().fit(*columns(frame))
    assert abs(model.within_.estimate_ - scenario.true_within) < 4 * model.within_.se_
    assert (
        abs(model.between_.estimate_ - scenario.true_between) < 4 * model.between_.se_
    )
    controls = frame.loc[frame["treatment"] == 0, "y"]
    shares = controls.value_counts(normalize=True).sort_index()
    assert_close(shares, scenario.probabilities, atol=0.008)
    ranks = stats.rankdata(controls).reshape(-1, 10)
    correlation = (np.corrcoef(ranks.T).sum() - 10) / 90
    assert correlation == pytest.approx(scenario.rank_icc, abs=0.012)


@pytest.mark.parametrize(
    ("name", "value"),
    [("true_within", 0.62), ("true_between", 0.41), ("rank_icc", 0.05)],
)
def test_targets_are_met(name, value):
    assert_close(getattr(BASE.replace(**{name: value}), name), value)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"design": "parallel", "n_clusters": 15}, [7, 8, 0]),
        ({"design": "parallel", "n_clusters": 49, "allocation": 1 / 49}, [1, 48, 0]),
        ({"design": "mixture"}, [3, 3, 4]),
        ({"design": "mixture", "shares": (0.1, 0.3, 0.6)}, [1, 3, 6]),
        ({"design": "mixture", "cluster_size": [1, 1, 1, 2, 2, 2, 2, 2]}, [2, 2, 4]),
        ({"cluster_size": 2, "allocation": 0.9}, [0, 0, 10]),
    ],
)
def test_clusters_by_arm(changes, expected):
    for seed in range(5):
        treated, control = (arm_sizes(BASE.replace(**changes), seed) > 0).T
        assert [sum(~control), sum(~treated), sum(treated & control)] == expected


def test_sizes():
    assert (arm_sizes(BASE.replace(allocation=0.75)) == [15, 5]).all()
    odd = arm_sizes(BASE.replace(n_clusters=2000, cluster_size=5))[:, 0]
    assert (set(odd), round(odd.mean(), 1)) == ({2, 3}, 2.5)
    gamma = arm_sizes(BASE.replace(n_clusters=5000, size_cv=0.5)).sum(1)
    assert_close([gamma.mean(), stats.variation(gamma)], [20, 0.5], rtol=0.04)
    listed = BASE.replace(cluster_size=[9, 2, 30])
    assert arm_sizes(listed).sum(1).tolist() == [9, 2, 30]
    assert listed.replace(n_clusters=6).cluster_size == (2, 2, 9, 9, 30, 30)


def test_crossover_sample():
    frame = BASE.replace(design="crossover").sample(0)
    assert (frame["treatment"] == (frame["period"] == frame["sequence"])).all()
    assert sorted(frame.groupby("cluster")["sequence"].mean()) == [1] * 5 + [2] * 5


def test_frozen_hashable_and_repeatable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        BASE.icc = 0.5
    assert len({BASE, pickle.loads(pickle.dumps(BASE)), dataclasses.replace(BASE)}) == 1
    assert eval(repr(BASE)) == BASE
    assert BASE.sample(3).equals(BASE.sample(3))
    assert not BASE.sample(3).equals(BASE.sample(4))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design": "stepped"}, "design must be one of"),
        ({"n_clusters": 1}, "at least 2"),
        ({"n_clusters": 10.5}, "whole number"),
        ({"cluster_size": 2.5}, "whole number"),
        ({"cluster_size": 1}, "each needs two subjects"),
        ({"cluster_size": "20"}, "must be a number"),
        ({"cluster_size": [4, 5], "n_clusters": 3}, "lists 2 sizes"),
        ({"cluster_size": [4, 5], "size_cv": 0.3}, "lists 2 sizes"),
        ({"icc": 1}, "0 to 0.99"),
        ({"icc": 0.1, "rank_icc": 0.1}, "exactly one of"),
        ({"effect": np.nan}, "finite"),
        ({"effect": 0.1, "true_within": 0.6}, "only one of"),
        ({"true_between": 0.99}, "out of reach.*0.95"),
        ({"probabilities": (0.5, 0.6)}, "add up to 1"),
        ({"probabilities": (1, 0)}, "two positive"),
        ({"probabilities": {1: 0.5, 2: 0.5}}, "list of numbers"),
        ({"allocation": 2}, "strictly between"),
        ({"design": "parallel", "allocation": 0.05}, "leaves an arm"),
        ({"design": "mixture", "n_clusters": 2}, "with both arms"),
        ({"design": "mixture", "shares": (0.5, 0.5)}, "three numbers"),
        ({"shares": (0.2, 0.2, 0.6)}, "'mixture' only"),
        ({"cluster_autocorrelation": 0.5}, "'crossover' only"),
    ],
)
def test_validation(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BASE.replace(**changes)


@pytest.mark.parametrize("design", ["parallel", "two-group", "mixture"])
def test_from_trial_recovers_a_scenario(design):
    truth = BASE.replace(design=design, n_clusters=4000, size_cv=0.4, effect=0)
    y, arm, cluster = columns(truth.sample(0))
    found = Scenario.from_trial(-y, arm, cluster, higher_is_better=True, n_clusters=30)
    assert (found.design, found.n_clusters, found.effect) == (design, 30, 0)
    assert_close(found.probabilities, truth.probabilities, atol=0.015)
    for name in ("cluster_size", "size_cv", "icc"):
        assert getattr(found, name) == pytest.approx(getattr(truth, name), rel=0.08)


def test_small_pilots_do_not_understate_the_icc():
    truth = BASE.replace(
        design="parallel", n_clusters=8, cluster_size=40, icc=0.1, effect=0
    )
    found = [
        Scenario.from_trial(*columns(truth.sample(seed))).rank_icc
        for seed in range(200)
    ]
    assert abs(np.mean(found) - truth.rank_icc) < 3 * stats.sem(found)


def test_from_trial_with_eyes_and_a_continuous_outcome():
    eyes = BASE.replace(design="mixture", cluster_size=[1] * 50 + [2] * 350)
    y, arm, cluster = columns(eyes.sample(0))
    y = y + np.random.default_rng(0).random(len(y))
    found = Scenario.from_trial(y, arm, cluster, n_clusters=80, true_between=0.6)
    assert found.cluster_size == (1,) * 10 + (2,) * 70
    assert len(found.probabilities) == 50


def test_pilots_that_say_too_little():
    with pytest.raises(NotEstimableError, match="Pass icc="):
        Scenario.from_trial(*M[:2], range(12))
    with pytest.raises(NotEstimableError, match="Pass probabilities="):
        Scenario.from_trial(M.treatment, *M[1:])
    assert Scenario.from_trial(*M[:2], range(12), icc=0.1).icc == 0.1


def test_a_new_mean_keeps_the_spread_of_listed_sizes():
    listed = PARALLEL.replace(cluster_size=[5, 5, 5, 201] * 5)
    assert listed.replace(cluster_size=54) == listed
    assert listed.replace(cluster_size=108).cluster_size[:4] == (10, 10, 10, 402)
    assert listed.replace(cluster_size=10).cluster_size[:4] == (2, 2, 2, 37)
    assert listed.replace(cluster_size=54, size_cv=0).cluster_size == 54


def test_a_ratio_is_not_taken_for_a_percentage():
    with pytest.raises(ValueError, match="for 2:1, pass 2 / 3"):
        PARALLEL.replace(allocation=2)


@pytest.mark.parametrize("name", ["probabilities", "shares", "period_effects"])
def test_a_series_sorted_by_frequency_is_refused(name):
    shares = pd.Series([2, 2, 2, 1, 3, 3]).value_counts(normalize=True)
    design = (
        {"design": "stepped-wedge", "n_periods": 3}
        if name == "period_effects"
        else {"design": "mixture"}
    )
    with pytest.raises(ValueError, match="out of order"):
        PARALLEL.replace(**design, **{name: shares})
    assert (
        getattr(PARALLEL.replace(**design, **{name: shares.sort_index()}), name)[0]
        == 1 / 6
    )


@pytest.mark.parametrize("labels", [[3, 2, 1], ["death", "ill", "well"]])
def test_a_series_that_may_run_backwards_is_read_by_position_with_a_warning(labels):
    with pytest.warns(DOORWarning, match="read by position"):
        scenario = PARALLEL.replace(probabilities=pd.Series([0.2, 0.5, 0.3], labels))
    assert scenario.probabilities == (0.2, 0.5, 0.3)
