"""The report's sections on components and on partial credit."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    HybridDOOR,
    partial_credit,
    report,
)
from tests.examples import assert_close, columns, simulated
from tests.reporting.examples import (
    ARM,
    CLUSTER,
    COMPLETE,
    DATA,
    KEYS,
    MODEL,
    TIERS,
    TRIAL,
    Y,
    section,
    text,
    tiered,
)

pytestmark = [
    pytest.mark.usefixtures("sketched"),
    pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning"),
]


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


def test_the_components_table_keeps_its_plain_labels():
    model = BetweenClusterDOOR(levels=list("abc"))
    labels = report(model, (Y % 3).map("abc".__getitem__), ARM, CLUSTER).tables[
        "components"
    ]["label"]
    assert labels.tolist() == ["overall", "Worse than 'a'", "Worse than 'b'"]


def test_a_component_has_its_risks_among_all_for_whom_it_is_known():
    harm = TRIAL["fever"] | (DATA.y.isna() & (DATA.treatment == 1))
    model = clone(MODEL).set_params(higher_is_better=True)
    tables = report(model, *DATA, components={"harm": harm}).tables
    expected = MODEL.fit(harm, *DATA[1:]).risk_statistics()
    assert_close(tables["component_risks"].loc["harm"], expected)
    found = tables["components"].loc["harm", ["treated_events", "treated_known"]]
    assert found.tolist() == harm[DATA.treatment == 1].agg(["sum", "size"]).tolist()


def test_mean_grades_use_the_weights():
    weights = 1 / COMPLETE["y"] ** 2
    document = report(MODEL, *columns(COMPLETE), keys=KEYS, probability_weight=weights)
    for arm, name in enumerate(["control", "treated"]):
        own = COMPLETE["treatment"] == arm
        mean = np.average(125 - 25 * COMPLETE["y"][own], weights=weights[own])
        assert_close(document.tables["partial_credit"][f"{name}_mean"]["even"], mean)


def test_one_tier_has_no_section_of_components_but_keeps_its_table():
    frame = tiered()
    model = BetweenClusterDOOR(priorities=TIERS[:1])
    document = report(model, frame, frame["arm"], frame["cluster"])
    assert not section(document, "Components")
    assert list(document.tables["components"].index) == ["overall", "days"]
