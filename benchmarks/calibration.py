"""Measure the level and the power of each correction on unequal clusters."""

import sys
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from benchmarks.common import FIGURES, print_machine, print_table, verdict
from doorcrt import (
    BellMcCaffrey,
    BetweenClusterDOOR,
    HybridDOOR,
    Imhof,
    LargeClusters,
    LargeSample,
    MinimumVarianceMixing,
    Scenario,
    SmallSample,
    VanElterenWeights,
    WithinClusterDOOR,
    simulate,
)

PAPER = LargeSample(), SmallSample(), LargeClusters()
BETWEEN = {
    f"between {type(c).__name__}": BetweenClusterDOOR(correction=c)
    for c in (BellMcCaffrey(), *PAPER[:2])
}
WITHIN = {
    f"within {type(c).__name__}": WithinClusterDOOR(correction=c)
    for c in (BellMcCaffrey(), *PAPER)
}
HYBRID = {"hybrid BellMcCaffrey": HybridDOOR()} | {
    f"hybrid {type(c).__name__}": HybridDOOR(
        correction=c, mixing=MinimumVarianceMixing()
    )
    for c in PAPER
}
VAN_ELTEREN = {"weighting": VanElterenWeights()}
EXACT_WITHIN = {
    "within Imhof": WithinClusterDOOR(correction=Imhof()),
    "within Imhof, van Elteren": WithinClusterDOOR(correction=Imhof(), **VAN_ELTEREN),
}
EXACT_HYBRID = {
    "hybrid Imhof": HybridDOOR(correction=Imhof()),
    "hybrid Imhof, van Elteren": HybridDOOR(correction=Imhof(), **VAN_ELTEREN),
}
RATES = ["rejection_rate", "rejection_rate_max", "rejection_rate_difference"]


