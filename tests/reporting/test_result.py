"""The Result is an abstract, with the cautions that bear on its conclusion."""

import re

import numpy as np
import pytest
from sklearn.base import clone

import doorcrt
from doorcrt import (
    BetweenClusterDOOR,
    DOORRanker,
    DOORWarning,
    EqualWeights,
    SequentialDesign,
    TimeToEvent,
    compare_arms,
    component_analysis,
    report,
    subgroup_analysis,
)
from tests.examples import (
    assert_close,
    columns,
    simulated,
)
from tests.reporting.examples import (
    ARM,
    CLUSTER,
    COMPLETE,
    DATA,
    MODEL,
    ROW,
    TIERS,
    TRIAL,
    Y,
    eyes,
    over_time,
    radar,
    same,
    section,
    text,
    tiered,
    with_periods,
)

pytestmark = [
    pytest.mark.usefixtures("sketched"),
    pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning"),
]


def test_an_interval_below_the_margin_shows_inferiority():
    document = report(BetweenClusterDOOR(), Y + 2 * ARM, ARM, CLUSTER, null=0.45)
    assert "is worse by more than the margin" in text(document)


def test_the_estimand_has_the_users_words_and_no_others():
    words = {"intercurrent_events": "Treatment policy", "population": "Adults"}
    given = section(report(MODEL, *DATA, estimand=words), "Result")
    assert "Population Adults Intercurrent events Treatment policy Summary" in given
    assert "participant-average" in given
    model = clone(MODEL).set_params(weighting=EqualWeights())
    bare = section(report(model, *DATA), "Result")
    assert "Estimand Summary measure" in bare
    assert "cluster-average" in bare


@pytest.mark.parametrize(
    ("null", "is_reversed", "words"),
    [
        (0.45, False, "above the non-inferiority margin of 0.45, which shows non-inf"),
        (0.45, True, "non-inferiority is not shown"),
        (0.52, False, "lies above the superiority margin of 0.52."),
    ],
)
def test_a_margin_is_named_and_components_ignore_it(null, is_reversed, words):
    model = BetweenClusterDOOR(higher_is_better=is_reversed)
    data = *columns(COMPLETE), COMPLETE[["fever"]]
    document = report(
        model, *data[:3], components=data[3], null=null, alternative="greater"
    )
    assert words in section(document, "Result")
    assert "favours" not in section(document, "Result")
    expected = doorcrt.component_analysis(model, *data, alternative="greater")
    assert_close(document.tables["components"]["pvalue"], expected["pvalue"])


@pytest.mark.parametrize("treated", [0, 1])
def test_a_printed_limit_agrees_with_the_conclusion(treated):
    counts = [5045, 4955, 4905, 5095]
    model = BetweenClusterDOOR(treated=treated)
    document = report(model, [0, 1, 0, 1], [1, 1, 0, 0], None, sample_weight=counts)
    low, high = re.search(r"CI (\S+) to (\S+);", text(document)).groups()
    assert 0 < min(abs(float(low) - 0.5), abs(float(high) - 0.5)) < 0.0005
    assert not re.search(
        r"[( ](0\.500|0\.000|1\.000?)[) ]", section(document, "Effects")
    )


def test_repeated_rows_that_are_taken_as_independent_get_a_caution():
    y, arm, patient = eyes()
    words = section(report(MODEL, y, arm, None, subject=patient), "Result")
    assert "takes as independent" in words


def test_a_tie_breaker_does_not_hide_the_deaths():
    frame, arm, cluster = radar()
    ranker = DOORRanker(events=["failure"], death="died", tie_breaker="days")
    document = report(MODEL, ranker.transform(frame)["door"], arm, cluster)
    deaths = document.tables["clinical_levels"].loc["death"]
    assert deaths["treated_n"] == frame["died"][arm == 1].sum()
    plain = ranker.set_params(tie_breaker=None).transform(frame)["door"]
    expected = clone(MODEL).fit(plain, arm, cluster).estimate_
    assert_close(document.tables["without_tie_breaker"]["estimate"], [expected])
    assert "depends on the tie-breaker" in section(document, "Result")


def test_a_fit_with_no_inference_still_has_a_report():
    with pytest.warns(DOORWarning):
        document = report(MODEL, DATA.y * 0, *DATA[1:], by=TRIAL["sex"])
    assert "give no confidence interval or p-value" in text(document)
    assert "subgroups" in document.tables


@pytest.mark.parametrize("null", [0.45, 0.5])
def test_a_margin_under_censoring_has_its_caution_in_every_table(null):
    y = {"days": 1 + ROW % 11, "died": Y > 3}
    model = BetweenClusterDOOR(priorities=[TimeToEvent("days", event="died")])
    data = y, ARM, CLUSTER
    texts = [
        compare_arms(model, *data, control=0, null=null)["note"].iloc[0],
        subgroup_analysis(model, *data, by=ROW % 2, null=null)["note"].iloc[0],
        component_analysis(model, *data, null=null)["note"].iloc[0],
        text(report(model, *data, null=null)),
        " ".join(str(model.fit(*data).summary(null=null)).split()),
    ]
    assert {"Do not claim non-inferiority" in text for text in texts} == {null != 0.5}


