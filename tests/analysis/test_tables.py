"""compare, recommend, partial_credit and component_analysis."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.other_measures import coverage
from doorcrt import (
    BetweenClusterDOOR,
    DOORWarning,
    HybridDOOR,
    InverseVarianceWeights,
    LargeClusters,
    Measurement,
    NotEstimableError,
    Scenario,
    WithinClusterDOOR,
    compare,
    component_analysis,
    partial_credit,
    randomization_test,
    recommend,
)
from tests.examples import (
    CLASSES,
    ESTIMATORS,
    M,
    P,
    assert_close,
    columns,
    numbers,
    quiet_fit,
    simulated,
    trials,
)
from tests.oracle import Oracle

NUMBERS = ["estimate", "se", "df", "pvalue"]
NAMED = {repr(estimator): estimator for estimator in ESTIMATORS}
TRIAL = simulated("within_unequal")
FUNCTIONS = [
    lambda *data, **kw: compare({"a": HybridDOOR()}, *data, **kw).to_csv(),
    lambda *data, **kw: repr(recommend(*data, **kw)),
    lambda *data, **kw: partial_credit(HybridDOOR(), *data, [9, 5, 0], **kw).to_csv(),
    lambda *data, **kw: component_analysis(HybridDOOR(), *data, **kw).to_csv(),
    lambda *data, **kw: Scenario.from_trial(*data, **kw),
    lambda *data, **kw: repr(
        randomization_test(HybridDOOR(), *data, scheme="crossover", **kw)
    ),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_function_reads_data_as_fit_does(function):
    counts = np.arange(12) % 3 + 1
    typed = (
        [f" {y}" for y in M.y],
        np.array(M.treatment, bool),
        pd.Categorical(M.cluster),
    )
    assert function(*typed, sample_weight=counts) == function(
        *(np.repeat(column, counts) for column in M)
    )
    with pytest.raises(ValueError, match=r"missing in y \(1 row\)"):
        function([None, *M.y[1:]], *M[1:])


def test_compare_equals_separate_fits():
    estimators = NAMED | {"mirror": HybridDOOR(treated=0)}
    table = compare(estimators, *TRIAL)
    assert list(table.index) == list(estimators)
    expected = [numbers(quiet_fit(e, *TRIAL)) for e in estimators.values()]
    assert_close(table[NUMBERS], expected)
    assert "treated" not in table.attrs
    assert not any(hasattr(e, "estimate_") for e in estimators.values())


def test_compare_gives_reasons_in_place_of_errors():
    estimators = {"ivw": WithinClusterDOOR(weighting=InverseVarianceWeights())}
    assert "zero in 'C'" in compare(estimators, *M).loc["ivw", "note"]
    notes = compare({cls.__name__: cls() for cls in CLASSES}, *P)["note"]
    assert ["parallel design" in note for note in notes] == [True, False, True]
    assert notes.iloc[1] == ""


def test_compare_checks_the_data_once():
    with pytest.warns(DOORWarning) as caught:
        compare(NAMED, *M[:2], list("AAAAaaaaCCCC"))
    assert len(caught) == 1


def test_compare_by_subgroup():
    is_odd = TRIAL.cluster % 2 == 1
    by = is_odd.map({True: "odd ", False: "even"}).rename("parity")
    table = compare(NAMED, *TRIAL, by=by)
    assert table.index.names == ["parity", "estimator"]
    for label, rows in (("odd", is_odd), ("even", ~is_odd)):
        alone = compare(NAMED, *(column[rows] for column in TRIAL))
        pd.testing.assert_frame_equal(table.loc[label], alone)


def test_a_subgroup_with_one_arm_is_noted():
    table = compare(NAMED, *M, by=M.treatment)
    assert table["note"].str.contains("lack an arm").all()


@pytest.mark.parametrize(
    ("estimators", "message"),
    [([HybridDOOR()], "must be a dict"), ({}, "empty"), ({"a": HybridDOOR}, "a class")],
)
def test_compare_needs_named_estimators(estimators, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare(estimators, *M)


@pytest.mark.parametrize(
    ("design", "n", "size", "icc", "within", "between"),
    [
        ("parallel", 14, 40, 0.1, [], "SmallSample"),
        ("parallel", 15, 40, 0.1, [], "LargeSample"),
        ("two-group", 50, 2, 0.1, ["LargeSample"], "LargeSample"),
        ("mixture", 20, 8, 0.1, ["SmallSample"], "LargeSample"),
        ("two-group", 10, 60, 0.6, ["LargeClusters", "SmallSample"], "SmallSample"),
        (
            "two-group",
            10,
            60,
            0.0,
            ["InverseVarianceWeights", "LargeClusters", "SmallSample"],
            "SmallSample",
        ),
    ],
)
def test_recommend_follows_the_guidance_table(design, n, size, icc, within, between):
    frame = Scenario(design=design, n_clusters=n, cluster_size=size, icc=icc).sample(0)
    trial = columns(frame.assign(treatment=frame["treatment"] + 1))
    advice = recommend(*trial, treated=2)
    ours = {"parallel": "between, BellMcCaffrey", "two-group": "within, Imhof"}
    assert list(advice) == [
        ours.get(design, "hybrid, Imhof"),
        *(f"within, {name}" for name in within),
        f"between, {between}",
        *(f"hybrid, {name}" for name in within),
    ]
    assert list(advice.reasons) == list(advice)
    assert compare(advice, *trial)["pvalue"].notna().all()


def test_recommend_cautions_about_unequal_clusters():
    assert "sizes are unequal" in repr(recommend(*simulated("parallel_unequal")))
    assert not recommend(*simulated("parallel_equal")).cautions


@given(st.sampled_from(["within", "between"]), trials())
@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
def test_partial_credit_agrees_with_the_oracle(kind, trial):
    estimator = CLASSES[kind == "between"]()
    assume(quiet_fit(estimator, *trial) is not None)
    grades = {level: -np.sqrt(level) for level in range(100)}
    row = partial_credit(estimator, *trial, grades).iloc[0]
    oracle = Oracle(*trial, score=lambda t, c: grades[t] - grades[c])
    W = oracle.weights(kind)
    assert_close(row["estimate"], np.sum(W * oracle.D))
    if np.isfinite(row["se"]):
        expected = oracle.variance(W, kind, "BellMcCaffrey")
        assert_close([row["se"] ** 2, row["df"]], expected)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.filterwarnings("ignore:LargeClusters needs")
def test_all_or_nothing_credit_is_the_net_benefit(estimator):
    trial = TRIAL._replace(y=TRIAL.y > 2)
    model = quiet_fit(estimator, *trial)
    row = partial_credit(estimator, *trial, [1, 0]).iloc[0]
    assert_close(row[["estimate", "se"]], [2 * model.estimate_ - 1, 2 * model.se_])


def test_ways_to_write_grading_keys():
    key = [100, 60, 0]
    by_level = {"3": 0, 1: 100, 2.0: 60, 4: 0}
    tables = [
        partial_credit(HybridDOOR(), *M, grades)
        for grades in (
            key,
            np.array([key]),
            by_level,
            pd.Series(by_level),
            {"a": by_level},
        )
    ]
    mirrored = [4 - y for y in M.y], *M[1:]
    tables.append(partial_credit(HybridDOOR(higher_is_better=True), *mirrored, key))
    for table in tables:
        assert_close(table, tables[0])


@pytest.mark.parametrize(
    ("grades", "message"),
    [
        ([100, 0], "2 grades, but y has 3 levels"),
        ([0, 50, 100], "more than the better level"),
        ({1: 100, 2: 50}, "no grade for 3"),
        ([100, np.nan, 0], "must be finite"),
        (100, "list of numbers"),
        (pd.DataFrame({"a": [2, 1, 0]}), "cannot be a data frame"),
    ],
)
def test_bad_grades(grades, message):
    with pytest.raises((ValueError, TypeError), match=message):
        partial_credit(HybridDOOR(), *M, grades)


def test_a_key_without_variance_is_named():
    with pytest.warns(DOORWarning, match="For the key 'flat'"):
        partial_credit(HybridDOOR(), *M, {"flat": [1, 1, 1], "sloped": [2, 1, 0]})


def test_win_ratio_and_partial_credit_cover():
    assert coverage("mixture", "hybrid", 10, 1, 300, seed=0).min() >= 0.93


@pytest.mark.parametrize("cls", CLASSES)
def test_components_and_cuts_equal_separate_fits(cls):
    rng = np.random.default_rng(0)
    fever = rng.choice([0, 1, np.nan], len(TRIAL.y))
    typed = pd.Series(fever).map({0: "No ", 1: "yes"})
    estimator = cls(nan_policy="omit", higher_is_better=True)
    table = component_analysis(estimator, *TRIAL, {"fever": typed})
    outcomes = {"overall": -TRIAL.y, "fever": fever}
    outcomes |= {f"{level} or better": TRIAL.y < level for level in (5, 4, 3, 2)}
    assert list(table.index) == list(outcomes)
    fits = [quiet_fit(cls(nan_policy="omit"), y, *TRIAL[1:]) for y in outcomes.values()]
    assert_close(table[NUMBERS], [numbers(fit) for fit in fits])
    assert_close(
        table.loc["fever", "treated_risk"], np.nanmean(fever[TRIAL.treatment == 1])
    )


def test_a_component_that_nobody_has_is_noted():
    events = {"never": [0] * 12, "unknown": [None] * 12}
    estimator = WithinClusterDOOR(correction=LargeClusters(), nan_policy="omit")
    notes = component_analysis(estimator, *M, events)["note"]
    assert "variance is zero" in notes["never"]
    assert "no estimator has a pair" in notes["unknown"]


def test_bad_components():
    estimator = BetweenClusterDOOR()
    with pytest.raises(ValueError, match="names two rows"):
        component_analysis(estimator, *P, {"overall": P.treatment})
    with pytest.raises(ValueError, match=r"missing in components\['a'\]"):
        component_analysis(estimator, *P, {"a": [None] * 12})
    with pytest.raises(ValueError, match="cuts=False"):
        component_analysis(estimator, np.arange(len(TRIAL.y)), *TRIAL[1:])
    with pytest.raises(NotEstimableError):
        component_analysis(HybridDOOR(), *P)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize(
    "table",
    [
        lambda **test: compare({"a": HybridDOOR()}, *TRIAL, **test),
        lambda **test: component_analysis(HybridDOOR(), *TRIAL, **test),
    ],
)
def test_tables_follow_the_level_and_the_hypothesis(table, alternative):
    row = table(confidence_level=0.8, null=0.57, alternative=alternative).iloc[0]
    model = HybridDOOR().fit(*TRIAL)
    expected = [
        *model.confidence_interval(0.8, alternative=alternative),
        model.test(null=0.57, alternative=alternative).pvalue,
    ]
    assert_close(row[["low", "high", "pvalue"]].astype(float), expected)


def test_partial_credit_follows_the_level_and_the_hypothesis():
    test = {"confidence_level": 0.8, "null": 5, "alternative": "greater"}
    row = partial_credit(HybridDOOR(), *TRIAL, [100, 70, 40, 10, 0], **test).iloc[0]
    reference = stats.t(row["df"], row["estimate"], row["se"])
    expected = [reference.ppf(0.2), 100, reference.cdf(5)]
    assert_close(row[["low", "high", "pvalue"]], expected)


@pytest.mark.parametrize(
    "option", [{"higher_is_better": True}, {"treated": 0}, {"levels": [3, 2, 1]}]
)
def test_compare_reads_again_for_each_option(option):
    table = compare({"a": BetweenClusterDOOR(), "b": BetweenClusterDOOR(**option)}, *P)
    assert_close(table["estimate"], [53 / 72, 19 / 72])


class Dichotomised(BetweenClusterDOOR):
    def fit(self, y, treatment, cluster):
        return super().fit([value == "bad" for value in y], treatment, cluster)


@pytest.mark.parametrize("container", [list, np.array, pd.Series, pl.Series])
def test_compare_calls_a_subclass_s_own_fit(container):
    y = np.where(TRIAL.y > 2, "bad", "good")
    by, test = TRIAL.cluster.to_numpy() % 2, {"null": 0.4, "confidence_level": 0.8}
    mine, plain = {"a": Dichotomised()}, {"a": BetweenClusterDOOR()}
    data = [container(column.tolist()) for column in (y, *TRIAL[1:])]
    for options in (test, {"by": by}):
        pd.testing.assert_frame_equal(
            compare(mine, *data, **options),
            compare(plain, y == "bad", *TRIAL[1:], **options),
        )
    assert not hasattr(mine["a"], "estimate_")


def test_other_analyses_say_that_they_skip_a_subclass_s_fit():
    with pytest.warns(DOORWarning, match="Dichotomised overrides fit"):
        component_analysis(Dichotomised(), *TRIAL)


@given(trials())
def test_whatever_is_recommended_has_a_pvalue(trial):
    if advice := recommend(*trial):
        assert compare(advice, *trial)["pvalue"].notna().all()


def test_large_clusters_carries_its_assumption():
    sites = Scenario(design="two-group", n_clusters=6, cluster_size=60, icc=0)
    trial, model = (
        columns(sites.sample(0)),
        WithinClusterDOOR(correction=LargeClusters()),
    )
    advice = recommend(*trial)
    said = [
        compare({"": model}, *trial)["note"].item(),
        component_analysis(model, *trial)["note"].iloc[0],
        partial_credit(model, *trial, [4, 3, 2, 1, 0]).attrs["note"],
        advice.reasons["within, LargeClusters"],
        advice.reasons["hybrid, LargeClusters"],
    ]
    assert all("matched pair" in words for words in said)


def test_given_periods_recommend_offers_only_adjusted_methods():
    frame = Scenario(design="crossover", n_clusters=8, cluster_size=20, icc=0.1).sample(
        0
    )
    advice = recommend(*columns(frame), period=frame["period"])
    assert list(advice) == ["adjusted, Independent", "adjusted, Exchangeable"]


def test_a_tier_alone_says_that_its_gaps_count_half():
    rank, arm, cluster = simulated("parallel_equal")
    y = {"first": rank % 2, "second": rank.mask(rank.index % 10 == 0)}
    model = BetweenClusterDOOR(priorities=[Measurement("first"), Measurement("second")])
    notes = component_analysis(model, y, arm, cluster)["note"]
    assert notes["first"] == ""
    missing = y["second"].isna().groupby(arm).sum()
    assert f"missing for {missing[1]} treated" in notes["second"]
    assert f", {missing[0]} control" in notes["second"]
