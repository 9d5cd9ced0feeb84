"""Measure `KaplanMeier` on simulated trials, with own and with shared follow-up."""

import sys
import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from sklearn.base import clone

from benchmarks.common import (
    bias_and_coverage,
    in_parallel,
    print_machine,
    print_table,
    verdict,
)
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    EqualWeights,
    Exchangeable,
    Imhof,
    KaplanMeier,
    Scenario,
    SequentialDesign,
    TimeToEvent,
    VanElterenWeights,
    WithinClusterDOOR,
)

N_TRIALS = 2000
TIERS = [
    TimeToEvent("death_time", event="died", horizon=1),
    TimeToEvent("admitted_time", event="admitted", horizon=1),
]
CASES = [
    # design, clusters, their mean size, estimator
    ("stepped-wedge", 12, 80, AdjustedDOOR(correlation=Exchangeable())),
    ("two-group", 10, 60, WithinClusterDOOR()),
    (
        "two-group",
        30,
        40,
        WithinClusterDOOR(weighting=VanElterenWeights(), correction=Imhof()),
    ),
    ("mixture", 20, 30, BetweenClusterDOOR()),
    ("parallel", 6, 80, BetweenClusterDOOR()),
    ("parallel", 12, 50, BetweenClusterDOOR()),
    ("parallel", 40, 15, BetweenClusterDOOR()),
]

# Parallel trials: the controls' hazards, and what multiplies them.
DEATH = 0.4
ADMISSION = 0.9
HAZARD_RATIO = 0.7
SPREAD = 0.25  # the SD of a cluster's log hazard
SLOPE = 0.6  # of the log hazard on the covariate
STRATA = np.array([0.7, 1.4])
MEAN_SIZE = 25
EARLY = 1.0
LATE = 1.4
ANALYSES = {
    "none": BetweenClusterDOOR(),
    "strata": AdjustedDOOR(),
    "covariate": AdjustedDOOR(),
    "equal weights": BetweenClusterDOOR(weighting=EqualWeights()),
    "exchangeable": AdjustedDOOR(correlation=Exchangeable()),
}
GRID = [
    # clusters, whether they share their follow-up, the horizon, the analysis
    *product([6, 12, 40], [False, True], [EARLY, LATE], ["none"]),
    *product([12, 40], [True], [EARLY, LATE], ["strata", "covariate"]),
    *product([20], [False], [LATE], ["equal weights", "exchangeable"]),
]
WARNINGS = {
    "horizon too late": "nobody was followed longer",
    "one survivor": "stands in for",
    "early tier": "another component",
    "not by size": "by their size",
}

# Monitored trials.
MARGIN = 0.45
HORIZON = 0.5
DATES = 0.6, 0.9, 1.5
SHARED_DATES = 0.8, 1.1, 1.5
MONITORED = [(KaplanMeier(HORIZON), False), (KaplanMeier(HORIZON), True), (None, False)]


def followed(death, admission, end):
    last = np.minimum(death, end)
    return {
        "death_time": last,
        "died": death <= end,
        "admitted_time": np.minimum(admission, last),
        "admitted": admission <= last,
    }


