"""Measure the time-averaged effect in simulated stepped wedges.

A `Scenario` has one effect, so this draws its own counts, and fits them in a batch.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.common import (
    bias_and_coverage,
    in_parallel,
    print_machine,
    print_table,
    verdict,
)
from doorcrt import AdjustedDOOR, Exchangeable, Independent, Scenario
from doorcrt.estimators._interface import method_of
from doorcrt.planning.scenarios._draw import Trials
from doorcrt.planning.scenarios._groups import Groups
from doorcrt.planning.scenarios._scenario import planned_trial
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
N_BINARY_TRIALS = 1000
RISKS = np.array([0.30, 0.30, 0.18, 0.12])  # of the controls, and by exposure time
CLUSTER_SD = 0.25  # on the probit scale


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
            planned_trial(scenario.replace(effect=e)).model.by_period[k:].mean()
            for k, e in enumerate(effects, 1)
        ]
    )
    planned = planned_trial(scenario)
    model, groups = planned.model, Groups.of(planned.assignment)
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


def measure_ratios(n_clusters, correlation, seed):
    """Measure the log ratios of a binary outcome, with 50 in each cluster-period."""
    cluster, period = np.indices((n_clusters, len(RISKS))).reshape(2, -1)
    time = np.maximum(period - cluster % (len(RISKS) - 1), 0)
    probit = special.ndtri(RISKS)[time] * np.hypot(1, CLUSTER_SD)
    trial = np.repeat([1, 0], len(time)), np.tile(time > 0, 2), np.tile(cluster, 2)
    model = AdjustedDOOR(correlation=correlation, effect="by-exposure")
    control, treated = RISKS[0], RISKS[1:].mean()
    odds_ratio = treated * (1 - control) / (control * (1 - treated))
    truths = {
        "risk_ratio": treated / control,
        "odds_ratio": odds_ratio,
        "win_ratio": 1 / odds_ratio,
    }
    rng = np.random.default_rng(seed)
    results, risks = [], []
    for _ in range(N_BINARY_TRIALS):
        shifts = rng.normal(0, CLUSTER_SD, n_clusters)[cluster]
        events = rng.binomial(50, special.ndtr(probit + shifts))
        counts = np.append(events, 50 - events)
        model.fit(*trial, period=np.tile(period, 2), sample_weight=counts)
        of_risks = model.risk_statistics()
        both = pd.concat([of_risks, model.win_statistics()])
        results.append(both.loc[list(truths), ["estimate", "low", "high"]])
        risks.append(of_risks[["control_risk", "treated_risk"]].iloc[0])
    control_bias, treated_bias = np.mean(risks, axis=0) - [control, treated]
    logs = np.log(np.swapaxes(results, 0, 1))
    for (name, truth), found in zip(truths.items(), logs, strict=True):
        yield {
            "clusters": n_clusters,
            "correlation": type(correlation).__name__,
            "control risk's bias": control_bias,
            "treated risk's bias": treated_bias,
            "log of": name,
            "median bias": np.nanmedian(found[:, 0]) - np.log(truth),
            "coverage": bias_and_coverage(found, np.log(truth))["coverage"],
        }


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
    ratios = in_parallel(
        measure_ratios, product([12, 24], [Independent(), Exchangeable()])
    )
    print_table("Risks and ratios by exposure time", ratios, 4)
    risk_bias = ratios.filter(like="risk's bias").abs().max(axis=None)
    return verdict(
        {
            "coverage at least 0.935": by_exposure["coverage"].min() >= 0.935,
            "risks biased by under 0.005": risk_bias < 0.005,
            "ratios cover at least 0.93": ratios["coverage"].min() >= 0.93,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
