"""Monitoring a trial, and inference after it stops."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    HybridDOOR,
    LargeSample,
    Measurement,
    OBrienFleming,
    Pocock,
    Scenario,
    SequentialDesign,
    WithinClusterDOOR,
)
from doorcrt.inference._recursion import exits
from doorcrt.inference._wald import Estimate
from doorcrt.monitoring._analyses import Analyses
from tests.examples import assert_close, quiet_fit, reference

PEERS = reference("peers_extensions")
THIRDS = [1 / 3, 2 / 3, 1]
GREATER = SequentialDesign(fractions=THIRDS, alpha=0.025, alternative="greater")
ESTIMATORS = [
    WithinClusterDOOR(),
    BetweenClusterDOOR(),
    HybridDOOR(),
    AdjustedDOOR(),
    HybridDOOR(priorities=[Measurement("y")]),
]


def looks(estimator=ESTIMATORS[1], effect=0.0, shares=THIRDS):
    """Fit a simulated trial in which both clusters and subjects accrue."""
    frame = Scenario(
        design="mixture", n_clusters=24, cluster_size=30, icc=0.1, effect=effect
    ).sample(0)
    rng = np.random.default_rng(0)
    start = rng.random(25)[frame["cluster"]] / 2
    entry = (start + (1 - start) * rng.random(len(frame))).argsort().argsort()
    parts = [frame[entry < share * len(frame)] for share in shares]
    return [
        quiet_fit(
            estimator,
            p if estimator.priorities else p["y"],
            p["treatment"],
            p["cluster"],
        )
        for p in parts
    ]


def normal_looks(z, information=(100, 200, 300)):
    """Make fits with given normal statistics and independent increments."""
    fits = []
    for statistic, n in zip(z, information, strict=False):
        y = np.arange(n) % 7
        model = BetweenClusterDOOR(correction=LargeSample()).fit(
            y, np.arange(n) % 2, range(n)
        )
        fit, se = model._result.fit, 0.1 / np.sqrt(n)
        estimate = Estimate(*map(np.array, (0.5 + statistic * se, se, np.inf)), (0, 1))
        vars(fit).update(estimate=estimate, residuals=np.ones(n))
        fits.append(model)
    return fits


@pytest.mark.parametrize("package", ["rpact", "gsdesign"])
def test_after_stopping_against_r(package):
    want = PEERS[f"{package}/after_stopping"]["values"]
    row = GREATER.after_stopping(normal_looks([1.8, 2.9])).loc[2]
    effects = (row[["estimate", "low", "high"]].astype(float) - 0.5) * 10
    assert_close(effects, [want["median_unbiased"], *want["interval"]], 0, 1e-5)
    assert_close(row["pvalue"], want["p"], 0, 1e-7)
    assert_close((row["naive_estimate"] - 0.5) * 10, 2.9 / np.sqrt(200))


@pytest.mark.parametrize("look", [1, 2])
def test_conditional_power_against_gsdesign(look):
    want = PEERS[f"gsdesign/conditional_power/look{look}"]["values"]
    found = GREATER.monitor(normal_looks([1.5] * look))["conditional_power"].iloc[-1]
    assert_close(found, want["conditional_power"][0], 0, 1e-5)
    # The other drifts check the recursion, from the same start.
    fractions, bounds = np.array(THIRDS[look - 1 :]), GREATER.boundaries()["z"][look:]
    for drift, by_look in zip(
        want["drift"], np.transpose(want["by_later_look"]), strict=True
    ):
        t, later = fractions[0], fractions[1:]
        means = (1.5 * np.sqrt(t) + drift * (later - t)) / np.sqrt(later)
        upper = bounds.to_numpy() - means
        _, above = exits(upper - np.inf, upper, np.sqrt(fractions[:-1] / later))
        assert_close(above, by_look, 0, 1e-5)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize(
    "test", [{}, {"alternative": "greater", "null": 0.45}, {"alternative": "less"}]
)
def test_one_look_is_the_fixed_test(estimator, test):
    (fit,), plan = looks(estimator, 0.2, [1]), SequentialDesign(fractions=[1], **test)
    side = test.get("alternative", "two-sided")
    row, final = plan.monitor([fit]).loc[1], plan.after_stopping([fit]).loc[1]
    assert_close(row["nominal_level"], 0.05)
    assert_close([row["low"], row["high"]], fit.confidence_interval(alternative=side))
    assert_close([row["pvalue"], final["pvalue"]], fit.test(**test).pvalue)
    assert row["decision"].startswith("stop" if row["pvalue"] < 0.05 else "end")
    want = fit.estimate_, *fit.confidence_interval(0.9 if test else 0.95)
    assert_close([final["estimate"], final["low"], final["high"]], want)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_rows_follow_the_looks_own_correlation_and_never_change(estimator):
    fits, reached = looks(estimator), [0.4, 0.7, 0.95]
    plan = SequentialDesign(
        fractions=THIRDS,
        spending=Pocock(),
        futility=OBrienFleming(),
        alternative="less",
    )
    table = plan.monitor(fits, fractions=reached)
    for n in (1, 2):
        assert plan.monitor(fits[:n], fractions=reached[:n]).equals(table[:n])
    influence = pd.concat([fit.influence_ for fit in fits], axis=1).fillna(0)
    r = np.diag(influence.corr(), 1)
    assert_close(table["correlation"], [np.nan, *r])
    cov = [[1, r[0], r[0] * r[1]], [r[0], 1, r[1]], [r[0] * r[1], r[1], 1]]
    z = np.random.default_rng(0).multivariate_normal([0] * 3, cov, 1_000_000)
    crossed = (special.ndtr(z) < table["nominal_level"].to_numpy()).cumsum(axis=1) > 0
    spent = [Pocock().spent(t, 0.05) for t in (0.4, 0.7, 1)]
    assert_close(crossed.mean(axis=0), spent, atol=8e-4)
    for fit, (_, row) in zip(fits, table.iterrows(), strict=True):
        want = fit.confidence_interval(1 - row["nominal_level"], alternative="less")
        assert_close([row["low"], row["high"]], want)
        assert_close(row["z"], special.ndtri(row["pvalue"]))


@pytest.mark.parametrize(
    ("z", "options", "decisions"),
    [
        (
            [1, 3, 3],
            {},
            ["continue", "stop: arm 1 is favoured", "after the stop at look 2"],
        ),
        ([-1, -3], {}, ["continue", "stop: arm 0 is favoured"]),
        (
            [-1, -3, 0],
            {"alternative": "greater"},
            ["continue"] * 2 + ["end: the null is not rejected"],
        ),
        ([-4], {"alternative": "less"}, ["stop: arm 0 is favoured"]),
        (
            [-1, 3],
            {"alternative": "greater", "futility": Pocock()},
            ["may stop for futility", "stop: arm 1 is favoured"],
        ),
        ([1], {"alternative": "less", "futility": Pocock()}, ["may stop for futility"]),
        (
            [0],
            {"alternative": "greater", "null": 0.45},
            ["stop: the DOOR probability is above 0.45, so arm 1 is non-inferior"],
        ),
    ],
)
def test_decisions(z, options, decisions):
    plan = SequentialDesign(fractions=THIRDS, **options)
    table = plan.monitor(normal_looks(z))
    assert table["decision"].tolist() == decisions
    goes_on = table["decision"].str.match("continue|may")
    assert table["conditional_power"].notna().equals(goes_on)


def test_mirrored_trials_get_mirrored_answers():
    less = SequentialDesign(fractions=THIRDS, alpha=0.025, alternative="less")
    both = SequentialDesign(fractions=THIRDS)
    up, down = normal_looks([1.8, 2.9]), normal_looks([-1.8, -2.9])
    want = GREATER.after_stopping(up).iloc[0]
    for plan, sides in ((less, 1), (both, 2)):
        row = plan.after_stopping(down).iloc[0]
        assert_close(
            [
                1 - row["estimate"],
                1 - row["high"],
                1 - row["low"],
                row["pvalue"] / sides,
            ],
            want[["estimate", "low", "high", "pvalue"]].tolist(),
            atol=1e-7,
        )
        chances = (
            p.monitor(f)["conditional_power"] for p, f in ((plan, down), (GREATER, up))
        )
        assert_close(*chances, atol=1e-6)


def test_a_stop_on_the_boundary_has_the_pvalue_that_was_spent():
    fits = looks(effect=0.3)
    plan = SequentialDesign(fractions=THIRDS, spending=Pocock(), alternative="greater")
    # The repeated limit is the null at which a look sits on its boundary.
    null = plan.monitor(fits[:2])["low"]
    assert null[2] > null[1]
    plan = SequentialDesign(
        fractions=THIRDS, spending=Pocock(), alternative="greater", null=null[2] - 1e-10
    )
    row = plan.after_stopping(fits).loc[2]
    assert_close(row["pvalue"], Pocock().spent(2 / 3, 0.05), rtol=1e-6)
    assert "play no part" in row["note"]


def test_stagewise_chances_are_uniform_in_a_batch():
    rng, n = np.random.default_rng(0), 4000
    information = np.array([[1.0], [2], [3]])
    value = 0.5 + 0.01 * (1.5 + rng.normal(size=(3, n)).cumsum(axis=0) / information)
    se = np.where(
        rng.random((3, n)) < [[0.2], [0.2], [0]], np.nan, 0.01 / np.sqrt(information)
    )
    residuals = np.broadcast_to(np.tri(3)[:, None], (3, n, 3))
    batch = Analyses(
        GREATER._rule, np.array(THIRDS), Estimate(value, se, se + np.inf), residuals
    )
    stop = np.where(batch.crosses.any(axis=0), batch.crosses.argmax(axis=0), 2)
    lesser, greater = batch.stagewise(stop, np.array(0.515))
    assert_close(lesser + greater, 1)
    assert stats.kstest(greater, "uniform").pvalue > 0.001


def test_a_look_with_no_standard_error_spends_nothing():
    fits = looks()
    clusters = fits[0].influence_.index[:2]
    arms = [int(fits[0]._result.arm_sizes()[0][k] > 0) for k in (0, 1)]
    empty = quiet_fit(
        fits[0], [1, 1, 1], [*arms, 0], [*clusters, fits[0].influence_.index[7]]
    )
    plan = SequentialDesign(fractions=THIRDS, spending=Pocock())
    table = plan.monitor([empty, *fits[1:]])
    assert table.loc[1, "nominal_level"] == 0
    assert "no standard error" in table.loc[1, "decision"]
    assert "has no standard error" in table.loc[1, "note"]
    shorter = SequentialDesign(fractions=THIRDS[1:], spending=Pocock())
    assert_close(
        table.select_dtypes(float)[1:], shorter.monitor(fits[1:]).select_dtypes(float)
    )
    rows = plan.after_stopping([empty, *fits[1:]]), shorter.after_stopping(fits[1:])
    assert_close(*(row.select_dtypes(float) for row in rows))


def test_a_look_at_full_information_is_the_last():
    table = GREATER.monitor(looks()[:2], fractions=[0.7, 1.05])
    assert table.loc[2, "decision"].startswith("end")
    two = SequentialDesign(fractions=[0.7, 1], alpha=0.025, alternative="greater")
    want = two.monitor(looks()[:2])
    names = ["nominal_level", "conditional_power"]
    assert_close(table[names], want[names])


def test_refusals():
    first, second, third = looks()

    def other(**options):
        return looks(clone(second).set_params(**options))[1]

    rows = np.arange(900)
    renamed = BetweenClusterDOOR().fit(rows % 7, rows % 2, 100 + rows // 30)
    cases = [
        (first, "must be a list"),
        ([BetweenClusterDOOR()], "not fitted"),
        ([first, second, third, third], "design has 3"),
        ([first, first], "one estimator twice"),
        ([second, first], "fewer subjects"),
        ([first, renamed], "lacks cluster"),
        ([first, looks(AdjustedDOOR())[1]], "its method"),
        ([first, other(correction=LargeSample())], "its method"),
        ([first, other(treated=0)], "its arms"),
        ([first, other(higher_is_better=True)], "its direction"),
        ([first, other(levels=[5, 4, 3, 2, 1])], "its direction"),
        ([first, other(priorities=[Measurement("y")])], "its priorities"),
    ]
    for fits, message in cases:
        with pytest.raises((TypeError, ValueError), match=message):
            GREATER.monitor(fits)
    with pytest.raises(ValueError, match="1 value for 2 fits"):
        GREATER.monitor([first, second], fractions=[0.5])
    with pytest.raises(ValueError, match="has not stopped"):
        GREATER.after_stopping([first, second])


def test_fitted_pipelines_are_monitored_as_their_last_steps_are():
    df = Scenario(
        design="parallel", n_clusters=30, cluster_size=20, icc=0.05, effect=0.5
    ).sample(0)
    df = df.assign(ill=df["y"] > 2, died=df["y"] > 4)
    pipe = make_pipeline(DOORRanker(events=["ill"], death="died"), BetweenClusterDOOR())
    fits = [
        clone(pipe).fit(part, part.treatment, betweenclusterdoor__cluster=part.cluster)
        for part in (df[df["cluster"] % 2 == 0], df)
    ]
    design = SequentialDesign(fractions=[0.5, 1])
    for call in (design.monitor, design.after_stopping):
        pd.testing.assert_frame_equal(call(fits), call([fit[-1] for fit in fits]))
