"""Generalised least squares of the scores on the arm, the blocks and the covariates.

Write <x, z> for x' inverse(Phi) z, and <x, z>_i for cluster i's part of it. Take the
blocks out of every column, and make the covariates and then the arm orthonormal. Call
these columns Q, the last one q, and let s be one over the length that the arm had
left. By the Frisch-Waugh-Lovell theorem, the estimate is c'u for c = s inverse(Phi) q::

    estimate = s <q, u>      e_i = s <q, u>_i - b_i <Q, u>      b_i = s <q, Q>_i
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doorcrt._arrays import Bools, Floats, Ints, dot, reciprocal, sum_by, total
from doorcrt.methods._weights import Weights, snap, without_noise
from doorcrt.methods._working import Working
from doorcrt.scores._blocks import BlockScores, Rows
from doorcrt.scores._cells import Cells, padded
from doorcrt.scores._pairs import count_mates, exchangeable_correlation

# A column with less than this share of its sum of squares left is redundant.
_REDUNDANT = 1e-11
# Shares of the variance, and of tau in G's diagonal, that are only rounding error.
_INACTIVE = 1e-18
_PINNED = 1e-6


@dataclass(frozen=True)
class Columns:
    """Columns split in two, since only the cells' means meet Phi or the blocks."""

    within: Floats  # each row's distance from its cell's mean, (..., n_rows)
    means: Floats  # (..., n_cells)

    def combine(self, coefficients: Floats) -> "Columns":
        """Sum over the columns, which lie on the first axis."""
        parts = self.within, self.means
        return Columns(*(np.einsum("...a,a...i->...i", coefficients, p) for p in parts))


class Regressors:
    """Covariates or contrasts, and then the arm, before any working correlation."""

    def __init__(self, scores: BlockScores, others: Sequence[Floats]) -> None:
        self.rows: Rows = scores.rows
        self.sizes = scores.sizes
        self.cell_sizes = self.by_cell(self.sizes)
        self.kappa = scores.kappa(self.rows.cells.cluster, self.rows.cells.n_clusters)
        listed = [*others, self.rows.is_treated]
        values = np.array([np.broadcast_to(v, self.sizes.shape) for v in listed], float)
        self.squares = dot(values * self.sizes, values)
        self.columns = self.split(values)
        self.within_gram = _gram(self.columns.within * self.sizes, self.columns.within)

    def by_cell(self, values: Floats) -> Floats:
        """Sum the rows of each cell."""
        return sum_by(self.rows.cell, values, len(self.rows.cells))

    def split(self, values: Floats) -> Columns:
        """Split a number for each row."""
        means = self.by_cell(self.sizes * values) * reciprocal(self.cell_sizes)
        return Columns(values - np.take(means, self.rows.cell, axis=-1), means)

    def join(self, columns: Columns) -> Floats:
        """Undo `split`."""
        return columns.within + np.take(columns.means, self.rows.cell, axis=-1)


