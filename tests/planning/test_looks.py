"""Planning with interim looks."""

import pickle
import re
import warnings

import numpy as np
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    Exchangeable,
    HwangShihDeCani,
    HybridDOOR,
    InverseVarianceWeights,
    Pocock,
    Scenario,
    SequentialDesign,
    SequentialPower,
    WithinClusterDOOR,
    information_fractions,
    power,
    sample_size,
    simulate,
)
from doorcrt.estimators._interface import method_of
from doorcrt.planning.scenarios._draw import draw_trials
from doorcrt.planning.scenarios._groups import Groups, n_enrolled
from doorcrt.planning.scenarios._scenario import planned_trial
from doorcrt.planning.scenarios._truth import Truth
from doorcrt.planning.simulation._replicates import judge_looks
from tests.examples import assert_close, quiet_fit
from tests.planning.examples import MATCHED, WEDGE

PARALLEL = Scenario(
    design="parallel", n_clusters=48, cluster_size=40, icc=0.1, effect=0.3
)
THIRDS = {"fractions": [1 / 3, 2 / 3, 1], "spending": Pocock()}
TWO_SIDED = SequentialDesign(**THIRDS)
FUTILITY = {"alpha": 0.025, "futility": HwangShihDeCani(gamma=-2)}
GREATER = SequentialDesign(**THIRDS, **FUTILITY, alternative="greater")
LESS = SequentialDesign(**THIRDS, **FUTILITY, alternative="less", null=0.55)
EXCHANGEABLE = AdjustedDOOR(correlation=Exchangeable())


def test_information_of_open_clusters_has_a_closed_form():
    f, m, icc = np.array([0.1, 0.25, 0.5, 1]), 40, PARALLEL.rank_icc
    found = information_fractions(PARALLEL.replace(effect=0), f, accrual="subjects")
    assert_close(found, f * (1 + (m - 1) * icc) / (1 + (f * m - 1) * icc), rtol=1e-6)
    assert_close(information_fractions(PARALLEL, f, accrual="clusters"), f)


def test_a_period_of_one_arm_informs_only_exchangeable():
    shares = [0.5, 0.75, 1]
    with pytest.warns(DOORWarning, match=r"shares of 0\.75 add no information"):
        assert_close(information_fractions(WEDGE, shares)[1:], 1)
    assert information_fractions(WEDGE, shares, estimator=EXCHANGEABLE)[1] < 0.95


@pytest.mark.parametrize("correlation", [None, Exchangeable()], ids=repr)
@pytest.mark.parametrize(
    ("design", "effect"),
    [
        ("stepped-wedge", "by-exposure"),
        ("stepped-wedge", "constant"),
        ("crossover", "constant"),
    ],
)
def test_the_analyses_that_are_not_warned_of_make_a_design(design, effect, correlation):
    scenario = Scenario(
        design=design, n_periods=5, n_clusters=12, cluster_size=250, icc=0.05
    )
    model = AdjustedDOOR(correlation=correlation, effect=effect)
    shares = np.arange(3, 11) / 10
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = information_fractions(
            scenario, shares, accrual="subjects", estimator=model
        )
    said = " ".join(str(each.message) for each in caught)
    named = [float(share) for share in re.findall(r"\d\.\d+", said)]
    assert found.max() == found[-1] == 1
    assert 1 not in named
    assert named or effect == "constant"
    SequentialDesign(fractions=found[~np.isin(shares, named)])


@pytest.mark.parametrize(
    ("scenario", "estimator"), [(PARALLEL, None), (WEDGE, EXCHANGEABLE)]
)
def test_looks_fall_where_their_fractions_came_from(scenario, estimator):
    shares, options = np.array([0.4, 0.7, 1]), {"accrual": "subjects"}
    fractions = information_fractions(scenario, shares, estimator=estimator, **options)
    result = power(
        scenario, estimator, looks=SequentialDesign(fractions=fractions), **options
    )
    assert_close(result.stopping["n_subjects"] / result.largest_size, shares, atol=0.01)


@pytest.mark.parametrize("scenario", [PARALLEL, WEDGE])
def test_one_look_is_the_fixed_test(scenario):
    result = power(scenario, looks=SequentialDesign(fractions=[1]))
    assert result == pytest.approx(power(scenario), abs=0.005)
    assert result.expected_size == result.largest_size


@pytest.mark.parametrize("looks", [TWO_SIDED, GREATER])
def test_many_clusters_give_the_designs_own_figures(looks):
    small = PARALLEL.replace(effect=0.03)
    fixed = sample_size(small, alpha=looks.alpha, alternative=looks.alternative)
    found = sample_size(small, looks=looks)
    assert found.n_clusters / fixed.n_clusters == pytest.approx(
        looks.inflation, rel=0.005
    )
    expected = power(found, looks=looks).expected_size / (40 * fixed.n_clusters)
    assert expected == pytest.approx(looks.expected_information[1], rel=0.005)


