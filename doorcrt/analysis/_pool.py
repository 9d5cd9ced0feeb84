"""One result from the fits to multiply imputed data."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from doorcrt._arrays import NOISE
from doorcrt._problems import NotEstimableError, warn
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._interface import fitted_trial
from doorcrt.estimators._same_analysis import difference
from doorcrt.inference._results import make_table, table_row, to_alpha
from doorcrt.inference._wald import Alternative, Estimate, check_hypothesis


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


def pool_estimates(estimates: Sequence[Estimate]) -> tuple[Estimate, float]:
    """Return the pooled estimate, and the share of its variance due to the gaps."""
    # Rubin's rules, on the estimates' own scale: with U the mean variance and B the
    # variance between the estimates, T = U + (1 + 1/m) B and lambda = (1 + 1/m) B / T.
    m = len(estimates)
    values, ses = np.array([estimate.on_own_scale for estimate in estimates]).T
    between = (1 + 1 / m) * values.var(ddof=1)
    variance = np.mean(ses**2) + between
    share = between / variance

    # Barnard and Rubin (1999), with nu the mean of the fits' degrees of freedom:
    # 1 / df = lambda**2 / (m - 1) + (nu + 3) / (nu (nu + 1) (1 - lambda)).
    nu = np.mean([estimate.df for estimate in estimates])
    inverse_df = share**2 / (m - 1)
    if not np.isinf(nu):
        inverse_df += (nu + 3) / (nu * (nu + 1) * (1 - share))
    with np.errstate(divide="ignore"):
        df = 1 / inverse_df

    value = values.mean()
    se = np.sqrt(variance)
    first = estimates[0]
    if first.logit:
        value = special.expit(value)
        se = se * value * (1 - value)
    pooled = replace(first, value=np.array(value), se=np.array(se), df=np.array(df))
    return pooled, float(share)
