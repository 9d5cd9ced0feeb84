"""Time `randomization_test(scheme="clusters")` by outcome, against an earlier version.

    python -m benchmarks.cluster_test_speed [folder of a checkout, or git revision]

The simulated trial has 2,000 subjects in 20 clusters, and each test draws 9,999
assignments. Times are CPU seconds, the best of as many runs as fit in a few seconds.
"""

import sys
import time

import numpy as np
import pandas as pd

from benchmarks.common import print_machine, print_table, verdict
from benchmarks.versions import RELEASE, ROOT, measured_in
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    Measurement,
    TimeToEvent,
    randomization_test,
)

ESTIMATORS = {
    "between": BetweenClusterDOOR(),
    "adjusted": AdjustedDOOR(),
    "exchangeable": AdjustedDOOR(correlation=Exchangeable()),
}
TIERS = [TimeToEvent("time", event="died"), Measurement("score", threshold=0.2)]
CLUSTER = np.repeat(np.arange(20), 100)
SECONDS = 2.0


def outcomes():
    """Return each kind of outcome, with its tiers."""
    rng = np.random.default_rng(0)
    score = rng.normal(size=len(CLUSTER)) + rng.normal(0, 0.3, 20)[CLUSTER]
    death = rng.exponential(1, len(CLUSTER))
    end = np.minimum(death, rng.exponential(2, len(CLUSTER)))
    frame = pd.DataFrame({"time": end, "died": death == end, "score": score})
    return {
        "5 levels": (np.digitize(score, [-1, -0.3, 0.3, 1]), None),
        "continuous": (score, None),
        "two tiers": (frame, TIERS),
    }


def time_test(estimator, y):
    times = []
    while sum(times) < SECONDS:
        start = time.process_time()
        result = randomization_test(
            estimator, y, CLUSTER % 2, CLUSTER, scheme="clusters", random_state=0
        )
        times.append(time.process_time() - start)
    return {"seconds": min(times), "pvalue": result.pvalue}


def time_tests():
    rows = []
    for name, estimator in ESTIMATORS.items():
        for outcome, (y, tiers) in outcomes().items():
            timed = time_test(estimator.set_params(priorities=tiers), y)
            rows.append({"estimator": name, "outcome": outcome} | timed)
    return rows


def times_in(version):
    rows = measured_in(version, "benchmarks.cluster_test_speed", "time_tests")
    table = pd.DataFrame(rows).set_index(["estimator", "outcome"])
    ordinal = table["seconds"].xs("5 levels", level="outcome")
    table["over 5 levels"] = table["seconds"].div(ordinal, level="estimator")
    return table


def main(version=RELEASE):
    print_machine()
    before = times_in(version)
    now = times_in(ROOT)
    table = pd.concat({"before": before, "now": now}, axis=1)
    print_table("Randomization tests of clusters", table, 4, index=True)
    return verdict(
        {
            "at most 5 times as long as with 5 levels": now["over 5 levels"].max() <= 5,
            "the same seeded p-values": now["pvalue"].equals(before["pvalue"]),
        }
    )


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
