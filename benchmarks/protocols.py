"""Check power with two distributions, dropout and custom draws, by simulation."""

import sys
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import (
    best_times,
    in_parallel,
    print_machine,
    print_table,
    verdict,
)
from benchmarks.power import OUTCOMES, route
from doorcrt import BetweenClusterDOOR, CustomScenario, Scenario, power, sample_size

DESIGNS = {
    "parallel": {},
    "two-group": {},
    "matched": {"matching": 0.5},
    "stepped-wedge": {"n_periods": 4},
}
CONTROL = 0.4, 0.2, 0.2, 0.2
EFFECTS = {
    # Fewer deaths, but fewer who have no side effect.
    "crossing": {"treated_probabilities": (0.33, 0.47, 0.14, 0.06)},
    "odds ratio": {"odds_ratio": 1.7},
}
LOSSES = (0, 0), (0.3, 0), (0, 0.1), (0.3, 0.1)


def against_simulation(design, effect, losses, size, icc, seed):
    scenario = Scenario(
        design=design,
        n_clusters=12,
        cluster_size=size,
        size_cv=0.5,
        icc=icc,
        probabilities=CONTROL,
        dropout=losses[0],
        cluster_dropout=losses[1],
        **DESIGNS[design],
        **EFFECTS[effect],
    )
    scenario = sample_size(scenario, power=0.7)
    analytic = power(scenario)
    # Seed 0 is that of the library's own check.
    simulated = power(scenario, method="simulation", random_state=seed + 1)
    yield {
        "design": design,
        "effect": effect,
        "dropout": losses,
        "clusters": scenario.n_clusters,
        "route": route(analytic, scenario, None),
        "analytic": analytic,
        "gap": abs(analytic - simulated),
    }


def against_whitehead(outcome, odds_ratio, target):
    """Compare with his total size (Statistics in Medicine 12, 1993)."""
    control = np.array(OUTCOMES[outcome])
    below = np.cumsum(control)
    treated = np.diff(odds_ratio * below / (1 - below + odds_ratio * below), prepend=0)
    z = stats.norm.isf(0.025) + stats.norm.ppf(target)
    untied = 1 - np.sum(((control + treated) / 2) ** 3)
    theirs = 12 * z**2 / (np.log(odds_ratio) ** 2 * untied)
    scenario = Scenario(
        design="parallel",
        n_clusters=12,
        cluster_size=1,
        icc=0,
        probabilities=control,
        odds_ratio=odds_ratio,
    )
    ours = sample_size(scenario, power=target).n_clusters
    return {
        "outcome": outcome,
        "odds ratio": odds_ratio,
        "ours": ours,
        "Whitehead": theirs,
        "gap": abs(ours / theirs - 1),
    }


def custom():
    """Return a wrapped scenario's gap in power, in standard errors, and its cost."""
    scenario = Scenario(
        design="parallel", n_clusters=20, cluster_size=40, icc=0.05, effect=0.3
    )
    wrapped = CustomScenario(
        lambda n_clusters, rng: scenario.sample(rng), n_clusters=20
    )
    model, rng = BetweenClusterDOOR(), np.random.default_rng(0)

    def by_hand():
        for _ in range(200):
            df = scenario.sample(rng)
            model.fit(df["y"], df["treatment"], df["cluster"]).test()

    ours, bare = best_times(lambda: power(wrapped, model, n_replicates=200), by_hand)
    found = power(wrapped, n_replicates=10_000, random_state=0, progress=False)
    print(
        f"\nA wrapped scenario has power {found!r}; the formula, {power(scenario):.3f}"
    )
    print(f"It costs {ours / bare:.2f} times its draws and fits")
    return abs(found - power(scenario)) / found.mcse, ours / bare


def main():
    print_machine()
    gap, cost = custom()
    cases = product(DESIGNS, EFFECTS, LOSSES, (20, 80), (0.02, 0.15))
    table = in_parallel(against_simulation, cases)
    print_table(f"The largest gaps of {len(table)} scenarios", table.nlargest(8, "gap"))
    for by in ("design", "effect", "dropout", "route"):
        gaps = table.groupby(by)["gap"].agg(["count", "median", "max"])
        print_table(f"By {by}", gaps, 4, index=True)
    print(
        f"\nMedian gap {table['gap'].median():.4f}; clusters",
        table["clusters"].agg(["min", "max"]).tolist(),
    )
    cases = product(OUTCOMES, (1.3, 1.6, 2), (0.8, 0.9))
    sizes = pd.DataFrame(against_whitehead(*case) for case in cases)
    print_table("Against Whitehead: the largest gaps", sizes.nlargest(5, "gap"))
    return verdict(
        {
            "within 0.03 of simulation": table["gap"].max() <= 0.03,
            "within 5% of Whitehead": sizes["gap"].max() <= 0.05,
            "a wrapped scenario has its power": gap < 3,
            "and costs at most 1.2 times its draws and fits": cost <= 1.2,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
