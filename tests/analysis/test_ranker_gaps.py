"""Ranks whose events have gaps: the rules for them, their weights and the warning."""

from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    DOORWarning,
    HybridDOOR,
    WithinClusterDOOR,
    observation_weights,
    report,
    tipping_point,
)
from tests.examples import assert_close, numbers

LEVELS = {"well": None, "ill": ["a", "b"], "dead": "c"}
RANKERS = {
    "levels": DOORRanker(levels=LEVELS),
    "worst of two": DOORRanker(levels={"well": None, "ill": "a", "worse": ["b", "c"]}),
    "count": DOORRanker(events=["a", "b"], death="c"),
    "no death": DOORRanker(events=["a", "b", "c"]),
    "tie-breaker": DOORRanker(levels=LEVELS, tie_breaker="days"),
    "count, higher": DOORRanker(
        events=["a", "b"],
        death="c",
        tie_breaker="days",
        tie_breaker_higher_is_better=True,
    ),
}
each_ranker = pytest.mark.parametrize("ranker", RANKERS.values(), ids=RANKERS)
VALUES = ["a", "b", "c", "days"]


def under(ranker, missing):
    return clone(ranker).set_params(missing=missing)


def ranks(ranker, missing, frame):
    return under(ranker, missing).transform(frame)["door"]


def simulated_trial():
    """Return complete data, and the same with gaps. The dead have no days."""
    rng = np.random.default_rng(0)
    index = rng.permutation(600)
    full = pd.DataFrame(1.0 * (rng.random((600, 3)) < 0.3), index, list("abc"))
    full["days"] = np.where(full["c"], np.nan, rng.integers(3, size=600))
    full["arm"], full["frail"] = rng.integers(2, size=(2, 600))
    full["site"] = rng.integers(8, size=600)
    gappy = full.copy()
    gappy[VALUES] = full[VALUES].mask(rng.random((600, 4)) < 0.15)
    return full, gappy


FULL, GAPPY = simulated_trial()


