"""The DOOR probability at a horizon."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    HybridDOOR,
    KaplanMeier,
    Measurement,
    TimeToEvent,
    WithinClusterDOOR,
    compare,
    compare_arms,
    component_analysis,
    randomization_test,
    recommend,
    subgroup_analysis,
)
from tests.examples import (
    P,
    assert_close,
    numbers,
    quiet_fit,
    reference,
    table,
    words,
)
from tests.oracle import redistributed

FRAME, PEERS = table("censored"), reference("peers_incomplete")["pairs"]
TIERS = [
    TimeToEvent("death_time", event="death"),
    TimeToEvent("hosp_time", event="hosp"),
]
AT_THREE = {"priorities": TIERS, "censoring": KaplanMeier(3)}
AT_HORIZON = [replace(tier, horizon=3) for tier in TIERS]


def trial(frame=FRAME):
    return frame, frame["arm"], frame["cluster"]


@pytest.mark.parametrize(
    ("peer", "options", "is_weighted"),
    [
        ("wins_ipcw_tau_death", AT_THREE | {"priorities": TIERS[:1]}, False),
        ("buyse_peron_death", AT_THREE | {"priorities": TIERS[:1]}, False),
        ("wins_ipcw_tau_two", AT_THREE, False),
        ("buyse_gehan_two_weighted", {"priorities": AT_HORIZON}, True),
        ("wins_iptw_two", {"priorities": AT_HORIZON}, True),
        (
            "buyse_score_weighted",
            {"priorities": [Measurement("score", higher_is_better=True)]},
            True,
        ),
    ],
)
def test_against_r(peer, options, is_weighted):
    weights = FRAME["weight"] if is_weighted else None
    model = BetweenClusterDOOR(**options).fit(
        FRAME, FRAME["arm"], None, probability_weight=weights
    )
    wins, losses = PEERS[peer]["win"], PEERS[peer]["loss"]
    assert_close(model.priority_table()[["wins", "losses"]].sum(), [wins, losses])
    assert_close(model.win_statistics().loc["win_ratio", "estimate"], wins / losses)


@pytest.mark.parametrize("cls", [WithinClusterDOOR, BetweenClusterDOOR, AdjustedDOOR])
@given(seed=st.integers(0, 10**6))
def test_it_is_a_fit_with_the_oracles_weights(cls, seed):
    rng = np.random.default_rng(seed)
    cluster, arm = np.divmod(rng.permutation(96) % 12, 2)
    y = {"time": rng.integers(1, 9, 96), "died": rng.random(96) < 0.5}
    more = {"strata": cluster % 2} if cls is AdjustedDOOR else {}
    block = cluster if cls is WithinClusterDOOR else more.get("strata", 0)
    time = np.minimum(y["time"], 6)
    w = redistributed(time, y["died"] | (time == 6), 2 * block + arm)
    tier = TimeToEvent("time", event="died", horizon=6)
    found = quiet_fit(
        cls(priorities=[tier], censoring=KaplanMeier(6)), y, arm, cluster, **more
    )
    expected = quiet_fit(
        cls(priorities=[tier]), y, arm, cluster, probability_weight=w, **more
    )
    assert_close([found.estimate_, found.df_], [expected.estimate_, expected.df_])
    if cls is WithinClusterDOOR:  # no weight leaves its cluster
        assert_close(found.se_, expected.se_)
    assert found.design_.n_subjects == 96


@pytest.mark.parametrize("cls", [WithinClusterDOOR, BetweenClusterDOOR, AdjustedDOOR])
def test_with_nobody_censored_it_is_the_plain_fit(cls):
    frame = FRAME[(FRAME["death"] == 1) | (FRAME["death_time"] >= 3)]
    data = frame, frame["arm"], frame["cluster"] % 5
    plain = cls(priorities=AT_HORIZON).fit(*data)
    assert_close(numbers(cls(**AT_THREE).fit(*data)), numbers(plain))
    assert "KaplanMeier" not in words(plain)
    assert plain.priority_table()["uninformative"].iloc[0] == 0


def test_each_subset_has_its_own_curves():
    model, older = BetweenClusterDOOR(**AT_THREE), FRAME["id"] % 2 == 1
    expected = model.fit(*trial(FRAME[older])).estimate_
    assert_close(
        subgroup_analysis(model, *trial(), by=older)["estimate"].iloc[1], expected
    )
    assert_close(compare({"": model}, *trial(), by=older)["estimate"].iloc[1], expected)
    arms = FRAME["arm"].where(older, 2)
    assert_close(
        compare_arms(model, FRAME, arms, FRAME["cluster"], control=0).loc[
            1, "estimate"
        ],
        expected,
    )
    rows = component_analysis(model, *trial())
    for tier in TIERS:
        alone = clone(model).set_params(priorities=[tier]).fit(*trial())
        assert_close(rows.loc[tier.time, "estimate"], alone.estimate_)
    assert all(
        each.censoring is not None for each in recommend(*trial(), **AT_THREE).values()
    )


def test_a_tier_allows_for_censoring_and_an_event_says_that_it_does_not():
    events = {"died": FRAME.eval("death == 1 & death_time <= 3")}
    rows = component_analysis(BetweenClusterDOOR(**AT_THREE), *trial(), events)
    treated = FRAME[FRAME["arm"] == 1]
    times = stats.CensoredData.right_censored(
        treated["death_time"], treated["death"] == 0
    )
    risk = stats.ecdf(times).cdf.evaluate(3)
    assert_close(rows.loc["death_time", "treated_risk"], risk)
    assert_close(rows.loc["died", "treated_risk"], events["died"][treated.index].mean())
    assert "no allowance for censoring" in rows.loc["died", "note"]

    gehan = component_analysis(BetweenClusterDOOR(priorities=TIERS), *trial(), events)
    assert "no allowance for censoring" not in gehan.loc["died", "note"]


def test_counts_weights_and_durations():
    model, counts = BetweenClusterDOOR(**AT_THREE), FRAME.index % 3
    repeated = numbers(model.fit(*trial(FRAME.loc[FRAME.index.repeat(counts)])))
    assert_close(numbers(model.fit(*trial(), sample_weight=counts)), repeated)
    assert_close(model.fit(*trial(), probability_weight=counts).estimate_, repeated[0])
    spans = FRAME.assign(**{t.time: pd.to_timedelta(FRAME[t.time], "D") for t in TIERS})
    in_days = clone(model).set_params(censoring__horizon=pd.Timedelta(days=3))
    assert_close(numbers(in_days.fit(*trial(spans))), numbers(model.fit(*trial())))


def test_what_the_user_is_told():
    assert "censoring=KaplanMeier" in words(
        BetweenClusterDOOR(priorities=TIERS).fit(*trial())
    )
    text = words(BetweenClusterDOOR(**AT_THREE).fit(*trial()))
    n = len(FRAME.query("arm == 1 & death == 0 & death_time < 3"))
    assert f"follow-up incomplete: {n} treated" in text
    assert "censoring=KaplanMeier" not in text
    pairs = FRAME.groupby("arm").cumcount()
    with pytest.warns(DOORWarning, match="paired eyes are, BetweenClusterDOOR"):
        WithinClusterDOOR(**AT_THREE).fit(FRAME, FRAME["arm"], pairs)
    with pytest.warns(DOORWarning, match="earlier horizon"):
        BetweenClusterDOOR(priorities=TIERS, censoring=KaplanMeier(12)).fit(*trial())


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: HybridDOOR(**AT_THREE).fit(*trial()), "WithinClusterDOOR or Between"),
        (
            lambda: randomization_test(
                BetweenClusterDOOR(**AT_THREE), *trial(), scheme="clusters"
            ),
            "assignment",
        ),
        (
            lambda: BetweenClusterDOOR(
                priorities=AT_HORIZON, censoring=KaplanMeier(2)
            ).fit(*trial()),
            "has the horizon 3",
        ),
        (lambda: BetweenClusterDOOR(censoring=KaplanMeier(2)).fit(*P), "tier of times"),
        (
            lambda: AdjustedDOOR(
                **AT_THREE | {"priorities": [Measurement("score")]}
            ).fit(*trial()),
            "tier of times",
        ),
        (
            lambda: AdjustedDOOR(priorities=TIERS, censoring=3).fit(*trial()),
            "must be KaplanMeier",
        ),
        (
            lambda: AdjustedDOOR(priorities=TIERS, censoring=KaplanMeier(0)).fit(
                *trial()
            ),
            "positive",
        ),
    ],
)
def test_refusals(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()
