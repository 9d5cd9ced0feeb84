"""Recurrent events, against R, the reference and the oracle."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, note
from hypothesis import strategies as st
from sklearn.base import clone

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    KaplanMeier,
    Measurement,
    RecurrentEvents,
    TimeToEvent,
)
from doorcrt.scores import _contests
from tests.examples import (
    ESTIMATORS,
    assert_close,
    assert_matches,
    by_subject,
    numbers,
    quiet_fit,
    reference,
    table,
    trials,
)
from tests.oracle import recurrent, redistributed

FRAME = by_subject(table("recurrent"))
DEATH = TimeToEvent("time", event="status")
RULES = [None, "last", "first"]


def fit(frame, times="events", estimator=None, **options):
    tiers = [DEATH, RecurrentEvents(times, follow_up="time", **options)]
    model = clone(estimator or BetweenClusterDOOR()).set_params(priorities=tiers)
    return model.fit(frame, FRAME["arm"].to_numpy(), FRAME["cluster"].to_numpy())


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("tied", ["", "_tied"])
def test_against_the_reference_and_wrrec(rule, tied):
    model = fit(by_subject(table(f"recurrent{tied}")), tie_break=rule)
    assert_matches(
        model,
        reference("incomplete")["recurrent"][f"recurrent{tied}"][f"tie_break={rule}"],
    )
    peer = reference("peers_incomplete")["pairs"][f"wrrec_{rule or 'naive'}{tied}"]
    assert_close(
        model.priority_table()[["wins", "losses"]].sum(),
        [peer["win"], peer["loss"]],
        1e-10,
    )


@pytest.mark.parametrize("rule", RULES)
@given(seed=st.integers(0, 10**6))
def test_against_the_oracle(rule, seed):
    rng = np.random.default_rng(seed)
    ends = rng.integers(1, 7, 40)
    events = [rng.integers(1, end + 1, rng.integers(4)).tolist() for end in ends]
    cluster, arm = np.divmod(np.arange(40) % 8, 2)
    tier = RecurrentEvents("events", follow_up="end", tie_break=rule, horizon=5)
    subjects = list(zip(np.minimum(ends, 5).tolist(), events, strict=True))
    pairs = list(product(subjects[1::2], subjects[::2]))
    scores = np.array([recurrent(rule)(a, b) for a, b in pairs])
    is_equal = np.array([a[0] == b[0] for a, b in pairs])
    expected = [
        scores.mean(),
        np.mean((scores == 0.5) & is_equal),
        np.mean((scores == 0.5) & ~is_equal),
    ]
    y = {"events": events, "end": ends}
    for small_group in (2, 10**9):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_contests, "_SMALL_GROUP", small_group)
            model = quiet_fit(AdjustedDOOR(priorities=[tier]), y, arm, cluster)
            row = model.priority_table().iloc[0]
        assert_close(row[["estimate", "ties", "uninformative"]], expected)


@given(trials())
def test_with_equal_follow_up_it_is_a_measurement_of_the_count(trial):
    y = {
        "n": trial.y % 5,
        "events": [list(range(1, n + 1)) for n in trial.y % 5],
        "end": 0 * trial.y + 9,
    }
    tiers = RecurrentEvents("events", follow_up="end"), Measurement("n")
    for estimator in [*ESTIMATORS, AdjustedDOOR()]:
        note(estimator)
        models = (clone(estimator).set_params(priorities=[tier]) for tier in tiers)
        assert_close(*(numbers(quiet_fit(model, y, *trial[1:])) for model in models))


LISTS = [cell if isinstance(cell, list) else [] for cell in FRAME["events"]]
PADDED = pd.DataFrame([dict(enumerate(c)) for c in LISTS], FRAME.index).add_prefix("e")
PLAIN = {"time": FRAME["time"].tolist(), "status": FRAME["status"].tolist()}


@pytest.mark.parametrize(
    "frame",
    [
        PLAIN | {"events": [cell[::-1] or None for cell in LISTS]},
        PLAIN | {"events": [np.array([np.nan, *cell]) for cell in LISTS]},
        pl.DataFrame(PLAIN | {"events": LISTS}),
        pa.table(PLAIN | {"events": LISTS}),
        PLAIN
        | {
            "time": pd.to_timedelta(PLAIN["time"], "D"),
            "events": [pd.to_timedelta(cell, "D") for cell in LISTS],
        },
    ],
    ids=["reversed", "arrays", "polars", "arrow", "durations"],
)
def test_any_container_gives_the_same_fit(frame):
    assert_close(
        numbers(fit(frame, tie_break="last")), numbers(fit(FRAME, tie_break="last"))
    )


def test_padded_columns_and_kaplan_meier():
    assert_close(
        numbers(fit(FRAME.join(PADDED), list(PADDED)[::-1])), numbers(fit(FRAME))
    )
    time = np.minimum(FRAME["time"].to_numpy(), 3)
    w = redistributed(
        time, (time == 3) | (FRAME["status"] == 1).to_numpy(), FRAME["arm"].to_numpy()
    )
    tiers = [
        replace(DEATH, horizon=3),
        RecurrentEvents("events", follow_up="time", horizon=3),
    ]
    expected = BetweenClusterDOOR(priorities=tiers).fit(
        FRAME, FRAME["arm"], FRAME["cluster"], probability_weight=w
    )
    model = BetweenClusterDOOR(priorities=tiers, censoring=KaplanMeier(3))
    data = FRAME, FRAME["arm"], FRAME["cluster"]
    # A cluster's residual is the estimate's derivative in that cluster's weight.
    step = 1e-5 * (FRAME["cluster"] == FRAME["cluster"].min())
    above, below = (
        model.fit(*data, probability_weight=1 + each).estimate_
        for each in (step, -step)
    )
    model.fit(*data)
    assert_close([model.estimate_, model.df_], [expected.estimate_, expected.df_])
    residual = model.influence_.iloc[0] / len(model.influence_)
    assert_close(residual, (above - below) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize(
    ("events", "options", "cause"),
    [
        ([*LISTS[:7], [99.0], *LISTS[8:]], {}, "after the end of follow-up.*row 7"),
        ([*LISTS[:7], [True], *LISTS[8:]], {}, "True or False among its times"),
        (list(map(len, LISTS)), {}, "row 0.*count"),
        ([[-1.0], *LISTS[1:]], {}, "negative"),
        ([[0.001] * 101, *LISTS[1:]], {}, "limit is 100"),
        ([[pd.Timedelta(1)], *[[]] * (len(LISTS) - 1)], {}, "both Timedeltas"),
        (LISTS, {"tie_break": "latest"}, "tie_break"),
    ],
)
def test_refusals(events, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        fit(PLAIN | {"events": events}, **options)


def test_padding_with_zeros_is_doubted():
    padded = PADDED.fillna(0)
    with pytest.warns(DOORWarning, match="time 0"):
        fit(FRAME.join(padded), list(padded))
