"""The assignments that give each arm its share, overall and in every stratum.

A share that is not a whole number of clusters is rounded up or down. The strata
cannot round independently, or the totals would drift. So they are taken in turn, and
each rounding is weighted by the number of assignments that it leads to. That makes
every assignment equally likely.

Arms with the same share and the same total so far are interchangeable. Totals are
therefore kept sorted among arms of equal share, which leaves few of them to count.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, product
from typing import NamedTuple, TypeAlias

import numpy as np

from doorcrt._arrays import Ints
from doorcrt.analysis.randomization._draws import Permutations
from doorcrt.reading._limits import MOST_ROUNDINGS

Counts: TypeAlias = tuple[int, ...]  # of clusters, by arm

_BATCH_CELLS = 10**6


class _Step(NamedTuple):
    """One way to round a stratum, and the sorted totals that it leads to."""

    counts: Counts
    after: Counts
    n_ways: int


class Candidates:
    """Assignments as rows of arms' positions, with a column for each cluster."""

    def __init__(self, stratum: Ints, ratio: Sequence[int]) -> None:
        self._stratum = stratum
        self._arms = np.argsort(ratio, kind="stable").astype(np.int8)
        self._ratio = sorted(ratio)
        self._start = (0,) * len(ratio)
        self._sizes: list[int] = np.bincount(stratum).tolist()
        self._steps = self._find_steps()
        self._completions = self._count_completions()
        self.count = self._completions[0][self._start]

    def all(self) -> Ints:
        """List every candidate."""
        each_arm = [[arm] for arm in range(len(self._ratio))]
        partial: dict[Counts, Ints] = {self._start: np.empty((1, 0), np.int8)}
        for size, completions in zip(self._sizes, self._completions[1:], strict=True):
            longer = defaultdict(list)
            for counts, _ in self._roundings(size, each_arm):
                for totals, rows in partial.items():
                    after = _add(totals, counts)
                    if completions.get(self._sorted(after)):
                        longer[after].append(_extend(rows, counts))
            partial = {after: np.vstack(rows) for after, rows in longer.items()}
        return self._by_cluster(np.vstack(list(partial.values())))

    def sample(self, size: int, rng: np.random.Generator) -> Ints:
        """Draw candidates independently, each with the same chance."""
        rows = np.arange(size)[:, None]
        totals = np.zeros((size, len(self._ratio)))
        share_rank = np.unique(self._ratio, return_inverse=True)[1]
        state: Ints = np.zeros(size, np.intp)
        strata = []
        for stratum in range(len(self._sizes)):
            counts, state = self._draw_step(stratum, state, rng)
            # The counts are for arms sorted by share and by total. Chance breaks ties.
            keys = share_rank * len(self._stratum) + totals + rng.random(totals.shape)
            arms = np.argsort(keys, axis=1)
            totals[rows, arms] += counts
            dealt = np.repeat(arms.astype(np.int8), counts.ravel()).reshape(size, -1)
            strata.append(rng.permuted(dealt, axis=1))
        return self._by_cluster(np.hstack(strata))

    def distinct(self, most: int, rng: np.random.Generator) -> Ints:
        """List every candidate, or if there are over `most`, draw distinct ones.

        Each draw brings its rotations among arms of equal share, so that every cluster
        is in each of those arms equally often.
        """
        if self.count <= most:
            return self.all()
        rotations = self._rotations(most)
        n_wanted = most - most % len(rotations)
        n_clusters = len(self._stratum)
        batch = max(1, min(n_wanted, _BATCH_CELLS // n_clusters) // len(rotations))
        found: dict[bytes, None] = {}  # a set that keeps its order
        while len(found) < n_wanted:
            rotated = rotations[:, self.sample(batch, rng)].swapaxes(0, 1)
            found |= dict.fromkeys(map(bytes, rotated.reshape(-1, n_clusters)))
        rows = np.frombuffer(b"".join(found), np.int8).reshape(-1, n_clusters)
        return rows[:n_wanted]

    def _rotations(self, most: int) -> Ints:
        """Return the arm that each arm becomes, in shape (n_rotations, n_arms)."""
        groups = [self._arms[group] for group in _runs(self._ratio)]
        n_rotations = math.lcm(*map(len, groups))
        if most < n_rotations:
            raise ValueError(
                f"n_candidates must be at least {n_rotations:,} for these arms, so "
                "that each cluster can be given any of them."
            )
        rotations = np.empty((n_rotations, len(self._ratio)), np.int8)
        for turn, group in product(range(n_rotations), groups):
            rotations[turn, group] = np.roll(group, turn)
        return rotations

    def _find_steps(self) -> list[dict[Counts, list[_Step]]]:
        """Return, for each stratum, the steps from each total that it may start at."""
        steps = []
        reached = [self._start]
        n_tried = 0
        for size, (least, most) in zip(self._sizes, self._bounds(), strict=True):
            from_totals: dict[Counts, list[_Step]] = {}
            for totals in reached:
                alike = _runs(list(zip(self._ratio, totals, strict=True)))
                n_tried += math.prod(len(arms) + 1 for arms in alike)
                _check_roundings(n_tried)
                from_totals[totals] = []
                for counts, n_alike in self._roundings(size, alike):
                    after = self._sorted(_add(totals, counts))
                    if _is_between(least, after, most):
                        n_ways = n_alike * _multinomial(counts)
                        from_totals[totals].append(_Step(counts, after, n_ways))
            steps.append(from_totals)
            reached = sorted({s.after for some in from_totals.values() for s in some})
        steps.append({totals: [] for totals in reached})
        return steps

    def _bounds(self) -> list[tuple[Counts, Counts]]:
        """Return the least and most totals, after each stratum, that can end right."""
        least, most = self._rounded(len(self._stratum))
        bounds = []
        for size in reversed(self._sizes):
            bounds.append((least, most))
            down, up = self._rounded(size)
            least = tuple(np.subtract(least, up).tolist())
            most = tuple(np.subtract(most, down).tolist())
        return bounds[::-1]

    def _count_completions(self) -> list[dict[Counts, int]]:
        """Count the ways to assign each stratum and those after it, from each total."""
        completions = [dict.fromkeys(self._steps[-1], 1)]
        for from_totals in reversed(self._steps[:-1]):
            later = completions[-1]
            completions.append(
                {
                    totals: sum(step.n_ways * later[step.after] for step in steps)
                    for totals, steps in from_totals.items()
                }
            )
        return completions[::-1]

    def _draw_step(
        self, stratum: int, state: Ints, rng: np.random.Generator
    ) -> tuple[Ints, Ints]:
        """Draw a stratum's counts. A state is the position of the totals so far."""
        later = self._completions[stratum + 1]
        position = {totals: place for place, totals in enumerate(later)}
        # The steps from state i divide the interval from i to i + 1 by their chances.
        starts, counts, following = [], [], []
        for place, (totals, steps) in enumerate(self._steps[stratum].items()):
            n_before = 0
            for step in steps:
                if later[step.after]:
                    starts.append(place + n_before / self._completions[stratum][totals])
                    counts.append(step.counts)
                    following.append(position[step.after])
                    n_before += step.n_ways * later[step.after]
        drawn = np.searchsorted(starts, state + rng.random(len(state)), "right") - 1
        return np.array(counts)[drawn], np.array(following)[drawn]

    def _roundings(
        self, size: int, alike: list[list[int]]
    ) -> Iterator[tuple[Counts, int]]:
        """Yield a stratum's counts, and how many like them the `alike` arms give."""
        down, up = self._rounded(size)
        groups = [arms for arms in alike if down[arms[0]] < up[arms[0]]]
        n_spare = size - sum(down)
        for n_raised in product(*(range(len(arms) + 1) for arms in groups)):
            if sum(n_raised) != n_spare:
                continue
            counts = list(down)
            n_alike = 1
            for arms, n in zip(groups, n_raised, strict=True):
                n_alike *= math.comb(len(arms), n)
                for arm in arms[:n]:
                    counts[arm] += 1
            yield tuple(counts), n_alike

    def _rounded(self, size: int) -> tuple[Counts, Counts]:
        """Return each arm's share of `size` clusters, rounded down and rounded up."""
        whole = sum(self._ratio)
        down = tuple(size * term // whole for term in self._ratio)
        up = tuple((size * term + whole - 1) // whole for term in self._ratio)
        return down, up

    def _sorted(self, totals: Counts) -> Counts:
        pairs = sorted(zip(self._ratio, totals, strict=True))
        return tuple(total for _, total in pairs)

    def _by_cluster(self, rows: Ints) -> Ints:
        """Undo the sorting of clusters by stratum, and of arms by share."""
        assignments = np.empty(rows.shape, np.int8)
        assignments[:, np.argsort(self._stratum, kind="stable")] = self._arms[rows]
        return assignments


def _check_roundings(n_tried: int) -> None:
    if n_tried > MOST_ROUNDINGS:
        raise ValueError(
            "There are too many ways to round the arms' shares of these strata: the "
            f"limit is {MOST_ROUNDINGS:,}. Use fewer strata, or strata that divide "
            "evenly among the arms; or pass the stratifying columns as balance=."
        )


def _runs(values: Sequence[object]) -> list[list[int]]:
    """Group the positions of equal neighbours."""
    return [list(run) for _, run in groupby(range(len(values)), values.__getitem__)]


def _add(totals: Counts, counts: Counts) -> Counts:
    return tuple(total + count for total, count in zip(totals, counts, strict=True))


def _is_between(least: Counts, totals: Counts, most: Counts) -> bool:
    return all(a <= b <= c for a, b, c in zip(least, totals, most, strict=True))


def _multinomial(counts: Counts) -> int:
    return math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))


def _extend(rows: Ints, counts: Counts) -> Ints:
    """Follow each row with every arrangement of one more stratum."""
    arms = np.repeat(np.arange(len(counts), dtype=np.int8), counts)
    arrangements = Permutations(arms, np.zeros_like(arms))
    added = arrangements.take(np.arange(arrangements.count))
    return np.hstack([rows.repeat(len(added), axis=0), np.tile(added, (len(rows), 1))])
