"""Measure coverage with three tiers and censoring, on simulated trials."""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common import print_machine, print_table, verdict
from doorcrt import (
    BetweenClusterDOOR,
    DOORWarning,
    HybridDOOR,
    Measurement,
    Scenario,
    TimeToEvent,
)

TIERS = [
    TimeToEvent("death_time", event="death"),
    TimeToEvent("stay_time", event="stay"),
    Measurement("score", higher_is_better=True),
]
CLUSTER_SD = 0.35


def outcomes(benefit, rng):
    """Draw subjects whose log times and score rise with `benefit`."""
    benefit = benefit + 0.5 * rng.normal(size=len(benefit))
    death, stay = np.exp(benefit) * rng.exponential([[3], [1.5]], (2, len(benefit)))
    end = rng.uniform(0.5, 2, len(benefit))
    followed = np.minimum(death, end)
    return {
        "death_time": followed,
        "death": death < end,
        "stay_time": np.minimum(stay, followed),
        "stay": stay < followed,
        "score": np.where(
            death < end, np.nan, np.round(benefit + rng.normal(size=len(end)))
        ),
    }


def true_value(effect, is_within):
    """Score four million independent pairs, without the library."""
    rng, n = np.random.default_rng(0), 4_000_000
    shifts = rng.normal(0, CLUSTER_SD, (2, n))
    a, b = (
        outcomes(shifts[0] + effect, rng),
        outcomes(shifts[0 if is_within else 1], rng),
    )

    def wins(x, y):
        timed = [(x[f"{e}_time"] > y[f"{e}_time"]) & y[e] for e in ("death", "stay")]
        return [*timed, x["score"] > y["score"]]

    score = np.full(n, 0.5)
    for won, lost in reversed(list(zip(wins(a, b), wins(b, a), strict=True))):
        score = np.where(won, 1.0, np.where(lost, 0.0, score))
    return score.mean()


def measure(design, n_clusters, effect, n_trials, seed):
    warnings.simplefilter("ignore", DOORWarning)
    rng = np.random.default_rng(seed)
    layout = Scenario(
        design=design, n_clusters=n_clusters, cluster_size=30, size_cv=0.7, icc=0
    )
    within, between = (true_value(effect, w) if effect else 0.5 for w in (True, False))
    covers, censored = [], []
    for _ in range(n_trials):
        _, arm, cluster = layout.sample(rng).to_numpy().T
        shifts = rng.normal(0, CLUSTER_SD, n_clusters + 1)
        y = outcomes(shifts[cluster] + effect * arm, rng)
        if design == "parallel":
            model = BetweenClusterDOOR(priorities=TIERS).fit(y, arm, cluster)
            fits = {"between": (model, between)}
        else:
            model = HybridDOOR(priorities=TIERS).fit(y, arm, cluster)
            blend = between + model.within_weight_ * (within - between)
            fits = {
                "between": (model.between_, between),
                "within": (model.within_, within),
                "hybrid": (model, blend),
            }
        covers.append(
            {k: m.test(null=true).pvalue >= 0.05 for k, (m, true) in fits.items()}
        )
        censored.append(1 - y["death"].mean())
    case = {
        "design": design,
        "clusters": n_clusters,
        "effect": effect,
        "truth": between,
    }
    return (
        case | {"censored": np.mean(censored)} | pd.DataFrame(covers).mean().to_dict()
    )


def main(n_trials=4000):
    print_machine()
    cases = product(("parallel", "two-group", "mixture"), (10, 20), (0, 0.5))
    jobs = (delayed(measure)(*case, n_trials, k) for k, case in enumerate(cases))
    table = pd.DataFrame(Parallel(-1)(jobs))
    print_table("Coverage, counting a trial with no interval as a miss", table)
    lowest = table[["between", "within", "hybrid"]].min(axis=None)
    return verdict({"coverage at least 0.935": lowest >= 0.935})


if __name__ == "__main__":
    sys.exit(main())
