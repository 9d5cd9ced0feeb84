"""A plan from a pilot keeps its design, or says what it lost."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from doorcrt import DOORWarning, NotEstimableError, Scenario
from doorcrt.planning.pilots._dropout import _are_clustered
from doorcrt.planning.scenarios._scenario import planned_trial
from tests.examples import assert_close, columns
from tests.planning.examples import MATCHED, SCENARIOS, WEDGE, adjustments

PLAIN = Scenario(design="parallel", n_clusters=40, cluster_size=40, icc=0.1)
CROSSOVER = PLAIN.replace(
    design="crossover", n_clusters=1500, cluster_autocorrelation=0.5
)


def replanned(frame, **changes):
    return Scenario.from_trial(*columns(frame), **adjustments(frame) | changes)


@pytest.mark.parametrize("name", list(SCENARIOS))
def test_a_large_pilot_gives_back_its_scenario(name):
    truth = SCENARIOS[name].replace(n_clusters=3000, icc=0.2, effect_sd=0)
    found = replanned(truth.sample(0), effect=truth.effect)
    assert (found.design, found.n_clusters) == (truth.design, 3000)
    assert set(planned_trial(found).assignment.schedule or ()) == set(
        planned_trial(truth).assignment.schedule or ()
    )
    assert found.allocation == pytest.approx(truth.allocation, abs=0.01)
    assert found.icc == pytest.approx(0.2, abs=0.02)
    for part in ("autocorrelation", "matching", "cluster_r2", "subject_r2"):
        assert getattr(planned_trial(found).model, part) == pytest.approx(
            getattr(planned_trial(truth).model, part), abs=0.06
        )
    assert_close(
        *(np.diff(planned_trial(s).model.period_effects) for s in (found, truth)),
        atol=0.06,
    )


def test_counts_and_direction_do_not_matter():
    frame = WEDGE.sample(0)
    counts = frame.value_counts().reset_index().eval("y = -y")
    found = replanned(counts, sample_weight=counts["count"], higher_is_better=True)
    for name in (
        "icc",
        "cluster_autocorrelation",
        "period_effects",
        "probabilities",
        "size_cv",
    ):
        assert_close(getattr(found, name), getattr(replanned(frame), name))


@pytest.mark.parametrize(
    "changes",
    [
        {"allocation": 0.75},
        {"allocation": 0.3},
        {"design": "two-group", "allocation": 0.25},
        {"design": "mixture", "shares": (0.1, 0.3, 0.6), "allocation": 0.75},
        {
            "design": "mixture",
            "shares": (0.35, 0.35, 0.3),
            "cluster_size": [1] * 70 + [2] * 30,
        },
        {"cluster_size": [1, 1, 30, 60] * 10},
        {"design": "schedule", "schedule": [[0, 1], [0, 0], [0, 0], [0, 0]]},
    ],
)
def test_allocation_shares_and_sizes_are_kept(changes):
    truth = PLAIN.replace(**changes)
    found = replanned(truth.sample(0), effect_sd=0)
    assert found.cluster_size == truth.cluster_size
    assert_close(
        planned_trial(found).assignment.shares_by_period,
        planned_trial(truth).assignment.shares_by_period,
    )
    assert (
        planned_trial(found).assignment.roles == planned_trial(truth).assignment.roles
    )


def test_an_odd_cluster_is_no_allocation_and_another_design_drops_it():
    assert replanned(PLAIN.replace(n_clusters=15).sample(0)).allocation == 0.5
    unequal = PLAIN.replace(allocation=0.75).sample(0)
    assert replanned(unequal, design="two-group").allocation == 0.5


def test_a_crossover_without_its_periods():
    pilot = CROSSOVER.sample(0).drop(columns="period")
    with pytest.warns(DOORWarning, match="period= for a crossover"):
        replanned(pilot)
    found = replanned(pilot, design="crossover")
    assert_close([found.icc, found.cluster_autocorrelation], [0.1, 0.5], rtol=0.12)


def test_changes_override_what_the_pilot_shows():
    frame = WEDGE.sample(0)
    found = replanned(frame, n_periods=7, cluster_autocorrelation=0.3, icc=0.02)
    assert (found.n_periods, found.cluster_autocorrelation, found.icc) == (7, 0.3, 0.02)
    assert replanned(frame, design="parallel").n_periods is None
    assert replanned(MATCHED.sample(0), covariate_r2=0.1).covariate_r2 == (0.1, 0.1)


def test_small_wedges_do_not_understate_the_icc():
    truth = WEDGE.replace(n_clusters=6, effect=0, period_effects=None)
    found = [replanned(truth.sample(seed)).rank_icc for seed in range(80)]
    assert abs(np.mean(found) - truth.rank_icc) < 3 * stats.sem(found)


SITES = PLAIN.replace(design="two-group").sample(0)
ROW = SITES.groupby("cluster").cumcount()


@pytest.mark.parametrize(
    ("frame", "changes", "message"),
    [
        (PLAIN.sample(0), {"design": "crossover"}, "assumes 0.8"),
        (PLAIN.sample(0).eval("stratum = cluster % 3"), {}, "no strata but matched"),
        (
            MATCHED.sample(0).query("cluster > 1"),
            {"covariates": None},
            "1 of the pilot's 12 strata",
        ),
        (SITES.assign(period=ROW % 2), {}, "both arms in one period"),
        (
            SITES.assign(treatment=(ROW < 4) ^ (SITES["cluster"] % 2 == 0)),
            {"effect_sd": 0},
            "split unevenly",
        ),
        (
            PLAIN.sample(0)[lambda f: (f["treatment"] == 1) | (ROW < 10)],
            {},
            "according to their arms",
        ),
        (
            WEDGE.sample(0).query("period > 1 or index % 3 == 0"),
            {},
            "the plan's are equal",
        ),
    ],
)
def test_what_a_scenario_cannot_hold_is_said(frame, changes, message):
    with pytest.warns(DOORWarning, match=message):
        replanned(frame, **changes)


def test_covariates_in_clusters_of_one():
    frame = SCENARIOS["covariates"].replace(cluster_size=1, size_cv=0).sample(0)
    with pytest.raises(NotEstimableError, match="Pass covariate_r2="):
        replanned(frame, icc=0)


def replanned_with_losses(frame, **changes):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*dropped for a missing value", DOORWarning)
        return replanned(frame, nan_policy="omit", **changes)


@pytest.mark.parametrize("name", list(SCENARIOS))
def test_a_pilots_losses_are_its_dropout_and_leave_its_design_alone(name):
    truth = SCENARIOS[name].replace(n_clusters=120, effect_sd=0)
    whole = truth.sample(0)
    has_left = whole["cluster"] % 10 == 0
    is_lost = np.random.default_rng(0).random(len(whole)) < 0.3
    gappy = whole.assign(y=whole["y"].mask(has_left | is_lost))
    found = replanned_with_losses(gappy, effect_sd=0)
    complete = replanned(whole, effect_sd=0)
    assert (complete.dropout, complete.cluster_dropout) == (0, 0)
    assert_close(
        [found.dropout, found.cluster_dropout], [is_lost[~has_left].mean(), 0.1]
    )
    assert (
        planned_trial(found.replace(dropout=0, cluster_dropout=0)).assignment
        == planned_trial(complete).assignment
    )
    assert found.icc == pytest.approx(complete.icc, abs=0.03)


@pytest.mark.parametrize("form", ["rows", "counts", "routine", "covariate"])
def test_a_given_dropout_is_not_taken_twice(form):
    pilot = PLAIN.replace(cluster_size=12, dropout=0.3).sample(1)
    share, options = pilot["y"].isna().mean(), {}
    if form == "counts":
        pilot = pilot.value_counts(dropna=False).reset_index()
        options = {"sample_weight": pilot["count"]}
    elif form == "covariate":
        noise = np.random.default_rng(0).normal(size=len(pilot))
        pilot = pilot.assign(covariate=noise + 0 * pilot["y"], y=pilot["y"].fillna(3))
    y, arm, cluster = columns(pilot)
    arm = None if form == "routine" else arm
    options |= adjustments(pilot) | {"nan_policy": "omit"}
    with pytest.warns(DOORWarning) if arm is not None else contextlib.nullcontext():
        own = Scenario.from_trial(y, arm, cluster, **options)
        given = Scenario.from_trial(y, arm, cluster, dropout=0.1, **options)
    assert (own.cluster_size, own.dropout) == (12, pytest.approx(share))
    assert given == own.replace(dropout=0.1)


@pytest.mark.parametrize("size", [1, 2])
def test_small_clusters_that_lose_everybody_have_not_dropped_out(size):
    pilot = PLAIN.replace(n_clusters=400, cluster_size=size, dropout=0.4).sample(0)
    if size == 1:
        pilot = pilot.to_dict("series") | {"cluster": None}
    with pytest.warns(DOORWarning, match="dropped"):
        found = Scenario.from_trial(
            pilot["y"], pilot["treatment"], pilot["cluster"], nan_policy="omit"
        )
    assert (found.n_clusters, found.cluster_size, found.cluster_dropout) == (
        400,
        size,
        0,
    )
    assert_close(found.dropout, pilot["y"].isna().mean())


@pytest.mark.parametrize("is_counted", [False, True])
@pytest.mark.parametrize("share", [0.5, 1])
def test_losses_that_gather_in_cluster_periods(share, is_counted):
    frame = WEDGE.sample(0)
    # Every cluster has one bad period, so that the clusters' totals show nothing.
    is_bad = frame["cluster"] % 4 + 1 == frame["period"]
    is_lost = is_bad & (np.random.default_rng(0).random(len(frame)) < share)
    frame["y"] = frame["y"].mask(is_lost)
    options = {}
    if is_counted:
        frame = frame.value_counts(dropna=False).reset_index()
        options = {"sample_weight": frame["count"]}
    with pytest.warns(DOORWarning, match="gather in some of its cluster"):
        replanned_with_losses(frame, **options)


def test_losses_that_gather_in_clusters():
    frame = PLAIN.sample(0)
    chance = np.where(frame["cluster"] % 4, 0.1, 0.6)
    frame["y"] = frame["y"].mask(np.random.default_rng(0).random(len(frame)) < chance)
    with pytest.warns(DOORWarning, match="gather in some of its clusters"):
        replanned_with_losses(frame)


@pytest.mark.parametrize("share", [0.003, 0.3])
def test_independent_losses_seldom_seem_to_gather(share):
    rng = np.random.default_rng(0)
    sizes = np.ceil(rng.exponential(20, (300, 30)))
    lost = rng.binomial(sizes.astype(int), share)
    assert sum(map(_are_clustered, lost, sizes)) <= 6


def test_small_clusters_that_leave_with_large_ones_bring_no_warning():
    frame = PLAIN.replace(cluster_size=[2, 40] * 20).sample(0)
    has_left = frame["cluster"] <= 10
    found = replanned_with_losses(frame.assign(y=frame["y"].mask(has_left)))
    assert found.cluster_dropout > 0


def test_a_period_with_no_outcomes_stays_in_the_design():
    frame = WEDGE.sample(0)
    frame["y"] = frame["y"].mask(frame["period"] == 4)
    with pytest.warns(DOORWarning, match="no period effects|losses gather") as caught:
        found = replanned_with_losses(frame)
    assert any("no period effects" in str(each.message) for each in caught)
    assert (found.design, found.n_periods) == ("stepped-wedge", 4)


@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
def test_a_size_of_ones_own_takes_no_dropout_from_the_pilot():
    pilot = PLAIN.replace(dropout=0.1).sample(0)
    data = pilot["y"], pilot["treatment"], pilot["cluster"]
    assert Scenario.from_trial(*data, nan_policy="omit").dropout > 0
    assert Scenario.from_trial(*data, nan_policy="omit", cluster_size=10).dropout == 0


@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("treatment", ["treatment", None])
@pytest.mark.parametrize("name", ["wedge", "matched"])
def test_a_pilots_columns_may_be_named(name, treatment, container):
    df = SCENARIOS[name].replace(covariate_r2=0.3).sample(0)
    df["n"] = 1 + df.index % 2
    names = {"covariates": ["covariate_subject"], "sample_weight": "n"}
    names |= {"period": "period"} if name == "wedge" else {"strata": "stratum"}
    columns = {argument: df[given] for argument, given in names.items()}
    found = Scenario.from_trial("y", treatment, "cluster", data=container(df), **names)
    assert found == Scenario.from_trial(df.y, df.get(treatment), df.cluster, **columns)
