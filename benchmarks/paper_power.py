"""Repeat the paper's study of type I error and power, and draw it."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from benchmarks.common import FIGURES, print_machine, print_table
from benchmarks.paper_tables import TRUE_VALUES
from doorcrt import (
    BetweenClusterDOOR,
    HybridDOOR,
    LargeClusters,
    LargeSample,
    MinimumVarianceMixing,
    Scenario,
    SmallSample,
    WithinClusterDOOR,
    simulate,
)

DESIGNS = ("parallel", "two-group", "mixture")
MANY, FEW = ((50, 16), (100, 8), (200, 4)), ((10, 60), (15, 40), (20, 30))
SETTINGS = {
    # sizes, effect under the alternative, within correction
    "many clusters, Type 1": (MANY, 0.25, LargeSample()),
    "few clusters, Type 1": (FEW, 0.30, LargeSample()),
    "few clusters, Type 2": (FEW, 0.30, LargeClusters()),
    "few clusters, Type 3": (FEW, 0.30, SmallSample()),
}
TESTS = {"within": "o-", "between": "s--", "max": "^:", "weighted": "D-."}
COLORS = ("#1f4e79", "#d55e00", "#009e73", "black")


def rejection_rates(setting, design, under_null, n_replicates, rng):
    """Return a column for each test, and a row for each size and ICC."""
    sizes, effect, correction = SETTINGS[setting]
    estimators = {
        "within": WithinClusterDOOR(correction=correction),
        "between": BetweenClusterDOOR(correction=correction.between_partner()),
        "weighted": HybridDOOR(correction=correction, mixing=MinimumVarianceMixing()),
    }
    scenarios = [
        Scenario(
            design=design,
            n_clusters=n,
            cluster_size=m,
            icc=icc,
            effect=0 if under_null else effect,
        )
        for (n, m), icc in product(sizes, TRUE_VALUES)
    ]
    table = simulate(
        estimators,
        scenarios,
        n_replicates=n_replicates,
        random_state=rng,
        n_jobs=-1,
        progress=False,
    ).pivot(index="scenario", columns="estimator")
    maximum = table["rejection_rate_max"]["weighted"]
    return table["rejection_rate"].assign(max=maximum)[list(TESTS)]


def draw(rates, under_null):
    figure, panels = plt.subplots(
        len(SETTINGS),
        len(DESIGNS),
        figsize=(11, 10),
        sharey="row",
        layout="constrained",
    )
    for ax, (setting, design) in zip(
        panels.flat, product(SETTINGS, DESIGNS), strict=True
    ):
        x = np.arange(21).reshape(3, 7)[:, :6].T
        for (test, style), color in zip(TESTS.items(), COLORS, strict=True):
            y = rates[setting, design][test].to_numpy().reshape(3, 6).T
            lines = ax.plot(x, y, style, color=color, markersize=3, linewidth=1)
            lines[0].set_label(test)
        if under_null:
            ax.axhline(0.05, color="#666666", linewidth=0.8)
        ax.set_xticks(x.mean(axis=0), [f"{n} x {m}" for n, m in SETTINGS[setting][0]])
        ax.set_title(f"{design}; {setting}", size=10)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel(
        "Clusters x size. Within each, from the left: latent ICC "
        + ", ".join(map(str, TRUE_VALUES)),
        size=10,
    )
    figure.supylabel(f"Simulated {'type I error' if under_null else 'power'}", size=10)
    figure.savefig(FIGURES / f"paper_{'level' if under_null else 'power'}.png", dpi=90)


def main():
    print_machine()
    rng = np.random.default_rng(0)
    for under_null in (True, False):
        rates = {
            key: rejection_rates(*key, under_null, 10_000, rng)
            for key in product(SETTINGS, DESIGNS)
        }
        draw(rates, under_null)
        ranges = pd.concat(rates).groupby(level=[0, 1], sort=False).agg(["min", "max"])
        print_table("Type I error" if under_null else "Power", ranges, index=True)


if __name__ == "__main__":
    main()
