"""A trial's subjects apart from their arms, to be scored under other assignments."""

from functools import cached_property

import numpy as np

from doorcrt._arrays import Floats, Ints, sum_by
from doorcrt.reading._columns import combine_codes, one_row_each
from doorcrt.reading._trial import Trial
from doorcrt.scores._blocks import BlockScores, Rows
from doorcrt.scores._cells import Cells
from doorcrt.scores._contests import order_of
from doorcrt.scores._pairs import PairScores
from doorcrt.scores._table import CountTable, Dense, Sparse


class Units:
    """Sets of subjects who differ in nothing but their arm, sorted by cell.

    An assignment is the number treated in each, in shape (n_assignments, n_units).
    Without `by_level`, a unit's subjects may differ in outcome too.
    """

    def __init__(self, trial: Trial, *, by_level: bool = True) -> None:
        self.trial = trial
        self.order = order_of(trial.codebook)
        self._n_levels = len(trial.codebook.levels)
        self.cells, cell = Cells.of(trial)
        unit = cell
        if by_level:
            unit, _, _ = combine_codes(cell, trial.level, self._n_levels)
        if trial.covariates is not None:
            unit, _, _ = combine_codes(unit, np.arange(len(unit)), len(unit))
        self.of_row = unit  # for each row of the trial
        self._row = one_row_each(unit, unit.max() + 1)
        self.cell = cell[self._row]
        self.cluster = trial.cluster[self._row]
        self.level = trial.level[self._row]
        counts = trial.sizes
        self.treated = sum_by(unit, counts * trial.is_treated, len(self))
        self.control = sum_by(unit, counts * ~trial.is_treated, len(self))

    def __len__(self) -> int:
        return len(self._row)

    def arm_sizes(self, group: Ints) -> tuple[Floats, Floats]:
        """Count the treated and the controls in groups of units."""
        n_groups = int(group.max()) + 1
        treated = sum_by(group, self.treated, n_groups)
        return treated, sum_by(group, self.control, n_groups)

    def pair_scores(self, treated: Floats) -> PairScores:
        """Score a batch of assignments for the within and between methods."""
        place, layout = self._table
        arms = np.array([treated, self.treated + self.control - treated])
        if len(layout.level) < len(self) or not self.cells.are_nested:
            arms = sum_by(place, arms, len(layout.level))
        is_sparse = layout.n_levels * layout.n_clusters > 2 * len(layout.level)
        if is_sparse or not self.order.suits_dense:
            return PairScores(CountTable(layout, *arms), self.order)
        dense = np.zeros((2, layout.n_levels, len(treated), layout.n_clusters))
        dense[:, layout.level, :, layout.cluster] = np.moveaxis(arms, -1, 0)
        return PairScores(CountTable(Dense(), *dense), self.order)

    def block_scores(self, treated: Floats) -> BlockScores:
        """Score a batch of assignments for the adjusted method."""
        counts = np.hstack([self.treated + self.control - treated, treated])
        covariates = self.trial.covariates
        if covariates is not None:
            covariates = np.tile(covariates[:, self._row], 2)
        return BlockScores(self._rows, counts, covariates, self.order)

    @cached_property
    def _table(self) -> tuple[Ints, Sparse]:
        place, cluster, level = combine_codes(self.cluster, self.level, self._n_levels)
        return place, Sparse(level, cluster, self._n_levels, self.cells.n_clusters)

    @cached_property
    def _rows(self) -> Rows:
        cell: Ints
        row: Ints
        if self.trial.covariates is None:
            cell, row = np.arange(len(self.cells)), self.cell
        else:
            cell, row = self.cell, np.arange(len(self))
        return in_both_arms(self.cells, cell, row, self.level, self._n_levels)


def in_both_arms(
    cells: Cells, cell: Ints, row: Ints, level: Ints, n_levels: int
) -> Rows:
    """List some rows' `cell`, and their entries, for the controls and the treated."""
    return Rows(
        cells,
        np.tile(cell, 2),
        np.repeat([False, True], len(cell)),
        np.append(row, row + len(cell)),
        np.tile(level, 2),
        n_levels,
    )