def calibration_grid():
    sizes = (6, 60), (10, 60), (20, 30), (40, 4)
    for (n, m), cv, icc, effect in product(
        sizes, (0, 0.5, 1), (0.01, 0.1, 0.4), (0, 0.8)
    ):
        designs = [("parallel", 0.5), ("two-group", 0.5), ("mixture", 0.5)]
        if n > 6:
            designs.append(("parallel", max(3, n // 4) / n))
        for design, allocation in designs:
            yield Scenario(
                design=design,
                n_clusters=n,
                cluster_size=m,
                size_cv=cv,
                icc=icc,
                effect=effect,
                allocation=allocation,
            )


def hybrid_grid(effect):
    return [
        Scenario(
            design=design,
            n_clusters=n,
            cluster_size=m,
            size_cv=cv,
            icc=icc,
            effect=effect,
        )
        for (n, m), design, cv, icc in product(
            ((10, 60), (20, 30), (50, 4)),
            ("two-group", "mixture"),
            (0, 0.7),
            (0.001, 0.06, 0.4),
        )
    ]


def has_within(scenario):
    """Leave out the mixture of six, in which only two clusters have both arms."""
    is_smallest_mixture = scenario.design == "mixture" and scenario.n_clusters == 6
    return scenario.design != "parallel" and not is_smallest_mixture


def run(estimators, scenarios, seed):
    return simulate(
        estimators,
        scenarios,
        n_replicates=10_000,
        random_state=seed,
        n_jobs=-1,
        progress=False,
    )


def draw(table):
    names = [*BETWEEN, *WITHIN, *EXACT_WITHIN, *HYBRID]
    figure, ax = plt.subplots(figsize=(8, 5), layout="constrained")
    rng = np.random.default_rng(0)
    for row, name in enumerate(names):
        coverage = table.loc[table["estimator"] == name, "coverage"]
        color = "#d55e00" if name.endswith("BellMcCaffrey") else "#1f4e79"
        jitter = rng.uniform(-0.28, 0.28, len(coverage))
        ax.plot(coverage, row + jitter, ".", color=color, markersize=4, alpha=0.6)
    ax.axvline(0.95, color="black", linewidth=1)
    labels = [
        name.replace("BellMcCaffrey", "BellMcCaffrey (default)") for name in names
    ]
    ax.set_yticks(range(len(names)), labels)
    ax.invert_yaxis()
    ax.set_xlabel("Coverage of the 95% interval; a point for each simulated scenario")
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(FIGURES / "coverage.png", dpi=110)


def rare_events():
    """Vary a rare binary outcome in 30 pairs of eyes."""
    return [
        Scenario(
            design="two-group",
            n_clusters=30,
            cluster_size=2,
            icc=icc,
            effect=effect,
            probabilities=(1 - risk, risk),
        )
        for risk, icc, effect in product(
            (0.05, 0.1, 0.2), (0.1, 0.5), (0, 0.3, 0.6, 1.2)
        )
    ]


def varying_effects():
    """Break the assumption of LargeClusters."""
    sites = Scenario(
        design="two-group", n_clusters=10, cluster_size=60, icc=0.1, effect=0.3
    )
    return {
        "effect with SD 0.3": sites.replace(effect_sd=0.3),
        "crossover": sites.replace(design="crossover"),
    }


def main():
    print_machine()
    grid = list(calibration_grid())
    table = pd.concat(
        [
            run(
                BETWEEN | WITHIN | EXACT_WITHIN | HYBRID,
                list(filter(has_within, grid)),
                0,
            ),
            run(BETWEEN, [s for s in grid if not has_within(s)], 1),
        ],
        ignore_index=True,
    )
    draw(table)
    by_method = table.groupby("estimator", sort=False)
    coverage = by_method["coverage"].agg(["count", "min", "median", "max"])
    coverage["most failed"] = by_method["n_failed"].max()
    print_table(f"Coverage over {len(grid)} scenarios", coverage, index=True)
    default = table[table["estimator"].str.endswith("BellMcCaffrey")]
    shown = [
        "estimator",
        "design",
        "n_clusters",
        "size_cv",
        "icc",
        "effect",
        "coverage",
    ]
    extremes = default.sort_values("coverage").iloc[[0, 1, 2, 3, -2, -1]]
    print_table("The default's extremes", extremes[shown], 4)

    level = run(HYBRID | EXACT_HYBRID, hybrid_grid(0), 2)
    level = level.groupby("estimator", sort=False)[RATES].max()
    print_table("Hybrid grid: largest type I error", level, 4, index=True)
    van_elteren = {
        "within VanElteren": WithinClusterDOOR(weighting=VanElterenWeights())
    }
    power = run(
        BETWEEN | WITHIN | van_elteren | EXACT_WITHIN | HYBRID | EXACT_HYBRID,
        hybrid_grid(0.3),
        3,
    ).pivot_table("rejection_rate", "estimator", "size_cv", sort=False)
    print_table("Hybrid grid: mean power at an effect of 0.3", power, index=True)

    varying = run(WITHIN | EXACT_WITHIN, varying_effects(), 4)
    print_table(
        "10 x 60 with varying effects", varying[["scenario", "estimator", "coverage"]]
    )
    rare = run({"default": HybridDOOR()}, rare_events(), 5)
    rare["of all"] = rare["coverage"] * (1 - rare["n_failed"] / rare["n_replicates"])
    shown = ["probabilities", "icc", "effect", "coverage", "n_failed", "of all"]
    print_table("A rare event in 30 pairs", rare[shown])

    weighted, maximum, difference = level.loc["hybrid BellMcCaffrey"]
    exact = coverage.loc[list(EXACT_WITHIN)]
    exact_level = level.loc[list(EXACT_HYBRID), RATES[:2]].max(axis=None)
    return verdict(
        {
            "Imhof covers 0.935 to 0.97": exact["min"].min() >= 0.935
            and exact["max"].max() <= 0.97,
            "a hybrid with Imhof rejects at most 0.065": exact_level <= 0.065,
            "the default covers at least 0.935": default["coverage"].min() >= 0.935,
            "weighted and max tests reject at most 0.062": max(weighted, maximum)
            <= 0.062,
            "the difference test rejects at most 0.075": difference <= 0.075,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
