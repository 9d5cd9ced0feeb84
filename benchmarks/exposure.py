"""Measure the time-averaged effect in simulated stepped wedges.

A `Scenario` has one effect, so this draws its own counts, and fits them in a batch.
"""

import sys
from itertools import product

import numpy as np

from benchmarks.common import (
    bias_and_coverage,
    in_parallel,
    print_machine,
    print_table,
    verdict,
)
from doorcrt import AdjustedDOOR, Exchangeable, Scenario
from doorcrt.estimators._interface import method_of
from doorcrt.planning.scenarios._draw import Trials
from doorcrt.planning.scenarios._groups import Groups
from doorcrt.reading._exposure import exposure_times

N_TRIALS, CHUNK = 4000, 500
ESTIMATORS = {
    "by exposure, Exchangeable": AdjustedDOOR(
        correlation=Exchangeable(), effect="by-exposure"
    ),
    "by exposure, Independent": AdjustedDOOR(effect="by-exposure"),
    "constant, Exchangeable": AdjustedDOOR(correlation=Exchangeable()),
}
WEDGES = (6, 3), (6, 6), (12, 4), (24, 4)  # clusters and steps
SIZES = (20, 0.02), (50, 0.1)  # subjects in a cluster-period, and the ICC


def measure(wedge, size, size_cv, builds_up, seed):
    (n_clusters, n_steps), (per_period, icc) = wedge, size
    trend = np.linspace(-0.2, 0.2, n_steps + 1)
    scenario = Scenario(
        design="stepped-wedge",
        n_clusters=n_clusters,
        n_periods=n_steps + 1,
        cluster_size=per_period * (n_steps + 1),
        size_cv=size_cv,
        icc=icc,
        period_effects=trend,
    )
    effects = np.linspace(0.1, 0.7, n_steps) if builds_up else np.full(n_steps, 0.4)
    # Exposure time k is seen from period k on.
    truth = np.mean(
        [
            scenario.replace(effect=e)._model.by_period[k:].mean()
            for k, e in enumerate(effects, 1)
        ]
    )
    model, groups = scenario._model, Groups.of(scenario._assignment)
    exposure = exposure_times(groups.cluster, groups.period, 1.0 * groups.is_treated)
    benefit = trend[groups.period] + np.append(0, effects)[exposure]
    rng, results = np.random.default_rng(seed), {name: [] for name in ESTIMATORS}
    for _ in range(N_TRIALS // CHUNK):
        lasting = rng.normal(size=(CHUNK, n_clusters))[:, groups.cluster]
        shifts = np.sqrt(0.8) * lasting + np.sqrt(0.2) * rng.normal(size=lasting.shape)
        chances = model.level_probabilities(
            model.cluster_sd * shifts - benefit, groups.is_treated
        )
        counts = rng.multinomial(groups.draw_sizes(CHUNK, rng)[0].astype(int), chances)
        trials = Trials(groups, counts[None].astype(float))
        for name, estimator in ESTIMATORS.items():
            estimate = trials.fit(method_of(estimator)).estimate
            results[name].append(
                [estimate.value, *estimate.interval(0.05, "two-sided"), estimate.se]
            )
    for name, chunks in results.items():
        found = np.hstack(chunks).T
        found = found[~np.isnan(found[:, 0])]
        case = {
            "estimator": name,
            "builds up": builds_up,
            "wedge": wedge,
            "size": size,
            "cv": size_cv,
        }
        yield (
            case
            | bias_and_coverage(found[:, :3], truth)
            | {
                "no interval": np.isnan(found[:, 3]).mean(),
                "se": np.nanmean(found[:, 3]),
            }
        )


def main():
    print_machine()
    table = in_parallel(measure, product(WEDGES, SIZES, (0, 0.7), (False, True)))
    by_exposure = table[table["estimator"].str.startswith("by")]
    print_table("The lowest coverage", by_exposure.nsmallest(6, "coverage"), 4)
    ranges = table.groupby(["estimator", "builds up"])[
        ["bias", "coverage", "no interval"]
    ].agg(["min", "max"])
    print_table("The time-averaged effect", ranges, 4, index=True)
    se = table[~table["builds up"]].groupby("estimator")["se"].agg(list)
    price = np.divide(se["by exposure, Exchangeable"], se["constant, Exchangeable"])
    print(
        f"\nWith a constant effect, the se is {price.min():.2f} to {price.max():.2f} "
        "times as large."
    )
    return verdict({"coverage at least 0.935": by_exposure["coverage"].min() >= 0.935})


if __name__ == "__main__":
    sys.exit(main())
