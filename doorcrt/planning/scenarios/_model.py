"""The latent normal model of an ordinal outcome, and its true values by quadrature.

A subject's latent value is its arm's shift in its cluster plus a standard normal. Low
is good, and the cuts between levels are the control arm's marginal quantiles. An
effect that is no shift gives the treated arm its own cuts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import optimize, special

from doorcrt._arrays import Bools, Floats, dot
from doorcrt.reading._limits import MOST_QUADRATURE_CELLS, check_limit
from doorcrt.scores._table import midranks

MOST_ICC = 0.99
AUTOCORRELATION = 0.8  # unless a scenario gives its own
_REACH = 7.5  # in standard deviations; the mass beyond is 1e-13


@dataclass(frozen=True)
class LatentModel:
    """The distribution of the outcome, apart from how clusters are sized and assigned.

    `autocorrelation` is the share of the cluster variance that lasts from one period
    to the next; if it `decays`, that share is taken again with each further period.
    The quadrature is for a cluster's two arms in neighbouring periods that have no
    effect of their own, and is marginal over pairs and covariates.
    """

    probabilities: tuple[float, ...]
    icc: float
    effect: float = 0.0
    effect_sd: float = 0.0
    autocorrelation: float = 1.0
    period_effects: tuple[float, ...] = (0.0,)
    matching: float = 0.0
    cluster_r2: float = 0.0
    subject_r2: float = 0.0
    treated_probabilities: tuple[float, ...] | None = None
    decays: bool = False

    @property
    def cluster_sd(self) -> float:
        """The standard deviation of a control arm's shift."""
        return float(np.sqrt(self.icc / (1 - self.icc)))

    @property
    def own_sd(self) -> float:
        """The standard deviation of a treated arm's shift, given its controls'."""
        unshared = (1 - self.autocorrelation**2) * self.cluster_sd**2
        return float(np.sqrt(unshared + self.effect_sd**2))

    @property
    def period_correlations(self) -> Floats:
        """The correlations of a cluster's effects, in shape (n_periods, n_periods)."""
        periods = np.arange(len(self.period_effects))
        lags = np.abs(periods[:, None] - periods)
        if self.decays:  # Kasza et al. (2019)
            decayed: Floats = self.autocorrelation**lags
            return decayed
        return np.where(lags == 0, 1.0, self.autocorrelation)

    def shifts(self, shared: Floats, own: Floats | float) -> tuple[Floats, Floats]:
        """Turn two standard normals into the treated and the control shift."""
        control = self.cluster_sd * shared
        treated = self.autocorrelation * control + self.own_sd * own - self.effect
        return treated, control

    def level_probabilities(self, shift: Floats, is_treated: Bools | bool) -> Floats:
        """Return each level's probability given a shift, in shape (..., n_levels)."""
        edges = np.zeros((*shift.shape, len(self.probabilities) + 1))
        cuts = self.cuts[np.asarray(is_treated, dtype=np.intp)]
        special.ndtr(cuts - shift[..., None], out=edges[..., 1:-1])
        edges[..., -1] = 1.0
        return np.maximum(edges[..., 1:] - edges[..., :-1], 0.0)

    @property
    def quadrature(self) -> tuple[Floats, Floats, Floats]:
        """Weights for a grid of clusters, and their two arms' level probabilities."""
        return _quadrature(self)

    @property
    def within(self) -> float:
        """The true within-cluster DOOR probability."""
        weights, treated, control = self.quadrature
        return float(dot(weights, dot(control, midranks(treated))))

    @property
    def between(self) -> float:
        """The true between-cluster DOOR probability."""
        weights, treated, control = self.quadrature
        return float(dot(dot(control.T, weights), midranks(dot(treated.T, weights))))

    @property
    def in_pairs(self) -> "LatentModel":
        """The model in which a matched pair counts as one cluster with two arms."""
        return replace(self, autocorrelation=self.matching)

    @property
    def arm_sds(self) -> Floats:
        """The standard deviations of a control's latent value, and a treated one's."""
        sds: Floats = np.sqrt(1 + self.cluster_sd**2 + np.array([0, self.effect_sd**2]))
        return sds

    @property
    def standard_cuts(self) -> Floats:
        """The cuts as normal scores, in shape (n_periods, 2 arms, n_levels - 1)."""
        benefit = np.add.outer(self.period_effects, [0.0, self.effect])
        cuts: Floats = (self.cuts + benefit[..., None]) / self.arm_sds[:, None]
        return cuts

    @property
    def marginals(self) -> Floats:
        """The level probabilities, in shape (n_periods, 2 arms, n_levels)."""
        below = special.ndtr(self.standard_cuts)
        shares: Floats = np.diff(below, prepend=0.0, append=1.0)
        return shares

    @property
    def by_period(self) -> Floats:
        """The true between-cluster DOOR probability in each period."""
        control, treated = self.marginals.swapaxes(0, 1)
        return dot(control, midranks(treated))

    @property
    def rank_icc(self) -> float:
        """The correlation of the mid-ranks of two controls in one cluster."""
        weights, _, control = self.quadrature
        shares = dot(control.T, weights)
        rank = midranks(shares) - 0.5
        between_clusters = dot(weights, dot(control, rank) ** 2)
        return float(between_clusters / dot(shares, rank**2)) if self.icc else 0.0

    def icc_for(self, rank_icc: float) -> float:
        """Return the latent ICC that gives this ICC of the ranks."""
        return solve(
            "rank_icc",
            rank_icc,
            lambda icc: LatentModel(self.probabilities, icc).rank_icc,
            (0.0, MOST_ICC),
        )

    @property
    def largest_effect(self) -> float:
        """An effect that puts nearly every treated subject in the best level."""
        return 10 * float(self.arm_sds[1])

    @cached_property
    def cuts(self) -> Floats:
        """The latent values between the levels, in shape (2 arms, n_levels - 1)."""
        below = np.minimum(np.cumsum(self.probabilities[:-1]), 1.0)
        control = treated = special.ndtri(below) / np.sqrt(1 - self.icc)
        if self.treated_probabilities is not None:
            below = np.minimum(np.cumsum(self.treated_probabilities[:-1]), 1.0)
            treated = special.ndtri(below) * self.arm_sds[1]
        return np.array([control, treated])


