"""What `pool` notices in the fits, and its degrees of freedom."""

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    Measurement,
    TimeToEvent,
    pool,
)
from doorcrt.analysis._pool import pool_estimates
from doorcrt.inference._wald import Estimate
from tests.examples import assert_close

N = 400
SITE = np.arange(N) % 20
ARM = SITE % 2
IS_MISSING = np.arange(N) % 7 == 0


def binary(rng):
    return rng.integers(2, size=N)


def halves(rng):
    return rng.integers(5, size=N) / 2


def completed(draw, impute=None, m=3):
    observed = draw(np.random.default_rng(0))
    fills = ((impute or draw)(np.random.default_rng(k + 1)) for k in range(m))
    return [np.where(IS_MISSING, fill, observed) for fill in fills]


def as_tier(y):
    tiers = [TimeToEvent("days", event="died"), Measurement("score")]
    frame = {"days": np.arange(N) % 9 + 1, "died": np.arange(N) % 11 == 0, "score": y}
    return BetweenClusterDOOR(priorities=tiers).fit(frame, ARM, SITE)


def as_counts(y):
    table = pd.DataFrame({"y": y, "arm": ARM, "site": SITE}).value_counts()
    trial = (table.index.get_level_values(k) for k in range(3))
    return BetweenClusterDOOR().fit(*trial, sample_weight=table.to_numpy())


FITS = {
    "plain": lambda y: BetweenClusterDOOR(higher_is_better=True).fit(y, ARM, SITE),
    "adjusted": lambda y: AdjustedDOOR().fit(y, ARM, SITE, strata=SITE // 10),
    "counts": as_counts,
    "tier": as_tier,
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize("draw", [binary, halves])
def test_values_between_the_levels_are_doubted(fit, draw):
    sets = completed(draw, lambda rng: rng.random(N))
    with pytest.warns(DOORWarning, match=f"about {IS_MISSING.sum()} subjects"):
        pool([fit(y) for y in sets])


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize(
    "draw",
    [
        binary,
        halves,
        lambda rng: rng.normal(size=N),
        lambda rng: rng.negative_binomial(0.3, 0.05, N),
        lambda rng: rng.exponential(size=N) * binary(rng),
    ],
)
def test_imputations_like_the_observed_values_are_quiet(fit, draw):
    assert pool([fit(y) for y in completed(draw)])["missing_information"].item() > 0


@pytest.mark.parametrize(
    "other", [np.arange(N) % 40, SITE + 100, np.where(np.arange(N) == 0, 2, SITE)]
)
def test_fits_with_other_clusters_are_doubted(other):
    pairs = zip(completed(halves), [SITE, SITE, other], strict=True)
    fits = [BetweenClusterDOOR().fit(y, ARM, cluster) for y, cluster in pairs]
    with pytest.warns(DOORWarning, match=r"fits\[2\] differs .* of its clusters"):
        pool(fits)


@pytest.mark.parametrize(
    ("change", "what"),
    [
        ({"treatment": 1 - ARM}, "are treated"),
        ({"strata": SITE // 4}, "number of strata"),
        ({"probability_weight": 1.5 + SITE % 3}, "probability weights"),
    ],
)
def test_fits_with_another_design_are_doubted(change, what):
    design = {"treatment": ARM, "cluster": SITE, "strata": SITE // 10}
    first, second, _ = completed(halves)
    fits = [
        AdjustedDOOR().fit(first, **design),
        AdjustedDOOR().fit(second, **design | change),
    ]
    with pytest.warns(DOORWarning, match=rf"fits\[1\] differs .*{what}"):
        pool(fits)


def test_the_order_of_rows_and_the_type_of_labels_do_not_matter():
    first, second, _ = completed(halves)
    expected = pool([BetweenClusterDOOR().fit(y, ARM, SITE) for y in (first, second)])
    fits = [
        BetweenClusterDOOR().fit(first, ARM, SITE),
        BetweenClusterDOOR().fit(second[::-1], ARM[::-1], SITE[::-1].astype(str)),
    ]
    assert_close(pool(fits), expected)


def test_single_subjects_may_have_other_row_labels_in_each_set():
    stacked = pd.Series(np.concatenate(completed(halves)))
    sets = (stacked[k * N : (k + 1) * N] for k in range(3))
    assert len(pool([BetweenClusterDOOR().fit(y, ARM, None) for y in sets])) == 1


def test_the_degrees_of_freedom_start_from_the_mean_of_the_fits():
    # B = 0.01 and U = 0.04 give lambda = 1/4, and the fits' mean df is 9.
    pairs = [(0.4, 4.0), (0.5, 6.0), (0.6, 17.0)]
    estimates = [Estimate(*np.array([value, 0.2, df])) for value, df in pairs]
    pooled, share = pool_estimates(estimates)
    assert_close([share, 1 / pooled.df], [1 / 4, 1 / 32 + 12 / (9 * 10 * 3 / 4)])
