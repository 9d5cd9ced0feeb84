"""Subjects' scores within their blocks: all that the adjusted method sees."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from doorcrt._arrays import Bools, Floats, Ints, dot, reciprocal, sum_by
from doorcrt.reading._columns import combine_codes, one_row_each
from doorcrt.reading._trial import Trial
from doorcrt.scores._cells import Cells
from doorcrt.scores._censored import CensoredRows, censored_rows
from doorcrt.scores._contests import order_of
from doorcrt.scores._kernels import RANKS, Kernel, OrderKernel
from doorcrt.scores._pairs import PairScores
from doorcrt.scores._table import Sparse, sum_into_cells


@dataclass(frozen=True)
class Rows:
    """Where a trial's subjects can be, whatever their numbers.

    A *row* of the regression holds subjects who share a cell, an arm and covariates.
    An *entry* holds those of a row who also share a level. Entries are in row order.
    """

    cells: Cells
    cell: Ints  # of each row
    is_treated: Bools
    entry_row: Ints
    entry_level: Ints
    n_levels: int
    exposure: Ints | None = None  # of each row, as in a `Trial`

    @cached_property
    def cluster(self) -> Ints:
        """The cluster of each row."""
        return self.cells.cluster[self.cell]

    @cached_property
    def block(self) -> Ints:
        """The block of each row."""
        return self.cells.block[self.cell]

    @cached_property
    def table(self) -> tuple[Sparse, Ints]:
        """A table with blocks in the place of clusters, and each entry's slot in it.

        The slots are the table's cells for the controls, and then for the treated.
        """
        place, block, level = combine_codes(
            self.block[self.entry_row], self.entry_level, self.n_levels
        )
        layout = Sparse(level, block, self.n_levels, self.cells.n_blocks)
        return layout, place + len(level) * self.is_treated[self.entry_row]


class BlockScores:
    """The scores u of one trial or a batch.

    In a block whose pairs have the mean score theta, a treated subject's u is its mean
    score against the controls, less theta / 2. A control's is theta / 2, less the mean
    score of the treated against it. In a block of one arm, each subject takes both
    sides against all the others, and its u is the mean of those two. By exposure time,
    an all-treated block takes the treated side alone, since the other would credit
    the controls with half of any difference between the times.

    Parameters
    ----------
    counts : ndarray of shape (..., n_entries)
        The subjects or, with probability weights, the sums of w.
    covariates : ndarray of shape (n_covariates, ..., n_rows), optional
    weighted : tuple of two ndarrays, optional
        With probability weights, the sums of w**2, and the subjects.
    """

    def __init__(
        self,
        rows: Rows,
        counts: Floats,
        covariates: Floats | None = None,
        order: OrderKernel = RANKS,
        kernel: Kernel | None = None,
        weighted: tuple[Floats, Floats] | None = None,
        censored: CensoredRows | None = None,
    ) -> None:
        self.rows, self._counts, self._weighted = rows, counts, weighted
        self.covariates = np.empty((0, 1)) if covariates is None else covariates
        self.order = order
        self.kernel = kernel or order
        self.censored = censored
        self.sizes = self._by_row(counts)

    @classmethod
    def of(cls, trial: Trial, order: OrderKernel | None = None) -> "BlockScores":
        """Score one trial, collapsing the rows that nothing tells apart."""
        cells, cell = Cells.of(trial)
        n_levels, covariates = len(trial.codebook.levels), trial.covariates
        arm = trial.is_treated if trial.exposure is None else trial.exposure
        n_arms = 2 if trial.exposure is None else int(arm.max()) + 1
        entry: Ints | None
        if covariates is None:
            entry, arms, level = combine_codes(
                n_arms * cell + arm, trial.level, n_levels
            )
            row, cell, arm = combine_codes(arms // n_arms, arms % n_arms, n_arms)
        else:
            entry = _identical_rows(trial, n_arms * cell + arm, covariates)
            kept = (
                slice(None) if entry is None else one_row_each(entry, entry.max() + 1)
            )
            cell, arm, level = cell[kept], arm[kept], trial.level[kept]
            row, covariates = np.arange(len(cell)), covariates[:, kept]
        exposure = None if trial.exposure is None else arm.astype(np.intp)
        rows = Rows(cells, cell, arm > 0, row, level, n_levels, exposure)

        order = order or order_of(trial.codebook)
        counts = (
            trial.sizes
            if entry is None
            else np.bincount(entry, trial.counts).astype(float)
        )
        if trial.weights is None:
            return cls(rows, counts, covariates, order)
        sums, squares = (
            each if entry is None else sum_by(entry, each, len(level))
            for each in trial.weight_sums()
        )
        censored = censored_rows(trial, entry)
        return cls(rows, sums, covariates, order, None, (squares, counts), censored)

    @cached_property
    def counted(self) -> "BlockScores":
        """The same subjects without their probability weights."""
        counts = self._counts if self._weighted is None else self._weighted[1]
        return BlockScores(self.rows, counts, self.covariates, self.order)

    def kappa(self, group: Ints, n_groups: int) -> Floats | float:
        """Return the sum of w**2 over that of w, in groups of cells."""
        if self._weighted is None:
            return 1.0
        group = group[self.rows.cell]
        squares = sum_by(group, self._by_row(self._weighted[0]), n_groups)
        return squares * reciprocal(sum_by(group, self.sizes, n_groups))

    def in_clusters(self) -> PairScores:
        """Score one trial's subjects by their clusters, with no regard to blocks."""
        rows = self.rows
        level = rows.cluster[rows.entry_row] * rows.n_levels + rows.entry_level
        key = 2 * level + rows.is_treated[rows.entry_row]
        sums = [self._counts]
        if self._weighted is not None:
            sums = [self._weighted[1], self._counts, self._weighted[0]]
        shape = rows.n_levels, rows.cells.n_clusters
        return PairScores(sum_into_cells(key, shape, False, *sums), self.order)

    def under(self, kernel: Kernel) -> "BlockScores":
        """Score the same pairs in another way."""
        return self._with(self.rows, self.covariates, kernel)

    def unadjusted(self) -> "BlockScores":
        """Score the same subjects as one block, with no covariates."""
        rows = self.rows
        cells = Cells.of_one_block(rows.cells.n_clusters)
        return self._with(
            replace(rows, cells=cells, cell=rows.cluster), None, self.kernel
        )

    def count_pairs(self) -> float:
        """Count the pairs of distinct outcomes that scoring one trial compares."""
        layout, slot = self.rows.table
        is_held = np.bincount(slot, minlength=2 * len(layout.level)).reshape(2, -1) > 0
        control, treated = layout.by_cluster(is_held.astype(float))
        pairs = treated * control
        return float(np.where(pairs > 0, pairs, (treated + control) ** 2).sum())

    def arm_sizes(self, group: Ints, n_groups: int) -> tuple[Floats, Floats]:
        """Count the treated and the controls in groups of rows."""
        both = sum_by(group + n_groups * self.rows.is_treated, self.sizes, 2 * n_groups)
        return both[..., n_groups:], both[..., :n_groups]

    @property
    def n_treated(self) -> Floats:
        """Treated subjects per cluster."""
        return self.arm_sizes(self.rows.cluster, self.rows.cells.n_clusters)[0]

    @property
    def n_control(self) -> Floats:
        """Controls per cluster."""
        return self.arm_sizes(self.rows.cluster, self.rows.cells.n_clusters)[1]

    def paired_level_counts(self) -> Floats:
        """Count the subjects per level, in the blocks of one trial with both arms."""
        rows = self.rows
        treated, control = self.arm_sizes(rows.block, rows.cells.n_blocks)
        is_paired = (treated * control > 0)[rows.block][rows.entry_row]
        return sum_by(rows.entry_level, self._counts * is_paired, rows.n_levels)

    def level_counts(self) -> tuple[Floats, Floats]:
        """Count the treated and the controls per level, in shape (..., n_levels)."""
        rows = self.rows
        is_treated = rows.is_treated[rows.entry_row]
        treated, control = (
            sum_by(rows.entry_level, self._counts * arm, rows.n_levels)
            for arm in (is_treated, ~is_treated)
        )
        return treated, control

    @property
    def block_estimates(self) -> Floats:
        """Each block's theta; NaN for a block of one arm."""
        return self._scores[0]

    @cached_property
    def means(self) -> Floats:
        """The mean of u in each row."""
        if self._rows_are_entries:
            return self._scores[1]
        return self._by_row(self._counts * self._scores[1]) * reciprocal(self.sizes)

    @property
    def spread(self) -> Floats:
        """The sum of squares of u around the rows' means, in shape (...)."""
        gaps = self._scores[1] - np.take(self.means, self.rows.entry_row, axis=-1)
        return dot(self._counts * gaps, gaps) + self._hidden_squares(self._counts)

    def own_products(self, residuals: Floats) -> Floats | None:
        """Sum (w r)**2 over subjects, given each row's mean r; None without weights."""
        if self._weighted is None:
            return None
        own = self.entry_residuals(residuals)
        squares = self._weighted[0]
        return dot(squares * own, own) + self._hidden_squares(squares)

    def entry_residuals(self, residuals: Floats) -> Floats:
        """Return each entry's r, given each row's mean r."""
        fitted = np.take(self.means - residuals, self.rows.entry_row, axis=-1)
        return self._scores[1] - fitted

    def _with(
        self, rows: Rows, covariates: Floats | None, kernel: Kernel
    ) -> "BlockScores":
        weights = self._weighted, self.censored
        return BlockScores(rows, self._counts, covariates, self.order, kernel, *weights)

    def _hidden_squares(self, weights: Floats) -> Floats | float:
        """Sum the squares of u within the entries, if a level's subjects differ."""
        return 0.0 if self._hidden is None else dot(weights, self._hidden)

    @cached_property
    def _hidden(self) -> Floats | None:
        layout, slot = self.rows.table
        _, first, second = self._sides()
        by_arm = []
        for own, other, treated in ((second, first, False), (first, second, True)):
            hidden = self.kernel.hidden_variance(own, other, layout, treated=treated)
            if hidden is None:
                return None
            per_opponent = reciprocal(layout.by_cluster(other))
            by_arm.append(hidden * layout.from_cluster(per_opponent**2))
        return np.take(np.concatenate(by_arm, axis=-1), slot, axis=-1)

    def _sides(self) -> tuple[Bools, Floats, Floats]:
        """Mark the blocks of one arm, and count the treated and the control side."""
        layout, slot = self.rows.table
        both = sum_by(slot, self._counts, 2 * len(layout.level))
        control, treated = np.split(both, 2, axis=-1)
        one_arm = layout.by_cluster(treated) * layout.by_cluster(control) == 0
        is_alone = layout.from_cluster(one_arm)
        return one_arm, treated + is_alone * control, control + is_alone * treated

    @cached_property
    def _scores(self) -> tuple[Floats, Floats]:
        """Return each block's theta, and each entry's u."""
        layout, slot = self.rows.table
        one_arm, first, second = self._sides()
        is_alone = one_arm[..., layout.cluster]
        per_first, per_second = (
            reciprocal(layout.by_cluster(side)) for side in (first, second)
        )
        forward = self.kernel.against(first, second, layout, treated=True)
        forward *= layout.from_cluster(per_second)
        backward = self.kernel.against(second, first, layout, treated=False)
        backward *= layout.from_cluster(per_first)
        theta = layout.dot(first, forward) * per_first
        half = layout.from_cluster(theta / 2)
        sides = [half - backward, forward - half]
        u = [np.where(is_alone, (forward - backward) / 2, side) for side in sides]
        if self.rows.exposure is not None:
            # A block's constant is absorbed; this one leaves the DOOR score as it is.
            u[1] = np.where(is_alone, forward - 2 * half, u[1])
        by_entry = np.take(np.concatenate(u, axis=-1), slot, axis=-1)
        return np.where(one_arm, np.nan, theta), by_entry

    @property
    def _rows_are_entries(self) -> bool:
        return len(self.rows.cell) == len(self.rows.entry_row)

    def _by_row(self, entries: Floats) -> Floats:
        if self._rows_are_entries:
            return entries
        return sum_by(self.rows.entry_row, entries, len(self.rows.cell))


def _identical_rows(trial: Trial, group: Ints, covariates: Floats) -> Ints | None:
    """Give one code to the rows that nothing tells apart, unless there are few."""
    sample = covariates[:, :: len(group) // 1000 + 1]
    if np.unique(sample, axis=1).shape[1] > sample.shape[1] / 2:
        return None  # measurements seldom repeat
    code, _, _ = combine_codes(group, trial.level, len(trial.codebook.levels))
    for column in covariates:
        values, place = np.unique(column, return_inverse=True)
        code, _, _ = combine_codes(code, place, len(values))
    return code
