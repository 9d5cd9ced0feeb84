"""The correction for rare events."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    HybridDOOR,
    RareEvents,
    TimeToEvent,
    WithinClusterDOOR,
    component_analysis,
    partial_credit,
)
from tests.examples import (
    CLASSES,
    assert_close,
    assert_matches,
    quiet_fit,
    reference,
    table,
    trials,
    words,
)

FRAME = table("missing_mixture")
DESIGN = FRAME["arm"], FRAME["cluster"]
RARE = FRAME["severity"] > 2
EVERY = [*CLASSES, AdjustedDOOR]


@pytest.mark.parametrize(
    ("kind", "cls"), [("within", WithinClusterDOOR), ("between", BetweenClusterDOOR)]
)
def test_against_the_reference(kind, cls):
    expected, model = (
        reference("incomplete")["rare_events"],
        cls(correction=RareEvents()),
    )
    assert_matches(
        model.fit(RARE, *DESIGN), expected[f"{kind}, severity > 2 as the outcome"]
    )
    assert_matches(
        model.fit(RARE & False, *DESIGN), expected[f"{kind}, a constant outcome"]
    )


@pytest.mark.parametrize("cls", EVERY)
@given(trial=trials())
def test_it_is_never_narrower_than_the_default(cls, trial):
    default, rare = (quiet_fit(cls(correction=c), *trial) for c in (None, RareEvents()))
    assume(default is not None and default.se_ > 0)
    assert_close([rare.estimate_, rare.df_], [default.estimate_, default.df_])
    assert rare.se_ >= default.se_


@pytest.mark.parametrize("cls", EVERY)
def test_no_event_has_an_interval_and_separated_arms_have_none(cls):
    model = cls(correction=RareEvents())
    low, high = model.fit(RARE & False, *DESIGN).confidence_interval()
    assert 0.45 < low < 0.5 < high < 0.55
    assert np.isnan(quiet_fit(model, FRAME["arm"] + RARE / 2, *DESIGN).se_)


def test_a_grade_is_the_same_score_on_another_scale():
    model = BetweenClusterDOOR(correction=RareEvents())
    credit = partial_credit(model, RARE, *DESIGN, [100, 0])["se"].item()
    assert_close(credit, 200 * model.fit(RARE, *DESIGN).se_)


def test_the_working_correlation_enters_with_unit_variance():
    cluster, icc = np.arange(200) // 20, 0.2
    model = AdjustedDOOR(correlation=Exchangeable(icc=icc), correction=RareEvents())
    working = (1 + 19 * icc) * (1 / 100 + 1 / 100)
    assert_close(model.fit(0 * cluster, cluster % 2, cluster).se_ ** 2, working**2 / 8)


@pytest.mark.parametrize("n_events", [0, 14, 15])
def test_the_default_names_it_under_fifteen_events(n_events):
    event = (FRAME.index % 25 == 0) & (FRAME.index < 25 * n_events)
    y = pd.DataFrame({"died": event, "days": FRAME.index + 1})
    tiers = BetweenClusterDOOR(priorities=[TimeToEvent("days", event="died")])
    texts = [
        words(quiet_fit(HybridDOOR(), event, *DESIGN)),
        words(quiet_fit(tiers, y, *DESIGN)),
        component_analysis(HybridDOOR(), FRAME["full"], *DESIGN, y[["died"]]).loc[
            "died", "note"
        ],
    ]
    assert ["RareEvents()" in text for text in texts] == [n_events < 15] * 3
    assert "RareEvents()" not in words(
        HybridDOOR(correction=RareEvents()).fit(event, *DESIGN)
    )