def with_odds_ratio(
    probabilities: Sequence[float], odds_ratio: float
) -> tuple[float, ...]:
    """Multiply the odds of each level or a better one by the same ratio."""
    below = np.minimum(np.cumsum(probabilities[:-1]), 1.0)
    raised = odds_ratio * below / (1 - below + odds_ratio * below)
    return tuple(np.diff(raised, prepend=0.0, append=1.0).tolist())


# A search keeps every model that it tries, so a model must not keep its own grid.
@lru_cache(maxsize=2)
def _quadrature(model: LatentModel) -> tuple[Floats, Floats, Floats]:
    shared, shared_weights = _normal_grid(model.cluster_sd)
    own, own_weights = _normal_grid(model.own_sd)
    check_limit(
        "The number of probabilities times that of quadrature nodes",
        len(model.probabilities) * len(shared) * len(own),
        MOST_QUADRATURE_CELLS,
        "Merge some levels, or lower icc or effect_sd.",
    )
    treated, control = model.shifts(
        np.repeat(shared, len(own)), np.tile(own, len(shared))
    )
    return (
        np.outer(shared_weights, own_weights).ravel(),
        model.level_probabilities(treated, True),
        model.level_probabilities(control, False),
    )


def _normal_grid(sd: float) -> tuple[Floats, Floats]:
    """Return a trapezoid rule for a standard normal that is multiplied by `sd`.

    The rule converges geometrically for smooth integrands, and unlike Gauss-Hermite
    its step can follow the steepness of up to four normal distribution functions.
    """
    if not sd:
        return np.zeros(1), np.ones(1)
    step = 0.9 / np.sqrt(1 + 4 * sd**2)
    half = np.ceil(_REACH / step)
    nodes = step * np.arange(-half, half + 1)
    density = np.exp(-(nodes**2) / 2)
    return nodes, density / density.sum()


def solve(
    name: str,
    target: float,
    increasing: Callable[[float], float],
    bracket: tuple[float, float],
) -> float:
    """Invert a function, or refuse a parameter that it never reaches."""
    low, high = map(increasing, bracket)
    if not low <= target <= high:
        raise ValueError(
            f"{name}={target:g} is out of reach: with these level probabilities it "
            f"runs from {low:.4g} to {high:.4g}. Choose a value in that range."
        )
    root = optimize.brentq(lambda x: increasing(x) - target, *bracket, xtol=1e-13)
    return 0.0 if abs(root) < 1e-11 else root
