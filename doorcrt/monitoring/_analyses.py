"""A rule applied to the analyses of one trial or a batch, along the first axis."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from doorcrt._arrays import Bools, Floats, Ints, cosine
from doorcrt.inference._distributions import (
    noncentral_score,
    normal_score,
    upper_quantile,
)
from doorcrt.inference._recursion import efficacy_bounds, exits, increments_correlation
from doorcrt.inference._wald import Estimate
from doorcrt.monitoring._rule import Rule

MOST_CORRELATION = 0.99
# Analyses closer than this share of the information would need too fine a grid.
LEAST_GROWTH = 1.001


@dataclass(frozen=True)
class Analyses:
    """The estimates so far, and where they stand against their boundaries.

    An analysis with no standard error takes no part in the chain, and spends nothing.
    """

    rule: Rule
    fractions: Floats  # (n_looks,)
    estimate: Estimate  # (n_looks, ...)
    residuals: Floats  # (n_looks, ..., n_clusters), aligned by cluster
    is_final: bool = True  # whether the last of them is the trial's last

    @cached_property
    def usable(self) -> Bools:
        """Whether each analysis has a test."""
        return ~np.isnan(self.estimate.se)

    @cached_property
    def z(self) -> Floats:
        """Each analysis's turned statistic, as the normal score of its own p-value."""
        return self._score(self.estimate.statistic(self.rule.null))

    @property
    def correlation(self) -> Floats:
        """Each analysis's correlation with the last usable one, or NaN."""
        is_later = self.usable & (self.usable.cumsum(axis=0) > 1)
        return np.where(is_later, self._unchained(self._chain_correlations), np.nan)

    @cached_property
    def bounds(self) -> Floats:
        """Each analysis's efficacy bound; infinite if it spends nothing."""
        spent = self._chained(self._spent * self.usable)
        spent = np.maximum.accumulate(spent, axis=0)
        bounds = efficacy_bounds(spent, self._chain_correlations, self.rule.sides)
        return self._unchained(bounds)

    @cached_property
    def crosses(self) -> Bools:
        """Whether each analysis lies beyond its efficacy bound."""
        return self._evidence > self.bounds

    def first_stop(self) -> tuple[Ints, Bools]:
        """Return where each trial of a batch ends, and whether it rejects there.

        A bound lies between those of a single analysis at all the error spent so far,
        and at the newly spent part. Only the trials that this leaves open are
        integrated.
        """
        spent = self._spent
        crosses = self._evidence > -special.ndtri(np.diff(spent, axis=0, prepend=0.0))
        is_close = ~crosses & (self._evidence > -special.ndtri(spent))
        unsettled = np.flatnonzero(is_close.any(axis=0))
        if len(unsettled):
            crosses[:, unsettled] = self._take(unsettled).crosses
        stops = crosses | (self.z < self._by_look(self.futility_bounds))
        stops[-1] = True
        stop = stops.argmax(axis=0)
        return stop, crosses[stop, np.arange(len(stop))]

    @cached_property
    def futility_bounds(self) -> Floats:
        """Each analysis's futility bound; -inf if there is none."""
        if self.is_final and np.array_equal(self.fractions, self.rule.fractions):
            return self.rule.planned_lower
        return self.rule.lower(self.fractions, self.is_final)

    @property
    def is_futile(self) -> Bools:
        """Whether each analysis lies below its futility bound."""
        return (self.z < self._by_look(self.futility_bounds)) & ~self.crosses

    def stagewise(self, stop: Ints, value: Floats) -> tuple[Floats, Floats]:
        """Return the chances of a lesser and of a greater result than the trial's.

        They hold if `value` is the truth. A result is greater if it crosses the upper
        bound before the analysis `stop`, or has a larger statistic there.
        """
        estimate = self.estimate
        rule = self.rule
        statistic = estimate.statistic(value)
        look = self._by_look(np.arange(len(self.fractions)))
        # An early standard error is too noisy to use, so the drift is the last one's.
        drifts = estimate.statistic(rule.null) - statistic
        drift = np.where(look == stop, drifts, 0.0).sum(axis=0)
        growth = self._by_look(self.fractions) / self.fractions[stop]
        mean = rule.sign * drift * np.sqrt(growth)
        tail = rule.nominal_level(self.bounds) / rule.sides
        critical = upper_quantile(tail, estimate.df)
        upper = noncentral_score(critical, estimate.df, mean)
        lower = np.full_like(upper, -np.inf)
        if rule.sides == 2:
            lower = -noncentral_score(critical, estimate.df, -mean)
        is_earlier = self.usable & (look < stop)
        last = np.where(look == stop, self._score(statistic), 0.0)
        lower = self._chained(np.where(is_earlier, lower, last))
        upper = self._chained(np.where(is_earlier, upper, last))
        below, above = exits(lower, upper, self._chain_correlations)
        return below.sum(axis=0), above.sum(axis=0)

    def conditional_power(self, look: int) -> float:
        """Return one trial's chance of a later crossing, if the current trend lasts.

        The analyses to come are the planned ones, with independent increments.
        """
        rule = self.rule
        now = self.fractions[look]
        ahead = rule.fractions[min(look + 1, len(rule.fractions) - 1) :]
        ahead = np.append(ahead[:-1], max(ahead[-1], now * LEAST_GROWTH**2))
        ahead = ahead[ahead > now * LEAST_GROWTH]
        spent = rule.spent(np.append(self.fractions[: look + 1], ahead))
        usable = self.usable[: look + 1]
        future = increments_correlation(np.append(now, ahead))[1:]
        upper = efficacy_bounds(
            np.append(spent[: look + 1][usable], spent[look + 1 :]),
            np.append(self._chain_correlations[: usable.sum()], future),
            rule.sides,
        )[-len(ahead) :]
        lower = np.full(len(upper), -np.inf)
        if rule.sides == 2:
            lower = -upper
        trend = self.z[look] * np.sqrt(ahead / now)
        below, above = exits(lower - trend, upper - trend, future)
        return min(float(below.sum() + above.sum()), 1.0)

    @property
    def _evidence(self) -> Floats:
        if self.rule.sides == 2:
            return np.abs(self.z)
        return self.z

    @property
    def _spent(self) -> Floats:
        return self._by_look(self.rule.spent(self.fractions, self.is_final))

    def _take(self, trials: Ints) -> "Analyses":
        estimate = replace(
            self.estimate,
            value=self.estimate.value[:, trials],
            se=self.estimate.se[:, trials],
            df=self.estimate.df[:, trials],
        )
        return replace(self, estimate=estimate, residuals=self.residuals[:, trials])

    def _score(self, statistic: Floats) -> Floats:
        return self.rule.sign * normal_score(statistic, self.estimate.df)

    def _by_look(self, values: Floats | Ints) -> Floats:
        return values.astype(float).reshape(-1, *[1] * (self.usable.ndim - 1))

    @cached_property
    def _order(self) -> Ints:
        """The order of the chain: the usable analyses, and then the rest."""
        return np.argsort(~self.usable, axis=0, kind="stable")

    def _chained(self, values: Floats) -> Floats:
        return np.take_along_axis(values, self._order, axis=0)

    def _unchained(self, values: Floats) -> Floats:
        return np.take_along_axis(values, np.argsort(self._order, axis=0), axis=0)

    @cached_property
    def _chain_correlations(self) -> Floats:
        residuals = np.where(self.usable[..., None], self.residuals, 0.0)
        chained = np.take_along_axis(residuals, self._order[..., None], axis=0)
        # Where influence is zero, no correlation is the safe assumption.
        cosines = np.nan_to_num(cosine(chained[:-1], chained[1:]))
        first = np.zeros((1, *cosines.shape[1:]))
        return np.concatenate([first, np.clip(cosines, 0.0, MOST_CORRELATION)])
