"""Prioritised outcomes against BuyseTest, the oracle and ranks."""

from contextlib import contextmanager
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, note
from hypothesis import strategies as st
from sklearn.base import clone

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    EqualWeights,
    Exchangeable,
    HybridDOOR,
    Imhof,
    InverseVarianceWeights,
    LargeSample,
    Measurement,
    TimeToEvent,
    WithinClusterDOOR,
)
from doorcrt.scores import _contests
from tests.examples import (
    ESTIMATORS,
    assert_close,
    blocked_trial,
    clinical_tiers,
    numbers,
    quiet_fit,
    reference,
    table,
    trials,
)
from tests.oracle import Oracle, RegressionOracle, gehan

PEERS, EXPECTED = reference("peers_extensions"), reference("extensions")["priorities"]
THRESHOLDS = {"0": (0, 0, 0), "30_14_2": (30, 14, 2)}
WAYS = "listed", "tiled"
ALL = [
    *ESTIMATORS,
    WithinClusterDOOR(weighting=InverseVarianceWeights()),
    HybridDOOR(correction=Imhof()),
    AdjustedDOOR(correlation=Exchangeable()),
]


def fit_file(estimator, name, thresholds, n_tiers=3):
    frame = table(f"prioritised_{name}")
    by_cluster = isinstance(estimator, AdjustedDOOR) and name == "two_group"
    model = clone(estimator).set_params(priorities=clinical_tiers(thresholds)[:n_tiers])
    columns = {"strata": frame["cluster"]} if by_cluster else {}
    return model.fit(frame, frame["arm"], frame["cluster"], **columns)


@pytest.mark.parametrize("thresholds", THRESHOLDS)
@pytest.mark.parametrize(
    ("key", "estimator"),
    [
        ("parallel", BetweenClusterDOOR()),
        ("two_group_Buyse", WithinClusterDOOR()),
        ("two_group_CMH", AdjustedDOOR()),
        ("two_group_equal", WithinClusterDOOR(weighting=EqualWeights())),
    ],
)
def test_buysetest(key, estimator, thresholds):
    want = PEERS[f"buysetest/{key}/threshold_{thresholds}"]["values"]
    case = "parallel" if key == "parallel" else "two_group", THRESHOLDS[thresholds]
    estimator = clone(estimator).set_params(correction=LargeSample())
    tiers = fit_file(estimator, *case).priority_table()
    tight = {"rtol": 0, "atol": 1e-10}
    assert_close(2 * tiers["estimate"] - 1, want["net_benefit"]["estimate"], **tight)
    assert_close(tiers["wins"].cumsum(), want["favourable"]["estimate"], **tight)
    ratios = pd.DataFrame(
        fit_file(estimator, *case, n).win_statistics().loc["win_ratio"]
        for n in (1, 2, 3)
    )
    assert_close(ratios["estimate"], want["win_ratio"]["estimate"], **tight)
    if key in ("parallel", "two_group_Buyse"):
        counts = want["pairs"] * tiers[["wins", "losses", "ties", "uninformative"]]
        assert_close(counts.T, list(want["counts"].values()), rtol=0, atol=1e-8)
    if key == "parallel":
        assert_close(2 * tiers["se"], want["clustered"]["net_benefit_se"], **tight)
        assert_close(ratios["se"], want["clustered"]["win_ratio_se"], **tight)


@pytest.mark.parametrize("thresholds", THRESHOLDS.values())
@pytest.mark.parametrize("name", ["parallel", "two_group"])
def test_reference_values(name, thresholds):
    want = EXPECTED[f"prioritised_{name} {thresholds}"]
    want = [want[key] for key in ("estimate", "se", "df", "pvalue")]
    assert_close(numbers(fit_file(AdjustedDOOR(), name, thresholds)), want)
    if name == "parallel":
        assert_close(numbers(fit_file(BetweenClusterDOOR(), name, thresholds)), want)


