"""Scenarios with periods, pairs and covariates."""

import dataclasses

import joblib
import numpy as np
import pandas as pd
import pytest

from benchmarks import adjusted
from benchmarks.power_designs import against_closed_form
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    Exchangeable,
    HybridDOOR,
    NotEstimableError,
    Scenario,
    WithinClusterDOOR,
    power,
    sample_size,
    simulate,
)
from doorcrt.estimators._interface import method_of
from doorcrt.planning.power._analytic import Analytic
from doorcrt.planning.scenarios import _draw
from doorcrt.planning.scenarios._groups import Groups
from doorcrt.planning.scenarios._plan import Plan
from doorcrt.planning.scenarios._scenario import planned_trial
from tests.examples import assert_close, columns, quiet_fit
from tests.planning.examples import GAPPED, MATCHED, SCENARIOS, WEDGE, adjustments

BOTH = {
    "Independent": AdjustedDOOR(),
    "Exchangeable": AdjustedDOOR(correlation=Exchangeable()),
}
each_scenario = pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)
each_correlation = pytest.mark.parametrize("estimator", BOTH.values(), ids=BOTH)


def schedules(scenario):
    arms = scenario.sample(0).pivot_table("treatment", "cluster", "period")
    return arms.fillna(-1).astype(int).value_counts().to_dict()


def test_clusters_follow_their_sequences():
    assert schedules(WEDGE) == {(0, 1, 1, 1): 8, (0, 0, 1, 1): 8, (0, 0, 0, 1): 8}
    assert sorted(schedules(WEDGE.replace(n_clusters=7)).values()) == [2, 2, 3]
    assert schedules(SCENARIOS["crossover"]) == {(1, 0, 1): 12, (0, 1, 0): 12}
    assert set(schedules(SCENARIOS["gap"])) == {
        (0, -1, 1, 1),
        (0, 0, -1, 1),
        (0, 0, 0, -1),
    }
    pairs = MATCHED.sample(0).groupby(["stratum", "treatment"])["cluster"].nunique()
    assert pairs.tolist() == [1] * 24


@each_scenario
def test_a_clusters_size_counts_all_its_periods(scenario):
    sizes = [9, 30, 17, 12, 50, 8] * 2
    frame = scenario.replace(cluster_size=sizes).sample(0)
    assert frame.groupby("cluster").size().tolist() == sizes
    if "period" in frame and scenario.allocation == 0.5:
        by_period = frame.groupby(["cluster", "period"]).size()
        assert by_period.groupby("cluster").agg(np.ptp).max() == 1


@each_scenario
def test_a_large_sample_shows_the_true_adjusted_value(scenario):
    large = scenario.replace(
        n_clusters=6000, cluster_size=24, icc=0.4, true_adjusted=0.7
    )
    frame = large.sample(0)
    model = AdjustedDOOR().fit(*columns(frame), **adjustments(frame))
    assert_close(large.true_adjusted, 0.7)
    assert abs(model.estimate_ - 0.7) < 3.5 * model.se_


def test_period_effects_are_benefits_that_move_the_estimand():
    binary = WEDGE.replace(probabilities=(0.8, 0.2), period_effects=[0, 1, 1, 0])
    assert binary.true_adjusted < binary.true_between - 0.02
    controls = binary.replace(n_clusters=600).sample(0).query("treatment == 0")
    risks = controls.groupby("period")["y"].mean() - 1
    assert risks[1] == pytest.approx(0.2, abs=0.02)
    assert risks[2] < 0.06
    assert MATCHED.true_between < MATCHED.true_adjusted < MATCHED.true_within


@each_scenario
def test_frozen_and_printed_exactly(scenario):
    assert len({scenario, dataclasses.replace(scenario), scenario.replace()}) == 1
    odd = scenario.replace(rank_icc=1 / 30, true_adjusted=0.6, cluster_size=200 / 7)
    assert eval(repr(odd), {"Scenario": Scenario}) == odd


@pytest.mark.parametrize(
    "given",
    [
        np.array(GAPPED, float),
        pd.DataFrame(GAPPED).convert_dtypes(),
        pd.DataFrame(GAPPED).astype("boolean"),
        [[None if cell is None else bool(cell) for cell in row] for row in GAPPED],
    ],
)
def test_a_schedule_in_other_containers(given):
    assert SCENARIOS["gap"].replace(schedule=given) == SCENARIOS["gap"]


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("wedge", {"n_periods": None}, "needs n_periods"),
        ("wedge", {"n_periods": 2}, "at least 3"),
        ("wedge", {"n_periods": 5}, "n_periods has 5 and period_effects has 4"),
        ("wedge", {"n_periods": 10**9}, "limit"),
        ("wedge", {"n_clusters": 2}, "3 sequences"),
        ("wedge", {"cluster_size": 3}, "all 4 periods"),
        ("wedge", {"allocation": 0.6}, "fixes the treated share"),
        ("wedge", {"matching": 0.5}, "'matched' only"),
        ("wedge", {"schedule": GAPPED}, "'schedule' only"),
        ("two periods", {"period_effects": [0, 1, 2]}, "the design has 2"),
        ("gap", {"schedule": None}, "a row for each sequence"),
        ("gap", {"schedule": [[0, 1], [0]]}, "all of one length"),
        ("gap", {"schedule": [[0, 2], [0, 0]]}, "got 2"),
        ("gap", {"schedule": [[0, 1], [0, 1]]}, "cannot be told from time"),
        ("gap", {"schedule": [[None, 1], [None, 0]]}, "all None"),
        ("matched", {"n_clusters": 9}, "even n_clusters"),
        ("matched", {"matching": 60}, "0 to 1"),
        ("matched", {"period_effects": [0]}, "period_effects applies to"),
        ("matched", {"covariate_r2": (0.1, 0.2, 0.3)}, "two numbers"),
        ("matched", {"covariate_r2": 1}, "0 to 0.99"),
        ("matched", {"effect": 1, "true_adjusted": 0.6}, "only one of"),
    ],
)
def test_validation(name, changes, message):
    with pytest.raises(ValueError, match=message):
        SCENARIOS[name].replace(**changes)


