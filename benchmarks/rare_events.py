"""Measure `RareEvents` beside the default, on simulated binary outcomes."""

import sys
from itertools import product

import numpy as np

from benchmarks.common import in_parallel, print_machine, print_table, verdict
from doorcrt import (
    BetweenClusterDOOR,
    RareEvents,
    Scenario,
    WithinClusterDOOR,
    simulate,
)

N_TRIALS = 4000
TRIALS = [
    # design, clusters, their size
    ("two-group", 15, 2),
    ("two-group", 60, 2),
    ("two-group", 6, 60),
    ("parallel", 6, 20),
    ("parallel", 12, 30),
]


def measure(trial, risk, icc, effect, seed):
    design, n_clusters, size = trial
    scenario = Scenario(
        design=design,
        n_clusters=n_clusters,
        cluster_size=size,
        probabilities=[1 - risk, risk],
        icc=icc,
        effect=effect,
    )
    cls = BetweenClusterDOOR if design == "parallel" else WithinClusterDOOR
    estimators = {"default": cls(), "RareEvents": cls(correction=RareEvents())}
    table = simulate(
        estimators, scenario, n_replicates=N_TRIALS, random_state=seed, progress=False
    )
    for _, row in table.iterrows():
        failed = row["n_failed"] / N_TRIALS
        yield {
            "estimator": row["estimator"],
            "trial": trial,
            "risk": risk,
            "icc": icc,
            "effect": effect,
            "no interval": failed,
            "coverage of those given": row["coverage"],
            "coverage": row["coverage"] * (1 - failed),
            "power": row["rejection_rate"],
        }


def main():
    print_machine()
    table = in_parallel(
        measure, product(TRIALS, (0.01, 0.05), (0.02, 0.3), (0, 0.3, 0.8, 1.5))
    )
    ranges = table.groupby("estimator").agg(
        {
            "no interval": "max",
            "coverage of those given": "min",
            "coverage": ["median", lambda values: (values < 0.94).sum()],
        }
    )
    print_table(
        "Risks of 1% and 5%; last, the scenarios under 0.94", ranges, 3, index=True
    )
    rare = table[table["estimator"] == "RareEvents"]
    print_table("The lowest coverage of RareEvents", rare.nsmallest(5, "coverage"), 3)
    large = [("two-group", 80, 2), *TRIALS[2::2]]
    common = in_parallel(measure, product(large, [0.4], (0.02, 0.3), (0.3, 0.6)))
    cost = -np.diff(common["power"].to_numpy().reshape(-1, 2))
    print(f"\nAt a risk of 40%, it costs at most {cost.max():.3f} of power.")
    return verdict({"always an interval": rare["no interval"].max() == 0})


if __name__ == "__main__":
    sys.exit(main())
