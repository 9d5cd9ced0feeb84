import numpy as np
import pytest

from benchmarks.power import against_statsmodels
from doorcrt import (
    BetweenClusterDOOR,
    DOORWarning,
    EqualWeights,
    HybridDOOR,
    InverseVarianceWeights,
    LargeClusters,
    LargeSample,
    MinimumVarianceMixing,
    NotEstimableError,
    SampleSizeWeights,
    Scenario,
    SmallSample,
    VanElterenWeights,
    WithinClusterDOOR,
    power,
    sample_size,
)
from doorcrt.planning.moments._cluster_moments import (
    ExpectedClusters,
    variance_components,
)
from doorcrt.planning.scenarios._draw import draw_table
from doorcrt.planning.scenarios._scenario import planned_trial
from doorcrt.scores._pairs import PairScores
from tests.examples import assert_close
from tests.planning.examples import EYES, PARALLEL, WEDGE

DESIGNS = ["parallel", "two-group", "mixture", "crossover"]
BASE = Scenario(
    design="parallel", n_clusters=20, cluster_size=20, size_cv=0.5, icc=0.1, effect=0.35
)
UNCOMMON_EVENT = {
    "n_clusters": 30,
    "cluster_size": 60,
    "size_cv": 0.7,
    "icc": 0.3,
    "probabilities": (0.8, 0.2),
}


@pytest.mark.parametrize(
    ("changes", "estimator", "test"),
    [
        *(({"design": design}, None, {}) for design in DESIGNS),
        ({"allocation": 0.7, "effect": -0.6}, None, {"alternative": "less"}),
        (
            {"effect": 0.1},
            None,
            {"alternative": "greater", "null": 0.42, "alpha": 0.025},
        ),
        ({"probabilities": (0.8, 0.2), "effect": 0.6}, None, {}),
        (UNCOMMON_EVENT | {"allocation": 1 / 3, "true_between": 0.568}, None, {}),
        ({"design": "two-group", "effect_sd": 0.4}, WithinClusterDOOR(), {}),
        ({"design": "mixture", "cluster_size": [1] * 20 + [2] * 100}, None, {}),
        (
            {},
            BetweenClusterDOOR(weighting=EqualWeights(), correction=LargeSample()),
            {},
        ),
        ({"design": "mixture"}, HybridDOOR(correction=SmallSample()), {}),
        ({"design": "crossover"}, WithinClusterDOOR(correction=LargeClusters()), {}),
        ({"design": "mixture"}, WithinClusterDOOR(weighting=VanElterenWeights()), {}),
    ],
)
def test_analytic_power_is_near_simulation(changes, estimator, test):
    scenario = BASE.replace(**changes)
    simulated = power(scenario, estimator, method="simulation", random_state=0, **test)
    assert power(scenario, estimator, **test) == pytest.approx(simulated, abs=0.03)


def test_variance_components_match_simulated_clusters():
    scenario = BASE.replace(
        design="crossover",
        n_clusters=200_000,
        cluster_size=5,
        size_cv=0,
        allocation=0.6,
        icc=0.4,
    )
    trial, rng = planned_trial(scenario), np.random.default_rng(0)
    sums = PairScores(draw_table(trial.model, trial.assignment, 1, rng))
    equal = np.full(sums.n_treated.shape, 1 / scenario.n_clusters)
    scores = [
        sums.estimate,
        *(sums.against_all(equal, treated=t) for t in (True, False)),
    ]
    expected = ExpectedClusters(
        np.array([[3.0]]),
        np.array([[2.0]]),
        variance_components(planned_trial(scenario).model),
    )
    assert_close(np.cov(np.vstack(scores)), expected.covariance[..., 0, 0], rtol=0.02)
    assert_close(sums.variance.mean(), expected.variance[0, 0], rtol=0.01)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_large_trial_without_an_effect_has_power_alpha(design):
    scenario = BASE.replace(design=design, n_clusters=4000, effect=0)
    for alpha, alternative in [(0.1, "two-sided"), (0.025, "less"), (0.5, "greater")]:
        found = power(scenario, alpha=alpha, alternative=alternative)
        assert found == pytest.approx(alpha, abs=0.002)


def test_power_is_smooth_where_large_trials_are_scaled():
    scenario = BASE.replace(effect=0.03)
    powers = [power(scenario.replace(n_clusters=n)) for n in (3990, 4000, 4010)]
    assert np.diff(powers) == pytest.approx([0.001, 0.001], abs=0.0003)


@pytest.mark.parametrize("method", ["analytic", "simulation"])
def test_a_trial_without_a_variance_has_no_power(method):
    with pytest.warns(DOORWarning, match="no test.*too few clusters"):
        assert power(BASE.replace(n_clusters=3), method=method) == 0


