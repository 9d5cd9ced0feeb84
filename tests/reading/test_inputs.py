"""Every way of writing a trial gives its value, under all three estimators."""

import copy
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from doorcrt import BetweenClusterDOOR, DOORWarning, HybridDOOR, WithinClusterDOOR
from tests.examples import M, P, assert_close, numbers

WORDS = ["no event", "adverse event", "death"]
CONTAINERS = {
    "tuple": tuple,
    "iterator": iter,
    "array": np.array,
    "objects": lambda v: np.array(v, dtype=object),
    "masked": np.ma.array,
    "2-D": lambda v: np.array(v)[:, None],
    "nested lists": lambda v: [[item] for item in v],
    "series": pd.Series,
    "index": pd.Index,
    "frame": lambda v: pd.DataFrame({"x": v}),
    "nullable": lambda v: pd.Series(v).convert_dtypes(),
    "categorical": lambda v: pd.Categorical(v, sorted(set(v), reverse=True)),
    "arrow dtype": lambda v: pd.Series(v).convert_dtypes(dtype_backend="pyarrow"),
    "arrow": pa.array,
    "polars": pl.Series,
    "polars frame": lambda v: pl.DataFrame({"x": v}),
}
ROUND = [1, 2, 3] * 4


class Case:
    def __init__(self, cls, trial, value):
        self.cls, self.trial, self.value = cls, trial, value
        self.y, self.treatment, self.cluster = trial

    def fit(self, sample_weight=None, **given):
        data = {k: given.pop(k) for k in self.trial._fields if k in given}
        data = self.trial._replace(**data)
        return self.cls(**given).fit(*data, sample_weight=sample_weight)

    def check(self, **given):
        model = self.fit(**given)
        assert model.estimate_ == pytest.approx(self.value)
        assert_close(numbers(model), numbers(self.fit()))
        return model

    def words(self):
        return [WORDS[level - 1] for level in self.y]

    def arms(self, treated, control):
        spellings = control, treated
        return [
            spellings[a][i % len(spellings[a])] for i, a in enumerate(self.treatment)
        ]


@pytest.fixture(
    params=[
        (BetweenClusterDOOR, P, 53 / 72),
        (BetweenClusterDOOR, M, 7 / 8),
        (WithinClusterDOOR, M, 5 / 6),
        (HybridDOOR, M, (5 / 6 + 7 / 8) / 2),
    ],
    ids=["parallel", "between", "within", "hybrid"],
)
def case(request):
    return Case(*request.param)


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_containers(case, container):
    case.check(**{k: container(v) for k, v in case.trial._asdict().items()})


@pytest.mark.parametrize("dtype", ["i1", "u1", "u8", ">i4", "f2", "f4", "U2", "S2"])
def test_numpy_dtypes(case, dtype):
    ids = [ord(label) - 60 for label in case.cluster]
    y, treatment, cluster = np.array([case.y, case.treatment, ids]).astype(dtype)
    case.check(y=y, treatment=treatment, cluster=cluster)


def test_shuffled_rows_with_a_duplicated_index_are_not_modified(case):
    frame = pd.DataFrame(case.trial._asdict(), index=ROUND).sample(
        frac=1, random_state=0
    )
    before = copy.deepcopy(frame)
    case.check(**frame)
    pd.testing.assert_frame_equal(frame, before)


def test_read_only_arrays(case):
    arrays = {name: np.array(column) for name, column in case.trial._asdict().items()}
    arrays["y"] -= 1  # codes from zero are used without a copy
    for array in arrays.values():
        array.flags.writeable = False
    case.check(**arrays)


@pytest.mark.parametrize("name", ["y", "treatment", "cluster", "sample_weight"])
def test_misaligned_series(case, name):
    frame = dict(pd.DataFrame(case.trial._asdict()).assign(sample_weight=1).items())
    with pytest.raises(ValueError, match="different indexes"):
        case.fit(**frame | {name: frame[name][::-1]})


@pytest.mark.parametrize(
    "labels", [(True, False), (1.0, 0.0), ("1", "0"), ("TRUE", "false")]
)
def test_arms_that_need_no_treated(case, labels):
    case.check(treatment=case.arms([labels[0]], [labels[1]]))


@pytest.mark.parametrize("labels", [(1, 2), (2, 1), ("active", "placebo"), (1, -1)])
def test_arms_are_never_guessed(case, labels):
    arms = case.arms([labels[0]], [labels[1]])
    with pytest.raises(ValueError, match=f"treated={labels[0]!r}"):
        case.fit(treatment=arms)
    case.check(treatment=arms, treated=labels[0])


@pytest.mark.parametrize("swap", [{"treated": 0}, {"higher_is_better": True}])
def test_direction(case, swap):
    assert case.fit(**swap).estimate_ == pytest.approx(1 - case.value)


