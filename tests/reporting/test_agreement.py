"""The sections of a report agree with each other, and with what was observed."""

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    DOORWarning,
    Exchangeable,
    HybridDOOR,
    Independent,
    KaplanMeier,
    Measurement,
    TimeToEvent,
    WithinClusterDOOR,
    compare_arms,
    component_analysis,
    partial_credit,
    report,
    subgroup_analysis,
)
from tests.examples import clinical_tiers, simulated, table
from tests.reporting.examples import section

Y, ARM, CLUSTER = simulated("parallel_equal")
ROW = Y.index.to_series()


def text(document):
    return " ".join(document._repr_html_().split())


@pytest.mark.parametrize("labels", [["pre", "post"], ["Jan", "Apr"]])
def test_text_periods_do_not_pass_a_later_value_as_the_baseline(labels):
    person, visit = np.divmod(ROW, 2)
    options = {"subject": person, "baseline": {"score": 10.0 * visit + person % 7}}
    model = AdjustedDOOR(correlation=Exchangeable())
    data = Y, ARM * visit, CLUSTER
    names = pd.Series(labels)[visit].to_numpy()
    assert "All periods are pooled" in text(
        report(model, *data, period=names, **options)
    )
    ordered = pd.Categorical(names, labels, ordered=True)
    found = report(model, *data, period=ordered, **options).tables["baseline"]
    assert found["treated_mean"].iloc[0] < 7


def test_those_in_no_comparison_are_not_counted_as_compared():
    data = simulated("mixed_unequal")
    document = report(WithinClusterDOOR(), *data, by={"odd": data.y.index % 2})
    main = document.tables["cluster_size_sensitivity"].loc["main", "n_clusters"]
    assert main == document.tables["flow"].loc["Clusters analysed", "total"] == 12
    assert "nobody in their subgroup to be compared with" in text(document)


def test_a_missing_arm_loses_no_cluster():
    model = BetweenClusterDOOR(nan_policy="omit")
    words = str(boxes(report(model, Y, ARM.mask(ROW % 100 == 0), CLUSTER)))
    assert "Group not known" in words
    assert "including all those" not in words


def test_a_known_level_with_no_tie_breaker_is_said_to_be_left_out():
    df = pd.DataFrame({"ill": Y == 4, "died": Y == 5, "days": ROW % 9})
    df["days"] = df["days"].mask(df["died"] | (ROW % 50 == 0))
    ranker = DOORRanker(events=["ill"], death="died", tie_breaker="days")
    with pytest.warns(DOORWarning, match="have no rank"):
        door = ranker.transform(df)
    document = report(BetweenClusterDOOR(nan_policy="omit"), door, ARM, CLUSTER)
    assert "even if their clinical level is known" in text(document)


@pytest.mark.parametrize("model", [HybridDOOR(), AdjustedDOOR()], ids=type)
@pytest.mark.parametrize("key", [[100, 60, 0], {"dead": 0, "well": 100, "ill": 60}])
def test_a_key_grades_the_clinical_levels_under_a_tie_breaker(model, key):
    y, *design = simulated("mixed_unequal")
    df = pd.DataFrame({"ill": y > 2, "died": y == 5, "days": y.index % 9})
    levels = {"well": None, "ill": "ill", "dead": "died"}
    plain = DOORRanker(levels=levels).transform(df)
    broken = DOORRanker(levels=levels, tie_breaker="days").transform(df)
    expected = partial_credit(model, plain, *design, key)
    pd.testing.assert_frame_equal(partial_credit(model, broken, *design, key), expected)
    document = report(model, broken, *design, keys=key)
    found = document.tables["partial_credit"][expected.columns]
    pd.testing.assert_frame_equal(found, expected)
    assert "The clinical levels were graded" in text(document)

    ranks = broken["door"].cat.codes
    by_rank = partial_credit(model, broken, *design, -np.arange(ranks.max() + 1))
    assert by_rank.equals(partial_credit(model, ranks, *design, -np.arange(27)))


def test_an_interval_below_the_margin_shows_inferiority():
    document = report(BetweenClusterDOOR(), Y + 2 * ARM, ARM, CLUSTER, null=0.45)
    assert "is worse by more than the margin" in text(document)


