"""Measure observation weights beside the complete-case fit, on simulated trials.

Pass `outcomes` or `events` to run one part: outcomes that are missing whole, or ranks
whose events have gaps.
"""

import sys
from itertools import product
from types import SimpleNamespace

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
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    Exchangeable,
    HybridDOOR,
    Imhof,
    Scenario,
    VanElterenWeights,
    WithinClusterDOOR,
    observation_weights,
)

N_TRIALS = 4000
BETWEEN = {"between": BetweenClusterDOOR()}
BOTH = {
    "within": WithinClusterDOOR(),
    "Imhof": WithinClusterDOOR(correction=Imhof()),
    "van Elteren": WithinClusterDOOR(weighting=VanElterenWeights(), correction=Imhof()),
    "hybrid": HybridDOOR(),
}
WEDGE = {"Exchangeable": AdjustedDOOR(correlation=Exchangeable())}
CASES = [
    # design, clusters, their mean size, estimators
    ("two-group", 6, 80, BOTH),
    ("two-group", 40, 15, BOTH),
    ("mixture", 20, 30, BOTH | BETWEEN),
    ("stepped-wedge", 9, 100, WEDGE),
    ("stepped-wedge", 24, 40, WEDGE),
    ("parallel", 6, 80, BETWEEN),
    ("parallel", 12, 50, BETWEEN),
    ("parallel", 40, 15, BETWEEN),
]
# Van Elteren's estimate averages the clusters' own. Each is a ratio of weighted sums,
# whose bias falls with the size of the cluster and not with the number of clusters.
MOST_BIAS, MOST_BIAS_OF_SMALL_RATIOS, SMALL_CLUSTER = 0.005, 0.008, 15

N_EVENT_TRIALS = 2000
RANKS = {
    "levels": {
        "levels": {"well": None, "ill": ["relapse", "toxicity"], "dead": "died"}
    },
    "count": {"events": ["relapse", "toxicity"], "death": "died"},
}
EVENT_CASES = [
    # rank, tie-breaker, whether gaps depend on a predictor, clusters, their size
    ("levels", None, False, 10, 60),
    ("levels", None, True, 24, 40),
    ("levels", "days", False, 24, 40),
    ("levels", "days", True, 10, 60),
    ("count", None, False, 24, 40),
    ("count", None, True, 10, 60),
    ("count", "days", False, 10, 60),
    ("count", "days", True, 24, 40),
]
GAPS = {
    # the share that is missing in the controls and the treated, at average severity
    "died": (0.02, 0.02),
    "relapse": (0.03, 0.15),
    "toxicity": (0.05, 0.10),
    "days": (0.05, 0.15),
}


def truth_of(model, scenario):
    if isinstance(model, HybridDOOR):
        share = model.within_weight_
        return share * scenario.true_within + (1 - share) * scenario.true_between
    return (
        scenario.true_within
        if isinstance(model, WithinClusterDOOR)
        else scenario.true_between
    )


def measure(design, n_clusters, size, estimators, seed):
    periods = {"n_periods": 4} if design == "stepped-wedge" else {}
    scenario = Scenario(
        design=design,
        n_clusters=n_clusters,
        cluster_size=size,
        size_cv=0.6,
        icc=0.05,
        effect=0.3,
        covariate_r2=(0, 0.5),
        **periods,
    )
    true = SimpleNamespace(
        true_within=scenario.true_within, true_between=scenario.true_between
    )
    rng, results, lost = np.random.default_rng(seed), {}, []
    for _ in range(N_TRIALS):
        df = {name: column.to_numpy() for name, column in scenario.sample(rng).items()}
        arm, severity = df["treatment"], df["covariate_subject"]
        # The treated lose more subjects, and more of them are severely ill.
        seen = rng.random(len(arm)) > special.expit(
            np.where(arm, -0.8 + severity, -1.5 + 0.2 * severity)
        )
        trial = np.where(seen, df["y"], np.nan), arm, df["cluster"]
        more = {"period": df["period"]} if periods else {}
        weights = observation_weights(seen, arm, severity)
        lost.append(1 - seen.mean())
        for (name, model), w in product(estimators.items(), (weights, 1.0 * seen)):
            model.fit(*trial, probability_weight=w, **more)
            errors = np.subtract(
                [model.estimate_, *model.confidence_interval()], truth_of(model, true)
            )
            results.setdefault((name, w is weights), []).append(errors)
    for name in estimators:
        complete = bias_and_coverage(results[name, False], 0.0)
        yield (
            {
                "design": design,
                "clusters": n_clusters,
                "size": size,
                "estimator": name,
                "missing": np.mean(lost),
            }
            | bias_and_coverage(results[name, True], 0.0)
            | {f"complete-case {key}": value for key, value in complete.items()}
        )


