"""Time `randomize`, and check the analyses that follow it, by simulation.

Three cluster characteristics are balanced. They explain 80% of the variance between
clusters in a latent outcome, whose ICC is 0.1 and which is cut into five levels.
"""

import sys
import time
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.common import peak_bytes, print_machine, print_table, verdict
from doorcrt import AdjustedDOOR, DOORWarning, randomization_test, randomize

SCHEDULES = {  # each arm's or sequence's treatment in each period
    "parallel": np.array([[0], [1]]),
    "stratified": np.array([[0], [1]]),
    "wedge": np.array([[0, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]),
}
CLUSTER_SIZE = 40
ICC = 0.1
EXPLAINED = 0.8
EFFECT = 0.35
TRIALS_PER_LIST = 25
LARGE_TRIALS = {
    "two arms": {},
    "matched pairs": {"strata": np.arange(100) // 2},
    "strata of 3": {"strata": np.arange(100) // 3},
    "2:1, strata of 7": {"arms": {0: 2, 1: 1}, "strata": np.arange(100) // 7},
    "5 sequences, strata of 7": {"arms": range(5), "strata": np.arange(100) // 7},
    "keep=1": {"keep": 1},
}


def cost(name):
    """Randomize 100 clusters, from 100,000 candidates."""
    balance = np.random.default_rng(0).normal(size=(100, 5))
    options = LARGE_TRIALS[name] | {"balance": balance, "random_state": 0}
    run = partial(randomize, range(100), **options)
    times = []
    for _ in range(3):
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return {"design": name, "seconds": min(times), "MB": peak_bytes(run) / 1e6}


class PlannedTrial:
    """Some clusters, and the list of assignments that `randomize` allows them."""

    def __init__(self, design, n_clusters, rng):
        self.schedules = SCHEDULES[design]
        n_arms, n_periods = self.schedules.shape
        self.traits = rng.normal(size=(n_clusters, 3))
        self.cluster = np.repeat(np.arange(n_clusters), CLUSTER_SIZE)
        self.period = np.arange(len(self.cluster)) % n_periods
        self.columns = {}
        strata = None
        if design == "stratified":
            strata = np.arange(n_clusters) % 2
            self.columns["strata"] = strata[self.cluster]
        if design == "wedge":
            self.columns["period"] = self.period
        self.allocations = randomize(
            range(n_clusters),
            arms=range(n_arms),
            strata=strata,
            balance=self.traits,
            n_candidates=15_000,
            random_state=rng,
        ).allocations

    def treatment(self, assignment):
        return self.schedules[assignment[self.cluster], self.period]

    def outcome(self, shift, rng):
        explained = self.traits.sum(axis=1) * np.sqrt(EXPLAINED / 3)
        effects = explained + rng.normal(0, np.sqrt(1 - EXPLAINED), len(explained))
        noise = rng.normal(0, np.sqrt(1 - ICC), len(self.cluster))
        latent = np.sqrt(ICC) * effects[self.cluster] + noise + 0.1 * self.period
        return np.digitize(latent - shift, [-1, -0.3, 0.3, 1])


def exactness(design, n_clusters, rng):
    """Test one set of outcomes under each allowed assignment in turn.

    If the test is exact, no level has more than its share of p-values at or below it.
    """
    trial = PlannedTrial(design, n_clusters, rng)
    y = trial.outcome(0.0, rng)
    pvalues = []
    for assignment in trial.allocations.to_numpy():
        options = {"allocations": trial.allocations} | trial.columns
        if design == "wedge":
            options |= {"scheme": "sequences", "sequence": assignment[trial.cluster]}
        arm = trial.treatment(assignment)
        test = randomization_test(AdjustedDOOR(), y, arm, trial.cluster, **options)
        pvalues.append(test.pvalue)
    pvalues = np.sort(pvalues)
    at_or_below = np.searchsorted(pvalues, pvalues, "right") / len(pvalues)
    return {
        "design": design,
        "clusters": n_clusters,
        "allowed": len(pvalues),
        "size at 0.05": np.mean(pvalues <= 0.05),
        "greatest excess": np.max(at_or_below - pvalues),
    }


def rejections(design, n_clusters, effect, n_lists, rng):
    """Find how often the model-based test rejects, with the traits and without."""
    rejects = []
    for _ in range(n_lists):
        trial = PlannedTrial(design, n_clusters, rng)
        for assignment in rng.choice(trial.allocations.to_numpy(), TRIALS_PER_LIST):
            arm = trial.treatment(assignment)
            data = trial.outcome(effect * arm, rng), arm, trial.cluster
            fit = partial(AdjustedDOOR().fit, *data, **trial.columns)
            adjusted = fit(covariates=trial.traits[trial.cluster]).test().pvalue
            rejects.append([adjusted < 0.05, fit().test().pvalue < 0.05])
    adjusted, unadjusted = np.mean(rejects, axis=0)
    return {
        "design": design,
        "clusters": n_clusters,
        "effect": effect,
        "trials": len(rejects),
        "adjusted": adjusted,
        "unadjusted": unadjusted,
    }


def main():
    print_machine()
    # Some of the many lists keep a pair of clusters apart. They are used all the same.
    warnings.simplefilter("ignore", DOORWarning)
    rng = np.random.default_rng(0)
    costs = pd.DataFrame(map(cost, LARGE_TRIALS))
    print_table("100,000 candidates for 100 clusters", costs, 2)

    sizes = {"parallel": 14, "stratified": 14, "wedge": 9}
    exact = pd.DataFrame([exactness(*case, rng) for case in sizes.items()])
    print_table("The randomization test under every allowed assignment", exact, 4)

    designs = {"parallel": 16, "stratified": 16, "wedge": 12}.items()
    runs = {0.0: 160, EFFECT: 30}.items()
    rates = pd.DataFrame(
        [rejections(*design, *run, rng) for run, design in product(runs, designs)]
    )
    print_table("Rejections by AdjustedDOOR's own test, at 0.05", rates)
    errors = rates.loc[rates["effect"] == 0, "adjusted"]
    return verdict(
        {
            "under two seconds": costs["seconds"].max() < 2,
            "under 500 MB": costs["MB"].max() < 500,
            "the randomization test is exact": exact["greatest excess"].max() <= 0,
            "the adjusted type I error is at most 0.06": errors.max() <= 0.06,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
