"""Analytic power is checked where it may be off, and its absence has a cause."""

import pytest

from doorcrt import (
    AdjustedDOOR,
    DOORWarning,
    Exchangeable,
    Imhof,
    InverseVarianceWeights,
    LargeClusters,
    VanElterenWeights,
    WithinClusterDOOR,
    power,
    power_summary,
    sample_size,
)
from tests.planning.examples import EYES, MATCHED, PARALLEL, WEDGE

RARE = EYES.replace(probabilities=(0.98, 0.02), effect=0)
SEPARATED = PARALLEL.replace(probabilities=(1e-9, 0.5, 0.5), effect=30)
MARGIN = {"alternative": "greater", "null": 0.45}
EXCHANGEABLE = AdjustedDOOR(correlation=Exchangeable())


def simulated(*arguments, **options):
    return power(*arguments, method="simulation", random_state=1, **options)


@pytest.mark.parametrize(
    ("scenario", "estimator", "test"),
    [
        (RARE, None, MARGIN),
        (RARE.replace(design="parallel", cluster_size=4), None, MARGIN),
        (PARALLEL.replace(n_clusters=6, cluster_size=3, effect=3), None, {}),
        (
            PARALLEL.replace(
                n_clusters=14, icc=0.3, probabilities=(0.8, 0.2), effect=1
            ),
            None,
            {},
        ),
        (MATCHED.replace(n_clusters=40, cluster_size=2, effect=0.6), None, {}),
        (
            MATCHED.replace(
                n_clusters=150, icc=0.8, matching=0, covariate_r2=(0.8, 0), effect=0.45
            ),
            None,
            {},
        ),
        (WEDGE.replace(n_clusters=6, icc=0.6, effect=1), EXCHANGEABLE, {}),
        (
            PARALLEL.replace(design="two-group", n_clusters=12, size_cv=1),
            WithinClusterDOOR(weighting=VanElterenWeights(), correction=Imhof()),
            {},
        ),
    ],
)
def test_strained_formulas_do_not_mislead(scenario, estimator, test):
    found = power(scenario, estimator, **test)
    assert found == pytest.approx(simulated(scenario, estimator, **test), abs=0.03)


def test_a_power_that_simulation_replaced_is_the_same_on_every_call():
    assert "simulated trials" in " ".join(str(power_summary(RARE, **MARGIN)).split())
    assert power(RARE, **MARGIN) == power(RARE, **MARGIN)


@pytest.mark.parametrize("solve_for", ["n_clusters", "cluster_size"])
def test_a_size_for_a_rare_event_has_its_power(solve_for):
    found = sample_size(RARE, solve_for=solve_for, **MARGIN)
    smaller = found.replace(**{solve_for: getattr(found, solve_for) - 1})
    assert power(smaller, **MARGIN) < 0.8 <= power(found, **MARGIN)
    assert simulated(found, **MARGIN) > 0.77


def test_an_effect_for_an_uncommon_event_has_its_power():
    scenario = WEDGE.replace(n_clusters=9, icc=0.3, probabilities=(0.2, 0.8))
    found = sample_size(scenario, solve_for="effect")
    assert power(found) >= 0.8
    assert simulated(found) == pytest.approx(0.8, abs=0.03)


def test_a_trial_too_large_to_check_warns():
    huge = RARE.replace(n_clusters=50_000, probabilities=(0.9998, 0.0002), effect=0.3)
    with pytest.warns(DOORWarning, match="may be off.*method='simulation'"):
        power(huge)


@pytest.mark.parametrize(
    ("scenario", "estimator", "method", "cause"),
    [
        (
            PARALLEL.replace(design="mixture", n_clusters=5),
            None,
            "analytic",
            "too few clusters",
        ),
        (MATCHED.replace(n_clusters=2), None, "analytic", "too few clusters"),
        (
            EYES,
            WithinClusterDOOR(correction=LargeClusters()),
            "analytic",
            "variance is zero",
        ),
        (
            EYES,
            WithinClusterDOOR(weighting=InverseVarianceWeights()),
            "simulation",
            "weights",
        ),
        (SEPARATED, None, "simulation", "arms separate"),
        (SEPARATED, None, "analytic", "arms separate"),
    ],
)
def test_no_power_names_its_cause(scenario, estimator, method, cause):
    with pytest.warns(DOORWarning, match=cause):
        assert power(scenario, estimator, method=method) < 0.1
