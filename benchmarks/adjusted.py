"""Measure the coverage and the efficiency of AdjustedDOOR, on simulated trials."""

import sys
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.calibration import run
from benchmarks.common import print_machine, print_table, verdict
from doorcrt import AdjustedDOOR, Exchangeable, HybridDOOR, LargeSample, Scenario

ESTIMATORS = {
    "Independent": AdjustedDOOR(),
    "Exchangeable": AdjustedDOOR(correlation=Exchangeable()),
    "Independent, LargeSample": AdjustedDOOR(correction=LargeSample()),
}


def wedge(n_steps):
    return [[int(t > step) for t in range(n_steps + 1)] for step in range(n_steps)]


def stratified(n_strata):
    """Let each stratum be a period that only its own clusters are seen in."""
    return [
        [arm if t == stratum else None for t in range(n_strata)]
        for stratum in range(n_strata)
        for arm in (1, 0)
    ]


DESIGNS = [
    *(("wedge", n, wedge(steps)) for n, steps in [(6, 3), (6, 6), (12, 4), (24, 4)]),
    *(
        ("crossover", a + b, [[1, 0]] * a + [[0, 1]] * b)
        for a, b in [(3, 3), (3, 7), (10, 10)]
    ),
    *(("baseline period", n, [[0, 1], [0, 0]]) for n in (8, 20)),
    *(("parallel", n, stratified(s)) for n, s in [(8, 1), (20, 1), (12, 3), (24, 4)]),
    *(("matched", 2 * pairs, stratified(pairs)) for pairs in (4, 6, 12)),
]


def grid():
    cells = (10, 0.02), (50, 0.05), (20, 0.3)
    scenarios = {}
    for number, ((name, n, schedule), cv, (size, icc), effect) in enumerate(
        product(DESIGNS, (0, 0.7), cells, (0, 0.6))
    ):
        n_blocks = len(schedule[0])
        scenarios[name, number] = Scenario(
            design="schedule",
            schedule=schedule,
            n_clusters=n,
            cluster_size=size * sum(arm is not None for arm in schedule[0]),
            size_cv=cv,
            icc=icc,
            effect=effect,
            period_effects=np.linspace(-0.4, 0.4, n_blocks) * (n_blocks > 1),
        )
    return scenarios


def with_covariates():
    return [
        Scenario(
            design="parallel",
            n_clusters=n,
            cluster_size=20,
            size_cv=cv,
            icc=0.1,
            effect=0.4,
            covariate_r2=r2,
        )
        for n, cv, r2 in product(
            (8, 16, 30), (0, 0.7), (None, (0.01, 0.01), (0.6, 0.3))
        )
    ]


def spread(values):
    return values.agg(["count", "min", "median", "max"])


def main():
    print_machine()
    table = run(ESTIMATORS, grid(), 0)
    coverage = spread(table.groupby("estimator", sort=False)["coverage"])
    print_table("Coverage", coverage, index=True)
    robust = table[table["estimator"].isin(["Independent", "Exchangeable"])]
    shown = ["scenario", "estimator", "n_clusters", "size_cv", "icc", "effect"]
    print_table("The lowest", robust.nsmallest(5, "coverage")[[*shown, "coverage"]], 4)
    print(f"\nMost replicates with no answer: {robust['n_failed'].max()}")
    sds = robust.pivot(index="scenario", columns="estimator", values="sd")
    efficiency = (sds["Independent"] / sds["Exchangeable"]) ** 2
    by_design = spread(efficiency.groupby([name for name, _ in sds.index]))
    print_table("Efficiency of Exchangeable against Independent", by_design, 2, True)

    adjusted = run({"Independent": AdjustedDOOR()}, with_covariates(), 1)
    sds = adjusted["sd"].to_numpy().reshape(-1, 3)
    adjusted["efficiency"] = ((sds[:, :1] / sds) ** 2).ravel()
    adjusted = adjusted.dropna(subset="covariate_r2")
    shown = ["n_clusters", "size_cv", "covariate_r2", "coverage", "efficiency"]
    print_table("A covariate of clusters and one of subjects", adjusted[shown])

    trend = Scenario(
        design="stepped-wedge",
        n_clusters=12,
        n_periods=5,
        cluster_size=100,
        icc=0.05,
        period_effects=np.linspace(-0.4, 0.4, 5),
    )
    null = run({"hybrid": HybridDOOR()} | ESTIMATORS, trend, 2)
    print_table("A trend and no effect", null[["estimator", "bias", "rejection_rate"]])
    lowest = pd.concat([robust, adjusted])["coverage"].min()
    return verdict({"both correlations cover at least 0.935": lowest >= 0.935})


if __name__ == "__main__":
    sys.exit(main())
