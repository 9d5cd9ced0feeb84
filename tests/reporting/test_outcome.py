"""The outcome in each arm, and the measures of its effect."""

import re

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    DOORWarning,
    Exchangeable,
    report,
)
from tests.examples import assert_close
from tests.reporting.examples import (
    ARM,
    CLUSTER,
    COMPLETE,
    DATA,
    MODEL,
    ROW,
    TRIAL,
    Y,
    over_time,
    section,
    text,
    with_periods,
)

pytestmark = [
    pytest.mark.usefixtures("sketched"),
    pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning"),
]


def test_a_known_level_with_no_tie_breaker_is_said_to_be_left_out():
    df = pd.DataFrame({"ill": Y == 4, "died": Y == 5, "days": ROW % 9})
    df["days"] = df["days"].mask(df["died"] | (ROW % 50 == 0))
    ranker = DOORRanker(events=["ill"], death="died", tie_breaker="days")
    with pytest.warns(DOORWarning, match="have no rank"):
        door = ranker.transform(df)
    document = report(BetweenClusterDOOR(nan_policy="omit"), door, ARM, CLUSTER)
    assert "even if their clinical level is known" in text(document)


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
    assert text(document).count("Go by the counts") == 2 * is_negative


@pytest.mark.parametrize("higher_is_better", [False, True])
def test_a_binary_outcome_has_risks_and_events_by_subgroup(higher_is_better):
    model = BetweenClusterDOOR(higher_is_better=higher_is_better)
    data = COMPLETE["y"] > 3, COMPLETE["treatment"], COMPLETE["cluster"]
    document = report(model, *data, by=COMPLETE["sex"], confidence_level=0.9)
    expected = model.fit(*data).risk_statistics(0.9)
    pd.testing.assert_frame_equal(document.tables["risks"], expected)
    is_good = "a higher risk is good" in section(document, "Effects")
    assert is_good == higher_is_better
    events = data[0].groupby([COMPLETE["treatment"], COMPLETE["sex"]]).sum()
    assert document.tables["subgroups"]["control_events"].tolist() == list(events[0])


@pytest.mark.parametrize("is_duration", [False, True])
def test_a_measurement_has_its_mean_and_sd(is_duration):
    y = (10 + TRIAL["covariate_subject"]).round(2)
    given = pd.to_timedelta(y, "D") if is_duration else y
    document = report(MODEL, given, *DATA[1:])
    assert ("The outcome in days" in text(document)) == is_duration
    found = document.tables["measurement"]
    mean = found["treated"]["mean"]
    assert f"the means were {mean:.1f}" in section(document, "Result")
    assert_close(found["treated"], y[DATA.treatment == 1].agg(["size", "mean", "std"]))


@pytest.mark.parametrize("weights", [None, np.where(Y > 3, 2.5, 1)])
def test_the_counts_are_unweighted_and_the_figure_is_weighted(weights):
    document = report(MODEL, Y, ARM, CLUSTER, probability_weight=weights)
    words = section(document, "The outcome")
    assert ("The unweighted counts" in words) == (weights is not None)
    assert ("with the weights of the analysis" in words) == (weights is not None)


@pytest.mark.parametrize(
    ("schedules", "is_pooled"),
    [([[0, 1], [0, 0]], False), ([[0, 1], [1, 0]], True), ([[1, 1], [0, 0]], True)],
)
def test_the_periods_come_first_and_a_baseline_is_not_pooled(schedules, is_pooled):
    document = with_periods(over_time(schedules))
    first, *others = re.split(r"Table \d+ ?\.", section(document, "The outcome"))[1:]
    assert "in each period" in first
    assert len(others) == is_pooled
    assert "levels" in document.tables