def test_only_a_table_of_interim_analyses_qualifies_the_result():
    fits = [clone(MODEL).fit(*columns(TRIAL[TRIAL["cluster"] % 4 < k])) for k in (2, 4)]
    looks = SequentialDesign(fractions=[0.5, 1]).monitor(fits[:1])
    further = {"Note": "Some words.", "Wins": fits[1].win_statistics()}
    document = report(fits[1], further=further)
    assert "Note Some words. Wins" in section(document, "Further")
    assert "interim" not in section(document, "Result")
    document = report(fits[1], further=further | {"Monitoring": looks})
    assert "interim analyses, for which this" in section(document, "Result")
    same(document.tables["further_2"], looks)


@pytest.mark.parametrize(("null", "verdict"), [(0.5, "favours"), (0.4, "shows non")])
def test_after_interim_analyses_the_nominal_interval_draws_no_conclusion(null, verdict):
    model = clone(MODEL).fit(*columns(COMPLETE))
    looks = SequentialDesign(fractions=[0.5, 1]).monitor([model])
    assert verdict in section(report(model, null=null), "Result")
    document = report(model, null=null, further={"Monitoring": looks})
    assert verdict not in section(document, "Result")


def test_the_shares_of_the_abstract_have_the_weights():
    weights = np.where(Y == 5, 1, 1.5)
    document = report(MODEL, Y, ARM, CLUSTER, probability_weight=weights)
    words = section(document, "Result")
    shares = re.search(r"and (\S+)% and (\S+)% were at the worst", words).groups()
    expected = [
        np.average((Y == 5)[arm == ARM], 0, weights[arm == ARM]) for arm in (1, 0)
    ]
    assert list(map(float, shares)) == pytest.approx(100 * np.array(expected), abs=0.05)


@pytest.mark.parametrize("shift", [0, 2])
def test_a_cluster_average_is_flagged_only_if_it_changes_the_conclusion(shift):
    y, arm, cluster = simulated("parallel_unequal")
    y = y - shift * arm
    models = MODEL, BetweenClusterDOOR(weighting=EqualWeights())
    found = {clone(m).fit(y, arm, cluster).test().pvalue < 0.05 for m in models}
    words = section(report(MODEL, y, arm, cluster), "Result")
    assert (
        ("If every cluster counts equally" in words) == (len(found) == 2) == (not shift)
    )


@pytest.mark.parametrize("weighting", [None, EqualWeights()])
def test_lost_clusters_that_count_in_full_give_no_tipping_share(weighting):
    y = (Y - ARM).mask(CLUSTER.isin(CLUSTER[ARM == 1].unique()[:3]))
    model = BetweenClusterDOOR(weighting=weighting, nan_policy="omit")
    document = report(model, y, ARM, CLUSTER)
    assert "could change the conclusion" in section(document, "Result")
    assert ("% of the missing" in section(document, "Result")) == (weighting is None)
    assert ("too small a share" in text(document)) == (weighting is not None)


def test_a_baseline_is_not_counted_among_the_controls():
    frame = over_time([[0, 1], [0, 0]])
    later = frame.query("period == 1 and treatment == 0")
    counts = f"{(later['y'] > 1).sum()}/{len(later)}"
    assert counts in section(with_periods(frame), "Components")
    frame.loc[(frame["period"] == 0) & (frame.index % 6 > 0), "y"] = np.nan
    assert "60 observations were dropped for a missing value." in text(
        with_periods(frame)
    )


@pytest.mark.parametrize("higher_is_better", [False, True])
def test_the_abstract_names_the_outcome_and_gives_each_arm(higher_is_better):
    y = (Y - ARM).clip(1).rename("pain")
    model = BetweenClusterDOOR(higher_is_better=higher_is_better)
    words = section(report(model, y, ARM, CLUSTER), "Result")
    best, worst = (5, 1) if higher_is_better else (1, 5)
    assert f"“pain”, had 5 levels, from {best} (best) to {worst} (worst)" in words
    control, treated = y.groupby(ARM).median()
    assert f"median was {treated:g} in arm 1 and {control:g} in arm 0" in words
    shares = re.search(r"and (\S+)% and (\S+)% were at the worst", words).groups()
    expected = 100 * (y == worst).groupby(ARM).mean()[[1, 0]]
    assert np.array(shares, float) == pytest.approx(expected, abs=0.051)


def test_the_abstract_of_a_binary_outcome_has_the_risks_of_the_analysis():
    model = BetweenClusterDOOR().fit(Y > 3, ARM, CLUSTER, probability_weight=Y + 0.5)
    words = section(report(model), "Result")
    risks = re.search(r"was (\S+)% in arm 1 and (\S+)% in arm 0", words).groups()
    expected = 100 * model.risk_statistics()[["treated_risk", "control_risk"]].iloc[0]
    assert np.array(risks, float) == pytest.approx(expected, abs=0.051)


def test_the_abstracts_medians_leave_out_a_baseline():
    frame = over_time([[0, 0, 1], [0, 0, 0]])
    frame["y"] += 10 * (frame["period"] < 2)
    assert "had both treatments was 2 in each arm" in section(
        with_periods(frame), "Result"
    )


@pytest.mark.parametrize("first", [0, 2])
def test_the_abstract_of_tiers_has_the_first_and_the_hidden_pairs(first):
    frame = tiered()
    frame.loc[frame["cluster"] == 1, ["died", "stroke"]] = True
    model = BetweenClusterDOOR(priorities=TIERS[first:3]).fit(frame, "arm", "cluster")
    words = section(report(model), "Result")
    events = frame.groupby("arm")["stroke" if first else "died"].mean()
    assert re.search(rf"{events[1]:.1%}\)? in arm 1 and .*{events[0]:.1%}", words)
    assert ("of the pairs cannot be ordered" in words) == (first == 0)