def test_text_outcomes_need_an_order(case):
    for y in (case.words(), pd.Categorical(case.words())):
        with pytest.raises(ValueError, match=r"order is unknown.*levels="):
            case.fit(y=y)
    case.check(y=case.words(), levels=WORDS)
    case.check(y=case.words(), levels=WORDS[::-1], higher_is_better=True)
    case.check(y=pd.Categorical(case.words(), WORDS, ordered=True))
    case.check(y=pl.Series(case.words(), dtype=pl.Enum(WORDS)))


@pytest.mark.parametrize(
    "spellings",
    [
        ("1", "2", "10"),
        (1, " 2", "10.0"),
        ("-1e1", Decimal("0.5"), 3.0),
        ("01", "+2", 3),
    ],
)
def test_numeric_text_is_read_as_numbers(case, spellings):
    case.check(y=[spellings[level - 1] for level in case.y])


def test_values_outside_levels_are_counted(case):
    with pytest.raises(ValueError, match=r"0 \(1 row\), 9 \(2 rows\)"):
        case.fit(y=[0, 9, 9, *case.y[3:]], levels=[1, 2, 3])


def test_typed_arms_and_levels(case):
    decomposed = unicodedata.normalize("NFD", "Placébo")
    arms = case.arms(["Active ", "active", "ACTIVE\xa0"], ["placébo", decomposed])
    y = [
        w.upper().replace(" ", "\xa0") if i % 2 else f" {w}"
        for i, w in enumerate(case.words())
    ]
    case.check(y=y, treatment=arms, levels=WORDS, treated="active")


def test_typed_clusters(case):
    case.check(cluster=[c + " " * (i % 2) for i, c in enumerate(case.cluster)])
    forms = int, float, str
    case.check(cluster=[forms[i % 3](ord(c)) for i, c in enumerate(case.cluster)])


@pytest.mark.parametrize("pair", [("a", "A"), ("01", "1"), ("1.1", "1.10")])
def test_lookalike_clusters_stay_apart_with_a_warning(case, pair):
    names = dict(zip("AB", pair, strict=True))
    with pytest.warns(DOORWarning, match="separate clusters") as caught:
        case.check(cluster=[names.get(label, label) for label in case.cluster])
    assert all(repr(label) in str(caught[0].message) for label in pair)


@pytest.mark.parametrize("name", ["y", "treatment", "cluster"])
@pytest.mark.parametrize("gap", [np.nan, None, pd.NA, pd.NaT, "", " \xa0"])
@pytest.mark.parametrize("container", [list, pd.Categorical])
def test_missing_values(case, name, gap, container):
    column = {name: container([gap, *getattr(case, name)[1:]])}
    with pytest.raises(ValueError, match=rf"missing in {name} \(1 row\)"):
        case.fit(**column)
    model = case.fit(**column, nan_policy="omit")
    assert model.design_.n_dropped_rows == 1
    assert_close(numbers(model), numbers(case.cls().fit(*(c[1:] for c in case.trial))))


def test_omitted_rows_take_their_cluster_with_them():
    model = BetweenClusterDOOR(nan_policy="omit")
    assert model.fit([None, *P.y[1:]], *P[1:]).estimate_ == pytest.approx(7 / 10)
    model.fit(np.ma.array(P.y, mask=np.arange(12) < 2), *P[1:])
    assert model.estimate_ == pytest.approx(11 / 16)
    assert (model.design_.n_clusters, list(model.influence_.index)) == (
        5,
        list("BCDEF"),
    )
    assert model.df_ == BetweenClusterDOOR().fit(*(column[2:] for column in P)).df_


def test_unused_categories(case):
    case.check(
        treatment=pd.Categorical(case.treatment, [0, 1, 2]),
        cluster=pd.Categorical(case.cluster, list("ZABCDEF")),
    )
    frame = pd.DataFrame(P._asdict()).astype({"cluster": "category"})
    model = BetweenClusterDOOR().fit(**frame[frame["cluster"] != "F"])
    assert (model.estimate_, len(model.influence_)) == (pytest.approx(5 / 6), 5)


def test_ids_that_restart_in_each_arm():
    ids = [1, 1, 2, 2, 3, 3] * 2
    model = BetweenClusterDOOR()
    assert "two-group (detected)" in str(model.fit(*P[:2], ids).summary())
    for keys in (
        pd.DataFrame({"arm": P.treatment, "id": ids}),
        np.column_stack([P.treatment, ids]),
        list(zip(P.treatment, ids, strict=True)),
        [P.treatment, ids],
    ):
        assert model.fit(*P[:2], keys).estimate_ == pytest.approx(53 / 72)
        assert model.influence_.index[0] == (0, 1)