@given(trials())
def test_plain_tiers_equal_their_combined_rank(trial):
    first, second = np.divmod(trial.y, 2)
    frame = {"days": 100 - first, "seen": np.ones(len(first)), "grade": second}
    tiers = [TimeToEvent("days", event="seen"), Measurement("grade")]
    for estimator in ALL:
        note(estimator)
        ours = quiet_fit(
            clone(estimator).set_params(priorities=tiers), frame, *trial[1:]
        )
        assert_close(numbers(ours), numbers(quiet_fit(estimator, *trial)), rtol=1e-7)


def censored(n_rows, seed):
    """Draw two tiers with gaps, and the same for the oracle."""
    rng = np.random.default_rng(seed)
    values = rng.integers(8, size=(n_rows, 2)) / 10
    values[rng.random(values.shape) < 0.1] = np.nan
    seen, thresholds = rng.random(n_rows) < 0.6, rng.choice([0, 0.2], 2)
    signs, horizon = rng.choice([-1, 1], 2), float(rng.choice([0.35, 0.5, 9]))
    frame = pd.DataFrame({"time": values[:, 0], "seen": seen, "score": values[:, 1]})
    first, second = (
        {"threshold": t, "higher_is_better": s > 0}
        for t, s in zip(thresholds, signs, strict=True)
    )
    tiers = [
        TimeToEvent("time", event="seen", horizon=horizon, **first),
        Measurement("score", **second),
    ]
    rows = [
        [(min(time, horizon), event and time <= horizon), (score, True)]
        for time, event, score in frame.itertuples(index=False)
    ]
    pair = gehan(list(zip(thresholds.tolist(), signs.tolist(), strict=True)))
    options = {"priorities": tiers}
    return frame, options, lambda a, b: pair(rows[a], rows[b])


@contextmanager
def judging(way):
    note(way)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_contests, "_SMALL_GROUP", 2 if way == "tiled" else 10**9)
        # Small enough that most trials are split, in either way.
        patch.setattr(_contests, "_TILE_OPPONENTS", 5)
        patch.setattr(_contests, "_TILE_SUBJECTS", 5)
        patch.setattr(_contests, "_LISTED_PAIRS", 40)
        yield


@given(trials(), st.integers(0, 10**6))
def test_pair_methods_agree_with_the_oracle(trial, seed):
    frame, options, score = censored(len(trial.y), seed)
    assume(frame.notna().any().all())
    oracle = Oracle(frame.index, *trial[1:], score)
    kinds = ("within", WithinClusterDOOR), ("between", BetweenClusterDOOR)
    for (kind, cls), way in product(kinds, WAYS):
        with judging(way):
            model = quiet_fit(cls(**options), frame, *trial[1:])
        if model:
            W = oracle.weights(kind)
            assert_close(model.estimate_, np.sum(W * oracle.D))
            assert_close(model.influence_, oracle.n * oracle.residuals(W, oracle.D))
            assert model.design_.n_subjects == len(frame)


@pytest.mark.filterwarnings("ignore:A share of the pairs is below zero")
@given(st.integers(0, 10**6))
def test_the_regression_agrees_with_the_oracle(seed):
    trial = blocked_trial(seed)
    frame, options, score = censored(len(trial), seed)
    arm, cluster, strata, period, age = (
        trial[name] for name in ("arm", "cluster", "stratum", "period", "age")
    )
    estimator = AdjustedDOOR(correlation=Exchangeable(), **options)
    columns = {"strata": strata, "period": period, "covariates": age}
    found = []
    for way in WAYS:
        with judging(way):
            model = quiet_fit(estimator, frame, arm, cluster, **columns)
            assume(model is not None)
            found.append((model, model.priority_table()))
    oracle = RegressionOracle(frame.index, arm, cluster, strata, period, [age], score)
    estimate, e, _, _ = oracle.fit(oracle.icc(0.8))
    for model, tiers in found:
        assert_close(
            [model.estimate_, *model.influence_], [estimate, *len(e) * e], atol=1e-9
        )
        shares = tiers[["wins", "losses"]].sum().sum() + tiers.iloc[-1, -2:].sum()
        assert_close([shares, tiers["estimate"].iloc[-1]], [1, estimate])


