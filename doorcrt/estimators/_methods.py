"""The estimators' arithmetic, on one trial or a batch.

`fit`, `simulate` and `randomization_test` all run this code. Nothing here warns or
raises about the data: a trial with no answer gets NaN and a `Failure` code.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from doorcrt._arrays import NOISE, Floats, Ints, dot
from doorcrt.inference._joint import JointEstimate
from doorcrt.inference._wald import Estimate
from doorcrt.strategies._base import Kind
from doorcrt.strategies._corrections import Correction, Linearization
from doorcrt.strategies._mixing import HybridTerms, Mixing
from doorcrt.strategies._pair_weights import BetweenWeights, PairWeights, WithinWeights
from doorcrt.strategies._weighting import Weighting
from doorcrt.trial._kernels import DOOR
from doorcrt.trial._options import check_choice
from doorcrt.trial._sums import ClusterStatistics, PairSums

# Nearer to one than this, a leverage leaves a residual that is mostly rounding error.
_FULL_LEVERAGE = 1 - 1e-10


class Failure(IntEnum):
    """Why a trial has no inference, from the mildest cause to the most basic."""

    NONE = 0
    ZERO_VARIANCE = 1
    NO_CORRELATION = 2
    INVALID_VARIANCE = 3
    TOO_FEW_CLUSTERS = 4
    FULL_LEVERAGE = 5
    NO_ESTIMATE = 6


@dataclass(frozen=True)
class SingleFit:
    """The result of the within or the between method."""

    method: "SingleMethod"
    terms: Linearization
    estimate: Estimate
    failure: Ints

    @property
    def parts(self) -> tuple["SingleFit", ...]:
        """The fit itself, so that callers need not tell it from a hybrid."""
        return (self,)

    @property
    def residuals(self) -> Floats:
        """Each cluster's influence, divided by the number of clusters."""
        return self.terms.residuals

    @property
    def within_weight(self) -> float:
        """The share of D_w in what is estimated."""
        return float(self.method.kind == "within")

    def rescore(self, sums: PairSums) -> "SingleFit":
        """Apply the same weights and correction to another kernel."""
        return self.method.apply(self.terms.weights, sums)


@dataclass(frozen=True)
class SingleMethod:
    """The within or the between estimator, with its strategies resolved."""

    kind: Kind
    weighting: Weighting
    correction: Correction

    @property
    def parts(self) -> tuple["SingleMethod", ...]:
        """The method itself, so that callers need not tell it from a hybrid."""
        return (self,)

    def weigh(self, clusters: ClusterStatistics) -> PairWeights:
        """Return the normalised weights."""
        form = WithinWeights if self.kind == "within" else BetweenWeights
        with np.errstate(divide="ignore", invalid="ignore"):
            return form(self.weighting, clusters)

    def run(self, sums: PairSums) -> SingleFit:
        """Estimate the DOOR probability."""
        return self.apply(self.weigh(sums), sums)

    def apply(self, weights: PairWeights, sums: PairSums) -> SingleFit:
        """Estimate a kernel's mean with the given weights."""
        bounds = sums.kernel.bounds
        with np.errstate(divide="ignore", invalid="ignore"):
            value, residuals = weights._linearize(sums)
        terms = Linearization(np.clip(value, *bounds), residuals, weights, sums)
        se, df, failure = self.correct(terms)
        logit = self.correction.scale == "logit" and sums.kernel is DOOR
        estimate = Estimate(terms.estimate, se, df, bounds, logit)
        return SingleFit(self, terms, estimate, failure)

    def correct(self, terms: Linearization) -> tuple[Floats, Floats, Ints]:
        """Return the standard error and degrees of freedom, or why there are none."""
        correction, weights = self.correction, terms.weights
        name = type(correction).__name__
        check_choice(f"{name}.scale", correction.scale, ("linear", "logit"))
        with np.errstate(divide="ignore", invalid="ignore"):
            variance, df = correction.variance(terms)
        _check_shape(name, np.shape(terms.estimate), variance, df)

        is_valid = np.isfinite(variance) & (variance >= 0) & (df > 0)
        failure = np.zeros(np.shape(terms.estimate), dtype=np.int8)
        failure[variance == 0] = Failure.ZERO_VARIANCE
        failure[~is_valid] = Failure.INVALID_VARIANCE
        failure[weights.n_active < correction.min_clusters] = Failure.TOO_FEW_CLUSTERS
        if correction.uses_residuals and (weights.leverage > _FULL_LEVERAGE).any():
            failure[weights.leverage.max(-1) > _FULL_LEVERAGE] = Failure.FULL_LEVERAGE
        failure[np.isnan(terms.estimate)] = Failure.NO_ESTIMATE
        se = np.sqrt(np.where(failure, np.nan, variance))
        return se, np.where(failure, np.nan, df), failure


