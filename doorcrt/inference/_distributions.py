"""Tails of the t distribution and of the larger of two correlated t variables.

Infinite degrees of freedom stand for the normal distribution.
"""

import numpy as np
from scipy import special, stats

from doorcrt._arrays import Floats

_NODES, _WEIGHTS = special.roots_legendre(64)
# An integrand that has fallen by exp(-37) no longer shows in double precision.
_NEGLIGIBLE = 37.0
# Here the t and normal densities agree to rounding, far into the tails.
_NORMAL_DF = 1e30
_SMALLEST_TAIL = 1e-300
_FARTHEST_MEAN = 1e4
_FARTHEST_SCORE = 30.0


def upper_tail(statistic: Floats, df: Floats) -> Floats:
    """Return P(T > statistic)."""
    is_normal = np.isinf(df)
    if is_normal.all():
        return special.ndtr(-statistic)
    tail = special.stdtr(np.where(is_normal, 1.0, df), -statistic)
    return np.where(is_normal, special.ndtr(-statistic), tail)


def upper_quantile(tail: Floats | float, df: Floats) -> Floats:
    """Invert `upper_tail`."""
    is_normal = np.isinf(df)
    df = np.where(is_normal, 1.0, df)
    quantile = _t_quantile(tail, df)
    # Older SciPy inverts to eight digits only; a Newton step supplies the rest.
    with np.errstate(all="ignore"):
        log_kernel = -(df + 1) / 2 * np.log1p(quantile**2 / df)
        density = np.exp(log_kernel - special.betaln(df / 2, 0.5)) / np.sqrt(df)
        step = (special.stdtr(df, -quantile) - tail) / density
    quantile = quantile + np.where(np.abs(step) < 1e-3 * np.abs(quantile), step, 0.0)
    return np.where(is_normal, -special.ndtri(tail), quantile)


def _t_quantile(tail: Floats | float, df: Floats) -> Floats:
    """Call SciPy, but for tails so far out that its inversion overflows.

    The tail is I_x(df / 2, 1 / 2) / 2 at x = df / (df + t**2), and for a tiny x that
    is x**(df / 2) / (df * B(df / 2, 1 / 2)).
    """
    with np.errstate(all="ignore"):
        log_x = 2 / df * (np.log(tail * df) + special.betaln(df / 2, 0.5))
        far = np.sqrt(df) * np.exp(-log_x / 2)
    return np.where(log_x < -_NEGLIGIBLE, far, -special.stdtrit(df, tail))


def maximum_tail(bound: Floats, correlation: Floats, df: Floats, sides: int) -> Floats:
    """Return P(max(T1, T2) > bound), or with two sides P(max(|T1|, |T2|) > bound)."""
    half_angle = np.arccos(correlation) / 2
    wedge = _wedge(bound, half_angle, df)
    if sides == 1:
        return upper_tail(bound, df) + wedge / np.pi
    return 2 / np.pi * (wedge + _wedge(bound, np.pi / 2 - half_angle, df))


def _wedge(bound: Floats, angle: Floats, df: Floats) -> Floats:
    """Integrate (1 + bound**2 / (df * cos(x)**2))**(-df / 2) from 0 to `angle`.

    In x the integrand has a spike for a large bound and a cliff for a small one. With
    tan(x) = sinh(s) it is smooth, so one fixed rule is accurate everywhere.
    """
    df = np.minimum(df, _NORMAL_DF)
    ratio = np.clip(np.abs(bound), 1e-100, 1e100) ** 2 / df
    last_sinh = np.sqrt((1 + 1 / ratio) * np.expm1(2 * _NEGLIGIBLE / df))
    end = np.arcsinh(np.minimum(np.tan(angle), last_sinh))
    cosh = np.cosh(end[..., None] * (_NODES + 1) / 2)
    density = np.exp(-df[..., None] / 2 * np.log1p(ratio[..., None] * cosh**2))
    integral: Floats = end / 2 * np.sum(_WEIGHTS * density / cosh, axis=-1)
    return integral


def normal_score(statistic: Floats, df: Floats) -> Floats:
    """Return the normal statistic that has the same tail as a t statistic."""
    tail = np.maximum(upper_tail(np.abs(statistic), df), _SMALLEST_TAIL)
    score = np.copysign(special.ndtri(tail), statistic)
    return np.where(np.isinf(df) | np.isinf(statistic), statistic, score)


def noncentral_score(bound: Floats, df: Floats, mean: Floats) -> Floats:
    """Return the normal bound with the same tail as a noncentral t has at `bound`."""
    mean = np.clip(mean, -_FARTHEST_MEAN, _FARTHEST_MEAN)
    bound, df, mean = np.broadcast_arrays(bound, df, mean)
    # This approximation is exact for the normal, and serves where SciPy has no answer.
    with np.errstate(invalid="ignore"):
        score = (bound - mean) / np.sqrt(1 + bound**2 / (2 * df))
    score = np.where(np.isinf(bound), bound, score)
    is_near = (
        np.isfinite(df) & (np.abs(score) < _FARTHEST_SCORE) & (mean < _FARTHEST_MEAN)
    )
    tail = stats.nct.sf(bound[is_near], df[is_near], mean[is_near])
    score[is_near] = np.where(np.isnan(tail), score[is_near], -special.ndtri(tail))
    return score