def measure(design, n_clusters, size, estimator, seed):
    periods = {"n_periods": 4} if design == "stepped-wedge" else {}
    layout = Scenario(
        design=design,
        n_clusters=n_clusters,
        cluster_size=size,
        size_cv=0.6,
        icc=0,
        **periods,
    )
    gehan = clone(estimator).set_params(priorities=TIERS)
    weighted = clone(gehan).set_params(censoring=KaplanMeier(1))
    rng, results, incomplete = np.random.default_rng(seed), [], []
    for _ in range(N_TRIALS):
        df = {name: column.to_numpy() for name, column in layout.sample(rng).items()}
        arm, cluster = df["treatment"], df["cluster"]
        frailty = np.exp(rng.normal(0, 0.25, n_clusters + 1)[cluster] - 0.4 * arm)
        death, admission = rng.exponential([[1 / DEATH], [1 / ADMISSION]] / frailty)
        end = rng.exponential(np.where(arm, 1 / 0.7, 1 / 0.35))
        incomplete.append(np.mean(end < np.minimum(death, 1)))
        more, row = {"period": df["period"]} if periods else {}, []
        for model, until in ((gehan, np.inf), (weighted, end), (gehan, end)):
            model.fit(followed(death, admission, until), arm, cluster, **more)
            row.append([model.estimate_, *model.confidence_interval()])
        results.append(row)
    uncensored, ours, plain = np.swapaxes(results, 0, 1)
    truth = uncensored[:, 0].mean()  # of the same trials, had nobody been censored
    by_gehan = bias_and_coverage(plain, truth)
    yield {
        "design": design,
        "clusters": n_clusters,
        "incomplete": np.mean(incomplete),
        "truth": truth,
        **bias_and_coverage(ours, truth),
        "Gehan bias": by_gehan["bias"],
        "Gehan coverage": by_gehan["coverage"],
    }


def true_door(horizon, hazard_ratio, spread, death=DEATH, admission=ADMISSION):
    """Integrate over two subjects' frailties, whose logs have the SD `spread`."""
    nodes, weights = special.roots_hermitenorm(30)
    control = np.exp(spread * nodes)
    treated = hazard_ratio * control[:, None]
    # If either has an event, the control's is first by this margin on both tiers.
    lead = (control - treated) / (control + treated)
    undecided = np.exp(-(control + treated) * (death + admission) * horizon)
    net = lead * (1 - undecided)
    return 0.5 + weights @ net @ weights / weights.sum() ** 2 / 2


def parallel_trial(n_clusters, is_shared, adjustment, rng):
    """Return a trial's columns, and what to adjust for.

    Follow-up ends between 0.5 and 2. If it is shared, a cluster's subjects differ in it
    by at most 0.2.
    """
    sizes = np.maximum(rng.gamma(4, MEAN_SIZE / 4, n_clusters).round(), 2)
    cluster = np.repeat(np.arange(n_clusters), sizes.astype(int))
    arm = cluster % 2
    n = len(cluster)
    rate = np.exp(rng.normal(0, SPREAD, n_clusters))[cluster] * HAZARD_RATIO**arm
    more = {}
    if adjustment == "strata":
        more["strata"] = cluster // 2 % 2
        rate *= STRATA[more["strata"]]
    elif adjustment == "covariate":
        more["covariates"] = rng.normal(size=n)
        rate *= np.exp(SLOPE * more["covariates"])
    death, admission = rng.exponential([[1 / DEATH], [1 / ADMISSION]] / rate)
    if is_shared:
        end = rng.uniform(0.7, 2, n_clusters)[cluster] - rng.uniform(0, 0.2, n)
    else:
        end = rng.uniform(0.5, 2, n)
    return (followed(death, admission, end), arm, cluster), more


def parallel_truth(horizon, adjustment):
    if adjustment == "strata":
        return np.mean([true_door(horizon * r, HAZARD_RATIO, SPREAD) for r in STRATA])
    if adjustment == "covariate":
        return true_door(horizon, HAZARD_RATIO, np.hypot(SPREAD, SLOPE))
    return true_door(horizon, HAZARD_RATIO, SPREAD)


def at_horizon(estimator, horizon):
    tiers = [replace(tier, horizon=horizon) for tier in TIERS]
    return clone(estimator).set_params(priorities=tiers, censoring=KaplanMeier(horizon))


def is_incomplete(y, horizon):
    return ~y["died"] & (y["death_time"] < horizon)


def warnings_of(model, trial, more):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DOORWarning)
        model.fit(*trial, **more)
    return " ".join(str(each.message) for each in caught)


