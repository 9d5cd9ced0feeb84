"""Time the search for a custom scenario's size, against the bare work.

The answer and the size below it must both be simulated, so the bare work is to draw and
fit that many trials in a plain loop. The length of a search depends on its seed.
"""

import sys
import time

import numpy as np
import pandas as pd

from benchmarks.common import print_machine, print_table, verdict
from doorcrt import BetweenClusterDOOR, CustomScenario, TimeToEvent, sample_size

N_REPLICATES = 2000
N_TIMED = 300
TIERS = [TimeToEvent("death", event="died"), TimeToEvent("admission", event="admitted")]


def two_tiers(n_clusters, rng):
    """Draw the manual's hospitals, with a hazard ratio that needs about 40 of them."""
    cluster = np.repeat(np.arange(n_clusters), 40)
    treatment = cluster % 2
    risk = rng.lognormal(0, 0.15, n_clusters)[cluster] * 0.8**treatment
    death = rng.exponential(4 / risk)
    admission = rng.exponential(1.5 / risk)
    end = np.minimum(death, rng.uniform(1, 2, len(cluster)))
    return pd.DataFrame(
        {
            "death": end,
            "died": death == end,
            "admission": np.minimum(admission, end),
            "admitted": admission <= end,
            "treatment": treatment,
            "cluster": cluster,
        }
    )


def four_levels(n_clusters, rng):
    cluster = np.repeat(np.arange(n_clusters), 10)
    treatment = cluster % 2
    latent = rng.normal(0, 0.25, n_clusters)[cluster] + rng.normal(size=len(cluster))
    y = np.digitize(latent - 0.38 * treatment, [-1, 0, 1])
    return {"y": y, "treatment": treatment, "cluster": cluster}


def seconds_a_trial(draw, estimator, n_clusters):
    """Time a plain loop that draws, fits and tests."""
    rng, start = np.random.default_rng(0), time.process_time()
    for _ in range(N_TIMED):
        trial = draw(n_clusters, rng)
        y = trial if estimator.priorities else trial["y"]
        estimator.fit(y, trial["treatment"], trial["cluster"]).test()
    return (time.process_time() - start) / N_TIMED


def search(draw, estimator, seed):
    sizes = []

    def counted(n_clusters, rng):
        sizes.append(n_clusters)
        return draw(n_clusters, rng)

    scenario = CustomScenario(counted, n_clusters=40)
    start = time.process_time()
    found = sample_size(
        scenario, estimator, n_replicates=N_REPLICATES, random_state=seed
    )
    seconds = time.process_time() - start
    bare = 2 * N_REPLICATES * seconds_a_trial(draw, estimator, found.n_clusters)
    return {
        "outcome": draw.__name__,
        "seed": seed,
        "clusters": found.n_clusters,
        "trials": len(sizes),
        "seconds": seconds,
        "over bare work": seconds / bare,
    }


def main():
    print_machine()
    rows = [search(two_tiers, BetweenClusterDOOR(priorities=TIERS), 0)]
    rows += [search(four_levels, BetweenClusterDOOR(), seed) for seed in range(4)]
    table = pd.DataFrame(rows)
    print_table("Searches", table, 2)
    is_met = table["over bare work"].mean() <= 2
    return verdict({"on average at most twice the bare work": is_met})


if __name__ == "__main__":
    sys.exit(main())
