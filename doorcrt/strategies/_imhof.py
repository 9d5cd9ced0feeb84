"""The exact critical value of the within estimator under its working model.

With independent normal cluster estimates, Q = (D_hat - D)**2 - q**2 sum(a e**2) is a
quadratic form with one positive eigenvalue, mu = q**2 / s0. Write tau for the clusters'
parts in the variance, w for their weights, and z = 1 / (1 + s a tau). By the matrix
determinant lemma, the determinant of I - s Q / q**2 is prod(1 / z) (A - s B / q**2),

    A(s) = sum(w z)**2 + s sum(tau z) sum(a w**2 z)        B(s) = sum(tau z)

It vanishes at s0, so q**2 = s0 B(s0) / A(s0). Imhof's (1961) integral for P(Q > 0)
oscillates. Wrapped around that eigenvalue it is Craig's (1991) form, which does not:

    P(Q > 0) = (2 / pi) * integral from 0 to pi / 2 of R(s0 / sin(x)**2)**(-1/2) dx

where R(s) is the determinant over its vanishing factor, 1 - s / s0.
"""

import numpy as np
from scipy import special

from doorcrt._arrays import Floats, dot, total

_TAIL = 0.05
_NODES, _WEIGHTS = special.roots_legendre(32)
# s / s0 at s0 itself, and then at each node.
_STRETCH = np.append(1.0, np.sin(np.pi / 4 * (_NODES + 1)) ** -2)
_CHUNK_CELLS = 200_000
_MOST_STEPS = 30
_TOLERANCE = 1e-9


def matching_df(w: Floats, tau: Floats, a: Floats, most: Floats) -> Floats:
    """Return the df, up to `most`, whose 97.5% point is the exact critical value."""
    tau = tau / total(tau)[..., None]
    q = _critical_value(w, tau, a)
    is_most = special.stdtr(most, -q) >= _TAIL / 2 * (1 - 100 * _TOLERANCE)
    df = special.stdtridf(_TAIL / 2, -np.where(is_most | np.isnan(q), 3.0, q))
    return np.where(is_most, most, np.where(np.isnan(q), np.nan, df))


def _critical_value(w: Floats, tau: Floats, a: Floats) -> Floats:
    """Solve by the secant method. Against log s0, log(-log P) is nearly straight."""
    x = np.full(w.shape[:-1], np.log(4.5))
    slope = np.full_like(x, 0.6)
    gap, q = _gap(x, w, tau, a)
    for _ in range(_MOST_STEPS):
        is_open = np.abs(gap) > _TOLERANCE
        if not is_open.any():
            break
        step = np.where(is_open, np.clip(-gap / slope, -2.0, 2.0), 0.0)
        x = x + step
        last = gap
        gap, q = _gap(x, w, tau, a)
        slope = (gap - last) / step
    return q


def _gap(log_s0: Floats, w: Floats, tau: Floats, a: Floats) -> tuple[Floats, Floats]:
    """Return how far P(Q > 0) is from 0.05 on the log(-log) scale, and q."""
    s = np.multiply.outer(_STRETCH, np.exp(log_s0))
    n_chunks = min(len(s), len(s) * w.size // _CHUNK_CELLS + 1)
    parts = [_sums(chunk, w, tau, a) for chunk in np.array_split(s, n_chunks)]
    log_product, big_a, big_b = np.concatenate(parts, axis=1)
    q_squared = s[0] * big_b[0] / big_a[0]
    rest = (big_a - s * big_b / q_squared)[1:] / (1 - s[1:] / s[0])
    integrand = np.exp(-log_product[1:] / 2) / np.sqrt(rest)
    tail = dot(np.moveaxis(integrand, 0, -1), _WEIGHTS) / 2
    return np.log(np.log(tail) / np.log(_TAIL)), np.sqrt(q_squared)


def _sums(s: Floats, w: Floats, tau: Floats, a: Floats) -> Floats:
    """Return log(prod(1 / z)), A and B at each s."""
    scaled = s[..., None] * (a * tau)
    z = 1 / (1 + scaled)
    big_b = dot(z, tau)
    big_a = dot(z, w) ** 2 + s * big_b * dot(z, a * w**2)
    return np.array([total(np.log1p(scaled)), big_a, big_b])