def exact_population():
    """Cross every outcome with every pattern of gaps, in their expected numbers.

    The frail have more events, and the treated among them more gaps.
    """
    columns = ["arm", "frail", *VALUES, *(f"no {name}" for name in VALUES)]
    full = pd.DataFrame(product([0, 1], repeat=10), columns=columns)
    lacks = full[columns[6:]].to_numpy(bool)
    odds_of_seen = 4 - full["arm"] * (1 + 2 * full["frail"])
    # Each subject's patterns add up to the same number: 20 is a multiple of 1 + odds.
    patterns = odds_of_seen ** (~lacks).sum(axis=1) * (20 // (1 + odds_of_seen)) ** 4
    full["n"] = patterns * (1 + 2 * full["frail"]) ** full[VALUES].sum(axis=1)
    gappy = full.copy()
    gappy[VALUES] = full[VALUES].mask(lacks)
    return full, gappy


@each_ranker
@pytest.mark.parametrize("has_predictor", [False, True])
def test_the_weights_restore_each_arms_distribution(ranker, has_predictor):
    full, gappy = exact_population()
    if not has_predictor:
        full, gappy = full.query("frail == 1"), gappy.query("frail == 1")
    predictors = gappy["frail"] if has_predictor else None
    weights = ranker.observation_weights(
        gappy, gappy["arm"], predictors, sample_weight=gappy["n"]
    )
    door = ranks(ranker, "blank", gappy)
    assert not weights[door.isna()].any()
    found = (weights * gappy["n"]).groupby([gappy["arm"], door], observed=True).sum()
    truth = ranks(ranker, "blank", full)
    expected = full["n"].groupby([full["arm"], truth], observed=True).sum()
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_the_dead_keep_their_weight_and_the_stages_follow_the_listed_order():
    frame = {
        "c": [1, 1, 0, 0, 0, 0, 0, 0, 0, 0],
        "a": [None, 0, None, None, 1, 1, 0, 0, 0, 0],
        "b": [None, 0, 1, 0, None, 0, 1, 0, 0, None],
    }
    weights = RANKERS["levels"].observation_weights(frame, [0] * 10)
    assert_close(weights, [1, 1, 0, 0, 8 / 6, 8 / 6, *[8 / 6 * 4 / 3] * 3, 0])


def test_one_stage_has_the_weights_of_a_missing_outcome():
    ranker, predictors = RANKERS["no death"], GAPPY[["frail", "site"]]
    is_seen = ranker.transform(GAPPY)["door"].notna()
    pd.testing.assert_series_equal(
        ranker.observation_weights(GAPPY, GAPPY["arm"], predictors),
        observation_weights(is_seen, GAPPY["arm"], predictors),
    )


def test_counts_names_and_polars_give_the_weights_of_repeated_rows():
    ranker, counts = RANKERS["tie-breaker"], np.arange(600) % 3
    rows = GAPPY.iloc[np.repeat(np.arange(600), counts)]
    expected = ranker.observation_weights(rows, rows["arm"], rows["frail"])
    frame = pl.DataFrame({name: GAPPY[name].to_numpy() for name in GAPPY})
    frame = frame.with_columns(n=counts)
    found = ranker.observation_weights(frame, "arm", ["frail"], sample_weight="n")
    np.testing.assert_allclose(np.repeat(found, counts), expected, rtol=1e-7)
    assert not found[counts == 0].any()


@pytest.mark.parametrize(
    ("name", "column", "cause"),
    [
        ("levels", "b", r"arm 1, X\['b'\] is missing for everybody"),
        ("count", "b", r"arm 1, X\['b'\] is missing for everybody"),
        ("tie-breaker", "days", r"arm 1, X\['days'\] in the level 'well' is missing"),
        ("levels", "frail", r"missing in predictors\['frail'\]"),
        ("levels", "arm", "missing in treatment"),
    ],
)
def test_weights_are_refused_when_nobody_can_stand_for_a_gap(name, column, cause):
    frame = FULL.assign(**{column: FULL[column].mask(FULL["arm"] == 1)})
    with pytest.raises(ValueError, match=cause):
        RANKERS[name].observation_weights(frame, frame["arm"], frame["frail"])


def test_other_refusals_and_cautions():
    ranker = RANKERS["levels"]
    with pytest.raises(ValueError, match="different indexes"):
        ranker.observation_weights(GAPPY, GAPPY["arm"].sort_index())
    with pytest.raises(ValueError, match="X has 600, treatment has 2"):
        ranker.observation_weights(GAPPY, [0, 1])
    with pytest.raises(ValueError, match="fills every gap"):
        under(ranker, "worst").observation_weights(GAPPY, GAPPY["arm"])
    with pytest.raises(ValueError, match="missing must be one of"):
        under(ranker, "omit").fit(GAPPY)
    lost_whole = FULL.assign(a=FULL["a"].mask((FULL["site"] == 0) & (FULL["arm"] == 1)))
    with pytest.warns(DOORWarning, match=r"For X\['a'\]: In arm 1, the predictors sep"):
        ranker.observation_weights(
            lost_whole, FULL["arm"], FULL["site"].astype("category")
        )


@each_ranker
@pytest.mark.parametrize("missing", ["worst", "best"])
def test_the_worst_and_the_best_are_the_gaps_filled_by_hand(ranker, missing):
    is_worst = missing == "worst"
    filled = GAPPY.fillna(dict.fromkeys("abc", int(is_worst)))
    days = 2.0 * (is_worst != ranker.tie_breaker_higher_is_better)
    filled["days"] = filled["days"].fillna(days).mask(filled["c"] > 0)
    found = ranks(ranker, missing, GAPPY)
    assert found.tolist() == ranks(ranker, None, filled).tolist()
    in_polars = under(ranker, missing).set_output(transform="polars")
    assert clone(in_polars).transform(GAPPY)["door"].to_list() == found.tolist()


@each_ranker
def test_the_worst_in_one_arm_and_the_best_in_the_other_are_bounds(ranker):
    def estimate(door):
        return AdjustedDOOR().fit(door, FULL["arm"], FULL["site"]).estimate_

    worst, best = ranks(ranker, "worst", GAPPY), ranks(ranker, "best", GAPPY)
    is_treated = FULL["arm"] == 1
    low = estimate(worst.where(is_treated, best))
    high = estimate(best.where(is_treated, worst))
    assert low < estimate(ranks(ranker, None, FULL)) < high


@pytest.mark.parametrize("name", ["levels", "worst of two", "count"])
@pytest.mark.parametrize(
    ("n_blank", "n_rows", "warns"), [(4, 20, 0), (5, 20, 1), (5, 250, 0), (6, 250, 1)]
)
def test_the_default_warns_of_many_blanks_among_the_mild(name, n_blank, n_rows, warns):
    frame = pd.DataFrame(0.0, range(n_rows), list("abc"))
    frame.loc[: n_blank - 1, "b"] = np.nan
    frame.loc[10:14] = np.nan  # those who were lost whole are no milder than the rest
    blank = ranks(RANKERS[name], "blank", frame)
    if warns:
        with pytest.warns(DOORWarning, match=f"leaves {n_blank} of the milder"):
            default = ranks(RANKERS[name], None, frame)
    else:
        default = ranks(RANKERS[name], None, frame)
    pd.testing.assert_series_equal(default, blank)


def test_a_level_with_no_tie_breaker_is_warned_of_even_if_blanks_were_chosen():
    frame = FULL.assign(days=FULL["days"].mask(FULL["a"] + FULL["b"] == 0))
    with pytest.warns(DOORWarning, match="missing in the level 'well'"):
        ranks(RANKERS["tie-breaker"], "blank", frame)


@pytest.mark.parametrize(
    "cls", [WithinClusterDOOR, BetweenClusterDOOR, HybridDOOR, AdjustedDOOR]
)
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_the_weights_pass_through_a_pipeline(cls, output):
    ranker = under(RANKERS["tie-breaker"], "blank")
    weights = ranker.observation_weights(GAPPY, GAPPY["arm"])
    steps = [("rank", clone(ranker).set_output(transform=output)), ("door", cls())]
    pipeline = Pipeline(steps).fit(
        GAPPY,
        GAPPY["arm"],
        door__cluster=GAPPY["site"],
        door__probability_weight=weights,
    )
    direct = cls().fit(
        ranker.transform(GAPPY), GAPPY["arm"], GAPPY["site"], probability_weight=weights
    )
    assert_close(numbers(pipeline[-1]), numbers(direct))


@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
def test_a_fitted_pipeline_has_wider_bounds_than_the_rankers():
    ranker = under(RANKERS["levels"], "blank")
    model = AdjustedDOOR(nan_policy="omit")
    pipeline = Pipeline([("rank", ranker), ("door", clone(model))])
    pipeline.fit(GAPPY, GAPPY["arm"], door__cluster=GAPPY["site"])
    table = tipping_point(pipeline)
    assert_close(table.loc[(0, 0), "estimate"], pipeline[-1].estimate_)
    worst, best = ranks(ranker, "worst", GAPPY), ranks(ranker, "best", GAPPY)
    model.fit(worst.where(GAPPY["arm"] == 1, best), "arm", "site", data=GAPPY)
    assert table.loc[(-1, 1), "estimate"] < model.estimate_

    # The report sets the weights aside for its bounds.
    weights = ranker.observation_weights(GAPPY, "arm")
    pipeline.fit(
        GAPPY,
        GAPPY["arm"],
        door__cluster=GAPPY["site"],
        door__probability_weight=weights,
    )
    assert_close(report(pipeline).tables["tipping_point"], table)
    with pytest.raises(ValueError, match="leave probability_weight out"):
        tipping_point(pipeline)
