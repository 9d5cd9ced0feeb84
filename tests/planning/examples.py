"""Scenarios of each design, and how to fit their samples."""

from doorcrt import Scenario

COMMON = {
    "n_clusters": 24,
    "cluster_size": 60,
    "size_cv": 0.4,
    "icc": 0.1,
    "effect": 0.35,
}
GAPPED = [[0, None, 1, 1], [0, 0, None, 1], [0, 0, 0, None]]
SCENARIOS = {
    name: Scenario(**COMMON | fields)
    for name, fields in {
        "wedge": {
            "design": "stepped-wedge",
            "n_periods": 4,
            "period_effects": [-0.4, 0, 0.1, 0.6],
        },
        "crossover": {"design": "crossover", "n_periods": 3, "effect": 0.15},
        "two periods": {
            "design": "crossover",
            "period_effects": [0, 0.5],
            "allocation": 0.7,
            "effect": 0.2,
        },
        "baseline": {"design": "schedule", "schedule": [[0, 1], [0, 0]]},
        "gap": {"design": "schedule", "schedule": GAPPED, "effect_sd": 0.2},
        "matched": {"design": "matched", "matching": 0.6, "covariate_r2": (0.4, 0)},
        "covariates": {"design": "parallel", "covariate_r2": (0.6, 0.4)},
        "mixture": {"design": "mixture", "covariate_r2": (0, 0.5), "effect": 0.15},
    }.items()
}
WEDGE, MATCHED = SCENARIOS["wedge"], SCENARIOS["matched"]
PARALLEL = Scenario(
    design="parallel", n_clusters=20, cluster_size=30, icc=0.05, effect=0.3
)
EYES = PARALLEL.replace(design="two-group", n_clusters=24, cluster_size=2, icc=0.3)


def adjustments(frame):
    covariates = frame.filter(like="covariate")
    return {
        "period": frame.get("period"),
        "strata": frame.get("stratum"),
        "covariates": covariates if len(covariates.columns) else None,
    }
