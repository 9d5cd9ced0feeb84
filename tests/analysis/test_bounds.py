"""The tipping point's extremes are bounds, or it says that they are not."""

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    Exchangeable,
    KaplanMeier,
    Measurement,
    RareEvents,
    RecurrentEvents,
    TimeToEvent,
    report,
    tipping_point,
)
from tests.examples import assert_close, simulated

Y, ARM, CLUSTER = simulated("parallel_equal")
ROW = Y.index.to_series()
IS_LOST = ROW % 7 == 0
WORST = {"treated_shifts": [-1], "control_shifts": [1]}


def worst(model, y, cluster=CLUSTER, **options):
    return tipping_point(model, y, ARM, cluster, **WORST | options)


@pytest.mark.parametrize("dtype", ["boolean", object])
@pytest.mark.parametrize("seen", [False, True])
def test_a_boolean_has_two_levels_even_if_one_was_seen(dtype, seen):
    died = pd.Series(seen, Y.index, dtype).mask(IS_LOST)
    model = BetweenClusterDOOR(correction=RareEvents())
    filled = (ARM == 1).where(IS_LOST, seen).astype(bool)
    expected = model.fit(filled, ARM, CLUSTER).estimate_
    assert expected < 0.45
    assert_close(worst(model, died)["estimate"], expected)


def test_any_other_single_level_needs_levels():
    y = (0 * Y).mask(IS_LOST)
    with pytest.raises(ValueError, match="Pass levels="):
        worst(BetweenClusterDOOR(correction=RareEvents()), y)
    model = BetweenClusterDOOR(correction=RareEvents(), levels=[0, 1])
    assert worst(model, y)["estimate"].iloc[0] < 0.45


def test_the_arms_totals_use_the_probability_weights():
    weights = np.where(IS_LOST, 3.5, 1.0)
    shifts = {"treated_shifts": [-0.5], "control_shifts": [0]}
    table = worst(
        BetweenClusterDOOR(), Y.mask(IS_LOST), probability_weight=weights, **shifts
    )
    # Half of the treated arm's missing weight is the worst, and loses or ties.
    treated = pd.Series(weights)[ARM == 1]
    share = 0.5 * treated[IS_LOST].sum() / treated.sum()
    seen = BetweenClusterDOOR().fit(Y[~IS_LOST], ARM[~IS_LOST], CLUSTER[~IS_LOST])
    of_worst = 0.5 * (Y[~IS_LOST & (ARM == 0)] == Y.max()).mean()
    assert_close(table["estimate"], (1 - share) * seen.estimate_ + share * of_worst)


@pytest.mark.parametrize(
    "first",
    [
        TimeToEvent("days", event="died"),
        Measurement("died"),
        Measurement("state", levels=["well", "ill", "dead"]),
        Measurement("state", levels=["dead", "ill", "well"], higher_is_better=True),
    ],
)
def test_the_dead_do_not_lack_what_none_of_them_has(first):
    died = ROW % 5 == 0
    df = pd.DataFrame({"died": died, "days": 9 - 4 * died, "score": Y.mask(died)})
    df["state"] = np.select([died, ROW % 3 == 0], ["dead", "ill"], "well")
    model = BetweenClusterDOOR(priorities=[first, Measurement("score")])
    with pytest.warns(DOORWarning, match="No outcome is missing"):
        table = worst(model, df)
    assert_close(table["estimate"], model.fit(df, ARM, CLUSTER).estimate_)

    gappy = df.assign(score=df["score"].mask(IS_LOST))
    filled = df.assign(score=df["score"].mask(IS_LOST & ~died, 1 + 4 * ARM))
    assert_close(
        worst(model, gappy)["estimate"], model.fit(filled, ARM, CLUSTER).estimate_
    )


