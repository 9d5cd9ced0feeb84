"""Array types, and arithmetic along the last axis that every layer shares."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Labels: TypeAlias = NDArray[Any]

# Differences this small, relative to the numbers subtracted, are rounding noise.
NOISE = 1e-12


def dot(left: Floats, right: Floats) -> Floats:
    """Sum a product over the last axis.

    Unlike matmul, einsum stays out of BLAS, whose rounding varies with its threads.
    """
    product: Floats = np.einsum("...i,...i->...", left, right)
    return product


def total(values: Floats) -> Floats:
    """Sum over the last axis; several times faster than `sum` when that is short."""
    summed: Floats = np.einsum("...i->...", values)
    return summed


def reciprocal(values: Floats) -> Floats:
    """Return 1 / x, with zero for zero."""
    return 1 / np.where(values > 0, values, np.inf)


def sum_by(group: Ints, values: Floats, n_groups: int) -> Floats:
    """Sum the last axis by group. The groups may differ from trial to trial."""
    batch = values.shape[:-1]
    n_trials = math.prod(batch)
    if batch:
        offsets = n_groups * np.arange(n_trials).reshape(*batch, 1)
        group = (group + offsets).ravel()
    sums = np.bincount(group, values.ravel(), n_trials * n_groups)
    return sums.astype(float, copy=False).reshape(*batch, n_groups)


def cosine(left: Floats, right: Floats) -> Floats:
    """Correlate two influence vectors; NaN if either is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        value = dot(left, right) / np.sqrt(dot(left, left) * dot(right, right))
    # The max test takes an arccos, which near 1 would magnify rounding 1e8 times.
    return np.where(np.abs(value) > 1 - NOISE, np.sign(value), value)
