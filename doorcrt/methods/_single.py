"""A method with one estimate: weigh the scores, then correct the variance."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from types import SimpleNamespace
from typing import Any, Generic, TypeVar

import numpy as np

from doorcrt._arrays import Floats, Ints
from doorcrt.inference._wald import Estimate
from doorcrt.methods._pair_weights import (
    BetweenWeights,
    ClusterPairWeights,
    WithinWeights,
)
from doorcrt.methods._weights import Weights
from doorcrt.reading._options import check_choice
from doorcrt.reading._trial import Trial
from doorcrt.scores._kernels import Kernel
from doorcrt.scores._pairs import Clusters, PairScores
from doorcrt.strategies._base import Kind, Strategy
from doorcrt.strategies._batches import ask
from doorcrt.strategies._corrections import Correction
from doorcrt.strategies._terms import CorrectionTerms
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

    @property
    def parts(self) -> tuple["SingleFit[W]", ...]:
        """The fit itself, so that callers need not tell it from a hybrid."""
        return (self,)

    @property
    def terms(self) -> CorrectionTerms:
        """What the correction was given."""
        return _terms(self.estimate.value, self.residuals, self.weights, self.scores)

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
        correction, name = self.correction, type(self.correction).__name__
        check_choice(f"{name}.scale", correction.scale, ("linear", "logit"))
        terms = _terms(value, residuals, weights, scores)
        variance, df = ask(correction, "variance", terms, np.shape(value))

        is_valid = np.isfinite(variance) & (variance >= 0) & (df > 0)
        failure = np.zeros(np.shape(value), dtype=np.int8)
        if self.adjusts:  # only a regression can extrapolate
            low, high = kernel.bounds
            failure[(value <= low) | (value >= high)] = Failure.OUT_OF_RANGE
        failure[variance == 0] = Failure.ZERO_VARIANCE
        failure[~is_valid] = Failure.INVALID_VARIANCE
        failure[weights.n_active < correction.min_clusters] = Failure.TOO_FEW_CLUSTERS
        if correction.uses_residuals and (pinned := weights.pinned).any():
            failure[pinned.any(axis=-1)] = Failure.FULL_LEVERAGE
        failure[np.isnan(value)] = Failure.NO_ESTIMATE
        se = np.sqrt(np.where(failure, np.nan, variance))
        logit = correction.scale == "logit" and kernel.is_probability
        df = np.where(failure, np.nan, df)
        estimate = Estimate(value, se, df, kernel.bounds, logit)
        return SingleFit(self, scores, weights, residuals, estimate, failure)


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
        form = WithinWeights if self.kind == "within" else BetweenWeights
        with np.errstate(divide="ignore", invalid="ignore"):
            return form(self.weighting, scores)


def _terms(
    estimate: Floats, residuals: Floats, weights: Weights, clusters: Any
) -> CorrectionTerms:
    source = SimpleNamespace(
        estimate=estimate, residuals=residuals, weights=weights, clusters=clusters
    )
    return CorrectionTerms(source)
