"""Which clusters meet in which blocks. A block is a stratum in a period."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from doorcrt._arrays import Floats, Ints
from doorcrt.reading._columns import combine_codes
from doorcrt.reading._limits import MOST_PANEL_CELLS, check_limit
from doorcrt.reading._trial import Trial


class Panels(NamedTuple):
    """Cluster by block grids of similar size, padded to one shape with -1.

    No cluster or block is in two grids, so a matrix over blocks splits along them.
    """

    cell: Ints  # (n_grids, n_clusters, n_blocks)
    cluster: Ints  # (n_grids, n_clusters)
    block: Ints  # (n_grids, n_blocks)


@dataclass(frozen=True)
class Cells:
    """The occupied pairs of a cluster and a block, sorted by cluster.

    A cluster-period holds one cell or, if strata cut across clusters, several.
    """

    cluster: Ints  # of each cell
    block: Ints
    block_stratum: Ints  # of each block
    block_period: Ints

    @classmethod
    def of(cls, trial: Trial) -> tuple["Cells", Ints]:
        """Return a trial's cells, and the cell of each row."""
        stratum, period = trial.stratum, trial.period
        if stratum is not None and period is not None:
            block, *labels = combine_codes(stratum, period, int(period.max()) + 1)
        elif stratum is None and period is None:
            return cls.of_one_block(len(trial.codebook.clusters)), trial.cluster
        else:
            block = np.asarray(period if stratum is None else stratum)
            each = np.arange(block.max() + 1)
            labels = [0 * each, each] if stratum is None else [each, 0 * each]
        cell, clusters, blocks = combine_codes(trial.cluster, block, len(labels[0]))
        return cls(clusters, blocks, *labels), cell

    @classmethod
    def of_one_block(cls, n_clusters: int) -> "Cells":
        """Return the cells of a trial with no strata and no periods."""
        one, each = np.zeros(1, np.intp), np.arange(n_clusters)
        return cls(each, np.zeros_like(each), one, one)

    def __len__(self) -> int:
        return len(self.cluster)

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return int(self.cluster[-1]) + 1

    @property
    def n_blocks(self) -> int:
        """The number of blocks."""
        return len(self.block_period)

    @property
    def are_nested(self) -> bool:
        """Whether each cluster lies in one block."""
        return len(self) == self.n_clusters

    @cached_property
    def cluster_periods(self) -> tuple[Ints, Ints, Ints]:
        """Each cell's cluster-period, and the cluster and the period of those."""
        period = self.block_period[self.block]
        cluster_periods = combine_codes(self.cluster, period, int(period.max()) + 1)
        if len(cluster_periods[1]) < len(self):
            return cluster_periods
        return np.arange(len(self)), self.cluster, period  # the cells, in their order

    @cached_property
    def panels(self) -> list[Panels]:
        """The connected sets of clusters and blocks, stacked by their rough size."""
        of_cluster, of_block = self._components()
        heights, widths = np.bincount(of_cluster), np.bincount(of_block)
        check_limit(
            "The number of clusters times the blocks that link them",
            float(heights @ widths),
            MOST_PANEL_CELLS,
            "Group the periods or the strata.",
        )
        row, column = _places(of_cluster, heights), _places(of_block, widths)
        # Sizes within a factor of two share a stack, which bounds the padding.
        size_class = 64 * np.ceil(np.log2(heights)) + np.ceil(np.log2(widths))
        panels = []
        for chosen in (size_class == each for each in np.unique(size_class)):
            cells = np.flatnonzero(chosen[of_cluster[self.cluster]])
            cluster, block = self.cluster[cells], self.block[cells]
            grid = (np.cumsum(chosen) - 1)[of_cluster[cluster]]
            n, height, width = chosen.sum(), heights[chosen].max(), widths[chosen].max()
            shapes = (n, height, width), (n, height), (n, width)
            stack = Panels(*(np.full(shape, -1) for shape in shapes))
            stack.cell[grid, row[cluster], column[block]] = cells
            stack.cluster[grid, row[cluster]] = cluster
            stack.block[grid, column[block]] = block
            panels.append(stack)
        return panels

    def _components(self) -> tuple[Ints, Ints]:
        if self.are_nested:
            return self.block, np.arange(self.n_blocks)
        n, size = self.n_clusters, self.n_clusters + self.n_blocks
        links = np.ones(len(self), bool), (self.cluster, n + self.block)
        graph = sparse.csr_matrix(links, shape=(size, size))
        _, component = connected_components(graph, directed=False)
        return component[:n], component[n:]


def padded(values: Floats, index: Ints) -> Floats:
    """Index the last axis, with zero where the index is -1."""
    return np.where(index >= 0, np.take(values, index, axis=-1), 0.0)


def _places(group: Ints, sizes: Ints) -> Ints:
    """Number the members of each group from zero."""
    order, places = np.argsort(group, kind="stable"), np.empty(len(group), np.intp)
    places[order] = np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group[order]]
    return places
