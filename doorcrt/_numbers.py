"""How a number is written, in notes, summaries, plots and reports alike.

Rounding must not change what a number says. So halves go away from zero, and digits are
added until a value shows its side of whatever the reader will compare it with.
"""

import math
from collections.abc import Iterable
from decimal import ROUND_HALF_UP, Context, Decimal
from itertools import product

_MOST_DIGITS = 12
_NOISE = 1e-12
_GUARD_DIGITS = 7
_ROUNDING = Context(prec=400, rounding=ROUND_HALF_UP)  # room for the largest float


def fixed(value: float, digits: int = 3) -> str:
    """Write a number with some decimals, and with commas between its thousands."""
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return str(float(value))
    return f"{_rounded(value, digits):,f}"


def percent(share: float, digits: int = 1) -> str:
    """Write a share as a percentage, which is 0% or 100% only if the share is."""
    if math.isnan(share):
        return "n/a"
    digits = digits_to_tell([100 * share], [0, 100], digits)
    return f"{fixed(100 * share, digits)}%"


def pvalue(value: float, alpha: float = 0.05) -> str:
    """Write a p-value, never as zero, and on its own side of the level."""
    digits = 4
    while 10.0**-digits > alpha > _NOISE:
        digits += 1
    if value < 10.0**-digits:
        return f"<{fixed(10.0**-digits, digits)}"
    return fixed(value, digits_to_tell([value], [alpha], digits))


def interval_digits(low: float, high: float, nulls: Iterable[float], least: int) -> int:
    """Return the decimals for a confidence interval, and so for its estimate too.

    They tell each limit from the null values, from zero and from the other limit.
    """
    for digits in range(least, _MOST_DIGITS + 1):
        if not high - low > _NOISE or fixed(low, digits) != fixed(high, digits):
            break
    return digits_to_tell([low, high], [0, *nulls], digits)


def digits_to_tell(values: Iterable[float], marks: Iterable[float], least: int) -> int:
    """Return the fewest decimals with which each value keeps its side of each mark."""
    pairs = [
        (value, mark)
        for value, mark in product(values, marks)
        if math.isfinite(value) and abs(value - mark) > _NOISE
    ]
    for digits in range(least, _MOST_DIGITS):
        if all(_keeps_its_side(value, mark, digits) for value, mark in pairs):
            return digits
    return max(least, _MOST_DIGITS)


def _keeps_its_side(value: float, mark: float, digits: int) -> bool:
    gap = float(_rounded(value, digits)) - mark
    return gap > _NOISE if value > mark else gap < -_NOISE


def _rounded(value: float, digits: int) -> Decimal:
    # A half such as 0.285 is stored as 0.28499999999999998, so that error goes first.
    meant = Decimal(f"{value:.{digits + _GUARD_DIGITS}f}")
    rounded = _ROUNDING.quantize(meant, Decimal(f"1e-{digits}"))
    return _ROUNDING.plus(rounded)  # which turns -0 into 0
