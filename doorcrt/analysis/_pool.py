"""One result from the fits to multiply imputed data."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from doorcrt._arrays import NOISE
from doorcrt._problems import NotEstimableError, warn
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._interface import fitted_trial
from doorcrt.estimators._same_analysis import difference
from doorcrt.inference._pooling import pool_estimates
from doorcrt.inference._results import make_table, table_row, to_alpha
from doorcrt.inference._wald import Alternative, check_hypothesis


def pool(
    fits: Sequence[BaseDOOR],
    *,
    confidence_level: float = 0.95,
    null: float = 0.5,
    alternative: Alternative = "two-sided",
) -> pd.DataFrame:
    """Combine the fits to multiply imputed data sets by Rubin's rules.

    The imputation is yours. Its model must allow for the clusters, or the confidence
    interval will be too narrow.

    Parameters
    ----------
    fits : list of fitted estimators
        The same estimator, fitted to each completed data set.
    confidence_level, null, alternative
        For the confidence interval and the p-value.

    Returns
    -------
    DataFrame
        One row. `missing_information` is the share of the variance that is due to the
        missing values, which Rubin calls lambda.

    See Also
    --------
    observation_weights, tipping_point : Other ways to allow for missing outcomes.

    References
    ----------
    Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple
    imputation. Biometrika 86, 948-955.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, pool
    >>> y = [2, 1, 3, 2, 2, 2, 3, 3, 3, 1, 3]
    >>> trial = [1] * 6 + [0] * 6, list("AABBCCDDEEFF")
    >>> fits = [BetweenClusterDOOR().fit([first, *y], *trial) for first in (1, 2, 1)]
    >>> pool(fits)["estimate"].round(2).tolist()
    [0.73]
    """
    check_hypothesis(null, alternative)
    alpha = to_alpha(confidence_level)
    if not isinstance(fits, Iterable) or isinstance(fits, str | Mapping | pd.DataFrame):
        raise TypeError(
            f"fits must be a list of fitted estimators; got {type(fits).__name__}."
        )
    fits = list(fits)
    fitted = [fitted_trial(fit, f"fits[{k}]") for k, fit in enumerate(fits)]
    if len(fitted) < 2:
        raise ValueError("pool needs two fits or more, one for each imputed data set.")
    for k, each in enumerate(fitted):
        name = difference(fitted[0], each)
        if name or each.design.n_subjects != fitted[0].design.n_subjects:
            raise ValueError(
                f"fits[{k}] differs from fits[0] in its "
                f"{name or 'number of subjects'}. Fit the same estimator to each "
                "completed data set."
            )
        if np.isnan(each.estimate.se):
            raise NotEstimableError(f"fits[{k}] cannot be pooled. {each.explain()}")
    if np.ptp([each.estimate.value for each in fitted]) < NOISE:
        warn(
            [
                "The fits are identical, so the pooled result allows for no missing "
                "information. Check that each is a new estimator, or a clone, fitted "
                "to its own imputed data set."
            ]
        )
    estimate, share = pool_estimates([each.estimate for each in fitted])
    row = table_row(estimate, alpha, null, alternative) | {"missing_information": share}
    return make_table({"pooled": row}, ["estimator"], fitted[0].codebook, null)
