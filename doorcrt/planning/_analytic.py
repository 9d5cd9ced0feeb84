"""Power without simulating an outcome.

For each of a fixed set of cluster sizes, the estimator's own strategies run on the
expected squared residuals. That gives the standard error and critical value which it
would typically report; the variance components give how far the estimate really varies.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from doorcrt._arrays import Floats, dot, total
from doorcrt._problems import NotEstimableError
from doorcrt.inference._joint import JointEstimate
from doorcrt.inference._wald import Alternative
from doorcrt.methods._hybrid import Fit, HybridMethod, Method, PairFit
from doorcrt.methods._pair_covariance import PairCovariance
from doorcrt.methods._single import PairMethod
from doorcrt.planning._assignment import Assignment
from doorcrt.planning._model import LatentModel
from doorcrt.planning._moments import ExpectedClusters, variance_components
from doorcrt.planning._rejection import Sampling, rejection_chance
from doorcrt.scores._kernels import RANKS

# Power is averaged over trials that hold this many clusters in all.
_CLUSTERS = 4000
_TINY = 1e-300


@dataclass(frozen=True)
class _Expected:
    """What a method would typically report, and how its estimate really varies."""

    fit: Fit
    loadings: Floats  # of the estimate on each cluster's (d, t, c)
    se_df: Floats  # the Satterthwaite df of the reported variance, under the model


def check_analytic(method: Method, assignment: Assignment) -> None:
    """Refuse a method that has no analytic power in this design."""
    for strategy in method.strategies:
        # A subclass may read the data where its parent does not, so it must opt in.
        if not vars(type(strategy)).get("analytic"):
            raise ValueError(
                f"{type(strategy).__name__} has no analytic form. Use "
                "power(..., method='simulation')."
            )
    check_estimable(method, assignment)


def check_estimable(method: Method, assignment: Assignment) -> None:
    """Refuse a method that has no estimate in this design."""
    if assignment.design == "parallel" and method.parts[0].kind == "within":
        raise NotEstimableError(
            "A parallel design has no pair to compare within a cluster. Use "
            "BetweenClusterDOOR."
        )


def analytic_power(
    method: Method,
    model: LatentModel,
    assignment: Assignment,
    alpha: float,
    alternative: Alternative,
    null: float,
) -> float:
    """Return the chance that the method's test rejects."""
    sizes, copies = _typical_sizes(assignment)
    with np.errstate(all="ignore"):
        clusters = ExpectedClusters(*sizes, variance_components(model))
        sampling = _sampling(method, clusters, copies)
        chances = rejection_chance(sampling, alpha, alternative, null)
    # Sizes that leave no variance give NaN, and such a trial cannot reject.
    return float(np.clip(np.nan_to_num(chances).mean(), 0.0, 1.0))


def _sampling(method: Method, clusters: ExpectedClusters, copies: float) -> Sampling:
    expected = _expect(method, clusters)
    typical, loadings = expected.fit.estimate, expected.loadings
    variance = total(clusters.covariances(loadings, loadings))
    third, fourth = clusters.cumulants(loadings)
    curvature = clusters.curvature(loadings)
    cubed_sd = variance**1.5 * np.sqrt(copies)
    # A variance that does not come from the residuals is taken as known.
    varies = method.parts[-1].correction.uses_residuals
    kurtosis = fourth / variance**2
    # A sample variance has relative variance 2 / df + kurtosis. Two-point data take
    # that to zero, which unequal sizes never reach, so half the normal value is kept.
    spread = np.maximum(2 / expected.se_df + kurtosis, 1 / expected.se_df)
    return Sampling(
        typical=replace(
            typical, se=typical.se / np.sqrt(copies), df=typical.df * copies
        ),
        sd=np.sqrt(variance / copies),
        # The second-order term adds to both, as in an Edgeworth expansion of a
        # studentised U-statistic (Helmers, 1991).
        skewness=(third + 6 * curvature) / cubed_sd,
        slope=varies * (third + 4 * curvature) / cubed_sd,
        bend=varies * kurtosis / copies,
        spread=varies * spread / copies,
    )


def _typical_sizes(assignment: Assignment) -> tuple[tuple[Floats, Floats], float]:
    """Return arm sizes, and how many times larger the real trial is than these."""
    n_clusters = assignment.n_clusters
    if n_clusters > _CLUSTERS and not isinstance(assignment.size, tuple):
        fewer = replace(assignment, n_clusters=_CLUSTERS - _CLUSTERS % assignment.block)
        assignment = assignment if fewer.problem() else fewer
    n_trials = max(1, _CLUSTERS // assignment.n_clusters)
    # A fixed seed makes this a quadrature rule: the same scenario, the same power.
    treated, control = assignment.draw(
        n_trials, np.random.default_rng(0), stratified=True
    )
    sizes = treated.astype(float), control.astype(float)
    return sizes, n_clusters / assignment.n_clusters


def _expect(method: Method, clusters: ExpectedClusters) -> _Expected:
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
    return _Expected(fit, loadings, se_df)


def _expect_single(method: PairMethod, clusters: ExpectedClusters) -> _Expected:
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
    return _Expected(fit, loadings, se_df)
