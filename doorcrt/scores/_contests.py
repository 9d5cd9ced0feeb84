"""Pairs judged tier by tier. No rank can stand for that, so all pairs are compared."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt._progress import with_progress
from doorcrt.reading._limits import MOST_PAIRS, check_limit
from doorcrt.reading._tiers import Comparison, Pairs, Tier
from doorcrt.reading._trial import Codebook
from doorcrt.scores._bitsets import Below, Bits, weigh
from doorcrt.scores._kernels import RANKS, OrderKernel
from doorcrt.scores._table import Layout, Sparse, in_sparse_form

# A tile of pairs stays in the cache.
_TILE_OPPONENTS, _TILE_SUBJECTS = 1024, 16_384
# Groups with fewer pairs than this are listed pair by pair, this many at a time.
_SMALL_GROUP, _LISTED_PAIRS = 16_384, 200_000
_LONG_PASS = 2e9  # pairs times tiers
_QUIET_SECONDS = 0.5


@dataclass(frozen=True, kw_only=True, eq=False)
class PriorityKernel(OrderKernel):
    """A score for a win, a loss and an undecided pair, by the first tier to decide.

    With `only_ties`, a pair that the last tier leaves uninformative scores nothing.
    """

    tiers: tuple[Tier, ...]
    only_ties: bool = False
    suits_dense: ClassVar[bool] = False

    def through(self, n_tiers: int) -> "PriorityKernel":
        """Judge pairs by the first tiers alone."""
        return replace(self, tiers=self.tiers[:n_tiers])

    def check_size(self, n_pairs: float) -> None:
        check_limit(
            "With priorities, the number of pairs of distinct outcomes",
            n_pairs,
            MOST_PAIRS,
            "Round the times and the measurements, or compare within strata.",
        )

    def against(
        self, subjects: Floats, opponents: Floats, layout: Layout, *, treated: bool
    ) -> Floats:
        sums = partial(self._sum, treated=treated)
        return in_sparse_form(sums, subjects, opponents, layout)

    def _sum(
        self, subjects: Floats, opponents: Floats, layout: Sparse, treated: bool
    ) -> Floats:
        weights = opponents.reshape(-1, len(layout.level))
        wanted: Bools = np.any(subjects.reshape(-1, len(layout.level)), axis=0)
        contest = _Contest(self, treated, layout.level, weights)
        sums = contest.sums(wanted, layout).reshape(opponents.shape)
        if self.only_ties:
            return sums
        return sums + self.tie * layout.from_cluster(layout.by_cluster(opponents))

    def gains(
        self, comparisons: Sequence[Comparison[Pairs]], treated: bool
    ) -> list[tuple[float, Pairs]]:
        """Return sets of pairs, each with what it scores beyond an undecided pair."""
        wins, losses = self.tiers[0].priority._judge(comparisons[0])
        for tier, pairs in zip(self.tiers[1:], comparisons[1:], strict=True):
            won, lost = tier.priority._judge(pairs)
            won &= ~losses
            lost &= ~wins
            wins |= won
            losses |= lost
        if self.only_ties:
            ties = self.tiers[-1].priority._ties(comparisons[-1])
            return [(self.tie, ties & ~wins & ~losses)]
        ahead, behind = (self.win, self.loss) if treated else (self.loss, self.win)
        return [(ahead - self.tie, wins), (behind - self.tie, losses)]


def order_of(codebook: Codebook) -> OrderKernel:
    """Return the kernel of the DOOR probability for a trial's kind of outcome."""
    return PriorityKernel(tiers=codebook.tiers) if codebook.tiers else RANKS


@dataclass(frozen=True)
class _ListedPairs:
    """A `Comparison` of two lists of outcomes, one pair at each position."""

    keys: Ints
    subjects: Ints
    opponents: Ints

    def above(self, own: int, other: int) -> Bools:
        return np.greater(*self._keys(own, other))

    def below(self, own: int, other: int) -> Bools:
        return np.less(*self._keys(own, other))

    def _keys(self, own: int, other: int) -> tuple[Ints, Ints]:
        return self.keys[own].take(self.subjects), self.keys[other].take(self.opponents)


