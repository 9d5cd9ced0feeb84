"""Measure the coverage of the risk difference, the risk ratio and the odds ratio."""

import sys

import numpy as np
from sklearn.base import clone

from benchmarks.common import in_parallel, print_machine, print_table, verdict
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    HybridDOOR,
    RareEvents,
    Scenario,
    WithinClusterDOOR,
)
from doorcrt.planning.scenarios._scenario import planned_trial

N_TRIALS = 1000
MEASURES = ["risk_difference", "risk_ratio", "odds_ratio"]
WEDGE = {"design": "stepped-wedge", "n_periods": 3}
DESIGNS = {
    "parallel": (BetweenClusterDOOR(), {"design": "parallel"}),
    "two-group, within": (WithinClusterDOOR(), {"design": "two-group"}),
    "two-group, hybrid": (HybridDOOR(), {"design": "two-group"}),
    "covariates": (AdjustedDOOR(), {"design": "parallel", "covariate_r2": (0.5, 0.2)}),
    "matched": (AdjustedDOOR(), {"design": "matched", "matching": 0.5}),
    "wedge": (AdjustedDOOR(), WEDGE),
    "wedge, Exchangeable": (AdjustedDOOR(correlation=Exchangeable()), WEDGE),
}
SETTINGS = [
    # clusters, the controls' risk, the correction
    (6, 0.3, None),
    (10, 0.3, None),
    (20, 0.3, None),
    (10, 0.03, None),
    (10, 0.03, RareEvents()),
]


def true_measures(scenario):
    """Return the three measures. With no trend, every block has the same risks."""
    control, treated = planned_trial(scenario).model.marginals[0, :, 1]
    odds_ratio = treated * (1 - control) / (control * (1 - treated))
    return np.array([treated - control, treated / control, odds_ratio])


def adjustments(trial):
    covariates = trial.filter(like="covariate")
    options = {"strata": trial.get("stratum"), "period": trial.get("period")}
    options["covariates"] = None if covariates.empty else covariates
    return {name: value for name, value in options.items() if value is not None}


def measure(design, n_clusters, risk, correction, seed):
    estimator, layout = DESIGNS[design]
    estimator = clone(estimator).set_params(levels=[1, 2], correction=correction)
    scenario = Scenario(
        n_clusters=n_clusters,
        cluster_size=40,
        size_cv=0.5,
        probabilities=[1 - risk, risk],
        icc=0.1,
        effect=0.3,
        **layout,
    )
    rng = np.random.default_rng(seed)
    limits = []
    for _ in range(N_TRIALS):
        trial = scenario.sample(rng)
        columns = trial["y"], trial["treatment"], trial["cluster"]
        table = estimator.fit(*columns, **adjustments(trial)).risk_statistics()
        limits.append([table["low"].to_numpy(), table["high"].to_numpy()])
    low, high = np.swapaxes(limits, 0, 1)
    truth = true_measures(scenario)
    covers = (low <= truth) & (truth <= high)
    for place, name in enumerate(MEASURES):
        is_given = ~np.isnan(low[:, place])
        yield {
            "risk": risk,
            "clusters": n_clusters,
            "correction": "RareEvents" if correction else "default",
            "design": design,
            "measure": name,
            "no interval": 1 - is_given.mean(),
            "coverage": covers[:, place].mean(),
            "of those given": covers[is_given, place].mean(),
        }


def main():
    print_machine()
    cases = [(design, *setting) for setting in SETTINGS for design in DESIGNS]
    table = in_parallel(measure, cases)
    setting = ["risk", "clusters", "correction"]
    by_design = table.pivot(
        index=[*setting, "design"], columns="measure", values="coverage"
    )
    title = f"Coverage in {N_TRIALS:,} trials, counting no interval as a miss"
    print_table(title, by_design[MEASURES], index=True)
    ranges = table.groupby([*setting, "measure"], sort=False)[
        ["no interval", "coverage", "of those given"]
    ].agg(["min", "max"])
    print_table("Ranges over the designs", ranges, index=True)
    lowest = table.query("risk == 0.3 and clusters >= 10")["coverage"].min()
    return verdict({"a common event covers 0.93 from 10 clusters": lowest >= 0.93})


if __name__ == "__main__":
    sys.exit(main())
