"""A row of a table for a method that may have no answer."""

from typing import Any

from doorcrt._problems import NotEstimableError
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.inference._results import table_row
from doorcrt.inference._wald import Alternative
from doorcrt.methods._hybrid import Method
from doorcrt.reading._trial import Trial


def noted_row(
    trial: Trial, method: Method, alpha: float, null: float, alternative: Alternative
) -> tuple[dict[str, Any], FittedTrial | None]:
    """Analyse a trial, with a `note` in place of any warning or error about it."""
    sizes = {"n_clusters": len(trial.codebook.clusters), "n_subjects": trial.n_subjects}
    try:
        fitted = FittedTrial.of(trial, method)
        note = " ".join(fitted.cautions() + fitted.assumptions())
    except NotEstimableError as error:
        return sizes | {"note": str(error)}, None
    row = table_row(fitted.estimate, alpha, null, alternative)
    return row | sizes | {"note": note}, fitted
