"""How a planned trial's clusters are sized, and shared between the arms."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import special

from doorcrt._arrays import Floats, Ints

DESIGNS = ("parallel", "two-group", "mixture", "crossover")
# A share such as 1/3 must not lose a cluster to rounding.
_SLACK = 1e-9
_LONGEST_BLOCK = 20


@dataclass(frozen=True)
class Assignment:
    """The sizes and the randomization of a scenario."""

    design: str
    n_clusters: int
    size: float | tuple[int, ...]
    size_cv: float
    allocation: float
    shares: tuple[float, ...]

    @property
    def roles(self) -> tuple[int, int, int]:
        """The numbers of treated-only, control-only and two-arm clusters."""
        n = self.n_clusters
        if self.design == "parallel":
            treated = math.floor(n * self.allocation + _SLACK)
            return treated, n - treated, 0
        if self.design == "mixture":
            treated, control = (math.ceil(n * s - _SLACK) for s in self.shares[:2])
            return treated, control, n - treated - control
        return 0, 0, n

    @property
    def block(self) -> int:
        """The fewest clusters that fit the allocation, if it is a simple fraction."""
        shares = {
            "parallel": (self.allocation,),
            "mixture": self.shares,
            "crossover": (0.5,),
        }.get(self.design, ())
        fractions = [Fraction(s).limit_denominator(_LONGEST_BLOCK) for s in shares]
        if any(abs(f - s) > _SLACK for f, s in zip(fractions, shares, strict=True)):
            return 1
        return math.lcm(*(fraction.denominator for fraction in fractions))

    def problem(self) -> str | None:
        """Say why no such trial can be drawn, if none can."""
        treated, control, two_arm = self.roles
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

    def draw(
        self, n_trials: int, rng: np.random.Generator, *, stratified: bool = False
    ) -> tuple[Ints, Ints]:
        """Return each cluster's treated and control subjects, (n_trials, n_clusters).

        `stratified` spreads the sizes evenly over their distribution, so that a few
        trials stand for all.
        """
        shape = n_trials, self.n_clusters
        role = np.broadcast_to(np.repeat([0, 1, 2], self.roles), shape)
        if isinstance(self.size, tuple):
            sizes = np.broadcast_to(self.size, shape)
            role = self._randomize(sizes, role, rng)
        else:
            sizes = self._draw_sizes(self.size, shape, rng, stratified)
        split = np.floor(sizes * self.allocation + rng.random(shape)).astype(np.int64)
        split = np.clip(split, 1, sizes - 1)
        treated = np.where(role == 2, split, sizes * (role == 0))
        return treated, sizes - treated

    def _draw_sizes(
        self,
        mean: float,
        shape: tuple[int, int],
        rng: np.random.Generator,
        stratified: bool,
    ) -> Ints:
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

    def _randomize(self, sizes: Ints, role: Ints, rng: np.random.Generator) -> Ints:
        """Deal the roles at random, never splitting a cluster of one."""
        n_one_arm = sum(self.roles[:2])
        order = np.argsort(rng.random(sizes.shape) - (sizes < 2), axis=-1)
        order[:, :n_one_arm] = rng.permuted(order[:, :n_one_arm], axis=-1)
        return np.take_along_axis(role, np.argsort(order, axis=-1), axis=-1)


def stretch(sizes: tuple[int, ...], n_clusters: int) -> tuple[int, ...]:
    """Return `n_clusters` sizes with the same distribution."""
    if n_clusters == len(sizes):
        return sizes
    positions = (np.arange(n_clusters) + 0.5) * len(sizes) / n_clusters
    return tuple(np.sort(sizes)[positions.astype(int)].tolist())


@lru_cache(maxsize=8)
def _gamma_quantiles(order: float, count: int) -> Floats:
    return special.gammaincinv(order, (np.arange(count) + 0.5) / count)
