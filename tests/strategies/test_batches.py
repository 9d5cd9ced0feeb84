"""A user's strategy that forgets the batch axis still gives the right answer."""

import numpy as np
import pytest

from doorcrt import (
    AdjustedDOOR,
    Correction,
    HybridDOOR,
    Mixing,
    Scenario,
    Weighting,
    WithinClusterDOOR,
    randomization_test,
    simulate,
)
from tests.examples import assert_close, columns

SCENARIO = Scenario(
    design="two-group", n_clusters=10, cluster_size=20, size_cv=0.5, icc=0.1, effect=0.3
)


class Summed(Correction):
    def __init__(self, axis=None):
        self.axis = axis

    def variance(self, terms):
        return np.sum(terms.residuals**2, axis=self.axis), np.inf


class Capped(Weighting):
    def __init__(self, axis=None):
        self.axis = axis

    def within(self, clusters):
        precision = 1 / (clusters.variance + 0.01)
        return np.minimum(precision, np.median(precision, self.axis, keepdims=True))


class ByEstimate(Mixing):
    def __init__(self, axis=None):
        self.axis = axis

    def within_weight(self, terms):
        return np.mean(terms.clusters.estimate, axis=self.axis)


@pytest.mark.parametrize(
    "build",
    [
        lambda axis: WithinClusterDOOR(correction=Summed(axis)),
        lambda axis: AdjustedDOOR(correction=Summed(axis)),
        lambda axis: WithinClusterDOOR(weighting=Capped(axis)),
        lambda axis: HybridDOOR(mixing=ByEstimate(axis)),
    ],
)
def test_with_and_without_the_axis(build):
    pair = {"forgets": build(None), "remembers": build(-1)}
    table = simulate(pair, SCENARIO, n_replicates=50, random_state=0)
    assert_close(*table[["bias", "mean_se", "rejection_rate"]].to_numpy())
    options = {"scheme": "subjects", "n_resamples": 50, "random_state": 0}
    trial = columns(SCENARIO.sample(0))
    assert_close(
        *(
            randomization_test(e, *trial, **options).null_distribution
            for e in pair.values()
        )
    )
