"""Measure what it costs a fit to keep its rows, on a simulated trial of integers."""

import sys
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import (
    best_times,
    kept_bytes,
    print_machine,
    print_table,
    verdict,
)
from benchmarks.speed import draw
from doorcrt import AdjustedDOOR, BetweenClusterDOOR, HybridDOOR, WithinClusterDOOR

N_ROWS = 1_000_000
N_CLUSTERS = 10_000
CLASSES = WithinClusterDOOR, BetweenClusterDOOR, HybridDOOR, AdjustedDOOR


def bare(y, arm, cluster):
    """Count the subjects by cluster, arm and level, and copy the rows compactly."""
    counts = np.bincount((cluster * 2 + arm) * 5 + y)
    return counts, y.astype(np.uint8), arm.astype(np.uint8), cluster.astype(np.uint16)


def fit(cls, *trial):
    return cls().fit(*trial)


def main():
    print_machine()
    trial, doubled = (draw(n, N_CLUSTERS, "integer") for n in (N_ROWS, 2 * N_ROWS))
    calls = {"bare work": bare} | {cls.__name__: partial(fit, cls) for cls in CLASSES}
    times = best_times(*(partial(call, *trial) for call in calls.values()))
    kept, kept_doubled = (
        np.array([kept_bytes(partial(call, *rows)) for call in calls.values()])
        for rows in (trial, doubled)
    )
    table = pd.DataFrame(
        {
            "ms": 1000 * times,
            "ratio": times / times[0],
            "MB kept": kept / 1e6,
            # The results by cluster cancel, and what belongs to the rows is left.
            "bytes a row": (kept_doubled - kept) / N_ROWS,
        },
        index=list(calls),
    )
    print_table("A million rows in 10,000 clusters", table, 1, index=True)
    return verdict(
        {
            "at most 10 times the bare work": table["ratio"].max() <= 10,
            "at most 8 bytes kept a row": table["bytes a row"].max() <= 8,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
