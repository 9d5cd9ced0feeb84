"""A declared order survives any container, or is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn import config_context
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags

from doorcrt import BetweenClusterDOOR, DOORRanker, DOORWarning, partial_credit
from tests.examples import P, assert_close

EVENTS = pd.DataFrame({"ill": np.equal(P.y, 2), "died": np.equal(P.y, 3)})
WRAPPERS = {
    "bare": lambda ranker: ranker,
    "columns": lambda ranker: ColumnTransformer([("r", ranker, ["ill", "died"])]),
    "union": lambda ranker: FeatureUnion([("r", ranker)]),
    "nested": lambda ranker: Pipeline([("r", ranker)]),
}


def through_a_pipeline(step):
    pipeline = Pipeline([("rank", step), ("door", BetweenClusterDOOR())])
    return pipeline.fit(EVENTS, P.treatment, door__cluster=P.cluster)[-1].estimate_


@pytest.mark.parametrize(
    "names", [(3, 2, 1), ("30", "4", "10"), (0.5, 9.0, 2.0), (1, 2, 3)]
)
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_levels_named_like_numbers_keep_their_order(names, output, wrap):
    ranker = DOORRanker(levels=dict(zip(names, [None, "ill", "died"], strict=True)))
    with config_context(transform_output=output):
        try:
            wrap(FunctionTransformer(feature_names_out="one-to-one")).fit(EVENTS)
        except ValueError:
            pytest.skip("This scikit-learn is too old to wrap this polars at all.")
        assert_close(through_a_pipeline(wrap(ranker)), 53 / 72)


def test_text_levels_that_lose_their_order_are_refused():
    ranker = DOORRanker(levels={"well": None, "ill": "ill", "dead": "died"})
    with pytest.raises(ValueError, match="levels="):
        through_a_pipeline(WRAPPERS["columns"](ranker))
    assert get_tags(ranker).transformer_tags.preserves_dtype == []


REVERSED = pd.Categorical(4 - np.array(P.y), [3, 2, 1], ordered=True)


@pytest.mark.parametrize(
    "y",
    [
        pd.CategoricalIndex(REVERSED),
        pd.DataFrame({"y": REVERSED}),
        pa.array(REVERSED),
        pa.chunked_array([pa.array(REVERSED)]),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array(REVERSED))),
        pl.Series(REVERSED.astype(str).tolist(), dtype=pl.Enum(["3", "2", "1"])),
    ],
    ids=lambda y: type(y).__name__,
)
def test_an_ordered_container_beats_the_order_of_its_numbers(y):
    assert_close(BetweenClusterDOOR().fit(y, *P[1:]).estimate_, 53 / 72)


def test_numbers_ordered_as_text_are_doubted():
    y = pd.Categorical((4 * np.array(P.y)).astype(str), ordered=True)
    with pytest.warns(DOORWarning, match="order"):
        BetweenClusterDOOR().fit(y, *P[1:])


def credit(grades, **options):
    return partial_credit(BetweenClusterDOOR(**options), *P, grades)["estimate"].item()


def test_a_series_of_grades_is_read_by_its_labels_or_else_by_position():
    expected = credit([100, 60, 0])
    assert credit(pd.Series({3: 0, 1: 100, 2: 60})) == expected
    assert credit(pd.Series([100, 60, 0])) == expected


def test_row_numbers_that_could_pass_for_levels_are_doubted():
    sheet = pd.Series([100, 90, 60, 0])
    with pytest.raises(ValueError, match="row numbers"):
        credit(sheet)
    with pytest.warns(DOORWarning, match="row numbers"):
        credit(sheet.to_dict())
    assert credit(sheet, levels=[1, 2, 3, 4]) == credit([100, 90, 60])


@pytest.mark.parametrize(
    "y",
    [
        pl.Series(P.y).cast(pl.Duration("ns")),
        (pl.Series(P.y) + 2**62).cast(pl.Int128),
        pd.to_timedelta(P.y, unit="ns"),
        pa.array(P.y, pa.duration("ns")),
    ],
    ids=["polars ns", "Int128", "pandas ns", "arrow ns"],
)
def test_fine_and_wide_numbers_stay_distinct(y):
    assert_close(BetweenClusterDOOR().fit(y, *P[1:]).estimate_, 53 / 72)
