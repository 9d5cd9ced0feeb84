"""A trial's rows, kept beside their sums when `KaplanMeier` fitted their weights."""

from functools import cached_property

import numpy as np

from doorcrt._arrays import Floats, Ints, reciprocal, sum_by
from doorcrt.reading._columns import combine_codes
from doorcrt.reading._trial import Trial
from doorcrt.scores._kernels import Kernel
from doorcrt.scores._table import Sparse


class CensoredRows:
    """Rows whose parts in the residuals are needed one by one.

    Parameters
    ----------
    entry : ndarray, optional
        Where the adjusted method put each row, if it collapsed any.
    """

    def __init__(self, trial: Trial, entry: Ints | None = None) -> None:
        assert trial.refitting is not None
        self._refitting = trial.refitting
        self.mass = trial.weight_sums()[0]  # on the scale of the scores
        self._entry = entry
        self._n_clusters = len(trial.codebook.clusters)
        self._n_levels = len(trial.codebook.levels)
        # A fit outlives its inputs, with which these may share their memory.
        self._cluster = trial.cluster.copy()
        self._level = trial.level.copy()
        self._is_treated = trial.is_treated.copy()

    def by_cluster(self, values: Floats) -> Floats:
        """Sum the rows of each cluster."""
        return sum_by(self._cluster, values, self._n_clusters)

    def from_cluster(self, values: Floats) -> Floats:
        """Give each row its cluster's value."""
        return np.take(values, self._cluster, axis=-1)

    def from_level(self, values: Floats) -> Floats:
        """Give each row its level's value, from a table of one cluster."""
        by_level = np.moveaxis(values[..., 0], 0, -1)
        return np.take(by_level, self._level, axis=-1)

    def from_entry(self, values: Floats) -> Floats:
        """Give each row its entry's value."""
        if self._entry is None:
            return values
        return np.take(values, self._entry, axis=-1)

    def shares(self, *, treated: bool) -> Floats:
        """Return each row's share of one arm of its cluster; zero in the other arm."""
        mass: Floats = self.mass * (self._is_treated == treated)
        return mass * self.from_cluster(reciprocal(self.by_cluster(mass)))

    def against_own_cluster(self, kernel: Kernel, *, treated: bool) -> Floats:
        """Return the mean score of one arm's rows against their cluster's other arm."""
        cell, layout = self._table
        n_cells = len(layout.level)
        subjects = sum_by(cell, self.shares(treated=treated), n_cells)
        opponents = sum_by(cell, self.shares(treated=not treated), n_cells)
        scores = kernel.against(subjects, opponents, layout, treated=treated)
        return np.take(scores, cell, axis=-1)

    def added_residuals(self, parts: Floats) -> Floats:
        """Return what fitting the weights adds to each cluster's residual.

        A row's part is its weight times the estimate's derivative in that weight.
        """
        return self.by_cluster(self._refitting(parts))

    @cached_property
    def _table(self) -> tuple[Ints, Sparse]:
        cell, cluster, level = combine_codes(self._cluster, self._level, self._n_levels)
        return cell, Sparse(level, cluster, self._n_levels, self._n_clusters)


def censored_rows(trial: Trial, entry: Ints | None = None) -> CensoredRows | None:
    """Keep a trial's rows, if its residuals must allow for fitted weights."""
    if trial.refitting is None:
        return None
    return CensoredRows(trial, entry)
