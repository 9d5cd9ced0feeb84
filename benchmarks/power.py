"""Check analytic power against simulation, and against statsmodels."""

import math
import sys
import time
from itertools import product

import numpy as np
import pandas as pd
from statsmodels.stats.nonparametric import samplesize_rank_compare_onetail

from benchmarks.common import print_machine, print_table, verdict
from doorcrt import (
    BetweenClusterDOOR,
    HybridDOOR,
    Scenario,
    WithinClusterDOOR,
    power,
    sample_size,
)
from doorcrt.planning.power._analytic import Analytic
from doorcrt.planning.power._check import may_be_inaccurate
from doorcrt.planning.scenarios._plan import Plan, choose_method
from doorcrt.planning.scenarios._scenario import planned_trial

OUTCOMES = {
    "five levels": (0.1, 0.2, 0.3, 0.25, 0.15),
    "skewed": (0.6, 0.2, 0.1, 0.06, 0.04),
    "binary 50%": (0.5, 0.5),
    "binary 20%": (0.8, 0.2),
}
ESTIMATORS = {
    "between": BetweenClusterDOOR(),
    "within": WithinClusterDOOR(),
    "hybrid": HybridDOOR(),
}


def random_cases(count, seed):
    """Yield scenarios whose effect is set for an analytic power of 0.5 to 0.95."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        design = ("parallel", "two-group", "mixture", "crossover")[number % 4]
        name = "between" if design == "parallel" else rng.choice(list(ESTIMATORS))
        outcome = rng.choice(list(OUTCOMES))
        n_clusters = rng.choice([10, 14, 20, 40, 100, 200])
        scenario = Scenario(
            design=design,
            n_clusters=n_clusters,
            cluster_size=rng.choice([20, 60] if n_clusters < 40 else [2, 4, 8, 30]),
            size_cv=rng.choice([0, 0.35, 0.7]),
            icc=rng.choice([0.01, 0.05, 0.15, 0.3]),
            allocation=rng.choice([0.5, 0.5, 2 / 3]),
            probabilities=OUTCOMES[outcome],
        )
        yield from with_power(scenario, name, outcome, rng.uniform(0.5, 0.95))


def hardest_cases():
    """Yield an uncommon event with few clusters and a high ICC."""
    for design, n, allocation, target in product(
        ("parallel", "mixture"), (14, 20), (0.5, 2 / 3), (0.55, 0.8)
    ):
        fields = {"n_clusters": n, "cluster_size": 40, "allocation": allocation}
        yield from binary_case(design, (0.8, 0.2), target, icc=0.3, **fields)


def rare_cases():
    """Yield a 2% risk, at which an arm may have no event at all."""
    for design, (n, m), icc in product(
        ("parallel", "two-group", "mixture"), ((10, 100), (20, 200)), (0.02, 0.2)
    ):
        fields = {"n_clusters": n, "cluster_size": m, "icc": icc}
        yield from binary_case(design, (0.98, 0.02), 0.8, **fields)


def binary_case(design, probabilities, target, **fields):
    """Yield a binary outcome under its design's default estimator."""
    name = "between" if design == "parallel" else "hybrid"
    scenario = Scenario(design=design, probabilities=probabilities, **fields)
    yield from with_power(scenario, name, f"binary {probabilities[1]:.0%}", target)


def with_power(scenario, name, outcome, target):
    """Yield the case with its effect set, unless no benefit is large enough."""
    try:
        solved = sample_size(
            scenario, ESTIMATORS[name], power=target, solve_for="effect"
        )
    except ValueError:
        return
    yield solved, name, outcome


def route(answer, scenario, estimator, looks=None, accrual=None):
    """Say how `power` came by its answer."""
    plan = Plan.of(0.05, "two-sided", 0.5, looks, accrual)
    trial = planned_trial(scenario)
    analytic = Analytic(choose_method(trial, estimator), trial, plan)
    if answer != analytic.stopping.power:
        return "simulation"
    return "formula, checked" if may_be_inaccurate(analytic) else "formula"


