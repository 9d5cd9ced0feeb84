"""How far the result depends on the weight that large clusters have."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from doorcrt._arrays import sum_by
from doorcrt.analysis._rows import Row
from doorcrt.analysis._subgroups import subgroup_rows
from doorcrt.estimators._account import compared_sizes
from doorcrt.estimators._estimand import whose_average
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import HybridMethod, Method
from doorcrt.methods._method import PairMethod
from doorcrt.methods._redistribution import given_weights
from doorcrt.reading._columns import Column
from doorcrt.reporting._study import Study
from doorcrt.strategies._correlations import Independent
from doorcrt.strategies._weighting import EqualWeights, SampleSizeWeights

_UNEQUAL_CV = 0.1  # from which clusters are said to differ in size


def size_analyses(study: Study) -> dict[str, Row]:
    """Return the cluster average, and large against small clusters, if sizes differ.

    The sizes include those who were lost, so that no outcome decides what is shown.
    """
    layout = study.layout
    sizes = layout.cluster_sizes
    if not layout.has_clusters or layout.has_periods or len(sizes) < 2:
        return {}
    if sizes.std(ddof=1) < _UNEQUAL_CV * sizes.mean():
        return {}
    rows = {}
    if whose_average(study.fitted).unit != "cluster":
        rows["cluster_average"] = _cluster_average(study)
    return rows | _large_and_small(study)


def size_table(study: Study, analyses: Mapping[str, Row]) -> pd.DataFrame:
    """Set some `size_analyses` below the main one."""
    rows = {"main": Row.of(study.trial, study.method, study.test), **analyses}
    frame = study.table(rows).drop(columns=["n_treated", "n_control"], errors="ignore")
    frame = frame.drop(columns="n_subjects")
    frame["n_clusters"] = [
        len(compared_sizes(row.fitted)) if row.fitted else 0 for row in rows.values()
    ]
    return frame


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


def _large_and_small(study: Study) -> dict[str, Row]:
    """Analyse the clusters above the median size and the rest, as two subgroups."""
    sizes = study.layout.cluster_sizes
    is_small = np.append(sizes <= np.median(sizes), False)[study.layout.clusters.codes]
    if len(np.unique(is_small[study.trial.places])) < 2:
        return {}
    names = np.array(["large", "small"], dtype=object)
    column = Column("size", is_small.astype(np.intp), names, ordered=True)
    trial = replace(study.trial, roster=study.trial.roster.with_column("size", column))
    rows = subgroup_rows(trial, {"size": "size"}, study.method, study.test)
    return {name: row for (_, name), row in rows.items()}
