"""Two ways to hold a number for each cell, a cell being one level of one cluster.

Both offer the same few operations, so the sums built on them are written once. Values
per cluster have shape (..., n_clusters). Values per level have the shape of a dense
table with a single cluster, (n_levels, ..., 1).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from doorcrt._arrays import Floats, Ints, sum_by, total


class Layout(Protocol):
    """Sums over cells, and their inverses, which spread a value over cells."""

    def by_cluster(self, cells: Floats) -> Floats:
        """Sum over each cluster."""

    def dot(self, left: Floats, right: Floats) -> Floats:
        """Sum a product over each cluster."""

    def by_level(self, cells: Floats, weights: Floats | None = None) -> Floats:
        """Sum over each level, with a weight per cluster."""

    def running(self, cells: Floats) -> Floats:
        """Accumulate within each cluster, from the best level."""

    def from_cluster(self, values: Floats) -> Floats:
        """Give each cell its cluster's value."""

    def from_level(self, values: Floats) -> Floats:
        """Give each cell its level's value."""


class Dense:
    """Every cell, in shape (n_levels, ..., n_clusters).

    Levels come first because they are few: a sum over them adds long contiguous rows.
    """

    def by_cluster(self, cells: Floats) -> Floats:
        summed: Floats = cells.sum(axis=0)
        return summed

    def dot(self, left: Floats, right: Floats) -> Floats:
        summed: Floats = np.einsum("k...,k...->...", left, right)
        return summed

    def by_level(self, cells: Floats, weights: Floats | None = None) -> Floats:
        if weights is None:
            return total(cells)[..., None]
        summed: Floats = np.einsum("k...i,...i->k...", cells, weights)
        return summed[..., None]

    def running(self, cells: Floats) -> Floats:
        if cells.size < 256 * len(cells):
            return np.cumsum(cells, axis=0)
        # On wide rows this loop over levels is several times faster than cumsum.
        sums = cells.copy()
        for level in range(1, len(sums)):
            sums[level] += sums[level - 1]
        return sums

    def from_cluster(self, values: Floats) -> Floats:
        return values

    def from_level(self, values: Floats) -> Floats:
        return values


@dataclass(frozen=True)
class Sparse:
    """Occupied cells, sorted by cluster and then level, in shape (..., n_cells)."""

    level: Ints
    cluster: Ints
    n_levels: int
    n_clusters: int

    def by_cluster(self, cells: Floats) -> Floats:
        return sum_by(self.cluster, cells, self.n_clusters)

    def dot(self, left: Floats, right: Floats) -> Floats:
        return self.by_cluster(left * right)

    def by_level(self, cells: Floats, weights: Floats | None = None) -> Floats:
        if weights is not None:
            cells = cells * self.from_cluster(weights)
        return np.moveaxis(sum_by(self.level, cells, self.n_levels), -1, 0)[..., None]

    def running(self, cells: Floats) -> Floats:
        totals = self.by_cluster(cells)
        earlier = np.cumsum(totals, axis=-1) - totals
        sums: Floats = np.cumsum(cells, axis=-1) - self.from_cluster(earlier)
        return sums

    def from_cluster(self, values: Floats) -> Floats:
        return np.take(values, self.cluster, axis=-1)

    def from_level(self, values: Floats) -> Floats:
        return np.take(np.moveaxis(values[..., 0], 0, -1), self.level, axis=-1)