@pytest.mark.parametrize("correlation", [Independent(), Exchangeable(icc=0.2)])
def test_those_not_analysed_cannot_move_the_estimate(correlation):
    # The middle sequence has a transition in each period that has both arms.
    cluster, period, _ = np.indices((9, 5, 4)).reshape(3, -1)
    rows = period != cluster % 3 + 1
    rows &= (cluster % 3 != 1) | np.isin(period, [0, 4])
    y = np.random.default_rng(0).integers(5, size=rows.sum())
    design = (period > cluster % 3)[rows], cluster[rows]
    model = AdjustedDOOR(correlation=correlation)
    flow = report(model, y, *design, period=period[rows]).tables["flow"]
    changed = np.where((cluster % 3 == 1)[rows], 4 - y, y)
    before, after = (
        model.fit(each, *design, period=period[rows]).estimate_ for each in (y, changed)
    )
    is_left_out = flow.loc["Clusters analysed", "total"] == 6
    assert is_left_out == np.isclose(before, after, rtol=0, atol=1e-12)


@pytest.mark.parametrize("effect", ["constant", "by-exposure"])
def test_a_period_is_analysed_exactly_when_it_can_move_the_estimate(effect):
    cluster, period, _ = np.indices((9, 4, 4)).reshape(3, -1)
    y = np.random.default_rng(0).integers(5, size=len(cluster))
    design = period > cluster % 3, cluster
    model = AdjustedDOOR(effect=effect)
    table = report(model, y, *design, period=period).tables["sequences"]
    estimate = model.fit(y, *design, period=period).estimate_
    for k, n_analysed in enumerate(table.groupby("period")["n_analysed"].sum()):
        changed = np.where((period == k) & (cluster % 3 == 0), 0, y)
        moved = model.fit(changed, *design, period=period).estimate_ - estimate
        assert (n_analysed > 0) == (abs(moved) > 1e-12)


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


def test_the_cluster_average_under_kaplan_meier_has_weights_of_one_over_size():
    df = table("staggered")
    data = df, df["arm"], df["cluster"]
    model = BetweenClusterDOOR(
        priorities=clinical_tiers()[:2], censoring=KaplanMeier(12)
    )
    found = report(model, *data).tables["cluster_size_sensitivity"]
    sizes = df.groupby("cluster")["arm"].transform("size")
    model.fit(*data, probability_weight=1 / sizes)
    assert found.loc["cluster_average", "estimate"] == pytest.approx(model.estimate_)


@pytest.mark.parametrize("stratified", [False, True])
def test_a_clusters_share_treated_does_not_count_in_the_cluster_average(stratified):
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(12), [20, 60] * 6)
    arm = (np.arange(len(site)) % np.where(site % 2, 6, 2) == 0).astype(int)
    y = rng.integers(5, size=len(site)) - 2 * arm * (site % 2)
    document = report(AdjustedDOOR(), y, arm, site, strata=site if stratified else None)
    found = document.tables["cluster_size_sensitivity"]["estimate"]["cluster_average"]
    by_pair = np.sign(y[arm == 0] - y[arm == 1, None]) / 2 + 0.5
    by_sites = pd.DataFrame(by_pair).groupby(site[arm == 1]).mean().T
    by_sites = by_sites.groupby(site[arm == 0]).mean().to_numpy()
    expected = np.diag(by_sites) if stratified else by_sites
    assert found == pytest.approx(expected.mean())