def staggered(n_clusters, is_shared, horizon, analysis, seed):
    """Measure coverage where each arm reaches the horizon; elsewhere the fit warns."""
    model = at_horizon(ANALYSES[analysis], horizon)
    rng = np.random.default_rng(seed)
    results, said, incomplete = [], [], []
    for _ in range(N_TRIALS):
        trial, more = parallel_trial(n_clusters, is_shared, analysis, rng)
        text = warnings_of(model, trial, more)
        said.append([words in text for words in WARNINGS.values()])
        incomplete.append(is_incomplete(trial[0], horizon).mean())
        results.append([model.estimate_, *model.confidence_interval()])
    truth = parallel_truth(horizon, analysis)
    said = pd.DataFrame(said, columns=list(WARNINGS))
    reached = np.array(results)[~said["horizon too late"]]
    yield {
        "clusters": n_clusters,
        "shared": is_shared,
        "horizon": horizon,
        "analysis": analysis,
        "incomplete": np.mean(incomplete),
        **bias_and_coverage(reached, truth),
        "coverage of all": bias_and_coverage(results, truth)["coverage"],
        **said.mean(),
    }


def censoring_weights(y, arm, horizon):
    """Return one over the chance of being followed for so long, or zero if lost."""
    time = np.minimum(y["death_time"], horizon)
    is_lost = is_incomplete(y, horizon)
    weights = np.zeros(len(time))
    for own in (arm == 0, arm == 1):
        curve = stats.ecdf(stats.CensoredData.right_censored(time[own], ~is_lost[own]))
        kept = own & ~is_lost
        weights[kept] = 1 / curve.sf.evaluate(time[kept])
    return weights


