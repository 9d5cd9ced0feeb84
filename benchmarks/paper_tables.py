"""Reproduce the paper's true values and simulation tables."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import doorcrt
from benchmarks.common import print_machine, print_table, verdict
from doorcrt import Correction, Scenario, simulate

TABLES = Path(__file__).parents[1] / "tests" / "data" / "paper_tables.csv"
FIELDS = ["design", "n_clusters", "cluster_size", "icc"]
TRUE_VALUES = {
    # latent ICC: within, between
    0.001: (0.5266, 0.5266),
    0.02: (0.5266, 0.5263),
    0.06: (0.5265, 0.5258),
    0.1: (0.5264, 0.5252),
    0.3: (0.5257, 0.5223),
    0.5: (0.5246, 0.5188),
}
TOLERANCES = {"bias": 0.06, "sd": 0.035, "mean_se": 0.015, "coverage": 0.015}


class ExtraTerm(Correction):
    """The uncorrected between variance of the tables, which the text does not give."""

    def variance(self, terms):
        extra = (terms.estimate - 0.5) ** 2 / terms.weights.n_active
        return terms.sum_of_squares + extra, np.inf


class NominalCount(Correction):
    """Type 3 as if exactly half of a mixture's clusters had both arms."""

    def variance(self, terms):
        k = terms.residuals.shape[-1] / 2
        return terms.sum_of_squares * k / (k - 2), k - 1


KNOWN_DIFFERENCES = {"extra_term": ExtraTerm, "nominal_count": NominalCount}


def true_values():
    rows = []
    for icc, (within, between) in TRUE_VALUES.items():
        scenario = Scenario(
            design="two-group", n_clusters=10, cluster_size=60, icc=icc, effect=0.1
        )
        ours = scenario.true_within, scenario.true_between
        rows.append((icc, within, ours[0], between, ours[1]))
    columns = ["icc", "paper within", "within", "paper between", "between"]
    return pd.DataFrame(rows, columns=columns)


def estimator(row):
    correction = KNOWN_DIFFERENCES.get(row.known_difference)
    correction = correction or getattr(doorcrt, row.correction)
    cls = getattr(doorcrt, f"{row.estimator.title()}ClusterDOOR")
    return cls(weighting=getattr(doorcrt, row.weighting)(), correction=correction())


def reproduce(published, n_replicates, n_jobs=None):
    """Return our figures for the published rows, and each gap over its tolerance."""
    rng, results = np.random.default_rng(0), []
    for values, rows in published.groupby(FIELDS):
        results.append(
            simulate(
                {row.Index: estimator(row) for row in rows.itertuples()},
                Scenario(**dict(zip(FIELDS, values, strict=True)), effect=0.1),
                n_replicates=n_replicates,
                random_state=rng,
                n_jobs=n_jobs,
                progress=False,
            )
        )
    ours = pd.concat(results).set_index("estimator").loc[published.index]
    gaps = pd.DataFrame(
        {
            "bias": (ours["bias"] - published["bias"]) / published["sd"],
            "sd": ours["sd"] / published["sd"] - 1,
            "mean_se": ours["mean_se"] / published["mean_se"] - 1,
            "coverage": ours["coverage"] - published["coverage"],
        }
    )
    return ours, gaps.abs()


def main():
    print_machine()
    truths = true_values()
    print_table("True values at an effect of 0.1", truths, 4)
    published = pd.read_csv(TABLES, keep_default_na=False)
    ours, gaps = reproduce(published, 10_000, n_jobs=-1)
    table = published.drop(columns=list(TOLERANCES))
    for name in TOLERANCES:
        table[f"paper {name}"], table[name] = published[name], ours[name]
    outside = gaps > pd.Series(TOLERANCES)
    table["n_failed"], table["outside"] = ours["n_failed"], outside.any(axis=1)
    print_table("The paper's tables, at 10,000 replicates", table, 4)
    largest = pd.DataFrame(
        {"largest gap": gaps.max(), "tolerance": TOLERANCES, "outside": outside.sum()}
    )
    print_table(f"Over {len(table)} rows", largest, 4, index=True)
    rounded = truths.round(4)
    return verdict(
        {
            "twelve true values to four decimals": all(
                rounded[name].equals(rounded[f"paper {name}"])
                for name in ("within", "between")
            ),
            "every row within its tolerances": not outside.any(axis=None),
        }
    )


if __name__ == "__main__":
    sys.exit(main())
