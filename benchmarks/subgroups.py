"""Measure the type I error and the power of the test of interaction, by simulation."""

import sys
from itertools import product

import numpy as np
from scipy import special

from benchmarks.common import in_parallel, print_machine, print_table, verdict
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    HybridDOOR,
    WithinClusterDOOR,
    subgroup_analysis,
)
from doorcrt.analysis._subgroups import pairwise_differences
from doorcrt.estimators._interface import fitted_trial

N_TRIALS = 4000
ESTIMATORS = {
    "hybrid": ("two-group", HybridDOOR()),
    "adjusted": ("parallel", AdjustedDOOR(correlation=Exchangeable())),
    "between": ("parallel", BetweenClusterDOOR()),
    "within": ("two-group", WithinClusterDOOR()),
}
# Clusters, subgroups, what they divide, and the first subgroup's extra effect.
GRID = [
    *((n, k, "subjects", 0.0) for n in (8, 20, 50) for k in (2, 4)),
    *((n, k, "clusters", 0.0) for n, k in ((8, 2), (20, 3), (50, 4))),
    (20, 2, "subjects", 0.5),
    (20, 2, "clusters", 0.5),
]


def draw(design, n_clusters, n_subgroups, of, extra, rng):
    sizes = np.maximum(rng.gamma(3, 800 / n_clusters / 3, n_clusters).round(), 8)
    cluster = np.repeat(np.arange(n_clusters), sizes.astype(int))
    arm = (cluster if design == "parallel" else np.arange(len(cluster))) % 2
    group = (
        cluster // 2 % n_subgroups
        if of == "clusters"
        else rng.integers(n_subgroups, size=len(arm))
    )
    latent = rng.normal(0, 0.25, n_clusters)[cluster] + rng.normal(size=len(arm))
    y = np.digitize(latent - arm * (0.3 + extra * (group == 0)), [-1.3, -0.5, 0.25, 1])
    return y, arm, cluster, group


def rejects(model, y, arm, cluster, group):
    """Tell whether our test rejects, and whether the usual chi-squared test does."""
    parts = (group == each for each in np.unique(group))
    fits = [fitted_trial(model.fit(y[own], arm[own], cluster[own])) for own in parts]
    g, se = np.array([fit.estimate.on_own_scale for fit in fits]).T
    chi_squared = np.sum(((g - np.average(g, weights=se**-2)) / se) ** 2)
    usual = special.chdtrc(len(g) - 1, chi_squared) < 0.05
    # The adjusted p-value lies between the smallest and Bonferroni's, which often
    # decide.
    pvalues = pairwise_differences(fits)[0].pvalue(0.0, "two-sided")
    if pvalues.min() >= 0.05 or pvalues.min() * len(pvalues) < 0.05:
        return pvalues.min() < 0.05, usual
    table = subgroup_analysis(model, y, arm, cluster, by=group)
    return table["interaction_pvalue"].iloc[0] < 0.05, usual


def measure(name, case, seed):
    (design, model), rng = ESTIMATORS[name], np.random.default_rng(seed)
    ours, usual = np.mean(
        [rejects(model, *draw(design, *case, rng)) for _ in range(N_TRIALS)], axis=0
    )
    names = "clusters", "subgroups", "of", "extra effect"
    yield {
        "estimator": name,
        **dict(zip(names, case, strict=True)),
        "rejects": ours,
        "chi-squared": usual,
    }


def main():
    print_machine()
    table = in_parallel(measure, product(ESTIMATORS, GRID))
    print_table("Rejections of no interaction, at 0.05", table, 4)
    null = table[table["extra effect"] == 0]
    ranges = null.groupby("estimator")[["rejects", "chi-squared"]].agg(["min", "max"])
    print_table("Type I error", ranges, 4, index=True)
    return verdict({"type I error at most 0.06": null["rejects"].max() <= 0.06})


if __name__ == "__main__":
    sys.exit(main())
