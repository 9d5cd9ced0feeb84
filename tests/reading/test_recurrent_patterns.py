"""Lists and columns of recurrent events that are padded, or have blanks."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from doorcrt import BetweenClusterDOOR, DOORWarning, RecurrentEvents
from tests.examples import numbers

RNG = np.random.default_rng(0)
SITE = np.arange(120) % 10
DAYS = RNG.integers(200, 700, 120).astype(float)
TIMES = [sorted(RNG.uniform(1, end - 1, RNG.poisson(1.2))) for end in DAYS]
MOST = max(map(len, TIMES))


def fit(times, days=DAYS, **options):
    y, names = {"times": times, "days": days}, "times"
    if isinstance(times, pd.DataFrame):
        y, names = times.assign(days=days), list(times)
    model = BetweenClusterDOOR(priorities=[RecurrentEvents(names, follow_up="days")])
    return model.fit(y, SITE % 2, SITE, **options)


def padded(pads, width=MOST):
    pairs = zip(TIMES, pads, strict=True)
    return [own + [pad] * (width - len(own)) for own, pad in pairs]


@pytest.mark.parametrize(
    ("form", "width"), [(list, 1), (list, MOST), (pd.DataFrame, MOST)]
)
@pytest.mark.parametrize("scale", [1, 1 - 1e-15])
def test_padding_with_the_end_of_follow_up_is_doubted(form, width, scale):
    n_padded = sum(len(own) < width for own in TIMES)
    with pytest.warns(DOORWarning, match=f"follow-up for {2 * n_padded} of 240"):
        fit(form(padded(DAYS * scale, width)), sample_weight=[2] * 120)


def test_a_fatal_last_event_is_no_padding():
    pairs = zip(TIMES, DAYS, strict=True)
    times = [[*own[:-1], end] if own else [] for own, end in pairs]
    assert "padded" not in str(fit(times).summary())


@pytest.mark.parametrize("blank", [np.nan, None, " ", -(2**31)])
@pytest.mark.parametrize("n_dated", [0, 1])
def test_an_event_with_no_time_is_mentioned(blank, n_dated):
    times = [[5.0] * n_dated + [blank]] * 3 + TIMES[3:]
    with pytest.warns(DOORWarning, match="blank inside the list of times in 3 rows"):
        model = fit(times)
    assert "blank inside" in " ".join(str(model.summary()).split())


def test_a_null_in_a_polars_list_is_mentioned():
    with pytest.warns(DOORWarning, match="blank inside"):
        fit(pl.Series([[5.0, None], *TIMES[1:]]))


@pytest.mark.parametrize("width", [1, MOST], ids=["for no event", "throughout"])
def test_blanks_that_pad_lists_are_quiet(width):
    assert numbers(fit(padded([np.nan] * 120, width))) == numbers(fit(TIMES))
