"""The effect as two distributions, dropout, and pilots that have one arm."""

import numpy as np
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    Exchangeable,
    Scenario,
    SequentialDesign,
    plots,
    power,
    sample_size,
    simulate,
)
from doorcrt.planning.scenarios._scenario import planned_trial
from tests.examples import assert_close, columns
from tests.planning.examples import SCENARIOS, adjustments

CONTROL, TREATED = (0.4, 0.2, 0.25, 0.15), (0.35, 0.42, 0.16, 0.07)
PLAIN = Scenario(
    design="parallel", n_clusters=30, cluster_size=40, icc=0.05, probabilities=CONTROL
)
DESIGNS = {
    "parallel": PLAIN,
    "two-group": PLAIN.replace(design="two-group", effect_sd=0.2),
    "mixture": PLAIN.replace(design="mixture"),
    "matched": PLAIN.replace(design="matched", matching=0.5),
    "wedge": PLAIN.replace(design="stepped-wedge", n_periods=4),
    "covariates": PLAIN.replace(covariate_r2=0.4),
}
each_design = pytest.mark.parametrize("scenario", DESIGNS.values(), ids=DESIGNS)


def shares(frame, arm):
    y = frame.loc[frame["treatment"] == arm, "y"]
    return y.value_counts(normalize=True).sort_index().to_numpy()


def test_the_true_value_is_the_sum_over_the_two_distributions():
    scores = (1 + np.sign(np.arange(4) - np.arange(4)[:, None])) / 2
    scenario = PLAIN.replace(treated_probabilities=TREATED)
    assert_close(scenario.true_between, np.array(TREATED) @ scores @ CONTROL)
    assert scenario.effect is None
    assert eval(repr(scenario)) == scenario


@each_design
def test_a_large_sample_has_both_distributions(scenario):
    large = scenario.replace(
        treated_probabilities=TREATED, n_clusters=6000, cluster_size=20
    )
    frame = large.sample(0)
    assert_close([shares(frame, 1), shares(frame, 0)], [TREATED, CONTROL], 0, 0.01)


@each_design
def test_the_distribution_that_an_effect_implies_has_its_power(scenario):
    shifted = scenario.replace(effect=0.2)
    implied = scenario.replace(
        treated_probabilities=planned_trial(shifted).model.marginals[0, 1]
    )
    assert_close(implied.true_adjusted, shifted.true_adjusted, 1e-7)
    assert_close(power(implied), power(shifted), 1e-5)


def test_an_odds_ratio_holds_at_every_cut():
    frame = PLAIN.replace(odds_ratio=2, n_clusters=20_000, cluster_size=10).sample(0)
    treated, control = (np.cumsum(shares(frame, arm))[:-1] for arm in (1, 0))
    assert_close(treated / (1 - treated) * (1 - control) / control, 2, 0.04)


def test_solving_for_the_effect_gives_an_odds_ratio_if_there_is_one():
    solved = sample_size(PLAIN.replace(odds_ratio=1.1), solve_for="effect")
    assert solved.odds_ratio > 1.1
    assert power(solved) == pytest.approx(0.8, abs=1e-4)
    with pytest.raises(ValueError, match="two whole distributions"):
        sample_size(PLAIN.replace(treated_probabilities=TREATED), solve_for="effect")