def draw_events(rng, arm, cluster):
    """Draw events that share a subject's severity and its cluster's effect."""
    severity = rng.normal(size=len(arm))
    of_cluster = rng.normal(0, 0.25, cluster.max() + 1)[cluster]
    died, relapse, toxicity, days = (
        0.6 * severity + of_cluster - 0.25 * arm + rng.normal(size=(4, len(arm)))
    )
    events = {"died": died > 1.3, "relapse": relapse > 0.5, "toxicity": toxicity > 0.6}
    events["days"] = np.where(events["died"], np.nan, np.round(8 + 2 * days))
    return pd.DataFrame(events, dtype=float), severity


def with_gaps(rng, events, arm, severity):
    """Blank some values, and the other events of half of the dead."""
    log_odds = special.logit(np.transpose(list(GAPS.values())))[arm]
    log_odds += (np.where(arm, 0.8, 0.2) * severity)[:, None]
    is_blank = rng.random(log_odds.shape) < special.expit(log_odds)
    is_blank[(events["died"] > 0) & (rng.random(len(arm)) < 0.5), 1:] = True
    return events[list(GAPS)].mask(is_blank)


def true_probability(ranker, n=10**6):
    """Compare a million independent subjects under each arm."""
    treated, control = (
        draw_events(np.random.default_rng(0), np.full(n, arm), np.arange(n))[0]
        for arm in (1, 0)
    )
    rank = ranker.transform(pd.concat([treated, control]))["door"].cat.codes.to_numpy()
    treated, control = (
        np.bincount(half, minlength=rank.max() + 1) / n for half in np.split(rank, 2)
    )
    return control @ (np.cumsum(treated) - treated / 2)


def measure_events(rank, tie_breaker, has_predictor, n_clusters, size, seed):
    ranker = DOORRanker(**RANKS[rank], tie_breaker=tie_breaker, missing="blank")
    model = BetweenClusterDOOR(nan_policy="omit")
    cluster = np.repeat(np.arange(n_clusters), size)
    arm = cluster % 2
    rng, weighted, omitted, blank = np.random.default_rng([1, seed]), [], [], []
    for _ in range(N_EVENT_TRIALS):
        events, severity = draw_events(rng, arm, cluster)
        events = with_gaps(rng, events, arm, has_predictor * severity)
        door = ranker.transform(events)["door"]
        predictors = severity if has_predictor else None
        weights = ranker.observation_weights(events, arm, predictors)
        blank.append(door.isna().mean())
        for results, w in ((weighted, weights), (omitted, None)):
            model.fit(door, arm, cluster, probability_weight=w)
            results.append([model.estimate_, *model.confidence_interval()])
    truth = true_probability(ranker)
    yield (
        {
            "rank": rank,
            "tie-breaker": tie_breaker is not None,
            "predictor": has_predictor,
            "clusters": n_clusters,
            "blank": np.mean(blank),
            "truth": truth,
        }
        | bias_and_coverage(weighted, truth)
        | {f"omitted {k}": v for k, v in bias_and_coverage(omitted, truth).items()}
    )


def check_outcomes():
    table = in_parallel(measure, CASES)
    print_table("Outcomes missing at random, with losses that differ by arm", table, 4)
    bias = table["bias"].abs()
    is_limit = (table["estimator"] == "van Elteren") & (table["size"] <= SMALL_CLUSTER)
    return {
        f"outcomes: bias under {MOST_BIAS}": bias[~is_limit].max() < MOST_BIAS,
        f"van Elteren in small clusters: bias under {MOST_BIAS_OF_SMALL_RATIOS}": (
            bias[is_limit].max() < MOST_BIAS_OF_SMALL_RATIOS
        ),
        "outcomes: coverage at least 0.935": table["coverage"].min() >= 0.935,
    }


def check_events():
    table = in_parallel(measure_events, EVENT_CASES)
    print_table("Events with gaps: the ranker's weights, and blanks omitted", table, 4)
    return {
        "events: bias under 0.003": table["bias"].abs().max() < 0.003,
        "events: coverage at least 0.935": table["coverage"].min() >= 0.935,
    }


def main():
    parts = {"outcomes": check_outcomes, "events": check_events}
    print_machine()
    checks = {}
    for name in sys.argv[1:] or parts:
        checks |= parts[name]()
    return verdict(checks)


if __name__ == "__main__":
    sys.exit(main())
