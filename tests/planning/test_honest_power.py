"""Power is right, or checked, or comes with a warning; and its absence has a cause."""

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    Correction,
    DOORWarning,
    Exchangeable,
    HybridDOOR,
    Imhof,
    InverseVarianceWeights,
    LargeClusters,
    Scenario,
    VanElterenWeights,
    WithinClusterDOOR,
    power,
    sample_size,
    simulate,
)
from tests.planning.examples import MATCHED, WEDGE

BASE = Scenario(design="parallel", n_clusters=20, cluster_size=30, icc=0.05, effect=0.3)
EYES = BASE.replace(design="two-group", n_clusters=24, cluster_size=2, icc=0.3)
RARE = EYES.replace(probabilities=(0.98, 0.02), effect=0)
SEPARATED = BASE.replace(probabilities=(1e-9, 0.5, 0.5), effect=30)
MARGIN = {"alternative": "greater", "null": 0.45}
EXCHANGEABLE = AdjustedDOOR(correlation=Exchangeable())


def simulated(*arguments, **options):
    return power(*arguments, method="simulation", random_state=1, **options)


@pytest.mark.parametrize(
    ("scenario", "estimator", "test"),
    [
        (RARE, None, MARGIN),
        (RARE.replace(design="parallel", cluster_size=4), None, MARGIN),
        (BASE.replace(n_clusters=6, cluster_size=3, effect=3), None, {}),
        (
            BASE.replace(n_clusters=14, icc=0.3, probabilities=(0.8, 0.2), effect=1),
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
            BASE.replace(design="two-group", n_clusters=12, size_cv=1),
            WithinClusterDOOR(weighting=VanElterenWeights(), correction=Imhof()),
            {},
        ),
    ],
)
def test_strained_formulas_do_not_mislead(scenario, estimator, test):
    found = power(scenario, estimator, **test)
    assert found == pytest.approx(simulated(scenario, estimator, **test), abs=0.03)
    assert found == power(scenario, estimator, **test)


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
    with pytest.warns(DOORWarning, match="may be off.*commonest level"):
        power(huge)


@pytest.mark.parametrize(
    ("scenario", "estimator", "method", "cause"),
    [
        (
            BASE.replace(design="mixture", n_clusters=5),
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


@pytest.mark.parametrize("solve_for", ["n_clusters", "cluster_size"])
@pytest.mark.parametrize("scenario", [BASE, WEDGE])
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


def test_a_new_mean_keeps_the_spread_of_listed_sizes():
    listed = BASE.replace(cluster_size=[5, 5, 5, 201] * 5)
    assert listed.replace(cluster_size=54) == listed
    assert listed.replace(cluster_size=108).cluster_size[:4] == (10, 10, 10, 402)
    assert listed.replace(cluster_size=10).cluster_size[:4] == (2, 2, 2, 37)
    assert listed.replace(cluster_size=54, size_cv=0).cluster_size == 54


def test_a_ratio_is_not_taken_for_a_percentage():
    with pytest.raises(ValueError, match="for 2:1, pass 2 / 3"):
        BASE.replace(allocation=2)


@pytest.mark.parametrize("name", ["probabilities", "shares", "period_effects"])
def test_a_series_sorted_by_frequency_is_refused(name):
    shares = pd.Series([2, 2, 2, 1, 3, 3]).value_counts(normalize=True)
    design = (
        {"design": "stepped-wedge", "n_periods": 3}
        if name == "period_effects"
        else {"design": "mixture"}
    )
    with pytest.raises(ValueError, match="out of order"):
        BASE.replace(**design, **{name: shares})
    assert (
        getattr(BASE.replace(**design, **{name: shares.sort_index()}), name)[0] == 1 / 6
    )


def test_a_replicate_with_no_answer_rejects_no_test():
    scenario = BASE.replace(
        design="mixture",
        n_clusters=16,
        shares=(7 / 16, 7 / 16, 2 / 16),
        cluster_size=20,
        effect=1.5,
        probabilities=(0.5, 0.5),
    )
    row = simulate(
        {"": HybridDOOR(correction=LargeClusters())}, scenario, random_state=0
    ).iloc[0]
    assert row["n_failed"] > 0
    assert (
        row[["rejection_rate", "rejection_rate_max"]].max()
        <= 1 - row["n_failed"] / 1000
    )


class Wild(Correction):
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def variance(self, terms):
        z = self.rng.standard_normal((20, *terms.residuals.shape))
        return ((z * terms.residuals).sum(-1) ** 2).mean(0), np.inf


def test_a_strategys_own_generator_does_not_see_the_chunks():
    estimators = {"": WithinClusterDOOR(correction=Wild())}
    one, two = (
        simulate(estimators, EYES, n_replicates=2000, random_state=0, n_jobs=n)[
            "mean_se"
        ]
        for n in (1, 2)
    )
    assert one.equals(two)


@pytest.mark.parametrize("labels", [[3, 2, 1], ["death", "ill", "well"]])
def test_a_series_that_may_run_backwards_is_read_by_position_with_a_warning(labels):
    with pytest.warns(DOORWarning, match="read by position"):
        scenario = BASE.replace(probabilities=pd.Series([0.2, 0.5, 0.3], labels))
    assert scenario.probabilities == (0.2, 0.5, 0.3)