class Regression(Weights):
    """The weights c. They are NaN in a trial where nothing of the arm is left.

    Attributes
    ----------
    kept : ndarray of shape (n_covariates + 1, ...)
        Whether each column adds something to the blocks and the columns before it.
    is_estimable : ndarray of shape (...)
        Whether the arm was kept, and any contrasts of exposure times just before it.
    without_covariates : callable, optional
        Gives the same regression without its covariates, if it has any.
    """

    kind = "adjusted"
    without_covariates: Callable[[], "Regression"] | None = None

    def __init__(
        self,
        regressors: Regressors,
        working: Working,
        icc: Floats,
        kept: Bools | None = None,
        n_contrasts: int = 0,
    ) -> None:
        self.regressors = regressors
        self.working = working
        self.icc = icc
        raw = regressors.columns
        self._columns = Columns(raw.within, working.without_blocks(raw.means))
        self._weighted_means = working.sizes * working.inverse(self._columns.means)
        gram = regressors.within_gram + _gram(self._weighted_means, self._columns.means)
        floor = _REDUNDANT * regressors.squares
        if kept is not None:
            floor = np.where(kept, 0.0, np.inf)
        self._basis, self.kept = _orthonormalise(gram, floor)
        # The last row of the basis gives q, and ends in s.
        to_c = self._basis[..., -1, :] * self._basis[..., -1, -1:]
        is_lost = ~self.kept & (regressors.squares > 0)
        self.is_estimable = self.kept[-1] & ~is_lost[-1 - n_contrasts :].any(axis=0)
        to_c = np.where(self.is_estimable[..., None], to_c, np.nan)
        self._arm = self._columns.combine(to_c)  # Phi c
        self._c = Columns(
            regressors.sizes * self._arm.within,
            working.sizes * working.inverse(self._arm.means),
        )

    @property
    def row_weights(self) -> Floats:
        """The sum of c over the subjects of each row."""
        regressors = self.regressors
        per_subject = self._c.means * reciprocal(regressors.cell_sizes)
        of_cell = np.take(per_subject, regressors.rows.cell, axis=-1)
        return self._c.within + regressors.sizes * of_cell

    @cached_property
    def tau(self) -> Floats:
        """Each cluster's part in the working variance; zero if it takes no part."""
        tau = self._along_c(self._arm)
        return np.where(tau > _INACTIVE * total(tau)[..., None], tau, 0.0)

    @cached_property
    def n_active(self) -> Floats:
        return total((self.tau > 0).astype(float))

    @cached_property
    def pinned(self) -> Bools:
        diagonal = self._covariance.diagonal
        pinned: Bools = (self.tau > 0) & (diagonal < _PINNED * self.tau)
        # A covariate leaves the only cluster of an arm a small residual, which says
        # nothing about how clusters vary.
        if self.without_covariates and (diagonal < 0.9 * self.tau).any():
            pinned |= self.without_covariates().pinned
        return pinned

    @property
    def unit_variance(self) -> Floats:
        return 1 / (1 - self.icc)

    def covariance(self) -> "RegressionCovariance":
        return self._covariance

    def linearize(self, scores: BlockScores) -> tuple[Floats, Floats]:
        estimate, residuals = self.apply(scores.means)
        if (rows := scores.censored) is not None:
            parts = rows.mass * rows.from_entry(self._parts(scores))
            residuals = residuals + rows.added_residuals(parts)
        sizes = self._by_cluster(self.working.sizes)
        reach = np.sqrt(self.tau * sizes)  # at least the cluster's sum of abs(c)
        residuals = without_noise(residuals, scores.kernel.noise * reach)
        return snap(estimate, residuals, scores.kernel), residuals

    def apply(self, means: Floats) -> tuple[Floats, Floats]:
        """Return the arm's coefficient and the residuals e, for the rows' mean u."""
        u, coordinates = self._project(means)
        parts = self._along_c(u)
        residuals = parts - np.einsum("...ai,...a->...i", self.loadings, coordinates)
        return total(parts), np.where(self.tau > 0, residuals, 0.0)

    def residual_moments(self, scores: BlockScores) -> tuple[Floats, Floats, Floats]:
        """Return each cell's sum of w r, and the trial's of w r**2 and of (w r)**2."""
        r = self._residuals(scores)
        sums = self.working.sizes * r.means
        squares = dot(self.regressors.sizes * r.within, r.within) + dot(sums, r.means)
        squares = squares + scores.spread
        own = scores.own_products(self.regressors.join(r))
        return sums, squares, squares if own is None else own

    @cached_property
    def loadings(self) -> Floats:
        """The vectors b, in shape (..., n_covariates + 1, n_clusters)."""
        loadings: Floats = self._basis @ np.moveaxis(
            self._along_c(self._columns), 0, -2
        )
        return loadings

    @cached_property
    def _covariance(self) -> "RegressionCovariance":
        blocks = self.working.whitened(self._c.means)
        return RegressionCovariance(
            self.tau, self.loadings, blocks, self.working.cells, self.regressors.kappa
        )

    def _residuals(self, scores: BlockScores) -> Columns:
        """Return each row's mean r."""
        u, coordinates = self._project(scores.means)
        slopes = np.einsum("...ab,...a->...b", self._basis, coordinates)
        fitted = self._columns.combine(slopes)
        return Columns(u.within - fitted.within, u.means - fitted.means)

    def _parts(self, scores: BlockScores) -> Floats:
        """Return c r for a subject of unit weight in each entry."""
        c = self.row_weights * reciprocal(self.regressors.sizes)
        r = scores.entry_residuals(self.regressors.join(self._residuals(scores)))
        return np.take(c, scores.rows.entry_row, axis=-1) * r

    def _project(self, means: Floats) -> tuple[Columns, Floats]:
        """Return u without the blocks, and <Q, u>."""
        split = self.regressors.split(means)
        u = Columns(split.within, self.working.without_blocks(split.means))
        products = dot(self._columns.within, self.regressors.sizes * u.within)
        products += dot(self._weighted_means, u.means)
        return u, np.einsum("...ab,b...->...a", self._basis, products)

    def _along_c(self, columns: Columns) -> Floats:
        """Return c_i' z_i for each cluster."""
        within = self.regressors.by_cell(self._c.within * columns.within)
        return self._by_cluster(within + self._c.means * columns.means)

    def _by_cluster(self, values: Floats) -> Floats:
        cells = self.working.cells
        return sum_by(cells.cluster, values, cells.n_clusters)


