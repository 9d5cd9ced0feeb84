"""The assignments that a randomization could have made.

An assignment is the number of treated subjects in each occupied cell of the trial. A
scheme is a product of independent factors, each of which fills the cells of its own
clusters and leaves the rest zero.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Protocol

import numpy as np

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt.reading._columns import Column, one_row_each
from doorcrt.reading._labels import listing
from doorcrt.reading._trial import Trial
from doorcrt.scores._layouts import Sparse
from doorcrt.scores._table import CountTable

SCHEMES = ("clusters", "subjects", "crossover", "mixture")
# Counts of assignments are exact up to here, far beyond what can be enumerated.
_COUNTLESS = 2**62
_MOST_SUBJECTS = 10**9  # numpy's limit for hypergeometric draws


class Factor(Protocol):
    """One independent part of a randomization."""

    @property
    def count(self) -> int:
        """The number of equally likely assignments."""

    def take(self, numbers: Ints) -> Floats:
        """Return the assignments with these numbers, (len(numbers), n_cells)."""

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw assignments, (size, n_cells)."""


@dataclass(frozen=True)
class _Subsets:
    """The ways to choose k of n items, or any number of them if k is None."""

    n: int
    k: int | None

    @property
    def count(self) -> int:
        if self.k is None:
            return 1 << min(self.n, 62)
        fewer = min(self.k, self.n - self.k)
        return _COUNTLESS if fewer > 62 else min(math.comb(self.n, fewer), _COUNTLESS)

    def take(self, numbers: Ints) -> Bools:
        if self.k is None:
            return (numbers[:, None] >> np.arange(self.n) & 1).astype(bool)
        chosen = np.zeros((len(numbers), self.n), dtype=bool)
        np.put_along_axis(chosen, self._minorities[numbers], True, axis=1)
        return chosen if 2 * self.k <= self.n else ~chosen

    def sample(self, size: int, rng: np.random.Generator) -> Bools:
        if self.k is None:
            return rng.random((size, self.n)) < 0.5
        chosen: Bools = rng.permuted(
            np.tile(np.arange(self.n) < self.k, (size, 1)), axis=1
        )
        return chosen

    @cached_property
    def _minorities(self) -> Ints:
        k = self.k or 0
        return np.array(list(combinations(range(self.n), min(k, self.n - k))), np.intp)


class _Swaps:
    """Whole clusters trade the labels of their arms.

    Each has one of two states, such as its arm or its sequence; a cluster whose
    state changes has its arms swapped.
    """

    def __init__(
        self, table: CountTable, cells: Sparse, members: Bools, state: Bools | None
    ) -> None:
        n = int(members.sum())
        self._subsets = _Subsets(n, None if state is None else int(state.sum()))
        self._state = np.zeros(n, dtype=bool) if state is None else state
        self._member = np.maximum(np.cumsum(members) - 1, 0)[cells.cluster]
        self._kept = table.treated * members[cells.cluster]
        self._swapped = table.control * members[cells.cluster]

    @property
    def count(self) -> int:
        return self._subsets.count

    def take(self, numbers: Ints) -> Floats:
        return self._apply(self._subsets.take(numbers))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self._apply(self._subsets.sample(size, rng))

    def _apply(self, states: Bools) -> Floats:
        swaps = (states != self._state)[:, self._member]
        return np.where(swaps, self._swapped, self._kept)


class _Shuffles:
    """Subjects trade labels within each two-arm cluster."""

    def __init__(self, table: CountTable, cells: Sparse, members: Bools) -> None:
        counts = (table.treated + table.control).astype(np.int64)
        self._before = np.append(0, np.cumsum(counts))  # subjects before each cell
        clusters = np.flatnonzero(members)
        self._starts = np.searchsorted(cells.cluster, clusters)
        self._stops = np.searchsorted(cells.cluster, clusters, side="right")
        self._n_treated = table.n_treated[members].astype(np.int64)
        self._sizes = self._before[self._stops] - self._before[self._starts]
        if self._sizes.max() >= _MOST_SUBJECTS:
            raise ValueError(
                "Subjects cannot be shuffled in a cluster of 10**9 or more. Check "
                "sample_weight, or use the estimator's own test."
            )

    @cached_property
    def _subsets(self) -> list[_Subsets]:
        return list(map(_Subsets, self._sizes.tolist(), self._n_treated.tolist()))

    @property
    def count(self) -> int:
        if len(self._sizes) > 62:
            return _COUNTLESS
        return math.prod(subsets.count for subsets in self._subsets)

    def take(self, numbers: Ints) -> Floats:
        treated = np.zeros((len(numbers), len(self._before) - 1))
        parts = zip(self._subsets, self._starts, self._stops, strict=True)
        for subsets, start, stop in parts:
            numbers, own = np.divmod(numbers, subsets.count)
            firsts = self._before[start:stop] - self._before[start]
            treated[:, start:stop] = np.add.reduceat(
                subsets.take(own), firsts, 1, float
            )
        return treated

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Halve every run of cells, sharing its treated labels between the halves."""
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


def factors(
    scheme: str, trial: Trial, table: CountTable, cells: Sparse
) -> list[Factor]:
    """Return a scheme's factors, or refuse a scheme that does not fit the data."""
    two_arm = (table.n_treated > 0) & (table.n_control > 0)
    _check_fit(scheme, two_arm, trial)
    if scheme == "crossover":
        sequence = trial.extras.get("sequence")
        state = None if sequence is None else _first_sequence(sequence, trial)
        return [_Swaps(table, cells, two_arm, state)]
    parts: list[Factor] = []
    if not two_arm.all():
        # Clusters that share one state cannot trade it, so "subjects" leaves them be.
        is_treated = (table.n_treated[~two_arm] > 0) & (scheme != "subjects")
        parts.append(_Swaps(table, cells, ~two_arm, is_treated))
    if two_arm.any():
        parts.append(_Shuffles(table, cells, two_arm))
    return parts


def _check_fit(scheme: str, two_arm: Bools, trial: Trial) -> None:
    if not two_arm.any():
        fitting, found = ["clusters"], "every cluster has one arm only"
    elif two_arm.all():
        fitting, found = ["subjects", "crossover"], "every cluster has both arms"
    else:
        one_arm = listing(trial.codebook.clusters[~two_arm][:1000].tolist())
        fitting = ["mixture", "subjects"]
        found = f"some clusters have both arms, and some only one ({one_arm})"
    if scheme not in fitting:
        raise ValueError(
            f"scheme={scheme!r} does not fit these data, in which {found}. Use "
            f"{' or '.join(map(repr, fitting))}, if that is how they were randomized."
        )


def _first_sequence(sequence: Column, trial: Trial) -> Bools:
    sequence, clusters = sequence.labelled(), trial.codebook.clusters
    if len(sequence.values) != 2:
        raise ValueError(
            f"sequence must have two labels, but has {sequence.describe()}. Pass the "
            "order in which each cluster had the two arms."
        )
    of_cluster = sequence.codes[one_row_each(trial.cluster, len(clusters))]
    mixed = np.unique(trial.cluster[sequence.codes != of_cluster[trial.cluster]])
    if mixed.size:
        raise ValueError(
            f"sequence varies within cluster {listing(clusters[mixed].tolist())}. Pass "
            "each cluster's sequence, not each row's period."
        )
    is_first: Bools = of_cluster == 0
    return is_first
