"""Time three tiers beside a bare comparison of all pairs, on simulated data."""

import sys

import numpy as np

from benchmarks.common import best_times, peak_bytes, print_machine, verdict
from benchmarks.priorities import TIERS, outcomes
from doorcrt import AdjustedDOOR, BetweenClusterDOOR, HybridDOOR, WithinClusterDOOR

CLASSES = WithinClusterDOOR, BetweenClusterDOOR, AdjustedDOOR, HybridDOOR


def draw(n_subjects):
    """Draw 100 two-arm clusters, in which no two subjects have the same times."""
    rows = np.arange(n_subjects)
    y = outcomes(np.zeros(n_subjects), np.random.default_rng(0))
    return y, rows % 2, rows * 100 // n_subjects


def analysis(cls, trial):
    return lambda: cls(priorities=TIERS).fit(*trial).test()


def bare(y, arm, cluster):
    columns = [
        (y[c][arm == 1], y[c][arm == 0]) for c in ("death_time", "stay_time", "score")
    ]
    return lambda: [(treated[:, None] > control).sum() for treated, control in columns]


def main():
    print_machine()
    trial = draw(10_000)
    floor, *times = best_times(bare(*trial), *(analysis(cls, trial) for cls in CLASSES))
    print("\n10,000 subjects, against a bare > and sum over all pairs for each tier")
    checks = {}
    for cls, seconds in zip(CLASSES, times, strict=True):
        print(f"{cls.__name__}: {seconds / floor:.2f}")
        checks[f"{cls.__name__}: at most 2"] = seconds <= 2 * floor
    megabytes = peak_bytes(analysis(BetweenClusterDOOR, draw(100_000))) / 1e6
    print(f"\nPeak memory at 100,000 subjects: {megabytes:.0f} MB")
    return verdict(checks | {"under 200 MB": megabytes < 200})


if __name__ == "__main__":
    sys.exit(main())
