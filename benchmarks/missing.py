"""Measure observation weights beside the complete-case fit, on simulated trials."""

import sys
from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy import special

from benchmarks.common import (
    bias_and_coverage,
    in_parallel,
    print_machine,
    print_table,
    verdict,
)
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    HybridDOOR,
    Imhof,
    Scenario,
    VanElterenWeights,
    WithinClusterDOOR,
    observation_weights,
)

N_TRIALS = 4000
BETWEEN = {"between": BetweenClusterDOOR()}
BOTH = {
    "within": WithinClusterDOOR(),
    "Imhof": WithinClusterDOOR(correction=Imhof()),
    "van Elteren": WithinClusterDOOR(weighting=VanElterenWeights(), correction=Imhof()),
    "hybrid": HybridDOOR(),
}
WEDGE = {"Exchangeable": AdjustedDOOR(correlation=Exchangeable())}
CASES = [
    # design, clusters, their mean size, estimators
    ("two-group", 6, 80, BOTH),
    ("two-group", 40, 15, BOTH),
    ("mixture", 20, 30, BOTH | BETWEEN),
    ("stepped-wedge", 9, 100, WEDGE),
    ("stepped-wedge", 24, 40, WEDGE),
    ("parallel", 6, 80, BETWEEN),
    ("parallel", 12, 50, BETWEEN),
    ("parallel", 40, 15, BETWEEN),
]


def truth_of(model, scenario):
    if isinstance(model, HybridDOOR):
        share = model.within_weight_
        return share * scenario.true_within + (1 - share) * scenario.true_between
    return (
        scenario.true_within
        if isinstance(model, WithinClusterDOOR)
        else scenario.true_between
    )


def measure(design, n_clusters, size, estimators, seed):
    periods = {"n_periods": 4} if design == "stepped-wedge" else {}
    scenario = Scenario(
        design=design,
        n_clusters=n_clusters,
        cluster_size=size,
        size_cv=0.6,
        icc=0.05,
        effect=0.3,
        covariate_r2=(0, 0.5),
        **periods,
    )
    true = SimpleNamespace(
        true_within=scenario.true_within, true_between=scenario.true_between
    )
    rng, results, lost = np.random.default_rng(seed), {}, []
    for _ in range(N_TRIALS):
        df = {name: column.to_numpy() for name, column in scenario.sample(rng).items()}
        arm, severity = df["treatment"], df["covariate_subject"]
        # The treated lose more subjects, and more of them are severely ill.
        seen = rng.random(len(arm)) > special.expit(
            np.where(arm, -0.8 + severity, -1.5 + 0.2 * severity)
        )
        trial = np.where(seen, df["y"], np.nan), arm, df["cluster"]
        more = {"period": df["period"]} if periods else {}
        weights = observation_weights(seen, arm, severity)
        lost.append(1 - seen.mean())
        for (name, model), w in product(estimators.items(), (weights, 1.0 * seen)):
            model.fit(*trial, probability_weight=w, **more)
            errors = np.subtract(
                [model.estimate_, *model.confidence_interval()], truth_of(model, true)
            )
            results.setdefault((name, w is weights), []).append(errors)
    for name in estimators:
        complete = bias_and_coverage(results[name, False], 0.0)
        yield (
            {
                "design": design,
                "clusters": n_clusters,
                "estimator": name,
                "missing": np.mean(lost),
            }
            | bias_and_coverage(results[name, True], 0.0)
            | {f"complete-case {key}": value for key, value in complete.items()}
        )


def main():
    print_machine()
    table = in_parallel(measure, CASES)
    print_table("Outcomes missing at random, with losses that differ by arm", table, 4)
    largest = table["bias"].abs().groupby(table["estimator"]).max()
    return verdict(
        {f"{name}: bias under 0.005": bias < 0.005 for name, bias in largest.items()}
        | {"coverage at least 0.935": table["coverage"].min() >= 0.935}
    )


if __name__ == "__main__":
    sys.exit(main())
