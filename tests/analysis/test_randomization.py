from itertools import combinations, product

import numpy as np
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    HybridDOOR,
    InverseVarianceWeights,
    NotEstimableError,
    Scenario,
    WithinClusterDOOR,
    randomization_test,
)
from tests.examples import ESTIMATORS, Data, M, P, assert_close, quiet_fit, simulated

Y = np.array([1, 3, 2, 5, 4, 4, 1, 2, 5, 3, 2, 4, 1, 5])
SEQUENCE = np.repeat([1, 1, 2, 2, 2], [3, 2, 4, 2, 3])
TRIALS = {
    "clusters": ([1] * 7 + [0] * 7, [2, 1, 4, 3, 1, 2, 1]),
    "subjects": ([1, 1, 0, 1, 0, 1, 0, 0, 0, 1], [3, 2, 3, 2]),
    "crossover": ([1, 1, 0, 1, 0, 1, 0, 0, 0, 1, 0, 1, 0, 1], [3, 2, 4, 2, 3]),
    "mixture": ([1, 1, 0, 0, 0, 1, 0, 1, 0, 0, 0, 1], [2, 1, 2, 2, 3, 2]),
}
SCHEMES = [*TRIALS, "sequences"]


def trial_for(scheme, y=Y):
    arm, sizes = TRIALS.get(scheme, TRIALS["crossover"])
    return Data(y[: len(arm)], np.array(arm), np.repeat(np.arange(len(sizes)), sizes))


def options_for(scheme):
    if scheme == "sequences":
        return {"scheme": "crossover", "sequence": SEQUENCE}
    return {"scheme": scheme}


def assignments(scheme):
    """List every assignment, by filtering all vectors of zeros and ones."""
    _, arm, cluster = trial_for(scheme)
    n = cluster.max() + 1
    if scheme == "crossover":
        return [arm ^ np.array(swap)[cluster] for swap in product([0, 1], repeat=n)]
    if scheme == "sequences":
        swaps = (
            np.isin(cluster, first) != (SEQUENCE == 1)
            for first in combinations(range(n), 2)
        )
        return [arm ^ swap for swap in swaps]
    candidates = np.array(list(product([0, 1], repeat=len(arm))))
    members = np.eye(n)[cluster]
    shares, own = (a @ members / members.sum(0) for a in (candidates, arm))
    one_arm = own % 1 == 0
    keep = (shares == own)[:, ~one_arm].all(1) & (shares[:, one_arm] % 1 == 0).all(1)
    return candidates[keep & (shares[:, one_arm].sum(1) == own[one_arm].sum())]


def statistic(estimator, *trial):
    model = quiet_fit(estimator, *trial)
    if np.isfinite(model.se_):
        return model.test().statistic
    distance = round(model.estimate_ - 0.5, 12)
    return distance and distance * np.inf


@pytest.mark.parametrize("y", [Y, Y > 2, Y + np.arange(14) / 20], ids=["5", "2", "14"])
@pytest.mark.parametrize(
    ("scheme", "estimator"),
    [("clusters", e) for e in ESTIMATORS[3:6]]
    + list(product(SCHEMES[1:], ESTIMATORS[::3] + ESTIMATORS[-1:])),
    ids=str,
)
def test_equals_enumeration_by_fit(scheme, estimator, y):
    trial = trial_for(scheme, y)
    expected = [
        statistic(estimator, trial.y, a, trial.cluster) for a in assignments(scheme)
    ]
    observed = statistic(estimator, *trial)
    turns = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}
    for alternative, turn in turns.items():
        result = randomization_test(
            estimator, *trial, **options_for(scheme), alternative=alternative
        )
        assert result.exact
        assert_close(result.statistic, observed)
        assert_close(np.sort(result.null_distribution), np.sort(expected))
        assert result.pvalue == np.mean(turn(expected) >= turn(observed) - 1e-7)