def test_a_subject_who_lacks_a_later_tier_is_split():
    df = pd.DataFrame({"first": ROW % 3 // 2, "second": Y.mask(IS_LOST)})
    model = BetweenClusterDOOR(priorities=[Measurement("first"), Measurement("second")])
    table = worst(model, df, treated_shifts=[-1, -0.3, 0], control_shifts=[0])
    at_worst, between, as_seen = table["estimate"]
    assert at_worst < as_seen
    assert_close(between, 0.3 * at_worst + 0.7 * as_seen)


@pytest.mark.parametrize("nan_policy", ["raise", "omit"])
def test_a_gap_in_a_category_takes_the_mean_of_its_indicators(nan_policy):
    region = pd.Series(list("abc") * (len(Y) // 3)).mask(IS_LOST)
    indicators = pd.get_dummies(region, dtype=float).mask(IS_LOST, axis=0)
    filled = Y.mask(IS_LOST, 1 + 4 * ARM)
    expected = AdjustedDOOR().fit(
        filled, ARM, CLUSTER, covariates=indicators.fillna(indicators.mean())
    )
    table = worst(
        AdjustedDOOR(nan_policy=nan_policy), Y.mask(IS_LOST), covariates=region
    )
    assert_close(table.iloc[0, :2], [expected.estimate_, expected.se_])


@pytest.mark.parametrize("nan_policy", ["raise", "omit"])
@pytest.mark.parametrize("censoring", [None, KaplanMeier(8)])
@pytest.mark.parametrize("counts", [None, 1 + ROW % 3])
def test_who_lacks_a_tier_and_a_covariate_is_in_the_bounds(
    nan_policy, censoring, counts
):
    df = pd.DataFrame({"days": np.minimum(3 + ROW % 11, 8), "died": ROW % 9 == 1})
    df["score"] = Y.mask(IS_LOST)
    x = np.sin(ROW).mask(ROW % 21 == 0)
    mean = np.average(x.dropna(), weights=None if counts is None else counts[x.notna()])
    tiers = [TimeToEvent("days", event="died"), Measurement("score")]

    def fit(y, x):
        model = AdjustedDOOR(priorities=tiers, censoring=censoring, nan_policy="omit")
        model.fit(y, ARM, CLUSTER, covariates=x, sample_weight=counts)
        return [model.estimate_, model.se_]

    model = AdjustedDOOR(priorities=tiers, censoring=censoring, nan_policy=nan_policy)
    shifts = {"treated_shifts": [-1, 0, 1], "control_shifts": [-1, 0, 1]}
    table = worst(model, df, covariates=x, sample_weight=counts, **shifts)
    table = table[["estimate", "se"]]
    assert_close(table.loc[0, 0], fit(df, x))
    for shift in (-1, 1):
        filled = df.fillna({"score": 3 - 2 * shift * (2 * ARM - 1)})
        assert_close(table.loc[shift, -shift], fit(filled, x.fillna(mean)))
    assert "leave out" not in table.attrs["note"]


def test_who_lacks_only_a_covariate_is_left_to_the_nan_policy():
    died = ROW % 5 == 1  # and so need no score
    df = pd.DataFrame({"died": died, "score": Y.mask(IS_LOST | died)})
    x = np.sin(ROW).mask(ROW.isin([0, 1, 2]))  # one with a gap, one dead, one complete
    model = AdjustedDOOR(priorities=[Measurement("died"), Measurement("score")])
    with pytest.raises(ValueError, match=r"covariates.* \(2 rows\)"):
        worst(model, df, covariates=x)
    table = worst(model.set_params(nan_policy="omit"), df, covariates=x)
    assert "leave out 2 subjects with an outcome" in table.attrs["note"]


def test_those_who_cannot_enter_are_counted():
    cluster = CLUSTER.mask(ROW % 70 == 0)
    with pytest.warns(DOORWarning, match="leave out 6 subjects .* not true bounds"):
        worst(BetweenClusterDOOR(nan_policy="omit"), Y.mask(IS_LOST), cluster)


def test_what_is_not_varied_is_said():
    df = pd.DataFrame({"days": 2 + ROW % 9, "died": ROW % 4 == 0, "score": Y})
    tiers = [TimeToEvent("days", event="died"), Measurement("score")]
    model = BetweenClusterDOOR(priorities=tiers, censoring=KaplanMeier(8))
    table = worst(model, df.assign(score=Y.mask(IS_LOST)))
    assert "Censored times are not varied" in table.attrs["note"]

    df = df.assign(stays=[[1]] * len(df), days=df["days"].mask(IS_LOST))
    df["stays"] = df["stays"].mask(IS_LOST)
    model = BetweenClusterDOOR(
        priorities=[tiers[1], RecurrentEvents("stays", follow_up="days")]
    )
    with pytest.warns(DOORWarning) as caught:
        worst(model, df)
    said = " ".join(str(each.message) for each in caught)
    assert "'stays' are not varied" in said
    assert "No outcome is missing" not in said


def test_the_gaps_of_those_who_passed_their_weight_on_are_not_called_varied():
    has_left = ROW % 5 == 0
    died = ROW % 5 == 1
    days = np.where(has_left | died, 2 + ROW % 3, 8)
    df = pd.DataFrame({"days": days, "died": died, "score": Y.mask(has_left | died)})
    tiers = [TimeToEvent("days", event="died"), Measurement("score")]
    model = BetweenClusterDOOR(priorities=tiers, censoring=KaplanMeier(8))
    with pytest.warns(DOORWarning, match="No missing value can be varied"):
        worst(model, df)
    assert "tipping_point" not in report(model, df, ARM, CLUSTER).tables

    table = worst(model, df.assign(score=df["score"].mask(IS_LOST)))
    is_varied = IS_LOST & ~has_left & ~died
    assert table.attrs["n_missing"] == tuple(is_varied.groupby(ARM).sum()[[1, 0]])
    assert "fared like those who were followed longer" in table.attrs["note"]


@pytest.mark.parametrize("counts", [None, 2])
def test_gaps_at_baseline_reach_beyond_the_corners_and_it_is_said(counts):
    period = ROW % 2
    y = Y.mask(IS_LOST & (period == 0))
    data = ARM * period, CLUSTER
    options = {"period": period, "sample_weight": counts and counts + 0 * ROW}
    model = AdjustedDOOR(correlation=Exchangeable(icc=0.3), nan_policy="omit")
    # A treated cluster that began well has gained less, and a control one lost more.
    low, high = (
        model.fit(y.fillna(fill), *data, **options).estimate_
        for fill in (5 - 4 * ARM, 1 + 4 * ARM)
    )
    with pytest.warns(DOORWarning, match=f"no bounds.* {low:.3f} to {high:.3f}"):
        tipping_point(model, y, *data, **options, **WORST)
    page = report(model, y, *data, **options)._repr_html_()
    assert f"{low:.3f} (" in page
    assert f"{high:.3f} (" in page
    tipping_point(AdjustedDOOR(), y, *data, **options, **WORST)  # no warning


@pytest.mark.parametrize("of_subjects", [False, True])
def test_an_outlying_covariate_reaches_beyond_the_corners_and_it_is_said(of_subjects):
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(10), 20)
    x = np.array([0, 3, 0, 3, 1, 4, 1, 4, 2, 9.0])[cluster]
    x += of_subjects * rng.normal(0, 0.1, 200)
    y = pd.Series(rng.integers(4, size=200)).mask(np.arange(200) >= 188)
    data = cluster % 2, cluster
    low, high = (
        AdjustedDOOR().fit(y.fillna(fill), *data, covariates=x).estimate_
        for fill in (0, 3)  # the best outcome lowers the estimate
    )
    with pytest.warns(DOORWarning, match=f"no bounds.* {low:.3f} to {high:.3f}"):
        tipping_point(AdjustedDOOR(), y, *data, covariates=x, **WORST)


def test_a_cluster_lost_from_its_stratum_is_said_to_tip_early():
    y = Y.mask(CLUSTER[0] == CLUSTER)
    notes = [
        worst(AdjustedDOOR(), y, strata=strata).attrs["note"]
        for strata in (None, ROW % 2)
    ]
    assert ["too small a share" in note for note in notes] == [False, True]