@pytest.mark.parametrize("estimator", ALL[::2], ids=repr)
def test_counts_equal_repeated_rows(estimator):
    frame = table("prioritised_two_group")
    counts = np.arange(len(frame)) % 4
    model = clone(estimator).set_params(priorities=clinical_tiers((30, 14, 2)))
    repeated = frame.loc[frame.index.repeat(counts)]
    fits = (
        quiet_fit(model, each, each["arm"], each["cluster"], sample_weight=n)
        for each, n in ((frame, counts), (repeated, None))
    )
    assert_close(*(fit.priority_table() for fit in fits))


def test_a_cycle():
    # B outlives A; A has the better score against C, and C against B.
    people = {"A": (2, 1, 3), "B": (3, 1, 1), "C": (1, 0, 2)}
    tiers = [TimeToEvent(0, event=1), Measurement(2, higher_is_better=True)]
    for winner, loser in ("BA", "AC", "CB"):
        frame = pd.DataFrame([people[winner], people[loser]])
        for arms, want in (([1, 0], 1), ([0, 1], 0)):
            model = quiet_fit(BetweenClusterDOOR(priorities=tiers), frame, arms, [1, 2])
            assert model.estimate_ == want
    everyone = pd.DataFrame([*people.values()] * 2)
    model = BetweenClusterDOOR(priorities=tiers)
    model = quiet_fit(model, everyone, [1, 1, 1, 0, 0, 0], range(6))
    assert_close([model.estimate_, *model.influence_], [0.5] + [0] * 6)


@pytest.mark.parametrize("cls", [BetweenClusterDOOR, HybridDOOR, AdjustedDOOR])
def test_too_many_pairs_are_refused_but_not_within_clusters(cls):
    rows = np.arange(700_000)
    trial = {"x": rows * 7919 % 700_001}, rows % 2, rows // 4
    with pytest.raises(ValueError, match=r"pairs of distinct outcomes.*limit"):
        cls(priorities=[Measurement("x")]).fit(*trial)
    if cls is HybridDOOR:
        model = WithinClusterDOOR(priorities=[Measurement("x")]).fit(*trial)
        want = WithinClusterDOOR().fit(trial[0]["x"], *trial[1:])
        assert_close(model.estimate_, want.estimate_)


def test_a_long_fit_shows_its_progress(monkeypatch, capsys):
    fit_file(BetweenClusterDOOR(), "parallel", (0, 0, 0))
    assert not capsys.readouterr().err
    monkeypatch.setattr(_contests, "_LONG_PASS", 1000)
    monkeypatch.setattr(_contests, "_QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    fit_file(BetweenClusterDOOR(), "parallel", (0, 0, 0))
    assert "comparing pairs" in capsys.readouterr().err


def test_the_unadjusted_row_follows_the_priorities():
    frame = table("prioritised_parallel")
    trial, options = (
        (frame, frame["arm"], frame["cluster"]),
        {"priorities": clinical_tiers()},
    )
    adjusted = AdjustedDOOR(**options).fit(*trial, strata=frame["cluster"] // 2 % 2)
    row = adjusted.summary().to_frame().loc["unadjusted"]
    expected = numbers(BetweenClusterDOOR(**options).fit(*trial))
    assert_close(row[["estimate", "se", "df", "pvalue"]], expected)


@pytest.mark.parametrize("column", ["death_time", "hosp_time", "score"])
def test_no_tier_can_be_a_covariate(column):
    frame = table("prioritised_parallel").dropna()
    model = AdjustedDOOR(priorities=clinical_tiers())
    with pytest.raises(ValueError, match=f"{column}.*is the outcome"):
        model.fit(frame, frame["arm"], frame["cluster"], covariates=frame[[column]])
