"""Time `simulate` against its own draws, and `randomization_test` against `fit`."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from benchmarks.common import (
    best_times,
    peak_bytes,
    print_machine,
    print_table,
    verdict,
)
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    HybridDOOR,
    LargeClusters,
    LargeSample,
    MinimumVarianceMixing,
    Scenario,
    SmallSample,
    WithinClusterDOOR,
    randomization_test,
    simulate,
)

REPLICATES = 10_000
PAPER_HYBRID = HybridDOOR(correction=LargeClusters(), mixing=MinimumVarianceMixing())
METHODS = {
    # estimators, most time against drawing
    "within, Type 1": ([WithinClusterDOOR(correction=LargeSample())], 2.5),
    "within, Type 2": ([WithinClusterDOOR(correction=LargeClusters())], 2.5),
    "between, corrected": ([BetweenClusterDOOR(correction=SmallSample())], 2.5),
    "the paper's hybrid": ([PAPER_HYBRID], 2.5),
    "all five of the paper's within and between": (
        [
            WithinClusterDOOR(correction=LargeSample()),
            WithinClusterDOOR(correction=LargeClusters()),
            WithinClusterDOOR(correction=SmallSample()),
            BetweenClusterDOOR(correction=LargeSample()),
            BetweenClusterDOOR(correction=SmallSample()),
        ],
        2.5,
    ),
    "default hybrid": ([HybridDOOR()], 6.0),
}
SCHEMES = {
    "clusters": "parallel",
    "subjects": "two-group",
    "crossover": "crossover",
    "mixture": "mixture",
}


def draw_counts(scenario):
    """Draw a two-group scenario's counts in plain numpy, and nothing else."""
    rng, icc = np.random.default_rng(0), scenario.icc
    cuts = ndtri(np.cumsum(scenario.probabilities[:-1])) / np.sqrt(1 - icc)
    for _ in range(10):
        shape = REPLICATES // 10, scenario.n_clusters, 1, 1
        shift = rng.normal(0, np.sqrt(icc / (1 - icc)), shape) - [
            [0],
            [scenario.effect],
        ]
        shares = np.diff(ndtr(cuts - shift), prepend=0, append=1)
        rng.multinomial(scenario.cluster_size // 2, shares)


def simulation(estimators, scenario, n_replicates=REPLICATES):
    named = dict(enumerate(estimators))
    options = {"n_replicates": n_replicates, "random_state": 0, "progress": False}
    return partial(simulate, named, scenario, **options)


def two_group(n_clusters, size):
    return Scenario(
        design="two-group",
        n_clusters=n_clusters,
        cluster_size=size,
        icc=0.1,
        effect=0.1,
    )


def simulation_times(n_clusters, size):
    scenario = two_group(n_clusters, size)
    runs = [simulation(estimators, scenario) for estimators, _ in METHODS.values()]
    drawing, *times = best_times(partial(draw_counts, scenario), *runs)
    return pd.DataFrame(
        {
            "trial": f"{n_clusters} x {size}",
            "method": list(METHODS),
            "ratio": np.array(times) / drawing,
            "target": [target for _, target in METHODS.values()],
        }
    )


def draw_wedge(scenario):
    """Draw a stepped wedge's counts in plain numpy, and nothing else."""
    rng, icc, n_periods = np.random.default_rng(0), scenario.icc, scenario.n_periods
    cuts = ndtri(np.cumsum(scenario.probabilities[:-1])) / np.sqrt(1 - icc)
    arm = np.arange(n_periods) > np.arange(scenario.n_clusters)[:, None] % (
        n_periods - 1
    )
    for _ in range(50):
        shape = REPLICATES // 50, scenario.n_clusters
        shift = rng.normal(0, 0.8**0.5, (*shape, 1)) + rng.normal(
            0, 0.2**0.5, (*shape, n_periods)
        )
        shift = shift * np.sqrt(icc / (1 - icc)) - scenario.effect * arm
        shares = np.diff(ndtr(cuts - shift[..., None]), prepend=0, append=1)
        rng.multinomial(scenario.cluster_size // n_periods, shares)


def wedge_times():
    scenario = Scenario(
        design="stepped-wedge",
        n_clusters=24,
        n_periods=5,
        cluster_size=100,
        icc=0.1,
        effect=0.1,
    )
    methods = {
        "Independent": AdjustedDOOR(),
        "Exchangeable": AdjustedDOOR(correlation=Exchangeable()),
    }
    runs = [simulation([estimator], scenario) for estimator in methods.values()]
    drawing, *times = best_times(partial(draw_wedge, scenario), *runs)
    ratios = {"ratio": np.array(times) / drawing, "target": 5.0}
    return pd.DataFrame({"trial": "24 x 5 wedge", "method": list(methods)} | ratios)


def randomization_time(scheme, is_continuous):
    design = SCHEMES[scheme]
    frame = Scenario(design=design, n_clusters=10, cluster_size=150, icc=0.1).sample(0)
    if is_continuous:
        frame["y"] += np.random.default_rng(0).random(len(frame))
    data = frame["y"], frame["treatment"], frame["cluster"]
    estimator = BetweenClusterDOOR() if design == "parallel" else HybridDOOR()
    test = partial(randomization_test, estimator, *data, scheme=scheme, random_state=0)
    resampling, fitting = best_times(
        test, lambda: [estimator.fit(*data) for _ in range(100)]
    )
    return {
        "scheme": scheme,
        "outcome": "continuous" if is_continuous else "5 levels",
        "assignments": len(test().null_distribution),
        "single fits": 100 * resampling / fitting,
    }


def main():
    print_machine()
    times = pd.concat(
        [simulation_times(10, 60), simulation_times(100, 8), wedge_times()]
    )
    print_table("simulate against only drawing the counts", times, 2)
    few, many = (
        peak_bytes(simulation([HybridDOOR()], two_group(100, 8), count))
        for count in (10_000, 200_000)
    )
    per_replicate = (many - few) / 190_000
    print(
        f"\nPeak memory: {few / 1e6:.1f} MB, and {per_replicate:.0f} bytes a replicate"
    )
    tests = pd.DataFrame(
        [randomization_time(scheme, False) for scheme in SCHEMES]
        + [randomization_time("subjects", True)]
    )
    print_table("randomization_test on 1,500 subjects in 10 clusters", tests, 0)
    ordinal = tests.loc[tests["outcome"] == "5 levels", "single fits"]
    return verdict(
        {
            "every simulation ratio": (times["ratio"] <= times["target"]).all(),
            "only the results are kept per replicate": per_replicate < 100,
            "9,999 resamples in 300 fits, with 5 levels": ordinal.max() <= 300,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
