"""Whose effect is estimated, what the default costs, and false alarms of imbalance."""

import itertools
import sys

import numpy as np

from benchmarks.common import in_parallel, print_table, verdict
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    EqualWeights,
    Exchangeable,
    Scenario,
    simulate,
)

N_TRIALS = 500
EFFECT = 0.37
ESTIMANDS = {
    "participant average": BetweenClusterDOOR(),
    "cluster average": BetweenClusterDOOR(weighting=EqualWeights()),
    "Exchangeable": AdjustedDOOR(correlation=Exchangeable()),
}
DESIGNS = {
    "parallel": {},
    "two-group": {},
    "stepped-wedge": {"n_periods": 4},
}


def imbalance(design, n_clusters, shift, seed):
    """Count the notes of imbalance, with covariates of subjects and of clusters."""
    rng = np.random.default_rng(seed)
    plan = Scenario(
        design=design,
        n_clusters=n_clusters,
        cluster_size=20,
        size_cv=0.6,
        icc=0.05,
        **DESIGNS[design],
    )
    n_noted = 0
    for _ in range(N_TRIALS):
        df = plan.sample(rng)
        cluster = df["cluster"].factorize()[0]
        of_cluster = rng.normal(size=(2, n_clusters))[:, cluster]
        covariates = {
            "age": rng.normal(size=len(df))
            + of_cluster[0] / 3
            + shift * df["treatment"],
            "frail": rng.random(len(df)) < 0.1,
            "beds": of_cluster[1],
        }
        model = AdjustedDOOR().fit(
            df["y"],
            df["treatment"],
            df["cluster"],
            period=df.get("period"),
            covariates=covariates,
        )
        n_noted += "beyond chance" in " ".join(str(model.summary()).split())
    yield {
        "design": design,
        "clusters": n_clusters,
        "shift": shift,
        "noted": n_noted / N_TRIALS,
    }


def power_by_size_cv(cv, seed):
    """Give each estimand's power, and its type I error, which must be alike too."""
    plan = Scenario(
        design="parallel", n_clusters=30, cluster_size=40, size_cv=cv, icc=0.1
    )
    for effect in (EFFECT, 0):
        table = simulate(
            ESTIMANDS,
            plan.replace(effect=effect),
            n_replicates=10_000,
            random_state=seed,
            progress=False,
        )
        rates = dict(zip(ESTIMANDS, table["rejection_rate"], strict=True))
        yield {"cv": cv, "effect": effect} | rates


def main():
    notes = in_parallel(imbalance, itertools.product(DESIGNS, [9, 30], [0, 1]))
    print_table("Share of trials with a note of imbalance", notes)
    rates = in_parallel(power_by_size_cv, [(0,), (0.5,), (0.9,)])
    print_table("Rejections at 0.05", rates.sort_values(["effect", "cv"]))
    false_alarms = notes.loc[notes["shift"] == 0, "noted"]
    errors = rates.loc[rates["effect"] == 0, list(ESTIMANDS)]
    return verdict(
        {
            "false alarms in at most 2% of trials": false_alarms.max() <= 0.02,
            "a type I error of at most 0.06": errors.max(axis=None) <= 0.06,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
