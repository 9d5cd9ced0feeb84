"""Time the default grid of `tipping_point` against one fit, on simulated tiers.

Subjects who share a cluster, an arm and a kind of gap are merged, so the grid costs a
few fits. A continuous covariate, `KaplanMeier` with exact times, or `cluster=None` sets
every subject apart. Pairs are still judged only once, but each of the 441 points then
needs a pass over the subjects, and so those cases have a wider limit.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import peak_bytes, print_machine, print_table, verdict
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    EqualWeights,
    Exchangeable,
    HybridDOOR,
    KaplanMeier,
    Measurement,
    TimeToEvent,
    WithinClusterDOOR,
    tipping_point,
)

SIZES = 5_000, 50_000
MERGED, APART = 30, 120  # the most fits
TIERS = [TimeToEvent("days", event="died"), Measurement("score", threshold=0.5)]
CASES = {
    # estimator, the columns that differ from a parallel trial's, and the limit
    "between": (BetweenClusterDOOR(), {}, MERGED),
    "equal weights": (BetweenClusterDOOR(weighting=EqualWeights()), {}, MERGED),
    "within": (WithinClusterDOOR(), {"treatment": "own arm"}, MERGED),
    "hybrid": (HybridDOOR(), {"treatment": "own arm"}, MERGED),
    "periods": (AdjustedDOOR(correlation=Exchangeable()), {"period": "period"}, MERGED),
    "covariate": (AdjustedDOOR(), {"covariates": "age"}, APART),
    "KaplanMeier": (BetweenClusterDOOR(censoring=KaplanMeier(500)), {}, APART),
    "no clusters": (BetweenClusterDOOR(), {"cluster": None}, APART),
}


def draw(n):
    """Draw 60 clusters, in which a tenth of the subjects lack the score."""
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"site": np.arange(n) % 60})
    df["arm"], df["own arm"] = df["site"] % 2, rng.integers(2, size=n)
    df["period"], df["age"] = rng.integers(3, size=n), rng.normal(size=n)
    risk = df["age"] + rng.normal(0, 0.2, 60)[df["site"]]
    death, end = rng.exponential(900 * np.exp(-0.4 * risk)), rng.uniform(200, 700, n)
    df["days"], df["died"] = np.minimum(death, end), death <= end
    df["score"] = (risk + rng.normal(size=n)).round(1).mask(rng.random(n) < 0.1)
    return df


def least_time(function, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def measure(model, columns, n):
    trial = {"y": draw(n), "treatment": "arm", "cluster": "site"} | columns
    model.set_params(priorities=TIERS)
    fit = least_time(partial(model.fit, **trial), 3)
    grid = partial(tipping_point, model, **trial, progress=False)
    seconds = least_time(grid, 2 if n == SIZES[0] else 1)
    return {"seconds": seconds, "fits": seconds / fit, "MB": peak_bytes(grid) / 1e6}


def main():
    warnings.simplefilter("ignore", DOORWarning)
    print_machine()
    rows, checks = [], {}
    for name, (model, columns, most) in CASES.items():
        small, large = (measure(model, columns, n) for n in SIZES)
        rows += [
            {"case": name, "rows": n} | found
            for n, found in zip(SIZES, (small, large), strict=True)
        ]
        checks[f"{name}: at most {most} fits, with linear memory"] = (
            max(small["fits"], large["fits"]) <= most
            and large["MB"] / small["MB"] <= SIZES[1] / SIZES[0]
        )
    print_table("The default grid, with gaps in a tier", pd.DataFrame(rows), 1)
    return verdict(checks)


if __name__ == "__main__":
    sys.exit(main())
