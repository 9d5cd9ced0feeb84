"""The randomization of clusters, against brute force."""

import warnings
from collections import Counter
from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import doorcrt
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    randomization_test,
    randomize,
)
from doorcrt.analysis.randomization import _candidates
from doorcrt.analysis.randomization._candidates import Candidates
from doorcrt.analysis.randomization._randomize import methods_paragraph
from tests.examples import assert_close

pytestmark = pytest.mark.filterwarnings(
    "ignore:A randomization test would have only",
    "ignore:For .* clusters?, the con",
    "ignore:An analysis by strata",
)

RNG = np.random.default_rng(0)
SITES = pd.DataFrame(
    {
        "site": list("ABCDEFGHIJKL"),
        "region": list("NNNNNSSSSSSS"),
        "beds": RNG.uniform(50, 500, 12),
        "mortality": RNG.uniform(0.1, 0.3, 12),
        "kind": list("abcabcabcaab"),
    }
)
BALANCE = SITES[["beds", "mortality", "kind"]]
DESIGNS = {  # the strata's sizes, and the allocation ratio
    "simple": ([6], [1, 1]),
    "odd": ([7], [1, 1]),
    "pairs": ([2, 2, 2], [1, 1]),
    "odd strata": ([3, 1, 3, 1], [1, 1]),
    "unequal": ([4, 2, 1, 1], [2, 1]),
    "three arms": ([2, 4, 1], [1, 1, 1]),
    "three unequal": ([3, 2, 2], [1, 2, 1]),
    "all unequal": ([2, 3, 2], [3, 1, 2]),
    "more arms than a stratum holds": ([2, 3, 1], [1, 1, 1, 1]),
}


def has_shares(arms, strata, ratio):
    """Tell whether each arm is within one cluster of its share, everywhere."""
    groups = [arms, *(arms[:, strata == each] for each in set(strata))]
    is_right = np.ones(len(arms), dtype=bool)
    for group, (arm, term) in product(groups, enumerate(ratio)):
        gap = (group == arm).sum(axis=1) * sum(ratio) - group.shape[1] * term
        is_right &= np.abs(gap) < sum(ratio)
    return is_right


def strata_of(sizes):
    """Return strata whose clusters do not lie side by side."""
    return np.random.default_rng(0).permutation(np.repeat(range(len(sizes)), sizes))


def brute_force(strata, ratio):
    arms = np.array(list(product(range(len(ratio)), repeat=len(strata))))
    return arms[has_shares(arms, strata, ratio)]


def scores_of(candidates, frame):
    """Return each one's between-arm sum of squares of the standardised columns."""
    columns = pd.get_dummies(frame, drop_first=True).to_numpy(dtype=float)
    z = stats.zscore(columns, ddof=1)

    def of_arm(is_in_arm):
        return is_in_arm.sum() * (z[is_in_arm].mean(0) ** 2).sum()

    return np.array([sum(of_arm(row == a) for a in set(row)) for row in candidates])


def rows(table):
    return [tuple(row) for row in np.asarray(table).tolist()]


def assert_uniform(drawn, possible):
    counts = Counter(rows(drawn))
    assert set(counts) == set(rows(possible))
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.parametrize("design", DESIGNS)
def test_candidates_are_counted_listed_and_drawn_uniformly(design):
    sizes, ratio = DESIGNS[design]
    strata = strata_of(sizes)
    expected = brute_force(strata, ratio)
    candidates = Candidates(strata, ratio)
    assert candidates.count == len(expected)
    assert sorted(rows(candidates.all())) == rows(expected)
    drawn = candidates.sample(50 * len(expected), np.random.default_rng(0))
    assert_uniform(drawn, expected)


def test_the_draw_is_uniform_over_the_allowed_list():
    few = SITES[:8]
    draws = [
        randomize(few["site"], balance=few["beds"], random_state=seed)
        for seed in range(200)
    ]
    assert len(draws[0].allocations) == 8
    assert_uniform([draw.assignment for draw in draws], draws[0].allocations)


