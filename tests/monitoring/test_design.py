"""Boundaries against gsDesign, and their properties."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from doorcrt import (
    DOORWarning,
    HwangShihDeCani,
    OBrienFleming,
    Pocock,
    SequentialDesign,
    Spending,
)
from doorcrt.inference import _recursion
from doorcrt.inference._recursion import efficacy_bounds, exits
from tests.examples import assert_close, reference

PEERS = reference("peers_extensions")
SPENDING = {
    "obf": OBrienFleming(),
    "pocock": Pocock(),
    "hsd_m4": HwangShihDeCani(),
    "hsd_1": HwangShihDeCani(gamma=1),
}
ONE_SIDED = {"alpha": 0.025, "alternative": "greater"}
FIVE_DIGITS = {"rtol": 0, "atol": 1e-5}
spendings = st.sampled_from([*SPENDING.values(), HwangShihDeCani(gamma=0)])
steps = st.lists(st.floats(0.05, 1), min_size=1, max_size=7)


@pytest.mark.parametrize("key", [k for k in PEERS if k.startswith("gsdesign/bounds")])
def test_gsdesign_bounds(key):
    want, (*_, family, _, sides) = PEERS[key]["values"], key.split("/")
    test = ONE_SIDED if sides == "one_sided" else {}
    plan = SequentialDesign(
        fractions=want["information"], spending=SPENDING[family], **test
    )
    found, n_sides = plan.boundaries(), 1 if test else 2
    assert_close(found["z"], want["z"], **FIVE_DIGITS)
    assert_close(found["spent"] / n_sides, want["cumulative_alpha_per_side"], atol=1e-7)
    assert_close(found["nominal_level"], n_sides * special.ndtr(-found["z"]))
    assert found["futility_z"].isna().all()


@pytest.mark.parametrize("key", [k for k in PEERS if k.startswith("gsdesign/design")])
@pytest.mark.parametrize(("alternative", "sign"), [("greater", 1), ("less", -1)])
def test_gsdesign_designs(key, alternative, sign):
    want, (*_, family, _, power, _) = PEERS[key]["values"], key.split("/")
    plan = SequentialDesign(
        fractions=want["information"],
        spending=SPENDING[family],
        futility=SPENDING[family] if want["futility_z"] is not None else None,
        power=int(power[-2:]) / 100,
        alpha=0.025,
        alternative=alternative,
    )
    found, rule = plan.boundaries(), plan._rule
    assert_close(sign * found["z"], want["z"], **FIVE_DIGITS)
    if plan.futility:
        assert_close(sign * found["futility_z"][:-1], want["futility_z"], **FIVE_DIGITS)
    assert_close(
        [plan.inflation, *plan.expected_information],
        [want["inflation"], want["expected_h0"], want["expected_h1"]],
        **FIVE_DIGITS,
    )
    by_look = rule.stopping(rule.drift, rule.drift)[1]
    assert_close(by_look, want["reject_by_look_h1"], **FIVE_DIGITS)


@given(steps, spendings, st.sampled_from([1, 2]), st.data())
def test_the_error_adds_up_and_correlation_lowers_the_bounds(
    steps, spending, sides, data
):
    fractions = np.cumsum(steps) / np.sum(steps)
    spent = np.array([spending.spent(min(t, 1), 0.025) for t in fractions])
    n = len(steps) - 1
    some = st.lists(st.floats(0, 0.99), min_size=n, max_size=n)
    correlations = np.append(0, data.draw(some))
    upper = efficacy_bounds(spent, correlations, sides)
    lower = -upper if sides == 2 else upper - np.inf
    assert_close(exits(lower, upper, correlations)[1].cumsum(), spent, atol=1e-10)
    higher = correlations.copy()
    higher[-1] = (higher[-1] + 0.99) / 2 * bool(n)
    assert (efficacy_bounds(spent, higher, sides) <= upper + 1e-7).all()
    assert (upper <= efficacy_bounds(spent, 0 * higher, sides) + 1e-7).all()


@pytest.fixture(scope="module")
def normals():
    return np.random.default_rng(0).standard_normal((20, 1_000_000)).astype(np.float32)


@pytest.mark.parametrize("spending", [OBrienFleming(), Pocock()], ids=repr)
@pytest.mark.parametrize("correlation", [0.5, 0.99])
def test_twenty_looks(spending, correlation, normals, monkeypatch):
    spent = np.array([spending.spent(k / 20, 0.025) for k in range(1, 21)])
    correlations = np.append(0, np.full(19, correlation))
    bounds = efficacy_bounds(spent, correlations, 1)
    assert np.array_equal(bounds, efficacy_bounds(spent, correlations, 1))

    n = normals.shape[1]
    z, crossed = np.zeros(n), np.zeros(n, dtype=bool)
    for r, bound, want, new in zip(correlations, bounds, spent, normals, strict=True):
        z = r * z + np.sqrt(1 - r**2) * new
        crossed |= z > bound
        assert abs(crossed.mean() - want) < 4 * np.sqrt(want / n) + 1 / n
    monkeypatch.setattr(_recursion, "_NODES_PER_SD", 6)
    monkeypatch.setattr(_recursion, "_REACH", 11)
    assert_close(bounds, efficacy_bounds(spent, correlations, 1), rtol=0, atol=1e-6)


def test_one_look_is_the_fixed_design():
    for options in ({}, ONE_SIDED | {"futility": Pocock()}):
        plan = SequentialDesign(fractions=[1], **options)
        assert_close(plan.boundaries()["z"], special.ndtri(0.975))
        assert_close([plan.inflation, *plan.expected_information], 1)


@pytest.mark.parametrize("last", [0.9, 1, 1.1])
def test_the_last_look_spends_what_is_left(last):
    plan = SequentialDesign(fractions=[0.33, 0.67, last])
    assert plan.boundaries()["spent"].iloc[-1] == 0.05


class OnlyAtTheEnd(Spending):
    def spent(self, fraction, error):
        return error if fraction == 1 else 0


class Falling(Spending):
    def spent(self, fraction, error):
        return error / fraction


class Short(Spending):
    def spent(self, fraction, error):
        return error * fraction / 2


def test_a_look_may_spend_nothing():
    plan = SequentialDesign(
        fractions=[0.5, 1], spending=OnlyAtTheEnd(), futility=Pocock(), **ONE_SIDED
    )
    assert_close(plan.boundaries()["z"], [np.inf, special.ndtri(0.975)])
    assert plan.inflation > 1


def test_it_prints_for_a_protocol():
    plan = SequentialDesign(
        fractions=[0.5, 1], futility=Pocock(), null=0.45, **ONE_SIDED
    )
    text = " ".join(repr(plan).split())
    assert "one-sided (greater) alpha 0.025 for a DOOR probability of 0.45" in text
    assert "1 0.500 2.963 0.00153 0.00153" in text
    assert f"needs {plan.inflation:.3f} times" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fractions": [33, 67, 100]}, "not counts or percentages"),
        ({"fractions": [0, 1]}, "shares of the planned"),
        ({"fractions": []}, "shares of the planned"),
        ({"fractions": 3}, "list of numbers"),
        ({"fractions": [1 / 3] * 3}, "must increase"),
        ({"fractions": [1, 2]}, "reach 1 before"),
        ({"fractions": np.linspace(0.001, 1, 500)}, "looks is 500"),
        ({"spending": "pocock"}, "must be OBrienFleming"),
        ({"spending": Pocock}, "must be OBrienFleming"),
        ({"spending": Spending()}, "defines spent"),
        ({"spending": Falling()}, "must rise"),
        ({"spending": Short()}, "must rise"),
        ({"spending": HwangShihDeCani(gamma="a")}, "gamma must be"),
        ({"futility": Pocock()}, "one-sided design"),
        (ONE_SIDED | {"futility": True}, "futility must be"),
        ({"alpha": 5}, "pass 0.05"),
        ({"power": 0.01}, "below power"),
        ({"alternative": "one-sided"}, "must be one of"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SequentialDesign(**{"fractions": [0.5, 1]} | options)


def test_a_forgotten_final_look():
    with pytest.warns(DOORWarning, match="add the final one"):
        SequentialDesign(fractions=[0.25, 0.5, 0.75])