@each_scenario
@each_correlation
def test_a_simulated_trial_is_fitted_as_its_rows_are(scenario, estimator, monkeypatch):
    scenario, subjects = scenario.replace(n_clusters=12, cluster_size=12), []
    draw_subjects = _draw._draw_subjects

    def recording(*arguments):
        subjects.append(draw_subjects(*arguments))
        return subjects[-1]

    monkeypatch.setattr(_draw, "_draw_subjects", recording)
    groups, rng = (
        Groups.of(planned_trial(scenario).assignment),
        np.random.default_rng(0),
    )
    sizes, _ = groups.draw_sizes(1, rng)
    (trials,) = _draw.draw_trials(
        planned_trial(scenario).model, groups, sizes[None], rng
    )
    group = np.repeat(np.arange(len(groups)), sizes[0].astype(int))
    levels = np.repeat(
        np.tile(np.arange(5), len(groups)), trials.sums[0].ravel().astype(int)
    )
    y, *covariates = subjects[0] if subjects else [levels]
    if trials.cluster_covariate is not None:
        covariates.append(trials.cluster_covariate[0, group])
    rows = y, groups.is_treated[group], groups.cluster[group]
    blocks = {"period": groups.period[group], "strata": groups.stratum[group]}
    given = np.transpose(covariates) if covariates else None
    fits = {
        estimator: quiet_fit(estimator, *rows, **blocks, covariates=given),
        BetweenClusterDOOR(): quiet_fit(BetweenClusterDOOR(), *rows),
    }
    for model, fit in fits.items():
        batch = trials.fit(method_of(model)).estimate
        assert_close(
            [*batch.value, *batch.se, *batch.df], [fit.estimate_, fit.se_, fit.df_]
        )


@each_scenario
@each_correlation
def test_the_formula_is_near_simulation_which_is_unbiased(scenario, estimator):
    row = simulate({"": estimator}, scenario, n_replicates=3000, random_state=1).iloc[0]
    plan = Plan.of(0.05, "two-sided", 0.5, None, None)
    analytic = Analytic(method_of(estimator), planned_trial(scenario), plan)
    assert analytic.stopping.power == pytest.approx(row["rejection_rate"], abs=0.03)
    sd = np.sqrt(np.mean(analytic.samplings[0].sd ** 2))
    assert sd == pytest.approx(row["sd"], rel=0.05)
    assert abs(row["bias"]) < 0.07 * row["sd"]
    assert row["coverage"] >= 0.935


@pytest.mark.parametrize("sizes", [{}, {"cluster_size": [3, 9, 30, 4] * 3}])
def test_every_estimator_sees_the_same_trials_in_a_plain_scenario(sizes):
    parallel = SCENARIOS["covariates"].replace(covariate_r2=None, **sizes)
    options = {"n_replicates": 300, "random_state": 0}
    between = {"between": BetweenClusterDOOR()}
    table = simulate({"adjusted": AdjustedDOOR()} | between, parallel, **options)
    assert_close(*table[["truth", "bias", "mean_se", "coverage"]].to_numpy())
    assert table["bias"][1] == simulate(between, parallel, **options)["bias"][0]
    assert "schedule" not in table


def test_a_plain_crossover_has_periods_for_the_adjusted_estimator():
    plain = SCENARIOS["two periods"].replace(period_effects=None, n_clusters=6)
    pair = [plain, plain.replace(period_effects=[0, 0])]
    table = simulate(BOTH, pair, n_replicates=4000, random_state=0)
    first, second = table["mean_se"].to_numpy().reshape(2, 2)
    assert_close(first, second, rtol=0.03)
    assert plain.replace(n_periods=2).sample(0).equals(plain.sample(0))


@each_scenario
def test_smallest_trial_with_the_adjusted_default(scenario):
    found, step = sample_size(scenario), planned_trial(scenario).assignment.block
    fewer = found.replace(n_clusters=found.n_clusters - step)
    assert power(fewer) < 0.8 <= power(found) == power(found, AdjustedDOOR())


