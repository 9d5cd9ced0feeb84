"""An oversized request is refused by name, and the manual states every limit."""

from itertools import count
from pathlib import Path

import numpy as np
import pytest

from doorcrt import (
    AdjustedDOOR,
    HybridDOOR,
    LargeClusters,
    Scenario,
    SequentialDesign,
    WithinClusterDOOR,
    compare,
    plots,
    power,
    randomization_test,
    simulate,
)
from doorcrt.reading import _limits
from tests.examples import M

BASE = Scenario(design="two-group", n_clusters=20, cluster_size=30, icc=0.05)
MANY = np.arange(40_000)
LARGE = MANY % 5, MANY % 2, MANY // 100
EVEN = np.full(1000, 0.001)
REQUESTS = {
    "n_clusters is": lambda: BASE.replace(n_clusters=10**10),
    "n_clusters is over": lambda: BASE.replace(cluster_size=[2, 3]).replace(
        n_clusters=10**20
    ),
    "cluster_size is": lambda: BASE.replace(cluster_size=[10**19] * 8),
    "length of cluster_size": lambda: BASE.replace(cluster_size=count(1)),
    "length of probabilities": lambda: BASE.replace(
        probabilities=np.full(2000, 0.0005)
    ),
    "quadrature": lambda: (
        BASE.replace(probabilities=EVEN, icc=0.99, effect_sd=5).true_within
    ),
    "times cluster_size": lambda: BASE.replace(cluster_size=10**9).sample(0),
    "number of probabilities is": lambda: BASE.replace(
        n_clusters=10**5, probabilities=EVEN
    ).sample(0),
    "rows in schedule": lambda: BASE.replace(
        design="schedule", schedule=[[0], [1]] * 600
    ),
    "n_replicates": lambda: power(BASE, method="simulation", n_replicates=10**12),
    "the estimators": lambda: simulate(
        dict.fromkeys("ab", HybridDOOR()), BASE, n_replicates=10**7
    ),
    "one simulated trial": lambda: power(
        BASE.replace(n_clusters=10**7), method="simulation"
    ),
    "cells in one": lambda: power(
        BASE.replace(cluster_size=10**8, covariate_r2=0.1), method="simulation"
    ),
    "n_resamples": lambda: randomization_test(
        HybridDOOR(), *M, scheme="subjects", n_resamples=10**12
    ),
    "values in all": lambda: plots.power_curve(BASE, values=range(2, 5000)),
    "looks": lambda: SequentialDesign(fractions=np.linspace(0.01, 1, 200)),
    "by": lambda: compare({"": HybridDOOR()}, *LARGE, by=MANY),
    "covariates": lambda: AdjustedDOOR().fit(*M, covariates=np.eye(12, 300)),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_refused_by_name(name):
    with pytest.raises(ValueError, match=f"{name}.*the limit is"):
        REQUESTS[name]()


def test_counts_are_enumerated_without_listing_their_subjects():
    model = WithinClusterDOOR(correction=LargeClusters())
    options = {
        "scheme": "subjects",
        "sample_weight": [1, 40_000, 50_000],
        "n_resamples": 99_999,
    }
    result = randomization_test(model, [1, 1, 2], [1, 0, 0], [1, 1, 1], **options)
    assert (result.exact, len(result.null_distribution)) == (True, 90_001)


def test_the_reference_states_each_limit():
    page = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(
        encoding="utf-8"
    )
    limits = {v for name, v in vars(_limits).items() if name.startswith("MOST_")}
    assert not [limit for limit in limits if f"| {limit:,} |" not in page]
