"""The hybrid estimator: section 3.3 of Shao et al. (2026).

    D = a * D_w + (1 - a) * D_b

A `Mixing` chooses a. The covariance of the parts is r * se_w * se_b, where r is the
correlation of their residuals. The difference test (section 3.1) and the max test
(section 3.2) are in `inference/_joint.py`.
"""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar, TypeAlias

import numpy as np

from doorcrt._arrays import Floats, Ints, cosine
from doorcrt.inference._joint import JointEstimate
from doorcrt.inference._wald import Estimate
from doorcrt.methods._method import (
    Failure,
    PairMethod,
    SingleFit,
    SingleMethod,
)
from doorcrt.methods._pair_weights import ClusterPairWeights
from doorcrt.reading._trial import Trial
from doorcrt.scores._kernels import Kernel
from doorcrt.scores._pairs import PairScores
from doorcrt.strategies._base import Strategy
from doorcrt.strategies._corrections import RareEvents
from doorcrt.strategies._mixing import Mixing
from doorcrt.strategies._terms import MixingTerms, ask

PairFit: TypeAlias = SingleFit[ClusterPairWeights]


@dataclass(frozen=True)
class HybridFit:
    """The result of the hybrid method."""

    method: "HybridMethod"
    within: PairFit
    between: PairFit
    joint: JointEstimate
    within_weight: Floats
    estimate: Estimate

    @property
    def parts(self) -> tuple[PairFit, ...]:
        """The within and the between fit."""
        return self.within, self.between

    @property
    def scores(self) -> Any:
        """The scores that both parts were made from."""
        return self.within.scores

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

    def rescore(self, kernel: Kernel) -> "HybridFit":
        """Apply the same weights, corrections and mixing weight to another kernel."""
        scores = self.scores.under(kernel)
        within = self.within.method.apply(self.within.weights, scores)
        between = self.between.method.apply(self.between.weights, scores)
        joint = _join(within, between)
        a = self.within_weight
        return HybridFit(self.method, within, between, joint, a, joint.average(a))


@dataclass(frozen=True)
class HybridMethod:
    """The hybrid estimator, with its strategies resolved."""

    within: PairMethod
    between: PairMethod
    mixing: Mixing
    adjusts: ClassVar[bool] = False

    @property
    def parts(self) -> tuple[PairMethod, ...]:
        """The within and the between method."""
        return self.within, self.between

    @property
    def strategies(self) -> tuple[Strategy, ...]:
        """Every strategy that the method runs."""
        return *self.within.strategies, *self.between.strategies, self.mixing

    def score(self, trial: Trial) -> PairScores:
        """Sum one trial's pair scores in the form that `run` takes."""
        return self.between.score(trial)

    def run(self, scores: PairScores) -> HybridFit:
        """Estimate both DOOR probabilities and their average."""
        between = self.between.run(scores)
        within = self.within.run(scores)
        return self.mix(within, between, _join(within, between))

    def mix(self, within: PairFit, between: PairFit, joint: JointEstimate) -> HybridFit:
        """Average two fits with the mixing's weight."""
        source = SimpleNamespace(
            within_variance=joint.within.se**2,
            between_variance=joint.between.se**2,
            covariance=joint.covariance,
            within_weights=within.weights,
            between_weights=between.weights,
            clusters=within.scores,
        )
        name = type(self.mixing).__name__
        shape = np.shape(within.failure)
        (weight,) = ask(self.mixing, "within_weight", MixingTerms(source), shape)
        is_valid = (weight >= 0) & (weight <= 1)
        # A rule that reads the variances has no answer where they are missing.
        if not (is_valid | np.isnan(weight) & np.isnan(joint.covariance)).all():
            raise ValueError(
                f"{name} returned a weight outside [0, 1]. Clip it to that range."
            )
        a = np.where(is_valid, weight, np.full(shape, 0.5))
        return HybridFit(self, within, between, joint, a, joint.average(a))


Method: TypeAlias = SingleMethod[Any] | HybridMethod
Fit: TypeAlias = SingleFit[Any] | HybridFit


def _join(within: PairFit, between: PairFit) -> JointEstimate:
    correlation = cosine(within.residuals, between.residuals)
    if isinstance(between.method.correction, RareEvents):
        # With no event, both variances come from the same two added subjects.
        correlation = np.where(np.isnan(correlation), 1.0, correlation)
    return JointEstimate.pair(within.estimate, between.estimate, correlation)
