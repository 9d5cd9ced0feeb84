"""Scores of one trial under many sets of weights, with its pairs judged only once.

Subjects who always share a weight are merged into a *group*, which stands in the place
of a level. A subject's sum of scores is linear in its opponents' weights, so it is
found once for each vector of a small basis, and combined for any other weights.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from doorcrt._arrays import NOISE, Bools, Floats, Ints, dot, sum_by
from doorcrt.reading._columns import combine_codes, one_row_each
from doorcrt.reading._trial import Trial
from doorcrt.scores._contests import order_of
from doorcrt.scores._kernels import OrderKernel
from doorcrt.scores._table import Layout, Sparse, in_sparse_form

# Weights are in the span of the basis if they are this near to it, for their length.
_IN_SPAN = 1e-11


def merge_rows(trial: Trial, kind: Ints) -> tuple[Trial, Ints, OrderKernel]:
    """Merge the rows of one kind that nothing but their tiers tells apart.

    Return the merged trial, a row of each group, and the kernel that scores it.
    """
    keys: list[Any] = [kind, trial.weights, trial.stratum, trial.period, trial.exposure]
    for columns in (trial.covariates, trial.follow_up):
        keys += [] if columns is None else list(columns)
    if not trial.codebook.tiers:  # ranks are scored quickly as they are
        keys.append(trial.level)
    group = trial.cluster
    for key in (key for key in keys if key is not None):
        values, codes = np.unique(key, return_inverse=True)
        group, _, _ = combine_codes(group, codes, len(values))

    rows = one_row_each(group, group.max() + 1)
    merged = replace(trial.take(rows), counts=sum_by(group, trial.sizes, len(rows)))
    if not trial.codebook.tiers:
        return merged, rows, order_of(trial.codebook)
    levels = np.arange(len(rows))
    merged = merged.with_outcome(levels, levels)
    kernel = MergedKernel(groups=_Groups(trial, merged, group, kind[rows]))
    return merged, rows, kernel


@dataclass(frozen=True)
class _Groups:
    """A trial's rows, and their groups. Each lies in one arm, cluster and block."""

    rows: Trial
    merged: Trial
    group: Ints  # of each row
    kind: Ints  # groups of one kind have their weights multiplied by the same number

    def means(self, values: Floats) -> Floats:
        """Average the rows of each group."""
        sums = sum_by(self.group, values * self.rows.sizes, len(self.kind))
        return sums / self.merged.sizes

    def present(self, block: Ints, weights: Floats) -> Bools:
        """Mark the groups whose arm has any of a batch of weights in their block."""
        side = 2 * block + self.merged.is_treated
        return np.bincount(side, weights.any(axis=0))[side] > 0


