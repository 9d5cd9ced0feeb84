"""Baseline characteristics are described by randomized group."""

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    Exchangeable,
    report,
)
from tests.examples import assert_close
from tests.reporting.examples import (
    ARM,
    CLUSTER,
    DATA,
    MODEL,
    ROW,
    TRIAL,
    Y,
    section,
    text,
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
