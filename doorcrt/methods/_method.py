"""A method with one estimate: weigh the scores, then correct the variance."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from types import SimpleNamespace
from typing import Any, Generic, TypeVar

import numpy as np

from doorcrt._arrays import Floats, Ints
from doorcrt.inference._wald import Estimate
from doorcrt.methods._between import BetweenWeights, CensoredBetweenWeights
from doorcrt.methods._pair_weights import ClusterPairWeights
from doorcrt.methods._weights import Weights
from doorcrt.methods._within import WithinWeights
from doorcrt.reading._options import check_choice
from doorcrt.reading._trial import Trial
from doorcrt.scores._kernels import Kernel
from doorcrt.scores._pairs import Clusters, PairScores
from doorcrt.strategies._base import Kind, Strategy
from doorcrt.strategies._corrections import Correction
from doorcrt.strategies._terms import CorrectionTerms, ask
from doorcrt.strategies._weighting import Weighting

W = TypeVar("W", bound=Weights)


class Failure(IntEnum):
    """Why a trial has no inference, from the mildest cause to the most basic."""

    NONE = 0
    ZERO_VARIANCE = 1
    NO_CORRELATION = 2
    OUT_OF_RANGE = 3
    INVALID_VARIANCE = 4
    TOO_FEW_CLUSTERS = 5
    FULL_LEVERAGE = 6
    NO_ESTIMATE = 7


@dataclass(frozen=True)
class SingleFit(Generic[W]):
    """The result of a method with one estimate."""

    method: "SingleMethod[W]"
    scores: Any
    weights: W
    residuals: Floats  # each cluster's influence, divided by the number of clusters
    estimate: Estimate
    failure: Ints
    terms: CorrectionTerms  # what the correction was given

    @property
    def parts(self) -> tuple["SingleFit[W]", ...]:
        """The fit itself, so that callers need not tell it from a hybrid."""
        return (self,)

    @property
    def within_weight(self) -> float:
        """The share of D_w in what is estimated."""
        return float(self.method.kind == "within")

    def rescore(self, kernel: Kernel) -> "SingleFit[W]":
        """Apply the same weights and correction to another kernel."""
        return self.method.apply(self.weights, self.scores.under(kernel))


@dataclass(frozen=True)
class SingleMethod(ABC, Generic[W]):
    """An estimator with its strategies resolved."""

    kind: Kind
    correction: Correction

    @property
    def parts(self) -> tuple["SingleMethod[W]", ...]:
        """The method itself, so that callers need not tell it from a hybrid."""
        return (self,)

    @property
    def adjusts(self) -> bool:
        """Whether the method can use strata, periods and covariates."""
        return self.kind == "adjusted"

    @property
    @abstractmethod
    def strategies(self) -> tuple[Strategy, ...]:
        """Every strategy that the method runs."""

    @abstractmethod
    def score(self, trial: Trial) -> Any:
        """Sum one trial's pair scores in the form that `run` takes."""

    @abstractmethod
    def weigh(self, scores: Any) -> W:
        """Return the normalised weights."""

    def run(self, scores: Any) -> SingleFit[W]:
        """Estimate the DOOR probability."""
        return self.apply(self.weigh(scores), scores)

    def apply(self, weights: W, scores: Any) -> SingleFit[W]:
        """Estimate a kernel's mean with the given weights."""
        with np.errstate(divide="ignore", invalid="ignore"):
            value, residuals = weights.linearize(scores)
        return self.correct(value, residuals, weights, scores, scores.kernel)

    def correct(
        self, value: Floats, residuals: Floats, weights: W, scores: Any, kernel: Kernel
    ) -> SingleFit[W]:
        """Add the standard error and degrees of freedom, or why there are none."""
        correction = self.correction
        name = type(self.correction).__name__
        check_choice(f"{name}.scale", correction.scale, ("linear", "logit"))
        terms = CorrectionTerms(
            SimpleNamespace(
                estimate=value,
                residuals=residuals,
                weights=weights,
                clusters=scores,
                kernel=kernel,
            )
        )
        variance, df = ask(correction, "variance", terms, np.shape(value))

        is_valid = np.isfinite(variance) & (variance >= 0) & (df > 0)
        low, high = kernel.bounds
        causes = {  # a later one overrides an earlier one
            # Only a regression can extrapolate.
            Failure.OUT_OF_RANGE: self.adjusts and (value <= low) | (value >= high),
            Failure.ZERO_VARIANCE: variance == 0,
            Failure.INVALID_VARIANCE: ~is_valid,
            Failure.TOO_FEW_CLUSTERS: weights.n_active < correction.min_clusters,
            Failure.FULL_LEVERAGE: correction.uses_residuals and weights.pinned.any(-1),
            Failure.NO_ESTIMATE: np.isnan(value),
        }
        failure = np.zeros(np.shape(value), dtype=np.int8)
        for cause, applies in causes.items():
            failure[applies] = cause.value

        se = np.sqrt(np.where(failure, np.nan, variance))
        logit = correction.scale == "logit" and kernel.is_probability
        df = np.where(failure, np.nan, df)
        estimate = Estimate(value, se, df, kernel.bounds, logit)
        return SingleFit(self, scores, weights, residuals, estimate, failure, terms)


@dataclass(frozen=True)
class PairMethod(SingleMethod[ClusterPairWeights]):
    """The within or the between method."""

    weighting: Weighting

    @property
    def strategies(self) -> tuple[Strategy, ...]:
        return self.weighting, self.correction

    def score(self, trial: Trial) -> PairScores:
        scores = PairScores.of(trial)
        if trial.codebook.tiers:
            scores.order.check_size(scores.count_pairs(within=self.kind == "within"))
        return scores

    def weigh(self, scores: Clusters) -> ClusterPairWeights:
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.kind == "within":
                return WithinWeights(self.weighting, scores)
            if scores.censored is not None:
                return CensoredBetweenWeights(self.weighting, scores)
            return BetweenWeights(self.weighting, scores)