def test_a_draw_without_balance_is_uniform():
    strata = np.array([0, 1, 0, 0])
    draws = [randomize(range(4), strata=strata, random_state=s) for s in range(150)]
    assert_uniform([draw.assignment for draw in draws], brute_force(strata, [1, 1]))
    assert draws[0].allocations is draws[0].imbalance is None


@pytest.mark.parametrize("ratio", [[1, 1], [2, 1], [1, 1, 1], [2, 1, 2, 1, 1], [1] * 8])
@pytest.mark.parametrize("sizes", [[41], [2] * 20, [3, 5, 7, 9, 11, 1, 2]], ids=len)
def test_totals_hold_and_equal_arms_are_equally_likely(sizes, ratio):
    strata = strata_of(sizes)
    clusters = np.arange(len(strata))
    draw = randomize(
        clusters,
        arms=dict(enumerate(ratio)),
        strata=strata,
        balance=np.sqrt(clusters),
        n_candidates=2000,
        random_state=0,
    )
    allowed = draw.allocations.to_numpy()
    assert has_shares(allowed, strata, ratio).all()
    assert tuple(draw.assignment) in rows(allowed)
    assert 200 <= len(set(rows(allowed))) == len(allowed) < 210
    for one, other in combinations(range(len(ratio)), 2):
        if ratio[one] == ratio[other]:
            assert ((allowed == one).sum(0) == (allowed == other).sum(0)).all()


@pytest.mark.parametrize(
    ("ratio", "n", "keep"), [([1, 1], 10, 0.1), ([1, 2], 10, 0.3), ([1, 1, 1], 7, 0.05)]
)
def test_the_allowed_list_is_the_best_by_brute_force(ratio, n, keep):
    strata = np.arange(n) % 2
    candidates = brute_force(strata, ratio)
    scores = scores_of(candidates, BALANCE[:n])
    cutoff = np.quantile(scores, keep, method="inverted_cdf")
    expected = dict(zip(rows(candidates), scores, strict=True))
    draw = randomize(
        range(n),
        arms=dict(enumerate(ratio)),
        strata=strata,
        balance=BALANCE[:n],
        keep=keep,
    )
    assert sorted(rows(draw.allocations)) == rows(candidates[scores < cutoff + 1e-10])
    assert_close(draw.imbalance, [expected[row] for row in rows(draw.allocations)])


@pytest.mark.parametrize("column", [[0.1, 0.7] * 6, ["x", "y"] * 6, [True, False] * 6])
def test_perfect_balance_is_a_tie_whatever_the_rounding(column):
    assert len(randomize(range(12), balance=column).allocations) == 20 * 20
    within = randomize(range(12), strata=column, balance=column)
    assert len(within.allocations) == 20 * 20


def test_nearly_all_the_candidates_can_be_drawn():
    draw = randomize(SITES["site"], balance=BALANCE, keep=1, n_candidates=923)
    assert len(set(rows(draw.allocations))) == len(draw.allocations) == 922


def test_the_balance_table():
    draw = randomize(SITES["site"], arms={"new": 1, "old": 2}, balance=BALANCE)
    arm = draw.assignment.to_numpy()
    expected = pd.concat(
        [
            pd.DataFrame({"new": 4, "old": 8}, ["n_clusters"]),
            SITES.groupby(arm)[["beds", "mortality"]].mean().T,
            pd.crosstab("kind: " + SITES["kind"], arm),
        ]
    )
    assert draw.balance.index.tolist() == expected.index.tolist()
    assert_close(draw.balance[["new", "old"]], expected)


@pytest.mark.parametrize(
    "state", [None, 7, 2**80 + 1, np.random.default_rng(0), np.random.RandomState(0)]
)
def test_the_seed_repeats_the_draw_in_any_order_of_rows(state):
    def draw(sites, state):
        columns = {"strata": sites["region"], "balance": sites[["beds", "kind"]]}
        return randomize(sites["site"], **columns, n_candidates=300, random_state=state)

    first = draw(SITES, state)
    second = draw(SITES[::-1], first.seed)
    assert not isinstance(state, int) or first.seed == state
    assert second.assignment.index.tolist() == SITES["site"].tolist()[::-1]
    assert second.assignment[::-1].equals(first.assignment)
    assert second.allocations.iloc[:, ::-1].equals(first.allocations)
    assert not draw(SITES, first.seed + 1).allocations.equals(first.allocations)


