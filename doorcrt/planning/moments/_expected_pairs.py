"""What the within, between and hybrid methods would typically report."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from doorcrt._arrays import Floats, dot, total
from doorcrt.inference._joint import JointEstimate
from doorcrt.methods._hybrid import Fit, HybridMethod, Method, PairFit
from doorcrt.methods._method import PairMethod
from doorcrt.methods._pair_covariance import PairCovariance
from doorcrt.planning.moments._cluster_moments import ExpectedClusters
from doorcrt.planning.moments._rejection import Sampling
from doorcrt.scores._kernels import RANKS

_TINY = 1e-300


@dataclass(frozen=True)
class ExpectedPairs:
    """A fit to expected values, and how its estimate really varies."""

    fit: Fit
    clusters: ExpectedClusters
    loadings: Floats  # of the estimate on each cluster's (d, t, c)
    se_df: Floats  # the Satterthwaite df of the reported variance, under the model

    @cached_property
    def variance(self) -> Floats:
        """The true variance of the estimate."""
        return self.covariance(self)

    def covariance(self, earlier: "ExpectedPairs") -> Floats:
        """Return the covariance with a fit to some of the same subjects."""
        return total(self.clusters.covariances(earlier.loadings, self.loadings))

    def sampling(self) -> Sampling:
        """Return the moments of the estimate and of its reported variance."""
        third, fourth = self.clusters.cumulants(self.loadings)
        curvature = self.clusters.curvature(self.loadings)
        cubed_sd, kurtosis = self.variance**1.5, fourth / self.variance**2
        # A variance that does not come from the residuals is taken as known.
        varies = float(self.fit.parts[-1].method.correction.uses_residuals)
        # A sample variance has relative variance 2 / df + kurtosis. Two-point data take
        # that to zero, which unequal sizes never reach, so half of 2 / df is kept.
        spread = np.maximum(2 / self.se_df + kurtosis, 1 / self.se_df)
        return Sampling(
            typical=self.fit.estimate,
            sd=np.sqrt(self.variance),
            # The second-order term adds to both, as in an Edgeworth expansion of a
            # studentised U-statistic (Helmers, 1991).
            skewness=(third + 6 * curvature) / cubed_sd,
            slope=varies * (third + 4 * curvature) / cubed_sd,
            bend=varies * kurtosis,
            spread=varies * spread,
        )


def expect_pairs(method: Method, clusters: ExpectedClusters) -> ExpectedPairs:
    """Run the method's own strategies on the expected squared residuals."""
    if not isinstance(method, HybridMethod):
        return _expect_single(cast(PairMethod, method), clusters)
    within, between = (_expect_single(part, clusters) for part in method.parts)
    w, b = within.loadings, between.loadings
    ww, bb, wb = (total(clusters.covariances(*xy)) for xy in ((w, w), (b, b), (w, b)))
    correlation = np.clip(wb / np.sqrt(ww * bb), -1.0, 1.0)
    joint = JointEstimate.pair(within.fit.estimate, between.fit.estimate, correlation)
    fit = method.mix(cast(PairFit, within.fit), cast(PairFit, between.fit), joint)
    a = fit.within_weight
    loadings = a[:, None] * w + (1 - a[:, None]) * b
    se_df = 1 / (a / within.se_df + (1 - a) / between.se_df)
    return ExpectedPairs(fit, clusters, loadings, se_df)


def _expect_single(method: PairMethod, clusters: ExpectedClusters) -> ExpectedPairs:
    weights, covariance = method.weigh(clusters), clusters.covariance
    form, zero = weights.residual_form(), np.zeros_like(weights.leverage)
    if method.kind == "within":
        truth = clusters.components.within
        loadings = np.array([weights.leverage, zero, zero])
        residuals = PairCovariance(form, covariance[0, 0], zero)
    else:
        truth = clusters.components.between
        loadings = np.array([zero, weights.as_treated, weights.as_control])
        slope = covariance[1, 2] / np.maximum(covariance[1, 1], _TINY)
        rest = covariance[2, 2] - slope * covariance[1, 2]
        residuals = PairCovariance(form, covariance[1, 1], rest, slope)
    squares = np.maximum(residuals.diagonal, 0.0)
    value = np.full(len(zero), truth)
    fit = method.correct(value, np.sqrt(squares), weights, clusters, RANKS)
    se_df = np.full(len(zero), np.inf)
    if method.correction.uses_residuals:
        unshrink = 1 / (1 - weights.leverage)
        se_df = dot(unshrink, squares) ** 2 / residuals.squared_norm(unshrink)
    return ExpectedPairs(fit, clusters, loadings, se_df)