@dataclass(frozen=True)
class _TileOfPairs:
    """A `Comparison` of some subjects with each of some opponents, as bits."""

    keys: Ints
    subjects: Ints
    opponents: Ints
    in_order: dict[tuple[int, int], Below]  # the subjects' keys, kept from tile to tile

    def above(self, own: int, other: int, sign: int = 1) -> Bits:
        if (own, sign) not in self.in_order:
            self.in_order[own, sign] = Below(sign * self.keys[own].take(self.subjects))
        return self.in_order[own, sign].among(
            sign * self.keys[other].take(self.opponents)
        )

    def below(self, own: int, other: int) -> Bits:
        return self.above(own, other, sign=-1)


@dataclass(frozen=True)
class _Contest:
    """The gains of wins and of losses, summed over the opponents in a cell's group."""

    kernel: PriorityKernel
    treated: bool
    outcome: Ints  # of each cell
    weights: Floats  # each cell's as an opponent, (n_trials, n_cells)

    def sums(self, wanted: Bools, layout: Sparse) -> Floats:
        """Return the sums of the wanted cells, in the shape of `weights`."""
        subjects = np.flatnonzero(wanted)
        opponents = np.flatnonzero(self.weights.any(axis=0))
        groups = np.arange(layout.n_clusters + 1)
        own = np.searchsorted(layout.cluster[subjects], groups)
        other = np.searchsorted(layout.cluster[opponents], groups)
        n_pairs = np.diff(own) * np.diff(other)
        sums = np.zeros_like(self.weights)

        small = subjects[(n_pairs < _SMALL_GROUP)[layout.cluster[subjects]]]
        before = np.diff(other)[layout.cluster[small]].cumsum()
        for cells in np.split(small, np.flatnonzero(np.diff(before // _LISTED_PAIRS))):
            if not len(cells):
                continue
            group = layout.cluster[cells]
            runs = other[group], other[group + 1]
            sums[:, cells] = self._listed(cells, opponents, *runs)

        strips = [
            (cells, opponents[other[g] : other[g + 1]])
            for g in np.flatnonzero(n_pairs >= _SMALL_GROUP)
            for cells in _in_strips(subjects[own[g] : own[g + 1]])
        ]
        work: Iterator[tuple[Ints, Ints]] = iter(strips)
        if float(n_pairs.sum()) * len(self.kernel.tiers) > _LONG_PASS:
            work = with_progress(work, "comparing pairs", len(strips), _QUIET_SECONDS)
        for strip, against in work:
            sums[:, strip] = self._tiled(strip, against)
        return sums

    def _listed(
        self, cells: Ints, opponents: Ints, starts: Ints, stops: Ints
    ) -> Floats:
        """Meet each cell's own run of opponents, pair by pair."""
        lengths = stops - starts
        ends = np.append(0, lengths.cumsum())
        other = opponents[np.arange(ends[-1]) + np.repeat(starts - ends[:-1], lengths)]
        outcomes = np.repeat(self.outcome[cells], lengths), self.outcome[other]
        pairs = [_ListedPairs(tier.keys, *outcomes) for tier in self.kernel.tiers]
        gains: Any = sum(
            gain * each for gain, each in self.kernel.gains(pairs, self.treated)
        )
        matrix = sparse.csr_matrix(
            (gains, other, ends), (len(cells), len(self.outcome))
        )
        sums: Floats = (matrix @ self.weights.T).T
        return sums

    def _tiled(self, cells: Ints, opponents: Ints) -> Floats:
        """Meet the same opponents with all the cells, a tile at a time."""
        # Opponents of one weight are fastest to sum when they are neighbours.
        opponents = opponents[np.argsort(self.weights[0, opponents], kind="stable")]
        own = self.outcome[cells]
        tiles = [_TileOfPairs(tier.keys, own, own, {}) for tier in self.kernel.tiers]
        sums = np.zeros((len(self.weights), len(cells)))
        for start in range(0, len(opponents), _TILE_OPPONENTS):
            tile = opponents[start : start + _TILE_OPPONENTS]
            pairs = [replace(each, opponents=self.outcome[tile]) for each in tiles]
            for gain, verdict in self.kernel.gains(pairs, self.treated):
                if gain:
                    sums += gain * weigh(verdict, self.weights[:, tile])
        return sums


def _in_strips(cells: Ints) -> list[Ints]:
    return np.array_split(cells, len(cells) // _TILE_SUBJECTS + 1)
