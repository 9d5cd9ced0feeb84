"""Counts of subjects by arm and cell, a cell being one level of one cluster.

Both layouts offer the same few operations, so the sums built on them are written once.
Values per cluster have shape (..., n_clusters). Values per level have the shape of a
dense table with a single cluster, (n_levels, ..., 1).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from doorcrt._arrays import Floats, Ints, sum_by, total
from doorcrt.reading._columns import combine_codes
from doorcrt.reading._trial import Trial

# A dense table is used while it has no more than this many cells per row of data.
_DENSE_CELLS_PER_ROW = 2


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
        return np.cumsum(cells, axis=0)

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
        # Restarting at each cluster keeps the rounding of weights from adding up.
        starts = np.flatnonzero(np.diff(self.cluster)) + 1
        steps = cells.copy()
        steps[..., starts] -= np.take(
            self.by_cluster(cells), self.cluster[starts - 1], -1
        )
        return np.cumsum(steps, axis=-1)

    def from_cluster(self, values: Floats) -> Floats:
        return np.take(values, self.cluster, axis=-1)

    def from_level(self, values: Floats) -> Floats:
        return np.take(np.moveaxis(values[..., 0], 0, -1), self.level, axis=-1)


def in_sparse_form(
    function: Callable[[Floats, Floats, Sparse], Floats],
    left: Floats,
    right: Floats,
    layout: Layout,
) -> Floats:
    """Apply a function of sparse cells. A dense table must be of a single cluster."""
    if isinstance(layout, Sparse):
        return function(left, right, layout)
    n = len(left)
    pooled = Sparse(np.arange(n), np.zeros(n, np.intp), n, 1)
    left, right = (np.moveaxis(x[..., 0], 0, -1) for x in (left, right))
    return np.moveaxis(function(left, right, pooled), -1, 0)[..., None]


@dataclass(frozen=True)
class CountTable:
    """The treated and control subjects in each cell, for one trial or a batch."""

    layout: Layout
    treated: Floats
    control: Floats
    # With probability weights, the two above are sums of w. These are of w**2, and of
    # 1.
    squares: "CountTable | None" = None
    subjects: "CountTable | None" = None

    @cached_property
    def n_treated(self) -> Floats:
        """Treated subjects per cluster."""
        return self.layout.by_cluster(self.treated)

    @cached_property
    def n_control(self) -> Floats:
        """Control subjects per cluster."""
        return self.layout.by_cluster(self.control)

    @cached_property
    def pooled(self) -> tuple[Floats, Floats]:
        """The treated and the controls of each level, as a table of one cluster."""
        return self.layout.by_level(self.treated), self.layout.by_level(self.control)


def midranks(shares: Floats) -> Floats:
    """Return the share of subjects before each level, plus half of those in it."""
    ranks: Floats = np.cumsum(shares, axis=-1) - shares / 2
    return ranks


def tabulate(trial: Trial, *, dense: bool = True) -> CountTable:
    """Count a trial's subjects; in a dense table if that is allowed, and small."""
    n_levels, n_clusters = len(trial.codebook.levels), len(trial.codebook.clusters)
    # With the cluster varying slowest, rows sorted by cluster stay in the cache.
    key = trial.cluster.astype(np.int64, copy=False) * n_levels
    key += trial.level
    key *= 2
    key += trial.is_treated
    is_dense = dense and n_levels * n_clusters <= _DENSE_CELLS_PER_ROW * len(key)
    sums = () if trial.weights is None else trial.weight_sums()
    return sum_into_cells(key, (n_levels, n_clusters), is_dense, trial.counts, *sums)


def sum_into_cells(
    key: Ints,
    shape: tuple[int, int],
    is_dense: bool,
    counts: Floats | None,
    *sums: Floats,
) -> CountTable:
    """Sum rows' counts, and any `sums` of w and w**2, by cluster, level and arm."""
    n_levels, n_clusters = shape
    layout: Layout = Dense()
    n_cells = n_levels * n_clusters
    if not is_dense:
        cluster, level = np.divmod(key // 2, n_levels)
        cell, cluster, level = combine_codes(cluster, level, n_levels)
        layout = Sparse(level, cluster, *shape)
        key, n_cells = 2 * cell + key % 2, len(level)

    def table(values: Floats | None) -> CountTable:
        if values is None:
            cells: Any = np.bincount(key, minlength=2 * n_cells)
        else:
            cells = sum_by(key, values, 2 * n_cells)
        if is_dense:  # the arm goes first, and then the level
            cells = cells.reshape(*cells.shape[:-1], n_clusters, n_levels, 2)
            cells = cells.transpose(-1, -2, *range(cells.ndim - 2))
        else:
            cells = np.moveaxis(cells.reshape(*cells.shape[:-1], n_cells, 2), -1, 0)
        control, treated = cells.astype(float, order="C")
        return CountTable(layout, treated, control)

    if not sums:
        return table(counts)
    return replace(table(sums[0]), squares=table(sums[1]), subjects=table(counts))
