import numpy as np
import pytest
from hypothesis import assume, given, note
from hypothesis import strategies as st
from scipy import integrate, special, stats
from sklearn.base import clone

import doorcrt
from doorcrt import BetweenClusterDOOR, HybridDOOR, WithinClusterDOOR
from tests.examples import (
    CLASSES,
    ESTIMATORS,
    RootWeights,
    assert_close,
    numbers,
    quiet_fit,
    trials,
)
from tests.oracle import Oracle

KINDS = {"within": WithinClusterDOOR, "between": BetweenClusterDOOR}
SHARED = ["BellMcCaffrey", "LargeSample", "SmallSample"]
METHODS = [
    ("within", weighting, correction)
    for weighting in ("SampleSizeWeights", "EqualWeights", "VanElterenWeights")
    for correction in [*SHARED, "LargeClusters"]
] + [
    ("between", weighting, correction)
    for weighting in ("SampleSizeWeights", "EqualWeights", "RootWeights")
    for correction in SHARED
]
estimators = st.sampled_from(ESTIMATORS)
hybrids = st.sampled_from([e for e in ESTIMATORS if isinstance(e, HybridDOOR)])
alternatives = st.sampled_from(["two-sided", "greater", "less"])
nulls, alphas = st.floats(0.05, 0.95), st.floats(0.001, 0.6)


def answered(estimator, trial):
    model = quiet_fit(estimator, *trial)
    assume(model is not None and np.isfinite(model.se_))
    return model


@pytest.mark.parametrize("cls", CLASSES)
def test_most_drawn_trials_have_a_standard_error(cls):
    has_se = []

    @given(trials())
    def record(trial):
        _, se, *_ = numbers(quiet_fit(cls(), *trial))
        has_se.append(np.isfinite(se))

    record()
    assert np.mean(has_se) > 0.8


@given(trials())
def test_agrees_with_the_oracle(trial):
    oracle = Oracle(*trial)
    for method in METHODS:
        note(method)
        compare_with_the_oracle(trial, oracle, *method)


def compare_with_the_oracle(trial, oracle, kind, weighting, correction):
    estimator = KINDS[kind](
        weighting=getattr(doorcrt, weighting, RootWeights)(),
        correction=getattr(doorcrt, correction)(),
    )
    model = quiet_fit(estimator, *trial)
    if model is None:
        assert not np.any(oracle.m1 * oracle.m2)
        return
    W = oracle.weights(kind, weighting)
    e = oracle.residuals(W, oracle.D)
    assert_close(model.estimate_, np.sum(W * oracle.D))
    assert_close(model.influence_, oracle.n * e)

    leverage = W.sum(0) + W.sum(1) - np.diag(W)
    if correction == "LargeClusters":
        has_variance = np.diag(W) @ oracle.v > 1e-20
    else:
        has_variance = leverage.max() < 1 - 1e-9 and e @ e > 1e-20
        has_variance &= correction != "SmallSample" or np.count_nonzero(leverage) > 2
    expected = oracle.variance(W, kind, correction) if has_variance else np.nan
    assert_close([model.se_**2, model.df_], expected)


@given(trials())
def test_hybrid_agrees_with_the_oracle(trial):
    model, oracle = answered(HybridDOOR(), trial), Oracle(*trial)
    a, parts = oracle.working_model_weight(), (model.within_, model.between_)
    shares = np.array([a, 1 - a])
    ses = np.array([part.se_ for part in parts])
    covariance = np.corrcoef([part.influence_ for part in parts]) * np.outer(ses, ses)
    assert_close(model.within_weight_, a)
    assert_close(model.covariance_, covariance)
    assert_close(model.se_**2, shares @ covariance @ shares)
    for name in ("estimate_", "df_", "influence_"):
        blend = shares @ np.array([getattr(part, name) for part in parts])
        assert_close(getattr(model, name), blend)


@given(estimators, trials(), st.integers(0, 2**32))
def test_row_order_cluster_names_and_monotone_recoding_do_not_matter(
    estimator, trial, seed
):
    rng = np.random.default_rng(seed)
    order, names = rng.permutation(len(trial.y)), rng.permutation(list("abcdefgh"))
    changed = (
        np.sqrt(trial.y[order]) - 3,
        trial.treatment[order],
        names[trial.cluster[order]],
    )
    assert_close(
        numbers(quiet_fit(estimator, *changed)), numbers(quiet_fit(estimator, *trial))
    )


@given(
    estimators, trials(), st.sampled_from([{"treated": 0}, {"higher_is_better": True}])
)
def test_swapping_arms_or_direction_mirrors_the_estimate(estimator, trial, swap):
    estimate, *inference = numbers(quiet_fit(estimator, *trial))
    mirrored = quiet_fit(clone(estimator).set_params(**swap), *trial)
    assert_close(numbers(mirrored), [1 - estimate, *inference])


