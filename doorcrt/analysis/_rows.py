"""Rows of a table, for methods that may have no answer or may not suit the columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from doorcrt._problems import NotEstimableError
from doorcrt.estimators._fitted import FittedTrial, aligned_residuals
from doorcrt.inference._maximum import MaximumTest
from doorcrt.inference._results import table_row
from doorcrt.inference._wald import Alternative
from doorcrt.methods._hybrid import Method
from doorcrt.reading._trial import Trial

_ADJUSTED = ("adjusted_low", "adjusted_high", "adjusted_pvalue")


def noted_row(
    trial: Trial, method: Method, alpha: float, null: float, alternative: Alternative
) -> tuple[dict[str, Any], FittedTrial | None]:
    """Analyse a trial, with a `note` in place of any warning or error about it."""
    sizes = {"n_clusters": len(trial.codebook.clusters), "n_subjects": trial.n_subjects}
    try:
        fitted = FittedTrial.of(trial, method)
        note = " ".join(fitted.notes("warning", "advice"))
    except NotEstimableError as error:
        return sizes | {"note": str(error)}, None
    row = table_row(fitted.estimate, alpha, null, alternative)
    return row | sizes | {"note": note}, fitted


def add_note(row: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """Put more sentences before a row's note."""
    return row | {"note": " ".join([*notes, row["note"]]).strip()}


def adjusted_columns(
    fits: Mapping[Any, FittedTrial | None],
    alpha: float,
    null: float,
    alternative: Alternative,
) -> dict[Any, dict[str, float]]:
    """Return simultaneous limits and adjusted p-values, over the fits with a test."""
    columns = {name: dict.fromkeys(_ADJUSTED, np.nan) for name in fits}
    tested = {k: f for k, f in fits.items() if f and not np.isnan(f.estimate.se)}
    if not tested:
        return columns
    influence = aligned_residuals(list(tested.values()))
    # A variance from within clusters can exist without any influence; such a row is
    # taken as independent of the rest.
    is_flat = ~influence.any(axis=1)
    joint = MaximumTest(np.hstack([influence, np.diag(is_flat)]), alternative)
    marginal = joint.marginal_alpha(alpha)
    for name, fitted in tested.items():
        row = table_row(fitted.estimate, marginal, null, alternative)
        numbers = row["low"], row["high"], joint.adjust(row["pvalue"])
        columns[name] = dict(zip(_ADJUSTED, numbers, strict=True))
    return columns