@pytest.mark.parametrize(("start", "step"), [(2**53, 1), (2**70, 1), (-5, -(10**15))])
@pytest.mark.parametrize("container", [list, np.array, lambda v: [str(i) for i in v]])
def test_large_ids(case, start, step, container):
    case.check(cluster=container([start + step * ord(c) for c in case.cluster]))


@pytest.mark.parametrize("count", [np.int32(10_000), 10**9])
def test_large_counts(case, count):
    model = case.fit(sample_weight=np.full(12, count))
    assert model.estimate_ == pytest.approx(case.value)
    assert model.se_ == pytest.approx(case.fit().se_)
    assert model.design_.n_subjects == 12 * int(count)


def test_a_zero_count_is_an_absent_row(case):
    case.check(
        y=[*case.y, "junk"],
        treatment=[*case.treatment, 7],
        cluster=[*case.cluster, None],
        sample_weight=[1] * 12 + [0],
    )


def test_near_ties_are_compared_exactly_with_a_warning(case):
    with pytest.warns(DOORWarning, match="differ only by rounding"):
        case.check(y=[(0.3, 0.1 + 0.2, 1)[level - 1] for level in case.y])


def test_swapped_arguments_show_the_order(case):
    with pytest.raises(ValueError, match=r"fit\(y, treatment, cluster\)"):
        case.fit(y=case.treatment, treatment=case.y)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"treatment": ROUND}, r"has 3: 1 \(4 rows\), 2"),
        ({"treatment": [1] * 12}, r"only 1 \(12 rows\)"),
        ({"treated": "x"}, "'x' is not in treatment, whose labels are 0"),
        ({"treated": [1]}, "treated must be one of the labels"),
        ({"y": [], "treatment": [], "cluster": []}, "are empty"),
        ({"y": [1, 2]}, "y has 2, treatment has 12"),
        ({"y": [np.inf, *ROUND[1:]]}, "infinite values"),
        ({"y": ["1e999", *ROUND[1:]]}, "infinite values"),
        ({"y": np.ones((12, 2))}, "one column; got 2.*DOORRanker"),
        ({"y": np.ones((12, 1, 1))}, "got shape"),
        ({"y": "door"}, r"such as df\['door'\]"),
        ({"y": [{1}] * 12}, "cannot be labels"),
        ({"y": [b"\xff"] * 12}, "not UTF-8"),
        ({"y": [None] * 12, "nan_policy": "omit"}, "No complete row"),
        ({"y": pd.Categorical(["a"] * 12, ["a", "b", "A"], True)}, "different ranks"),
        ({"cluster": [(1, 2)] * 11 + [(1,)]}, "rows of different lengths"),
        ({"cluster": np.ones((12, 0))}, "no columns"),
        ({"levels": [1, 2, 3, "3"]}, "more than once"),
        ({"levels": [1, 2, 3, None]}, "missing or blank entry"),
        ({"levels": {1, 2, 3}}, "must be a list"),
        ({"sample_weight": [-1] * 12}, "whole number, zero or more; got -1"),
        ({"sample_weight": [0.5] * 12}, "whole number, zero or more; got 0.5"),
        ({"sample_weight": [0] * 12}, "zero in every row"),
        ({"sample_weight": [2**60] * 12}, "too many to count"),
        ({"higher_is_better": "False"}, "True or False"),
        ({"nan_policy": "propagate"}, "'raise', 'omit'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(case, given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        case.fit(**given)


def test_bad_options_name_the_choices(case):
    model = case.fit()
    for method in (model.test, model.confidence_interval, model.summary):
        with pytest.raises(ValueError, match="'two-sided', 'greater', 'less'"):
            method(alternative="larger")
    for method in (model.confidence_interval, model.summary, model.win_statistics):
        with pytest.raises(ValueError, match=r"For 95%, pass 0\.95"):
            method(95)
    with pytest.raises(ValueError, match="null must lie strictly between"):
        model.test(null=0)


def test_hybrid_options_are_never_ignored():
    model = HybridDOOR().fit(*M)
    with pytest.raises(ValueError, match="'weighted', 'max', 'difference'"):
        model.test(method="sum")
    with pytest.raises(ValueError, match="does not apply"):
        model.test(method="difference", null=0.4)


def test_half_a_million_pairs_with_a_continuous_outcome():
    """A clusters x clusters or clusters x values array would need terabytes."""
    rows = np.arange(1_000_000)
    y = np.random.default_rng(0).normal(size=len(rows))
    model = HybridDOOR().fit(y, rows % 2, rows // 2)
    assert model.within_.estimate_ == pytest.approx(np.mean(y[1::2] < y[::2]))