@given(st.sampled_from(list(KINDS)), trials())
def test_influence_is_the_derivative_in_a_clusters_weight(kind, trial):
    model, oracle = quiet_fit(KINDS[kind](), *trial), Oracle(*trial)
    assume(model is not None)

    def estimate(cluster, step):
        W = oracle.weights(kind) * (1 + step * oracle.involves(cluster))
        return np.sum(W * oracle.D) / W.sum()

    slopes = [(estimate(i, 1e-5) - estimate(i, -1e-5)) / 2e-5 for i in range(oracle.n)]
    assert_close(model.influence_ / oracle.n, slopes, atol=1e-9)
    assert_close(model.influence_.sum(), 0)


@given(st.sampled_from(ESTIMATORS[:3]), trials())
def test_one_arm_clusters_leave_the_within_fit_alone(estimator, trial):
    extra = [0, 1, 7], [1, 1, 0], [100, 100, 101]
    longer = quiet_fit(estimator, *map(np.append, trial, extra))
    assert_close(numbers(longer), numbers(quiet_fit(estimator, *trial)))


@given(trials())
def test_clusters_of_one_give_mann_whitney(trial):
    y, arm, _ = trial
    u = stats.mannwhitneyu(y[arm == 0], y[arm == 1], method="asymptotic").statistic
    model = quiet_fit(BetweenClusterDOOR(), y, arm, np.arange(len(y)))
    assert_close(model.estimate_, u / (arm.sum() * (1 - arm).sum()))


@pytest.mark.filterwarnings("ignore:.*If that is your alpha")
@given(estimators, trials(), nulls, alphas, alternatives)
def test_p_is_small_exactly_when_the_interval_excludes_the_null(
    estimator, trial, null, alpha, alternative
):
    model = answered(estimator, trial)
    low, high = model.confidence_interval(1 - alpha, alternative=alternative)
    pvalue = model.test(null=null, alternative=alternative).pvalue
    assume(abs(pvalue - alpha) > 1e-12)
    assert (pvalue < alpha) == (not low <= null <= high)
    for limit in (low, high):
        if 1e-6 < limit < 1 - 1e-6:
            assert_close(model.test(null=limit, alternative=alternative).pvalue, alpha)


@pytest.mark.filterwarnings("ignore:.*If that is your alpha")
@given(hybrids, trials(), nulls, alphas, alternatives)
def test_max_test_agrees_with_the_simultaneous_intervals(
    estimator, trial, null, alpha, alternative
):
    model = answered(estimator, trial)
    both = model.simultaneous_intervals(1 - alpha, null=null, alternative=alternative)
    pvalue = model.test(method="max", null=null, alternative=alternative).pvalue
    assume(abs(pvalue - alpha) > 1e-9)
    assert (pvalue < alpha) == ((both["low"] > null) | (both["high"] < null)).any()
    assert_close(both["pvalue"].min(), pvalue)


def bivariate_tail(bound, r, df, sides):
    """Integrate over T1 the conditional t distribution of T2."""
    low = -bound if sides == 2 else -np.inf
    at_zero = stats.t.pdf(0, df)

    def inside(t):
        scale = np.sqrt((1 - r**2) * (df + t**2) / (df + 1))
        below = special.stdtr(df + 1, (np.array([low, bound]) - r * t) / scale)
        density = (1 + t**2 / df) ** (-(df + 1) / 2) * at_zero
        return density * (below[1] - below[0])

    return 1 - integrate.quad(inside, low, bound)[0]


@given(trials(), nulls, alternatives)
def test_max_p_is_the_bivariate_tail_at_the_smaller_p(trial, null, alternative):
    model = answered(HybridDOOR(), trial)
    parts, test = (model.within_, model.between_), {"null": null}
    smaller = min(p.test(**test, alternative=alternative).pvalue for p in parts)
    r = np.corrcoef([part.influence_ for part in parts])[0, 1]
    assume(abs(r) < 0.99 and 0.01 < smaller < 0.99)
    df, sides = min(part.df_ for part in parts), 1 + (alternative == "two-sided")
    expected = bivariate_tail(stats.t.isf(smaller / sides, df), r, df, sides)
    found = model.test(method="max", **test, alternative=alternative).pvalue
    assert_close(found, expected, atol=1e-6)


@given(trials())
def test_no_weight_in_the_unit_interval_has_less_estimated_variance(trial):
    model = answered(HybridDOOR(mixing=doorcrt.MinimumVarianceMixing()), trial)
    a = np.linspace(0, 1, 2001)
    shares = np.array([a, 1 - a])
    variances = np.sum(shares * (model.covariance_.to_numpy() @ shares), axis=0)
    assert_close(model.se_**2, variances.min(), atol=1e-6 * variances.max())


@given(estimators, trials(), st.integers(0, 2**32))
def test_counts_equal_repeated_rows(estimator, trial, seed):
    counts = np.random.default_rng(seed).integers(4, size=len(trial.y))
    assume(len(set(trial.treatment[counts > 0])) == 2)
    repeated = quiet_fit(estimator, *(np.repeat(column, counts) for column in trial))
    assert_close(
        numbers(quiet_fit(estimator, *trial, sample_weight=counts)), numbers(repeated)
    )
