"""Measure the familywise error of three arms against a control, by simulation."""

import sys
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common import print_machine, print_table, verdict
from doorcrt import BetweenClusterDOOR, Scenario, WithinClusterDOOR, compare_arms


def errs(scenario, rng):
    """Tell whether a trial with no effect rejects unadjusted, and adjusted."""
    y, _, cluster = scenario.sample(rng).to_numpy().T
    arm, model = cluster % 4, BetweenClusterDOOR()
    pairs = (np.isin(arm, (0, other)) for other in (1, 2, 3))
    fits = (model.fit(y[rows], arm[rows] > 0, cluster[rows]) for rows in pairs)
    # An adjusted p-value is never the smaller, so most trials need no adjustment.
    if not any(fit.test().pvalue < 0.05 for fit in fits):
        return False, False
    table = compare_arms(model, y, arm, cluster, control=0)
    return True, table["adjusted_pvalue"].min() < 0.05


def measure(per_arm, size_cv, n_trials, seed):
    scenario = Scenario(
        design="parallel",
        n_clusters=4 * per_arm,
        cluster_size=30,
        size_cv=size_cv,
        icc=0.1,
    )
    rng = np.random.default_rng(seed)
    unadjusted, adjusted = np.mean([errs(scenario, rng) for _ in range(n_trials)], 0)
    case = {"clusters an arm": per_arm, "cv": size_cv}
    return case | {"unadjusted": unadjusted, "adjusted": adjusted}


def within_sites(n_sites, n_trials, seed):
    """Randomize 30 subjects to each of four arms in each site."""
    rng, model = np.random.default_rng(seed), WithinClusterDOOR()
    site, arm = np.divmod(np.arange(120 * n_sites) // 30, 4)
    errors = np.zeros(2)
    for _ in range(n_trials):
        latent = rng.normal(0, 0.3, n_sites)[site] + rng.normal(size=len(site))
        y = np.digitize(latent, [-1.3, -0.5, 0.25, 1])
        table = compare_arms(model, y, arm, site, control=0)
        errors += table[["pvalue", "adjusted_pvalue"]].min().to_numpy() < 0.05
    unadjusted, adjusted = errors / n_trials
    return {"sites": n_sites, "unadjusted": unadjusted, "adjusted": adjusted}


def main(n_trials=10_000):
    print_machine()
    cases = product((4, 10), (0, 0.7))
    jobs = (delayed(measure)(*case, n_trials, k) for k, case in enumerate(cases))
    table = pd.DataFrame(Parallel(-1)(jobs))
    print_table("Familywise error at 0.05", table, 4)
    jobs = (delayed(within_sites)(n, n_trials, n) for n in (2, 3, 4))
    sites = pd.DataFrame(Parallel(-1)(jobs))
    print_table("The same, within a few sites", sites, 4)
    worst = max(table["adjusted"].max(), sites["adjusted"].max())
    return verdict({"at most 0.06": worst <= 0.06})


if __name__ == "__main__":
    sys.exit(main())
