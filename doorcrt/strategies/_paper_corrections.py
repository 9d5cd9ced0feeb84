"""The paper's own corrections, and the list of all that are built in."""

import numpy as np

from doorcrt._arrays import Floats, dot, total
from doorcrt._numbers import fixed, percent
from doorcrt.strategies._base import Kind
from doorcrt.strategies._corrections import (
    ONE_EFFECT,
    BellMcCaffrey,
    Correction,
    Imhof,
    RareEvents,
    reduce_bias,
)
from doorcrt.strategies._terms import CorrectionTerms, ResidualCovariance

_MANY_CLUSTERS = 50
_MOST_SHRINKAGE = 1.25
LARGE_ARM = 10


class LargeSample(Correction):
    """No correction: variance = sum(e**2), with the normal. The paper's Type 1.

    See Also
    --------
    SmallSample, BellMcCaffrey : For few clusters.

    References
    ----------
    Shao W, Hamasaki T, Evans S, Diao G (2026). On cluster randomized trials with the
    desirability of outcome ranking (DOOR) endpoints. arXiv:2604.24032.
    """

    analytic = True

    def variance(self, terms: CorrectionTerms) -> tuple[Floats, float]:
        """Return the sum of the squared residuals."""
        return terms.sum_of_squares, np.inf

    def describe(self, kind: Kind) -> str:
        """Say what the correction does."""
        return "uncorrected influence-function variance, normal distribution"

    def cautions(self, terms: CorrectionTerms) -> list[str]:
        """Warn when blocks or covariates have absorbed much of the residuals."""
        if terms.weights.kind != "adjusted":
            return []
        (kept,) = terms._from_covariance(_share_kept)
        if not kept < 1 / _MOST_SHRINKAGE:
            return []
        share = percent(max(float(kept), 0), 0)
        return [
            f"LargeSample gives about {share} of the true variance here, because the "
            "blocks and covariates absorb the rest. Use BellMcCaffrey."
        ]

    def remarks(self, terms: CorrectionTerms, df: float) -> list[str]:
        """Note when the clusters are too few for no correction."""
        if _effective_clusters(terms) >= _MANY_CLUSTERS:
            return []
        return [
            "With few or unequal clusters, LargeSample confidence intervals are too "
            "narrow. BellMcCaffrey allows for both."
        ]


class SmallSample(Correction):
    """The paper's small-sample correction (Type 3), with t on k - 1 degrees of freedom.

    For k clusters that take part, sum(e**2) is multiplied by k / (k - 2) within
    clusters, and by k**2 / ((k - 1) * (k - 2)) between them.

    See Also
    --------
    BellMcCaffrey : The default, which also allows for unequal clusters.

    References
    ----------
    Shao W, Hamasaki T, Evans S, Diao G (2026). On cluster randomized trials with the
    desirability of outcome ranking (DOOR) endpoints. arXiv:2604.24032.
    """

    analytic = True
    min_clusters = 3

    def variance(self, terms: CorrectionTerms) -> tuple[Floats, Floats]:
        """Return the inflated sum of squares and k - 1."""
        k = terms.weights.n_active
        factor = k / (k - 2)
        if terms.weights.kind == "between":
            factor = factor * k / (k - 1)
        return factor * terms.sum_of_squares, k - 1

    def serves(self, kind: Kind) -> bool:
        """Serve the paper's estimators only."""
        return kind != "adjusted"

    def describe(self, kind: Kind) -> str:
        """Say what the correction does."""
        return "influence-function variance inflated for few clusters, t distribution"

    def remarks(self, terms: CorrectionTerms, df: float) -> list[str]:
        """Note when the clusters are too unequal for this correction."""
        enough = min(_MANY_CLUSTERS, 0.9 * float(terms.weights.n_active))
        if _effective_clusters(terms) >= enough:
            return []
        return [
            "The clusters carry unequal weight, so SmallSample confidence intervals "
            "may be too narrow. BellMcCaffrey allows for this."
        ]


class LargeClusters(Correction):
    """Variance = sum(W_ii**2 * v_i), with the normal. The paper's Type 2. Within only.

    It assumes one effect in all clusters and independent subjects within an arm of a
    cluster, and needs about 10 subjects an arm. It is then much the most powerful
    choice for few clusters; otherwise its intervals are too narrow.

    See Also
    --------
    BellMcCaffrey : The default, which makes no such assumption.

    References
    ----------
    Shao W, Hamasaki T, Evans S, Diao G (2026). On cluster randomized trials with the
    desirability of outcome ranking (DOOR) endpoints. arXiv:2604.24032.
    """

    analytic = True
    uses_residuals = False
    _assumptions = (
        f"LargeClusters {ONE_EFFECT}. If the effect varies by cluster, a crossover "
        "trial has cluster-period effects, or each arm of a 'cluster' is a whole "
        "cluster of a matched pair, its confidence interval is too narrow.",
    )

    def variance(self, terms: CorrectionTerms) -> tuple[Floats, float]:
        """Return the weighted sum of the clusters' own variances."""
        return dot(terms.weights.leverage**2, terms.clusters.variance), np.inf

    def serves(self, kind: Kind) -> bool:
        """Serve the within estimator only."""
        return kind == "within"

    def between_partner(self) -> Correction:
        """Return `SmallSample`, the paper's pairing."""
        return SmallSample()

    def describe(self, kind: Kind) -> str:
        """Say what the correction does."""
        return "variance from within each cluster, normal distribution"

    def cautions(self, terms: CorrectionTerms) -> list[str]:
        """Warn when the clusters are not large."""
        smaller_arm = np.minimum(terms.clusters.n_treated, terms.clusters.n_control)
        mean_size = float(dot(terms.weights.leverage, smaller_arm))
        if mean_size >= LARGE_ARM - 1e-9:
            return []
        return [
            f"LargeClusters needs about {LARGE_ARM} subjects in the smaller arm of a "
            f"cluster, but the weighted mean is {fixed(mean_size, 1)}, so it "
            "understates the variance. Use BellMcCaffrey."
        ]

    def remarks(self, terms: CorrectionTerms, df: float) -> list[str]:
        """State the assumption."""
        return list(self._assumptions)


def _share_kept(covariance: ResidualCovariance) -> tuple[Floats]:
    """Return the expected sum(e**2) over the variance, under the working model."""
    return (total(covariance.diagonal) / total(covariance.tau),)


def _effective_clusters(terms: CorrectionTerms) -> float:
    """Count the equal clusters that would spread the weight as evenly."""
    if terms.weights.kind == "adjusted":
        return float(terms._from_covariance(reduce_bias)[2]) + 2
    leverage = terms.weights.leverage
    return float(total(leverage) ** 2 / dot(leverage, leverage)) + 1e-9


CORRECTIONS = BellMcCaffrey, LargeSample, LargeClusters, SmallSample, Imhof, RareEvents
