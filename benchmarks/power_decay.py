"""Check power under a decaying correlation between periods, against simulation."""

import sys
from itertools import product

from benchmarks.common import in_parallel, print_machine, print_table, verdict
from benchmarks.power import route
from doorcrt import (
    AdjustedDOOR,
    Exchangeable,
    Independent,
    Scenario,
    SequentialDesign,
    power,
    sample_size,
)

WITH_TRANSITION = [[0, None, 1, 1, 1], [0, 0, None, 1, 1], [0, 0, 0, None, 1]]
DESIGNS = {
    "short wedge": {"design": "stepped-wedge", "n_periods": 4},
    "long wedge": {"design": "stepped-wedge", "n_periods": 7},
    "crossover": {"design": "crossover", "n_periods": 4},
    "transition": {"design": "schedule", "schedule": WITH_TRANSITION},
}
SETTINGS = {
    "plain": ({"n_clusters": 18, "icc": 0.05}, {}),
    "uneven, binary": (
        {
            "n_clusters": 36,
            "icc": 0.15,
            "size_cv": 0.6,
            "dropout": 0.2,
            "probabilities": (0.7, 0.3),
        },
        {},
    ),
    "interim analysis": (
        {"n_clusters": 24, "icc": 0.1},
        {"looks": SequentialDesign(fractions=[0.5, 1])},
    ),
}


def against_simulation(design, setting, decay, correlation, seed):
    fields, test = SETTINGS[setting]
    scenario = Scenario(
        cluster_size=140, cluster_decay=decay, **DESIGNS[design], **fields
    )
    estimator = AdjustedDOOR(correlation=correlation())
    scenario = sample_size(scenario, estimator, solve_for="effect", **test)
    analytic = power(scenario, estimator, **test)
    # Seed 0 is that of the library's own check.
    simulated = power(
        scenario, estimator, method="simulation", random_state=seed + 1, **test
    )
    yield {
        "design": design,
        "setting": setting,
        "decay": decay,
        "correlation": correlation.__name__,
        "route": route(analytic, scenario, estimator, **test),
        "gap": abs(analytic - simulated),
    }


def main():
    print_machine()
    cases = product(DESIGNS, SETTINGS, (0.5, 0.9), (Independent, Exchangeable))
    table = in_parallel(against_simulation, cases)
    print_table(f"The largest gaps of {len(table)} scenarios", table.nlargest(8, "gap"))
    for by in ("design", "setting", "route"):
        gaps = table.groupby(by)["gap"].agg(["count", "median", "max"])
        print_table(f"By {by}", gaps, 4, index=True)
    print(f"\nMedian gap {table['gap'].median():.4f}")
    return verdict({"within 0.03 of simulation": table["gap"].max() <= 0.03})


if __name__ == "__main__":
    sys.exit(main())
