"""What real exports hold: each gets the right answer, or a message with its cause."""

import datetime

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    Measurement,
    Scenario,
    TimeToEvent,
    compare,
    compare_arms,
    component_analysis,
    plots,
    randomization_test,
)
from tests.examples import P, assert_close, columns, numbers, words

DEATH = TimeToEvent("time", event="died")
PARALLEL = Scenario(
    design="parallel", n_clusters=24, cluster_size=30, icc=0.05, covariate_r2=0.5
).sample(1)
WEDGE = Scenario(
    design="stepped-wedge", n_periods=5, n_clusters=12, cluster_size=100, icc=0.05
).sample(0)
DAYS = pd.date_range("2022", periods=5, freq="MS")[WEDGE["period"] - 1].to_series(
    index=WEDGE.index
)


def survival():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(16), 20)
    death = np.ceil(rng.exponential(5 + 5 * (site % 2)))
    end = rng.integers(4, 9, len(site))
    return pd.DataFrame(
        {
            "site": site,
            "arm": site % 2,
            "time": np.minimum(death, end),
            "died": 1 * (death <= end),
            "score": rng.integers(20, size=len(site)),
        }
    )


TIMES = survival()


def tiered(frame, *tiers, cls=BetweenClusterDOOR, **more):
    return cls(priorities=list(tiers)).fit(frame, frame["arm"], frame["site"], **more)


def adjusted(frame=PARALLEL, **more):
    return AdjustedDOOR().fit(*columns(frame), **more)


@pytest.mark.parametrize(
    "time",
    [
        TIMES["time"].where(TIMES["died"] == 1),
        TIMES["time"].where(TIMES["died"] == 1, 0),
        TIMES["time"].mask((TIMES["died"] == 1) & (TIMES.index % 4 == 0)),
    ],
    ids=["survivors blank", "survivors zero", "deaths blank"],
)
def test_times_that_are_not_times_name_their_tier(time):
    with pytest.warns(DOORWarning, match="'time'"):
        tiered(TIMES.assign(time=time), DEATH, Measurement("score"))


@pytest.mark.parametrize("option", [{"threshold": 30}, {"horizon": 0.001}], ids=str)
def test_an_option_in_another_unit_is_noticed(option):
    with pytest.warns(DOORWarning, match=next(iter(option))):
        tiered(TIMES, TimeToEvent("time", event="died", **option), Measurement("score"))


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float32", "float32[pyarrow]"])
@pytest.mark.parametrize("threshold", [0, 1])
def test_rounding_does_not_move_an_event_past_the_horizon(dtype, threshold):
    exact = TimeToEvent("time", event="died", horizon=3, threshold=threshold)
    tenths = TimeToEvent("time", event="died", horizon=0.3, threshold=threshold / 10)
    rounded = TIMES.assign(time=(TIMES["time"] * 0.1).astype(dtype))
    assert_close(numbers(tiered(rounded, tenths)), numbers(tiered(TIMES, exact)))


def test_a_time_keeps_its_meaning_in_any_type():
    expected = numbers(tiered(TIMES, TimeToEvent("time", event="died", horizon=6)))
    spans = TIMES.assign(time=pd.to_timedelta(TIMES["time"], unit="D"))
    descending = TIMES.assign(
        time=pd.Categorical(TIMES["time"], range(8, 0, -1), ordered=True)
    )
    for frame, horizon in [
        (spans, np.timedelta64(6 * 86400 * 10**9, "ns")),
        (spans, datetime.timedelta(6)),
        (descending, 6),
    ]:
        tier = TimeToEvent("time", event="died", horizon=horizon)
        assert_close(numbers(tiered(frame, tier)), expected)
    for horizon in ("6D", pd.DateOffset(days=6)):
        with pytest.raises((TypeError, ValueError), match="Timedelta"):
            tiered(spans, TimeToEvent("time", event="died", horizon=horizon))


def test_reasons_for_censoring_are_not_taken_for_the_event():
    frame = TIMES.assign(CNSR=(1 - TIMES["died"]) * (1 + TIMES.index % 2))
    with pytest.raises(ValueError, match="CNSR < 1"):
        tiered(frame, TimeToEvent("time", event="CNSR"))


@pytest.mark.parametrize("column", ["time", "died", "score"])
@pytest.mark.parametrize("options", [{}, {"threshold": 2}, {"horizon": 5}], ids=str)
def test_no_column_of_a_tier_may_be_a_covariate(column, options):
    tiers = TimeToEvent("time", event="died", **options), Measurement("score")
    with pytest.raises(ValueError, match="outcome"):
        tiered(TIMES, *tiers, cls=AdjustedDOOR, covariates=TIMES[[column]])


def test_a_rarely_known_tier_is_not_confused_with_a_covariate():
    frame = TIMES.assign(severity=pd.Series([1.0, 2.0]))
    age = {"age": np.random.default_rng(0).normal(size=len(frame))}
    tiers = Measurement("score"), Measurement("severity")
    assert tiered(frame, *tiers, cls=AdjustedDOOR, covariates=age).se_ > 0


def test_a_tiers_risk_is_among_those_for_whom_it_is_known():
    frame = TIMES.astype({"died": float})
    frame.loc[20:29, ["time", "died"]] = np.nan
    model = BetweenClusterDOOR(priorities=[DEATH, Measurement("score")])
    table = component_analysis(model, frame, frame["arm"], frame["site"])
    assert_close(
        table.loc["time", "treated_risk"], frame.query("arm == 1")["died"].mean()
    )


WEIGHT = (70 + 3 * PARALLEL["covariate_subject"]).round(1)
REGION = (PARALLEL["cluster"] % 5).map(dict(enumerate(["01", "02", "07", "33", "75"])))
SEX = pd.Series(np.where(WEIGHT > 70, "female", "male"))