@pytest.mark.parametrize(("n_treated", "is_uneven"), [(4, False), (1, True)])
def test_the_cluster_average_says_when_strata_count_unequally(n_treated, is_uneven):
    site = np.repeat(np.arange(16), [10, 30] * 8)
    arm = ((site < 4) | (site >= 16 - n_treated)).astype(int)
    y = np.random.default_rng(0).integers(5, size=len(site))
    document = report(AdjustedDOOR(), y, arm, site, strata=site // 8)
    assert ("Mantel-Haenszel" in section(document, "Sensitivity")) == is_uneven


def test_a_tier_alone_says_that_its_gaps_count_half():
    y = {"first": Y % 2, "second": Y.mask(ROW % 10 == 0)}
    model = BetweenClusterDOOR(priorities=[Measurement("first"), Measurement("second")])
    notes = component_analysis(model, y, ARM, CLUSTER)["note"]
    assert notes["first"] == ""
    missing = y["second"].isna().groupby(ARM).sum()
    assert f"missing for {missing[1]} treated" in notes["second"]
    assert f", {missing[0]} control" in notes["second"]


def test_a_caution_does_not_call_a_persons_visits_subjects():
    model = BetweenClusterDOOR(nan_policy="omit")
    with pytest.warns(DOORWarning, match="120 observations were dropped"):
        report(model, Y.mask(ROW % 3 == 0), ARM, CLUSTER, subject=ROW // 3)


def test_the_components_table_keeps_its_plain_labels():
    model = BetweenClusterDOOR(levels=list("abc"))
    labels = report(model, (Y % 3).map("abc".__getitem__), ARM, CLUSTER).tables[
        "components"
    ]["label"]
    assert labels.tolist() == ["overall", "Worse than 'a'", "Worse than 'b'"]


@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
@pytest.mark.parametrize("censoring", [None, KaplanMeier(8)])
def test_those_with_no_outcome_are_called_ties_only_if_they_are(censoring):
    y = pd.DataFrame({"days": 1 + ROW % 11, "died": Y > 3 - ARM}).mask(ROW % 4 == 0)
    tiers = [TimeToEvent("days", event="died")]
    model = BetweenClusterDOOR(priorities=tiers, censoring=censoring)
    document = report(model, y, ARM, CLUSTER, components={"harm": Y > 2})
    words = f"{text(document)} {boxes(document)}"

    seen = y["days"].notna()
    without = model.fit(y[seen], ARM[seen], CLUSTER[seen]).estimate_
    are_ties = not np.isclose(model.fit(y, ARM, CLUSTER).estimate_, without)
    assert are_ties == (censoring is None)
    for claim in ("counted as ties", "pairs count half", "their pairs counted half"):
        assert (claim in words) == are_ties
    assert ("censored at the start" in words) != are_ties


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


@pytest.mark.parametrize("is_within", [True, False])
def test_events_in_no_comparison_do_not_make_an_outcome_common(is_within):
    group, period, place = np.indices((12, 2, 30)).reshape(3, -1)
    y = np.where(period == 0, place < 10, (place == 0) & (group < 5))
    if is_within:  # the clusters of period 0 have one arm
        model = WithinClusterDOOR().fit(y, period * (place % 2), 2 * group + period)
    else:
        model = AdjustedDOOR().fit(y, period * (group % 2), group, period=period)
    assert "The outcome is rare: only 5 " in " ".join(str(model.summary()).split())


@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
@pytest.mark.parametrize("n_at_baseline", [0, 10])
def test_a_risk_below_zero_has_a_caution(n_at_baseline):
    cluster, period, place = np.indices((12, 2, 30)).reshape(3, -1)
    is_control = cluster % 2 == 0
    y = np.where(
        period == 0, is_control & (place < n_at_baseline), place == cluster * 9
    )
    model = AdjustedDOOR(correlation=Exchangeable(icc=0.3))
    design = period * ~is_control, cluster
    document = report(model, y, *design, period=period, components={"harm": y})
    is_negative = document.tables["risks"]["control_risk"].iloc[0] < 0
    assert is_negative == (n_at_baseline > 0)
    assert text(document).count("not a usable estimate") == 2 * is_negative


@pytest.mark.parametrize("weights", ["none", "probability", "censoring"])
def test_the_methods_claim_equal_weights_only_if_there_are_no_others(weights):
    model = BetweenClusterDOOR(
        priorities=[TimeToEvent("days", event="died")],
        censoring=KaplanMeier(8) if weights == "censoring" else None,
    )
    given = 1.5 + ROW % 2 if weights == "probability" else None
    y = {"days": 1 + ROW % 11, "died": Y > 3}
    words = text(report(model, y, ARM, CLUSTER, probability_weight=given))
    assert ("equal weight for every pair" in words) == (weights == "none")


def test_single_visits_have_a_working_correlation_only_between_periods():
    person, visit = np.divmod(ROW, 2)
    model = AdjustedDOOR(correlation=Exchangeable(icc=0.5))
    document = report(model, Y, (person + visit) % 2, person, period=visit)
    assert "fixed at 0.400 between periods" in text(document)


def test_the_dead_have_rows_of_their_own_on_later_tiers():
    df = pd.DataFrame({"days": 5 + ROW % 7, "died": Y > 3, "admitted": ROW % 3 == 0})
    df["stay"] = df["days"].mask(df["admitted"], 2)
    is_lost = ~df["died"] & (ROW % 10 == 0)
    df["score"] = (ROW % 17).mask(df["died"] | is_lost)
    tiers = [
        TimeToEvent("days", event="died"),
        TimeToEvent("stay", event="admitted"),
        Measurement("score"),
    ]
    document = report(BetweenClusterDOOR(priorities=tiers), df, ARM, CLUSTER)
    found = document.tables["tier_events"]
    expected = {
        ("stay", "events"): df["admitted"],
        ("stay", "ended"): df["died"] & ~df["admitted"],
        ("stay", "censored"): ~df["died"] & ~df["admitted"],
        ("score", "not_recorded"): df["died"],
        ("score", "Sensitivity"): is_lost,
    }
    for row, chosen in expected.items():
        assert list(found.loc[row]) == list(chosen.groupby(ARM).sum()[[1, 0]])


@pytest.mark.parametrize("n_broken", [0, 2])
def test_clusters_that_the_split_by_size_leaves_out_are_counted(n_broken):
    sizes = np.repeat([10, 20], 8)
    sizes[[0, 8]] = sizes[[8, 0]] if n_broken else sizes[[0, 8]]
    cluster = np.repeat(np.arange(16), sizes)
    y = np.random.default_rng(0).integers(5, size=len(cluster))
    document = report(AdjustedDOOR(), y, cluster % 2, cluster, strata=cluster // 2)
    n = document.tables["cluster_size_sensitivity"]["n_clusters"]
    assert n["main"] - n["large"] - n["small"] == 2 * n_broken


@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
def test_gaps_around_a_baseline_are_given_by_group_and_at_both_extremes():
    visit = ROW % 2
    y = Y.mask(ROW % 5 == 0)
    model = AdjustedDOOR(correlation=Exchangeable(icc=0.3), nan_policy="omit")
    document = report(model, y, ARM * visit, CLUSTER, period=visit)
    for arm, n in y.isna().groupby(ARM).sum().items():
        assert f"left out {n} observations in arm {arm}" in section(document, "Flow")
    cases = re.findall(r"case for arm 1 \S+ \((\S+) to (\S+)\)", text(document))
    (_, worst), (best, _) = np.array(cases, float)
    assert worst < 0.5 < best


@pytest.mark.filterwarnings("ignore:.*have no value on any tier")
@pytest.mark.parametrize("lacks_all", [False, True])
def test_the_tipping_point_says_what_it_assumes_of_the_other_gaps(lacks_all):
    is_lost = ROW % 3 == 0
    df = pd.DataFrame({"first": ROW % 10 // 9, "second": (Y - ARM).mask(is_lost)})
    if lacks_all:
        df["first"] = df["first"].mask(is_lost)
    model = BetweenClusterDOOR(priorities=[Measurement("first"), Measurement("second")])
    words = section(report(model, df, ARM, CLUSTER), "Sensitivity")
    assert ("like the observed ones" in words) == lacks_all
    assert ("decides no pair" in words) != lacks_all


def test_the_worst_case_under_a_tie_breaker_is_said_to_be_an_observed_rank():
    df = pd.DataFrame({"ill": (Y > 3).mask(ROW % 9 == 0), "died": 0, "days": ROW % 4})
    levels = {"well": None, "ill": "ill", "dead": "died"}
    y = DOORRanker(levels=levels, tie_breaker="days", missing="blank").transform(df)["door"]
    model = BetweenClusterDOOR(nan_policy="omit")
    document = report(model, y, ARM, CLUSTER)
    assert "extremes of the values observed" in section(document, "Sensitivity")
    filled = y.mask(y.isna() & (ARM == 1), "ill | 3").fillna("well | 0")
    worst = document.tables["tipping_point"]["estimate"][-1, 1]
    assert worst == pytest.approx(model.fit(filled, ARM, CLUSTER).estimate_)


def test_gaps_of_the_dead_alone_bring_no_section_in_a_trial_with_periods():
    died = ROW % 5 == 0
    df = pd.DataFrame({"died": died, "score": Y.mask(died)})
    model = AdjustedDOOR(priorities=[Measurement("died"), Measurement("score")])
    document = report(model, df, ARM * (ROW % 2), CLUSTER, period=ROW % 2)
    assert section(document, "Sensitivity") == ""
