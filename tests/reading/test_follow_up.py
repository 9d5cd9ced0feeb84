"""Whose follow-up is complete, under `KaplanMeier`."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    KaplanMeier,
    RecurrentEvents,
    TimeToEvent,
    WithinClusterDOOR,
)
from tests.examples import assert_close, numbers, quiet_fit
from tests.oracle import redistributed

HORIZON = 8
DEATH = TimeToEvent("days", event="died")
ADMISSION = TimeToEvent("admitted_on", event="admitted")
STROKES = RecurrentEvents("strokes", follow_up="days")
ORDERS = [
    order
    for n in (2, 3)
    for order in permutations([DEATH, ADMISSION, STROKES], n)
    if DEATH in order
]


def followed(end):
    """Draw whole days, so that other events often fall on the last day too."""
    rng = np.random.default_rng(0)
    arm = np.arange(240) % 2
    death = np.ceil(rng.exponential(8 + 16 * arm))
    admission, stroke = np.ceil(rng.exponential(8, (2, 240)))
    days = np.minimum(death, end)
    columns = {
        "arm": arm,
        "cluster": np.arange(240) // 40,
        "days": days,
        "died": death <= end,
        "admitted_on": np.minimum(admission, days),
        "admitted": admission <= days,
        "strokes": [[t] * int(t <= d) for t, d in zip(stroke, days, strict=True)],
    }
    return pd.DataFrame(columns)


def fit(cls, tiers, frame, censoring=None, **more):
    tiers = [replace(tier, horizon=HORIZON) for tier in tiers]
    model = cls(priorities=tiers, censoring=censoring)
    return quiet_fit(model, frame, frame["arm"], frame["cluster"], **more)


@pytest.mark.parametrize("cls", [WithinClusterDOOR, BetweenClusterDOOR, AdjustedDOOR])
@pytest.mark.parametrize("tiers", ORDERS)
def test_with_nobody_censored_any_order_of_tiers_gives_gehans_fit(cls, tiers):
    frame = followed(HORIZON)
    weighted = fit(cls, tiers, frame, KaplanMeier(HORIZON))
    assert_close(numbers(weighted), numbers(fit(cls, tiers, frame)))


@pytest.mark.parametrize("tiers", ORDERS)
def test_only_an_event_that_ends_follow_up_completes_it(tiers):
    """An admission completes follow-up only on its last day, and on the first tier."""
    frame = followed(np.random.default_rng(1).integers(2, 14, 240))
    time = np.minimum(frame["days"], HORIZON).to_numpy()
    is_complete = frame["died"] | (time == HORIZON)
    if next(tier for tier in tiers if tier is not STROKES) is ADMISSION:
        is_complete |= frame["admitted"] & (frame["admitted_on"] == frame["days"])
    assert (frame["admitted"] & ~is_complete).any()
    weights = redistributed(time, is_complete, frame["arm"])
    expected = fit(BetweenClusterDOOR, tiers, frame, probability_weight=weights)
    found = fit(BetweenClusterDOOR, tiers, frame, KaplanMeier(HORIZON))
    assert_close(found.estimate_, expected.estimate_)
