"""Time AdjustedDOOR beside a test that ignores clusters, and beside a GEE."""

import sys

import numpy as np
import pandas as pd
import statsmodels.api as sm

from benchmarks.common import (
    best_times,
    peak_bytes,
    print_machine,
    print_table,
    verdict,
)
from benchmarks.speed import unclustered
from doorcrt import AdjustedDOOR, Exchangeable

CASES = [
    # design, clusters, most time against mannwhitneyu
    ("wedge", 1000, 1.5),
    ("wedge with covariates", 1000, 8.0),
    ("matched", 200_000, 8.0),
]


def draw(design, n_rows, n_clusters):
    """Draw a simulated trial with its rows in random order; a wedge has 10 periods."""
    rng = np.random.default_rng(0)
    cluster, place = np.divmod(rng.permutation(n_rows), n_rows // n_clusters)
    latent = rng.normal(size=n_rows) + 0.3 * rng.normal(size=n_clusters)[cluster]
    y = np.digitize(latent, [-1.3, -0.5, 0.25, 1.0])
    if design == "matched":
        return (y, cluster % 2, cluster), {"strata": cluster // 2}
    columns = {"period": place % 10}
    if design != "wedge":
        columns["covariates"] = rng.normal(size=(n_rows, 3))
    return (y, (columns["period"] > cluster % 9) * 1, cluster), columns


def analysis(trial, columns):
    model = AdjustedDOOR(correlation=Exchangeable())
    return lambda: model.fit(*trial, **columns).test()


def measure(design, n_clusters, target):
    trial, columns = draw(design, 10**6, n_clusters)
    ours = analysis(trial, columns)
    fit, reference = best_times(ours, unclustered(*trial))
    return {
        "design": design,
        "clusters": n_clusters,
        "ratio": fit / reference,
        "target": target,
        "bytes a row": peak_bytes(ours) / 10**6,
    }


def growth(design, small, large):
    fits = [analysis(*draw(design, *size)) for size in (small, large)]
    times, memory = best_times(*fits), [peak_bytes(fit) for fit in fits]
    ratios = {"time": times[1] / times[0], "memory": memory[1] / memory[0]}
    return {"design": design, "from": small, "to": large} | ratios


def against_gee():
    """Time a linear GEE with the same columns, on 20,000 rows in 100 clusters."""
    (y, arm, cluster), columns = draw("wedge", 20_000, 100)
    x = np.column_stack([arm, np.eye(10)[columns["period"]]])

    def gee():
        sm.GEE(y, x, cluster, cov_struct=sm.cov_struct.Exchangeable()).fit()

    theirs, ours = best_times(gee, analysis((y, arm, cluster), columns))
    return theirs / ours


def main():
    print_machine()
    times = pd.DataFrame([measure(*case) for case in CASES])
    print_table("A million rows, against mannwhitneyu", times, 2)
    scaling = pd.DataFrame(
        [
            growth("wedge", (10**6, 1000), (10**7, 1000)),
            growth("wedge", (10**5, 1000), (10**6, 10_000)),
            growth("wedge with covariates", (10**5, 100), (10**6, 1000)),
            growth("matched", (10**5, 20_000), (10**6, 200_000)),
        ]
    )
    print_table("Ten times the (rows, clusters)", scaling, 1)
    print(f"\nstatsmodels' exchangeable GEE against ours: {against_gee():.1f}")
    return verdict(
        {
            "every time ratio": (times["ratio"] <= times["target"]).all(),
            "memory is linear": scaling["memory"].max() <= 11,
            "ten times the data in about ten times the time": scaling["time"].max()
            <= 15,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
