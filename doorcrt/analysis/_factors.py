"""The independent parts of a randomization.

Each gives the number treated in its own units, and zero in the rest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doorcrt._arrays import Bools, Floats, Ints, sum_by
from doorcrt.analysis._draws import COUNTLESS, Draws, Subsets
from doorcrt.scores._units import Units

_MOST_SUBJECTS = 10**9  # numpy's limit for hypergeometric draws


@dataclass(frozen=True)
class Relabelling:
    """Whole clusters draw labels, from which their subjects' arms follow."""

    labels: Draws
    assign: Callable[[Ints], Floats]

    @property
    def count(self) -> int:
        return self.labels.count

    def take(self, numbers: Ints) -> Floats:
        return self.assign(self.labels.take(numbers))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self.assign(self.labels.sample(size, rng))


def swaps(units: Units, members: Bools, state: Bools, states: Draws) -> Relabelling:
    """Let some clusters draw one of two states; a change swaps a cluster's arms."""
    member = np.maximum(np.cumsum(members) - 1, 0)[units.cluster]
    kept, swapped = (
        arm * members[units.cluster] for arm in (units.treated, units.control)
    )
    return Relabelling(
        states, lambda drawn: np.where((drawn != state)[:, member], swapped, kept)
    )


def trades(units: Units, schedules: Bools, sequences: Draws) -> Relabelling:
    """Let clusters draw rows of `schedules`, which has a column per period."""
    cells, sizes = units.cells, units.treated + units.control
    period = cells.block_period[cells.block[units.cell]]
    return Relabelling(
        sequences, lambda drawn: sizes * schedules[drawn[:, units.cluster], period]
    )


class Shuffles:
    """Subjects trade arms within each cell of some clusters."""

    def __init__(self, units: Units, members: Bools) -> None:
        counts = (units.treated + units.control).astype(np.int64)
        self._before = np.append(0, np.cumsum(counts))  # subjects before each unit
        cells = np.flatnonzero(members[units.cells.cluster])
        self._starts = np.searchsorted(units.cell, cells)
        self._stops = np.searchsorted(units.cell, cells, side="right")
        self._n_treated = units.arm_sizes(units.cell)[0][cells].astype(np.int64)
        self._sizes = self._before[self._stops] - self._before[self._starts]
        if self._sizes.max() >= _MOST_SUBJECTS:
            raise ValueError(
                "Subjects cannot be shuffled in a cluster of 10**9 or more. Check "
                "sample_weight, or use the estimator's own test."
            )

    @cached_property
    def _subsets(self) -> list[Subsets]:
        return list(map(Subsets, self._sizes.tolist(), self._n_treated.tolist()))

    @property
    def count(self) -> int:
        if np.count_nonzero(self._n_treated % self._sizes) > 62:
            return COUNTLESS
        return math.prod(subsets.count for subsets in self._subsets)

    def take(self, numbers: Ints) -> Floats:
        treated = np.zeros((len(numbers), len(self._before) - 1))
        parts = zip(
            self._subsets, self._n_treated, self._starts, self._stops, strict=True
        )
        for subsets, n_treated, start, stop in parts:
            numbers, own = np.divmod(numbers, subsets.count)
            edges = self._before[start : stop + 1] - self._before[start]
            unit = np.searchsorted(edges, subsets.minorities[own], side="right") - 1
            fewer = sum_by(unit, np.ones(unit.shape), stop - start)
            is_treated = 2 * n_treated <= subsets.n
            treated[:, start:stop] = fewer if is_treated else np.diff(edges) - fewer
        return treated

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Halve every run of units, sharing its treated labels between the halves."""
        treated = np.zeros((size, len(self._before) - 1))
        start, stop, before = self._starts, self._stops, self._before
        labels = np.tile(self._n_treated, (size, 1))
        while len(start):
            single = stop - start == 1
            treated[:, start[single]] = labels[:, single]
            start, stop, labels = start[~single], stop[~single], labels[:, ~single]
            middle = (start + stop) // 2
            left = rng.hypergeometric(
                before[middle] - before[start], before[stop] - before[middle], labels
            )
            start, stop = np.append(start, middle), np.append(middle, stop)
            labels = np.hstack([left, labels - left])
        return treated