def test_a_new_effect_replaces_the_old_however_it_was_given():
    crossing = PLAIN.replace(effect=0.3).replace(treated_probabilities=TREATED)
    assert crossing.replace(odds_ratio=2).treated_probabilities is None
    assert crossing.replace(effect=0.3) == PLAIN.replace(effect=0.3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"treated_probabilities": (0.5, 0.5)}, "has 2 levels"),
        ({"treated_probabilities": (0.5, 0.5, 0.5, 0.5)}, "treated_probabilities"),
        ({"treated_probabilities": TREATED, "odds_ratio": 2}, "only one of"),
        ({"odds_ratio": 0}, "odds_ratio"),
        ({"dropout": 20}, "dropout"),
        ({"cluster_dropout": 1}, "cluster_dropout"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        PLAIN.replace(**changes)


@each_design
def test_dropout_blanks_outcomes_and_keeps_everyone_randomized(scenario):
    scenario = scenario.replace(n_clusters=1800)
    frame = scenario.replace(dropout=0.2, cluster_dropout=0.1).sample(0)
    assert frame.drop(columns="y").equals(scenario.sample(0).drop(columns="y"))
    lost = frame["y"].isna().groupby(frame["cluster"]).mean()
    assert (lost == 1).mean() == pytest.approx(0.1, abs=0.025)
    assert lost[lost < 1].mean() == pytest.approx(0.2, abs=0.01)


@each_design
@pytest.mark.parametrize("loss", [{"dropout": 0.3}, {"cluster_dropout": 0.2}], ids=str)
def test_dropout_lowers_power_as_simulation_finds(scenario, loss):
    full = scenario.replace(odds_ratio=1.4)
    scenario = full.replace(**loss)
    simulated = power(scenario, method="simulation", n_replicates=3000, random_state=1)
    assert power(scenario) < power(full) - 0.02
    assert power(scenario) == pytest.approx(simulated, abs=0.035)


def test_sample_size_counts_those_randomized():
    full = PLAIN.replace(treated_probabilities=TREATED)
    needed = sample_size(full).n_clusters
    sized = sample_size(full.replace(cluster_dropout=0.2))
    assert sized.cluster_dropout == 0.2
    assert sized.n_clusters == pytest.approx(needed / 0.8, abs=4)


def test_dropout_and_two_distributions_cross_with_interim_analyses():
    scenario = PLAIN.replace(n_clusters=60, treated_probabilities=TREATED, dropout=0.2)
    looks = SequentialDesign(fractions=[0.5, 1])
    table = simulate(
        {0: BetweenClusterDOOR()},
        scenario,
        looks=looks,
        n_replicates=2000,
        random_state=0,
    )
    planned = power(scenario, looks=looks)
    assert table.loc[0, "rejection_rate"] == pytest.approx(planned, abs=0.035)
    assert table.loc[0, "largest_size"] == planned.largest_size == 2400
    assert table.loc[0, "dropout"] == 0.2


@pytest.mark.parametrize(
    ("over", "sign"), [("odds_ratio", 1), ("dropout", -1), ("cluster_dropout", -1)]
)
def test_power_curves_vary_the_new_parameters(over, sign):
    ax = plots.power_curve(PLAIN.replace(odds_ratio=1.4), over=over)
    assert (sign * np.diff(ax.lines[0].get_ydata()) > 0).all()


def test_routine_data_give_the_levels_and_the_icc():
    frame = PLAIN.replace(n_clusters=600).sample(0)
    y, _, cluster = columns(frame)
    found = Scenario.from_trial(y, None, cluster, design="matched", odds_ratio=1.5)
    assert (found.design, found.n_clusters, found.cluster_size) == ("matched", 600, 40)
    assert_close(found.probabilities, y.value_counts(normalize=True).sort_index())
    assert found.icc == pytest.approx(0.05, abs=0.01)
    with pytest.raises(ValueError, match="treatment=None"):
        Scenario.from_trial(y, 0 * y, cluster)


def test_routine_data_over_periods_give_the_autocorrelation():
    truth = DESIGNS["wedge"].replace(
        n_clusters=900, icc=0.2, cluster_autocorrelation=0.5
    )
    frame = truth.sample(0)
    found = Scenario.from_trial(
        frame["y"],
        None,
        frame["cluster"],
        period=frame["period"],
        design="stepped-wedge",
        n_periods=4,
    )
    assert found.cluster_autocorrelation == pytest.approx(0.5, abs=0.07)


def test_a_pilot_whose_small_clusters_vary_most_is_matched():
    rng = np.random.default_rng(0)
    size = np.maximum(np.rint(rng.gamma(3, 100 / 3, 80)), 8).astype(int)
    cell = np.repeat(np.arange(160), np.repeat(size, 2))
    cluster, period = np.divmod(cell, 2)
    drift = rng.normal(size=160) * np.repeat(np.where(size < 65, 0.7, 0.1), 2)
    latent = rng.normal(0, 0.4, 80)[cluster] + drift[cell] + rng.normal(size=len(cell))
    data = np.digitize(latent, [-0.8, 0, 0.8]), cluster % 2 * period, cluster
    estimator = AdjustedDOOR(correlation=Exchangeable())
    with pytest.warns(DOORWarning, match="own standard error"):
        scenario = Scenario.from_trial(*data, period=period)
    planned = simulate({0: estimator}, scenario, random_state=0).loc[0, "mean_se"]
    assert planned == pytest.approx(estimator.fit(*data, period=period).se_, rel=0.05)


def test_uneven_pilot_sequences_do_not_inflate_the_sample_size():
    frame = SCENARIOS["two periods"].replace(n_clusters=44, allocation=0.5).sample(0)
    late = frame.loc[frame["sequence"] == 2, "cluster"].unique()[:3]
    frame = frame[~frame["cluster"].isin(late)]
    pilot = Scenario.from_trial(
        *columns(frame), **adjustments(frame), true_adjusted=0.6
    )
    assert sample_size(pilot).n_clusters < 20


def test_a_non_inferiority_power_curve_starts_at_the_margin():
    test = {"null": 0.45, "alpha": 0.025, "alternative": "greater"}
    ax = plots.power_curve(PLAIN, over="true_between", **test)
    assert min(ax.lines[0].get_xdata()) == pytest.approx(0.45, abs=0.01)