@pytest.mark.parametrize("scheme", list(TRIALS))
def test_level_is_never_above_alpha(scheme):
    y, _, cluster = trial_for(scheme)
    estimator = BetweenClusterDOOR() if scheme == "clusters" else HybridDOOR()
    pvalues = np.sort(
        [
            randomization_test(estimator, y, arm, cluster, scheme=scheme).pvalue
            for arm in assignments(scheme)
        ]
    )
    assert (np.searchsorted(pvalues, pvalues, "right") / len(pvalues) <= pvalues).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_random_assignments_follow_the_enumerated_distribution(scheme):
    def run(**options):
        test = options_for(scheme) | options
        return randomization_test(BetweenClusterDOOR(), *trial_for(scheme), **test)

    full = run().null_distribution
    assert run(n_resamples=len(full)).exact
    size, rng = len(full) - 1, np.random.default_rng(0)
    results = [run(n_resamples=size, random_state=rng) for _ in range(3000 // size)]
    drawn = np.concatenate([result.null_distribution for result in results])
    below = [
        np.mean(values[:, None] <= full + 1e-7, axis=0) for values in (drawn, full)
    ]
    assert np.abs(np.subtract(*below)).max() < 1.95 / np.sqrt(len(drawn))  # KS at 0.001
    for result in results:
        extreme = np.abs(result.null_distribution) >= abs(result.statistic) - 1e-7
        assert result.pvalue == (extreme.sum() + 1) / (size + 1)


def test_complete_separation_of_three_against_three():
    trial = P._replace(y=[1] * 6 + [2] * 6)
    result = randomization_test(BetweenClusterDOOR(), *trial, scheme="clusters")
    assert (result.statistic, result.pvalue) == (np.inf, 0.1)


def test_all_tied():
    result = randomization_test(HybridDOOR(), [1] * 12, *M[1:], scheme="subjects")
    assert (result.statistic, result.pvalue) == (0, 1)


def test_shuffling_subjects_leaves_one_arm_clusters_alone():
    result = randomization_test(HybridDOOR(), *trial_for("mixture"), scheme="subjects")
    assert len(result.null_distribution) == 2 * 3 * 2


def test_undefined_statistics_count_as_extreme():
    estimator = WithinClusterDOOR(weighting=InverseVarianceWeights())
    result = randomization_test(
        estimator, [1, 3, 2, 4] * 2 + [1, 3, 2, 3], *M[1:], scheme="subjects"
    )
    assert result.pvalue >= np.isnan(result.null_distribution).mean() > 0


def test_a_seed_repeats_the_draws():
    trial = simulated("mixed_unequal")
    first, second = (
        randomization_test(HybridDOOR(), *trial, scheme="mixture", random_state=1)
        for _ in range(2)
    )
    assert len(first.null_distribution) == 9999
    np.testing.assert_array_equal(first.null_distribution, second.null_distribution)


@pytest.mark.parametrize(
    ("trial", "options", "message"),
    [
        *((P, {"scheme": s}, "Use 'clusters'") for s in SCHEMES[1:4]),
        *(
            (M, {"scheme": s}, "'subjects' or 'crossover'")
            for s in ("clusters", "mixture")
        ),
        (trial_for("mixture"), {"scheme": "crossover"}, "Use 'mixture'"),
        (trial_for("mixture"), {"scheme": "clusters"}, "Use 'mixture'"),
        (M, {"scheme": "pairs"}, "scheme must be one of"),
        (M, {"scheme": "subjects", "sequence": M.y}, "'crossover' only"),
        (M, {"scheme": "crossover", "sequence": M.y}, "two labels"),
        (M, {"scheme": "crossover", "sequence": M.treatment}, "varies within cluster"),
        (M, {"scheme": "subjects", "n_resamples": 0}, "at least 1"),
        (M, {"scheme": "subjects", "random_state": "a"}, "random_state must be"),
        (
            M,
            {"scheme": "subjects", "sample_weight": [10**9] * 12},
            "cannot be shuffled",
        ),
    ],
)
def test_refusals(trial, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        randomization_test(BetweenClusterDOOR(), *trial, **options)


def test_one_cluster_in_an_arm_has_no_statistic():
    trial = P._replace(cluster=list("AAAAAADDEEFF"))
    with pytest.raises(NotEstimableError, match="in every pair"):
        randomization_test(BetweenClusterDOOR(), *trial, scheme="clusters")


def test_a_fitted_model_gives_the_test_of_its_own_rows():
    frame = Scenario(
        design="stepped-wedge", n_clusters=6, n_periods=4, cluster_size=20, icc=0.05
    ).sample(0)
    names = "y", "treatment", "cluster"
    for model, own in [
        (AdjustedDOOR(effect="by-exposure"), {"period": "period"}),
        (BetweenClusterDOOR(), {}),
    ]:
        test = {"scheme": "sequences", "data": frame}
        stated = randomization_test(model, *names, period="period", **test)
        model.fit(*names, data=frame, **own)
        added = {} if own else {"period": "period"}
        found = randomization_test(model, **added, **test)
        assert np.array_equal(found.null_distribution, stated.null_distribution)

    model.fit(*names, data=frame, probability_weight=frame["period"] + 1.0)
    with pytest.raises(ValueError, match="cannot use probability_weight"):
        randomization_test(model, period="period", **test)
    model = AdjustedDOOR(effect="by-exposure")
    model.fit(*names, data=frame, period="period", exposure="treatment")
    with pytest.raises(ValueError, match="exposure times anew"):
        randomization_test(model, **test)
