"""Sensitivity to the missing outcomes, and to the sizes of the clusters."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    EqualWeights,
    Exchangeable,
    HybridDOOR,
    KaplanMeier,
    Measurement,
    WithinClusterDOOR,
    observation_weights,
    report,
    subgroup_analysis,
    tipping_point,
)
from tests.examples import (
    assert_close,
    clinical_tiers,
    columns,
    table,
)
from tests.reporting.examples import (
    ARM,
    CLUSTER,
    COMPLETE,
    DATA,
    MODEL,
    ROW,
    TRIAL,
    Y,
    over_time,
    same,
    section,
    text,
    wedge,
    with_periods,
)

pytestmark = [
    pytest.mark.usefixtures("sketched"),
    pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning"),
]


def test_the_cluster_average_under_kaplan_meier_has_weights_of_one_over_size():
    df = table("staggered")
    data = df, df["arm"], df["cluster"]
    model = BetweenClusterDOOR(
        priorities=clinical_tiers()[:2], censoring=KaplanMeier(12)
    )
    found = report(model, *data).tables["cluster_size_sensitivity"]
    sizes = df.groupby("cluster")["arm"].transform("size")
    model.fit(*data, probability_weight=1 / sizes)
    assert found.loc["cluster_average", "estimate"] == pytest.approx(model.estimate_)


@pytest.mark.parametrize("stratified", [False, True])
def test_a_clusters_share_treated_does_not_count_in_the_cluster_average(stratified):
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(12), [20, 60] * 6)
    arm = (np.arange(len(site)) % np.where(site % 2, 6, 2) == 0).astype(int)
    y = rng.integers(5, size=len(site)) - 2 * arm * (site % 2)
    document = report(AdjustedDOOR(), y, arm, site, strata=site if stratified else None)
    found = document.tables["cluster_size_sensitivity"]["estimate"]["cluster_average"]
    by_pair = np.sign(y[arm == 0] - y[arm == 1, None]) / 2 + 0.5
    by_sites = pd.DataFrame(by_pair).groupby(site[arm == 1]).mean().T
    by_sites = by_sites.groupby(site[arm == 0]).mean().to_numpy()
    expected = np.diag(by_sites) if stratified else by_sites
    assert found == pytest.approx(expected.mean())


@pytest.mark.parametrize(("n_treated", "is_uneven"), [(4, False), (1, True)])
def test_the_cluster_average_says_when_strata_count_unequally(n_treated, is_uneven):
    site = np.repeat(np.arange(16), [10, 30] * 8)
    arm = ((site < 4) | (site >= 16 - n_treated)).astype(int)
    y = np.random.default_rng(0).integers(5, size=len(site))
    document = report(AdjustedDOOR(), y, arm, site, strata=site // 8)
    assert ("Mantel-Haenszel" in section(document, "Sensitivity")) == is_uneven


@pytest.mark.parametrize("n_broken", [0, 2])
def test_clusters_that_the_split_by_size_leaves_out_are_counted(n_broken):
    sizes = np.repeat([10, 20], 8)
    sizes[[0, 8]] = sizes[[8, 0]] if n_broken else sizes[[0, 8]]
    cluster = np.repeat(np.arange(16), sizes)
    y = np.random.default_rng(0).integers(5, size=len(cluster))
    document = report(AdjustedDOOR(), y, cluster % 2, cluster, strata=cluster // 2)
    n = document.tables["cluster_size_sensitivity"]["n_clusters"]
    assert n["main"] - n["large"] - n["small"] == 2 * n_broken


def test_gaps_around_a_baseline_are_given_by_group_and_at_both_extremes():
    visit = ROW % 2
    y = Y.mask(ROW % 5 == 0)
    model = AdjustedDOOR(correlation=Exchangeable(icc=0.3), nan_policy="omit")
    document = report(model, y, ARM * visit, CLUSTER, period=visit)
    for arm, n in y.isna().groupby(ARM).sum().items():
        assert f"left out {n} observations in arm {arm}" in section(document, "Flow")
    cases = re.findall(r"case for arm 1 \S+ \((\S+) to (\S+)\)", text(document))
    (_, worst), (best, _) = np.array(cases, float)
    assert worst < 0.5 < best


@pytest.mark.filterwarnings("ignore:.*have no value on any tier")
@pytest.mark.parametrize("lacks_all", [False, True])
def test_the_tipping_point_says_what_it_assumes_of_the_other_gaps(lacks_all):
    is_lost = ROW % 3 == 0
    df = pd.DataFrame({"first": ROW % 10 // 9, "second": (Y - ARM).mask(is_lost)})
    if lacks_all:
        df["first"] = df["first"].mask(is_lost)
    model = BetweenClusterDOOR(priorities=[Measurement("first"), Measurement("second")])
    words = section(report(model, df, ARM, CLUSTER), "Sensitivity")
    assert ("like the observed ones" in words) == lacks_all
    assert ("decides no pair" in words) != lacks_all


def test_the_worst_case_under_a_tie_breaker_is_said_to_be_an_observed_rank():
    df = pd.DataFrame({"ill": (Y > 3).mask(ROW % 9 == 0), "died": 0, "days": ROW % 4})
    levels = {"well": None, "ill": "ill", "dead": "died"}
    y = DOORRanker(levels=levels, tie_breaker="days", missing="blank").transform(df)[
        "door"
    ]
    model = BetweenClusterDOOR(nan_policy="omit")
    document = report(model, y, ARM, CLUSTER)
    assert "extremes of the values observed" in section(document, "Sensitivity")
    filled = y.mask(y.isna() & (ARM == 1), "ill | 3").fillna("well | 0")
    worst = document.tables["tipping_point"]["estimate"][-1, 1]
    assert worst == pytest.approx(model.fit(filled, ARM, CLUSTER).estimate_)


def test_gaps_of_the_dead_alone_bring_no_section_in_a_trial_with_periods():
    died = ROW % 5 == 0
    df = pd.DataFrame({"died": died, "score": Y.mask(died)})
    model = AdjustedDOOR(priorities=[Measurement("died"), Measurement("score")])
    document = report(model, df, ARM * (ROW % 2), CLUSTER, period=ROW % 2)
    assert section(document, "Sensitivity") == ""


@pytest.mark.parametrize(
    "model",
    [
        BetweenClusterDOOR(),
        WithinClusterDOOR(),
        HybridDOOR(),
        AdjustedDOOR(correlation=Exchangeable()),
    ],
    ids=type,
)
def test_unequal_clusters_get_the_cluster_average_and_a_test_of_size(model):
    model = clone(model).set_params(nan_policy="omit")
    found = report(model, *DATA).tables["cluster_size_sensitivity"]
    size = DATA.cluster.map(DATA.cluster.value_counts())
    is_small = size <= DATA.cluster.value_counts().median()
    expected = subgroup_analysis(model, *DATA, by=is_small)
    shared = ["estimate", "low", "interaction_pvalue"]
    assert_close(found.loc[["large", "small"], shared], expected[shared])

    if isinstance(model, AdjustedDOOR):
        _, arm, cluster = columns(COMPLETE)
        seen = arm.groupby([cluster, arm]).transform("size")
        equal = AdjustedDOOR().fit(*columns(COMPLETE), probability_weight=1 / seen)
    else:
        weightings = [name for name in model.get_params() if "weighting" in name]
        equal = model.set_params(**dict.fromkeys(weightings, EqualWeights())).fit(*DATA)
    average = found.loc["cluster_average"]
    assert_close([average["estimate"], average["se"]], [equal.estimate_, equal.se_])


@pytest.mark.parametrize("weighting", [None, EqualWeights()])
@pytest.mark.parametrize("n_small", [3, 9])  # with three, none is above the median
def test_only_the_analyses_of_size_that_differ_are_made(weighting, n_small):
    frame = over_time([[0], [1]], size=20).query(
        "cluster >= @n_small or index % 2 == 0"
    )
    document = report(BetweenClusterDOOR(weighting=weighting), *columns(frame))
    made = document.tables.get("cluster_size_sensitivity", pd.DataFrame()).index
    assert ("cluster_average" in made) == (weighting is None)
    assert ("large" in made) == (n_small == 9)
    assert bool(section(document, "Sensitivity")) == (weighting is None)


def test_the_design_alone_decides_on_the_sensitivity_to_size():
    frame = over_time([[0], [1]], size=20)
    y = frame["y"].mask((frame["cluster"] < 6) & (frame.index % 2 == 0))
    gappy = report(MODEL, y, *columns(frame)[1:])
    assert "cluster_size_sensitivity" not in gappy.tables
    equal = report(MODEL, *columns(frame))
    assert "coefficient of variation" not in text(equal)
    assert equal.tables["cluster_sizes"].loc["Largest", "total"] == 20
    unequal = over_time(wedge(3)).query("cluster < 6 or index % 2 == 0")
    assert "cluster_size_sensitivity" not in with_periods(unequal).tables


def test_the_tipping_sentence_gives_the_first_share_that_matters():
    document = report(MODEL, *DATA)
    found = re.search(
        r"interval includes 0.5 once (\d+)% of the missing values in "
        r"arm 1 are the worst(, and)?",
        text(document),
    )
    low, share = document.tables["tipping_point"]["low"], int(found[1])
    before, at = (low[-s / 100, s / 100 * bool(found[2])] for s in (share - 10, share))
    assert at < 0.5 < before
    assert "tipping_point" in document.figures
    reverse = report(clone(MODEL).set_params(higher_is_better=True), *DATA)
    assert "which favours arm 0" in text(reverse)
    assert (
        f"interval includes 0.5 once {share}% of the missing values in "
        "arm 1 are the best"
    ) in text(reverse)


def test_one_missing_outcome_changes_nothing():
    y = COMPLETE["y"].mask(COMPLETE.index == COMPLETE.index[0])
    document = report(MODEL, y, *columns(COMPLETE)[1:])
    assert "best cases, the confidence interval still lies above" in section(
        document, "Result"
    )
    assert "tipping_point" not in document.figures
    assert len(document.tables["tipping_point"]) == 21


def test_observation_weights_keep_the_tipping_point():
    weights = observation_weights(DATA.y.notna(), DATA.treatment, TRIAL["sex"])
    document = report(BetweenClusterDOOR(), *DATA, probability_weight=weights)
    same(document.tables["tipping_point"], tipping_point(MODEL, *DATA))
    assert (
        document.tables["flow"].loc["Not analysed: outcome missing", "total"]
        == DATA.y.isna().sum()
    )
    assert "are without the weights" in section(document, "Sensitivity")
