"""Wald tests and intervals, for one trial or a batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from doorcrt._arrays import Floats
from doorcrt.inference._distributions import upper_quantile, upper_tail
from doorcrt.reading._options import check_choice, check_probability

Alternative: TypeAlias = Literal["two-sided", "greater", "less"]

# A p-value that underflows is reported as this, never as zero.
SMALLEST_PVALUE = 1e-300


def check_alternative(alternative: object) -> None:
    """Refuse an unknown alternative."""
    check_choice("alternative", alternative, ("two-sided", "greater", "less"))


def check_hypothesis(null: object, alternative: object) -> None:
    """Refuse a null that is no DOOR probability, or an unknown alternative."""
    check_probability("null", null)
    check_alternative(alternative)


def n_sides(alternative: Alternative) -> int:
    """Count the tails in which a test rejects."""
    return 2 if alternative == "two-sided" else 1


def evidence(statistic: Floats, alternative: Alternative) -> Floats:
    """Turn a statistic so that large values speak for the alternative."""
    if alternative == "two-sided":
        return np.abs(statistic)
    if alternative == "less":
        return -statistic
    return statistic


@dataclass(frozen=True)
class Estimate:
    """An estimate and its sampling distribution. Without one, `se` and `df` are NaN.

    `value` and `se` are on the natural scale even when inference is on the logit.
    """

    value: Floats
    se: Floats
    df: Floats
    bounds: tuple[float, float] = (-np.inf, np.inf)
    logit: bool = False

    @classmethod
    def stack(cls, estimates: Sequence["Estimate"]) -> "Estimate":
        """Put estimates of one kind along a new first axis."""
        value, se, df = np.swapaxes([[e.value, e.se, e.df] for e in estimates], 0, 1)
        return cls(value, se, df, estimates[0].bounds, estimates[0].logit)

    def statistic(self, null: Floats | float) -> Floats:
        """Return the studentised distance from the null."""
        if not self.logit:
            return (self.value - null) / self.se
        with np.errstate(invalid="ignore"):
            distance = special.logit(self.value) - special.logit(null)
            statistic: Floats = distance / self.logit_se
        return statistic

    def pvalue(self, null: Floats | float, alternative: Alternative) -> Floats:
        """Return the p-value of `statistic`."""
        tail = upper_tail(evidence(self.statistic(null), alternative), self.df)
        return np.maximum(n_sides(alternative) * tail, SMALLEST_PVALUE)

    def interval(self, alpha: float, alternative: Alternative) -> tuple[Floats, Floats]:
        """Return the nulls that a test at level `alpha` does not reject."""
        critical = upper_quantile(alpha / n_sides(alternative), self.df)
        open_end = np.inf * self.se  # NaN if there is no standard error
        centre, se = self.on_own_scale
        margin = critical * se
        low = centre - margin
        high = centre + margin
        if alternative == "less":
            low = centre - open_end
        elif alternative == "greater":
            high = centre + open_end
        if self.logit:
            return special.expit(low), special.expit(high)
        return np.clip(low, *self.bounds), np.clip(high, *self.bounds)

    @property
    def on_own_scale(self) -> tuple[Floats, Floats]:
        """The value and its standard error on the scale of the inference."""
        if self.logit:
            return special.logit(self.value), self.logit_se
        return self.value, self.se

    @property
    def logit_se(self) -> Floats:
        """The standard error of the logit, by the delta method."""
        with np.errstate(divide="ignore"):
            return self.se / (self.value * (1 - self.value))
