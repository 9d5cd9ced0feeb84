"""The report's description of a hierarchical composite endpoint."""

import pandas as pd
import pytest
from sklearn.base import clone

from doorcrt import (
    BetweenClusterDOOR,
    KaplanMeier,
    Measurement,
    TimeToEvent,
    report,
)
from tests.examples import assert_close, clinical_tiers, table
from tests.reporting.examples import (
    ARM,
    CLUSTER,
    ROW,
    Y,
    report_on_tiers,
    same,
    text,
    tiered,
)

pytestmark = [
    pytest.mark.usefixtures("sketched"),
    pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning"),
]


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
        ("score", "missing"): is_lost,
    }
    for row, chosen in expected.items():
        assert list(found.loc[row]) == list(chosen.groupby(ARM).sum()[[1, 0]])


def test_every_tier_is_described_by_arm():
    document = report_on_tiers()
    own = tiered().query("arm == 1")
    found = document.tables["tier_events"]["treated"]
    is_early = own["days"] <= 30
    assert found["days", "events"] == (own["died"] & is_early).sum()
    assert found["days", "censored"] == (~own["died"] & (own["days"] < 30)).sum()
    assert found["stays", "total_events"] == (own["stays"].explode() <= 30).sum()
    assert found["stays", "follow_up"] == own["days"].clip(upper=30).sum()
    assert found["stroke", "True"] == own["stroke"].sum()
    assert found["score", "missing"] == 5
    assert_close(found["score", "sd"], own["score"].std())
    (treated, _), _, _, horizon = document.figures["survival"].data
    assert treated.time.tolist() == own["days"].clip(upper=30).tolist()
    assert treated.event.tolist() == (own["died"] & is_early).tolist()
    assert horizon == 30
    assert "survival_2" not in document.figures


def test_tiers_at_a_horizon():
    frame = table("prioritised_parallel")
    model = BetweenClusterDOOR(priorities=clinical_tiers())
    horizon = frame["death_time"].quantile(0.4)
    data = frame, frame["arm"], frame["cluster"]
    weighted = clone(model).set_params(censoring=KaplanMeier(horizon))
    document = report(weighted, *data)
    same(document.tables["priorities"], weighted.fit(*data).priority_table())
    assert "Efron B (1967)" in text(document)
    gehan = text(report(model, *data, null=0.45))
    assert "Efron" not in gehan
    assert "Do not claim non-inferiority" in gehan
