"""A stopping rule, and what it gives with independent increments."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special

from doorcrt._arrays import Floats
from doorcrt.inference._recursion import (
    efficacy_bounds,
    exits,
    futility_bounds,
    increments_correlation,
)
from doorcrt.inference._wald import Alternative, n_sides
from doorcrt.strategies._spending import Spending


@dataclass(frozen=True, eq=False)
class Rule:
    """A checked design. Its statistics are turned so that large ones reject."""

    fractions: Floats
    spending: Spending
    alpha: float
    alternative: Alternative
    null: float
    futility: Spending | None
    power: float

    @property
    def sides(self) -> int:
        """The number of sides on which it rejects."""
        return n_sides(self.alternative)

    @property
    def sign(self) -> int:
        """What turns a statistic."""
        return -1 if self.alternative == "less" else 1

    @property
    def identity(self) -> tuple[Any, ...]:
        """What two designs must share for their boundaries to be the same."""
        spent = self.spent(np.array([0.25, 0.5, 0.75]), False).round(12).tolist()
        return self.null, self.alternative, self.futility is None, *spent

    def spent(self, fractions: Floats, is_final: bool = True) -> Floats:
        """Return the error that one side has spent by each analysis."""
        return self._spend(self.spending, self.alpha / self.sides, fractions, is_final)

    def nominal_level(self, bounds: Floats) -> Floats:
        """Return the level that an analysis's own p-value must beat."""
        return self.sides * special.ndtr(-bounds)

    def upper(self, fractions: Floats, is_final: bool = True) -> Floats:
        """Return the efficacy bounds for independent increments."""
        correlations = increments_correlation(fractions)
        spent = self.spent(fractions, is_final)
        return efficacy_bounds(spent, correlations, self.sides)

    @cached_property
    def planned_upper(self) -> Floats:
        """The efficacy bounds at the planned analyses."""
        return self.upper(self.fractions)

    def lower(self, fractions: Floats, is_final: bool = True) -> Floats:
        """Return the futility bounds for independent increments; -inf for none."""
        if self.futility is None:
            return np.full(len(fractions), -np.inf)
        upper = self.upper(fractions, is_final)
        return self._lower(fractions, upper, self.drift, is_final)

    @cached_property
    def planned_lower(self) -> Floats:
        """The futility bounds at the planned analyses."""
        return self.lower(self.fractions)

    @cached_property
    def fixed_drift(self) -> float:
        """The mean statistic at which a single analysis has the design's power."""
        return float(special.ndtri(self.power) - special.ndtri(self.alpha / self.sides))

    @cached_property
    def drift(self) -> float:
        """The mean statistic at full information that gives the design's power."""

        def excess(drift: float) -> float:
            return float(self.stopping(drift, drift)[1].sum()) - self.power

        low = 0.999 * self.fixed_drift / math.sqrt(self.fractions[-1])
        high = 1.3 * low
        while excess(high) < 0:
            low = high
            high = 1.3 * low
        return optimize.brentq(excess, low, high, xtol=1e-9)

    def stopping(self, drift: float, planned_drift: float) -> tuple[Floats, Floats]:
        """Return the chances of stopping at each planned analysis: below, and above."""
        fractions = self.fractions
        upper = self.planned_upper
        lower = -upper
        if self.sides == 1:
            lower = self._lower(fractions, upper, planned_drift)
        means = drift * np.sqrt(fractions)
        correlations = increments_correlation(fractions)
        return exits(lower - means, upper - means, correlations)

    def _lower(
        self, fractions: Floats, upper: Floats, drift: float, is_final: bool = True
    ) -> Floats:
        if self.futility is None:
            return np.full(len(fractions), -np.inf)
        spent = self._spend(self.futility, 1 - self.power, fractions, is_final)
        means = drift * np.sqrt(fractions)
        correlations = increments_correlation(fractions)
        lower = means + futility_bounds(spent, upper - means, correlations)
        if is_final:
            lower[-1] = upper[-1]
        return lower

    def _spend(
        self, spending: Spending, error: float, fractions: Floats, is_final: bool
    ) -> Floats:
        asked = [*np.minimum(fractions, 1.0).tolist(), 1.0]
        spent = np.array([spending.spent(each, error) for each in asked], dtype=float)
        rises = (np.diff(spent, prepend=0.0) >= -1e-12 * error).all()
        if not (rises and math.isclose(spent[-1], error, rel_tol=1e-6)):
            raise ValueError(
                f"{type(spending).__name__}.spent must rise from 0 to the error, "
                f"{error:g}, at a fraction of 1; at {asked} it gave {spent.tolist()}."
            )
        if is_final:
            spent[-2] = error
        return np.maximum.accumulate(np.clip(spent[:-1], 0.0, error))
