"""With `cluster=None`, each subject is its own cluster."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import Pipeline
from statsmodels.stats.contingency_tables import StratifiedTable

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    DOORWarning,
    HybridDOOR,
    Measurement,
    NotEstimableError,
    WithinClusterDOOR,
    compare,
    compare_arms,
    component_analysis,
    partial_credit,
    plots,
    randomization_test,
    recommend,
    subgroup_analysis,
    tipping_point,
)
from tests.examples import assert_close, numbers, words

SITE = np.repeat(range(4), [160, 410, 24, 6])
ROW = np.arange(len(SITE))
ARM = ROW % 2
Y = 1 * (np.random.default_rng(6).random(len(ROW)) < np.where(ARM, 0.09, 0.19))
AGE = np.random.default_rng(0).normal(size=len(ROW))
MODEL = AdjustedDOOR()
CALLS = {
    "components": lambda *trial: component_analysis(
        MODEL, *trial, strata=SITE, adjust=True
    ),
    "credit": lambda *trial: partial_credit(MODEL, *trial, [100, 0], covariates=AGE),
    "compare": lambda *trial: compare({0: BetweenClusterDOOR()}, *trial),
    "subgroups": lambda *trial: subgroup_analysis(MODEL, *trial, by=AGE > 0),
    "arms": lambda y, _, cluster: compare_arms(MODEL, y, ROW % 3, cluster, control=0),
    "tipping": lambda y, *rest: tipping_point(
        MODEL, np.where(AGE > 2, np.nan, y), *rest, control_shifts=[0]
    ),
    "tiers": lambda y, *rest: (
        AdjustedDOOR(priorities=[Measurement("y")])
        .fit({"y": y}, *rest, strata=SITE)
        .priority_table()
    ),
    "weights": lambda *trial: (
        AdjustedDOOR().fit(*trial, probability_weight=2 + np.sin(AGE)).win_statistics()
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_it_is_a_cluster_for_each_row(call):
    found, expected = (call(Y, ARM, cluster).iloc[:, :6] for cluster in (None, ROW))
    pd.testing.assert_frame_equal(found, expected)


def test_it_agrees_with_cochran_mantel_and_haenszel():
    model = AdjustedDOOR().fit(Y, ARM, None, strata=SITE)
    tables = pd.crosstab([SITE, ARM], Y).to_numpy().reshape(4, 2, 2)
    expected = StratifiedTable(list(tables)).test_null_odds().pvalue
    assert np.log(model.test().pvalue) == pytest.approx(np.log(expected), rel=0.05)
    assert "individually randomized (cluster=None), in 4 strata" in words(model)
    assert "Rank ICC" not in words(model)


def test_counts_are_repeated_rows():
    counts = (
        pd.DataFrame({"y": Y, "arm": ARM, "site": SITE}).value_counts().reset_index()
    )
    model = AdjustedDOOR().fit(
        counts["y"],
        counts["arm"],
        None,
        strata=counts["site"],
        sample_weight=counts["count"],
    )
    assert_close(numbers(model), numbers(AdjustedDOOR().fit(Y, ARM, None, strata=SITE)))


def test_it_passes_through_a_pipeline():
    steps = [("rank", DOORRanker(events=["y"])), ("door", BetweenClusterDOOR())]
    pipeline = Pipeline(steps).fit(pd.DataFrame({"y": Y}), ARM, door__cluster=None)
    assert_close(numbers(pipeline[-1]), numbers(BetweenClusterDOOR().fit(Y, ARM, ROW)))


def test_subjects_trade_arms_within_their_sites():
    options = {"strata": SITE, "n_resamples": 200, "random_state": 0}
    found = randomization_test(MODEL, Y, ARM, None, scheme="subjects", **options)
    expected = randomization_test(MODEL, Y, ARM, ROW, scheme="clusters", **options)
    assert_close(found.null_distribution, expected.null_distribution)


def test_a_few_sites_are_offered_it():
    for model in (
        WithinClusterDOOR().fit(Y, ARM, SITE),
        AdjustedDOOR().fit(Y, ARM, SITE, strata=SITE),
    ):
        assert "cluster=None and strata=site" in words(model)
    assert "cluster=None" in " ".join(recommend(Y, ARM, SITE).cautions)
    assert "cluster=None" not in words(WithinClusterDOOR().fit(Y, ARM, ROW // 20))


def test_what_needs_clusters_says_so():
    for cls in (WithinClusterDOOR, HybridDOOR):
        with pytest.raises(NotEstimableError, match="cluster=None"):
            cls().fit(Y, ARM, None)
    with pytest.warns(DOORWarning, match="crossover"):
        AdjustedDOOR().fit(Y, ARM, None, period=SITE)
    with pytest.raises(ValueError, match="no clusters"):
        plots.design(BetweenClusterDOOR().fit(Y, ARM, None))


@pytest.mark.parametrize("n_sites", [2, 3, 4])
def test_joint_tests_on_few_sites_use_bonferroni(n_sites):
    site, y = ROW // 4 % n_sites, np.digitize(AGE, [-0.5, 0, 0.5])
    model = WithinClusterDOOR()
    for table in (
        compare_arms(model, y, ROW % 4, site, control=0),
        component_analysis(model, y, ARM, site, adjust=True),
    ):
        assert_close(
            table["adjusted_pvalue"], (len(table) * table["pvalue"]).clip(upper=1)
        )
        assert table["note"].str.contains("Bonferroni").all()
