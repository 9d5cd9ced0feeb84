"""Probability weights against the dense oracle: properties and crossings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, note
from hypothesis import strategies as st
from sklearn import config_context
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from doorcrt import (
    AdjustedDOOR,
    BellMcCaffrey,
    BetweenClusterDOOR,
    DOORWarning,
    Exchangeable,
    HybridDOOR,
    Imhof,
    LargeClusters,
    Measurement,
    WithinClusterDOOR,
    compare,
    compare_arms,
    component_analysis,
    partial_credit,
    randomization_test,
    recommend,
    subgroup_analysis,
)
from tests.examples import (
    CLASSES,
    ESTIMATORS,
    Data,
    assert_close,
    blocked_trial,
    numbers,
    quiet_fit,
    simulated,
    trials,
    words,
)
from tests.oracle import RegressionOracle, WeightedOracle

ADJUSTED = [AdjustedDOOR(), AdjustedDOOR(correlation=Exchangeable())]
EVERY = [*ESTIMATORS, *ADJUSTED, WithinClusterDOOR(correction=Imhof())]
TRIAL = simulated("mixed_unequal")
W = np.random.default_rng(0).lognormal(0, 0.5, len(TRIAL.y))


def draw_weights(trial):
    return np.random.default_rng(len(trial.y)).lognormal(0, 1, len(trial.y))


@pytest.mark.parametrize(
    ("kind", "correction"),
    [("within", BellMcCaffrey), ("within", LargeClusters), ("between", BellMcCaffrey)],
)
@given(trial=trials())
def test_pairs_against_the_oracle(trial, kind, correction):
    cls = WithinClusterDOOR if kind == "within" else BetweenClusterDOOR
    w = draw_weights(trial)
    model = quiet_fit(cls(correction=correction()), *trial, probability_weight=w)
    assume(model is not None and model.se_ > 0)
    oracle = WeightedOracle(*trial, w)
    weights = oracle.weights(kind)
    expected = [
        np.sum(weights * oracle.D),
        *oracle.variance(weights, kind, correction.__name__),
    ]
    assert_close([model.estimate_, model.se_**2, model.df_], expected, 1e-7)
    if 1 < model.design_.n_clusters < len(w):
        assert_close(model.rank_icc_, oracle.rank_icc(), 1e-7)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("covariates", [[], ["sex"], ["age", "sex"]])
def test_the_regression_against_the_oracle(seed, covariates):
    frame = blocked_trial(seed)
    trial = Data(frame["y"], frame["arm"], frame["cluster"])
    w, keys = (
        draw_weights(trial),
        {"strata": frame["stratum"], "period": frame["period"]},
    )
    given = frame[covariates] if covariates else None
    model = quiet_fit(
        ADJUSTED[1], *trial, **keys, covariates=given, probability_weight=w
    )
    oracle = RegressionOracle(
        *trial, *keys.values(), frame[covariates].to_numpy().T, w=w
    )
    estimate, _, variance, df = oracle.fit(icc := oracle.icc(0.8))
    assert_close([model.icc_, model.estimate_], [icc, estimate], 1e-7)
    if model.se_ > 0:
        assert_close([model.se_**2, model.df_], [variance, df], 1e-6)


@given(trials(), st.sampled_from([1e-200, 0.001, 1.0, 7.3, 1e200]))
def test_constant_weights_change_nothing(trial, constant):
    weights = np.full(len(trial.y), constant)
    for estimator in EVERY:
        note(estimator)
        weighted = quiet_fit(estimator, *trial, probability_weight=weights)
        assert_close(
            numbers(weighted), numbers(quiet_fit(estimator, *trial)), 1e-7, 1e-9
        )


@pytest.mark.parametrize("estimator", EVERY, ids=repr)
def test_zeros_counts_and_swapped_arms(estimator):
    def fit(*trial, **columns):
        return quiet_fit(estimator, *trial, **columns)

    kept, counts = W > 0.7, np.arange(len(W)) % 3 + 1
    zeros = fit(TRIAL.y.where(kept), *TRIAL[1:], probability_weight=W * kept)
    absent = fit(*(column[kept] for column in TRIAL), probability_weight=W[kept])
    assert_close(numbers(zeros), numbers(absent))
    assert zeros.design_ == absent.design_ == fit(*(c[kept] for c in TRIAL)).design_

    counted = fit(*TRIAL, sample_weight=counts, probability_weight=W)
    repeated = fit(
        *(np.repeat(c, counts) for c in TRIAL), probability_weight=np.repeat(W, counts)
    )
    assert_close(numbers(counted), numbers(repeated))

    swapped = fit(TRIAL.y, 1 - TRIAL.treatment, TRIAL.cluster, probability_weight=W)
    assert_close(swapped.estimate_, 1 - fit(*TRIAL, probability_weight=W).estimate_)


@pytest.mark.parametrize("cls", [WithinClusterDOOR, BetweenClusterDOOR, AdjustedDOOR])
@given(trial=trials())
def test_whole_weights_give_the_estimate_of_repeated_rows(cls, trial):
    whole = np.arange(len(trial.y)) % 4 + 1
    fits = (
        quiet_fit(cls(), *trial, **{k: whole})
        for k in ("probability_weight", "sample_weight")
    )
    assert_close(*(numbers(fit)[0] for fit in fits))


@pytest.mark.parametrize("cls", [*CLASSES, AdjustedDOOR])
def test_separated_arms_have_no_variance_under_weights(cls):
    rng = np.random.default_rng(0)
    cluster, arm = np.divmod(np.arange(200_000) // 5, 2)
    y, w = rng.random(len(arm)) - arm, rng.lognormal(size=len(arm))
    model = quiet_fit(cls(), y, arm, cluster, probability_weight=w)
    assert model.estimate_ == 1
    assert np.isnan(model.se_)


@pytest.mark.parametrize("cls", [*CLASSES, AdjustedDOOR])
def test_every_analysis_follows_the_weights(cls):
    weighted = {"probability_weight": W}
    expected = cls().fit(*TRIAL, **weighted).estimate_
    assert abs(expected - cls().fit(*TRIAL).estimate_) > 1e-4
    frame = pd.DataFrame({"y": TRIAL.y})
    pipeline = Pipeline([("keep", FunctionTransformer()), ("door", cls())])
    with config_context(enable_metadata_routing=True):
        pipeline.fit(frame, TRIAL.treatment, cluster=TRIAL.cluster, **weighted)
    tiers = cls(priorities=[Measurement("y")]).fit(frame, *TRIAL[1:], **weighted)
    one = np.zeros(len(W))
    tables = [
        compare({"": cls()}, *TRIAL, **weighted),
        compare({"": cls()}, *TRIAL, by=one, **weighted),
        compare_arms(cls(), *TRIAL, control=0, **weighted),
        component_analysis(cls(), *TRIAL, **weighted),
        subgroup_analysis(cls(), *TRIAL, by=one, **weighted),
        tiers.priority_table(),
        tiers.win_statistics(),
    ]
    assert_close(
        [pipeline[-1].estimate_, *(t["estimate"].iloc[0] for t in tables)], expected
    )
    cut = tables[3].loc["2 or better"]
    credit = partial_credit(cls(), *TRIAL, [1, 1, 0, 0, 0], **weighted)[
        "estimate"
    ].item()
    if cls is not HybridDOOR:  # whose mixing weight depends on the outcome
        assert_close(credit, 2 * cut["estimate"] - 1)
    assert_close(
        cut["treated_risk"], np.average(TRIAL.y > 2, weights=W * TRIAL.treatment)
    )
    assert recommend(*TRIAL, **weighted)
    with pytest.raises(ValueError, match="depend on the assignment"):
        randomization_test(cls(), *TRIAL, scheme="mixture", **weighted)


def test_tables_count_subjects_and_the_summary_describes_the_weights():
    w = np.r_[0, 0, np.resize([0.5, 2.0], len(W) - 2)]
    within, adjusted = (
        c().fit(*TRIAL, probability_weight=w) for c in (WithinClusterDOOR, AdjustedDOOR)
    )
    n_treated = TRIAL.treatment[2:].sum()
    assert (
        within.per_cluster_["n_treated"].sum()
        == adjusted.per_block_["n_treated"].sum()
        == n_treated
    )
    effective = w.sum() ** 2 / (w @ w)
    assert (
        f"from 0.5 to 2; effective sample size {effective:.1f}; 2 subjects with none"
        in words(within)
    )


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (-W, "zero or more"),
        (np.r_[np.inf, W[1:]], "finite"),
        ([None, *W[1:]], "missing"),
        (W * TRIAL.treatment, "whole of arm 0"),
        (0 * W, "whole of arm"),
        (W.astype(str), "numbers"),
        (pd.Series(W)[::-1], "different indexes"),
        (W[1:], "differ in length"),
    ],
)
def test_bad_weights_are_refused(weights, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        HybridDOOR(nan_policy="omit").fit(*TRIAL, probability_weight=weights)


def test_doubtful_weights_are_noted():
    assert "sample_weight" in words(
        HybridDOOR().fit(*TRIAL, probability_weight=np.ceil(W))
    )
    assert "sample_weight" not in words(HybridDOOR().fit(*TRIAL, probability_weight=W))
    with pytest.warns(DOORWarning, match="effective sample size"):
        HybridDOOR().fit(*TRIAL, probability_weight=np.r_[200, W[1:]])
