import pickle
from functools import cache

import distributed
import joblib
import numpy as np
import pandas as pd
import pytest

from benchmarks import calibration, paper_power, paper_tables
from doorcrt import (
    BetweenClusterDOOR,
    Correction,
    HybridDOOR,
    InverseVarianceWeights,
    LargeClusters,
    Scenario,
    WithinClusterDOOR,
    randomization_test,
    simulate,
)
from doorcrt.estimators._interface import method_of
from doorcrt.planning.scenarios._draw import draw_table
from doorcrt.planning.scenarios._scenario import planned_trial
from doorcrt.planning.simulation import _replicates
from doorcrt.scores._pairs import PairScores
from tests.examples import ESTIMATORS, M, assert_close, quiet_fit
from tests.planning.examples import EYES, PARALLEL

SMALL = Scenario(
    design="mixture", n_clusters=8, cluster_size=5, size_cv=1, icc=0.3, effect=0.9
)
DEFAULTS = {"within": WithinClusterDOOR(), "hybrid": HybridDOOR()}


TRIAL = planned_trial(SMALL)
BATCH = draw_table(TRIAL.model, TRIAL.assignment, 60, np.random.default_rng(0))


@cache
def fit_each(estimator):
    """Fit each trial of the batch from its own rows."""
    counts = np.array([BATCH.control, BATCH.treated])
    arm, level, cluster = np.indices(counts[:, :, 0].shape).reshape(3, -1)
    return [
        quiet_fit(estimator, level, arm, cluster, sample_weight=trial.ravel())
        for trial in np.moveaxis(counts, 2, 0)
    ]


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize(
    "estimator",
    [*ESTIMATORS, WithinClusterDOOR(weighting=InverseVarianceWeights())],
    ids=repr,
)
def test_the_batch_equals_fit_trial_by_trial(estimator, alternative, monkeypatch):
    monkeypatch.setattr(_replicates, "draw_table", lambda *_: BATCH)
    test = {"null": 0.55, "alternative": alternative}
    row = simulate({"a": estimator}, SMALL, n_replicates=60, alpha=0.2, **test).iloc[0]

    fits = fit_each(estimator)
    batch = method_of(estimator).run(PairScores(BATCH)).estimate
    each = [[f.estimate_, f.se_, f.df_] if f else [np.nan] * 3 for f in fits]
    assert_close(np.transpose([batch.value, batch.se, batch.df]), each)

    def truth(fit):
        a = getattr(fit, "within_weight_", isinstance(fit, WithinClusterDOOR))
        return a * SMALL.true_within + (1 - a) * SMALL.true_between

    def covers(fit):
        low, high = fit.confidence_interval(0.8, alternative=alternative)
        return low <= truth(fit) <= high

    def rate(**options):
        return sum(fit.test(**options).pvalue < 0.2 for fit in answered) / 60

    errors = [fit.estimate_ - truth(fit) for fit in fits if fit]
    answered = [fit for fit in fits if fit and np.isfinite(fit.se_)]
    expected = {
        "bias": np.mean(errors),
        "sd": np.std(errors, ddof=1),
        "mean_se": np.mean([fit.se_ for fit in answered]),
        "coverage": np.mean([covers(fit) for fit in answered]),
        "rejection_rate": rate(**test),
        "n_failed": 60 - len(answered),
    }
    if isinstance(estimator, HybridDOOR):
        expected["rejection_rate_max"] = rate(method="max", **test)
        expected["rejection_rate_difference"] = rate(method="difference")
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_all_estimators_see_the_same_trials():
    scenarios = {"small": SMALL, "larger": SMALL.replace(n_clusters=12)}
    twins = {"a": HybridDOOR(), "b": HybridDOOR()}
    table = simulate(twins, scenarios, n_replicates=50).set_index("estimator")
    assert list(table["n_clusters"]) == [8, 8, 12, 12]
    assert list(table.loc["a", "scenario"]) == ["small", "larger"]
    assert list(table.loc["a", "bias"]) == list(table.loc["b", "bias"])


def test_monte_carlo_errors_match_the_spread_between_runs():
    table = simulate(
        {"a": HybridDOOR()}, [SMALL] * 150, n_replicates=200, random_state=0
    )
    for name in ("bias", "sd", "mean_se", "coverage", "rejection_rate"):
        assert table[f"{name}_mcse"].mean() == pytest.approx(table[name].std(), rel=0.2)