def test_solving_a_wedge_for_its_size_and_its_effect():
    estimator = BOTH["Exchangeable"]
    found = sample_size(WEDGE, estimator, solve_for="cluster_size")
    smaller = found.replace(cluster_size=found.cluster_size - 1)
    assert power(smaller, estimator) < 0.8 <= power(found, estimator)
    test = {"null": 0.45, "alternative": "less"}
    found = sample_size(WEDGE, estimator, solve_for="effect", **test)
    assert 0.8 <= power(found, estimator, **test) < 0.8001
    assert found.true_adjusted < 0.45


@pytest.mark.parametrize("name", ["wedge", "two periods", "baseline", "gap"])
@pytest.mark.parametrize(
    "estimator", [WithinClusterDOOR(), BetweenClusterDOOR(), HybridDOOR()]
)
def test_a_method_that_time_confounds_has_no_power(name, estimator):
    for call in (power, sample_size, lambda *a: power(*a, method="simulation")):
        with pytest.raises(ValueError, match="Time confounds"):
            call(SCENARIOS[name], estimator)


def test_simulate_shows_the_bias_of_ignoring_time():
    estimators = {"hybrid": HybridDOOR(), "adjusted": AdjustedDOOR()}
    table = simulate(
        estimators, WEDGE.replace(effect=0), n_replicates=400, random_state=0
    )
    assert table["bias"][0] > 0.05
    assert table["rejection_rate"][0] > 0.9 > 0.08 > table["rejection_rate"][1]


def test_unadjusted_methods_where_time_plays_no_part():
    between, with_covariates = BetweenClusterDOOR(), SCENARIOS["covariates"]
    without = power(with_covariates.replace(covariate_r2=None))
    assert power(with_covariates, between) == without < power(with_covariates) - 0.1
    with pytest.raises(ValueError, match="method='simulation'"):
        power(MATCHED, between)
    options = {"method": "simulation", "n_replicates": 1000, "random_state": 0}
    assert power(MATCHED, between, **options) < power(MATCHED, **options)
    with pytest.raises(NotEstimableError, match="Use AdjustedDOOR"):
        power(MATCHED, HybridDOOR())


def test_workers_do_not_change_a_wedge():
    def run(n_jobs):
        return simulate(BOTH, WEDGE, n_replicates=500, random_state=0, n_jobs=n_jobs)

    with joblib.parallel_config("multiprocessing"):
        pd.testing.assert_frame_equal(run(2), run(1), check_exact=True)


def test_a_binary_wedge_has_the_power_of_hussey_and_hughes():
    assert against_closed_form(120, 5, 0.2, 0.05) <= 0.02


def test_coverage_on_a_sample_of_the_adjusted_grid():
    grid = list(adjusted.grid().values())
    assert len(grid) == 192
    table = simulate(BOTH, grid[11::36], n_replicates=3000, random_state=0)
    assert table["coverage"].min() >= 0.935


def test_pairs_from_one_cluster_count_in_the_adjusted_value():
    sites = Scenario(
        design="two-group", n_clusters=4, cluster_size=40, icc=0.6, effect=1
    )
    assert_close(sites.true_adjusted, (sites.true_within + 3 * sites.true_between) / 4)
    row = simulate(
        {"": AdjustedDOOR()}, sites, n_replicates=20_000, random_state=0
    ).iloc[0]
    assert_close(row["truth"], sites.true_adjusted)
    assert abs(row["bias"]) < 3.5 * row["bias_mcse"]


@pytest.mark.parametrize(
    "scenario",
    [
        MATCHED.replace(icc=0.6, matching=0.95, covariate_r2=None),
        MATCHED.replace(
            icc=0.8, matching=1, covariate_r2=None, cluster_size=2, size_cv=0
        ),
        SCENARIOS["covariates"].replace(
            probabilities=(0.7, 0.3), effect=1.2, icc=0.3, covariate_r2=(0.95, 0)
        ),
    ],
    ids=["close pairs", "tiny pairs", "slopes that differ by arm"],
)
def test_the_formulas_variance_where_its_finer_terms_count(scenario):
    scenario, estimator = scenario.replace(n_clusters=100), AdjustedDOOR()
    row = simulate({"": estimator}, scenario, n_replicates=4000, random_state=0).iloc[0]
    plan = Plan.of(0.05, "two-sided", 0.5, None, None)
    (sampling,) = Analytic(
        method_of(estimator), planned_trial(scenario), plan
    ).samplings
    assert np.sqrt(np.mean(sampling.sd**2)) == pytest.approx(row["sd"], rel=0.04)


@pytest.mark.parametrize("first", [[0.0, True], np.array([False, True])])
def test_a_schedule_that_mixes_booleans_with_numbers_warns(first):
    sizes = {"n_clusters": 12, "cluster_size": 10, "icc": 0.05}
    with pytest.warns(DOORWarning, match="mixes True or False"):
        plan = Scenario(design="schedule", schedule=[first, [0, 0]], **sizes)
    assert plan.schedule == ((0, 1), (0, 0))
