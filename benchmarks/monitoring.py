"""Measure the level, power and coverage of monitoring, on simulated trials.

`simulate` has no staggered accrual, so this draws the looks itself, and then runs the
code behind `monitor` and `after_stopping` on the batch.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common import print_machine, print_table, verdict
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    HybridDOOR,
    OBrienFleming,
    Pocock,
    Scenario,
    SequentialDesign,
    sample_size,
)
from doorcrt.estimators._interface import method_of
from doorcrt.monitoring._sequential_design import rule_of
from doorcrt.planning.scenarios._draw import draw_trials
from doorcrt.planning.scenarios._groups import Groups
from doorcrt.planning.scenarios._scenario import planned_trial
from doorcrt.planning.scenarios._truth import Truth
from doorcrt.planning.simulation._replicates import joined, judge_looks

TEST = {"alpha": 0.025, "alternative": "greater"}
FRACTIONS = np.array([0.25, 0.5, 0.75, 1])
ESTIMATORS = {
    "parallel": BetweenClusterDOOR(),
    "two-group": HybridDOOR(),
    "stepped-wedge": AdjustedDOOR(correlation=Exchangeable()),
}
SPENDINGS = {"O'Brien-Fleming": OBrienFleming(), "Pocock": Pocock()}
DESIGNS = list(product(SPENDINGS, [TEST, {"alpha": 0.05, "alternative": "two-sided"}]))
CHUNK = 500


def plan(design, n_clusters):
    periods = {"n_periods": 5, "period_effects": np.linspace(-0.4, 0.4, 5)}
    return Scenario(
        design=design,
        n_clusters=n_clusters,
        cluster_size=60,
        size_cv=0.6,
        icc=0.15,
        **(periods if design == "stepped-wedge" else {}),
    )


def enrol(groups, sizes, accrual, rng):
    """Return the groups' sizes at each look."""
    n_periods = groups.assignment.n_periods
    # A wedge's looks come at the ends of its last four periods.
    times = FRACTIONS if n_periods == 1 else np.arange(2, 6) / 5
    if accrual != "staggered":
        shares = FRACTIONS if accrual == "clusters" else times
        return groups.enrol(sizes, shares, accrual, rng)
    opens = 0.5 * groups.cluster / groups.n_clusters
    done = (times[:, None, None] - opens) / (1 - opens)
    return np.ceil(sizes * np.clip(done * n_periods - groups.period, 0, 1))


def analyse(scenario, accrual, n_trials, rng):
    trial = planned_trial(scenario)
    groups = Groups.of(trial.assignment)
    sizes = enrol(groups, groups.draw_sizes(n_trials, rng)[0], accrual, rng)
    method = method_of(ESTIMATORS[scenario.design])
    return [t.fit(method) for t in draw_trials(trial.model, groups, sizes, rng)]


def real_fractions(scenario, accrual, rng):
    """Return the variance at the end over that at each analysis, in other trials."""
    if accrual == "clusters":
        return FRACTIONS
    fits = analyse(scenario, accrual, 4000, rng)
    variances = np.array([np.nanvar(fit.estimate.value) for fit in fits])
    # The last period of a wedge adds so little that noise could reverse the order.
    return np.minimum(variances[-1] / variances, [0.97, 0.98, 0.99, 1])


def chunk(scenario, accrual, fractions, rng):
    fits = analyse(scenario, accrual, CHUNK, rng)
    trial = planned_trial(scenario)
    truth = Truth.of(trial.model, trial.assignment)
    for spending, test in DESIGNS:
        design = SequentialDesign(
            fractions=fractions, spending=SPENDINGS[spending], **test
        )
        pvalues = np.array(
            [fit.estimate.pvalue(0.5, design.alternative) for fit in fits]
        )
        levels = design.boundaries()["nominal_level"].to_numpy()[:, None]
        rule = rule_of(design, "design")
        yield judge_looks(fits, truth, rule, in_full=scenario.effect > 0) | {
            "usual": (pvalues < levels).any(axis=0),
            "first df": fits[0].estimate.df,
            "final": pvalues[-1] < design.alpha,
            "unadjusted": (pvalues < design.alpha).any(axis=0),
        }


def measure(design, n_clusters, accrual, n_trials, seed):
    null, rng = plan(design, n_clusters), np.random.default_rng(seed)
    benefit = sample_size(null, ESTIMATORS[design], solve_for="effect", **TEST)
    fractions = real_fractions(null, accrual, rng)
    runs = [
        [
            list(chunk(scenario, accrual, fractions, rng))
            for _ in range(n_trials // CHUNK)
        ]
        for scenario in (null, benefit)
    ]
    rows = []
    for k, (spending, test) in enumerate(DESIGNS):
        level, power = (joined([each[k] for each in chunks]) for chunks in runs)
        rows.append(
            {
                "design": design,
                "clusters": n_clusters,
                "accrual": accrual,
                "spending": spending,
                "alpha": test["alpha"],
                "first fraction": fractions[0],
                "first df": np.nanmedian(level["first df"]),
                "type I": level["rejects"].mean(),
                "final alone": level["final"].mean(),
                "unadjusted": level["unadjusted"].mean(),
                "power": power["rejects"].mean(),
                "gain": power["rejects"].mean() - power["usual"].mean(),
                "coverage": power["covers"][~np.isnan(power["se"])].mean(),
            }
        )
    return rows


def main(n_trials=10_000):
    print_machine()
    cases = product(ESTIMATORS, (16, 40), ("clusters", "subjects", "staggered"))
    jobs = (delayed(measure)(*case, n_trials, k) for k, case in enumerate(cases))
    table = pd.DataFrame([row for rows in Parallel(-1)(jobs) for row in rows])
    table["excess"] = table["type I"] - table["final alone"]
    print_table("Four analyses, one-sided at 0.025 and two-sided at 0.05", table, 4)
    measures = ["type I", "excess", "unadjusted", "gain", "coverage"]
    ranges = table.groupby(["alpha", "accrual", "spending"])[measures].agg(
        ["min", "max"]
    )
    print_table("Ranges", ranges, 4, index=True)
    return verdict(
        {
            "within a fifth of alpha of the final analysis alone": (
                table["excess"] <= table["alpha"] / 5
            ).all(),
            "coverage after stopping at least 0.935": table["coverage"].min() >= 0.935,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
