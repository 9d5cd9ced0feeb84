"""How far the result depends on the weight that large clusters have."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from doorcrt._arrays import sum_by
from doorcrt.analysis._rows import Row
from doorcrt.analysis._subgroups import subgroup_rows
from doorcrt.estimators._account import compared_sizes
from doorcrt.estimators._estimand import UNEQUAL_CV, are_split_unevenly, whose_average
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import HybridMethod, Method
from doorcrt.methods._method import PairMethod
from doorcrt.methods._redistribution import given_weights
from doorcrt.reading._columns import Column
from doorcrt.reading._labels import plural
from doorcrt.reporting._blocks import Block, Table, Text
from doorcrt.reporting._cells import with_interval
from doorcrt.reporting._notes import row_notes
from doorcrt.reporting._study import Study
from doorcrt.reporting._subgroups import interaction_words
from doorcrt.strategies._correlations import Independent
from doorcrt.strategies._weighting import EqualWeights, SampleSizeWeights


def cluster_size(study: Study) -> Iterator[Block]:
    """Give the cluster average, and large against small clusters.

    The sizes include those who were lost, so that no outcome decides what is shown.
    """
    if not study.layout.has_clusters or study.trial.period is not None:
        return
    sizes = study.rows.query("cluster >= 0").groupby("cluster")["n"].sum()
    if len(sizes) < 2 or sizes.std() < UNEQUAL_CV * sizes.mean():
        return

    rows = {"main": Row.of(study.trial, study.method, study.test)}
    if whose_average(study.fitted).unit != "cluster":
        rows["cluster_average"] = _cluster_average(study)
    rows |= _large_and_small(study, sizes)
    if len(rows) == 1:
        return
    median = f"{int(sizes.median()):,}"
    labels = {
        "main": "Main analysis",
        "cluster_average": "Every cluster counts equally",
        "large": f"Clusters that enrolled more than {median}",
        "small": f"Clusters that enrolled up to {median}",
    }
    frame = study.table(rows).drop(columns=["n_treated", "n_control"], errors="ignore")
    frame = frame.drop(columns="n_subjects")
    frame["n_clusters"] = [
        len(compared_sizes(row.fitted)) if row.fitted else 0 for row in rows.values()
    ]
    table = Table(
        "cluster_size_sensitivity",
        frame,
        "Sensitivity of the DOOR probability to cluster size",
        ["", "Clusters compared", f"DOOR probability ({study.interval})"],
        [
            [
                labels[name],
                f"{row['n_clusters']:,}",
                with_interval(row, study.test.null),
            ]
            for name, (_, row) in zip(rows, frame.iterrows(), strict=True)
        ],
    )
    yield Text(
        "The clusters differ in size. If the effect is related to size, the result "
        "depends on how much each cluster counts. These sensitivity analyses look at "
        "that, and do not replace the main one.",
        see=[table],
    )
    yield table
    average = rows.get("cluster_average")
    if average and average.fitted and are_split_unevenly(average.fitted):
        yield Text(
            "Every cluster counts equally within its stratum, but a stratum whose "
            "clusters are split less evenly between the arms counts for less "
            "(Mantel-Haenszel weights)."
        )
    if "large" in rows:
        yield Text(" ".join(_about_halves(frame)))
    yield from row_notes(study, ((labels[k], row.notes) for k, row in rows.items()))


def _about_halves(frame: pd.DataFrame) -> Iterator[str]:
    large = frame.loc["large"]
    yield (
        "The clusters above the median size and the rest were analysed separately "
        f"({interaction_words(large)})."
    )
    if not np.isnan(large["interaction_pvalue"]):
        yield (
            "A large p-value does not show that size is unimportant, since that test "
            "needs many clusters."
        )
    n_clusters = frame["n_clusters"]
    n_left_out = n_clusters["main"] - n_clusters["large"] - n_clusters["small"]
    if n_left_out:
        yield (
            f"The split leaves {plural(n_left_out, 'cluster')} with nobody to be "
            "compared with."
        )


def _cluster_average(study: Study) -> Row:
    """Repeat the analysis with the same weight for every cluster."""
    trial = study.trial
    method: Method = study.method
    if isinstance(method, HybridMethod):
        within = replace(method.within, weighting=EqualWeights())
        between = replace(method.between, weighting=EqualWeights())
        return Row.of(
            trial, replace(method, within=within, between=between), study.test
        )
    if isinstance(method, PairMethod):
        # Censoring weights that move between clusters would bias EqualWeights.
        if method.kind == "within" or trial.follow_up is None:
            return Row.of(trial, replace(method, weighting=EqualWeights()), study.test)
        method = replace(method, weighting=SampleSizeWeights())
    else:
        method = replace(cast(AdjustedMethod, method), correlation=Independent())
    weights = given_weights(trial)
    # Each arm of a cluster is scaled alone, or its share treated would still count.
    half = 2 * trial.cluster + trial.is_treated
    totals = sum_by(half, weights * trial.sizes, 2 * len(trial.codebook.clusters))
    trial = replace(trial, weights=weights / totals[half])
    return Row.of(trial, method, study.test)


def _large_and_small(study: Study, sizes: "pd.Series[float]") -> dict[str, Row]:
    """Analyse the clusters above the median size and the rest, as two subgroups."""
    is_small = study.rows["cluster"].map(sizes) <= sizes.median()
    if is_small.iloc[study.trial.places].nunique() < 2:
        return {}
    names = np.array(["large", "small"], dtype=object)
    column = Column("size", np.asarray(is_small, np.intp), names, ordered=True)
    trial = replace(study.trial, roster=study.trial.roster.with_column("size", column))
    rows = subgroup_rows(trial, {"size": "size"}, study.method, study.test)
    return {name: row for (_, name), row in rows.items()}
