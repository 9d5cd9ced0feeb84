"""Baseline characteristics are described by randomized group."""

import re

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    Exchangeable,
    report,
)
from tests.examples import assert_close, columns
from tests.reporting.examples import (
    ARM,
    CLUSTER,
    DATA,
    MODEL,
    ROW,
    TRIAL,
    Y,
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


def test_a_flag_of_one_value_and_blanks_is_a_share_of_everybody():
    flag = np.where(TRIAL["fever"], "Y", "")
    document = report(MODEL, *DATA, baseline={"diabetes": flag})
    found = document.tables["baseline"].loc[("diabetes", "Y"), "treated_percent"]
    assert_close(found, 100 * TRIAL["fever"][DATA.treatment == 1].mean())
    assert "a blank may mean no" in section(document, "Baseline")


@pytest.mark.parametrize("unit", ["seconds", "minutes", "hours", "days"])
def test_a_duration_has_its_unit(unit):
    amount = 10 + TRIAL.index % 21
    document = report(MODEL, *DATA, baseline={"delay": pd.to_timedelta(amount, unit)})
    mean = np.mean(amount[DATA.treatment == 1])
    assert f"delay, {unit} Mean (SD) {mean:.1f}" in section(document, "Baseline")


@pytest.mark.parametrize("n_sequences", [3, 5])
def test_no_value_from_after_the_switch_is_shown_for_a_cohort(n_sequences):
    frame = over_time(wedge(n_sequences), n_clusters=2 * n_sequences, size=5)
    person = frame.index % 5
    score = 50.0 + person - 10 * frame["treatment"]
    more = {"period": frame["period"], "subject": person, "baseline": {"score": score}}
    words = section(report(AdjustedDOOR(), *columns(frame), **more), "Baseline")
    means = words.split("Mean (SD)")[1].split("Median")[0]
    assert set(re.findall(r"([\d.]+) \(", means)) == {"52.0"}


@pytest.mark.parametrize("is_of_clusters", [False, True])
def test_a_tick_box_is_a_trait_of_clusters_only_if_all_members_agree(is_of_clusters):
    flag = np.where((CLUSTER if is_of_clusters else ROW) % 5 == 0, "Y", "")
    tables = report(MODEL, Y, ARM, CLUSTER, baseline={"flag": flag}).tables
    assert ("cluster_baseline" in tables) == is_of_clusters


@pytest.mark.parametrize("is_cohort", [False, True])
def test_a_crossover_that_recruits_anew_is_also_described_by_treatment(is_cohort):
    frame = over_time([[1, 0], [0, 1]])
    subject = frame.index % 6 if is_cohort else None
    words = section(with_periods(frame, subject=subject), "Baseline")
    assert "by randomized sequence" in words
    assert ("by the treatment received" in words) != is_cohort


@pytest.mark.filterwarnings("error")
def test_labels_that_look_alike_are_noted_in_the_appendix():
    ward = np.where(ROW % 2, "north", "north.")
    document = report(MODEL, Y, ARM, CLUSTER, baseline={"ward": ward})
    assert "differ only in how" in section(document, "Appendix")
