"""Pairs judged tier by tier. No rank can stand for that, so all pairs are compared."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from doorcrt._arrays import Bools, Floats, Ints
from doorcrt._progress import with_progress
from doorcrt.reading._limits import MOST_PAIRS, check_limit
from doorcrt.reading._trial import Codebook
from doorcrt.scores._bitsets import Below, Bits, weigh
from doorcrt.scores._kernels import RANKS, OrderKernel
from doorcrt.scores._layouts import Layout, Sparse

# A tile of pairs stays in the cache.
_TILE_OPPONENTS, _TILE_SUBJECTS = 1024, 16_384
# Groups with fewer pairs than this are listed pair by pair, this many at a time.
_SMALL_GROUP, _LISTED_PAIRS = 16_384, 200_000
_LONG_PASS = 2e9  # pairs times tiers
_QUIET_SECONDS = 0.5

# The keys as winner and as loser, in shape (2, n_tiers, ...).
Keys: TypeAlias = Ints
Pairs = TypeVar("Pairs", Bools, Bits)


@dataclass(frozen=True, kw_only=True, eq=False)
class PriorityKernel(OrderKernel):
    """A score for a win, a loss and an undecided pair, by the first tier to decide.

    Only the pairs in which both outcomes are `counted` score at all.
    """

    keys: Keys  # with a last axis for the distinct outcomes
    counted: Bools | None = None
    suits_dense: ClassVar[bool] = False

    def through(self, n_tiers: int) -> "PriorityKernel":
        """Judge pairs by the first tiers alone."""
        return replace(self, keys=self.keys[:, :n_tiers])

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
        if isinstance(layout, Sparse):
            return self._sum(subjects, opponents, layout, treated)
        # Without a layout of their own, the levels are those of a single cluster.
        n = len(opponents)
        pooled = Sparse(np.arange(n), np.zeros(n, np.intp), n, 1)
        own, other = (np.moveaxis(x[..., 0], 0, -1) for x in (subjects, opponents))
        return np.moveaxis(self._sum(own, other, pooled, treated), -1, 0)[..., None]

    def _sum(
        self, subjects: Floats, opponents: Floats, layout: Sparse, treated: bool
    ) -> Floats:
        everyone = np.ones(len(layout.level), dtype=bool)
        counted = everyone if self.counted is None else self.counted[layout.level]
        opponents = opponents * counted
        weights = opponents.reshape(-1, len(layout.level))
        wanted: Bools = np.any(subjects.reshape(-1, len(counted)), axis=0) & counted
        ahead, behind = (self.win, self.loss) if treated else (self.loss, self.win)
        gains = ahead - self.tie, behind - self.tie
        # Unlike indexing, take is contiguous, so later ones need not copy it all.
        contest = _Contest(np.take(self.keys, layout.level, axis=-1), gains, weights)
        sums = contest.sums(wanted, layout)
        undecided = self.tie * layout.from_cluster(layout.by_cluster(opponents))
        return np.where(counted, sums.reshape(opponents.shape) + undecided, 0.0)


def order_of(codebook: Codebook) -> OrderKernel:
    """Return the kernel of the DOOR probability for a trial's kind of outcome."""
    if not codebook.tiers:
        return RANKS
    keys = np.array([[tier.as_winner, tier.as_loser] for tier in codebook.tiers])
    small = np.int16 if keys.max() < 2**15 else np.int32
    return PriorityKernel(keys=keys.swapaxes(0, 1).astype(small))


def _judge(tiers: Iterator[tuple[Pairs, Pairs]]) -> tuple[Pairs, Pairs]:
    """Return the pairs won and lost, given those that each tier alone would make so."""
    wins, losses = next(tiers)
    for won, lost in tiers:
        won &= ~losses
        lost &= ~wins
        wins |= won
        losses |= lost
    return wins, losses


@dataclass(frozen=True)
class _Contest:
    """The gains of wins and of losses, summed over the opponents in a cell's group."""

    keys: Keys  # of each cell
    gains: tuple[float, float]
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
            group = layout.cluster[cells]
            runs = other[group], other[group + 1]
            sums[:, cells] = self._listed(cells, opponents, *runs)

        strips = [
            (cells, opponents[other[g] : other[g + 1]])
            for g in np.flatnonzero(n_pairs >= _SMALL_GROUP)
            for cells in _in_strips(subjects[own[g] : own[g + 1]])
        ]
        work: Iterator[tuple[Ints, Ints]] = iter(strips)
        if float(n_pairs.sum()) * self.keys.shape[1] > _LONG_PASS:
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
        own = np.repeat(self.keys[..., cells], lengths, axis=-1)
        theirs = np.take(self.keys, other, axis=-1)
        wins, losses = _judge(zip(own[0] > theirs[1], theirs[0] > own[1], strict=True))
        gains = self.gains[0] * wins + self.gains[1] * losses
        matrix = sparse.csr_matrix(
            (gains, other, ends), (len(cells), self.keys.shape[-1])
        )
        sums: Floats = (matrix @ self.weights.T).T
        return sums

    def _tiled(self, cells: Ints, opponents: Ints) -> Floats:
        """Meet the same opponents with all the cells, a tile at a time."""
        # Opponents of one weight are fastest to sum when they are neighbours.
        opponents = opponents[np.argsort(self.weights[0, opponents], kind="stable")]
        own = np.take(self.keys, cells, axis=-1)
        # To be beaten is to beat with the keys negated.
        tiers = [(Below(wins), Below(-loses)) for wins, loses in own.swapaxes(0, 1)]
        sums = np.zeros((len(self.weights), len(cells)))
        for start in range(0, len(opponents), _TILE_OPPONENTS):
            tile = opponents[start : start + _TILE_OPPONENTS]
            other = np.take(self.keys, tile, axis=-1)
            verdicts = _judge(
                (beats.among(other[1, k]), beaten.among(-other[0, k]))
                for k, (beats, beaten) in enumerate(tiers)
            )
            for gain, verdict in zip(self.gains, verdicts, strict=True):
                if gain:
                    sums += gain * weigh(verdict, self.weights[:, tile])
        return sums


def _in_strips(cells: Ints) -> list[Ints]:
    return np.array_split(cells, len(cells) // _TILE_SUBJECTS + 1)
