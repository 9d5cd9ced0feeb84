"""A correlation between periods that falls with the time between them."""

import numpy as np
import pytest
from scipy import stats

from doorcrt import (
    AdjustedDOOR,
    DOORWarning,
    Exchangeable,
    Scenario,
    SequentialDesign,
    WithinClusterDOOR,
    information_fractions,
    power,
    sample_size,
    simulate,
)
from doorcrt.estimators._interface import method_of
from doorcrt.planning.power._analytic import Analytic
from doorcrt.planning.scenarios._plan import Plan
from doorcrt.planning.scenarios._scenario import planned_trial
from tests.examples import assert_close, columns
from tests.planning.examples import GAPPED, adjustments

LASTING = Scenario(
    design="stepped-wedge",
    n_periods=7,
    n_clusters=18,
    cluster_size=350,
    icc=0.1,
    effect=0.2,
    cluster_autocorrelation=0.8,
)
DECAYING = LASTING.replace(cluster_decay=0.8)
MODEL = AdjustedDOOR(correlation=Exchangeable())


@pytest.mark.parametrize("decay", [0, 0.6, 1])
def test_a_sample_decays_through_periods_that_are_not_observed(decay):
    scenario = Scenario(
        design="schedule",
        schedule=[[0, None, 0, 0], [0, 0, 1, 1]],
        n_clusters=4000,
        cluster_size=120,
        icc=0.6,
        cluster_decay=decay,
    )
    means = scenario.sample(0).pivot_table("y", "cluster", "period")
    expected = decay ** np.abs(np.subtract.outer(range(4), range(4)))
    # The subjects' own noise and the cuts take a few hundredths from a correlation.
    assert_close(means.corr(), expected, atol=0.06)


@pytest.mark.parametrize(
    ("changes", "looks"),
    [
        ({}, None),
        ({"dropout": 0.2, "size_cv": 0.4, "effect_sd": 0.1}, None),
        ({"design": "crossover", "n_periods": 4, "effect": 0.1}, None),
        ({"design": "schedule", "schedule": GAPPED, "effect": 0.4}, None),
        ({"covariate_r2": (0, 0.5), "cluster_size": 70}, None),
        ({"effect": 0.25}, SequentialDesign(fractions=[0.5, 1])),
    ],
    ids=["wedge", "uneven", "crossover", "gaps", "covariate", "interim analysis"],
)
def test_the_formula_is_near_simulation(changes, looks):
    scenario = DECAYING.replace(**changes)
    plan = Plan.of(0.05, "two-sided", 0.5, looks, None)
    formula = Analytic(method_of(MODEL), planned_trial(scenario), plan).stopping.power
    simulated = power(
        scenario,
        MODEL,
        looks=looks,
        method="simulation",
        n_replicates=3000,
        random_state=0,
    )
    assert formula == pytest.approx(simulated, abs=0.03)


def test_a_large_wedge_has_the_power_of_a_linear_sandwich():
    scenario = DECAYING.replace(
        n_clusters=240, probabilities=(0.5, 0.5), icc=0.03, effect=0.07
    )
    arms = np.triu(np.ones((6, 7)), 1)
    centred = arms - arms.mean(axis=0)
    lags = np.abs(np.subtract.outer(range(7), range(7)))
    icc = scenario.rank_icc
    covariance = (icc * 0.8**lags + (1 - icc) / 50 * np.eye(7)) / 4
    meat = np.trace(centred @ covariance @ centred.T)
    se = np.sqrt(meat / np.sum(centred**2) ** 2 / 40)
    expected = stats.norm.cdf(2 * (scenario.true_adjusted - 0.5) / se - 1.96)
    assert power(scenario) == pytest.approx(expected, abs=0.01)


def test_decay_costs_a_wedge_power_and_moves_its_information():
    assert power(DECAYING, MODEL) < power(LASTING, MODEL) - 0.1
    sizes = [sample_size(each, MODEL).n_clusters for each in (LASTING, DECAYING)]
    assert sizes[0] < sizes[1]
    lasting, decaying = (
        information_fractions(each, [0.5, 1], estimator=MODEL)[0]
        for each in (LASTING, DECAYING)
    )
    assert abs(lasting - decaying) > 0.01


@pytest.mark.parametrize("period_effects", [None, [0, 0.3]])
def test_with_two_periods_it_is_the_autocorrelation(period_effects):
    crossover = LASTING.replace(
        design="crossover", n_periods=2, period_effects=period_effects
    )
    lasting = crossover.replace(cluster_autocorrelation=0.4)
    decaying = crossover.replace(cluster_decay=0.4)
    assert_close(power(decaying), power(lasting))
    assert_close(decaying.true_within, lasting.true_within)


def test_the_within_cluster_truth_averages_near_and_distant_periods():
    scenario = DECAYING.replace(
        design="crossover", n_periods=8, cluster_size=40, icc=0.7, true_within=0.75
    )
    row = simulate({0: WithinClusterDOOR()}, scenario, random_state=0).loc[0]
    assert_close(row["truth"], 0.75)
    assert abs(row["bias"]) < 3 * row["bias_mcse"] < 0.003


def test_each_replaces_the_other_and_prints_as_itself():
    assert DECAYING.cluster_autocorrelation is None
    assert DECAYING.replace(cluster_autocorrelation=0.8) == LASTING
    assert LASTING.replace(cluster_decay=None) == LASTING
    assert eval(repr(DECAYING)) == DECAYING
    for scenario, has_column in ((DECAYING, True), (LASTING, False)):
        table = simulate({0: MODEL}, scenario, n_replicates=2)
        assert ("cluster_decay" in table) == has_column


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cluster_decay": 0.8, "cluster_autocorrelation": 0.8}, "only one of"),
        ({"cluster_decay": 80}, "0 to 1"),
        ({"design": "parallel", "n_periods": None}, "cluster_decay applies to"),
        ({"covariate_r2": 0.3}, r"covariate_r2=\(0, 0.3\)"),
    ],
)
def test_what_contradicts_it_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        DECAYING.replace(**changes)


@pytest.mark.parametrize("per_period", [1, 10])
def test_a_pilot_takes_a_given_decay(per_period):
    truth = DECAYING.replace(
        n_clusters=6000, cluster_size=7 * per_period, icc=0.3, cluster_decay=0.6
    )
    frame = truth.sample(0)
    found = Scenario.from_trial(
        *columns(frame), period=frame["period"], cluster_decay=0.6
    )
    assert (found.cluster_decay, found.cluster_autocorrelation) == (0.6, None)
    assert found.icc == pytest.approx(0.3, abs=0.03)


def test_a_pilot_says_that_decay_leaves_out_a_covariate_of_clusters():
    frame = LASTING.replace(covariate_r2=0.5).sample(0)
    with pytest.warns(DOORWarning, match="leaves out what the covariates explain"):
        found = Scenario.from_trial(
            *columns(frame), **adjustments(frame), cluster_decay=0.8
        )
    assert_close(found.covariate_r2, (0, 0.5), atol=0.05)


def test_a_decay_of_one_lasts_and_leaves_room_for_a_covariate():
    lasting = LASTING.replace(cluster_autocorrelation=1, covariate_r2=0.5)
    assert power(lasting.replace(cluster_decay=1)) == power(lasting)
    frame = lasting.replace(n_clusters=200, cluster_size=70).sample(0)
    found = Scenario.from_trial(*columns(frame), **adjustments(frame), cluster_decay=1)
    assert found.covariate_r2[0] == pytest.approx(0.5, abs=0.15)