class Subclassed(SampleSizeWeights):
    pass


@pytest.mark.parametrize(
    "estimator",
    [
        WithinClusterDOOR(weighting=InverseVarianceWeights()),
        WithinClusterDOOR(weighting=Subclassed()),
        HybridDOOR(mixing=MinimumVarianceMixing()),
    ],
)
@pytest.mark.parametrize("function", [power, sample_size])
def test_strategies_without_an_analytic_form_name_the_other_route(estimator, function):
    with pytest.raises(ValueError, match="method='simulation'"):
        function(BASE.replace(design="two-group"), estimator)


@pytest.mark.parametrize("method", ["analytic", "simulation"])
def test_an_estimator_that_does_not_fit_the_design(method):
    with pytest.raises(NotEstimableError, match="BetweenClusterDOOR"):
        power(BASE, HybridDOOR(), method=method)


@pytest.mark.parametrize(
    ("changes", "step"),
    [
        ({}, 2),
        ({"allocation": 2 / 3}, 3),
        ({"allocation": 0.37}, 1),
        ({"cluster_size": [5, 10, 40]}, 2),
        ({"design": "two-group"}, 1),
        ({"design": "mixture"}, 4),
        ({"design": "crossover"}, 2),
    ],
)
def test_smallest_number_of_clusters(changes, step):
    scenario = BASE.replace(**changes)
    found = sample_size(scenario, power=0.9)
    assert found == scenario.replace(n_clusters=found.n_clusters)
    assert found.n_clusters % step == 0
    fewer = scenario.replace(n_clusters=found.n_clusters - step)
    assert power(fewer) < 0.9 <= power(found)


@pytest.mark.parametrize("design", DESIGNS)
def test_smallest_cluster_size(design):
    found = sample_size(
        BASE.replace(design=design, n_clusters=40), solve_for="cluster_size"
    )
    assert (
        power(found.replace(cluster_size=found.cluster_size - 1)) < 0.8 <= power(found)
    )


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    "test", [{}, {"alternative": "less"}, {"alternative": "greater", "null": 0.3}]
)
def test_detectable_effect(design, test):
    found = sample_size(BASE.replace(design=design), solve_for="effect", **test)
    assert 0.8 <= power(found, **test) < 0.8001
    assert (found.effect > 0) == (not test)


def test_the_ceiling_is_reported():
    ceiling = power(BASE.replace(cluster_size=10**7))
    with pytest.raises(ValueError, match=f"the ceiling is {ceiling:.3f}"):
        sample_size(BASE, solve_for="cluster_size")


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"effect": 0}, {}, "too near null"),
        ({}, {"alternative": "less"}, "wrong side"),
        ({}, {"power": 0.01}, "must exceed alpha"),
        ({}, {"power": 80}, "pass 0.8"),
        ({}, {"solve_for": "icc"}, "solve_for must be one of"),
        ({"cluster_size": [5] * 8}, {"solve_for": "cluster_size"}, "lists its cluster"),
        ({"probabilities": (0.98, 0.02)}, {"solve_for": "effect"}, "No effect reaches"),
    ],
)
def test_unreachable_and_bad_requests(changes, options, message):
    with pytest.raises(ValueError, match=message):
        sample_size(BASE.replace(**changes), **options)


def test_simulation_options_are_not_ignored():
    with pytest.raises(ValueError, match="apply to method='simulation'"):
        power(BASE, n_replicates=100)


@pytest.mark.parametrize("outcome", ["five levels", "skewed", "binary 20%"])
@pytest.mark.parametrize("allocation", [0.5, 2 / 3])
def test_clusters_of_one_agree_with_statsmodels(outcome, allocation):
    assert against_statsmodels(outcome, 0.3, allocation, 0.8)["gap"] <= 0.03


@pytest.mark.parametrize("solve_for", ["n_clusters", "cluster_size"])
@pytest.mark.parametrize("scenario", [PARALLEL, WEDGE])
def test_more_data_are_not_advised_where_they_cannot_help(scenario, solve_for):
    with pytest.raises(ValueError, match=r"too near null=0\.5 .* effect\.$"):
        sample_size(scenario.replace(effect=0), solve_for=solve_for)
    with pytest.raises(ValueError, match=r"wrong side .* effect\.$"):
        sample_size(scenario, alternative="less", solve_for=solve_for)


@pytest.mark.parametrize("solve_for", ["n_clusters", "effect"])
def test_no_variance_is_not_blamed_on_the_effect(solve_for):
    with pytest.raises(ValueError, match="variance is zero"):
        sample_size(
            EYES, WithinClusterDOOR(correction=LargeClusters()), solve_for=solve_for
        )
