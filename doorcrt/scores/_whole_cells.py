"""Scores under assignments that give all of a cell's subjects the same arm.

How one cell fares against another does not depend on the assignment. So pairs of
subjects are judged once, and each assignment then costs a product of small matrices.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from doorcrt._arrays import Floats, Ints, dot, reciprocal, sum_by
from doorcrt.reading._columns import combine_codes
from doorcrt.reading._trial import Trial
from doorcrt.scores._blocks import BlockScores, Rows
from doorcrt.scores._kernels import OrderKernel
from doorcrt.scores._pairs import Clusters
from doorcrt.scores._table import Layout, Sparse
from doorcrt.scores._units import Units, in_both_arms

_MOST_SCORES = 2 * 10**7  # units times cells, which are held at once
_PRODUCTS_PER_RANK = 100  # in a matrix product, in the time that ranks one unit
_FEW_LEVELS = 8  # in a cell; so few are ranked as fast as they are looked up


def suits_whole_cells(units: Units, *, adjusts: bool) -> bool:
    """Tell whether `WholeCells` can score a trial, and would save time."""
    treated, control = units.arm_sizes(units.cell)
    if (treated * control).any() or not (adjusts or units.cells.are_nested):
        return False
    n_cells = len(units.cells)
    n_scored = len(units)
    covariates = units.trial.covariates
    if covariates is not None:
        n_stand_ins = min(len(units), (len(covariates) + 1) * n_cells)
        n_scored = max(len(_by_outcome(units.trial)), n_stand_ins)
    if n_scored * n_cells > _MOST_SCORES:
        return False
    if n_cells**2 > _PRODUCTS_PER_RANK * len(units):
        return False
    return bool(units.trial.codebook.tiers) or len(units) > _FEW_LEVELS * n_cells


def _by_outcome(trial: Trial) -> Units:
    return Units(replace(trial, covariates=None))


class _StandIns(NamedTuple):
    """A few rows for each cell, which a regression cannot tell from its subjects."""

    cell: Ints
    counts: Floats
    covariates: Floats | None  # (n_covariates, n_rows)
    scores: Floats  # against each cell of the block, (n_cells, n_rows)


class WholeCells:
    """A trial whose cells each have one arm, under every assignment.

    Attributes
    ----------
    units : Units
        The cells, in which an assignment counts the treated.
    subjects : Units
        Those of a cell who share an outcome.
    """

    def __init__(self, subjects: Units) -> None:
        self._trial = subjects.trial
        if self._trial.covariates is not None:
            subjects = _by_outcome(self._trial)
        self.subjects = subjects
        self.units = Units(subjects.trial, by_level=False)
        self._counts = subjects.treated + subjects.control
        self._cells = subjects.cells
        self._sizes = sum_by(subjects.cell, self._counts, len(self._cells))

    def pair_scores(self, treated: Floats) -> Clusters:
        """Score a batch of assignments for the between method."""

        def rank_icc() -> Floats:
            is_treated = treated[:, self.subjects.cell] > 0
            return self.subjects.pair_scores(self._counts * is_treated).rank_icc

        control = self._sizes - treated
        order = self.subjects.order
        return _OneArmClusters(treated, control, order, self._between, rank_icc)

    def block_scores(self, treated: Floats) -> BlockScores:
        """Score a batch of assignments for the adjusted method."""
        cell, sizes, covariates, _ = self._stand_ins
        is_treated = treated[:, cell] > 0
        counts = np.hstack([sizes * ~is_treated, sizes * is_treated])
        if covariates is not None:
            covariates = np.tile(covariates, 2)
        spread = partial(self._spread, treated)
        return _CellScores(self._rows, counts, covariates, self._kernel, spread)

    @cached_property
    def _between(self) -> Floats:
        """The mean score of each cluster against each cluster, whatever the blocks."""
        one_block = np.zeros(len(self._cells), np.intp)
        return self._cell_means(self._against_cells(one_block))

    @cached_property
    def _within_blocks(self) -> Floats:
        return self._against_cells(self._cells.block)

    @cached_property
    def _means(self) -> Floats:
        return self._cell_means(self._within_blocks)

    @cached_property
    def _stand_ins(self) -> _StandIns:
        """Replace a cell's subjects by one row, and one more for each covariate."""
        covariates = self._trial.covariates
        if covariates is None:
            cell = np.arange(len(self._cells))
            return _StandIns(cell, self._sizes, None, self._means)
        unit = self.subjects.of_row
        of_row = self.subjects.cell[unit]
        sizes = self._trial.sizes
        ends = np.bincount(of_row).cumsum()
        values, scores = [], []
        for rows in np.split(np.argsort(of_row, kind="stable"), ends[:-1]):
            mixing = _condense(covariates[:, rows], sizes[rows])
            values.append(covariates[:, rows] @ mixing)
            scores.append(self._within_blocks[:, unit[rows]] @ mixing)
        n_rows = np.array([each.shape[1] for each in values])
        cell = np.repeat(np.arange(len(n_rows)), n_rows)
        counts = (self._sizes / n_rows)[cell]
        return _StandIns(cell, counts, np.hstack(values), np.hstack(scores))

    @cached_property
    def _rows(self) -> Rows:
        """The stand-ins' rows, in which each is a level of its own."""
        cell = self._stand_ins.cell
        each = np.arange(len(cell))
        return in_both_arms(self._cells, cell, each, each, len(cell))

    @cached_property
    def _kernel(self) -> "_CellKernel":
        return _CellKernel(cell=self._stand_ins.cell, scores=self._stand_ins.scores)

    def _against_cells(self, block: Ints) -> Floats:
        """Score each subject against each cell of its block: (n_cells, n_subjects).

        The score is the mean over the cell, with the subject on the treated side.
        """
        subjects = self.subjects
        n_levels = len(subjects.trial.codebook.levels)
        place, group, level = combine_codes(
            block[subjects.cell], subjects.level, n_levels
        )
        layout = Sparse(level, group, n_levels, int(block.max()) + 1)
        opponents = np.zeros((len(self._cells), len(level)))
        np.add.at(opponents, (subjects.cell, place), self._counts)
        everyone = np.ones(len(level))
        sums = subjects.order.against(everyone, opponents, layout, treated=True)
        return sums[:, place] / self._sizes[:, None]

    def _cell_means(self, scores: Floats) -> Floats:
        sums = sum_by(self.subjects.cell, scores * self._counts, len(self._cells))
        return sums / self._sizes

    def _spread(self, treated: Floats) -> Floats:
        """Sum the squares of the subjects' scores that the stand-ins do not show."""
        block, n_blocks = self._cells.block, self._cells.n_blocks
        shares = []
        for opponents in (self._sizes - treated, treated):
            # In a block of one arm, each subject meets all the others.
            has_none = sum_by(block, opponents, n_blocks)[:, block] == 0
            met = np.where(has_none, self._sizes, opponents)
            shares.append(met * reciprocal(sum_by(block, met, n_blocks))[:, block])

        def squares(cell: Ints, deviations: Floats) -> Floats:
            by_arm = (each @ deviations.T for each in shares)
            gaps = np.where(treated[:, cell] > 0, *by_arm)
            return dot(gaps, gaps)

        around_means = squares(*self._deviations)
        if self._trial.covariates is None:
            return around_means
        return around_means - squares(self._stand_ins.cell, self._shown_deviations)

    @cached_property
    def _shown_deviations(self) -> Floats:
        cell, counts, _, scores = self._stand_ins
        return np.transpose((scores - self._means[:, cell]) * np.sqrt(counts))

    @cached_property
    def _deviations(self) -> tuple[Ints, Floats]:
        """Rows R, and their cells, with the same sums of squares as the subjects.

        If X holds a cell's centred scores and X = QR, then Xw and Rw are equally long
        for any weights w, but R has at most a row for each cell of the block.
        """
        cell, block = self.subjects.cell, self._cells.block
        centred = self._within_blocks - self._means[:, cell]
        centred *= np.sqrt(self._counts)
        factors = []
        for own in range(len(block)):
            is_met = block == block[own]
            triangle = np.linalg.qr(centred[np.ix_(is_met, cell == own)].T, mode="r")
            factor = np.zeros((len(triangle), len(block)))
            factor[:, is_met] = triangle
            factors.append(factor)
        owner = np.repeat(np.arange(len(block)), [len(factor) for factor in factors])
        return owner, np.vstack(factors)


