"""Measure `KaplanMeier` beside Gehan's rule, on simulated trials."""

import sys

import numpy as np
from scipy import optimize, special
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
    Exchangeable,
    Imhof,
    KaplanMeier,
    Scenario,
    SequentialDesign,
    TimeToEvent,
    VanElterenWeights,
    WithinClusterDOOR,
)

N_TRIALS = 4000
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
MARGIN, HORIZON, DATES = 0.45, 0.5, (0.6, 0.9, 1.5)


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
        death, admission = rng.exponential([[1 / 0.4], [1 / 0.9]] / frailty)
        end = rng.exponential(np.where(arm, 1 / 0.7, 1 / 0.35))
        incomplete.append(np.mean(end < np.minimum(death, 1)))
        more, row = {"period": df["period"]} if periods else {}, []
        for model, until in ((gehan, np.inf), (weighted, end), (gehan, end)):
            model.fit(followed(death, admission, until), arm, cluster, **more)
            row.append([model.estimate_, *model.confidence_interval()])
        results.append(row)
    uncensored, ours, plain = np.swapaxes(results, 0, 1)
    truth = uncensored[:, 0].mean()  # of the same trials, had nobody been censored
    yield (
        {
            "design": design,
            "clusters": n_clusters,
            "incomplete": np.mean(incomplete),
            "truth": truth,
        }
        | bias_and_coverage(ours, truth)
        | {
            f"Gehan {key}": value
            for key, value in bias_and_coverage(plain, truth).items()
        }
    )


def inferior_trial(hazard_ratio, n_clusters, rng):
    """Return the arm, the cluster, the time of death and the date of entry."""
    cluster = np.repeat(np.arange(n_clusters), 60)
    rate = (
        1.6
        * np.exp(rng.normal(0, 0.15, n_clusters))[cluster]
        * hazard_ratio ** (cluster % 2)
    )
    return cluster % 2, cluster, rng.exponential(1 / rate), rng.random(len(cluster))


def true_door(hazard_ratio):
    nodes, weights = special.roots_hermitenorm(30)
    control = 1.6 * np.exp(0.15 * nodes)
    treated = hazard_ratio * control[:, None]
    net = (
        (control - treated)
        / (control + treated)
        * -np.expm1(-(control + treated) * HORIZON)
    )
    return 0.5 + weights @ net @ weights / weights.sum() ** 2 / 2


def non_inferiority(censoring, seed):
    """Monitor trials whose true DOOR probability at the horizon is the margin."""
    rng, ratio = (
        np.random.default_rng(0),
        optimize.brentq(lambda r: true_door(r) - MARGIN, 1, 3),
    )
    _, _, death, entry = inferior_trial(ratio, 4000, rng)
    deaths = np.array(
        [np.sum(death <= np.minimum(date - entry, HORIZON)) for date in DATES]
    )
    design = SequentialDesign(
        fractions=deaths / deaths[-1], null=MARGIN, alpha=0.025, alternative="greater"
    )
    model = BetweenClusterDOOR(
        priorities=[TimeToEvent("time", event="died", horizon=HORIZON)],
        censoring=censoring,
    )
    results = []
    for _ in range(N_TRIALS):
        arm, cluster, death, entry = inferior_trial(ratio, 40, rng)
        fits = []
        for date in DATES:
            rows = entry < date
            end = date - entry[rows]
            y = {
                "time": np.ceil(np.minimum(death[rows], end) * 360) / 360,
                "died": death[rows] <= end,
            }
            fits.append(clone(model).fit(y, arm[rows], cluster[rows]))
        # No boundary lies below that of a single analysis, so most trials need no
        # table.
        if (
            min(fit.test(null=MARGIN, alternative="greater").pvalue for fit in fits)
            > 0.025
        ):
            results.append([False, False])
            continue
        table = design.monitor(fits)
        results.append(
            [
                (table["z"] > table["boundary_z"]).any(),
                table["decision"].str.contains("non-inferior").any(),
            ]
        )
    crossed, claimed = np.mean(results, axis=0)
    yield {"censoring": repr(censoring), "crossed": crossed, "claimed": claimed}


def main():
    print_machine()
    table = in_parallel(measure, CASES)
    print_table("Censoring that differs by arm", table, 4)
    monitored = in_parallel(non_inferiority, [(KaplanMeier(HORIZON),), (None,)])
    print_table(
        "An arm at the margin, over three analyses, one-sided at 0.025", monitored, 4
    )
    return verdict(
        {
            "bias under 0.005": table["bias"].abs().max() < 0.005,
            "coverage at least 0.935": table["coverage"].min() >= 0.935,
            "false claims of non-inferiority at most 0.03": monitored["claimed"].max()
            <= 0.03,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
