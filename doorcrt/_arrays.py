"""Array types, and arithmetic along the last axis that every layer shares."""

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
    """Invert counts, with zero for a count of zero."""
    return np.minimum(values, 1.0) / np.maximum(values, 1.0)