class RegressionCovariance:
    """G = diag(tau) - B'B - F F'.

    B holds the loadings b. F is the same for the blocks; it is zero outside the panels,
    so it is held panel by panel.
    """

    def __init__(
        self,
        tau: Floats,
        loadings: Floats,
        blocks: list[Floats],
        cells: Cells,
        kappa: Floats | float,
    ) -> None:
        self.tau = tau
        self._loadings = loadings
        self.kappa = kappa
        self._blocks = [
            (s.cluster, f) for s, f in zip(cells.panels, blocks, strict=True)
        ]
        self._removed = np.einsum("...ai,...ai->...i", loadings, loadings)
        for cluster, f in self._blocks:
            is_real = cluster >= 0
            self._removed[..., cluster[is_real]] += dot(f, f)[..., is_real]
        self.diagonal: Floats = tau - self._removed

    def squared_norm(self, multipliers: Floats) -> Floats:
        """Return sum_ik a[i] * a[k] * G[i, k]**2 for multipliers a."""
        root = np.sqrt(np.abs(multipliers))
        b = self._loadings * root[..., None, :]
        norm = dot(multipliers**2, self.diagonal**2 - self._removed**2)
        norm = norm + _sum_of_squares(b @ b.swapaxes(-1, -2), 2)
        for cluster, f in self._blocks:
            f = f * padded(root, cluster)[..., None]
            cross = np.moveaxis(padded(b, cluster), -3, -2) @ f
            # F'F and F F' have the same norm, so the smaller is formed.
            if f.shape[-2] >= f.shape[-1]:
                own = f.swapaxes(-1, -2) @ f
            else:
                own = f @ f.swapaxes(-1, -2)
            norm = norm + _sum_of_squares(own, 3) + 2 * _sum_of_squares(cross, 3)
        return norm


def estimate_icc(
    independent: Regression, scores: BlockScores, autocorrelation: float
) -> Floats:
    """Return the correlation of the residuals within cluster-periods.

    If no cluster-period has two subjects, it is inferred from that within clusters.
    """
    cells = scores.rows.cells
    sums, squares, own = independent.residual_moments(scores)

    def within(group: Ints) -> tuple[Floats, Bools]:
        n_groups = int(group.max()) + 1
        sizes = sum_by(group, independent.working.sizes, n_groups)
        kappa = scores.kappa(group, n_groups)
        totals = sum_by(group, sums, n_groups)
        icc = exchangeable_correlation(totals, sizes, kappa, squares, own)
        return icc, count_mates(sizes, kappa) > 0

    icc, has_pairs = within(cells.cluster_periods[0])
    if has_pairs.all() or not autocorrelation:
        return icc
    return np.where(has_pairs, icc, within(cells.cluster)[0] / autocorrelation)


def _orthonormalise(gram: Floats, floor: Floats) -> tuple[Floats, Bools]:
    """Run Gram-Schmidt on inner products; a column left under its floor gets zeros."""
    basis = np.zeros_like(gram)
    kept = np.zeros(floor.shape, dtype=bool)
    for j, unit in enumerate(np.eye(gram.shape[-1])):
        overlaps = dot(basis, gram[..., None, j, :])
        vector = unit - np.einsum("...a,...ab->...b", overlaps, basis)
        left = gram[..., j, j] - dot(overlaps, overlaps)
        kept[j] = left > floor[j]
        basis[..., j, :] = vector / np.sqrt(np.where(kept[j], left, np.inf))[..., None]
    return basis, kept


def _gram(left: Floats, right: Floats) -> Floats:
    gram: Floats = np.moveaxis(left, 0, -2) @ np.moveaxis(right, 0, -1)
    return gram


def _sum_of_squares(values: Floats, n_axes: int) -> Floats:
    flat = values.reshape(*values.shape[:-n_axes], -1)
    return dot(flat, flat)