def test_other_containers_and_the_numbers_of_r():
    options = {"n_candidates": 500, "random_state": 1}
    usual = randomize(SITES["site"], arms={"a": 1, "b": 2}, balance=BALANCE, **options)
    frame = pl.DataFrame(SITES.to_dict("list"))
    for shares in ([1.0, 2.0], [1 / 3, 2 / 3], [Fraction(1, 3), Fraction(2, 3)]):
        other = randomize(
            frame["site"],
            arms=dict(zip("ab", shares, strict=True)),
            balance=frame[["beds", "mortality", "kind"]],
            n_candidates=500.0,
            random_state=1.0,
        )
        assert repr(other) == repr(usual)


SUBJECTS = SITES.loc[SITES.index.repeat(6)].reset_index(drop=True)
Y = RNG.integers(5, size=len(SUBJECTS))
PERIOD = np.arange(len(SUBJECTS)) % 3


def assert_test_uses_the_list(result, draw, statistic):
    expected = [statistic(row) for _, row in draw.allocations.iterrows()]
    assert result.exact
    assert_close(result.null_distribution, expected, atol=1e-9)


@pytest.mark.parametrize(
    "arms", [(0, 1), (1.0, 0.0), (False, True), ("usual", "new"), (2, 1)], ids=str
)
@pytest.mark.parametrize("key", [["site"], ["region", "site"]], ids=len)
def test_allocations_of_arms_go_into_the_test(arms, key):
    draw = randomize(SITES[key], arms=arms, balance=BALANCE, keep=0.01, random_state=0)
    model = BetweenClusterDOOR(treated=arms[1])

    def trial(assignment):
        return Y, assignment.to_numpy().repeat(6), SUBJECTS[key]

    result = randomization_test(
        model, *trial(draw.assignment), allocations=draw.allocations
    )
    assert_test_uses_the_list(
        result, draw, lambda row: model.fit(*trial(row)).test().statistic
    )


@pytest.mark.parametrize(
    ("scheme", "schedules"),
    [
        ("sequences", {"early": [0, 1, 1], "late": [0, 0, 1], "never": [0, 0, 0]}),
        ("crossover", {"BAB": [1, 0, 1], "ABA": [0, 1, 0]}),
    ],
)
def test_allocations_of_sequences_go_into_the_test(scheme, schedules):
    options = {"balance": BALANCE, "n_candidates": 120, "random_state": 0}
    draw = randomize(SITES["site"], arms=list(schedules), **options)

    def trial(assignment):
        arm = np.concatenate([schedules[sequence] * 2 for sequence in assignment])
        return Y, arm, SUBJECTS["site"]

    def statistic(row):
        return AdjustedDOOR().fit(*trial(row), period=PERIOD).test().statistic

    result = randomization_test(
        AdjustedDOOR(),
        *trial(draw.assignment),
        scheme=scheme,
        period=PERIOD,
        sequence=SUBJECTS["site"].map(draw.assignment),
        allocations=draw.allocations,
    )
    assert_test_uses_the_list(result, draw, statistic)


def words(draw):
    return " ".join(str(draw).split())


