"""Counts of subjects by cluster, arm and level: all that any estimate depends on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doorcrt._arrays import NOISE, Bools, Floats, Ints, dot, reciprocal, total
from doorcrt.trial._layouts import Dense, Layout, Sparse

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

    def level_counts(self) -> tuple[Floats, Floats]:
        """Count the treated and the controls per level, in shape (..., n_levels)."""
        treated, control = (
            np.moveaxis(self.layout.by_level(arm)[..., 0], 0, -1)
            for arm in (self.treated, self.control)
        )
        return treated, control

    @cached_property
    def rank_icc(self) -> Floats:
        """The intracluster correlation of mid-ranks, each centred on its arm's mean."""
        treated, control = self.level_counts()
        pooled = treated + control
        n_subjects = total(pooled)
        rank = midranks(pooled / n_subjects[..., None])
        sums = self.layout.dot(
            self.treated + self.control,
            self.layout.from_level(np.moveaxis(rank, -1, 0)[..., None]),
        )
        squares = np.zeros_like(n_subjects)
        for counts, sizes in ((treated, self.n_treated), (control, self.n_control)):
            mean = (dot(counts, rank) * reciprocal(total(counts)))[..., None]
            sums -= sizes * mean
            squares = squares + dot(counts, (rank - mean) ** 2)
        sizes = self.n_treated + self.n_control
        mean_product = (dot(sums, sums) - squares) * reciprocal(dot(sizes, sizes - 1))
        mean_square = squares / n_subjects
        return mean_product / np.where(mean_square > NOISE**2, mean_square, np.inf)


def midranks(shares: Floats) -> Floats:
    """Return the share of subjects before each level, plus half of those in it."""
    ranks: Floats = np.cumsum(shares, axis=-1) - shares / 2
    return ranks


def tabulate(
    level: Ints,
    is_treated: Bools,
    cluster: Ints,
    counts: Floats | None,
    shape: tuple[int, int],
) -> CountTable:
    """Count rows into a table of shape (n_levels, n_clusters), dense if small."""
    n_levels, n_clusters = shape
    if n_levels * n_clusters > _DENSE_CELLS_PER_ROW * len(level):
        return tabulate_sparse(level, is_treated, cluster, counts, shape)
    # With the cluster varying slowest, rows sorted by cluster stay in the cache.
    key = _cell_and_arm(level, is_treated, cluster, n_levels)
    cells = np.bincount(key, counts, 2 * n_levels * n_clusters)
    control, treated = cells.reshape(n_clusters, n_levels, 2).T.astype(float, order="C")
    return CountTable(Dense(), treated, control)


def tabulate_sparse(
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
