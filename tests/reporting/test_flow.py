"""The flow follows every subject and cluster of each randomized group."""

import re

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    Exchangeable,
    Independent,
    KaplanMeier,
    RecurrentEvents,
    TimeToEvent,
    WithinClusterDOOR,
    report,
)
from tests.examples import (
    by_subject,
    columns,
    simulated,
    table,
)
from tests.reporting.examples import (
    ARM,
    CLUSTER,
    COMPLETE,
    DATA,
    MODEL,
    ROW,
    TRIAL,
    Y,
    boxes,
    eyes,
    over_time,
    section,
    text,
    wedge,
    with_periods,
)

pytestmark = [
    pytest.mark.usefixtures("sketched"),
    pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning"),
]


def test_those_in_no_comparison_are_not_counted_as_compared():
    data = simulated("mixed_unequal")
    document = report(WithinClusterDOOR(), *data)
    main = document.tables["cluster_size_sensitivity"].loc["main", "n_clusters"]
    assert main == document.tables["flow"].loc["Clusters analysed", "total"] == 12


def test_a_missing_arm_loses_no_cluster():
    model = BetweenClusterDOOR(nan_policy="omit")
    words = str(boxes(report(model, Y, ARM.mask(ROW % 100 == 0), CLUSTER)))
    assert "Group not known" in words
    assert "including all those" not in words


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


def test_reasons_are_counted_only_where_the_outcome_is_missing():
    reasons = pd.Series(["moved", "withdrew", None] * len(TRIAL))[: len(TRIAL)]
    document = report(MODEL, *DATA, reasons=reasons)
    lost = reasons[DATA.y.isna() & (DATA.treatment == 0)].fillna("reason not given")
    assert document.tables["reasons"]["control"].to_dict() == dict(lost.value_counts())
    _, groups = boxes(document)
    assert groups["arm 0"][1].title == f"Not analysed: {len(lost)} subjects"
    expected = {f"{reason}: {n}" for reason, n in lost.value_counts().items()}
    assert set(groups["arm 0"][1].reasons) == expected
    _, groups = boxes(report(MODEL, *DATA))
    assert groups["arm 0"][1].reasons == [f"outcome missing: {len(lost)}"]


def test_subjects_in_no_comparison_are_not_called_analysed():
    has_both = COMPLETE.groupby("cluster")["treatment"].transform("nunique") == 2
    document = report(WithinClusterDOOR(), *columns(COMPLETE))
    totals = document.tables["flow"]["total"]
    assert totals["Subjects analysed"] == has_both.sum()
    assert totals["Not analysed: in no comparison"] == (~has_both).sum()
    assert "nobody of the same cluster in the other arm" in section(document, "Result")


def test_a_baseline_period_keeps_the_randomized_groups_apart():
    frame = over_time([[0, 1], [0, 0]])
    document = with_periods(frame)
    tables = document.tables
    assert tables["flow"].loc["Clusters at randomization"].tolist() == [6, 6, 12]
    assert tables["flow"].loc["Subjects randomized"].tolist() == [72, 72, 144]
    urban = tables["cluster_baseline"].loc["setting", "urban"]
    assert urban[["treated_n", "control_n"]].tolist() == [6, 0]
    before = frame.query("sequence == 0 and period == 0")["y"].value_counts()
    assert tables["levels_by_period"].loc["0", "treated_n"].to_dict() == dict(before)
    assert boxes(document)[1]["arm 0"][0].lines == ["6 clusters", "72 observations"]
    assert "began with a baseline period" in section(document, "Result")


@pytest.mark.parametrize("n_sequences", [3, 6])
def test_a_wedge_is_followed_by_sequence(n_sequences):
    frame = over_time(wedge(n_sequences))
    frame.loc[frame.index % 11 == 0, "y"] = np.nan
    document = with_periods(frame, reasons=np.repeat("moved", len(frame)))
    cells = frame.groupby(["sequence", "period"])
    found = document.tables["sequences"]
    assert found["n_analysed"].tolist() == cells["y"].count().tolist()
    assert (found["condition"] == "treated").tolist() == list(cells["treatment"].all())
    assert len(boxes(document)[1]) == n_sequences
    is_crowded = n_sequences > 4
    n_moved = re.findall(r"moved: (\d+)", section(document, "Flow"))
    assert sum(map(int, n_moved)) == frame["y"].isna().sum()
    assert ("by the treatment received" in section(document, "Baseline")) == is_crowded
    assert "treated_n" in document.tables["baseline"]
    if not is_crowded:
        urban = document.tables["cluster_baseline_by_sequence"].loc["setting", "urban"]
        assert urban.filter(regex="_n$").tolist() == [4, 0, 0]


