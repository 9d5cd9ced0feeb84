"""One result from the fits to multiply imputed data."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from doorcrt._arrays import NOISE, Floats
from doorcrt._problems import NotEstimableError, warn
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._fitted import FittedTrial, align_clusters
from doorcrt.estimators._interface import fitted_trial
from doorcrt.estimators._same_analysis import difference
from doorcrt.inference._results import make_table, table_row, to_alpha
from doorcrt.inference._wald import Alternative, Estimate, check_hypothesis
from doorcrt.reading._times_and_measurements import MeasuredTier

# An outcome is taken as discrete when more than this share of all pairs are tied.
_MANY_TIES = 0.05


def pool(
    fits: Sequence[BaseDOOR],
    *,
    confidence_level: float = 0.95,
    null: float = 0.5,
    alternative: Alternative = "two-sided",
) -> pd.DataFrame:
    """Combine the fits to multiply imputed data sets by Rubin's rules.

    The imputation is yours. Its model must allow for the clusters, or the confidence
    interval will be too narrow. It must give a discrete outcome only its own levels.
    Values between them bring a warning, as do fits whose designs differ.

    Parameters
    ----------
    fits : list of fitted estimators or pipelines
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
    fitted = _read_fits(fits)
    warn(_identical_fits(fitted) + _other_trials(fitted) + _new_values(fitted))

    estimate, share = pool_estimates([each.estimate for each in fitted])
    row = table_row(estimate, alpha, null, alternative) | {"missing_information": share}
    codebook = fitted[0].codebook
    return make_table({"pooled": row}, ["estimator"], codebook, null, alpha=alpha)


def _read_fits(fits: Any) -> list[FittedTrial]:
    """Refuse anything but two or more fits of one analysis, each with a variance."""
    if not isinstance(fits, Iterable) or isinstance(fits, str | Mapping | pd.DataFrame):
        raise TypeError(
            f"fits must be a list of fitted estimators; got {type(fits).__name__}."
        )
    fitted = [fitted_trial(fit, f"fits[{k}]") for k, fit in enumerate(fits)]
    if len(fitted) < 2:
        raise ValueError("pool needs two fits or more, one for each imputed data set.")
    for k, each in enumerate(fitted):
        name = difference(fitted[0], each)
        if not name and each.design.n_subjects != fitted[0].design.n_subjects:
            name = "number of subjects"
        if name:
            raise ValueError(
                f"fits[{k}] differs from fits[0] in its {name}. Fit the same estimator "
                "to each completed data set."
            )
        if np.isnan(each.estimate.se):
            raise NotEstimableError(f"fits[{k}] cannot be pooled. {each.explain()}")
    return fitted


def _identical_fits(fitted: list[FittedTrial]) -> list[str]:
    if np.ptp([each.estimate.value for each in fitted]) >= NOISE:
        return []
    return [
        "The fits are identical, so the pooled result allows for no missing "
        "information. Fit a clone to each imputed data set."
    ]


def _other_trials(fitted: list[FittedTrial]) -> list[str]:
    """Caution about a fit that has other clusters, arms, strata or weights."""
    first = fitted[0]
    sizes = align_clusters(fitted, (np.add(*each.arm_sizes()) for each in fitted))
    treated = align_clusters(fitted, (each.arm_sizes()[0] for each in fitted))
    has_clusters = not first.codebook.is_unclustered  # else they are the rows' labels
    for k, each in enumerate(fitted):
        if has_clusters and (sizes[k] != sizes[0]).any():
            what = "the labels or the sizes of its clusters"
        elif has_clusters and (treated[k] != treated[0]).any():
            what = "which clusters or subjects are treated"
        elif _n_strata(each) != _n_strata(first):
            what = "its number of strata"
        elif each.has_probability_weights != first.has_probability_weights:
            what = "whether it has probability weights"
        else:
            continue
        return [
            f"fits[{k}] differs from fits[0] in {what}. Rubin's rules need one "
            "analysis of one trial, so pass the same design to each fit."
        ]
    return []


def _n_strata(fitted: FittedTrial) -> int:
    strata = fitted.codebook.strata
    return 0 if strata is None else len(strata)


def _new_values(fitted: list[FittedTrial]) -> list[str]:
    """Caution about imputed values that a discrete outcome cannot have.

    Every fit has the observed values, so a value that only one fit has was imputed.
    The observed values that occur once tell how many new ones to expect (Good, 1953).
    """
    m = len(fitted)
    cautions = []
    outcomes = [_discrete_outcomes(each) for each in fitted]
    for name, first in outcomes[0].items():
        tallies = [each[name] for each in outcomes if name in each]
        if len(tallies) < m:
            continue
        n_fits_with = Counter(chain.from_iterable(tallies))
        n_new = sum(_n_in_one_fit(tally, n_fits_with) for tally in tallies) / m
        n_seen_once = sum(
            n == 1 and n_fits_with[value] == m for value, n in first.items()
        )
        if n_new > 2 * (n_seen_once + 1):
            cautions.append(
                f"{name} seems to be discrete, but in each fit about {n_new:,.0f} "
                "subjects have a value that no other fit has. Values between the "
                "levels break ties, which can create an effect. Impute only the "
                "outcome's own levels, as by predictive mean matching."
            )
    return cautions


def _n_in_one_fit(tally: dict[Any, float], n_fits_with: Counter[Any]) -> float:
    return sum(n for value, n in tally.items() if n_fits_with[value] == 1)


def _discrete_outcomes(fitted: FittedTrial) -> dict[str, dict[Any, float]]:
    """Count the subjects at each value of y, or of each measurement, if many tie."""
    codebook = fitted.codebook
    counts = fitted.level_counts().sum(axis=0)
    outcomes: dict[str, tuple[Any, Floats]] = {}
    if not codebook.tiers:
        outcomes["y"] = codebook.levels, counts
    for tier in codebook.tiers:
        if isinstance(tier, MeasuredTier):
            known = tier.place >= 0
            by_value = np.bincount(tier.place[known], counts[known], len(tier.values))
            outcomes[f"y[{tier.name!r}]"] = tier.values, by_value.astype(float)

    tallies = {}
    for name, (values, n) in outcomes.items():
        if n @ n > _MANY_TIES * n.sum() ** 2:
            tallies[name] = dict(zip(values, n.tolist(), strict=True))
    return tallies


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