@dataclass(frozen=True)
class HybridFit:
    """The result of the hybrid method."""

    within: SingleFit
    between: SingleFit
    joint: JointEstimate
    within_weight: Floats
    estimate: Estimate

    @property
    def parts(self) -> tuple[SingleFit, ...]:
        """The within and the between fit."""
        return self.within, self.between

    @property
    def residuals(self) -> Floats:
        """Each cluster's influence, divided by the number of clusters."""
        a = self.within_weight[..., None]
        return a * self.within.residuals + (1 - a) * self.between.residuals

    @property
    def failure(self) -> Ints:
        """A part's failure, or else the average's own."""
        of_parts = np.maximum(self.within.failure, self.between.failure)
        own = np.where(np.isnan(self.estimate.se), Failure.ZERO_VARIANCE, Failure.NONE)
        own = np.where(np.isnan(self.joint.correlation), Failure.NO_CORRELATION, own)
        return np.where(of_parts, of_parts, own)

    def rescore(self, sums: PairSums) -> "HybridFit":
        """Apply the same weights, corrections and mixing weight to another kernel."""
        within, between = self.within.rescore(sums), self.between.rescore(sums)
        joint, a = _join(within, between), self.within_weight
        return HybridFit(within, between, joint, a, joint.average(a))


@dataclass(frozen=True)
class HybridMethod:
    """The hybrid estimator, with its strategies resolved."""

    within: SingleMethod
    between: SingleMethod
    mixing: Mixing

    @property
    def parts(self) -> tuple[SingleMethod, ...]:
        """The within and the between method."""
        return self.within, self.between

    def run(self, sums: PairSums) -> HybridFit:
        """Estimate both DOOR probabilities and their average."""
        between, within = self.between.run(sums), self.within.run(sums)
        joint = _join(within, between)
        a = self.mix(joint, within.terms, between.terms)
        return HybridFit(within, between, joint, a, joint.average(a))

    def mix(
        self, joint: JointEstimate, within: Linearization, between: Linearization
    ) -> Floats:
        """Return the weight of the within estimate."""
        terms = HybridTerms(
            within_variance=joint.within.se**2,
            between_variance=joint.between.se**2,
            covariance=joint.covariance,
            within_weights=within.weights,
            between_weights=between.weights,
            clusters=within.clusters,
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            weight = np.asarray(self.mixing.within_weight(terms), dtype=float)
        name, shape = type(self.mixing).__name__, np.shape(within.estimate)
        _check_shape(name, shape, weight)
        is_valid = (weight >= 0) & (weight <= 1)
        # A rule that reads the variances has no answer where they are missing.
        if not (is_valid | np.isnan(weight) & np.isnan(terms.covariance)).all():
            raise ValueError(
                f"{name} returned a weight outside [0, 1]. Clip it to that range."
            )
        return np.where(is_valid, weight, np.full(shape, 0.5))


Method: TypeAlias = SingleMethod | HybridMethod
Fit: TypeAlias = SingleFit | HybridFit


def _join(within: SingleFit, between: SingleFit) -> JointEstimate:
    norms = np.sqrt(within.terms.sum_of_squares * between.terms.sum_of_squares)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = dot(within.residuals, between.residuals) / norms
    # The max test takes arccos(r), which near 1 would magnify rounding 1e8 times.
    is_perfect = np.abs(correlation) > 1 - NOISE
    correlation = np.where(is_perfect, np.sign(correlation), correlation)
    return JointEstimate.pair(within.estimate, between.estimate, correlation)


def _check_shape(name: str, shape: tuple[int, ...], *values: Floats | float) -> None:
    for value in values:
        if np.shape(value) not in (shape, ()):
            raise ValueError(
                f"{name} returned an array of shape {np.shape(value)}, not {shape}. "
                "Return one number per trial, summing along the last axis."
            )
