"""The inverse of the working correlation, and least squares on blocks under it.

Up to a factor, a cluster's working correlation is I + alpha V + beta J, where V marks
two subjects of one cluster-period, and J any two. By the Woodbury identity, applied
once for each, its inverse leaves a subject's distance from its cluster-period's mean as
it is, and turns that mean x into::

    d (x - m) + d D m        d = 1 / (1 + alpha n)        D = 1 / (1 + beta sum(n d))

Here n is the cluster-period's size, and m the cluster's mean of x with weights n d.
Everything below acts on a number for each cell, in shape (..., n_cells).
"""

from functools import cached_property

import numpy as np

from doorcrt._arrays import Floats, Ints, reciprocal, sum_by
from doorcrt.reading._limits import MOST_LINKED_BLOCKS, check_limit
from doorcrt.scores._cells import Cells, Panels, padded


class Working:
    """Independent subjects: the case of alpha = beta = 0."""

    def __init__(self, cells: Cells, sizes: Floats) -> None:
        self.cells = cells
        self.sizes = sizes

    def inverse(self, means: Floats) -> Floats:
        """Apply the inverse correlation to a column that is constant in each cell."""
        return means

    def without_blocks(self, means: Floats) -> Floats:
        """Subtract the generalised least-squares fit on the blocks' indicators."""
        totals = self._by_block(self.sizes * self.inverse(means))
        return means - np.take(self._solve(totals), self.cells.block, axis=-1)

    def whitened(self, values: Floats) -> list[Floats]:
        """Return S R' for each stack of panels, where S lays out the cells' values.

        R'R is the inverse of A, the blocks' indicators' own inner products.
        """
        root = np.take(np.sqrt(self._per_block), self.cells.block, axis=-1)
        return [padded(values * root, stack.cell) for stack in self.cells.panels]

    def _solve(self, totals: Floats) -> Floats:
        return totals * self._per_block

    @cached_property
    def _row_sums(self) -> Floats:
        """A times a vector of ones; that is all of A when it is diagonal."""
        return self._by_block(self.sizes * self.inverse(np.ones_like(self.sizes)))

    @cached_property
    def _per_block(self) -> Floats:
        return reciprocal(self._row_sums)

    def _by_block(self, values: Floats) -> Floats:
        return sum_by(self.cells.block, values, self.cells.n_blocks)


class CorrelatedWorking(Working):
    """An ICC within a period, in shape (...), and a share of it between periods."""

    def __init__(
        self, cells: Cells, sizes: Floats, icc: Floats, autocorrelation: float
    ) -> None:
        super().__init__(cells, sizes)
        self._cluster_period, self._cluster_of, _ = cells.cluster_periods
        if not cells.block_period.any():
            autocorrelation = 1.0
        odds = (icc / (1 - icc))[..., None]
        self._alpha = odds * (1 - autocorrelation)
        self._beta = odds * autocorrelation
        cluster_period_sizes = self._by_cluster_period(sizes)
        self._per_cluster_period = reciprocal(cluster_period_sizes)
        self._d = 1 / (1 + self._alpha * cluster_period_sizes)
        self._weights = cluster_period_sizes * self._d
        cluster_weights = self._by_cluster(self._weights)
        self._per_cluster = reciprocal(cluster_weights)
        self._big_d = 1 / (1 + self._beta * cluster_weights)

    def inverse(self, means: Floats) -> Floats:
        is_split = len(self._cluster_of) < len(self.cells)
        x = means
        if is_split:
            x = self._by_cluster_period(self.sizes * means) * self._per_cluster_period
        m = self._by_cluster(self._weights * x) * self._per_cluster
        shrunk = np.take(self._big_d * m, self._cluster_of, -1)
        result: Floats = self._d * (x - np.take(m, self._cluster_of, -1) + shrunk)
        if not is_split:
            return result
        from_cluster_period: Floats = means - np.take(x, self._cluster_period, -1)
        return from_cluster_period + np.take(result, self._cluster_period, -1)

    def whitened(self, values: Floats) -> list[Floats]:
        if self.cells.are_nested:
            return super().whitened(values)
        stacks = zip(self.cells.panels, self._roots, strict=True)
        return [padded(values, stack.cell) @ _t(root) for stack, root in stacks]

    def _solve(self, totals: Floats) -> Floats:
        if self.cells.are_nested:
            return super()._solve(totals)
        effects = np.empty_like(totals)
        for stack, root in zip(self.cells.panels, self._roots, strict=True):
            solved = _t(root) @ (root @ padded(totals, stack.block)[..., None])
            is_real = stack.block >= 0
            effects[..., stack.block[is_real]] = solved[..., 0][..., is_real]
        return effects

    @cached_property
    def _roots(self) -> list[Floats]:
        check_limit(
            "With Exchangeable, the number of blocks that clusters link",
            max(stack.block.shape[1] for stack in self.cells.panels),
            MOST_LINKED_BLOCKS,
            "Group the periods or the strata, or use Independent.",
        )
        matrices = map(self._inner_products, self.cells.panels)
        return [np.linalg.inv(np.linalg.cholesky(matrix)) for matrix in matrices]

    def _inner_products(self, stack: Panels) -> Floats:
        """Return A for each panel, in shape (..., n_grids, n_blocks, n_blocks).

        Its diagonal comes from its row sums: the direct formula subtracts two numbers
        that are nearly equal when cells are large.
        """
        sizes = padded(self.sizes, stack.cell)
        shrunk = sizes * padded(self._d, self._cluster_period[stack.cell])
        of_cluster = padded(self._beta * self._big_d, stack.cluster)[..., None]
        links = _t(shrunk * of_cluster) @ shrunk
        period: Ints = self.cells.block_period[stack.block]
        same_period = period[:, :, None] == period[:, None, :]
        links += same_period * self._alpha[..., None, None] * (_t(shrunk) @ sizes)
        identity = np.eye(period.shape[1])
        links *= 1 - identity
        diagonal = padded(self._row_sums, stack.block) + links.sum(axis=-1)
        diagonal = np.where(diagonal > 0, diagonal, 1.0)  # padding, or an empty block
        matrix: Floats = identity * diagonal[..., None] - links
        return matrix

    def _by_cluster_period(self, values: Floats) -> Floats:
        if len(self._cluster_of) == len(self.cells):
            return values
        return sum_by(self._cluster_period, values, len(self._cluster_of))

    def _by_cluster(self, cluster_periods: Floats) -> Floats:
        return sum_by(self._cluster_of, cluster_periods, self.cells.n_clusters)


def _t(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)
