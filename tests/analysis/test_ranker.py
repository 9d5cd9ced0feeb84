import pickle
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from doorcrt import DOORRanker, HybridDOOR
from tests.examples import assert_close, numbers

LEVELS = {"well": None, "ill": ["a", "b"], "dead": "c"}
BY_LEVELS = DOORRanker(levels=LEVELS)
BY_COUNT = DOORRanker(events=["a", "b"], death="c")


def ranks(ranker, frame):
    return ranker.transform(frame)["door"].cat.codes.tolist()


@pytest.mark.parametrize(
    ("ranker", "rule"),
    [
        (BY_LEVELS, lambda a, b, c: 2 if c else max(a, b)),
        (
            DOORRanker(levels=list(LEVELS.items())),
            lambda a, b, c: 2 if c else max(a, b),
        ),
        (BY_COUNT, lambda a, b, c: 3 if c else a + b),
        (DOORRanker(events=["a", "b", "c"]), lambda a, b, c: a + b + c),
    ],
)
def test_rank_is_known_exactly_when_no_missing_event_could_change_it(ranker, rule):
    rows, expected = list(product([0, 1, None], repeat=3)), []
    for row in rows:
        completions = product(*([0, 1] if event is None else [event] for event in row))
        possible = {rule(*events) for events in completions}
        expected.append(possible.pop() if len(possible) == 1 else -1)
    assert ranks(ranker, pd.DataFrame(rows, columns=list("abc"))) == expected


@pytest.mark.parametrize("container", [dict, pd.DataFrame, pl.DataFrame])
def test_events_as_typed(container):
    events = {
        "a": ["No ", "YES", "y", " "],
        "b": [False, False, True, None],
        "c": [0.0] * 4,
    }
    assert ranks(BY_COUNT, container(events)) == [0, 1, 2, -1]


def test_rows_and_index_are_kept():
    frame = pd.DataFrame({"a": [1, 0, 0], "b": 0, "c": [0, 0, 1]}, index=[7, 7, 2])
    output = pickle.loads(pickle.dumps(BY_LEVELS)).fit_transform(frame)
    assert output.index.equals(frame.index)
    assert list(output["door"].sort_values()) == ["well", "ill", "dead"]


@pytest.mark.parametrize(
    ("higher", "expected"), [(False, [1, 0, 0, 2, -1, 3]), (True, [0, 1, 1, 2, -1, 3])]
)
def test_tie_breaker_orders_within_a_level(higher, expected):
    frame = pd.DataFrame(
        {
            "a": [0, 0, 0, 1, 1, 0],
            "b": 0,
            "c": [0, 0, 0, 0, 0, 1],
            "days": ["10", "9", "9", "1", None, None],
        }
    )
    ranker = clone(BY_LEVELS).set_params(
        tie_breaker="days", tie_breaker_higher_is_better=higher
    )
    assert ranks(ranker, frame) == expected


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("tie_breaker", [None, "days"])
def test_in_a_pipeline(routing, output, tie_breaker):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.random((90, 4)) < 0.3, rng.permutation(90), [*"abc", "arm"]
    )
    frame["site"], frame["days"] = rng.integers(6, size=(2, 90))
    ranker = clone(BY_LEVELS).set_params(tie_breaker=tie_breaker)
    with sklearn.config_context(
        enable_metadata_routing=routing, transform_output=output
    ):
        pipeline = Pipeline([("rank", ranker), ("door", HybridDOOR())])
        site = {"cluster" if routing else "door__cluster": frame["site"]}
        pipeline.fit(frame, frame["arm"], **site)
    y = np.where(frame["c"], 2, frame["a"] | frame["b"]) * 10
    y = y + frame["days"] if tie_breaker else y
    direct = HybridDOOR().fit(y, frame["arm"], frame["site"])
    assert_close(numbers(pipeline[-1]), numbers(direct))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of"),
        ({"levels": LEVELS, "events": ["a"]}, "exactly one of"),
        ({"levels": LEVELS, "death": "c"}, "list death last"),
        ({"levels": dict(reversed(LEVELS.items()))}, "from best to worst"),
        ({"levels": {"ill": "a", "dead": "c"}}, "from best to worst"),
        ({"levels": ["a", "c"]}, r"list of \(name, columns\)"),
        ({"levels": {"ill": None, "Ill": "a"}}, "more than once"),
        ({"events": []}, "one column or more"),
        ({"events": ["a", "c"], "death": "c"}, "apart from death"),
        ({"events": ["x"]}, "no column 'x'"),
        ({"events": ["grade"]}, r"yes/no; got 'mild' \(1 row\)"),
        ({"events": ["a"], "tie_breaker": "grade"}, "ordered categorical"),
        (
            {"events": ["a"], "tie_breaker_higher_is_better": True},
            "needs a tie_breaker",
        ),
    ],
)
def test_bad_definitions(options, message):
    frame = pd.DataFrame({"a": [0], "b": 0, "c": 1, "grade": "mild"})
    with pytest.raises((ValueError, TypeError), match=message):
        DOORRanker(**options).fit(frame)


@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
def test_the_worst_level_needs_a_tie_breaker_once_anyone_in_it_has_one():
    frame = {"a": [0] * 4, "b": [0] * 4, "c": [0, 1, 1, 1], "days": [1, 5, 3, None]}
    ranker = clone(BY_LEVELS).set_params(tie_breaker="days")
    assert ranks(ranker, frame) == [0, 2, 1, -1]