def test_an_unclear_sequence_is_said_to_be_so_until_it_is_given():
    frame = over_time(wedge(3)).query("not (cluster == 0 and period == 1)")
    document = with_periods(frame)
    assert "unclear for 18 observations in 1 cluster" in section(document, "Flow")
    assert "sequence=" in section(document, "Appendix")
    assert boxes(document)[1]["Group not known"][0].lines[0] == "1 cluster"
    document = with_periods(frame, sequence=frame["sequence"].map("ABC".__getitem__))
    assert "unclear" not in text(document)
    assert boxes(document)[1]["Sequence A"][0].lines[0] == "4 clusters"


def test_people_are_counted_only_if_they_are_named():
    frame = over_time([[1, 0], [0, 1]], n_clusters=30, size=1)
    frame.loc[[0, 1, 2], "y"] = np.nan
    assert boxes(with_periods(frame))[0].lines == ["30 clusters", "60 observations"]
    document = with_periods(frame, subject=frame["cluster"])
    assert boxes(document)[0].lines == ["30 subjects", "60 observations"]
    totals = document.tables["flow"]["total"]
    assert totals[["Subjects analysed", "Observations analysed"]].tolist() == [29, 57]
    assert "arm 1, then arm 0 (n = 15)" in section(document, "Baseline")
    assert "a crossover trial with 30 subjects" in section(document, "Result")


@pytest.mark.parametrize("is_named", [False, True])
def test_paired_eyes_show_no_id_and_no_word_on_periods(is_named):
    y, arm, patient = eyes()
    subject = patient if is_named else None
    model = WithinClusterDOOR(nan_policy="omit")
    stung = (y == 1).mask(patient == "ID1")
    events = {"stinging": stung}
    document = report(model, y, arm, patient, subject=subject, components=events)
    assert not re.search(r"ID\d", text(document))
    assert not document.figures["influence"].options["are_named"]
    main = text(document).split("Appendix for")[0]
    assert "40 observations" in main
    assert "period" not in main
    assert report(MODEL, *DATA).figures["influence"].options["are_named"]


def test_each_loss_has_one_reason():
    y, arm, cluster = (
        DATA.y.mask(DATA.cluster == 1),
        DATA.treatment.mask(TRIAL.index == 99),
        DATA.cluster,
    )
    flow = report(
        AdjustedDOOR(nan_policy="omit"), y, arm, cluster, covariates=TRIAL[["age"]]
    ).tables["flow"]
    lost = flow.filter(like="Not analysed", axis=0)
    assert (
        lost.loc["Not analysed: covariates['age'] missing", "total"]
        == (TRIAL["age"].isna() & y.notna()).sum()
    )
    assert flow.loc["Subjects randomized"].equals(
        lost.sum() + flow.loc["Subjects analysed"]
    )
    assert flow.loc["Subjects randomized", "total"] == len(TRIAL)
    had = [arm in set(DATA.treatment[cluster == 1]) for arm in (1, 0)]
    assert flow.loc["Clusters with nobody analysed"].tolist() == [*had, 1]


def test_recurrent_events_with_unknown_subjects():
    frame = (
        by_subject(table("recurrent"))
        .eval("died = status == 1")
        .astype({"died": float})
    )
    frame.loc[frame.index[:6], ["time", "died", "events"]] = np.nan
    tiers = [
        TimeToEvent("time", event="died"),
        RecurrentEvents("events", follow_up="time"),
    ]
    document = report(
        BetweenClusterDOOR(priorities=tiers), frame, frame["arm"], frame["cluster"]
    )
    assert (
        document.tables["flow"].loc["Analysed with no value on any tier", "total"] == 6
    )
    assert "their pairs counted half" in text(document)


def test_a_caution_does_not_call_a_persons_visits_subjects():
    model = BetweenClusterDOOR(nan_policy="omit")
    with pytest.warns(DOORWarning, match="120 observations were dropped"):
        report(model, Y.mask(ROW % 3 == 0), ARM, CLUSTER, subject=ROW // 3)


@pytest.mark.parametrize("correlation", [Independent(), Exchangeable()], ids=type)
def test_a_cluster_that_was_lost_after_its_baseline_is_not_followed_up(correlation):
    frame = over_time([[0, 1], [0, 0]])
    frame.loc[frame.eval("cluster == 0 and period == 1"), "y"] = np.nan
    model = AdjustedDOOR(correlation=correlation, nan_policy="omit")
    document = report(model, *columns(frame), period=frame["period"])
    assert "from 11 clusters" in section(document, "Result")
    assert "1 cluster " in section(document, "Flow")
    _, groups = boxes(document)
    assert "1 cluster" in str(groups["arm 1"][1:])
    assert "1 cluster" not in str(groups["arm 0"][1:])
