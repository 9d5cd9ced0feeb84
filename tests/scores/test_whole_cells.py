"""Cells scored once, against subjects scored anew under every assignment."""

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    EqualWeights,
    Exchangeable,
    Measurement,
    RareEvents,
    RecurrentEvents,
    TimeToEvent,
    Weighting,
    randomization_test,
)
from doorcrt.analysis.randomization import _test
from tests.examples import assert_close

RNG = np.random.default_rng(0)
CLUSTER = np.repeat(np.arange(10), RNG.integers(30, 60, 10))
N = len(CLUSTER)
ARM = CLUSTER % 2
PERIOD = np.arange(N) % 3
SCORE = (RNG.normal(size=N) + RNG.normal(size=10)[CLUSTER] / 2).round(2)
TIME = RNG.exponential(size=N).round(1) + 0.1
FRAME = pd.DataFrame(
    {
        "time": TIME,
        "died": RNG.random(N) < 0.4,
        "stays": [list(RNG.random(RNG.integers(3)) * end) for end in TIME],
        "score": SCORE,
    }
)
TIERS = [
    TimeToEvent("time", event="died"),
    RecurrentEvents("stays", follow_up="time"),
    Measurement("score", threshold=0.5),
]
OUTCOMES = {
    "continuous": (SCORE, {}),
    "higher is better": (SCORE, {"higher_is_better": True}),
    "gaps": (np.where(RNG.random(N) < 0.05, np.nan, SCORE), {"nan_policy": "omit"}),
    "tiers": (FRAME, {"priorities": TIERS}),
}


class ByCorrelation(Weighting):
    """A user's weighting that reads everything that it is offered."""

    def between(self, clusters):
        size = clusters.n_treated + clusters.n_control
        weight = size / (1 + size * np.abs(clusters.rank_icc)[..., None])
        weight = weight + clusters.estimate + clusters.variance
        return weight, weight


EXCHANGEABLE = {"correlation": Exchangeable()}
COUNTS = {"sample_weight": RNG.integers(1, 4, N)}
ALLOWED = pd.DataFrame([np.arange(10) % 2, *RNG.integers(2, size=(150, 10))])
WEDGE = {"treatment": PERIOD > CLUSTER % 2, "period": PERIOD, "scheme": "sequences"}
CROSSOVER = {"treatment": (PERIOD + CLUSTER) % 2, "period": PERIOD}
CASES = {
    "between": (BetweenClusterDOOR, {}, {}),
    "equal weights": (BetweenClusterDOOR, {"weighting": EqualWeights()}, COUNTS),
    "own weights": (BetweenClusterDOOR, {"weighting": ByCorrelation()}, {}),
    "rare events": (BetweenClusterDOOR, {"correction": RareEvents()}, {}),
    "between, strata": (BetweenClusterDOOR, {}, {"strata": CLUSTER // 5}),
    "allocations": (BetweenClusterDOOR, {}, {"allocations": ALLOWED}),
    "adjusted": (AdjustedDOOR, {}, {}),
    "exchangeable": (AdjustedDOOR, EXCHANGEABLE, COUNTS),
    "a stratum of one arm": (AdjustedDOOR, EXCHANGEABLE, {"strata": CLUSTER // 9}),
    "wedge": (AdjustedDOOR, EXCHANGEABLE, WEDGE),
    "by exposure": (AdjustedDOOR, {"effect": "by-exposure"}, WEDGE),
    "crossover": (AdjustedDOOR, EXCHANGEABLE, CROSSOVER | {"scheme": "crossover"}),
}


def assert_same_both_ways(monkeypatch, estimator, y, columns):
    usual = {"treatment": ARM, "cluster": CLUSTER, "scheme": "clusters"}
    options = usual | columns | {"n_resamples": 100, "random_state": 0}
    with monkeypatch.context() as patch:
        patch.setattr(_test, "suits_whole_cells", lambda *_, **__: False)
        anew = randomization_test(estimator, y, **options)
    monkeypatch.setattr(_test.Units, "block_scores", None)
    if not isinstance(getattr(estimator, "weighting", None), ByCorrelation):
        monkeypatch.setattr(_test.Units, "pair_scores", None)
    once = randomization_test(estimator, y, **options)
    assert_close(once.null_distribution, anew.null_distribution, atol=1e-10)
    assert once.pvalue == anew.pvalue


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("case", CASES)
def test_seeded_draws_and_statistics_are_the_same(case, outcome, monkeypatch):
    y, reading = OUTCOMES[outcome]
    kind, strategies, columns = CASES[case]
    assert_same_both_ways(monkeypatch, kind(**reading, **strategies), y, columns)


WAVE = np.cos(np.arange(N)) + SCORE
COVARIATES = {
    "of subjects": {"wave": WAVE},
    "far from zero": {"wave": WAVE + 1e4},
    "of every kind": {
        "wave": WAVE,
        "of clusters": CLUSTER**2,
        "rare": np.arange(N) % 97 == 0,
        "twice": 2 * WAVE,
    },
}


@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
@pytest.mark.parametrize("covariates", COVARIATES)
@pytest.mark.parametrize(
    "case", [name for name, (kind, *_) in CASES.items() if kind is AdjustedDOOR]
)
def test_with_covariates(case, covariates, monkeypatch):
    kind, strategies, columns = CASES[case]
    columns = columns | {"covariates": COVARIATES[covariates]}
    for y, reading in [(SCORE.round().clip(-1, 1), {}), OUTCOMES["tiers"]]:
        with monkeypatch.context() as patch:
            assert_same_both_ways(patch, kind(**reading, **strategies), y, columns)


def test_cells_with_fewer_subjects_than_covariates(monkeypatch):
    cluster = np.where(np.arange(N) < 3, 10 + np.arange(N) // 2, CLUSTER)
    covariates = RNG.normal(size=(N, 3))
    columns = {"treatment": cluster % 2, "cluster": cluster, "covariates": covariates}
    assert_same_both_ways(monkeypatch, AdjustedDOOR(**EXCHANGEABLE), SCORE, columns)


@pytest.mark.parametrize("kind", [BetweenClusterDOOR, AdjustedDOOR])
def test_separated_arms_are_still_the_most_extreme(kind):
    y = SCORE - 100 * ARM
    result = randomization_test(kind(), y, ARM, CLUSTER, scheme="clusters")
    assert np.isinf(result.null_distribution).sum() == 2
    assert result.pvalue == 2 / 252