@pytest.mark.parametrize(
    "column",
    [
        WEIGHT.astype(str).str.replace(".", ","),
        WEIGHT.round().astype(int).astype(str) + " kg",
        "2020-01-" + (PARALLEL.index % 18 + 10).astype(str),
        REGION,
        SEX.mask(SEX.index == 0, "female."),
    ],
    ids=["comma", "unit", "date", "code", "typo"],
)
def test_text_that_may_be_misread_as_a_covariate_is_named(column):
    with pytest.raises((DOORWarning, ValueError), match="baseline"):
        adjusted(covariates={"baseline": column})


def test_rounding_noise_is_a_constant():
    total = np.random.default_rng(0).dirichlet([2, 2, 2], 25).sum(axis=1)
    assert np.ptp(total) > 0
    model = adjusted(covariates={"total": total[PARALLEL["cluster"]]})
    assert_close(numbers(model), numbers(adjusted()))


def test_a_covariate_cannot_give_one_cluster_a_variance():
    frame = PARALLEL.query("treatment == 0 or cluster == 1")
    with pytest.warns(DOORWarning, match="cluster"):
        assert np.isnan(adjusted(frame, covariates=frame["covariate_subject"]).se_)


@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.coo_array])
def test_a_sparse_matrix_is_refused_by_name(container):
    with pytest.raises(TypeError, match=container.__name__):
        adjusted(covariates=container(pd.get_dummies(REGION).to_numpy(float)))


@pytest.mark.parametrize(
    "convert",
    [pl.from_pandas, pa.Table.from_pandas, lambda frame: nw.from_native(frame)],
)
def test_any_frames_categories_become_indicators(convert):
    frame = REGION.astype("category").to_frame("region")
    assert_close(
        numbers(adjusted(covariates=convert(frame))),
        numbers(adjusted(covariates="R" + REGION)),
    )


def test_a_wrapped_series_keeps_its_order():
    y = pd.Series(pd.Categorical(4 - np.array(P.y), [3, 2, 1], ordered=True))
    model = BetweenClusterDOOR().fit(nw.from_native(y, series_only=True), *P[1:])
    assert_close(model.estimate_, 53 / 72)


def test_periods_keep_their_time_zone():
    period = pl.from_pandas(DAYS.astype("datetime64[ns]").dt.tz_localize("Asia/Tokyo"))
    assert [day.day for day in adjusted(WEDGE, period=period).per_block_.index] == [
        1
    ] * 5


@pytest.mark.parametrize(
    "retype", [pd.Timestamp.date, lambda day: day.date().isoformat()]
)
def test_one_day_in_two_types_is_one_period_or_is_noticed(retype):
    mixed = [
        retype(day) if odd else day
        for day, odd in zip(DAYS, WEDGE["cluster"] % 2, strict=True)
    ]
    try:
        found = adjusted(WEDGE, period=pd.Series(mixed))
    except DOORWarning as warning:
        found = str(warning)
    assert "period" in found if isinstance(found, str) else len(found.per_block_) == 5


@pytest.mark.parametrize(
    "labels",
    [
        ["Jan", "Feb", "Mar", "Apr", "May"],
        ["Q3 2021", "Q4 2021", "Q1 2022", "Q2 2022", "Q3 2022"],
        ["Baseline", "Step 1", "Step 2", "Step 3", "Follow-up"],
    ],
    ids=lambda labels: labels[0],
)
def test_text_periods_are_never_ordered_by_the_alphabet(labels):
    period = WEDGE["period"].map(dict(enumerate(labels, start=1)))
    model = adjusted(WEDGE, period=period)
    assert_close(numbers(model), numbers(adjusted(WEDGE, period=DAYS)))
    assert "crossover" not in words(model)
    for needs_order in (
        lambda: plots.design(model),
        lambda: Scenario.from_trial(*columns(WEDGE), period=period),
        lambda: AdjustedDOOR(effect="by-exposure").fit(*columns(WEDGE), period=period),
    ):
        with pytest.raises((DOORWarning, ValueError), match="ordered categorical"):
            needs_order()
    ordered = pd.Categorical(period, labels, ordered=True)
    assert "stepped wedge" in words(adjusted(WEDGE, period=ordered))


def test_an_arm_that_was_lost_whole_keeps_its_row():
    y, _, cluster = columns(PARALLEL)
    model = BetweenClusterDOOR(nan_policy="omit")
    with pytest.warns(DOORWarning, match="For arm 2"):
        table = compare_arms(
            model, y.mask(cluster % 3 == 2), cluster % 3, cluster, control=0
        )
    assert np.isnan(table.loc[2, "estimate"])
    assert "missing in y (240 subjects)" in table.loc[2, "note"]


def test_a_subgroups_uneven_loss_is_in_its_note():
    y, arm, cluster = columns(PARALLEL)
    is_small = y.index % 10 == 0
    y = y.mask(is_small & (arm == 1) & (y > 2))
    table = compare(
        {0: BetweenClusterDOOR(nan_policy="omit")}, y, arm, cluster, by=is_small
    )
    assert ["different shares" in note for note in table["note"]] == [False, True]


def test_a_sequence_that_contradicts_the_periods_is_refused():
    frame = Scenario(
        design="crossover", n_clusters=8, cluster_size=20, icc=0.05
    ).sample(0)
    more = {"sequence": frame["cluster"].isin([1, 8]), "period": frame["period"]}
    for scheme in ("crossover", "sequences"):
        with pytest.raises(ValueError, match="sequence"):
            randomization_test(AdjustedDOOR(), *columns(frame), scheme=scheme, **more)
