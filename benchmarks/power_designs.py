"""Check power for periods, pairs, covariates and looks, against simulation."""

import sys
import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from benchmarks.common import print_machine, print_table, verdict
from benchmarks.power import OUTCOMES, route
from doorcrt import (
    AdjustedDOOR,
    Exchangeable,
    HwangShihDeCani,
    Independent,
    OBrienFleming,
    Pocock,
    Scenario,
    SequentialDesign,
    power,
    sample_size,
)

DESIGNS = ("stepped-wedge", "crossover", "schedule", "matched", "parallel")
SCHEDULES = (
    [[0, 1], [0, 0]],
    [[0, None, 1, 1], [0, 0, None, 1], [0, 0, 0, None]],
    [[0, 1, 1], [0, 0, 0]],
)


def random_case(number):
    """Return a scenario, an estimator, options of the test, and a power to aim for."""
    rng = np.random.default_rng([1, number])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    design, n_periods = DESIGNS[number % len(DESIGNS)], 1
    fields = {}
    if design == "schedule":
        fields["schedule"] = pick(*SCHEDULES)
        n_periods = len(fields["schedule"][0])
    elif design in ("stepped-wedge", "crossover"):
        n_periods = fields["n_periods"] = pick(3, 4, 5)
    elif design == "matched":
        fields["matching"] = pick(0.2, 0.5, 0.8)
    if n_periods > 1:
        fields["cluster_autocorrelation"] = pick(0.5, 0.8, 1)
        fields["period_effects"] = pick(0, 0.4) * np.linspace(-1, 1, n_periods)
    if design == "parallel" or rng.random() < 0.3:
        fields["covariate_r2"] = pick((0.5, 0), (0, 0.3), (0.6, 0.4))
    scenario = Scenario(
        design=design,
        n_clusters=pick(12, 18, 24, 36, 60),
        cluster_size=n_periods * pick(10, 20, 40),
        size_cv=pick(0, 0.35, 0.7),
        icc=pick(0.01, 0.05, 0.15, 0.3),
        probabilities=pick(*OUTCOMES.values()),
        **fields,
    )
    test = {}
    if rng.random() < 0.35:
        one_sided = {"alpha": 0.025, "alternative": "greater"}
        test["accrual"] = pick("clusters", "subjects")
        test["looks"] = SequentialDesign(
            fractions=pick([0.5, 1], [1 / 3, 2 / 3, 1]),
            spending=pick(OBrienFleming(), Pocock()),
            **pick({}, one_sided, one_sided | {"futility": HwangShihDeCani(gamma=-2)}),
        )
    estimator = AdjustedDOOR(correlation=pick(Independent(), Exchangeable()))
    return scenario, estimator, test, rng.uniform(0.5, 0.95)


def against_simulation(number):
    scenario, estimator, test, target = random_case(number)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            scenario = sample_size(
                scenario, estimator, power=target, solve_for="effect", **test
            )
        except ValueError:  # no benefit is large enough
            return None
        caught.clear()
        analytic = power(scenario, estimator, **test)
        has_warned = bool(caught)
        start = time.process_time()
        sample_size(scenario, estimator, **test)
        seconds = time.process_time() - start
    # Seed 0 is that of the library's own check.
    options = {"method": "simulation", "random_state": number + 1}
    simulated = power(scenario, estimator, **options, **test)
    return {
        "number": number,
        "design": scenario.design,
        "correlation": type(estimator.correlation).__name__,
        "clusters": scenario.n_clusters,
        "looks": bool(test),
        "route": "warned"
        if has_warned
        else route(analytic, scenario, estimator, **test),
        "analytic": float(analytic),
        "gap": abs(analytic - simulated),
        "size gap": abs(analytic.expected_size / simulated.expected_size - 1)
        if test
        else 0,
        "seconds": seconds,
    }


def hussey_hughes(scenario):
    """Return their power for a wedge (Contemporary Clinical Trials 28, 2007)."""
    n, t = scenario.n_clusters, scenario.n_periods
    x = np.repeat(np.triu(np.ones((t - 1, t)), 1), n // (t - 1), axis=0)
    u, w, v = x.sum(), (x.sum(axis=0) ** 2).sum(), (x.sum(axis=1) ** 2).sum()
    difference = 2 * (scenario.true_adjusted - 0.5)
    risk = scenario.probabilities[1] - difference / 2
    tau2 = scenario.rank_icc * risk * (1 - risk)
    sigma2 = (risk * (1 - risk) - tau2) / (scenario.cluster_size / t)
    variance = (n * sigma2 * (sigma2 + t * tau2)) / (
        (n * u - w) * sigma2 + (u**2 + n * t * u - t * w - n * v) * tau2
    )
    return stats.norm.cdf(difference / np.sqrt(variance) - stats.norm.isf(0.025))


def against_closed_form(n_clusters, n_periods, risk, icc):
    estimator = AdjustedDOOR(correlation=Exchangeable(autocorrelation=1))
    scenario = Scenario(
        design="stepped-wedge",
        n_clusters=n_clusters,
        n_periods=n_periods,
        cluster_size=30 * n_periods,
        rank_icc=icc,
        probabilities=(1 - risk, risk),
        cluster_autocorrelation=1,
    )
    scenario = sample_size(scenario, estimator, solve_for="effect")
    return abs(power(scenario, estimator) - hussey_hughes(scenario))


def main(count=130):
    print_machine()
    rows = Parallel(-1)(delayed(against_simulation)(k) for k in range(count))
    table = pd.DataFrame([row for row in rows if row])
    print_table(f"The largest gaps of {len(table)} scenarios", table.nlargest(8, "gap"))
    for by in ("design", "looks", "route"):
        summary = table.groupby(by)[["gap", "seconds"]].agg(["count", "median", "max"])
        print_table(f"By {by}", summary, 4, index=True)
    print_table(
        "All", table[["gap", "size gap", "seconds"]].quantile([0.5, 0.9, 1]), 4, True
    )
    cases = product((120, 240), (3, 5, 7), (0.2, 0.5), (0.01, 0.05))
    closed_form = max(against_closed_form(*case) for case in cases)
    print(f"\nLargest gap to Hussey and Hughes: {closed_form:.4f}")
    quiet = table[table["route"] != "warned"]
    return verdict(
        {
            "100 scenarios or more, with no warning": len(quiet) >= 100,
            "within 0.03 of simulation": quiet["gap"].max() <= 0.03,
            "within 0.02 of Hussey and Hughes": closed_form <= 0.02,
            "sample_size within a second at the median": table["seconds"].median() <= 1,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