def _condense(covariates: Floats, counts: Floats) -> Floats:
    """Return the matrix that turns a cell's subjects into k rows of equal weight.

    Any column keeps its mean, and its sums of products with the covariates. To that
    end, take its coordinates on an orthonormal basis of a constant and the covariates,
    and give it the same ones on Helmert's basis of the k rows.
    """
    shares = counts / counts.sum()
    root = np.sqrt(shares)[:, None]
    centred = covariates.T - covariates @ shares
    basis, _ = np.linalg.qr(np.hstack([root, root * centred]))
    k = basis.shape[1]
    mixing: Floats = shares[:, None] + np.sqrt(k) * root * basis[:, 1:] @ helmert(k)
    return mixing


@dataclass(eq=False)
class _OneArmClusters(Clusters):
    """What `PairScores` gives, from the mean `scores[k, i]` of cluster i against k."""

    n_treated: Floats
    n_control: Floats
    kernel: OrderKernel
    _scores: Floats
    _rank_icc: Callable[[], Floats]

    @property
    def estimate(self) -> Floats:
        return np.zeros_like(self.n_treated)

    @property
    def variance(self) -> Floats:
        return np.zeros_like(self.n_treated)

    @cached_property
    def rank_icc(self) -> Floats:
        return self._rank_icc()

    def against_all(self, weights: Floats, *, treated: bool) -> Floats:
        """Score each cluster of one arm against the weighted clusters of the other."""
        is_treated = self.n_treated > 0
        if treated:
            return (weights * ~is_treated) @ self._scores * is_treated
        return (weights * is_treated) @ self._scores.T * ~is_treated


@dataclass(frozen=True, kw_only=True, eq=False)
class _CellKernel(OrderKernel):
    """The DOOR score, looked up for opponents who come in whole cells."""

    cell: Ints  # of each level
    scores: Floats  # the mean of each level against each cell, (n_cells, n_levels)

    def against(
        self, subjects: Floats, opponents: Floats, layout: Layout, *, treated: bool
    ) -> Floats:
        assert isinstance(layout, Sparse)
        by_cell = sum_by(self.cell[layout.level], opponents, len(self.scores))
        sums: Floats = np.take(by_cell @ self.scores, layout.level, axis=-1)
        if treated:
            return sums
        # A pair's two scores, with either subject on the treated side, add up to one.
        return layout.from_cluster(layout.by_cluster(opponents)) - sums


class _CellScores(BlockScores):
    """Block scores of stand-ins, which hide some of their subjects' spread."""

    def __init__(
        self,
        rows: Rows,
        counts: Floats,
        covariates: Floats | None,
        order: OrderKernel,
        spread: Callable[[], Floats],
    ) -> None:
        super().__init__(rows, counts, covariates, order)
        self._spread = spread

    @property
    def spread(self) -> Floats:
        return self._spread()
