"""Inverse-probability weights for outcomes that are missing at random."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from doorcrt._arrays import NOISE, Bools, Floats
from doorcrt._problems import warn
from doorcrt.reading._columns import Column, check_lengths, read_column
from doorcrt.reading._containers import check_aligned
from doorcrt.reading._counts import read_counts, read_events
from doorcrt.reading._covariates import (
    covariate_columns,
    covariate_matrix,
    text_cautions,
)
from doorcrt.reading._labels import plural, show
from doorcrt.reading._limits import MOST_COMPARISONS, check_limit

# Subjects who are observed with less than this chance have almost nobody to stand for
# them.
_RARELY_OBSERVED = 0.01
_LEAST_CHANCE = 1e-6
_OBSERVED = (
    "Pass whether the outcome is known, such as y.notna(), not the outcome itself."
)


def observation_weights(
    observed: Any,
    treatment: Any,
    predictors: Any,
    *,
    model: Any = None,
    sample_weight: Any = None,
) -> pd.Series:
    """Weigh each observed subject by one over its chance of being observed.

    Passed as `probability_weight`, these weights remove the bias of dropping subjects,
    if outcomes are missing at random given the arm and the predictors.

    Parameters
    ----------
    observed : array-like of shape (n_rows,)
        Whether the outcome is known: booleans, 0/1 or yes/no.
    treatment : array-like of shape (n_rows,)
        The arm. Each arm has its own model, and there may be any number.
    predictors : array-like of shape (n_rows,) or (n_rows, n_predictors)
        What predicts both being observed and the outcome. They are read as covariates
        are, and none may be missing. They may have been measured after randomization.
    model : classifier, optional
        Any scikit-learn classifier with `predict_proba`. It is cloned for each arm, and
        given standardised numbers. By default, an unpenalised logistic regression.
    sample_weight : array-like of shape (n_rows,), optional
        The number of subjects that each row stands for.

    Returns
    -------
    Series
        On the index of the input. A subject who was not observed has the weight 0.

    See Also
    --------
    tipping_point, pool : Other ways to allow for missing outcomes.

    Examples
    --------
    >>> from doorcrt import observation_weights
    >>> observed, frail = [1, 1, 1, 0, 1, 0, 1, 0, 1, 1], [0, 0, 0, 0, 1, 1, 1, 1, 0, 1]
    >>> observation_weights(observed, [1] * 8 + [0] * 2, frail).round(2).tolist()
    [1.33, 1.33, 1.33, 0.0, 2.0, 0.0, 2.0, 0.0, 1.0, 1.0]
    """
    if model is not None and (
        isinstance(model, type) or not hasattr(model, "predict_proba")
    ):
        raise TypeError(
            "model must be a scikit-learn classifier with predict_proba, such as "
            f"LogisticRegression(); got {model!r}."
        )
    seen, arms = read_column("observed", observed), read_column("treatment", treatment)
    columns = covariate_columns("predictors", predictors, len(seen.codes))
    sizes = (
        [] if sample_weight is None else [read_column("sample_weight", sample_weight)]
    )
    check_lengths([seen, arms, *columns, *sizes])
    given = {"observed": observed, "treatment": treatment, "predictors": predictors}
    index = check_aligned(given | {"sample_weight": sample_weight})
    counts = read_counts(sizes[0]) if sizes else np.ones(len(seen.codes))
    rows = np.flatnonzero(counts != 0)
    if not len(rows):
        raise ValueError("observed has no subjects. Pass a row per subject.")
    seen, arms, *columns = (column.take(rows) for column in (seen, arms, *columns))
    _refuse_gaps(seen, [arms, *(column.take(rows) for column in sizes)], columns)

    is_seen, arms = read_events(seen, _OBSERVED).codes == 1, arms.labelled()
    matrix, _ = covariate_matrix(columns, lambda *column: None)
    cautions = [text for column in columns for text in text_cautions(column)]
    fix = "The order of the arguments is observed, treatment, predictors."
    check_limit("The number of arms", len(arms.values), MOST_COMPARISONS, fix)
    weights = np.zeros(len(counts))
    for code, label in enumerate(arms.values.tolist()):
        own = arms.codes == code
        if not is_seen[own].any():
            raise ValueError(
                f"Nobody in arm {show(label)} was observed, so it has no weights."
            )
        chance = _chances(model, matrix[:, own].T, is_seen[own], counts[rows[own]])
        weights[rows[own]] = is_seen[own] / np.maximum(chance, _LEAST_CHANCE)
        if n_rare := int(counts[rows[own]][chance < _RARELY_OBSERVED].sum()):
            cautions.append(
                f"In arm {show(label)}, the predictors separate, or nearly so, the "
                f"observed from {plural(n_rare, 'subject')} whose chance of being "
                f"observed is under {_RARELY_OBSERVED:.0%}. Almost nobody stands for "
                "them, so the bias may remain. Use fewer predictors, and see "
                "tipping_point."
            )
    warn(cautions)
    return pd.Series(weights, index, name="probability_weight")


def _refuse_gaps(seen: Column, design: list[Column], predictors: list[Column]) -> None:
    fill = (
        "Fill in a predictor, with an indicator of its gaps if need be, or leave it "
        "out. The outcome itself cannot be one."
    )
    for columns, fix in (
        ([seen], _OBSERVED),
        (design, "Drop those rows."),
        (predictors, fill),
    ):
        found = [
            f"{c.name} ({plural(c.n_missing, 'row')})" for c in columns if c.n_missing
        ]
        if found:
            raise ValueError(f"Values are missing in {', '.join(found)}. {fix}")


def _chances(model: Any, X: Floats, is_seen: Bools, counts: Floats) -> Floats:
    """Return each subject's fitted chance of being observed."""
    X = X - np.average(X, axis=0, weights=counts)
    spread = np.sqrt(np.average(X**2, axis=0, weights=counts))
    if is_seen.all() or not (spread > NOISE).any():
        return np.full(len(X), np.average(is_seen, weights=counts))
    X = X[:, spread > NOISE] / spread[spread > NOISE]
    weighted = {} if (counts == 1).all() else {"sample_weight": counts}
    if model is not None:
        fitted = clone(model).fit(X, is_seen.astype(int), **weighted)
    else:
        # Independent columns give the same chances, and keep Newton's method stable.
        vectors, values, _ = np.linalg.svd(X, full_matrices=False)
        X = vectors[:, values > 1e-9 * values[0]] * np.sqrt(len(X))
        logistic = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10)
        with warnings.catch_warnings():  # separation has a warning of our own
            for category in (ConvergenceWarning, linalg.LinAlgWarning):
                warnings.simplefilter("ignore", category)
            fitted = logistic.fit(X, is_seen.astype(int), **weighted)
    chances: Floats = fitted.predict_proba(X)[:, 1]
    return chances
