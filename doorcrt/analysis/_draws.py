"""The ways to give each cluster a label, such as its arm or its sequence."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from doorcrt._arrays import Bools, Ints

# Counts of outcomes are exact up to here, far beyond what can be enumerated.
COUNTLESS = 2**62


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
