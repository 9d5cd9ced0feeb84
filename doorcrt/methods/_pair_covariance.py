"""The covariance G of the within or between residuals, for `BellMcCaffrey`.

The working model is D[i, k] - D = t[i] + c[k], independent across clusters. G is then
a diagonal matrix plus L = F'H + H'F, where F and H have at most three rows, so it takes
O(n) time and memory.
"""

from typing import NamedTuple

import numpy as np

from doorcrt._arrays import Floats, dot

# As a leverage nears one, the diagonal and low-rank parts of G cancel, and all digits
# can be lost. Leverages sum to at most two, so at most two clusters lie above this
# value; their rows of G are formed outright.
_HIGH_LEVERAGE = 0.9


class ResidualForm(NamedTuple):
    """The estimate and the residuals, as linear functions of t and c.

    The estimate is dot(as_treated, t) + dot(as_control, c). The residuals are
    p * t + q * c + sum_j loadings[j] * (dot(on_t[j], t) + dot(on_c[j], c)).
    """

    as_treated: Floats
    as_control: Floats
    leverage: Floats
    p: Floats
    q: Floats
    loadings: Floats
    on_t: Floats
    on_c: Floats


class PairCovariance:
    """G, given the variances of t and c in each cluster.

    If a cluster's t and c are correlated, `slope` is the regression of c on t, and
    `var_c` the variance that it leaves.

    Attributes
    ----------
    tau, diagonal : ndarray of shape (..., n_clusters)
        Each cluster's part in the variance of the estimate, and its residual's own.
    """

    def __init__(
        self,
        form: ResidualForm,
        var_t: Floats,
        var_c: Floats,
        slope: Floats | None = None,
        kappa: Floats | float = 1.0,
    ) -> None:
        self.kappa = kappa
        as_treated, as_control, leverage, p, q, loadings, on_t, on_c = form
        if slope is not None:
            as_treated = as_treated + slope * as_control
            p = p + slope * q
            on_t = on_t + slope * on_c
        self.tau: Floats = as_treated**2 * var_t + as_control**2 * var_c
        with_t = p * var_t
        with_c = q * var_c
        shared = _gram(on_t, on_t, var_t) + _gram(on_c, on_c, var_c)

        self._rows: list[tuple[Floats, Floats]] = []
        self._is_high = leverage > _HIGH_LEVERAGE
        high_variances = np.zeros(())
        for chosen in self._high_clusters():
            load = dot(loadings, chosen)
            of_t = chosen * p + _combine(load, on_t)
            of_c = chosen * q + _combine(load, on_c)
            with_shared = dot(on_t, of_t * var_t) + dot(on_c, of_c * var_c)
            row = with_t * of_t + with_c * of_c + _combine(with_shared, loadings)
            variance = dot(of_t**2, var_t) + dot(of_c**2, var_c)
            high_variances = high_variances + chosen * variance[..., None]
            self._rows.append((chosen, np.where(chosen, variance[..., None], row)))

        partners = np.einsum("ab...,b...i->a...i", shared / 2, loadings)
        for partner, t_part, c_part in zip(partners, on_t, on_c, strict=True):
            partner += t_part * with_t + c_part * with_c
        self._loadings = loadings
        self._partners = partners
        self.diagonal: Floats = p * with_t + q * with_c
        self._low_rank_diagonal = 2 * np.einsum("a...,a...->...", loadings, partners)
        self.diagonal += self._low_rank_diagonal
        if self._rows:
            self.diagonal = np.where(self._is_high, high_variances, self.diagonal)

    def squared_norm(self, multipliers: Floats) -> Floats:
        """Return sum_ik a[i] * a[k] * G[i, k]**2 for multipliers a."""
        a = multipliers
        if self._rows:
            a = np.where(self._is_high, 0.0, multipliers)
        f = self._loadings
        h = self._partners
        cross = _gram(f, h, a)
        norm: Floats = (
            dot(a * a, self.diagonal**2 - self._low_rank_diagonal**2)
            + 2 * np.einsum("ab...,ba...->...", cross, cross)
            + 2 * np.einsum("ab...,ab...->...", _gram(f, f, a), _gram(h, h, a))
        )
        for chosen, row in self._rows:
            # An ordinary cluster meets this one in its row and again in its column.
            norm = norm + dot(chosen, multipliers) * dot(multipliers + a, row**2)
        return norm

    def _high_clusters(self) -> list[Floats]:
        """Mark the first and the second high-leverage cluster of each trial."""
        if not self._is_high.any():
            return []
        place = np.cumsum(self._is_high, axis=-1) * self._is_high
        return [(place == nth).astype(float) for nth in range(1, place.max() + 1)]


def _gram(left: Floats, right: Floats, weights: Floats) -> Floats:
    gram: Floats = np.einsum("a...i,b...i->ab...", left * weights, right)
    return gram


def _combine(coefficients: Floats, vectors: Floats) -> Floats:
    combined: Floats = np.einsum("a...,a...i->...i", coefficients, vectors)
    return combined