def against_simulation(cases):
    rows = []
    for number, (scenario, name, outcome) in enumerate(cases):
        estimator = ESTIMATORS[name]
        start = time.process_time()
        sample_size(scenario, estimator)
        seconds = time.process_time() - start
        analytic = power(scenario, estimator)
        simulated = power(
            scenario,
            estimator,
            method="simulation",
            n_replicates=10_000,
            n_jobs=-1,
            random_state=number + 1,  # seed 0 is that of the library's own check
        )
        rows.append(
            {
                "design": scenario.design,
                "estimator": name,
                "outcome": outcome,
                "clusters": scenario.n_clusters,
                "size": scenario.cluster_size,
                "cv": scenario.size_cv,
                "icc": scenario.icc,
                "allocation": scenario.allocation,
                "door": scenario.true_between,
                "route": route(analytic, scenario, estimator),
                "analytic": analytic,
                "simulated": simulated,
                "gap": abs(analytic - simulated),
                "seconds": seconds,
            }
        )
    return pd.DataFrame(rows)


def unclustered(outcome, effect, allocation, n_subjects=12):
    return Scenario(
        design="parallel",
        n_clusters=n_subjects,
        cluster_size=1,
        icc=0,
        effect=effect,
        allocation=allocation,
        probabilities=OUTCOMES[outcome],
    )


def against_statsmodels(outcome, effect, allocation, target):
    """Compare total sample sizes when every cluster is one subject."""
    scenario = unclustered(outcome, effect, allocation)
    # statsmodels takes samples, so give it large ones in the exact proportions.
    _, *arms = planned_trial(scenario).model.quadrature
    treated, control = (
        np.repeat(np.arange(arm.size), np.rint(100_000 * arm[0]).astype(int))
        for arm in arms
    )
    theirs = samplesize_rank_compare_onetail(
        treated, control, 0.05, target, nobs_ratio=(1 - allocation) / allocation
    ).nobs_total
    ours = sample_size(scenario, power=target).n_clusters
    return {
        "outcome": outcome,
        "effect": effect,
        "allocation": allocation,
        "power": target,
        "ours": ours,
        "statsmodels": theirs,
        "gap": abs(ours / theirs - 1),
    }


def settle_by_simulation(row):
    """Show which of two sample sizes gives our test the power asked for."""
    print(f"\nSimulated power at the largest gap, for a target of {row.power}")
    for name in ("ours", "statsmodels"):
        n_subjects = math.ceil(row[name])
        scenario = unclustered(row.outcome, row.effect, row.allocation, n_subjects)
        simulated = power(
            scenario,
            method="simulation",
            n_replicates=100_000,
            n_jobs=-1,
            random_state=0,
        )
        print(f"{name}, {n_subjects} subjects: {simulated:.3f}")


def main(count=240):
    print_machine()
    table = against_simulation(random_cases(count, seed=0))
    print(f"\n{len(table)} scenarios; in {count - len(table)} no effect was enough")
    print_table("The largest gaps", table.nlargest(12, "gap"))
    gaps = table.groupby("design")["gap"].agg(["count", "median", "max"])
    gaps.loc["all"] = table["gap"].agg(["count", "median", "max"])
    print_table("Analytic against simulated power", gaps, 4, index=True)
    print(f"\nSlowest sample_size call: {table['seconds'].max():.2f} s")
    hardest = against_simulation(hardest_cases())
    print_table("The hardest corner", hardest.nlargest(6, "gap"))
    rare = against_simulation(rare_cases())
    print_table("A rare event", rare.nlargest(6, "gap"))
    every = pd.concat([table, hardest, rare])
    by_route = every.groupby("route")[["gap", "seconds"]].agg(
        ["count", "median", "max"]
    )
    print_table("All three, by route", by_route, 4, index=True)
    sizes = pd.DataFrame(
        against_statsmodels(outcome, effect, allocation, target)
        for outcome in OUTCOMES
        for effect in (0.15, 0.3, 0.4)
        for allocation in (0.5, 2 / 3)
        for target in (0.8, 0.9)
    ).query("statsmodels >= 200")
    print_table("Against statsmodels: the largest gaps", sizes.nlargest(8, "gap"))
    by_allocation = sizes.groupby("allocation")["gap"].agg(["count", "median", "max"])
    print_table("By allocation", by_allocation, 4, index=True)
    settle_by_simulation(sizes.loc[sizes["gap"].idxmax()])
    return verdict(
        {
            "within 0.03 of simulation": every["gap"].max() <= 0.03,
            "within 0.01 at the median": table["gap"].median() <= 0.01,
            "sample_size within a second, nine times in ten": table["seconds"].quantile(
                0.9
            )
            < 1,
            # statsmodels sizes another test, so this is a measured limit.
            "within 4% of statsmodels": sizes["gap"].max() <= 0.04,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
