"""Counts of subjects by cluster, arm and level: all that any estimate depends on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt.reading._trial import Trial
from doorcrt.scores._layouts import Dense, Layout, Sparse

# A dense table is used while it has no more than this many cells per row of data.
_DENSE_CELLS_PER_ROW = 2


@dataclass(frozen=True)
class CountTable:
    """The treated and control subjects in each cell, for one trial or a batch."""

    layout: Layout
    treated: Floats
    control: Floats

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
    rows = trial.level, trial.is_treated, trial.cluster, trial.counts
    shape = len(trial.codebook.levels), len(trial.codebook.clusters)
    is_small = shape[0] * shape[1] <= _DENSE_CELLS_PER_ROW * len(trial.level)
    return (_count_dense if dense and is_small else _count_sparse)(*rows, shape)


def _count_dense(
    level: Ints,
    is_treated: Bools,
    cluster: Ints,
    counts: Floats | None,
    shape: tuple[int, int],
) -> CountTable:
    n_levels, n_clusters = shape
    # With the cluster varying slowest, rows sorted by cluster stay in the cache.
    key = _cell_and_arm(level, is_treated, cluster, n_levels)
    cells = np.bincount(key, counts, 2 * n_levels * n_clusters)
    control, treated = cells.reshape(n_clusters, n_levels, 2).T.astype(float, order="C")
    return CountTable(Dense(), treated, control)


def _count_sparse(
    level: Ints,
    is_treated: Bools,
    cluster: Ints,
    counts: Floats | None,
    shape: tuple[int, int],
) -> CountTable:
    """Count rows into their occupied cells, by sorting."""
    n_levels, n_clusters = shape
    key = _cell_and_arm(level, is_treated, cluster, n_levels)
    if counts is None:
        key.sort()
        counts = np.ones(len(key))
    else:
        order = np.argsort(key)
        key, counts = key[order], counts[order]
    treated = counts * (key & 1)
    control = counts - treated
    key >>= 1
    starts = np.flatnonzero(np.append(True, key[1:] != key[:-1]))
    if len(starts) < len(key):
        key = key[starts]
        treated = np.add.reduceat(treated, starts)
        control = np.add.reduceat(control, starts)
    cell_cluster = key // n_levels
    layout = Sparse(key - cell_cluster * n_levels, cell_cluster, n_levels, n_clusters)
    return CountTable(layout, treated, control)


def _cell_and_arm(level: Ints, is_treated: Bools, cluster: Ints, n_levels: int) -> Ints:
    key = cluster.astype(np.int64, copy=False) * n_levels
    key += level
    key <<= 1
    key += is_treated
    return key
