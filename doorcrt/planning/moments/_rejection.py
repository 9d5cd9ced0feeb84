"""The chance that a studentised statistic rejects, from the moments of its parts.

With few clusters and a skewed outcome, the estimate is skewed and its standard error
rises with it. A noncentral t distribution has neither, and so understates the power.

Let X be the standardised estimate, and S its reported variance over the mean of that.

1. X is a normal variable bent to the right skewness (Cornish and Fisher, 1937).
2. The mean of S given X is its regression on X and X**2.
3. Around that trend, S is a scaled chi-squared variable (Satterthwaite, 1946), whose
   cube root is nearly normal (Wilson and Hilferty, 1931).
4. The chance that S is small enough to reject is summed over a grid of X.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from doorcrt._arrays import Floats, dot
from doorcrt.inference._distributions import upper_quantile
from doorcrt.inference._wald import Alternative, Estimate, evidence, n_sides

_NODES = np.linspace(-6, 6, 241)
_WEIGHTS = special.softmax(-(_NODES**2) / 2)
_EDGE = 1e-9
# Far in a tail the regression can cross zero, which a variance cannot.
_LEAST_TREND = 0.05
# Nor can the trend explain all of S, although the approximate moments may say so. These
# two floors are guards, not theory: `benchmarks.power` measures the whole.
_LEAST_UNEXPLAINED = 0.25


@dataclass(frozen=True)
class Sampling:
    """How an estimate and its reported variance vary, each in shape (n_trials,)."""

    typical: Estimate  # the true value, and the root of the mean reported variance
    sd: Floats
    skewness: Floats
    slope: Floats  # the covariance of X and S
    bend: Floats  # the covariance of X squared and S
    spread: Floats  # the variance of S

    def repeated(self, copies: float) -> "Sampling":
        """Return the same for a trial with this many times the clusters."""
        typical, root = self.typical, np.sqrt(copies)
        return Sampling(
            replace(typical, se=typical.se / root, df=typical.df * copies),
            self.sd / root,
            self.skewness / root,
            self.slope / root,
            self.bend / copies,
            self.spread / copies,
        )


def rejection_chance(
    sampling: Sampling, alpha: float, alternative: Alternative, null: float
) -> Floats:
    """Integrate over X the chance that S is small enough to reject."""
    typical = sampling.typical
    x = _skewed(_NODES[:, None], sampling.skewness)
    x /= np.sqrt(_mean(x**2))
    trend = _trend(x, sampling)
    # E[S**2] = 1 + spread = E[trend**2] * (1 + rest).
    rest = (1 + sampling.spread) / _mean(trend**2) - 1
    rest = np.maximum(rest, _LEAST_UNEXPLAINED * sampling.spread)

    value = np.clip(typical.value + sampling.sd * x, _EDGE, 1 - _EDGE)
    observed = replace(typical, value=value, se=typical.se * np.sqrt(trend))
    critical = upper_quantile(alpha / n_sides(alternative), typical.df)
    excess = evidence(observed.statistic(null), alternative) - critical
    ratio = 1 + excess / np.maximum(np.abs(critical), _EDGE)
    return _mean(_chance_below(ratio, rest))


def _chance_below(ratio: Floats, rest: Floats) -> Floats:
    """Return P(sqrt(V) < ratio), for a chi-squared V of mean 1 and variance `rest`."""
    root = np.sign(ratio) * np.cbrt(ratio**2)
    # With many clusters the integrand is a step; blur it over the nodes beside it.
    steps = np.abs(np.diff(root, axis=0, prepend=root[:1], append=root[-1:]))
    blur = np.minimum(steps[1:], steps[:-1]) / 2
    chance: Floats = special.ndtr((root - 1 + rest / 9) / np.sqrt(rest / 9 + blur**2))
    return chance


def _trend(x: Floats, sampling: Sampling) -> Floats:
    """Return the mean of S given X, as its regression on X and X squared."""
    skewness = _mean(x**3)
    square = x**2 - 1 - skewness * x  # the part that 1 and X do not explain
    bend = (sampling.bend - skewness * sampling.slope) / _mean(square**2)
    trend = np.maximum(1 + sampling.slope * x + bend * square, _LEAST_TREND)
    return trend / _mean(trend)


def _skewed(z: Floats, skewness: Floats) -> Floats:
    """Turn a standard normal into a centred variable shaped like a gamma."""
    return z + skewness * (z**2 - 1) / 6 + skewness**2 * (z**3 - 7 * z) / 144


def _mean(values: Floats) -> Floats:
    return dot(values.T, _WEIGHTS)
