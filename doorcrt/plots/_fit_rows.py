"""The rows of a fitted estimator's forest plot."""

from collections.abc import Hashable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from doorcrt.estimators._adjusted import AdjustedDOOR
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._hybrid import HybridDOOR
from doorcrt.estimators._interface import fitted_trial
from doorcrt.estimators._within import WithinClusterDOOR
from doorcrt.inference._results import plot_attributes
from doorcrt.methods._between import BetweenWeights
from doorcrt.reading._labels import show


def fit_rows(model: BaseDOOR) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row for each part of a fit, and the rows of its overall estimates."""
    arms = plot_attributes(fitted_trial(model, "source").codebook)
    if isinstance(model, HybridDOOR):
        table = _hybrid_clusters(model)
        fits = {"within": model.within_, "between": model.between_, "weighted": model}
    elif isinstance(model, WithinClusterDOOR):
        table, fits = model.per_cluster_, {"within": model}
    elif isinstance(model, AdjustedDOOR):
        table, fits = _blocks(model.per_block_), {"adjusted": model}
    else:
        table, fits = _between_clusters(model), {"between": model}
    if "n_treated" in table:
        table = _named_with_arms(table, arms)
    table = table.dropna(subset="estimate")
    # Weights are shown only if they do what a reader will expect of them.
    if not np.isclose(
        table["estimate"] @ table["weight"], model.estimate_, rtol=0, atol=1e-9
    ):
        table = table.drop(columns="weight")
    table.attrs = arms
    overall = pd.DataFrame(
        [[fit.estimate_, *fit.confidence_interval()] for fit in fits.values()],
        [f"overall, {name}" for name in fits],
        ["estimate", "low", "high"],
    )
    return table, overall


def _blocks(per_block: pd.DataFrame) -> pd.DataFrame:
    """Say what the blocks are when their labels are bare numbers."""
    table = per_block[["estimate", "weight"]]
    for level, name in enumerate(table.index.names):
        labels = table.index.unique(level)
        if labels.dtype.kind in "iuf" and name in ("period", "strata"):
            noun = "period" if name == "period" else "stratum"
            names = {label: f"{noun} {show(label)}" for label in labels}
            table = table.rename(index=names, level=level)
    return table


def _between_clusters(model: BaseDOOR) -> pd.DataFrame:
    fitted = fitted_trial(model)
    fit = fitted.fit.parts[0]
    terms = fit.terms
    # Under KaplanMeier the fit's own residuals also hold a term for the weights.
    _, residuals = BetweenWeights.linearize(
        cast(BetweenWeights, fit.weights), fit.scores
    )
    leverage = np.where(terms.weights.leverage > 0, terms.weights.leverage, np.nan)
    columns = {
        "n_treated": terms.clusters.n_treated,
        "n_control": terms.clusters.n_control,
        "estimate": terms.estimate + residuals / leverage,
        "weight": leverage / 2,  # a pair is shared by two clusters
    }
    return pd.DataFrame(columns, fitted.codebook.clusters)


def _hybrid_clusters(model: HybridDOOR) -> pd.DataFrame:
    """Show a two-arm cluster's own estimate, and the others as in a between fit."""
    within, between = model.within_.per_cluster_, _between_clusters(model.between_)
    a = model.within_weight_
    return within.assign(
        estimate=within["estimate"].fillna(between["estimate"]),
        weight=a * within["weight"] + (1 - a) * between["weight"].fillna(0.0),
    )


def _named_with_arms(table: pd.DataFrame, arms: Mapping[Hashable, Any]) -> pd.DataFrame:
    names = [
        label
        if treated and control
        else (label, arms["treated" if treated else "control"])
        for label, treated, control in zip(
            table.index, table["n_treated"], table["n_control"], strict=True
        )
    ]
    return table.set_axis(pd.Index(names, tupleize_cols=False))
