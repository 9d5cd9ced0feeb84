"""Time the default hybrid beside a test that ignores clusters, on simulated data."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

from benchmarks.common import (
    best_times,
    peak_bytes,
    print_machine,
    print_table,
    verdict,
)
from doorcrt import HybridDOOR, Imhof, Scenario, SequentialDesign, WithinClusterDOOR

LEVELS = ["no event", "one event", "two events", "three events", "death"]
DTYPES = {"categorical": "category", "text": "str", "text objects": object}
MOST_BYTES = 200
CASES = [
    # rows, clusters, columns, most time against mannwhitneyu
    (800, 100, "integer", 3.0),
    (100_000, 1_000, "integer", 0.7),
    (10_000_000, 100_000, "integer", 0.5),
    (1_000_000, 10_000, "categorical", 2.0),
    (1_000_000, 500_000, "continuous", 4.0),
    # Text must be hashed and tidied. These are measured limits, with room for noise.
    (1_000_000, 100_000, "categorical", 3.5),
    (1_000_000, 10_000, "text", 2.5),
    (1_000_000, 100_000, "text", 7.0),
    (1_000_000, 10_000, "text objects", 3.5),
    (1_000_000, 100_000, "text objects", 11.0),
]


def draw(n_rows, n_clusters, columns):
    """Draw a two-group trial with its rows in random order, the slowest case."""
    rng = np.random.default_rng(0)
    cluster, place = np.divmod(rng.permutation(n_rows), n_rows // n_clusters)
    y = rng.normal(size=n_rows) + 0.3 * rng.normal(size=n_clusters)[cluster]
    if columns != "continuous":
        y = np.digitize(y, [-1.3, -0.5, 0.25, 1.0])
    return y, place % 2, cluster


def labelled(y, arm, cluster, columns):
    sites = [f"Site {number}" for number in range(cluster.max() + 1)]
    return [
        pd.Series(np.array(labels, dtype=object)[codes], dtype=DTYPES[columns])
        for labels, codes in ((LEVELS, y), (["usual", "new"], arm), (sites, cluster))
    ]


def analysis(y, arm, cluster, columns, counts=None):
    options = {}
    if columns in DTYPES:
        y, arm, cluster = labelled(y, arm, cluster, columns)
        options = {"levels": LEVELS, "treated": "new"}
    return lambda: (
        HybridDOOR(**options).fit(y, arm, cluster, sample_weight=counts).test()
    )


def unclustered(y, arm, cluster):
    """Give mannwhitneyu its best case: numbers, already split by arm."""
    return partial(mannwhitneyu, y[arm == 1], y[arm == 0])


def measure(n_rows, n_clusters, columns, target):
    y, arm, cluster = draw(n_rows, n_clusters, columns)
    ours = analysis(y, arm, cluster, columns)
    theirs = unclustered(y, arm, cluster)
    cells = (
        cluster * 2 + arm if columns == "continuous" else (cluster * 2 + arm) * 5 + y
    )
    fit, reference, floor = best_times(ours, theirs, partial(np.bincount, cells))
    return {
        "rows": n_rows,
        "clusters": n_clusters,
        "columns": columns,
        "ms": 1000 * fit,
        "ratio": fit / reference,
        "target": target,
        "floor": floor / reference,
        "bytes a row": peak_bytes(ours) / n_rows,
    }


def factorize_ratio():
    """Time what any reader of text must do: find the distinct labels."""
    data = draw(1_000_000, 100_000, "text")
    text = labelled(*data, "text")
    coding, reference = best_times(
        lambda: [pd.factorize(column) for column in text], unclustered(*data)
    )
    return coding / reference


def growth(columns, small, large):
    trials = [draw(*size, columns) for size in (small, large)]
    times = best_times(
        *(analysis(*trial, columns) for trial in trials),
        *(unclustered(*trial) for trial in trials),
    )
    return {
        "columns": columns,
        "from": small,
        "to": large,
        "ratio": times[1] / times[0],
        "mannwhitneyu": times[3] / times[2],
    }


def count_table_ratio():
    data = draw(100_000, 1_000, "integer")
    fits = (analysis(*data, "integer", np.full(100_000, n)) for n in (1, 10**9))
    ones, billions = best_times(*fits)
    return billions / ones


def imhof_in_default_fits(n_clusters):
    scenario = Scenario(
        design="two-group", n_clusters=n_clusters, cluster_size=30, size_cv=1, icc=0.1
    )
    trial = scenario.sample(0).to_numpy().T
    models = WithinClusterDOOR(correction=Imhof()), WithinClusterDOOR()
    exact, default = best_times(*(partial(model.fit, *trial) for model in models))
    return exact / default


def five_looks_in_default_fits():
    def design():
        plan = SequentialDesign(fractions=[0.2, 0.4, 0.6, 0.8, 1])
        return plan.boundaries(), plan.inflation, plan.expected_information

    designing, fitting = best_times(
        design, analysis(*draw(800, 100, "integer"), "integer")
    )
    return designing / fitting


def main():
    print_machine()
    times = pd.DataFrame([measure(*case) for case in CASES])
    print_table("Time against mannwhitneyu, and peak extra memory", times, 2)
    print(
        f"\nOnly pd.factorize, on text with 100,000 clusters: {factorize_ratio():.2f}"
    )
    scaling = pd.DataFrame(
        [
            growth("integer", (100_000, 1_000), (1_000_000, 1_000)),
            growth("integer", (1_000_000, 10_000), (10_000_000, 10_000)),
            growth("integer", (1_000_000, 10_000), (1_000_000, 100_000)),
            growth("integer", (1_000_000, 10_000), (10_000_000, 100_000)),
            growth("continuous", (100_000, 50_000), (1_000_000, 500_000)),
        ]
    )
    print_table("Ten times the (rows, clusters)", scaling, 1)
    print(f"\nCounts of 10**9 a row against counts of 1: {count_table_ratio():.2f}")
    imhof = [imhof_in_default_fits(n) for n in (10, 40, 1000, 30_000)]
    print(f"Imhof in default fits, 10 to 30,000 clusters: {np.round(imhof, 1)}")
    five_looks = five_looks_in_default_fits()
    print(f"A five-look design in default fits of 800 rows: {five_looks:.0f}")
    is_counted = scaling["columns"] == "integer"
    counted, sorted_ = scaling[is_counted], scaling[~is_counted]
    large = times[times["rows"] >= 1_000_000]
    return verdict(
        {
            "every time ratio": (times["ratio"] <= times["target"]).all(),
            "Imhof in 5 default fits": max(imhof) <= 5,
            "five looks in 100 default fits": five_looks < 100,
            f"under {MOST_BYTES} bytes a row": large["bytes a row"].max() < MOST_BYTES,
            # Large data outgrow the cache, for mannwhitneyu too.
            "ten times the data in twelve times the time, or as mannwhitneyu grows": (
                counted["ratio"] <= np.maximum(counted["mannwhitneyu"], 12)
            ).all(),
            "with a continuous outcome, 1.6 times the growth of mannwhitneyu": (
                sorted_["ratio"] <= 1.6 * sorted_["mannwhitneyu"]
            ).all(),
        }
    )


if __name__ == "__main__":
    sys.exit(main())
