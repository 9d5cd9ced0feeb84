"""Each arm's mean grade in the table of partial credit."""

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    HybridDOOR,
    Scenario,
    WithinClusterDOOR,
    partial_credit,
)
from tests.examples import assert_close

MEANS = ["treated_grade", "control_grade"]
KEY = np.array([90, 70, 60, 10, -20])


def sample(design, **options):
    plan = Scenario(design=design, n_clusters=12, cluster_size=20, icc=0.1, **options)
    return plan.sample(0)


def test_mean_grades_are_the_arms_own_in_a_parallel_trial():
    df = sample("parallel", size_cv=0.5, effect=0.4)
    df["n"] = df.index % 3 + 1
    model = BetweenClusterDOOR().fit(
        "y", "treatment", "cluster", sample_weight="n", data=df
    )
    rows = df.loc[df.index.repeat(df["n"])]
    expected = [KEY[rows["y"][rows["treatment"] == arm] - 1].mean() for arm in (1, 0)]
    assert_close(partial_credit(model, grades=KEY)[MEANS].iloc[0], expected)


@pytest.mark.parametrize(
    ("estimator", "design", "options"),
    [
        (WithinClusterDOOR(), "mixture", {}),
        (HybridDOOR(), "mixture", {}),
        (AdjustedDOOR(), "stepped-wedge", {"period": "period"}),
        (AdjustedDOOR(effect="by-exposure"), "stepped-wedge", {"period": "period"}),
    ],
)
def test_mean_grades_mix_the_risks_of_the_cuts(estimator, design, options):
    df = sample(design, effect=0.4, **({"n_periods": 4} if options else {}))
    model = estimator.fit("y", "treatment", "cluster", data=df, **options)
    risks = [
        model.risk_statistics(event=list(range(1, level + 1))).iloc[0]
        for level in range(1, 5)
    ]
    shares = [[row["treated_risk"], row["control_risk"]] for row in risks]
    table = partial_credit(make_pipeline(model), grades=KEY)
    assert_close(table[MEANS].iloc[0], KEY[-1] - np.diff(KEY) @ shares)


def test_a_flat_key_gives_both_arms_its_grade():
    trial = {"y": "y", "treatment": "treatment", "cluster": "cluster"}
    with pytest.warns(DOORWarning, match="variance is zero"):
        table = partial_credit(
            HybridDOOR(), **trial, grades=[7] * 5, data=sample("mixture")
        )
    assert table[MEANS].iloc[0].tolist() == [7, 7]


def test_grades_are_required():
    with pytest.raises(TypeError, match="needs grades="):
        partial_credit(HybridDOOR(), [1, 2], [0, 1], None)
