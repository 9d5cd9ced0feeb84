"""A row of a table for a method that may have no answer."""

from typing import Any

from doorcrt._problems import NotEstimableError
from doorcrt.estimators._methods import Method
from doorcrt.estimators._study import Study
from doorcrt.inference._results import table_row
from doorcrt.inference._wald import Alternative


def noted_row(
    study: Study, method: Method, alpha: float, null: float, alternative: Alternative
) -> dict[str, Any]:
    """Analyse a study, with a `note` in place of any warning or error about it."""
    sizes = {
        "n_clusters": study.design.n_clusters,
        "n_subjects": study.design.n_subjects,
    }
    try:
        fit = study.analyse(method)
        note = " ".join(study.cautions(fit))
    except NotEstimableError as error:
        return sizes | {"note": str(error)}
    return table_row(fit.estimate, alpha, null, alternative) | sizes | {"note": note}
