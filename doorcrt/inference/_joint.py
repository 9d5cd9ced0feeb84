"""Inference on the within and between estimates together."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from doorcrt._arrays import NOISE, Bools, Floats
from doorcrt.inference._distributions import maximum_tail, upper_quantile
from doorcrt.inference._wald import SMALLEST_PVALUE, Alternative, Estimate, n_sides
from doorcrt.strategies._mixing import SAME_ESTIMATE


@dataclass(frozen=True)
class JointEstimate:
    """Two correlated estimates."""

    within: Estimate
    between: Estimate
    correlation: Floats

    @classmethod
    def pair(
        cls, within: Estimate, between: Estimate, correlation: Floats
    ) -> "JointEstimate":
        """Pair two estimates; a normal one takes the other's degrees of freedom."""
        within_df = np.where(np.isinf(within.df), between.df, within.df)
        between_df = np.where(np.isinf(between.df), within.df, between.df)
        return cls(
            replace(within, df=within_df), replace(between, df=between_df), correlation
        )

    @property
    def covariance(self) -> Floats:
        """The covariance of the two estimates."""
        return self.correlation * self.within.se * self.between.se

    @property
    def df(self) -> Floats:
        """The degrees of freedom of the bivariate t distribution."""
        return np.minimum(self.within.df, self.between.df)

    def average(self, within_weight: Floats) -> Estimate:
        """Return the weighted average, on the scale of the between part."""
        a = within_weight
        with np.errstate(invalid="ignore"):
            df = a * self.within.df + (1 - a) * self.between.df
        df = np.where(np.isinf(self.between.df), np.inf, df)
        return self._combine(a, 1 - a, replace(self.between, df=df))

    def difference(self) -> Estimate:
        """Return between minus within, on the linear scale."""
        linear = replace(self.between, bounds=(-1, 1), logit=False)
        difference = self._combine(-1.0, 1.0, linear)
        is_rounding = np.abs(difference.value) < NOISE
        return replace(difference, value=np.where(is_rounding, 0.0, difference.value))

    def max_test(self, null: float, alternative: Alternative) -> tuple[Floats, Floats]:
        """Return the statistic and p-value of the test that both equal the null."""
        smaller = self._smaller_pvalue(null, alternative)
        statistic, pvalue = self.adjust(smaller, alternative)
        if alternative == "less":
            statistic = -statistic
        return statistic, pvalue

    def max_test_rejects(
        self, null: float, alternative: Alternative, alpha: float
    ) -> Bools:
        """Decide the max test in a batch, integrating only where the bounds cannot."""
        smaller = self._smaller_pvalue(null, alternative)
        smaller = np.where(np.isnan(self.correlation), np.nan, smaller)
        rejects: Bools = 2 * smaller < alpha
        close = ~rejects & (smaller < alpha)
        _, pvalue = _adjust(
            smaller[close], self.correlation[close], self.df[close], alternative
        )
        rejects[close] = pvalue < alpha
        return rejects

    def adjust(self, pvalue: Floats, alternative: Alternative) -> tuple[Floats, Floats]:
        """Return a part's p-value as a t quantile, and adjusted for the two tests."""
        return _adjust(pvalue, self.correlation, self.df, alternative)

    def marginal_alpha(self, alpha: float, alternative: Alternative) -> float:
        """Return, for one trial, the level per part at which the two hold `alpha`."""

        def excess(share: float) -> float:
            return float(self.adjust(np.array(share * alpha), alternative)[1]) - alpha

        if np.isnan(excess(1.0)):
            return np.nan
        return alpha * optimize.brentq(excess, 0.5, 1.0, xtol=1e-14)

    def _smaller_pvalue(self, null: float, alternative: Alternative) -> Floats:
        return np.minimum(
            self.within.pvalue(null, alternative),
            self.between.pvalue(null, alternative),
        )

    def _combine(
        self, a: Floats | float, b: Floats | float, template: Estimate
    ) -> Estimate:
        within = a * self.within.se
        between = b * self.between.se
        variance = within**2 + between**2 + 2 * self.correlation * within * between
        has_variance = variance > SAME_ESTIMATE * within**2
        value = a * self.within.value + b * self.between.value
        return replace(
            template,
            value=np.clip(value, *template.bounds),
            se=np.sqrt(np.where(has_variance, variance, np.nan)),
            df=np.where(has_variance, template.df, np.nan),
        )


def _adjust(
    pvalue: Floats, correlation: Floats, df: Floats, alternative: Alternative
) -> tuple[Floats, Floats]:
    sides = n_sides(alternative)
    # The quantile of exactly 1 is infinite, and the very smallest tails overflow.
    bound = upper_quantile(np.clip(pvalue / sides, SMALLEST_PVALUE, 1 - 1e-16), df)
    tail = maximum_tail(bound, correlation, df, sides)
    # These limits hold exactly; applying them removes the last digits' error.
    # They can be NaN, which np.clip in numpy 1.24 takes to mean no limit.
    bonferroni = np.minimum(2 * pvalue, 1.0)
    tail = np.maximum(tail, pvalue)
    return bound, np.minimum(tail, bonferroni)
