import pickle
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline

from doorcrt import DOORRanker, DOORWarning, HybridDOOR
from doorcrt.estimators._interface import fitted_trial
from doorcrt.reading._columns import read_column
from doorcrt.reading._outcome import order_values
from doorcrt.reading._ranked import clinical_levels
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
    ranker = clone(ranker).set_params(missing="blank")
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
    with pytest.warns(DOORWarning, match=r"level 'ill' \(1 row\)"):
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


def radar_trial():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((90, 4)) < 0.3, columns=[*"abc", "arm"])
    frame["site"], frame["days"] = rng.integers(12, size=(2, 90))
    return frame


def clinical_rows(y, levels=None):
    column = order_values(read_column("y", y), levels)
    codes, names = clinical_levels(column.values)
    assert names == list(LEVELS)
    return [names[code] for code in codes[column.codes]]


ROUTES = {
    "frame": lambda ranker, X: ranker.transform(X),
    "sliced": lambda ranker, X: X.join(ranker.transform(X))[::-1].sort_index()["door"],
    "pickled": lambda ranker, X: pickle.loads(pickle.dumps(ranker.transform(X))),
    "list": lambda ranker, X: ranker.transform(X)["door"].tolist(),
    "columns": lambda ranker, X: ColumnTransformer(
        [("rank", ranker, list(X))]
    ).fit_transform(X),
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
@pytest.mark.parametrize("is_text", [False, True])
def test_a_tie_breaker_keeps_the_clinical_levels(route, is_text):
    frame = radar_trial()
    if is_text:
        frame["days"] = pd.cut(frame["days"], 2, labels=["short", "long | again"])
    ranker = clone(BY_LEVELS).set_params(tie_breaker="days")
    y = route(ranker, frame)
    assert clinical_rows(y) == BY_LEVELS.transform(frame)["door"].tolist()
    model = HybridDOOR().fit(y, frame["arm"], frame["site"])
    direct = HybridDOOR().fit(ranks(ranker, frame), frame["arm"], frame["site"])
    assert_close(numbers(model), numbers(direct))
    assert clinical_levels(fitted_trial(model, "model").codebook.levels)[1] == [*LEVELS]


@pytest.mark.parametrize("higher", [False, True])
@pytest.mark.parametrize("dead_have_days", [False, True])
def test_clinical_levels_are_found_in_bare_text(higher, dead_have_days):
    frame = radar_trial()
    frame["days"] = frame["days"].where(~frame["c"] | dead_have_days) / 2
    ranker = clone(BY_LEVELS).set_params(
        tie_breaker="days", tie_breaker_higher_is_better=higher
    )
    y = ranker.set_output(transform="polars").transform(frame)["door"]
    expected = BY_LEVELS.transform(frame)["door"].tolist()
    assert clinical_rows(y) == expected
    assert clinical_rows(y.to_list(), y.dtype.categories.to_list()) == expected


@pytest.mark.parametrize(
    "levels",
    [
        [1, 2, 3],
        ["well", "ill", "dead"],
        ["home | no event", "home | event", "ward | no event", "ward | event", "dead"],
        ["grade | 1", "grade | 2", "grade | 3", "dead"],
        ["alive | 1", "alive | 2", "dead | 3", "dead | 4"],
        ["well | 3", "ill | 1", "dead | 2"],
        ["a | 1", "a | 2", "b | 1", "b | 2", "a | 3"],
        DOORRanker(levels={3: None, 2: "a"}).transform({"a": [0, 1]})["door"].tolist(),
    ],
)
def test_ordinary_labels_have_no_clinical_levels(levels):
    assert clinical_levels(levels) is None


def test_ranks_of_frames_transformed_apart_are_not_mixed():
    frame = radar_trial()
    ranker = clone(BY_LEVELS).set_params(tie_breaker="days")
    y = pd.concat([ranker.transform(frame[:10]), ranker.transform(frame[10:])])
    with pytest.raises(ValueError, match="order is unknown"):
        HybridDOOR().fit(y, frame["arm"], frame["site"])
