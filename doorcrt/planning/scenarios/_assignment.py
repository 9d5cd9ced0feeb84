"""How a planned trial's clusters are sized, and shared between the arms."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from scipy import special

from doorcrt._arrays import Floats, Ints

# A row for each sequence: 1 is treated, 0 is control, and None is not observed.
Schedule: TypeAlias = tuple[tuple[int | None, ...], ...]

TIMED_DESIGNS = ("crossover", "stepped-wedge", "schedule")
DESIGNS = ("parallel", "two-group", "mixture", "matched", *TIMED_DESIGNS)
PAPER_SHARES = (0.25, 0.25, 0.5)
# A share such as 1/3 must not lose a cluster to rounding.
_SLACK = 1e-9
_LONGEST_BLOCK = 20
_MANY_CLUSTERS = 20_000


@dataclass(frozen=True)
class Assignment:
    """The sizes and the randomization of a scenario."""

    design: str
    n_clusters: int
    size: float | tuple[int, ...]
    size_cv: float
    allocation: float
    shares: tuple[float, ...]
    schedule: Schedule | None = None
    dropout: float = 0.0
    cluster_dropout: float = 0.0

    @property
    def retained(self) -> float:
        """The expected share of the subjects whose outcome is known."""
        return (1 - self.dropout) * (1 - self.cluster_dropout)

    @property
    def n_periods(self) -> int:
        """The number of periods; one in a design without them."""
        return len(self.schedule[0]) if self.schedule else 1

    @property
    def is_by_arm(self) -> bool:
        """Whether a cluster's two arm sizes say all about where its subjects are."""
        return not self.schedule or (self.design, self.n_periods) == ("crossover", 2)

    @property
    def roles(self) -> tuple[int, int, int]:
        """The numbers of treated-only, control-only and two-arm clusters."""
        n = self.n_clusters
        if self.design in ("parallel", "matched"):
            treated = math.floor(n * self.allocation + _SLACK)
            return treated, n - treated, 0
        if self.design == "mixture":
            treated, control = (math.ceil(n * s - _SLACK) for s in self.shares[:2])
            return treated, control, n - treated - control
        return 0, 0, n

    @property
    def members(self) -> Ints:
        """The number of clusters in each sequence; without periods, in each role."""
        if not self.schedule:
            return np.array(self.roles)
        edges = np.linspace(0, self.n_clusters, len(self.schedule) + 1)
        return np.diff(np.floor(edges + 0.5 + _SLACK)).astype(np.int64)

    @property
    def pattern(self) -> Floats:
        """The shares of a cluster's subjects, by its sequence, period and arm."""
        split = np.array([1 - self.allocation, self.allocation])
        if not self.schedule:
            return np.array([[[0.0, 1.0]], [[1.0, 0.0]], [split]])
        pattern: Floats = (np.array(self.schedule, float)[..., None] == [0, 1]) * split
        pattern /= pattern.sum(axis=(1, 2))[:, None, None]
        return pattern

    @property
    def shares_by_period(self) -> Floats:
        """The expected shares of all subjects, by period and arm."""
        shares: Floats = np.tensordot(self.members / self.n_clusters, self.pattern, 1)
        return shares

    @property
    def n_subjects(self) -> float:
        """The size of the trial, as planned."""
        return float(np.mean(self.size)) * self.n_clusters

    @property
    def n_drawn(self) -> float:
        """The expected size, which is larger if many clusters are raised to 2."""
        if not self.size_cv:
            return self.n_subjects
        drawn = float(self._typical_sizes().mean()) * self.n_clusters
        return drawn if drawn > 1.005 * self.n_subjects else self.n_subjects

    @property
    def drawn_allocation(self) -> float:
        """The allocation that results from keeping a subject in both arms."""
        if not (self.is_by_arm and self.roles[2]):
            return self.allocation
        sizes = self._typical_sizes()
        sizes = sizes[sizes >= 2]
        treated = np.clip(sizes * self.allocation, 1, sizes - 1)
        return float(treated.sum() / sizes.sum())

    @property
    def n_groups(self) -> int:
        """The number of arms of clusters in periods that hold subjects."""
        return int(self.members @ np.count_nonzero(self.pattern, axis=(1, 2)))

    @property
    def revisits(self) -> bool:
        """Whether any cluster is seen in two periods."""
        return self.n_periods > 1 and self.n_groups > self.n_clusters

    @property
    def block(self) -> int:
        """The fewest clusters that fit the allocation, if it is a simple fraction."""
        if self.schedule:
            return len(self.schedule)
        shares = {
            "parallel": (self.allocation,),
            "mixture": self.shares,
            "matched": (0.5,),
        }.get(self.design, ())
        fractions = [Fraction(s).limit_denominator(_LONGEST_BLOCK) for s in shares]
        if any(abs(f - s) > _SLACK for f, s in zip(fractions, shares, strict=True)):
            return 1
        return math.lcm(*(fraction.denominator for fraction in fractions))

    def problem(self) -> str | None:
        """Say why no such trial can be drawn, if none can."""
        if not self.is_by_arm:
            return self._schedule_problem()
        treated, control, two_arm = self.roles
        if self.design == "matched" and treated != control:
            return f"Matched pairs need an even n_clusters; got {self.n_clusters}."
        if self.design == "parallel" and not (treated and control):
            return (
                f"allocation={self.allocation:g} leaves an arm with none of the "
                f"{self.n_clusters} clusters. Raise n_clusters."
            )
        if self.design == "mixture" and two_arm < 1:
            return (
                f"shares={self.shares} leaves none of the {self.n_clusters} clusters "
                "with both arms. Raise n_clusters."
            )
        sizes = np.broadcast_to(self.size, self.n_clusters)
        if two_arm and np.count_nonzero(sizes >= 2) < two_arm:
            return (
                f"This design has {two_arm} clusters with both arms, and each needs "
                "two subjects. Raise cluster_size."
            )
        return None

    def resized(self, n_clusters: int) -> "Assignment":
        """Change the number of clusters, and keep the distribution of their sizes."""
        size = self.size
        size = stretch(size, n_clusters) if isinstance(size, tuple) else size
        return replace(self, n_clusters=n_clusters, size=size)

    def draw(
        self, n_trials: int, rng: np.random.Generator, *, stratified: bool = False
    ) -> tuple[Ints, Ints]:
        """Return each cluster's treated and control subjects, (n_trials, n_clusters).

        `stratified` spreads the sizes evenly over their distribution, so that a few
        trials stand for all.
        """
        shape = n_trials, self.n_clusters
        role = np.broadcast_to(np.repeat([0, 1, 2], self.roles), shape)
        sizes = self.draw_sizes(n_trials, rng, stratified=stratified)
        if isinstance(self.size, tuple):
            role = self._randomize(sizes, role, rng)
        split = np.floor(sizes * self.allocation + rng.random(shape)).astype(np.int64)
        split = np.clip(split, 1, sizes - 1)
        treated = np.where(role == 2, split, sizes * (role == 0))
        return treated, sizes - treated

    def draw_sizes(
        self, n_trials: int, rng: np.random.Generator, *, stratified: bool = False
    ) -> Ints:
        """Return each cluster's subjects, over all its arms and periods."""
        shape, mean = (n_trials, self.n_clusters), self.size
        if isinstance(mean, tuple):
            return np.broadcast_to(mean, shape)
        if not self.size_cv:
            return np.full(shape, int(mean))
        order = self.size_cv**-2
        if stratified:
            quantiles = _gamma_quantiles(order, shape[0] * shape[1])
            gamma = rng.permutation(quantiles).reshape(shape)
        else:
            gamma = rng.standard_gamma(order, shape)
        sizes: Ints = np.maximum(np.rint(gamma * mean / order), 2).astype(np.int64)
        return sizes

    def _typical_sizes(self) -> Ints:
        """Return sizes that have the distribution of the clusters' own."""
        if not self.size_cv:
            return np.array(self.size, dtype=np.int64, ndmin=1)
        many = replace(self, n_clusters=_MANY_CLUSTERS)
        return many.draw_sizes(1, np.random.default_rng(0), stratified=True)

    def _schedule_problem(self) -> str | None:
        if self.n_clusters < self.block:
            return (
                f"This design has {self.block} sequences, and each needs a cluster. "
                "Raise n_clusters."
            )
        n_observed = np.count_nonzero(self.pattern, axis=(1, 2)).max()
        if np.mean(self.size) < n_observed:
            return (
                f"cluster_size counts the subjects of all {n_observed} periods, and "
                "leaves some with none. Raise cluster_size."
            )
        return None

    def _randomize(self, sizes: Ints, role: Ints, rng: np.random.Generator) -> Ints:
        """Deal the roles at random, never splitting a cluster of one."""
        n_one_arm = sum(self.roles[:2])
        order = np.argsort(rng.random(sizes.shape) - (sizes < 2), axis=-1)
        order[:, :n_one_arm] = rng.permuted(order[:, :n_one_arm], axis=-1)
        return np.take_along_axis(role, np.argsort(order, axis=-1), axis=-1)


def standard_schedule(design: str, n_periods: int) -> Schedule:
    """Return the sequences of a crossover trial or of a stepped wedge."""
    periods = range(n_periods)
    if design == "crossover":
        return tuple(tuple((t + first) % 2 for t in periods) for first in (1, 0))
    return tuple(tuple(int(t >= step) for t in periods) for step in periods[1:])


def stretch(sizes: tuple[int, ...], n_clusters: int) -> tuple[int, ...]:
    """Return `n_clusters` sizes with the same distribution."""
    if n_clusters == len(sizes):
        return sizes
    positions = (np.arange(n_clusters) + 0.5) * len(sizes) / n_clusters
    return tuple(np.sort(sizes)[positions.astype(int)].tolist())


@lru_cache(maxsize=8)
def _gamma_quantiles(order: float, count: int) -> Floats:
    return special.gammaincinv(order, (np.arange(count) + 0.5) / count)
