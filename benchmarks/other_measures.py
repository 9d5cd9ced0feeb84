"""Measure the coverage of the win ratio and of partial credit on unequal clusters."""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common import print_machine, print_table, verdict
from doorcrt import (
    BetweenClusterDOOR,
    DOORWarning,
    HybridDOOR,
    Scenario,
    WithinClusterDOOR,
    partial_credit,
)
from doorcrt.planning.scenarios._scenario import planned_trial

GRADES = np.array([100, 80, 60, 30, 0])
LEVELS = [1, 2, 3, 4, 5]
ESTIMATORS = {
    "between": BetweenClusterDOOR(levels=LEVELS),
    "within": WithinClusterDOOR(levels=LEVELS),
    "hybrid": HybridDOOR(levels=LEVELS),
}
CASES = [
    ("parallel", "between"),
    ("two-group", "within"),
    ("two-group", "hybrid"),
    ("mixture", "between"),
    ("mixture", "within"),
    ("mixture", "hybrid"),
]


def truths(scenario):
    """Return the true wins, losses and grade difference, within and between."""
    weights, treated, control = planned_trial(scenario).model.quadrature
    pairs = [
        np.einsum("n,ni,nj->ij", weights, treated, control),
        np.outer(weights @ treated, weights @ control),
    ]
    gain = np.subtract.outer(GRADES, GRADES)
    return np.array(
        [[np.triu(p, 1).sum(), np.tril(p, -1).sum(), np.sum(p * gain)] for p in pairs]
    )


def coverage(design, name, n_clusters, size_cv, n_replicates, seed):
    scenario = Scenario(
        design=design,
        n_clusters=n_clusters,
        cluster_size=600 / n_clusters,
        size_cv=size_cv,
        icc=0.1,
        effect=0.4,
    )
    within, between = truths(scenario)
    rng, covered = np.random.default_rng(seed), []
    for _ in range(n_replicates):
        data = [column.to_numpy() for _, column in scenario.sample(rng).items()]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DOORWarning)  # no interval counts as a miss
            model = ESTIMATORS[name].fit(*data)
            ratio = model.win_statistics().loc["win_ratio"]
            credit = partial_credit(model, *data, GRADES).iloc[0]
        share = getattr(model, "within_weight_", name == "within")
        wins, losses, gain = share * within + (1 - share) * between
        covered.append(
            [
                ratio["low"] <= wins / losses <= ratio["high"],
                credit["low"] <= gain <= credit["high"],
            ]
        )
    return np.mean(covered, axis=0)


def main():
    print_machine()
    cases = [(*case, *sizes) for case in CASES for sizes in product((10, 20), (0.5, 1))]
    rates = Parallel(n_jobs=-1)(
        delayed(coverage)(*case, 4000, seed) for seed, case in enumerate(cases)
    )
    table = pd.DataFrame(cases, columns=["design", "estimator", "clusters", "cv"])
    table[["win ratio", "partial credit"]] = rates
    print_table("Coverage of 95% intervals, at 4,000 replicates", table)
    print_table("Range", table.iloc[:, -2:].agg(["min", "max"]), index=True)
    return verdict({"every interval covers at least 0.93": np.min(rates) >= 0.93})


if __name__ == "__main__":
    sys.exit(main())
