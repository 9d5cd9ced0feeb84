"""Rounding never changes what a number says."""

import decimal
from fractions import Fraction

import numpy as np
import pytest

from doorcrt._numbers import fixed, interval_digits, percent, pvalue
from doorcrt.reporting._cells import in_points


def test_every_half_rounds_away_from_zero():
    for whole in (8, 16, 80, 200, 400, 2000):
        for count in range(2, whole - 1):
            tenths = int(Fraction(1000 * count, whole) + Fraction(1, 2))
            expected = f"{tenths // 10}.{tenths % 10}"
            assert percent(count / whole) == f"{expected}%"
            assert fixed(-100 * count / whole, 1) == f"-{expected}"


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (0.285, 2, "0.29"),
        (0.28499, 2, "0.28"),
        (1_234_567.005, 2, "1,234,567.01"),
        (2.5, 0, "3"),
        (-1e-9, 3, "0.000"),
        (np.int64(10**15 + 1), 0, "1,000,000,000,000,001"),
        (np.nan, 3, "n/a"),
        (-np.inf, 3, "-inf"),
    ],
)
def test_fixed_whatever_the_users_decimal_context(value, digits, text):
    with decimal.localcontext(decimal.Context(2, decimal.ROUND_FLOOR)):
        assert fixed(value, digits) == text


def test_a_percentage_is_none_or_all_only_if_the_share_is():
    shares = 0, 1e-17, 3e-5, 0.0004, 0.9996, 1
    texts = ["0.0%", "0.0%", "0.003%", "0.04%", "99.96%", "100.0%"]
    assert list(map(percent, shares)) == texts
    assert percent(0.004, 0) == "0.4%"


@pytest.mark.parametrize("alpha", [1 - 0.95, 0.025, 0.1, 0.00305, 0.0001, 1.5e-5])
def test_a_pvalue_shows_its_side_of_the_level(alpha):
    for gap in 10.0 ** -np.arange(1, 7):
        assert float(pvalue(alpha * (1 + gap), alpha)) > alpha
        below = pvalue(alpha * (1 - gap), alpha)
        assert float(below[1:]) <= alpha if "<" in below else float(below) < alpha


def test_an_ordinary_pvalue_has_four_decimals():
    texts = ["<0.0001", "0.0001", "0.0313", "0.0500", "n/a"]
    assert list(map(pvalue, [0, 0.0001, 1 / 32, 0.05, np.nan])) == texts


@pytest.mark.parametrize(
    ("low", "high", "digits"),
    [
        (0.41, 0.62, 3),
        (0.5001, 0.6, 4),
        (0.44996, 0.6, 5),
        (0.61231, 0.61239, 4),
        (0.0004, np.inf, 4),
        (0.5, 0.5, 3),
        (np.nan, np.nan, 3),
    ],
)
def test_limits_differ_from_the_nulls_and_from_each_other(low, high, digits):
    assert interval_digits(low, high, [0.5, 0.45], 3) == digits


@pytest.mark.parametrize(
    ("shares", "text"),
    [
        ((0.0004, 0.0001, 0.002), "0.04 (0.01 to 0.20)"),
        ((0.0625, 0.02, 0.1875), "6.3 (2.0 to 18.8)"),
        ((0.05, 0.0002, 0.1), "5.00 (0.02 to 10.00)"),
    ],
)
def test_a_risk_difference_has_the_digits_of_its_limits(shares, text):
    assert (
        in_points(dict(zip(["estimate", "low", "high"], shares, strict=True))) == text
    )
