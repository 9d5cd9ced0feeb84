"""Several arms, and the adjustment for many rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from sklearn.base import clone

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    HybridDOOR,
    Measurement,
    NotEstimableError,
    WithinClusterDOOR,
    compare_arms,
    component_analysis,
)
from doorcrt.inference._maximum import MaximumTest
from tests.examples import M, assert_close, numbers

RNG = np.random.default_rng(0)
SITE = np.repeat(np.arange(16), 20)
ARM = np.array(["usual", "a", "b", "c"])[SITE % 4]
FRAME = pd.DataFrame({"site": SITE, "arm": ARM, "age": RNG.normal(size=len(SITE))})
FRAME["y"] = np.round(RNG.normal(size=len(SITE)) + (SITE % 5) / 4 - (ARM == "b") * 0.8)
FRAME["mixed"] = RNG.permutation(ARM)
TRIAL = FRAME["y"], FRAME["arm"], FRAME["site"]
TESTS = [{}, {"alternative": "greater", "null": 0.45}, {"alternative": "less"}]


def equicorrelated_tail(bound, k, r, sides):
    def outside(shared):
        limits = np.array([bound, -bound if sides == 2 else -np.inf])
        high, low = special.ndtr((limits - np.sqrt(r) * shared) / np.sqrt(1 - r))
        return stats.norm.pdf(shared) * (1 - (high - low) ** k)

    return integrate.quad(outside, -12, 12, epsabs=1e-14, limit=200)[0]


@pytest.mark.parametrize(
    ("k", "tolerance"), [(2, 1e-3), (3, 1e-3), (6, 3e-3), (20, 0.02)]
)
@pytest.mark.parametrize("r", [0, 0.5, 0.9])
@pytest.mark.parametrize(("alternative", "sides"), [("two-sided", 2), ("greater", 1)])
def test_the_tail_against_dunnetts_integral(k, tolerance, r, alternative, sides):
    influence = np.hstack([np.full((k, 1), np.sqrt(r)), np.sqrt(1 - r) * np.eye(k)])
    joint = MaximumTest(influence, alternative)
    for pvalue in (0.002, 0.02, 0.3, 0.7):
        want = equicorrelated_tail(-special.ndtri(pvalue / sides), k, r, sides)
        assert joint.adjust(pvalue) == pytest.approx(want, rel=tolerance)
    assert joint.adjust(joint.marginal_alpha(0.05)) == pytest.approx(0.05)
    assert 1e-300 <= joint.adjust(1e-300) <= k * 1e-300
    assert joint.adjust(1.0) == 1


@pytest.mark.parametrize(
    ("estimator", "arm", "names"),
    [
        (BetweenClusterDOOR(higher_is_better=True), "arm", {}),
        (WithinClusterDOOR(), "mixed", {}),
        (HybridDOOR(priorities=[Measurement("y"), Measurement("age")]), "mixed", {}),
        (
            AdjustedDOOR(),
            "arm",
            {"strata": "half", "period": "odd", "covariates": "age"},
        ),
        (BetweenClusterDOOR(), "arm", {"sample_weight": "count"}),
    ],
)
@pytest.mark.parametrize("test", TESTS)
def test_each_row_is_the_fit_of_its_two_arms(estimator, arm, names, test):
    frame = FRAME.assign(half=SITE > 7, odd=FRAME.index % 2, count=FRAME.index % 3)

    def data(rows):
        return rows if estimator.priorities else rows["y"], rows[arm], rows["site"]

    def columns(rows):
        return {name: rows[column] for name, column in names.items()}

    state = np.random.get_state()[1].copy()  # noqa: NPY002
    found = compare_arms(
        estimator, *data(frame), control="Usual", **columns(frame), **test
    )
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    pairs = [frame[frame[arm].isin([label, "usual"])] for label in "abc"]
    fits = [
        clone(estimator).set_params(treated=label).fit(*data(rows), **columns(rows))
        for label, rows in zip("abc", pairs, strict=True)
    ]
    assert_close(found[["estimate", "se", "df"]], [numbers(fit)[:3] for fit in fits])
    assert_close(found["pvalue"], [fit.test(**test).pvalue for fit in fits])

    influence = pd.concat([fit.influence_ for fit in fits], axis=1).fillna(0)
    draws = np.random.default_rng(0).multivariate_normal(
        np.zeros(3), influence.corr(), 200_000
    )
    sides = 1 if test else 2
    largest = (draws if test else np.abs(draws)).max(axis=1)
    want = [np.mean(largest > -special.ndtri(p / sides)) for p in found["pvalue"]]
    assert_close(found["adjusted_pvalue"], want, atol=0.005)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_adjusted_limits_and_pvalues_agree(level):
    def run(**options):
        return compare_arms(BetweenClusterDOOR(), *TRIAL, control="usual", **options)

    found = run(confidence_level=level)
    assert (found["adjusted_low"] < found["low"]).all()
    for limit in found.loc["b", ["adjusted_low", "adjusted_high"]]:
        assert_close(run(null=limit).loc["b", "adjusted_pvalue"], 1 - level)


def test_one_comparison_needs_no_adjustment():
    row = compare_arms(HybridDOOR(), *M, control=0).iloc[0]
    names = ["low", "high", "pvalue"]
    assert_close(row[[f"adjusted_{n}" for n in names]].tolist(), row[names].tolist())


def test_an_arm_with_no_answer_has_a_note_and_costs_nothing():
    arm = np.where(SITE == 1, "lone", ARM)
    found = compare_arms(BetweenClusterDOOR(), TRIAL[0], arm, SITE, control="usual")
    assert "in every pair" in found.loc["lone", "note"]
    rest = (column[SITE != 1] for column in TRIAL)
    want = compare_arms(BetweenClusterDOOR(), *rest, control="usual")
    assert_close(found["adjusted_pvalue"], [*want["adjusted_pvalue"], np.nan])


def test_losses_are_judged_arm_by_arm():
    y = TRIAL[0].where((ARM != "b") | (FRAME.index % 2 == 0))
    with pytest.warns(DOORWarning, match="For arm 'b': 40 subjects") as caught:
        compare_arms(
            BetweenClusterDOOR(nan_policy="omit"), y, ARM, SITE, control="usual"
        )
    assert len(caught) == 1


def test_refusals():
    with pytest.raises(ValueError, match="compare_arms"):
        BetweenClusterDOOR().fit(*TRIAL)
    with pytest.raises(ValueError, match="control='placebo' is not in"):
        compare_arms(BetweenClusterDOOR(), *TRIAL, control="placebo")
    with pytest.raises(ValueError, match="leave treated= off"):
        compare_arms(BetweenClusterDOOR(treated="a"), *TRIAL, control="usual")
    with pytest.raises(ValueError, match="cannot use strata"):
        compare_arms(BetweenClusterDOOR(), *TRIAL, control="usual", strata=SITE > 7)
    with pytest.raises(NotEstimableError, match="parallel design"):
        compare_arms(WithinClusterDOOR(), *TRIAL, control="usual")


def test_perfectly_correlated_components_cost_nothing():
    event, arm = FRAME["y"] > 0, FRAME["mixed"] == "a"
    copies = {"same": event, "opposite": ~event}
    found = component_analysis(HybridDOOR(), event, arm, SITE, copies, adjust=True)
    assert len(found) == 4
    assert_close(found["adjusted_pvalue"], found["pvalue"], rtol=1e-6)
    found = component_analysis(HybridDOOR(), FRAME["y"], arm, SITE, adjust=True)
    assert (found["adjusted_pvalue"] > found["pvalue"]).all()
    assert "adjusted_low" not in component_analysis(HybridDOOR(), event, arm, SITE)
