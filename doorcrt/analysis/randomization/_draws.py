"""The independent parts of a randomization, and the ways in which each can fall.

Clusters draw labels, such as arms or sequences, and subjects trade arms. Each part
gives the number treated in its own units, and zero in the rest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from doorcrt._arrays import Bools, Floats, Ints, sum_by
from doorcrt.scores._units import Units

# Counts of outcomes are exact up to here, far beyond what can be enumerated.
COUNTLESS = 2**62


_MOST_SUBJECTS = 10**9  # numpy's limit for hypergeometric draws


class Draws(Protocol):
    """Equally likely outcomes, each a row of numbers."""

    @property
    def count(self) -> int:
        """The number of outcomes."""

    def take(self, numbers: Ints) -> NDArray[Any]:
        """Return the outcomes with these numbers."""

    def sample(self, size: int, rng: np.random.Generator) -> NDArray[Any]:
        """Draw outcomes at random."""


@dataclass(frozen=True)
class Subsets:
    """The ways to choose k of n items, or any number of them if k is None."""

    n: int
    k: int | None

    @property
    def count(self) -> int:
        if self.k is None:
            return 1 << min(self.n, 62)
        fewer = min(self.k, self.n - self.k)
        return COUNTLESS if fewer > 62 else min(math.comb(self.n, fewer), COUNTLESS)

    def take(self, numbers: Ints) -> Bools:
        if self.k is None:
            return (numbers[:, None] >> np.arange(self.n) & 1).astype(bool)
        chosen = np.zeros((len(numbers), self.n), dtype=bool)
        np.put_along_axis(chosen, self.minorities[numbers], True, axis=1)
        return chosen if 2 * self.k <= self.n else ~chosen

    def sample(self, size: int, rng: np.random.Generator) -> Bools:
        if self.k is None:
            return rng.random((size, self.n)) < 0.5
        chosen: Bools = rng.permuted(
            np.tile(np.arange(self.n) < self.k, (size, 1)), axis=1
        )
        return chosen

    @cached_property
    def minorities(self) -> Ints:
        """For each outcome, the items chosen, or those left if they are fewer."""
        fewer = min(self.k or 0, self.n - (self.k or 0))
        items = chain.from_iterable(combinations(range(self.n), fewer))
        return np.fromiter(items, np.int32).reshape(self.count, fewer)


@dataclass(frozen=True)
class Permutations:
    """The distinct ways in which items can trade their labels within strata."""

    labels: Ints
    strata: Ints

    @cached_property
    def count(self) -> int:
        if len(self._mixed_strata) > 62:
            return COUNTLESS
        counts = (_arrangements(self.labels[items]) for items in self._members())
        return min(math.prod(counts), COUNTLESS)

    def take(self, numbers: Ints) -> Ints:
        labels = np.tile(self.labels, (len(numbers), 1))
        for items in self._members():
            numbers, own = np.divmod(numbers, _arrangements(self.labels[items]))
            labels[:, items] = _unrank(self.labels[items], own)
        return labels

    def sample(self, size: int, rng: np.random.Generator) -> Ints:
        shuffled = np.argsort(self.strata + rng.random((size, len(self.labels))) / 2)
        labels = np.empty(shuffled.shape, self.labels.dtype)
        labels[:, np.argsort(self.strata, kind="stable")] = self.labels[shuffled]
        return labels

    @cached_property
    def _mixed_strata(self) -> Ints:
        pairs = np.unique([self.strata, self.labels], axis=1)
        return np.flatnonzero(np.bincount(pairs[0]) > 1)

    def _members(self) -> list[Ints]:
        return [np.flatnonzero(self.strata == each) for each in self._mixed_strata]


@dataclass(frozen=True)
class Listed:
    """The rows of a list of allowed labels."""

    rows: Ints

    @property
    def count(self) -> int:
        return len(self.rows)

    def take(self, numbers: Ints) -> Ints:
        return self.rows[numbers]

    def sample(self, size: int, rng: np.random.Generator) -> Ints:
        return self.take(rng.integers(self.count, size=size))


def _arrangements(labels: Ints) -> int:
    count, n_left = 1, len(labels)
    for size in np.bincount(labels).tolist():
        count = min(count * Subsets(n_left, size).count, COUNTLESS)
        n_left -= size
    return count


def _unrank(labels: Ints, numbers: Ints) -> Ints:
    """Return the arrangements of `labels` that have these places in sorted order."""
    distinct, sizes = np.unique(labels, return_counts=True)
    rows, left = np.arange(len(numbers)), np.tile(sizes, (len(numbers), 1))
    n_ways, chosen = np.full(len(numbers), _arrangements(labels)), []
    for n_left in range(len(labels), 0, -1):
        by_label = n_ways[:, None] * left // n_left
        ends = by_label.cumsum(axis=1)
        label = np.sum(ends <= numbers[:, None], axis=1)
        n_ways = by_label[rows, label]
        numbers = numbers - (ends[rows, label] - n_ways)
        left[rows, label] -= 1
        chosen.append(label)
    arranged: Ints = distinct[np.transpose(chosen)]
    return arranged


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
