"""The risk difference, risk ratio and odds ratio."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    DOORWarning,
    Exchangeable,
    HybridDOOR,
    LargeSample,
    Measurement,
    RareEvents,
    WithinClusterDOOR,
    plots,
)
from tests.examples import (
    ESTIMATORS,
    FixedMixing,
    P,
    assert_close,
    quiet_fit,
    reference,
    simulated,
    table,
)

ROWS = ["risk_difference", "risk_ratio", "odds_ratio"]
COLUMNS = ["estimate", "se", "df", "low", "high", "pvalue"]
RISKS = ["treated_risk", "control_risk"]

MIXED = table("mixed_unequal").assign(y=lambda frame: 1 * (frame["door"] >= 4))
STRATIFIED = table("stratified_parallel").assign(y=lambda frame: frame["binary"])
WEDGE = table("stepped_wedge")
RNG = np.random.default_rng(0)
for frame in MIXED, STRATIFIED, WEDGE:
    frame["weight"] = RNG.uniform(0.5, 2, len(frame))
    frame["marker"] = RNG.normal(size=len(frame)) + frame["y"]

DESIGNS = [
    *((estimator, MIXED, {}) for estimator in ESTIMATORS),
    (HybridDOOR(correction=RareEvents()), MIXED, {}),
    (HybridDOOR(), MIXED, {"probability_weight": "weight"}),
    (AdjustedDOOR(), STRATIFIED, {"strata": "stratum", "covariates": "marker"}),
    (AdjustedDOOR(correction=RareEvents()), STRATIFIED, {"strata": "stratum"}),
    (AdjustedDOOR(), WEDGE, {"period": "period", "probability_weight": "weight"}),
    (AdjustedDOOR(correlation=Exchangeable()), WEDGE, {"period": "period"}),
    (AdjustedDOOR(effect="by-exposure"), WEDGE, {"period": "period"}),
]
every_design = pytest.mark.parametrize(("estimator", "frame", "names"), DESIGNS)


def fit(estimator, frame, y="y", **names):
    options = {option: frame[name] for option, name in names.items()}
    return quiet_fit(estimator, frame[y], frame["arm"], frame["cluster"], **options)


@pytest.mark.parametrize(
    ("name", "model", "event"),
    [
        (
            "mixed_unequal, door 4 or 5, within",
            fit(WithinClusterDOOR(), MIXED, "door"),
            [4, 5],
        ),
        (
            "mixed_unequal, door 4 or 5, between",
            fit(BetweenClusterDOOR(), MIXED, "door"),
            [4, 5],
        ),
        (
            "stratified_parallel, binary, between",
            fit(BetweenClusterDOOR(), STRATIFIED),
            None,
        ),
        (
            "stratified_parallel, binary, strata=stratum",
            fit(AdjustedDOOR(higher_is_better=True), STRATIFIED, strata="stratum"),
            None,
        ),
        (
            "stepped_wedge, y, period=period, Exchangeable(icc=0.1)",
            fit(
                AdjustedDOOR(correlation=Exchangeable(icc=0.1)), WEDGE, period="period"
            ),
            1,
        ),
    ],
)
def test_a_separate_implementation_agrees(name, model, event):
    expected = reference("complete")["risks"][name]
    found = model.risk_statistics(event=event)
    assert list(found.index) == ROWS
    assert list(found.columns) == COLUMNS + RISKS
    for row in ROWS:
        wanted = pd.Series(expected | expected[row])
        assert_close(found.loc[row], wanted[found.columns].astype(float))


def test_the_ratios_are_those_of_an_independence_gee():
    expected = reference("complete")["risks"][
        "statsmodels GEE on stratified_parallel, binary: the between estimator with "
        "LargeSample"
    ]
    model = fit(BetweenClusterDOOR(correction=LargeSample()), STRATIFIED)
    for row, gee in expected.items():
        estimate, se = model.risk_statistics().loc[row, ["estimate", "se"]]
        assert_close([estimate, se / estimate], [gee["estimate"], gee["se_of_log"]])


@every_design
def test_the_risk_difference_is_the_net_benefit_of_the_event(estimator, frame, names):
    model = fit(clone(estimator).set_params(higher_is_better=True), frame, **names)
    found = model.risk_statistics(0.9, alternative="greater")
    benefit = model.win_statistics(0.9, alternative="greater").loc["net_benefit"]
    assert_close(found.loc["risk_difference", COLUMNS], benefit)
    p1, p0 = found[RISKS].iloc[0]
    assert_close(found["estimate"], [p1 - p0, p1 / p0, p1 * (1 - p0) / (p0 * (1 - p1))])
    assert np.isfinite(found[["se", "low", "pvalue"]]).all(axis=None)


@every_design
def test_the_other_level_has_the_inverse_odds_ratio(estimator, frame, names):
    model = fit(estimator, frame, **names)
    one = model.risk_statistics(event=1).loc["odds_ratio"]
    other = model.risk_statistics(event=0).loc["odds_ratio"]
    assert_close(
        one[["estimate", "low", "high"]], 1 / other[["estimate", "high", "low"]]
    )
    assert_close(one[RISKS], 1 - other[RISKS])


@every_design
def test_counts_stand_for_repeated_rows(estimator, frame, names):
    frame = frame.assign(count=1 + frame.index % 3)
    counted = fit(estimator, frame, sample_weight="count", **names)
    repeated = fit(estimator, frame.loc[frame.index.repeat(frame["count"])], **names)
    assert_close(counted.risk_statistics(), repeated.risk_statistics())


@pytest.mark.parametrize(
    "estimator",
    [
        WithinClusterDOOR(),
        BetweenClusterDOOR(),
        HybridDOOR(mixing=FixedMixing()),
        AdjustedDOOR(),
    ],
)
def test_a_list_of_levels_is_the_outcome_cut_there(estimator):
    # So many levels also need the table that holds only occupied cells.
    frame = MIXED.assign(y=MIXED["marker"] > 1)
    ranked = fit(estimator, frame, "marker")
    found = ranked.risk_statistics(event=frame["marker"][frame["y"]])
    assert_close(found, fit(estimator, frame).risk_statistics())


@pytest.mark.parametrize("event", ["dead", ["ill", "dead"], "well"])
def test_a_clinical_level_stands_for_its_ranks_under_a_tie_breaker(event):
    frame = MIXED.assign(ill=MIXED["door"] == 3, died=MIXED["y"], days=MIXED.index % 4)
    levels = {"well": None, "ill": "ill", "dead": "died"}
    tables = []
    for tie_breaker in (None, "days"):
        ranks = DOORRanker(levels=levels, tie_breaker=tie_breaker).transform(frame)
        model = fit(BetweenClusterDOOR(), frame.assign(y=ranks["door"]))
        tables.append(model.risk_statistics(event=event, alternative="greater"))
    assert_close(*tables)


def test_weighted_risks_are_weighted_means():
    model = fit(BetweenClusterDOOR(), STRATIFIED, probability_weight="weight")
    arms = [STRATIFIED[STRATIFIED["arm"] == arm] for arm in (1, 0)]
    means = [np.average(arm["y"], weights=arm["weight"]) for arm in arms]
    assert_close(model.risk_statistics()[RISKS].iloc[0], means)


@pytest.mark.parametrize("higher_is_better", [False, True])
@pytest.mark.parametrize("event", [1, [2, 1], 5, (4, 5)])
@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_greater_means_that_treatment_is_better(higher_is_better, event, alternative):
    model = fit(BetweenClusterDOOR(higher_is_better=higher_is_better), MIXED, "door")
    both = model.risk_statistics(0.9, event=event)
    found = model.risk_statistics(event=event, alternative=alternative)
    is_good = (np.max(event) == 5) == higher_is_better
    expects_more = is_good == (alternative == "greater")
    has_more = both["treated_risk"] > both["control_risk"]
    half = both["pvalue"] / 2
    assert_close(found["pvalue"], np.where(has_more == expects_more, half, 1 - half))
    if expects_more:
        assert_close(found["low"], both["low"])
        assert found["high"].tolist() == [1, np.inf, np.inf]
    else:
        assert_close(found["high"], both["high"])
        assert found["low"].tolist() == [-1, 0, 0]


@pytest.mark.parametrize("higher_is_better", [False, True])
@pytest.mark.parametrize(
    ("levels", "typed"), [([False, True], 1), (["well", "Ill"], " ill"), ([9, 2], "2")]
)
def test_the_default_event_is_the_higher_level(higher_is_better, levels, typed):
    frame = STRATIFIED.assign(label=np.take(levels, STRATIFIED["y"]))
    estimator = BetweenClusterDOOR(levels=levels, higher_is_better=higher_is_better)
    model = fit(estimator, frame, "label")
    expected = fit(BetweenClusterDOOR(), frame).risk_statistics(event=1)
    assert_close(model.risk_statistics(), expected)
    assert_close(model.risk_statistics(event=typed), expected)


def test_rare_events_adds_an_event_to_the_variance_of_each_arm():
    plain = fit(BetweenClusterDOOR(), STRATIFIED).risk_statistics()
    rare = fit(BetweenClusterDOOR(correction=RareEvents()), STRATIFIED)
    p = plain[RISKS].iloc[0].to_numpy()
    unit = (1 / STRATIFIED["arm"].value_counts()).sum()
    added = unit**2 / 4 * np.array([2, np.sum(p**-2), np.sum((p * (1 - p)) ** -2)])
    slopes = np.append(1, plain["estimate"].iloc[1:])
    assert_close(
        (rare.risk_statistics()["se"] ** 2 - plain["se"] ** 2) / slopes**2, added
    )


@every_design
@pytest.mark.parametrize(("arm", "name"), [(1, "treated"), (0, "control")])
def test_an_arm_with_no_event_gives_the_ratios_no_interval(
    estimator, frame, names, arm, name
):
    model = fit(estimator, frame.assign(y=frame["y"] * (frame["arm"] != arm)), **names)
    with pytest.warns(DOORWarning, match=f"no subject in the {name} arm has the event"):
        found = model.risk_statistics()
    assert found.loc["risk_difference"].notna().all()
    assert found.loc[ROWS[1:], COLUMNS[1:]].isna().all(axis=None)
    if not names:
        assert found["estimate"].iloc[1:].tolist() == [0 if arm else np.inf] * 2

    with pytest.warns(DOORWarning, match=f"odds ratio .* every subject in the {name}"):
        found = model.risk_statistics(event=0)
    assert found["se"].notna().tolist() == [True, True, False]


def test_rare_events_gives_a_risk_difference_with_no_event_at_all():
    estimator = BetweenClusterDOOR(correction=RareEvents(), levels=[0, 1])
    model = fit(estimator, STRATIFIED.assign(y=0))
    with pytest.warns(DOORWarning, match="ratio has no estimate"):
        found = model.risk_statistics()
    assert found["low"].iloc[0] < 0 == found["estimate"].iloc[0] < found["high"].iloc[0]
    assert found.loc[ROWS[1:], COLUMNS].isna().all(axis=None)


def test_a_level_that_nobody_has_is_explained():
    model = fit(BetweenClusterDOOR(levels=range(1, 7)), MIXED, "door")
    with pytest.warns(DOORWarning) as caught:
        found = model.risk_statistics(event=6)
    assert "For the risk difference" in str(caught[0].message)
    assert found["se"].isna().all()


def test_a_regression_that_puts_a_risk_below_zero_gives_no_ratio():
    # The treated have more of the marker, and only its highest values bring the event.
    frame = pd.DataFrame({"cluster": np.arange(40) // 2, "arm": np.arange(40) // 20})
    frame["marker"] = np.arange(40) % 20 + 30 * frame["arm"]
    frame["y"] = frame["marker"].isin([19, *range(44, 50)])
    model = fit(AdjustedDOOR(), frame, covariates="marker")
    with pytest.warns(DOORWarning, match="treated arm is estimated at -"):
        found = model.risk_statistics()
    assert found.loc[ROWS[1:], COLUMNS].isna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "5 levels .* Pass event="),
        ({"event": 6}, "event has 6, which is not a level"),
        ({"event": [4, "five"]}, "event has 'five'"),
        ({"event": [[4, 5]]}, "not a level"),
        ({"event": pd.NA}, "not a level"),
        ({"event": []}, "some of the levels"),
        ({"event": range(1, 6)}, "but not all"),
        ({"event": 3, "alternative": "less"}, "neither the best nor the worst"),
        ({"event": [1, 5], "alternative": "greater"}, "neither the best nor"),
        ({"event": 5, "alternative": "better"}, "alternative"),
        ({"event": 5, "confidence_level": 95}, "confidence_level"),
    ],
)
def test_bad_requests_are_refused(options, message):
    model = HybridDOOR().fit(*simulated("mixed_equal"))
    with pytest.raises(ValueError, match=message):
        model.risk_statistics(**options)


def test_a_fit_without_two_levels_is_refused():
    with pytest.raises(NotFittedError):
        HybridDOOR().risk_statistics()
    with pytest.raises(ValueError, match=r"levels=\[0, 1\]"):
        fit(BetweenClusterDOOR(), STRATIFIED.assign(y=0)).risk_statistics()
    tiered = BetweenClusterDOOR(priorities=[Measurement("y")])
    with pytest.raises(ValueError, match="priorities have none"):
        fit(tiered, STRATIFIED, ["y"]).risk_statistics()


def test_a_forest_refuses_risks_rather_than_guess_which_arm_they_favour():
    table = BetweenClusterDOOR().fit(*P).risk_statistics(event=3)
    from_a_file = table.copy()
    from_a_file.attrs = {}
    for each in (table, table.rename(str.upper), from_a_file):
        with pytest.raises(ValueError, match="can favour either"):
            plots.forest(each)
