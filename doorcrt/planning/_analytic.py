"""Power without simulating an outcome.

For each of a fixed set of cluster sizes, the estimator's own strategies run on the
expected squared residuals. That gives the standard error and critical value which it
would typically report; the variance components give how far the estimate really varies.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from doorcrt._arrays import Floats, dot, total
from doorcrt._problems import NotEstimableError
from doorcrt.estimators._methods import HybridMethod, Method, SingleMethod
from doorcrt.inference._distributions import upper_quantile
from doorcrt.inference._joint import JointEstimate
from doorcrt.inference._wald import Alternative, Estimate, n_sides
from doorcrt.planning._assignment import Assignment
from doorcrt.planning._components import ExpectedClusters, variance_components
from doorcrt.planning._model import LatentModel
from doorcrt.strategies._base import Strategy
from doorcrt.strategies._corrections import Linearization
from doorcrt.strategies._residual_covariance import ResidualCovariance

# Power is averaged over trials that hold this many clusters in all.
_CLUSTERS = 4000
_NODES, _WEIGHTS = special.roots_hermitenorm(12)
_STEP = 0.05
_TINY = 1e-300
_CERTAIN_DF = 1e7


@dataclass(frozen=True)
class _Expected:
    """What a method would typically report, and how its estimate really varies."""

    reported: Estimate
    loadings: Floats  # of the estimate on each cluster's (d, t, c)
    se_df: Floats  # the Satterthwaite df of the reported variance, under the model
    terms: Linearization


def check_analytic(method: Method, assignment: Assignment) -> None:
    """Refuse a method that has no analytic power in this design."""
    strategies: list[Strategy] = []
    for part in method.parts:
        strategies += [part.weighting, part.correction]
    if isinstance(method, HybridMethod):
        strategies.append(method.mixing)
    for strategy in strategies:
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
        expected = _expect(method, clusters)
        nearby = variance_components(_nearby(model, expected, clusters))
        moved = _expect(method, ExpectedClusters(*sizes, nearby)).reported

        reported, loadings = expected.reported, expected.loadings
        centre, se = _on_test_scale(reported)
        moved_centre, moved_se = _on_test_scale(moved)
        slope = np.nan_to_num(np.log(moved_se / se) / (moved_centre - centre))
        stretch = se / reported.se / np.sqrt(copies)
        sd = np.sqrt(_covariance(loadings, loadings, clusters)) * stretch
        if reported.logit:
            centre = centre + BIAS * sd**2 * (reported.value - 0.5)
            null = float(special.logit(null))

        critical = upper_quantile(alpha / n_sides(alternative), reported.df * copies)
        margin = critical * reported.se * stretch
        margins = margin * _chi_nodes(expected.se_df * copies)
        signs = {"greater": [1], "less": [-1], "two-sided": [1, -1]}[alternative]
        # It rejects when sign * (centre + x - null) > margin * (1 + slope * x).
        power = sum(
            special.ndtr(
                (sign * (centre - null) - margins)
                / (sd * np.maximum(1 - sign * margins * slope, _TINY))
            )
            for sign in signs
        )
    by_trial = np.nan_to_num(dot(np.transpose(power), _WEIGHTS / _WEIGHTS.sum()))
    return float(np.clip(by_trial.mean(), 0.0, 1.0))


BIAS = 1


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
    if isinstance(method, SingleMethod):
        return _expect_single(method, clusters)
    within, between = (_expect_single(part, clusters) for part in method.parts)
    w, b = within.loadings, between.loadings
    norms = np.sqrt(_covariance(w, w, clusters) * _covariance(b, b, clusters))
    correlation = np.clip(_covariance(w, b, clusters) / norms, -1.0, 1.0)
    joint = JointEstimate.pair(within.reported, between.reported, correlation)
    a = method.mix(joint, within.terms, between.terms)
    loadings = a[:, None] * w + (1 - a[:, None]) * b
    se_df = 1 / (a / within.se_df + (1 - a) / between.se_df)
    return _Expected(joint.average(a), loadings, se_df, between.terms)


def _expect_single(method: SingleMethod, clusters: ExpectedClusters) -> _Expected:
    weights, covariance = method.weigh(clusters), clusters.covariance
    zero = np.zeros_like(weights.leverage)
    if method.kind == "within":
        truth = clusters.components.within
        loadings = np.array([weights.leverage, zero, zero])
        residuals = ResidualCovariance(weights, covariance[0, 0], zero)
    else:
        truth = clusters.components.between
        loadings = np.array([zero, weights.as_treated, weights.as_control])
        slope = covariance[1, 2] / np.maximum(covariance[1, 1], _TINY)
        rest = covariance[2, 2] - slope * covariance[1, 2]
        residuals = ResidualCovariance(weights, covariance[1, 1], rest, slope)
    squares = np.maximum(residuals.diagonal, 0.0)
    value = np.full(len(zero), truth)
    terms = Linearization(value, np.sqrt(squares), weights, clusters)
    se, df, _ = method.correct(terms)
    se_df = np.full(len(zero), _CERTAIN_DF)
    if method.correction.uses_residuals:
        unshrink = 1 / (1 - weights.leverage)
        se_df = dot(unshrink, squares) ** 2 / residuals.squared_norm(unshrink)
    reported = Estimate(value, se, df, (0, 1), method.correction.scale == "logit")
    return _Expected(reported, loadings, se_df, terms)


def _covariance(left: Floats, right: Floats, clusters: ExpectedClusters) -> Floats:
    by_cluster = np.einsum("a...,ab...,b...->...", left, clusters.covariance, right)
    return total(by_cluster)


def _nearby(
    model: LatentModel, expected: _Expected, clusters: ExpectedClusters
) -> LatentModel:
    """Return the model that a trial whose estimate is nearer to one half resembles.

    Chance moves each arm in proportion to its share of the variance.
    """
    own, treated, control = expected.loadings
    covariance = clusters.covariance
    of_treated = np.nansum((own + treated) ** 2 * covariance[1, 1])
    of_control = np.nansum((own + control) ** 2 * covariance[2, 2])
    share = round(float(np.nan_to_num(of_control / (of_treated + of_control))), 2)
    step = -np.copysign(_STEP, model.effect)
    return replace(model, effect=model.effect + step, drift=-step * share)


def _on_test_scale(estimate: Estimate) -> tuple[Floats, Floats]:
    if estimate.logit:
        return special.logit(estimate.value), estimate.logit_se
    return estimate.value, estimate.se


def _chi_nodes(df: Floats) -> Floats:
    """Return nodes for sqrt(chi2 / df), by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * df)
    root = 1 - variance + np.sqrt(variance) * _NODES[:, None]
    nodes: Floats = np.maximum(root, 0.0) ** 1.5
    return nodes