def test_the_record_of_a_constrained_randomization():
    draw = randomize(SITES["site"], strata=SITES["region"], balance=BALANCE, keep=0.2)
    drawn = scores_of([draw.assignment.to_numpy()], BALANCE)[0]
    for expected in (
        "Covariate-constrained randomization in 2 strata",
        f"Seed {draw.seed} ",
        f"doorcrt {doorcrt.__version__}, numpy {np.__version__}",
        "All 700 possible assignments",
        "Allowed 140: the best balanced 20%",
        f"{drawn:.3f} as drawn; at most {draw.imbalance.max():.3f}",
        f"beds, mean {draw.balance.loc['beds', 0]:.4g}",
        f"L S {draw.assignment['L']}",
        "for the strata (strata=); for beds, mortality and kind",
        "and the allowed ones for a randomization test",
    ):
        assert expected in words(draw)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "with fixed totals (the random allocation rule)"),
        ({"balance": BALANCE}, "Covariate-constrained randomization, balancing"),
        ({}, "AdjustedDOOR, for period, if"),
        ({"strata": [1] * 12}, "AdjustedDOOR, for period, if"),
        ({"strata": np.arange(12) // 2}, "Randomization in 6 matched sets of 2"),
        ({"strata": np.arange(12) // 4}, "Randomization in 3 strata"),
        ({"arms": {"a": 0.75, "b": 0.25}}, "'a' and 'b', in the ratio 3:1"),
        ({"balance": BALANCE, "n_candidates": 500}, "500 at random, of 924 possible"),
    ],
)
def test_the_record_names_the_method(options, expected):
    assert expected in words(randomize(SITES["site"], **options))


@pytest.mark.parametrize(
    ("n", "options", "least"),
    [
        (6, {}, 2 / 20),
        (7, {}, None),
        (8, {}, None),
        (6, {"arms": {0: 2, 1: 1}}, 1 / 15),
        (10, {"strata": np.arange(10) // 2}, 2 / 32),
        (12, {"strata": np.arange(12) // 2}, None),
        (12, {"balance": BALANCE, "keep": 38 / 924}, 2 / 38),
        (12, {"balance": BALANCE, "keep": 40 / 924}, None),
    ],
)
def test_too_few_assignments_for_a_test(n, options, least):
    if least is None:
        assert "cannot reach" not in words(randomize(range(n), **options))
        return
    with pytest.warns(DOORWarning, match=f"cannot be below {least:.3g}, "):
        draw = randomize(range(n), **options)
    assert "cannot reach 0.05" in words(draw)


@pytest.mark.filterwarnings("ignore:For .* pairs? of clusters")
@pytest.mark.parametrize(
    ("n", "options"),
    [
        (9, {}),
        (12, {}),
        (12, {"strata": np.arange(12) // 3}),
        (12, {"arms": {0: 4, 1: 1, 2: 1}}),
        (12, {"balance": BALANCE["beds"], "keep": 0.2}),
        (12, {"balance": BALANCE["beds"], "keep": 1}),
    ],
)
def test_three_arms_are_warned_of_if_two_of_them_cannot_be_told_apart(n, options):
    draw = randomize(range(n), **{"arms": [0, 1, 2], "random_state": 0} | options)
    least = []
    for pair in combinations(range(3), 2):
        is_tested = draw.assignment.isin(pair)
        arm, given = draw.assignment[is_tested], {}
        if draw.allocations is not None:
            same = (draw.allocations.isin(pair) == is_tested).all(axis=1)
            given["allocations"] = draw.allocations.loc[same, is_tested]
        if "strata" in options:
            given["strata"] = options["strata"][is_tested]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DOORWarning)  # the arms separate
            model = AdjustedDOOR(treated=pair[1])
            test = randomization_test(
                model, arm, arm, arm.index, scheme="clusters", **given
            )
        least.append(test.pvalue)
    too_high = [pvalue for pvalue in least if pvalue > 0.05]
    assert ("two at a time" in words(draw)) == bool(too_high)
    assert not too_high or f"cannot be below {too_high[0]:.3g}," in words(draw)


def test_sequences_of_one_cluster_are_not_tested_in_pairs():
    assert "cannot reach" not in words(randomize(range(6), arms=range(6)))


@pytest.mark.parametrize("ratio", [[1, 1], [2, 1], [3, 1], [1, 1, 1]])
@pytest.mark.parametrize("sizes", [[4, 4], [1, 1, 6], [2, 2, 4], [3, 5], [1, 2, 3, 2]])
def test_strata_that_may_have_one_arm_bring_a_warning(sizes, ratio):
    strata = np.repeat(range(len(sizes)), sizes)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        randomize(range(8), strata=strata, arms=dict(enumerate(ratio)))
    said = " ".join(str(each.message) for each in caught)
    possible = Candidates(strata, ratio).all()
    n_at_risk = sum(
        size
        for stratum, size in enumerate(sizes)
        if not np.ptp(possible[:, strata == stratum], axis=1).all()
    )
    assert ("by strata" in said) == bool(n_at_risk)
    assert not n_at_risk or f"lose {n_at_risk} of the 8 clusters" in said


def test_clusters_that_the_constraint_keeps_apart_or_together():
    beds = np.append([1000, 1001], np.arange(10))
    with pytest.warns(DOORWarning, match="0 and 1 share one in 0% .* against 45%"):
        randomize(range(12), balance=beds)
    beds[1] = -1000
    with pytest.warns(DOORWarning, match="0 and 1 share one in 100%"):
        randomize(range(12), balance=beds)
    matched = randomize(range(12), strata=np.arange(12) // 2, balance=beds, keep=1)
    assert "the constraint changes" not in words(matched)


@pytest.mark.parametrize(
    "arms", [{"usual": 3, "new": 1}, {"new": 1, "usual": 2, "audit": 3}], ids=len
)
@pytest.mark.parametrize("outlier", [900, -500])
def test_a_cluster_that_the_constraint_keeps_from_an_arm(arms, outlier):
    beds = [*range(100, 270, 10), outlier]
    options = {"balance": beds, "n_candidates": 5000, "random_state": 1}
    with pytest.warns(DOORWarning, match="changes the chance of an arm"):
        draw = randomize(range(18), arms=arms, keep=0.3, **options)
    assert not (draw.allocations[17] == "new").any()
    assert "Cluster 17 has arm" in words(draw)
    for safe in ({"arms": list(arms)}, {"arms": arms, "keep": 1}):
        assert "chance of an arm" not in words(randomize(range(18), **safe, **options))


@pytest.mark.parametrize(
    ("options", "pool"),
    [({}, "924 possible"), ({"balance": BALANCE, "keep": 0.5}, "best balanced of 924")],
)
def test_the_paragraph_for_a_report_has_the_numbers_of_the_draw(options, pool):
    draw = randomize(SITES["site"], random_state=7, **options)
    text = methods_paragraph(draw)
    assert all(fact in text for fact in ("12 clusters", "1:1", "seed 7", pool))
    assert not options or f"the {len(draw.allocations)} best" in text
    assert "=" not in text


def test_labels_that_may_be_one_label():
    with pytest.warns(DOORWarning, match="differ only in how"):
        randomize(range(12), strata=["North", "north", "South"] * 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": list("ABCA")}, "clusters repeats 'A'"),
        ({"clusters": [1, 2, "2", 3]}, "clusters repeats"),
        ({"clusters": ["A", None, "B"]}, "missing in 1 row .counting from 1: 2"),
        ({"clusters": []}, "at least two"),
        ({"clusters": 12}, "must be a column"),
        ({"clusters": range(10_001)}, "limit is 10,000"),
        ({"strata": [1, None] * 6}, "strata is missing in 6 rows"),
        ({"strata": [1, 2]}, "differ in length"),
        ({"strata": SITES["region"][::-1]}, "different indexes"),
        ({"strata": SITES["beds"]}, "stratum of its own"),
        ({"strata": "region"}, r"such as df\['region'\]"),
        ({"balance": BALANCE.shift()}, r"balance\['beds'\] is missing in 1 row"),
        ({"balance": BALANCE.assign(kind="a")}, "'kind'. is the same in every"),
        ({"balance": [0.3, 0.1 * 3] * 6}, "is the same in every"),
        ({"balance": [np.inf, 1] * 6}, "infinite"),
        ({"balance": SITES}, "as an id does"),
        ({"balance": {"pair": [(1, 2), (2, 1)] * 6}}, "tuples"),
        ({"clusters": range(1001), "balance": range(1001)}, "limit is 1,000"),
        ({"arms": {"a": 1, "b": 0}}, "share of arm 'b' must be above zero"),
        ({"arms": {"a": 1, "b": -1}}, "above zero"),
        ({"arms": {"a": 1, "b": np.nan}}, "finite"),
        ({"arms": {"a": 1, "b": 12}}, "arm 'a' is less than one cluster"),
        ({"arms": range(13)}, "less than one cluster"),
        ({"arms": range(101)}, "limit is 100"),
        ({"arms": pd.Series({"usual": 3, "new": 1})}, "labels or shares"),
        ({"arms": pd.Series({0: 2, 1: 1})}, "labels or shares"),
        ({"arms": pd.DataFrame({"share": [3, 1]})}, "labels or shares"),
        ({"balance": pd.date_range("2020", periods=12)}, r"since the start\.$"),
        ({"arms": "AB"}, "two or more labels"),
        ({"arms": 3}, "two or more labels"),
        ({"arms": {"a", "b"}}, "two or more labels"),
        ({"arms": ["a"]}, "two or more different"),
        ({"arms": ["a", "b", "A"]}, "two or more different"),
        ({"arms": ["a", "b", None]}, "no blank"),
        ({"keep": 0.2}, "Pass balance="),
        ({"balance": BALANCE, "keep": 0}, "above 0 and at most 1"),
        ({"balance": BALANCE, "keep": 10}, "above 0 and at most 1"),
        ({"balance": BALANCE, "n_candidates": 1}, "at least 2"),
        ({"n_candidates": 10**6 + 1}, "limit is 1,000,000"),
        (
            {"clusters": range(101), "balance": range(101), "n_candidates": 10**6},
            "Lower n_candidates",
        ),
        ({"random_state": 1.5}, "whole number"),
        ({"random_state": -1}, "at least 0"),
        ({"random_state": "a"}, "random_state must be"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        randomize(**{"clusters": SITES["site"]} | options)


@pytest.mark.parametrize("container", [pd.Index, list, np.array])
@pytest.mark.parametrize(
    ("argument", "names"), [("strata", "region"), ("balance", ["beds", "kind"])]
)
def test_columns_indexed_by_cluster_must_be_in_its_order(container, argument, names):
    def draw(column):
        clusters = container(SITES["site"].tolist())
        return repr(randomize(clusters, **{argument: column}, random_state=0))

    by_cluster = SITES.set_index("site")[names]
    assert draw(by_cluster) == draw(SITES[names])
    with pytest.raises(ValueError, match="in another order"):
        draw(by_cluster[::-1])


def test_a_column_of_one_frame_may_number_the_clusters_in_any_order():
    sites = SITES.assign(site=range(11, -1, -1))
    draw = randomize(sites["site"], strata=sites["region"])
    assert f"11 N {draw.assignment[11]}" in words(draw)


def test_too_many_ways_to_round_the_strata(monkeypatch):
    monkeypatch.setattr(_candidates, "MOST_ROUNDINGS", 100)
    with pytest.raises(ValueError, match="too many ways to round"):
        randomize(range(40), arms=range(5), strata=np.arange(40) // 3)


def test_a_saved_list_serves_two_of_three_arms(tmp_path):
    options = {"balance": BALANCE, "keep": 0.5, "random_state": 0}
    draw = randomize(range(12), arms=["usual", "new", "other"], **options)
    draw.allocations.to_csv(tmp_path / "allowed.csv", index=False)
    allowed = pd.read_csv(tmp_path / "allowed.csv")
    is_left_out = (draw.assignment == "other").to_numpy()
    cluster = np.flatnonzero(~is_left_out).repeat(9)
    trial = (
        BetweenClusterDOOR(treated="new"),
        Y,
        draw.assignment[cluster].array,
        cluster,
    )
    with pytest.raises(ValueError, match="To compare two of several arms"):
        randomization_test(*trial, allocations=allowed)
    is_alike = ((allowed == "other") == is_left_out).all(axis=1)
    result = randomization_test(*trial, allocations=allowed.loc[is_alike, ~is_left_out])
    assert len(result.null_distribution) == is_alike.sum() > 1
