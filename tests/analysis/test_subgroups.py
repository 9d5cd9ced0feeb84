"""Subgroups, and the test of interaction."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    HybridDOOR,
    NotEstimableError,
    WithinClusterDOOR,
    compare_arms,
    component_analysis,
    subgroup_analysis,
)
from doorcrt.analysis._subgroups import pairwise_differences
from doorcrt.estimators._interface import fitted_trial
from tests.examples import (
    CLASSES,
    NAMES,
    Data,
    P,
    assert_close,
    numbers,
    reference,
    table,
)

FRAME = table("missing_mixture")
TRIAL = Data(FRAME["full"], FRAME["arm"], FRAME["cluster"])
AGE = FRAME["age_group"]


def pvalue(estimator, by, **options):
    return subgroup_analysis(estimator, *TRIAL, by=by, **options)[
        "interaction_pvalue"
    ].iloc[0]


def test_against_the_reference():
    by = {name: FRAME.eval(name) for name in ("severity > 0", "cluster <= 8")}
    found = subgroup_analysis(BetweenClusterDOOR(), *TRIAL, by=by)
    assert found.index.names == ["variable", "subgroup"]
    assert list(found)[6:] == [
        "n_treated",
        "n_control",
        "n_clusters",
        "interaction_pvalue",
        "note",
    ]
    for name, rows in by.items():
        expected = reference("incomplete")["subgroups"][name]
        assert_close(
            found.loc[name, "interaction_pvalue"], expected["interaction_pvalue"]
        )
        fits = [
            BetweenClusterDOOR().fit(*(c[own] for c in TRIAL)) for own in (~rows, rows)
        ]
        assert_close(found.loc[name, NAMES[:4]], list(map(numbers, fits)))
        assert_close(
            pairwise_differences(list(map(fitted_trial, fits)))[0].df, expected["df"]
        )


@pytest.mark.parametrize("cls", [*CLASSES, AdjustedDOOR])
@given(names=st.permutations([1, 2, 3]))
@settings(max_examples=6)
def test_relabelling_changes_nothing(cls, names):
    renamed = AGE.map(dict(zip(AGE.unique(), names, strict=True)))
    assert_close(pvalue(cls(), renamed), pvalue(cls(), AGE))


def test_several_subgroups_lie_between_one_pair_and_bonferroni():
    model = BetweenClusterDOOR(nan_policy="omit")
    smallest = min(pvalue(model, AGE.mask(level == AGE)) for level in AGE.unique())
    assert smallest < pvalue(model, AGE) < min(3 * smallest, 1)


def test_a_real_interaction_is_found_in_either_direction():
    y = TRIAL.y - 3 * TRIAL.treatment * (AGE == "old")
    for direction in (False, True):
        found = subgroup_analysis(
            HybridDOOR(higher_is_better=direction), y, *TRIAL[1:], by=AGE
        )
        assert found["interaction_pvalue"].max() < 0.01


def test_the_options_reach_each_row():
    test, rows = {"null": 0.6, "alternative": "less"}, AGE == "old"
    more = {"covariates": FRAME["severity"], "sample_weight": FRAME["cluster"] % 2 + 1}
    found = subgroup_analysis(
        AdjustedDOOR(), *TRIAL, by=AGE, confidence_level=0.8, **test, **more
    )
    alone = AdjustedDOOR().fit(
        *(c[rows] for c in TRIAL), **{k: v[rows] for k, v in more.items()}
    )
    high = alone.confidence_interval(0.8, alternative="less").high
    expected = [alone.test(**test).pvalue, high, alone.design_.n_treated]
    assert_close(
        found.loc[[("age_group", "old")], ["pvalue", "high", "n_treated"]], [expected]
    )


def test_subgroups_with_no_answer_keep_their_rows():
    model = BetweenClusterDOOR(nan_policy="omit")
    one_arm = AGE.mask((FRAME.index < 40) & (TRIAL.treatment == 0), "rare")
    by = {"with": one_arm, "without": one_arm.mask(one_arm == "rare"), "all": AGE}
    found = subgroup_analysis(model, *TRIAL, by=by)
    assert "left out of the test" in found.loc[("with", "rare"), "note"]
    assert_close(
        *(found.loc[name, "interaction_pvalue"].iloc[0] for name in ("with", "without"))
    )
    assert (
        f"missing for {(one_arm == 'rare').sum()} subjects"
        in found.loc["without", "note"].iloc[0]
    )
    assert found.loc["all", ["n_treated", "n_control"]].to_numpy().sum() == len(AGE)
    with pytest.warns(DOORWarning):
        lost = subgroup_analysis(model, TRIAL.y.mask(AGE == "old"), *TRIAL[1:], by=AGE)
    assert (
        f"missing in y ({(AGE == 'old').sum()} subjects)"
        in lost.loc[("age_group", "old"), "note"]
    )


def test_refusals():
    with pytest.raises(ValueError, match="Group its values"):
        pvalue(HybridDOOR(), FRAME["severity"])
    with pytest.raises(ValueError, match="cannot use strata"):
        pvalue(HybridDOOR(), AGE, strata=AGE)
    with pytest.raises(NotEstimableError, match="BetweenClusterDOOR"):
        subgroup_analysis(WithinClusterDOOR(), *P, by=[1, 2] * 6)


@pytest.mark.parametrize("n_sites", [2, 3, 4])
def test_joint_tests_on_few_clusters_use_bonferroni(n_sites):
    rng = np.random.default_rng(n_sites)
    site, arm = np.divmod(np.arange(80 * n_sites) % (4 * n_sites), 4)
    y, model = rng.normal(size=len(arm)) - 0.3 * arm, WithinClusterDOOR()
    events = {"high": y > 0, "low": y < -1}
    for found in (
        compare_arms(model, y, arm, site, control=0),
        component_analysis(model, y, arm > 1, site, events, cuts=False, adjust=True),
    ):
        assert_close(found["adjusted_pvalue"], np.minimum(3 * found["pvalue"], 1))
        assert found["note"].str.contains("Bonferroni").all()


def test_an_interaction_is_tested_only_over_the_same_exposure_times():
    cluster, period, _ = np.indices((24, 5, 6)).reshape(3, -1)
    times = np.maximum(period - cluster % 4, 0)
    y = np.random.default_rng(0).normal(size=len(cluster)) - 0.3 * times
    by = {"late": cluster % 4 > 1, "second half": cluster >= 12}
    data = AdjustedDOOR(effect="by-exposure"), y, times > 0, cluster
    table = subgroup_analysis(*data, period=period, by=by)
    assert table.loc["late", "interaction_pvalue"].isna().all()
    assert table.loc["late", "note"].str.contains("different exposure times").all()
    assert table.loc["second half", "interaction_pvalue"].notna().all()
    rows = times <= 2
    early = [column[rows] for column in data[1:]]
    table = subgroup_analysis(data[0], *early, period=period[rows], by=by["late"][rows])
    assert table["interaction_pvalue"].notna().all()
