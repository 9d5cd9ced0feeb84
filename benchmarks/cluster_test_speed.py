"""Time `randomization_test(scheme="clusters")`, with a covariate and without one.

The trials are simulated, and each test draws 9,999 assignments. Times are CPU seconds.
It also checks that the cost of components is in proportion to their number.
"""

import sys
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.common import (
    best_times,
    peak_bytes,
    print_machine,
    print_table,
    verdict,
)
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    Independent,
    Measurement,
    TimeToEvent,
    component_analysis,
    randomization_test,
)

ROWS = 5000, 50_000
N_CLUSTERS = 50
TIERS = [TimeToEvent("time", event="died"), Measurement("score", threshold=0.2)]


def simulated(n_rows):
    """Return the arm and the cluster, a covariate, and three kinds of outcome."""
    rng = np.random.default_rng(0)
    cluster = np.arange(n_rows) % N_CLUSTERS
    score = rng.normal(size=n_rows) + rng.normal(0, 0.3, N_CLUSTERS)[cluster]
    death = rng.exponential(1, n_rows)
    end = np.minimum(death, rng.exponential(2, n_rows))
    # Times in whole weeks, and a score with one decimal.
    frame = {"time": np.ceil(52 * end), "died": death == end, "score": score.round(1)}
    outcomes = {
        "5 levels": (np.digitize(score, [-1, -0.3, 0.3, 1]), None),
        "continuous": (score, None),
        "two tiers": (pd.DataFrame(frame), TIERS),
    }
    return (cluster % 2, cluster), score + rng.normal(size=n_rows), outcomes


def time_tests():
    for n_rows, correlation in product(ROWS, [Independent(), Exchangeable()]):
        design, age, outcomes = simulated(n_rows)
        for outcome, (y, tiers) in outcomes.items():
            model = AdjustedDOOR(correlation=correlation, priorities=tiers)
            test = partial(
                randomization_test, model, y, *design, scheme="clusters", random_state=0
            )
            adjusted = partial(test, covariates=age)
            without, with_age = best_times(test, adjusted, seconds=0)
            yield {
                "rows": n_rows,
                "correlation": type(correlation).__name__,
                "outcome": outcome,
                "without": without,
                "with a covariate": with_age,
                "ratio": with_age / without,
                "MB": peak_bytes(adjusted) / 1e6,
            }


def cost_of_ten_times_the_components():
    design, _, outcomes = simulated(400)
    y, _ = outcomes["5 levels"]
    events = pd.DataFrame(np.random.default_rng(1).integers(2, size=(400, 1000)))
    analyse = partial(component_analysis, BetweenClusterDOOR(), y, *design)
    few, many = best_times(
        partial(analyse, events.iloc[:, :100]), partial(analyse, events), seconds=0
    )
    return many / few


def main():
    print_machine()
    table = pd.DataFrame(time_tests())
    print_table("Randomization tests of clusters", table)
    memory = table.pivot(index=["correlation", "outcome"], columns="rows", values="MB")
    growth = memory[ROWS[1]] / memory[ROWS[0]]
    components = cost_of_ten_times_the_components()
    print(f"\n1,000 components take {components:.1f} times as long as 100.")
    return verdict(
        {
            "a covariate takes at most 10 times as long": table["ratio"].max() <= 10,
            "10 times the rows take at most 10 times the memory": growth.max() <= 10,
            "10 times the components take under 15 times as long": components < 15,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
