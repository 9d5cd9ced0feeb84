"""The chance that a sequence of standard normal statistics crosses its bounds.

The statistics form a Markov chain: each is r times the one before, plus fresh noise.
The density of the paths that are still running is carried from one analysis to the next
on a grid (Armitage, McPherson and Rowe, 1969), here of Gauss-Legendre nodes. Arrays
have the analyses on their first axis, and may have a batch of trials after it.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from doorcrt._arrays import Floats, dot

_REACH = 7.5  # the mass beyond is 1e-13
_NODES_PER_SD = 1.8  # of a step's noise
_CHUNK_CELLS = 500_000
_MOST_STEPS = 60


@dataclass(frozen=True)
class Running:
    """The paths that reach an analysis: where they were at the last, and their mass."""

    nodes: Floats  # (..., n_nodes)
    mass: Floats
    correlation: Floats  # (...), of the two analyses

    @classmethod
    def from_zero(cls, correlation: Floats) -> "Running":
        """Start at zero. With no correlation, the statistic is a standard normal."""
        zero = np.zeros((*np.shape(correlation), 1))
        return cls(zero, zero + 1, np.asarray(correlation))

    def mirrored(self) -> "Running":
        """Change the sign of every statistic."""
        return replace(self, nodes=-self.nodes)

    def above(self, bound: Floats) -> Floats:
        """Return the chance of reaching this analysis, and lying above `bound`."""
        return dot(self.mass, special.ndtr(-self._standardised(bound)))

    def bound_for(self, chance: Floats, least: Floats) -> Floats:
        """Invert `above`, but go no lower than `least`.

        The log of the tail is concave, so from the bound of a single analysis Newton's
        steps fall steadily to the root.
        """
        bound = -special.ndtri(chance)
        for _ in range(_MOST_STEPS):
            x = self._standardised(bound)
            tail = dot(self.mass, special.ndtr(-x))
            with np.errstate(all="ignore"):
                slope = dot(self.mass, _density(x)) / self._noise / tail
                step = np.nan_to_num(np.log(chance / tail) / slope, nan=0.0)
            last = bound
            bound = np.maximum(bound - np.maximum(step, 0.0), least)
            if not (bound < last - 1e-10).any():
                break
        return np.where(chance > 0, bound, np.inf)

    def advance(self, low: Floats, high: Floats, correlation: Floats) -> "Running":
        """Keep the paths between two bounds, and go on to the next analysis."""
        low = np.clip(low, -_REACH, _REACH)
        half = (np.clip(high, low, _REACH) - low)[..., None] / 2
        finest = np.minimum(self._noise, np.sqrt(1 - correlation**2))
        count = _NODES_PER_SD * float((2 * half[..., 0] / finest).max())
        unit_nodes, unit_weights = _legendre(8 * (int(count) // 8 + 2))
        nodes = low[..., None] + half * (unit_nodes + 1)

        # Every old node feeds every new one, so the new ones go in chunks.
        n_cells = nodes.size * self.nodes.shape[-1]
        n_chunks = min(n_cells // _CHUNK_CELLS + 1, len(unit_nodes))
        chunks = np.array_split(np.moveaxis(nodes, -1, 0), n_chunks)
        density = np.concatenate(
            [dot(_density(self._standardised(chunk)), self.mass) for chunk in chunks]
        )
        mass = np.moveaxis(density / self._noise, 0, -1) * half * unit_weights
        return Running(nodes, mass, correlation)

    @property
    def _noise(self) -> Floats:
        return np.sqrt(1 - self.correlation**2)

    def _standardised(self, values: Floats) -> Floats:
        centres = (self.correlation / self._noise)[..., None] * self.nodes
        return (values / self._noise)[..., None] - centres


def efficacy_bounds(spent: Floats, correlations: Floats, sides: int) -> Floats:
    """Return the upper bounds at which each side has spent this much in all.

    `correlations[k]` is that of analysis k with the one before, and is zero for the
    first.
    """
    bounds: list[Floats] = []
    running = Running.from_zero(correlations[0])
    for k, new in enumerate(np.diff(spent, axis=0, prepend=0.0)):
        if k:
            high = bounds[-1]
            low = -high if sides == 2 else np.full_like(high, -np.inf)
            running = running.advance(low, high, correlations[k])
        bounds.append(running.bound_for(new, -special.ndtri(spent[k])))
    return np.array(bounds)


def futility_bounds(spent: Floats, upper: Floats, correlations: Floats) -> Floats:
    """Return the lower bounds that spend this much, but never pass the upper ones."""
    bounds: list[Floats] = []
    running = Running.from_zero(correlations[0])
    for k, new in enumerate(np.diff(spent, axis=0, prepend=0.0)):
        if k:
            running = running.advance(bounds[-1], upper[k - 1], correlations[k])
        least = np.maximum(-upper[k], -_REACH)
        bounds.append(-running.mirrored().bound_for(new, least))
    return np.array(bounds)


def exits(lower: Floats, upper: Floats, correlations: Floats) -> tuple[Floats, Floats]:
    """Return the chances of first leaving at each analysis: below, and above."""
    below, above = [], []
    running = Running.from_zero(correlations[0])
    for k, correlation in enumerate(correlations):
        if k:
            running = running.advance(lower[k - 1], upper[k - 1], correlation)
        below.append(running.mirrored().above(-lower[k]))
        above.append(running.above(upper[k]))
    return np.array(below), np.array(above)


def increments_correlation(fractions: Floats) -> Floats:
    """Return each analysis's correlation with the last, for independent increments."""
    return np.append(0.0, np.sqrt(fractions[:-1] / fractions[1:]))


@lru_cache(maxsize=64)
def _legendre(count: int) -> tuple[Floats, Floats]:
    return special.roots_legendre(count)


def _density(x: Floats) -> Floats:
    density: Floats = np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)
    return density