def test_a_method_that_never_applies_fails_every_replicate():
    table = simulate(DEFAULTS, SMALL.replace(design="parallel"), n_replicates=20)
    assert list(table["n_failed"]) == [20, 20]
    assert table[["bias", "coverage", "rejection_rate"]].isna().all(axis=None)


def several_chunks(n_jobs):
    scenarios = [SMALL.replace(n_clusters=200), SMALL]
    return simulate(
        DEFAULTS, scenarios, n_replicates=350, random_state=7, n_jobs=n_jobs
    )


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_a_seed_gives_one_result_on_any_backend(backend):
    with joblib.parallel_config(backend):
        pd.testing.assert_frame_equal(
            several_chunks(2), several_chunks(1), check_exact=True
        )


def test_a_seed_gives_the_same_result_on_a_dask_cluster():
    options = {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(**options), joblib.parallel_config("dask"):
        remote = several_chunks(-1)
    pd.testing.assert_frame_equal(remote, several_chunks(1), check_exact=True)


def test_global_random_state_is_left_alone():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    simulate(DEFAULTS, SMALL, n_replicates=5)
    SMALL.sample()
    randomization_test(HybridDOOR(), *M, scheme="subjects", n_resamples=5)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize(
    ("scenarios", "options", "message"),
    [
        ([], {}, "empty"),
        ("parallel", {}, "must be a Scenario"),
        (SMALL, {"n_replicates": 0}, "at least 1"),
        (SMALL, {"alpha": 5}, "pass 0.05"),
        (SMALL, {"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments(scenarios, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(DEFAULTS, scenarios, **options)


def test_a_sample_of_the_papers_tables():
    published = pd.read_csv(paper_tables.TABLES, keep_default_na=False)
    rows = published.query("n_clusters == 15 and icc == 0.1")
    assert set(rows["known_difference"]) == {"", "extra_term", "nominal_count"}
    _, gaps = paper_tables.reproduce(rows, 10_000)
    assert (gaps <= pd.Series(paper_tables.TOLERANCES)).all(axis=None)


def test_uncorrected_tests_are_too_liberal_with_few_clusters_as_in_the_paper():
    uncorrected, corrected = (
        paper_power.rejection_rates(
            f"few clusters, {name}", "two-group", True, 500, 0
        ).mean()
        for name in ("Type 1", "Type 3")
    )
    assert uncorrected["within"] > 0.07 > 0.055 > corrected["within"]


def test_the_default_covers_on_a_sample_of_the_calibration_grid():
    grid = list(calibration.calibration_grid())
    assert len(grid) == 270
    hardest = [s for s in grid if (s.n_clusters, s.size_cv, s.icc) == (10, 1, 0.4)]
    estimators = DEFAULTS | {"between": BetweenClusterDOOR()}
    table = simulate(estimators, hardest, n_replicates=5000, random_state=0)
    assert table["coverage"].min() >= 0.935


def test_the_default_holds_its_level_on_a_sample_of_the_hybrid_grid():
    scenarios = calibration.hybrid_grid(0)[:12:2]
    table = simulate(
        {"a": HybridDOOR()}, scenarios, n_replicates=10_000, random_state=0
    )
    assert (table[calibration.RATES].max() <= [0.062, 0.062, 0.075]).all()


def test_a_replicate_with_no_answer_rejects_no_test():
    scenario = PARALLEL.replace(
        design="mixture",
        n_clusters=16,
        shares=(7 / 16, 7 / 16, 2 / 16),
        cluster_size=20,
        effect=1.5,
        probabilities=(0.5, 0.5),
    )
    row = simulate(
        {"": HybridDOOR(correction=LargeClusters())}, scenario, random_state=0
    ).iloc[0]
    assert row["n_failed"] > 0
    assert (
        row[["rejection_rate", "rejection_rate_max"]].max()
        <= 1 - row["n_failed"] / 1000
    )


class Wild(Correction):
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def variance(self, terms):
        z = self.rng.standard_normal((20, *terms.residuals.shape))
        return ((z * terms.residuals).sum(-1) ** 2).mean(0), np.inf


def test_a_strategys_own_generator_does_not_see_the_chunks():
    estimators = {"": WithinClusterDOOR(correction=Wild())}
    one, two = (
        simulate(estimators, EYES, n_replicates=2000, random_state=0, n_jobs=n)[
            "mean_se"
        ]
        for n in (1, 2)
    )
    assert one.equals(two)
