"""What R and SAS leave in a column, and the forms in which they pass options."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    DOORWarning,
    Measurement,
    RecurrentEvents,
    Scenario,
    TimeToEvent,
    observation_weights,
    randomization_test,
    report,
    simulate,
    subgroup_analysis,
    tipping_point,
)
from tests.examples import assert_close, numbers

R_NA = -(2**31)
SAS_ZERO = 16.0**-65


def whole_numbers(n=240):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(3, size=(n, 4)), columns=["y", "x", "n", "first"])
    frame["site"] = np.arange(n) % 12
    frame["arm"] = frame["site"] % 2
    frame["region"] = frame["site"] // 6
    frame["days"] = rng.integers(3, 30, n)
    frame["died"] = rng.integers(2, size=n)
    return frame


FRAME = whole_numbers()
GAPS = FRAME.index % 41 == 3


def adjusted(data):
    model = AdjustedDOOR(nan_policy="omit").fit(
        data["y"],
        data["arm"],
        data["site"],
        strata=data["region"],
        covariates={"x": data["x"]},
        sample_weight=data["n"],
    )
    return [*numbers(model), model.design_.n_dropped_rows]


def tiered(data):
    tiers = [
        TimeToEvent("days", event="died"),
        RecurrentEvents(["first"], follow_up="days"),
        Measurement("y", threshold=1),
    ]
    model = BetweenClusterDOOR(priorities=tiers)
    return numbers(model.fit(data, data["arm"], data["site"]))


def ranked(data):
    ranker = DOORRanker(events=["died"], tie_breaker="y")
    return ranker.transform(data)["door"].cat.codes


def by_region(data):
    model = BetweenClusterDOOR(nan_policy="omit")
    trial = data["y"], data["arm"], data["site"]
    return subgroup_analysis(model, *trial, by={"region": data["region"]})["estimate"]


USES = [
    *((adjusted, name) for name in ("y", "arm", "site", "region", "x", "n")),
    *((tiered, name) for name in ("first", "y")),
    *((ranked, name) for name in ("died", "y")),
    (by_region, "region"),
]
CONTAINERS = {
    "list": lambda values: values.tolist(),
    "array": lambda values: values,
    "floats": lambda values: values.astype(float),
    "nullable": pd.array,
    "polars": pl.Series,
    "mixed": lambda values: [str(values[0]), *values[1:]],
}


@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
@pytest.mark.parametrize(("analyse", "name"), USES)
@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_the_integer_na_of_r_is_missing(analyse, name, container):
    column = container(np.where(GAPS, R_NA, FRAME[name]).astype(np.int32))
    expected = analyse({**FRAME, name: FRAME[name].mask(GAPS)})
    assert_close(analyse({**FRAME, name: column}), expected)
    assert R_NA in list(column)


@pytest.mark.parametrize(
    "column",
    [
        np.array([1, 2, R_NA, 3], np.float32),
        ["1", "2", str(R_NA), "3"],
        pd.Categorical([1, 2, R_NA, 3], ordered=True),
        [R_NA - 1, 2, R_NA, 3],
    ],
)
def test_the_integer_na_of_r_is_refused_by_default(column):
    with pytest.raises(ValueError, match=r"missing in y \(1 row\)"):
        BetweenClusterDOOR().fit(column, [1, 1, 0, 0], None)


@pytest.mark.parametrize("dtype", [int, float])
def test_the_integer_na_of_r_where_no_gap_is_allowed(dtype):
    column = np.where(GAPS, R_NA, 1).astype(dtype)
    trial = FRAME["y"], FRAME["arm"], FRAME["site"]
    with pytest.raises(ValueError, match="none missing; got nan in 6 rows"):
        BetweenClusterDOOR().fit(*trial, probability_weight=column)
    with pytest.raises(ValueError, match="missing in predictors"):
        observation_weights(FRAME["died"], FRAME["arm"], column)


@pytest.mark.parametrize("none", [R_NA, float(R_NA), np.int32(R_NA), [R_NA]])
def test_the_integer_na_of_r_in_place_of_a_list_of_times(none):
    def fit(none):
        times = [[time] if time else none for time in FRAME["first"]]
        tiers = [RecurrentEvents("times", follow_up="days")]
        y = {"times": times, "days": FRAME["days"]}
        return BetweenClusterDOOR(priorities=tiers).fit(y, FRAME["arm"], FRAME["site"])

    assert numbers(fit(none)) == numbers(fit([]))


def test_a_baseline_table_from_r_or_sas():
    def baseline(**columns):
        trial = FRAME["y"], FRAME["arm"], FRAME["site"]
        return report(BetweenClusterDOOR(), *trial, baseline=columns).tables["baseline"]

    found = baseline(days=FRAME["days"].mask(GAPS, R_NA), died=FRAME["died"] + SAS_ZERO)
    expected = baseline(days=FRAME["days"].mask(GAPS), died=FRAME["died"] + 0.0)
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
@pytest.mark.parametrize(("analyse", "name"), [*USES, (tiered, "died")])
@pytest.mark.parametrize("container", ["list", "array", "mixed"])
def test_the_zero_of_sas_is_zero(analyse, name, container):
    # Some zeros are true ones, as after two files are joined.
    values = FRAME[name].to_numpy() + SAS_ZERO * (FRAME.index.to_numpy() % 5 > 0)
    found = analyse({**FRAME, name: CONTAINERS[container](values)})
    assert_close(found, analyse({**FRAME}))


def test_the_zero_of_sas_as_a_weight_a_label_and_text():
    def fit(zero, y=FRAME["y"]):
        model = BetweenClusterDOOR(treated=zero, levels=[zero, 1, 2])
        weights = np.where(GAPS, zero, 1.0)
        arm = FRAME["arm"] + zero
        return model.fit(y.mask(GAPS), arm, FRAME["site"], probability_weight=weights)

    text = FRAME["y"].map({0: "5.397605e-79", 1: "1", 2: "2"})
    assert numbers(fit(SAS_ZERO, text)) == numbers(fit(0))


def test_advice_on_a_column_from_sas_can_be_followed():
    y = pd.DataFrame({"days": FRAME["days"], "CNSR": 1 - FRAME["died"] + SAS_ZERO})
    model = BetweenClusterDOOR(priorities=[TimeToEvent("days", event="CNSR")])
    with pytest.warns(DOORWarning, match="CNSR") as caught:
        model.fit(y, FRAME["arm"], FRAME["site"])
    advice = str(caught[0].message).split("pass ")[-1].rstrip(".")
    assert_close(y.eval(advice), FRAME["died"])
    with pytest.raises(ValueError, match="pass the column >= 1"):
        DOORRanker(events=["n"]).transform(FRAME + SAS_ZERO)


PLAN = Scenario(design="parallel", n_clusters=8, cluster_size=5, icc=0.05)
TRIAL = FRAME["y"], FRAME["arm"], FRAME["site"]


@pytest.mark.parametrize(
    "draw",
    [
        lambda one: PLAN.replace(n_clusters=10 * one).sample(one)["y"],
        lambda one: simulate(
            {"": BetweenClusterDOOR()}, PLAN, n_replicates=9 * one, random_state=one
        ),
        lambda one: (
            randomization_test(
                BetweenClusterDOOR(),
                *TRIAL,
                scheme="clusters",
                n_resamples=20 * one,
                random_state=one,
            ).null_distribution
        ),
        lambda one: DOORRanker(events=one).transform({1: [0, 1]})["door"].cat.codes,
    ],
)
@pytest.mark.parametrize("one", [1.0, np.float32(1)])
def test_a_whole_float_is_a_seed_a_count_or_a_position(draw, one):
    np.testing.assert_array_equal(draw(one), draw(1))


@pytest.mark.parametrize("seed", [1.5, -1.0, np.nan, np.inf])
def test_any_other_float_is_no_seed(seed):
    with pytest.raises(TypeError, match="random_state"):
        PLAN.sample(seed)


def shifts(values):
    trial = FRAME["y"].mask(GAPS), *TRIAL[1:]
    grid = {"treated_shifts": values, "control_shifts": [0]}
    return tipping_point(BetweenClusterDOOR(), *trial, **grid)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (np.arange(-1, 1.01, 0.05), [k / 20 for k in range(-20, 21)]),
        (pd.Index([0, 1 / 3]), [0, 1 / 3]),
        ((0, 1), [0, 1]),
        (iter([0, 1]), [0, 1]),
        (-0.5, [-0.5]),
    ],
)
def test_lists_of_numbers(given, meant):
    found = shifts(given)
    assert found.index.get_level_values(0).tolist() == meant
    assert found.equals(shifts(meant))


def test_a_number_just_past_its_limit_is_shown_in_full():
    with pytest.raises(ValueError, match=r"got 1\.0000001"):
        shifts([1.0000001])


@pytest.mark.parametrize("listed", [tuple, pd.Index, np.array])
def test_lists_of_columns(listed):
    frame = FRAME.assign(second=FRAME["x"].replace(0, np.nan), first=FRAME["y"] + 1)

    def fit(names):
        model = BetweenClusterDOOR(
            priorities=[RecurrentEvents(names, follow_up="days")]
        )
        return str(model.fit(frame, *TRIAL[1:]).summary())

    def rank(names):
        return DOORRanker(events=names).transform(frame)

    assert fit(listed(["first", "second"])) == fit(["first", "second"])
    assert rank(listed(["died", "arm"])).equals(rank(["died", "arm"]))
    assert rank("died").equals(rank(listed(["died"])))


def as_outcome(column, **options):
    BetweenClusterDOOR(**options).fit(column, FRAME["arm"], FRAME["site"])


def as_tier(column, **options):
    model = BetweenClusterDOOR(priorities=[Measurement("score", **options)])
    model.fit({"score": column}, FRAME["arm"], FRAME["site"])


def as_tie_breaker(column):
    ranker = DOORRanker(events=["died"], tie_breaker="score")
    ranker.transform({"died": FRAME["died"], "score": column})


def with_last_level(word):
    levels = ["0", "1", word]
    return pd.Categorical.from_codes(FRAME["y"], levels, ordered=True), levels


@pytest.mark.parametrize("use", [as_outcome, as_tier, as_tie_breaker])
@pytest.mark.parametrize("word", ["NaN", "NA", "<NA>"])
def test_a_word_for_a_gap_is_not_silently_a_level(use, word):
    column, levels = with_last_level(word)
    with pytest.warns(DOORWarning, match=f"the level '{word}'"):
        use(column)
    with pytest.warns(DOORWarning, match=f"the level '{word}'"):
        use(pl.Series(list(column), dtype=pl.Enum(levels)))


@pytest.mark.parametrize("use", [as_outcome, as_tier])
def test_none_and_listed_words_are_levels(use, recwarn):
    use(with_last_level("None")[0])
    column, levels = with_last_level("NA")
    use(column, levels=levels)
    assert not recwarn
