import json

import numpy as np
import pytest
from scipy import integrate, stats

from doorcrt.inference._distributions import maximum_tail, upper_quantile, upper_tail
from tests.examples import DATA, assert_close


def tail(bound, correlation, df, sides):
    return maximum_tail(*map(np.float64, (bound, correlation, df)), sides)


@pytest.mark.parametrize(
    "case", json.loads((DATA / "peers.json").read_text())["bivariate_t"]
)
def test_tails_match_mvtnorm_to_its_printed_digits(case):
    assert float(f"{tail(case['c'], 0.6, 9, case['sides']):.7g}") == case["tail"]


@pytest.mark.parametrize("df", [1, 2.5, 30, np.inf])
@pytest.mark.parametrize("bound", [0.001, 0.5, 2, 9])
def test_perfect_correlation_is_one_variable(bound, df):
    one = upper_tail(np.float64(bound), np.float64(df))
    tails = [tail(bound, r, df, sides) for r in (1, -1) for sides in (1, 2)]
    assert_close(tails, [one, 2 * one, 2 * one, 2 * one], atol=0)


@pytest.mark.parametrize("r", [-0.9, 0, 0.5, 0.99])
@pytest.mark.parametrize("bound", [-1, 0.3, 2.5])
def test_normal_tail_matches_direct_integration(bound, r):
    def density(x):
        return stats.norm.pdf(x) * stats.norm.cdf((bound - r * x) / np.sqrt(1 - r * r))

    inside, _ = integrate.quad(density, -12, bound, epsabs=1e-13)
    assert_close(tail(bound, r, np.inf, 1), 1 - inside)


def test_quantile_inverts_the_tail():
    tails, df = np.meshgrid([1e-12, 0.025, 0.4, 0.9], [1, 3.7, 200, np.inf])
    assert_close(upper_tail(upper_quantile(tails, df), df), tails, rtol=1e-11, atol=0)
