"""The tail of the largest of several correlated normal statistics.

Write the statistics as R * (a[j] . u), where u is a uniform direction, R**2 is
chi-squared, and the a[j] are unit vectors. Given u the tail is that of R, and the mean
over u is taken on a fixed Sobol set: the spherical-radial rule (Deak, 1980). Dividing
by the same rule's value for one statistic cancels most of its error, keeps the result
between the one p-value and Bonferroni's bound, and is exact for identical statistics.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

from doorcrt._arrays import Floats, dot
from doorcrt.inference._wald import Alternative, n_sides

_MANY_DIMENSIONS = 16
_N_BINS = 4096
_LEAST_DF = 4 - 1e-9
# The middles of the bins into which the cosines a[j] . u are counted.
_COSINES = (2 * np.arange(_N_BINS) + 1) / _N_BINS - 1


class MaximumTest:
    """The joint test of several estimates, from their influence vectors, a row each."""

    def __init__(self, influence: Floats, alternative: Alternative) -> None:
        self._n_tests = len(influence)
        self._sides = n_sides(alternative)
        unit = influence / np.sqrt(dot(influence, influence))[:, None]
        values, vectors = np.linalg.eigh(unit @ unit.T)
        # Unlike Cholesky's, this root exists when some rows are perfectly correlated.
        root = vectors * np.sqrt(np.where(values > 1e-12, values, 0.0)) @ vectors.T
        cosines = root @ _directions(self._n_tests)
        if self._sides == 2:
            cosines = np.abs(cosines)
            self._largest = _count(cosines.max(axis=0))
            self._single = _count(cosines) / self._n_tests
        else:  # each direction serves for its opposite too
            self._largest = _count(cosines.max(axis=0)) + _count(-cosines.min(axis=0))
            self._single = (_count(cosines) + _count(-cosines)) / self._n_tests

    def adjust(self, pvalue: float) -> float:
        """Return the chance that some test has a p-value this small."""
        bound = -special.ndtri(pvalue / self._sides)
        beyond = special.chdtrc(self._n_tests, (bound / _COSINES) ** 2)
        if bound >= 0:
            tails = np.where(_COSINES > 0, beyond, 0.0)
        else:
            tails = np.where(_COSINES > 0, 1.0, 1 - beyond)
        single = tails @ self._single
        ratio = tails @ self._largest / single if single else self._n_tests
        return min(pvalue * float(np.clip(ratio, 1, self._n_tests)), 1.0)

    def marginal_alpha(self, alpha: float) -> float:
        """Return the level for each test at which all together hold `alpha`."""

        def excess(share: float) -> float:
            return self.adjust(share * alpha) - alpha

        return alpha * optimize.brentq(excess, 0.99 / self._n_tests, 1.0, xtol=1e-14)


@dataclass(frozen=True)
class Bonferroni:
    """The bound that holds for any correlation."""

    n_tests: int

    def adjust(self, pvalue: float) -> float:
        """Return a bound on the chance that some test has a p-value this small."""
        return min(self.n_tests * pvalue, 1.0)

    def marginal_alpha(self, alpha: float) -> float:
        """Return the level for each test."""
        return alpha / self.n_tests


def joint_test(
    influence: Floats, least_df: float, alternative: Alternative
) -> MaximumTest | Bonferroni:
    """Return the adjustment for several estimates, given their influence vectors."""
    # Very few clusters overstate the correlation: from two, it is always 1 or -1.
    if least_df < _LEAST_DF or len(influence) == 1:
        return Bonferroni(len(influence))
    # A variance can exist without any influence. Such a row is taken as independent.
    is_flat = ~influence.any(axis=1)
    return MaximumTest(np.hstack([influence, np.diag(is_flat)]), alternative)


@lru_cache(maxsize=1)
def _directions(n_dimensions: int) -> Floats:
    log2_points = 16 if n_dimensions > _MANY_DIMENSIONS else 18  # to bound the memory
    points = qmc.Sobol(n_dimensions, scramble=False).random_base2(log2_points)
    normal = special.ndtri(points + 0.5 / len(points))
    directions: Floats = normal.T / np.sqrt(dot(normal, normal))
    return directions


def _count(cosines: Floats) -> Floats:
    bins = np.minimum((cosines.ravel() + 1) * (_N_BINS / 2), _N_BINS - 1)
    return np.bincount(bins.astype(np.intp), minlength=_N_BINS).astype(float)
