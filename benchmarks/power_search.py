"""Time the search for a custom scenario's size, against an earlier version.

    python -m benchmarks.power_search [folder of a checkout, or git revision]

Each version runs in a process of its own, and is timed in CPU seconds. The length of a
search depends on its seed, so a cheaper outcome is searched with several.
"""

import sys
import time

import numpy as np
import pandas as pd

from benchmarks.common import print_machine, print_table, verdict
from benchmarks.versions import RELEASE, ROOT, measured_in
from doorcrt import BetweenClusterDOOR, CustomScenario, TimeToEvent, sample_size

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


def search(draw, estimator, seed):
    sizes = []

    def counted(n_clusters, rng):
        sizes.append(n_clusters)
        return draw(n_clusters, rng)

    scenario = CustomScenario(counted, n_clusters=40)
    start = time.process_time()
    found = sample_size(scenario, estimator, random_state=seed)
    return {
        "outcome": draw.__name__,
        "seed": seed,
        "clusters": found.n_clusters,
        "trials": len(sizes),
        "seconds": time.process_time() - start,
    }


def searches():
    rows = [search(two_tiers, BetweenClusterDOOR(priorities=TIERS), 0)]
    return rows + [search(four_levels, BetweenClusterDOOR(), seed) for seed in range(8)]


def searches_in(version):
    rows = measured_in(version, "benchmarks.power_search", "searches")
    return pd.DataFrame(rows).set_index(["outcome", "seed"])


def main(version=RELEASE):
    print_machine()
    before = searches_in(version)
    now = searches_in(ROOT)
    table = pd.concat({"before": before, "now": now}, axis=1)
    print_table("Searches", table, 1, index=True)
    totals = table.groupby("outcome").sum()
    gains = (totals["before"] / totals["now"])[["trials", "seconds"]]
    print_table("Before over now", gains, 2, index=True)
    is_met = gains.loc["two_tiers", "seconds"] >= 3
    return verdict({"3 times as fast with two censored tiers": is_met})


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
