"""AdjustedDOOR as users meet it: its inputs, its reports and its refusals."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Correction,
    DOORRanker,
    DOORWarning,
    Exchangeable,
    HybridDOOR,
    Imhof,
    LargeClusters,
    LargeSample,
    NotEstimableError,
    SmallSample,
    compare,
    component_analysis,
    partial_credit,
    recommend,
)
from tests.examples import CLASSES, Jackknife, M, P, assert_close, numbers, table
from tests.oracle import RegressionOracle

WEDGE, PEOPLE = table("stepped_wedge"), table("stratified_individual")
WEDGE_TRIAL = WEDGE["y"], WEDGE["arm"], WEDGE["cluster"]
TRIAL = PEOPLE["outcome"], PEOPLE["arm"], PEOPLE.index // 10
AGE, SEX = PEOPLE["age"], PEOPLE["sex"]


def words(model):
    return " ".join(repr(model.summary()).split())


def scheduled(schedule, n_each=3, size=6):
    """Lay out a trial from a row of arms for each sequence."""
    arms = np.repeat(schedule, n_each, axis=0)
    cluster, period = np.repeat(np.indices(arms.shape).reshape(2, -1), size, axis=1)
    y = np.random.default_rng(0).normal(size=len(cluster)) + cluster % 3
    return (y, arms[cluster, period], cluster), period


@pytest.mark.parametrize(
    ("schedule", "name"),
    [
        ([[0, 1, 1], [0, 0, 1]], "stepped wedge (3 periods)"),
        ([[1, 0, 0], [1, 1, 0]], "stepped wedge"),
        ([[0, 1], [1, 0]], "crossover"),
        ([[0, 1], [0, 0]], "baseline period"),
        ([[1, 1], [0, 0]], "parallel over time"),
    ],
)
def test_the_summary_names_the_schedule(schedule, name):
    trial, period = scheduled(schedule)
    assert f"Design {name}" in words(AdjustedDOOR().fit(*trial, period=period))


@pytest.mark.parametrize(
    ("strata", "name"),
    [
        (lambda c: c % 6, "matched (6 strata, of which 6 are pairs)"),
        (lambda c: c % 2, "stratified (2 strata)"),
        (lambda c: np.arange(len(c)) % 2, "stratified (2 strata, which cut across"),
    ],
)
def test_the_summary_names_the_strata(strata, name):
    trial, _ = scheduled([[0], [1]], n_each=6)
    assert f"Design {name}" in words(
        AdjustedDOOR().fit(*trial, strata=strata(trial[2]))
    )


def test_the_summary_has_blocks_covariates_and_the_unadjusted_estimate():
    trial, period = scheduled([[0, 1, 1], [0, 0, 1]])
    noise = pd.Series(np.sin(np.arange(len(period))), name="<b>")
    model = AdjustedDOOR().fit(*trial, period=period, covariates=noise)
    assert "3 by period, of 6 clusters; 2 with one arm only (72 observations)" in words(
        model
    )
    assert "&lt;b&gt;" in model.summary()._repr_html_()
    rows = model.summary().to_frame()["estimate"]
    assert_close(rows, [model.estimate_, AdjustedDOOR().fit(*trial).estimate_])
    assert model.per_block_["estimate"].isna().tolist() == [True, False, True]


@pytest.mark.parametrize("cls", CLASSES)
def test_the_older_estimators_say_that_they_cannot_see_time(cls):
    assert "AdjustedDOOR with period=" in words(cls().fit(*M))
    assert "AdjustedDOOR" not in words(BetweenClusterDOOR().fit(*P))


@pytest.mark.parametrize(
    "relabel",
    [
        lambda p: "Q" + (p + 7).astype(str),
        lambda p: (p + 7).astype(str),
        lambda p: pd.Timestamp("2020-01-01") + pd.to_timedelta(30 * p, "D"),
        lambda p: p.map(lambda n: pd.Period("2020Q1") + n),
        lambda p: pl.Series(p.to_numpy()),
    ],
)
def test_periods_of_any_kind_keep_their_order(relabel):
    want = AdjustedDOOR().fit(*WEDGE_TRIAL, period=WEDGE["period"])
    model = AdjustedDOOR().fit(*WEDGE_TRIAL, period=relabel(WEDGE["period"]))
    assert_close(model.per_block_, want.per_block_)
    assert "stepped wedge" in words(model)


def test_several_columns_as_strata():
    model = AdjustedDOOR().fit(
        *TRIAL, strata=PEOPLE[["stratum", "sex"]], period=AGE > 60
    )
    want = AdjustedDOOR().fit(
        *TRIAL, strata=2 * PEOPLE["stratum"] + SEX, period=AGE > 60
    )
    assert_close(numbers(model), numbers(want))
    assert model.per_block_.index.nlevels == 3


@pytest.mark.parametrize(
    ("covariates", "left_out"),
    [
        (np.column_stack([AGE, SEX]), None),
        (pl.DataFrame({"age": AGE.to_numpy(), "sex": SEX.to_numpy() == 1}), None),
        ({"age": AGE.astype(str), "sex": SEX.map({0: "F", 1: "M"})}, None),
        ({"age": 365.25 * AGE + 10**9, "sex": SEX.astype("category")}, None),
        ({"age": AGE, "sex": SEX, "one": 1.0 + 0 * AGE}, "'one'"),
        ({"age": AGE, "days": AGE * 365.25 + 10**9, "sex": SEX}, "'days'"),
        ({"age": AGE, "male": SEX, "female": 1 - SEX}, "'female'"),
        ({"age": AGE, "sex": SEX, "again": PEOPLE["stratum"]}, "'again'"),
    ],
)
@pytest.mark.parametrize("correlation", [None, Exchangeable(icc=0.2)])
def test_covariates_in_any_form(covariates, left_out, correlation):
    model, want = (
        AdjustedDOOR(correlation=correlation).fit(
            *TRIAL, strata=PEOPLE["stratum"], covariates=each
        )
        for each in (covariates, PEOPLE[["age", "sex"]])
    )
    assert_close(numbers(model), numbers(want))
    assert (f"determine them: {left_out}." in words(model)) == bool(left_out)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (TRIAL[0] * 2, "is the outcome"),
        (TRIAL[1].map({0: "a", 1: "b"}), "is the arm"),
        (pd.Series(TRIAL[2]), "cluster's id"),
        (PEOPLE["cluster"].map("p{}".format), "as an id does"),
        (pd.Timestamp("2020") + pd.to_timedelta(AGE, "D"), "holds dates"),
        (AGE.astype(float).where(AGE < 70, np.inf), "infinite"),
        (AGE.where(AGE < 70), "missing"),
        (AGE[::-1], "different indexes"),
    ],
)
def test_bad_covariates_are_named(column, message):
    with pytest.raises(ValueError, match=message) as error:
        AdjustedDOOR().fit(*TRIAL, covariates=column.rename("x"))
    assert "covariates" in str(error.value)


@pytest.mark.parametrize("name", ["strata", "period", "covariates"])
def test_a_missing_value_drops_its_row(name):
    column = SEX.where(PEOPLE.index > 2)
    model = AdjustedDOOR(nan_policy="omit").fit(*TRIAL, **{name: column})
    want = AdjustedDOOR().fit(*(c[3:] for c in TRIAL), **{name: column[3:]})
    assert_close(numbers(model), numbers(want))
    assert model.design_.n_dropped_rows == 3


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"strata": P.cluster}, "No block has both arms"),
        ({"covariates": np.repeat(np.eye(6)[:, :3], 2, axis=0)}, "determine the arm"),
    ],
)
def test_no_estimate(columns, message):
    with pytest.raises(NotEstimableError, match=message):
        AdjustedDOOR().fit(*P, **columns)


def test_no_inference():
    with pytest.warns(DOORWarning, match="fits one cluster exactly"):
        model = AdjustedDOOR().fit(P.y, [1, 1] + [0] * 10, P.cluster)
    assert np.isnan(model.se_)
    for y, want in (([1] * 12, 0.5), ([1] * 6 + [2] * 6, 1)):
        with pytest.warns(DOORWarning, match="variance is zero"):
            model = AdjustedDOOR(correlation=Exchangeable()).fit(y, *P[1:])
        assert_close(model.estimate_, want)
    x = np.tile(np.arange(6.0), 2) + 5 * np.array(P.treatment)
    y = np.tile([1, 2, 3, 4, 6, 5], 2) - 5.5 * np.array(P.treatment) + 0.6
    with pytest.warns(DOORWarning, match="outside the open range"):
        model = AdjustedDOOR().fit(y + 2 * np.array(P.treatment), *P[1:], covariates=x)
    assert model.estimate_ > 1
    assert np.isnan(
        [model.se_, model.test().pvalue, *model.confidence_interval()]
    ).all()


def test_warnings():
    trial, _ = scheduled([[0], [1]], n_each=4)
    cluster = trial[2]
    # Half for pairs, times (k - 1) / k.
    with pytest.warns(DOORWarning, match="LargeSample gives about 38%"):
        AdjustedDOOR(correction=LargeSample()).fit(*trial, strata=cluster % 4)
    with pytest.warns(DOORWarning, match="take 2 of about 6 degrees"):
        AdjustedDOOR().fit(*trial, covariates={"a": cluster % 3, "b": cluster % 2})
    AdjustedDOOR().fit(*trial, covariates=cluster % 3)
    dates = np.random.default_rng(0).integers(len(PEOPLE), size=len(PEOPLE))
    with pytest.warns(DOORWarning, match="Group the dates"):
        AdjustedDOOR().fit(*TRIAL, period=dates)


class OneSampleT(Correction):
    def variance(self, terms):
        k = terms.weights.n_active
        return terms.sum_of_squares * k / (k - 1), k - 1


def test_a_users_correction_runs_if_it_can():
    model = AdjustedDOOR(correction=OneSampleT()).fit(*P)
    assert_close(
        numbers(model), numbers(BetweenClusterDOOR(correction=OneSampleT()).fit(*P))
    )


@pytest.mark.parametrize("correction", [SmallSample, LargeClusters, Imhof, Jackknife])
def test_other_corrections_are_refused_by_name(correction):
    with pytest.raises(ValueError, match=f"{correction.__name__}.*does not suit"):
        AdjustedDOOR(correction=correction()).fit(*P)


@pytest.mark.parametrize(
    "correlation",
    [
        "exchangeable",
        Exchangeable,
        Exchangeable(icc=1),
        Exchangeable(autocorrelation=80),
    ],
)
def test_bad_correlations(correlation):
    with pytest.raises((TypeError, ValueError), match=r"Exchangeable\(\)|must be 0 to"):
        AdjustedDOOR(correlation=correlation).fit(*P)


def test_nested_parameters_and_pipelines():
    model = AdjustedDOOR(correlation=Exchangeable()).set_params(correlation__icc=0.2)
    columns = {"strata": SEX, "period": PEOPLE["stratum"], "covariates": AGE}
    frame = pd.DataFrame({"ill": PEOPLE["outcome"] > 2})
    want = clone(model).fit(frame["ill"], *TRIAL[1:], **columns)
    assert want.icc_ == 0.2
    columns["cluster"] = TRIAL[2]
    pipeline = Pipeline([("rank", DOORRanker(events=["ill"])), ("door", model)])
    pipeline.fit(frame, TRIAL[1], **{f"door__{k}": v for k, v in columns.items()})
    assert_close(numbers(pipeline[-1]), numbers(want))
    with config_context(enable_metadata_routing=True):
        routed = clone(pipeline).fit(frame, TRIAL[1], **columns)
    assert_close(numbers(routed[-1]), numbers(want))


def test_other_kernels_reuse_the_weights():
    columns = {"strata": SEX, "period": PEOPLE["stratum"], "covariates": AGE}
    model = AdjustedDOOR(correlation=Exchangeable(icc=0.1))

    def dense(score):
        return RegressionOracle(*TRIAL, SEX, PEOPLE["stratum"], [AGE], score).fit(0.1)

    wins, losses = dense(np.less), dense(np.greater)
    ratio = model.fit(*TRIAL, **columns).win_statistics().loc["win_ratio", "estimate"]
    assert_close(ratio, wins[0] / losses[0])
    grades = {level: -(level**2) for level in range(10)}
    row = partial_credit(model, *TRIAL, grades | {99: -999}, **columns).iloc[0]
    estimate, _, variance, df = dense(lambda t, c: c**2 - t**2)
    assert_close(row[["estimate", "se", "df"]], [estimate, np.sqrt(variance), df])


@pytest.mark.parametrize("name", ["strata", "period", "covariates"])
def test_analyses_use_a_column_or_say_that_they_cannot(name):
    column, model = {name: SEX}, AdjustedDOOR()
    want = clone(model).fit(*TRIAL, **column).estimate_
    assert want != clone(model).fit(*TRIAL).estimate_
    both = compare({"adjusted": model, "hybrid": HybridDOOR()}, *TRIAL, **column)
    assert both.loc["adjusted", ["estimate", "note"]].tolist() == [want, ""]
    assert f"cannot use {name}" in both.loc["hybrid", "note"]
    assert component_analysis(model, *TRIAL, **column)["estimate"].iloc[0] == want
    groups = compare({"a": model}, *TRIAL, by=AGE > 60, **column)["estimate"]
    old = clone(model).fit(*(c[AGE > 60] for c in TRIAL), **{name: SEX[AGE > 60]})
    assert_close(groups.iloc[1], old.estimate_)
    with pytest.raises(ValueError, match=f"cannot use {name}"):
        component_analysis(HybridDOOR(), *TRIAL, **column)
    with pytest.raises(ValueError, match=f"cannot use {name}"):
        partial_credit(HybridDOOR(), *TRIAL, [1, 0], **column)
    advice = recommend(*TRIAL, **column)
    assert next(iter(advice)) == "adjusted, Independent"
    only_adjusted = all(isinstance(each, AdjustedDOOR) for each in advice.values())
    assert only_adjusted == (name == "period")