class _Sums:
    """The subjects' sums against each vector of an orthonormal basis of weights.

    A vector has the weight of one subject of each group. The basis starts with one for
    each kind, and grows only if a weighting or censoring moves weight in other ways.
    """

    def __init__(
        self, groups: _Groups, block: Ints, wanted: Bools, met: Bools, treated: bool
    ) -> None:
        self._groups = groups
        self._treated = treated
        n_outcomes = int(groups.rows.level.max()) + 1
        self._cell, cluster, level = combine_codes(
            block[groups.group], groups.rows.level, n_outcomes
        )
        self._layout = Sparse(level, cluster, n_outcomes, int(block.max()) + 1)
        self._wanted = self._by_cell(1.0 * wanted)
        self._basis: Floats = np.empty((0, len(block)))
        self._of_rows: Floats = np.empty((0, len(self._cell)))
        self._means: Floats = self._basis
        self._covariances: Floats | None = None
        given = groups.merged.weights
        weights = met * (1.0 if given is None else given)
        self._add([weights * (groups.kind == k) for k in np.unique(groups.kind[met])])

    def means(self, opponents: Floats) -> Floats:
        """Return each group's mean sum, given the opponents' total weight in each."""
        return self._coordinates(opponents) @ self._means

    def variances(self, opponents: Floats) -> Floats:
        """Return the variance of the sums within each group."""
        x = self._coordinates(opponents)
        if self._covariances is None:
            gaps = self._of_rows - self._means[:, self._groups.group]
            self._covariances = np.array([self._groups.means(g * gaps) for g in gaps])
        products = (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)
        covariances = self._covariances.reshape(-1, opponents.shape[-1])
        variances = products @ covariances
        # A variance of zero must stay so, although its terms cancel only roughly.
        is_noise = variances <= NOISE * (np.abs(products) @ np.abs(covariances))
        return np.where(is_noise, 0.0, variances)

    def _coordinates(self, opponents: Floats) -> Floats:
        """Express a batch of weights in the basis, which is extended if need be."""
        sizes = self._groups.merged.sizes
        weights = opponents / sizes
        coordinates = opponents @ self._basis.T
        left = weights - coordinates @ self._basis
        tolerance = _IN_SPAN**2 * dot(opponents, weights)
        added: list[Floats] = []
        # A trial that has no estimate has NaN for weights, and must not stop the rest.
        while (excess := np.nan_to_num(dot(left * sizes, left) - tolerance)).max() > 0:
            vector = left[excess.argmax()]
            # A small remainder is not quite orthogonal to the rest, until it is redone.
            for known in (self._basis, np.reshape(added, (-1, len(sizes)))):
                vector = vector - (known @ (vector * sizes)) @ known
            added.append(vector / np.sqrt(vector**2 @ sizes))
            left -= np.outer(left @ (added[-1] * sizes), added[-1])
        if not added:
            return coordinates
        self._add(added)
        return opponents @ self._basis.T

    def _add(self, vectors: list[Floats]) -> None:
        groups = self._groups
        basis = np.array(vectors)
        basis /= np.sqrt(basis**2 @ groups.merged.sizes)[:, None]
        # Opponents of one weight are summed fastest, so the vectors go one at a time.
        against = order_of(groups.rows.codebook).against
        sums = [
            against(self._wanted, each, self._layout, treated=self._treated)
            for each in self._by_cell(basis)
        ]
        of_rows = np.take(sums, self._cell, axis=-1)
        self._basis = np.vstack([self._basis, basis])
        self._of_rows = np.vstack([self._of_rows, of_rows])
        self._means = np.vstack([self._means, groups.means(of_rows)])
        self._covariances = None

    def _by_cell(self, weights: Floats) -> Floats:
        of_rows = weights[..., self._groups.group] * self._groups.rows.sizes
        return sum_by(self._cell, of_rows, len(self._layout.level))


@dataclass(frozen=True, kw_only=True, eq=False)
class MergedKernel(OrderKernel):
    """The mean score of a group, in a trial whose levels are `groups`."""

    groups: _Groups
    suits_dense: ClassVar[bool] = False
    _known: dict[tuple[bool, bytes], _Sums] = field(default_factory=dict)

    def against(
        self, subjects: Floats, opponents: Floats, layout: Layout, *, treated: bool
    ) -> Floats:
        ask = partial(self._ask, _Sums.means, treated)
        return in_sparse_form(ask, subjects, opponents, layout)

    def hidden_variance(
        self, subjects: Floats, opponents: Floats, layout: Layout, *, treated: bool
    ) -> Floats:
        ask = partial(self._ask, _Sums.variances, treated)
        return in_sparse_form(ask, subjects, opponents, layout)

    def _ask(
        self,
        question: Callable[[_Sums, Floats], Floats],
        treated: bool,
        subjects: Floats,
        opponents: Floats,
        layout: Sparse,
    ) -> Floats:
        """Put the cells in the order of their groups, and the answers back."""
        cell = np.argsort(layout.level)
        block = layout.cluster[cell]
        own, other = (x.reshape(-1, len(cell))[:, cell] for x in (subjects, opponents))
        masks = self.groups.present(block, own), self.groups.present(block, other)
        key = treated, np.array([block, *masks]).tobytes()
        if key not in self._known:
            self._known[key] = _Sums(self.groups, block, *masks, treated)
        found = question(self._known[key], other)
        return found[:, layout.level].reshape(opponents.shape)
