"""Rubin's rules, for estimates from multiply imputed data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from doorcrt.inference._wald import Estimate


def pool_estimates(estimates: Sequence[Estimate]) -> tuple[Estimate, float]:
    """Return the pooled estimate, and the share of its variance due to the gaps.

    On the estimates' own scale, T = U + (1 + 1 / m) B and lambda = (1 + 1 / m) B / T.
    The degrees of freedom are those of Barnard and Rubin (1999).
    """
    m, first = len(estimates), estimates[0]
    values, ses = np.array([estimate.on_own_scale for estimate in estimates]).T
    between = (1 + 1 / m) * values.var(ddof=1)
    variance = np.mean(ses**2) + between
    share = between / variance
    nu = np.mean([estimate.df for estimate in estimates])
    observed = 0.0 if np.isinf(nu) else (nu + 3) / (nu * (nu + 1) * (1 - share))
    with np.errstate(divide="ignore"):
        df = 1 / (share**2 / (m - 1) + observed)

    value, se = values.mean(), np.sqrt(variance)
    if first.logit:
        value = special.expit(value)
        se = se * value * (1 - value)
    return replace(
        first, value=np.array(value), se=np.array(se), df=np.array(df)
    ), float(share)
