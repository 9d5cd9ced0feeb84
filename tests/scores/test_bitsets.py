"""Rows of bits give the sums of a plain comparison of all pairs."""

import numpy as np
import pytest

from doorcrt import EqualWeights, HybridDOOR, randomization_test
from doorcrt.scores import _contests
from doorcrt.scores._bitsets import Below, weigh
from tests.examples import assert_close, clinical_tiers, numbers, table

WEIGHTS = {
    "equal": lambda n: np.full((1, n), 0.3),
    "in runs": lambda n: np.arange(n)[None] // 100 + 1.0,
    "all different": lambda n: np.sqrt(np.arange(n))[None],
    "equal in one trial only": lambda n: np.array([np.ones(n), np.arange(n) // 150]),
}


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("n_opponents", [1, 63, 64, 65, 128, 1000])
@pytest.mark.parametrize("has_bitwise_count", [True, False])
def test_sums_over_sets(kind, n_opponents, has_bitwise_count, monkeypatch):
    if not has_bitwise_count:
        monkeypatch.delattr(np, "bitwise_count", raising=False)
    rng = np.random.default_rng(0)
    own, other = rng.permutation(np.arange(-6, 7)), rng.integers(-5, 6, n_opponents)
    weights = WEIGHTS[kind](n_opponents)
    found = weigh(Below(own).among(other), weights)
    assert_close(found, weights @ (other[:, None] < own))


def test_a_trial_of_many_words_equals_its_listed_pairs(monkeypatch):
    frame = table("prioritised_two_group")
    trial = frame, frame["arm"], frame["cluster"]
    counts = {"sample_weight": 1 + (frame.index % 3 == 0)}
    model = HybridDOOR(
        priorities=clinical_tiers((30, 14, 2)), between_weighting=EqualWeights()
    )

    def results(small_group):
        monkeypatch.setattr(_contests, "_SMALL_GROUP", small_group)
        resampled = randomization_test(
            model, *trial, scheme="subjects", n_resamples=9, random_state=0, **counts
        )
        return [*numbers(model.fit(*trial, **counts)), *resampled.null_distribution]

    assert_close(results(2), results(10**9))
