"""Time weights, censoring, recurrent events and exposure times, on simulated data."""

import sys
from functools import partial

import numpy as np

from benchmarks import priorities_speed, speed
from benchmarks.common import best_times, peak_bytes, print_machine, verdict
from benchmarks.priorities import TIERS
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    HybridDOOR,
    KaplanMeier,
    RecurrentEvents,
    Scenario,
    TimeToEvent,
    WithinClusterDOOR,
    tipping_point,
)


def weighted(cls, n_rows):
    trial = speed.draw(n_rows, n_rows // 100, "integer")
    weights = np.random.default_rng(1).lognormal(0, 0.5, n_rows)
    fit = partial(cls().fit, *trial)
    return partial(fit, probability_weight=weights), fit


def censored(n_subjects):
    trial = priorities_speed.draw(n_subjects)
    horizon = KaplanMeier(np.quantile(trial[0]["death_time"], 0.8))
    return [
        partial(BetweenClusterDOOR(priorities=TIERS, censoring=each).fit, *trial)
        for each in (horizon, None)
    ]


def grid(n_subjects):
    df = Scenario(
        design="parallel",
        n_clusters=20,
        cluster_size=n_subjects // 20,
        icc=0.05,
        dropout=0.1,
    ).sample(0)
    trial = [df[name].to_numpy() for name in ("y", "treatment", "cluster")]
    model = BetweenClusterDOOR(nan_policy="omit")
    return partial(tipping_point, model, *trial, progress=False), partial(
        model.fit, *trial
    )


def recurrent(n_subjects):
    rng, rows = np.random.default_rng(0), np.arange(n_subjects)
    death, end = rng.exponential(3, n_subjects), rng.uniform(1, 3, n_subjects)
    last = np.minimum(death, end)
    counts = rng.poisson(2 * last / last.mean())
    events = [rng.uniform(0, t, n).tolist() for t, n in zip(last, counts, strict=True)]
    tiers = [
        TimeToEvent("last", event="died"),
        RecurrentEvents("events", follow_up="last", tie_break="last"),
    ]
    y = {"last": last, "died": death <= end, "events": events}
    fit = partial(BetweenClusterDOOR(priorities=tiers).fit, y, rows % 2, rows % 100)
    return fit, lambda: (last[1::2, None] > last[::2]).sum()


def by_exposure(n_rows):
    df = Scenario(
        design="stepped-wedge",
        n_periods=11,
        n_clusters=n_rows // 1000,
        cluster_size=1000,
        icc=0.05,
    ).sample(0)
    models = (
        AdjustedDOOR(correlation=Exchangeable(), effect=each)
        for each in ("by-exposure", "constant")
    )
    return [
        partial(model.fit, df["y"], df["treatment"], df["cluster"], period=df["period"])
        for model in models
    ]


# A weighted fit fills three tables where a plain one fills one: the subjects, their
# weights and their squared weights.
MOST_WITH_WEIGHTS = 3
CASES = {
    # the two calls, their subjects, and the most time of the first against the second
    **{
        f"{cls.__name__} with weights, against none": (
            partial(weighted, cls),
            10**6,
            MOST_WITH_WEIGHTS,
        )
        for cls in (WithinClusterDOOR, BetweenClusterDOOR, HybridDOOR, AdjustedDOOR)
    },
    "KaplanMeier, against Gehan's rule": (censored, 10**4, 1.5),
    "tipping_point, against one fit": (grid, 1000, 150),
    "RecurrentEvents, against a bare > and sum": (recurrent, 10**4, 15),
    "ten exposure times, against one effect": (by_exposure, 10**6, 4),
}


def main():
    print_machine()
    checks = {}
    for name, (calls, size, target) in CASES.items():
        ours, reference = best_times(*calls(size))
        growth = peak_bytes(calls(4 * size)[0]) / peak_bytes(calls(size)[0])
        print(
            f"{name}: {ours / reference:.2f}; 4 times the subjects take {growth:.1f} "
            "times the memory",
            flush=True,
        )
        checks[f"{name}: at most {target}, with linear memory"] = (
            ours <= target * reference and growth <= 4.5
        )
    return verdict(checks)


if __name__ == "__main__":
    sys.exit(main())
