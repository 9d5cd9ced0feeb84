import datetime
import traceback
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import doorcrt
from doorcrt import DOORWarning
from tests.examples import CLASSES, M, assert_close, numbers, quiet_fit, trials

NUMBER_FORMS = [int, float, str, " {} ".format, "{}.0".format, np.int16, np.float32]
WORD_FORMS = [str, str.upper, " {}\t".format, lambda word: word.replace(" ", "\xa0")]
MIXED = [
    list,
    tuple,
    lambda v: np.array(v, object),
    lambda v: pd.Series(v, dtype=object),
]
UNIFORM = [
    np.array,
    pd.Series,
    pd.Categorical,
    pd.array,
    pl.Series,
    lambda v: pd.Series(v).convert_dtypes(dtype_backend="pyarrow"),
]


def spell(draw, values, forms):
    if draw(st.booleans()):
        form = draw(st.sampled_from(forms))
        return draw(st.sampled_from(MIXED + UNIFORM))([form(v) for v in values])
    mixed = [draw(st.sampled_from(forms))(value) for value in values]
    return draw(st.sampled_from(MIXED))(mixed)


@given(st.sampled_from(CLASSES), trials(), st.data())
def test_any_spelling_gives_the_same_fit(cls, trial, data):
    order = data.draw(st.permutations(range(len(trial.y))))
    y, arm, cluster = (column[order].tolist() for column in trial)
    words = [("usual care", "new drug")[a] for a in arm]
    spelled = quiet_fit(
        cls(treated="New Drug"),
        spell(data.draw, y, NUMBER_FORMS),
        spell(data.draw, words, WORD_FORMS),
        spell(data.draw, cluster, NUMBER_FORMS),
    )
    assert_close(numbers(spelled), numbers(quiet_fit(cls(), *trial)))


scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(max_size=3),
    st.binary(max_size=2),
    st.decimals(),
    st.fractions(),
    st.complex_numbers(),
    st.dates(),
    st.timedeltas(),
    st.sampled_from([pd.NA, pd.NaT, np.ma.masked, 10**400, datetime.time(), object()]),
)
cells = scalars | st.lists(scalars, max_size=2) | st.tuples(scalars, scalars)
twelve = st.lists(cells, min_size=1, max_size=3).map(lambda v: (v * 12)[:12])
junk = st.one_of(
    cells,
    twelve,
    twelve.map(lambda v: pd.Series(v, dtype=object)),
    st.dictionaries(st.text(max_size=1), scalars, max_size=2),
    arrays.arrays(
        arrays.scalar_dtypes() | arrays.unicode_string_dtypes(),
        st.sampled_from([(), (0,), (12,), (12, 1), (12, 2)]),
    ),
)
ARGUMENTS = ["y", "treatment", "cluster", "sample_weight", "treated", "levels"]


@settings(max_examples=10 * settings.default.max_examples)
@given(st.sampled_from(CLASSES), st.sampled_from(ARGUMENTS), junk)
def test_junk_gives_a_fit_or_our_own_message(cls, name, value):
    assert_fit_or_our_own_message(cls, name, value)


@pytest.mark.parametrize("name", ARGUMENTS)
@pytest.mark.parametrize(
    "pair",
    [
        *([Decimal(n), 1] for n in ("NaN", "sNaN", "-Infinity", "1e-999", "1e999")),
        *(np.array([2**62, 1], unit) for unit in ("M8[Y]", "M8[s]", "m8[m]", "m8[s]")),
        [10**400, 10**401],
    ],
)
def test_extreme_values_give_a_fit_or_our_own_message(name, pair):
    column = np.tile(pair, 6)
    objects = pd.Series(list(column), dtype=object)
    for value in (column[0], column, list(column), objects):
        assert_fit_or_our_own_message(CLASSES[0], name, value)


def assert_fit_or_our_own_message(cls, name, value):
    data, options = M._asdict(), {}
    (options if name in ("treated", "levels") else data)[name] = value
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DOORWarning)
        try:
            report = str(cls(**options).fit(**data).summary())
        except (ValueError, TypeError) as error:
            origin = traceback.extract_tb(error.__traceback__)[-1]
            if not origin.line.startswith("raise "):
                raise
            if not Path(origin.filename).is_relative_to(Path(doorcrt.__file__).parent):
                raise
        else:
            assert "DOOR probability" in report
