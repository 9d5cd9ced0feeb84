"""Effects by exposure time."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone

from doorcrt import (
    AdjustedDOOR,
    Exchangeable,
    Independent,
    Measurement,
    Scenario,
    SequentialDesign,
    compare,
    compare_arms,
    component_analysis,
    partial_credit,
    randomization_test,
    subgroup_analysis,
)
from tests.examples import (
    Data,
    assert_close,
    assert_matches,
    blocked_trial,
    columns,
    numbers,
    quiet_fit,
    reference,
    table,
    words,
)
from tests.oracle import RegressionOracle

FRAME = table("missing_wedge")
TRIAL, PERIOD = Data(FRAME["full"], FRAME["arm"], FRAME["cluster"]), FRAME["period"]
TIME = (
    PERIOD
    + 1
    - PERIOD.where(TRIAL.treatment == 1).groupby(TRIAL.cluster).transform("min")
)
BY_EXPOSURE = AdjustedDOOR(effect="by-exposure")
CORRELATIONS = [Independent(), Exchangeable()]


def fit(trial=TRIAL, estimator=BY_EXPOSURE, **columns):
    return clone(estimator).fit(*trial, **{"period": PERIOD} | columns)


@pytest.mark.parametrize("correlation", CORRELATIONS, ids=repr)
def test_against_the_reference(correlation):
    model = fit(estimator=AdjustedDOOR(correlation=correlation, effect="by-exposure"))
    expected = reference("incomplete")["exposure"][type(correlation).__name__]
    found = model.exposure_table()
    assert list(found.index) == [1, 2, 3, 4, "average"]
    for time, row in found.iterrows():
        assert_matches(row, expected[str(time)])
    assert_matches(model, expected["average"])
    assert found["n_treated"].tolist() == [
        *TIME[TIME > 0].value_counts().sort_index(),
        TRIAL.treatment.sum(),
    ]


@pytest.mark.parametrize("correlation", CORRELATIONS, ids=repr)
@given(seed=st.integers(0, 500))
def test_one_exposure_time_is_the_constant_effect(correlation, seed):
    frame = blocked_trial(seed)
    trial = frame["y"], frame["arm"], frame["cluster"]
    more = {"period": frame["period"], "covariates": frame["age"]}
    constant = AdjustedDOOR(correlation=correlation)
    one = clone(constant).set_params(effect="by-exposure")
    assert_close(
        numbers(quiet_fit(one, *trial, exposure=frame["arm"], **more)),
        numbers(quiet_fit(constant, *trial, **more)),
    )


def test_with_strata_covariates_and_weights_against_the_oracle():
    strata, w = TRIAL.cluster % 2, 1 + FRAME.index.to_numpy() % 4 / 3
    estimator = AdjustedDOOR(correlation=Exchangeable(), effect="by-exposure")
    model = fit(
        estimator=estimator,
        strata=strata,
        covariates=FRAME["severity"],
        probability_weight=w,
    )
    others = [FRAME["severity"], *(k == TIME for k in (1, 3, 4))]
    oracle = RegressionOracle(*TRIAL, strata, PERIOD, others, w=w)
    estimate, _, variance, df = oracle.fit(oracle.icc(0.8))
    found = model.exposure_table()
    assert_close(
        found.loc[2, ["estimate", "se", "df"]].astype(float),
        [estimate, np.sqrt(variance), df],
        1e-7,
    )
    assert_close(found["estimate"].iloc[:-1].mean(), model.estimate_)


def test_counts_priorities_and_the_analyses():
    expected = numbers(fit())
    cells = FRAME.value_counts(["full", "arm", "cluster", "period"]).reset_index()
    counted = fit(
        cells[["full", "arm", "cluster"]].T.to_numpy(),
        period=cells["period"],
        sample_weight=cells["count"],
    )
    tiers = clone(BY_EXPOSURE).set_params(priorities=[Measurement("full")])
    assert_close(
        [numbers(counted), numbers(fit((FRAME, *TRIAL[1:]), tiers))], [expected] * 2
    )
    grouped = {"period": PERIOD, "exposure": TIME.clip(upper=2)}
    expected = fit(**grouped).estimate_
    assert expected != fit().estimate_
    for found in (
        compare({"by": BY_EXPOSURE, "one": AdjustedDOOR()}, *TRIAL, **grouped),
        compare_arms(BY_EXPOSURE, *TRIAL, control=0, **grouped),
        component_analysis(BY_EXPOSURE, *TRIAL, **grouped),
        subgroup_analysis(BY_EXPOSURE, *TRIAL, by=0 * PERIOD, **grouped),
    ):
        assert_close(found["estimate"].iloc[0], expected)
    assert np.isfinite(
        partial_credit(BY_EXPOSURE, *TRIAL, [4, 3, 2, 1, 0], **grouped)["se"].item()
    )


def test_a_period_with_no_outcome_still_counts_as_exposure():
    first = TRIAL.cluster[TIME == 4].iloc[0]
    y = TRIAL.y.mask((TRIAL.cluster == first) & (TIME == 1))
    omit = clone(BY_EXPOSURE).set_params(nan_policy="omit")
    assert_close(
        *(numbers(fit((y, *TRIAL[1:]), omit, exposure=e)) for e in (None, TIME))
    )


def test_each_assignment_has_its_own_exposure_times():
    frame = Scenario(
        design="stepped-wedge", n_periods=3, n_clusters=6, cluster_size=30, icc=0.05
    ).sample(0)
    result = randomization_test(
        BY_EXPOSURE, *columns(frame), period=frame["period"], scheme="sequences"
    )
    statistics = []
    for early in combinations(range(1, 7), 3):
        arm = frame["period"] >= np.where(frame["cluster"].isin(early), 2, 3)
        statistics.append(
            fit((frame["y"], arm, frame["cluster"]), period=frame["period"])
            .test()
            .statistic
        )
    assert_close(np.sort(result.null_distribution), np.sort(statistics))
    assert_close(
        result.statistic, fit(columns(frame), period=frame["period"]).test().statistic
    )


def test_monitoring_says_that_the_average_changes():
    early = PERIOD <= 4
    fits = [fit([c[early] for c in TRIAL], period=PERIOD[early]), fit()]
    assert (
        "exposure times"
        in SequentialDesign(fractions=[0.6, 1]).monitor(fits).loc[2, "note"]
    )


def test_only_a_wedge_with_one_effect_is_told_of_the_choice():
    assert "effect='by-exposure'" in words(fit(estimator=AdjustedDOOR()))
    text = words(
        fit(estimator=AdjustedDOOR(effect="by-exposure", correlation=Exchangeable()))
    )
    assert "time-averaged" in text
    assert "constant treatment effect" not in text


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fit(period=None), "period=, or exposure="),
        (
            lambda: fit(period=PERIOD.map(dict(enumerate("_ABCDE")))),
            "ordered categorical",
        ),
        (lambda: fit(period=-PERIOD), "returns to control"),
        (lambda: fit(exposure=PERIOD), "Group the times"),
        (lambda: fit(exposure=TIME.mask(TIME == 2)), "missing in exposure"),
        (lambda: fit(exposure=FRAME["severity"]), "limit is 100"),
        (lambda: fit(estimator=AdjustedDOOR(), exposure=TIME), "only for"),
        (lambda: fit(estimator=AdjustedDOOR(effect="linear")), "effect must be"),
        (lambda: fit(estimator=AdjustedDOOR()).exposure_table(), "one effect"),
    ],
)
@pytest.mark.filterwarnings("ignore:Some controls have")
def test_refusals(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_period_with_one_condition_is_not_counted_in_the_table():
    found = fit(exposure=TRIAL.treatment).exposure_table()
    is_compared = TRIAL.treatment.groupby(PERIOD).transform("nunique") == 2
    counted = is_compared & (TRIAL.treatment == 1)
    assert counted.sum() < TRIAL.treatment.sum()
    assert set(found["n_treated"]) == {counted.sum()}
    assert set(found["n_clusters"]) == {TRIAL.cluster[counted].nunique()}


def noise_free_wedge(control, treated):
    """Return counts that equal their expectations, in 12 clusters."""
    n_steps = len(treated)
    cluster, period, y = np.indices((12, n_steps + 1, 2)).reshape(3, -1)
    time = np.maximum(period - cluster % n_steps, 0)
    risk = np.array([control, *treated])[time]
    counts = np.round(1000 * np.where(y, risk, 1 - risk))
    return (y, time > 0, cluster), {"period": period, "sample_weight": counts}


@pytest.mark.filterwarnings("ignore:The estimate has no standard error")
@pytest.mark.parametrize(
    "correlation", [Independent(), Exchangeable(icc=0.1)], ids=repr
)
@pytest.mark.parametrize("treated", [[0.3, 0.18, 0.12], [0.25, 0.3, 0.4, 0.45]])
def test_risks_are_exact_without_noise(correlation, treated):
    trial, more = noise_free_wedge(0.3, treated)
    model = AdjustedDOOR(correlation=correlation, effect="by-exposure")
    row = model.fit(*trial, **more).risk_statistics().loc["risk_ratio"]
    risk = np.mean(treated)
    assert_close(row[["control_risk", "treated_risk"]], [0.3, risk])
    assert_close(row["estimate"], risk / 0.3)
    assert_close(model.estimate_, 0.5 + (0.3 - risk) / 2)


@pytest.mark.filterwarnings("ignore:The estimate has no standard error")
def test_the_win_ratio_against_a_regression_by_hand():
    (y, is_treated, cluster), more = noise_free_wedge(0.3, [0.3, 0.18, 0.12])
    period, counts = more["period"], more["sample_weight"]
    time = np.maximum(period - cluster % 3, 0)
    design = np.hstack([time[:, None] == [1, 2, 3], period[:, None] == range(4)])
    root = np.sqrt(counts)
    shares = []
    for scores in np.less.outer(y, y), np.greater.outer(y, y):
        u = np.zeros(len(y))  # in period 0, no score bears on the effects
        for block in range(1, 4):
            treated = counts * (period == block) * is_treated
            others = counts * (period == block) - treated * (block < 3)
            forward = scores @ others / others.sum()
            half = forward @ treated / treated.sum() / 2
            backward = treated @ scores / treated.sum()
            own = np.where(is_treated, forward - half, half - backward)
            u[period == block] = own[period == block]
        effects = np.linalg.lstsq(design * root[:, None], u * root, rcond=None)[0]
        shares.append(effects[:3].mean())
    model = clone(BY_EXPOSURE).fit(y, is_treated, cluster, **more)
    found = model.win_statistics().loc["win_ratio", "estimate"]
    assert_close(found, shares[0] / shares[1])