def power(is_shared, horizon, seed):
    """Compare with the same weights taken as known, in 30 clusters."""
    fitted = at_horizon(BetweenClusterDOOR(), horizon)
    known = clone(fitted).set_params(censoring=None)
    rng = np.random.default_rng(seed)
    results = []
    for _ in range(N_TRIALS // 2):
        (y, arm, cluster), _ = parallel_trial(30, is_shared, "none", rng)
        fitted.fit(y, arm, cluster)
        weights = censoring_weights(y, arm, horizon)
        known.fit(y, arm, cluster, probability_weight=weights)
        results.append([[m.estimate_, m.se_, m.test().pvalue] for m in (known, fitted)])
    row = {"shared": is_shared, "horizon": horizon}
    for name, own in zip(("known", "fitted"), np.swapaxes(results, 0, 1), strict=True):
        estimate, se, pvalue = own.T
        row[f"SE / SD, {name}"] = np.sqrt(np.nanmean(se**2)) / estimate.std()
        row[f"power, {name}"] = np.mean(pvalue < 0.05)
    yield row


def dependent(adjustment, seed):
    """Censor the frail sooner, and more so if treated. Frailty triples the hazards."""
    gehan = AdjustedDOOR(priorities=TIERS)
    weighted = at_horizon(gehan, 1)
    cluster = np.repeat(np.arange(30), MEAN_SIZE)
    arm = cluster % 2
    rng = np.random.default_rng(seed)
    uncensored, results = [], []
    for _ in range(N_TRIALS // 4):
        is_frail = rng.integers(2, size=len(cluster))
        rate = np.exp(rng.normal(0, SPREAD, 30))[cluster] * HAZARD_RATIO**arm
        rate *= 3.0 ** (is_frail - 0.5)
        death, admission = rng.exponential([[1 / DEATH], [1 / ADMISSION]] / rate)
        end = rng.exponential(1 / (0.2 + is_frail * (0.2 + 0.8 * arm)))
        more = {adjustment: is_frail} if adjustment else {}
        gehan.fit(followed(death, admission, np.inf), arm, cluster, **more)
        weighted.fit(followed(death, admission, end), arm, cluster, **more)
        uncensored.append(gehan.estimate_)
        results.append([weighted.estimate_, *weighted.confidence_interval()])
    truth = np.mean(uncensored)
    yield {"frailty in": adjustment or "neither", **bias_and_coverage(results, truth)}


def inferior_trial(hazard_ratio, n_clusters, is_shared, rng):
    """Return the arm, the cluster, the time of death and the date of entry."""
    cluster = np.repeat(np.arange(n_clusters), 60)
    arm = cluster % 2
    frailty = np.exp(rng.normal(0, 0.15, n_clusters))[cluster]
    death = rng.exponential(1 / (1.6 * frailty * hazard_ratio**arm))
    entry = rng.random(len(cluster))
    if is_shared:
        entry = 0.8 * rng.random(n_clusters)[cluster] + 0.2 * entry
    return arm, cluster, death, entry


def fit_at(date, model, arm, cluster, death, entry):
    rows = entry < date
    end = date - entry[rows]
    y = {
        "time": np.ceil(np.minimum(death[rows], end) * 360) / 360,
        "died": death[rows] <= end,
    }
    return clone(model).fit(y, arm[rows], cluster[rows])


def non_inferiority(censoring, is_shared, seed):
    """Monitor trials whose true DOOR probability at the horizon is the margin."""
    rng = np.random.default_rng(seed)
    ratio = optimize.brentq(
        lambda ratio: true_door(HORIZON, ratio, 0.15, 1.6, 0) - MARGIN, 1, 3
    )
    dates = SHARED_DATES if is_shared else DATES
    _, _, death, entry = inferior_trial(ratio, 4000, is_shared, rng)
    deaths = np.array([np.sum(death <= np.minimum(d - entry, HORIZON)) for d in dates])
    plan = {"fractions": deaths / deaths[-1], "null": MARGIN}
    one_sided = SequentialDesign(**plan, alpha=0.025, alternative="greater")
    two_sided = SequentialDesign(**plan)
    tier = TimeToEvent("time", event="died", horizon=HORIZON)
    model = BetweenClusterDOOR(priorities=[tier], censoring=censoring)
    results = []
    for _ in range(2 * N_TRIALS):
        trial = inferior_trial(ratio, 40, is_shared, rng)
        fits = [fit_at(date, model, *trial) for date in dates]
        # No boundary is below a single analysis's, so most trials need no table.
        if min(fit.test(null=MARGIN).pvalue for fit in fits) > 0.05:
            results.append([False, False, True])
            continue
        table = one_sided.monitor(fits)
        crossed = (table["z"] > table["boundary_z"]).any()
        claimed = table["decision"].str.contains("non-inferior").any()
        intervals = two_sided.monitor(fits)
        covers = (intervals["low"] <= MARGIN) & (intervals["high"] >= MARGIN)
        results.append([crossed, claimed, covers.all()])
    crossed, claimed, coverage = np.mean(results, axis=0)
    yield {
        "rule": "Gehan" if censoring is None else "KaplanMeier",
        "shared": is_shared,
        "crossed": crossed,
        "claimed": claimed,
        "coverage": coverage,
    }


def main():
    print_machine()
    designs = in_parallel(measure, CASES)
    print_table("Censoring that differs by arm", designs, 4)
    grid = in_parallel(staggered, GRID)
    print_table("Own and shared follow-up, and the share of each warning", grid, 4)
    powers = in_parallel(power, list(product([False, True], [EARLY, LATE])))
    print_table("Power in 30 clusters, with the weights known or fitted", powers)
    adjusted = in_parallel(dependent, [(None,), ("covariates",), ("strata",)])
    print_table("Censoring that depends on frailty", adjusted, 4)
    monitored = in_parallel(non_inferiority, MONITORED)
    print_table("An arm at the margin, over three analyses", monitored, 4)

    weighted = pd.concat([designs, grid, monitored.query("rule == 'KaplanMeier'")])
    return verdict(
        {
            "bias under 0.005": weighted["bias"].abs().max() < 0.005,
            "coverage at least 0.935": weighted["coverage"].min() >= 0.935,
            "median coverage under 0.965": weighted["coverage"].median() < 0.965,
            "false claims of non-inferiority at most 0.03": (
                monitored["claimed"].max() <= 0.03
            ),
        }
    )


if __name__ == "__main__":
    sys.exit(main())