@pytest.mark.parametrize(
    ("scenario", "estimator", "looks", "accrual"),
    [
        (PARALLEL, BetweenClusterDOOR(), TWO_SIDED, "subjects"),
        (PARALLEL.replace(effect=-0.1, size_cv=0.5), BetweenClusterDOOR(), LESS, None),
        (PARALLEL.replace(design="mixture", effect=0.15), HybridDOOR(), GREATER, None),
        (WEDGE.replace(effect=0.25), EXCHANGEABLE, GREATER, None),
        (MATCHED.replace(n_clusters=60, effect=0.17), AdjustedDOOR(), TWO_SIDED, None),
    ],
)
def test_analytic_endings_are_near_simulation(scenario, estimator, looks, accrual):
    options = {"looks": looks, "accrual": accrual}
    result = power(scenario, estimator, **options)
    row = simulate(
        {"": estimator}, scenario, n_replicates=3000, random_state=1, **options
    ).iloc[0]
    assert result == pytest.approx(row["rejection_rate"], abs=0.03)
    assert_close(result.stopping["stop"], row.filter(like="stop_").tolist(), atol=0.04)
    assert result.expected_size == pytest.approx(row["expected_size"], rel=0.03)
    assert row["coverage"] >= 0.93


@pytest.mark.parametrize("looks", [TWO_SIDED, GREATER])
@pytest.mark.parametrize("accrual", ["clusters", "subjects"])
@pytest.mark.parametrize("estimator", [HybridDOOR(), EXCHANGEABLE], ids=repr)
def test_a_batch_ends_as_monitor_says(looks, accrual, estimator):
    scenario = PARALLEL.replace(
        design="mixture", n_clusters=16, cluster_size=9, effect=0.5
    )
    groups, rng, shares = (
        Groups.of(planned_trial(scenario).assignment),
        np.random.default_rng(0),
        np.array(looks.fractions),
    )
    sizes = groups.enrol(groups.draw_sizes(12, rng)[0], shares, accrual, rng)
    drawn = [
        trials.first(n_enrolled(groups.assignment, share, accrual))
        for trials, share in zip(
            draw_trials(planned_trial(scenario).model, groups, sizes, rng),
            shares,
            strict=True,
        )
    ]
    truth = Truth.of(planned_trial(scenario).model, groups.assignment)
    found = judge_looks(
        [t.fit(method_of(estimator)) for t in drawn], truth, looks._rule
    )

    def fit(trials, number):
        group, y = np.indices(trials.sums.shape[2:]).reshape(2, -1)
        rows = y, groups.is_treated[group], groups.cluster[group]
        return quiet_fit(estimator, *rows, sample_weight=trials.sums[0, number].ravel())

    for number, stop in enumerate(found["stop"]):
        fits = [fit(trials, number) for trials in drawn[: stop + 1]]
        *earlier, last = looks.monitor(fits)["decision"]
        assert all(words.startswith("continue") for words in earlier)
        assert not last.startswith("continue")
        assert last.startswith("stop") == found["rejects"][number]
        low, high = looks.after_stopping(fits)[["low", "high"]].iloc[0]
        assert (low <= found["truth"][number] <= high) == found["covers"][number]


def test_the_result_is_a_float_with_sizes():
    result = pickle.loads(pickle.dumps(power(PARALLEL, looks=GREATER)))
    assert isinstance(result, SequentialPower)
    assert (
        float(str(result)) == result == pytest.approx(result.stopping["efficacy"].sum())
    )
    assert result.stopping["n_clusters"].tolist() == [16, 32, 48]
    assert result.stopping["futility"].gt(0).tolist() == [True, True, False]
    assert "1,920 at most" in repr(result)


def test_a_look_without_a_test_spends_nothing():
    few = PARALLEL.replace(n_clusters=12, effect=0.8)
    looks = SequentialDesign(fractions=[0.2, 1], spending=Pocock())
    for options in ({}, {"method": "simulation", "random_state": 0}):
        result = power(few, looks=looks, **options)
        assert result.stopping["stop"].tolist() == [0, 1]
        assert result == pytest.approx(power(few), abs=0.015)


def test_a_strategy_with_no_formula_takes_the_defaults_timing():
    sites = PARALLEL.replace(design="two-group", n_clusters=12, cluster_size=90)
    options = {"looks": TWO_SIDED, "accrual": "subjects"}
    estimator = WithinClusterDOOR(weighting=InverseVarianceWeights())
    result = power(sites, estimator, method="simulation", n_replicates=50, **options)
    assert result.stopping["n_subjects"].equals(
        power(sites, **options).stopping["n_subjects"]
    )
    with pytest.raises(ValueError, match="no analytic form"):
        information_fractions(sites, [0.5], accrual="subjects", estimator=estimator)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"looks": [0.5, 1]}, "must be a SequentialDesign"),
        ({"accrual": "clusters"}, "needs looks"),
        ({"looks": GREATER, "accrual": "periods"}, "accrual must be one of"),
        ({"looks": GREATER, "alpha": 0.01}, "contradicts looks"),
        ({"looks": GREATER, "alternative": "less"}, "contradicts looks"),
        ({"looks": GREATER, "null": 0.4}, "contradicts looks"),
    ],
)
@pytest.mark.parametrize(
    "function",
    [power, sample_size, lambda s, **k: simulate({"": HybridDOOR()}, s, **k)],
)
def test_bad_options(function, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        function(PARALLEL, **options)


def test_a_design_for_another_power_is_pointed_out():
    with pytest.warns(DOORWarning, match="designed for 0.9"):
        sample_size(PARALLEL, looks=SequentialDesign(fractions=[0.5, 1], power=0.9))


@pytest.mark.parametrize("enrolled", [[], [50, 100], [0.5, 0.5], [0, 1]])
def test_bad_shares(enrolled):
    with pytest.raises(ValueError, match="enrolled"):
        information_fractions(PARALLEL, enrolled)


def test_pairs_enrol_whole_and_the_last_look_has_everyone():
    result = power(MATCHED, looks=SequentialDesign(fractions=[0.5, 0.9]))
    assert result.stopping["n_clusters"].tolist() == [14, 24]
