"""One real trial under one method: the fit, and in words whatever is wrong with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from doorcrt._arrays import Floats
from doorcrt._problems import NotEstimableError
from doorcrt.estimators._block_report import block_cautions, why_no_estimate
from doorcrt.inference._wald import Estimate
from doorcrt.methods._hybrid import Fit, HybridFit, Method
from doorcrt.methods._single import Failure, PairMethod, SingleFit
from doorcrt.reading._design import Design, detect_design
from doorcrt.reading._labels import listing
from doorcrt.reading._trial import Codebook, Trial
from doorcrt.scores._kernels import Kernel, OrderKernel
from doorcrt.strategies._corrections import ONE_EFFECT
from doorcrt.strategies._terms import ClusterStatistics

_NO_INFERENCE = "no standard error, p-value or interval"
_ESTIMATORS = {"within": "WithinClusterDOOR", "between": "BetweenClusterDOOR"}


@dataclass(frozen=True)
class FittedTrial:
    """A fit with the labels of its trial: what a fitted estimator holds."""

    fit: Fit
    codebook: Codebook
    design: Design

    @classmethod
    def of(cls, trial: Trial, method: Method) -> "FittedTrial":
        """Run a method, or raise `NotEstimableError`."""
        if trial.is_treated.all() or not trial.is_treated.any():
            raise NotEstimableError(
                "These rows lack an arm, so no estimator has a pair to compare."
            )
        scores, codebook = method.score(trial), trial.codebook
        design = detect_design(scores.n_treated, scores.n_control, codebook)
        _check_pairs(design, {part.kind for part in method.parts})
        fitted = cls(method.run(scores), codebook, design)
        for part in fitted.fit.parts:
            if part.failure == Failure.NO_ESTIMATE:
                raise NotEstimableError(fitted._why_no_estimate(part))
        return fitted

    @property
    def estimate(self) -> Estimate:
        """The estimate and its sampling distribution."""
        return self.fit.estimate

    @property
    def order(self) -> OrderKernel:
        """The kernel of the DOOR probability."""
        order: OrderKernel = self.fit.scores.order
        return order

    def arm_sizes(self) -> tuple[Floats, Floats]:
        """Count the treated and the controls of each cluster."""
        return self.fit.scores.n_treated, self.fit.scores.n_control

    def level_counts(self) -> Floats:
        """Count the treated and the controls of each level, in shape (2, n_levels)."""
        return np.array(self.fit.scores.level_counts())

    def rescore(self, kernel: Kernel) -> "FittedTrial":
        """Keep the weights and the correction, and score pairs in another way."""
        return replace(self, fit=self.fit.rescore(kernel))

    def cautions(self) -> list[str]:
        """Return the fit's warnings: just one if it has no inference."""
        cautions = []
        for part in self.fit.parts:
            cautions += self._weight_cautions(part)
            cautions += part.method.correction.cautions(part.terms)
        if np.isnan(self.estimate.se):
            return [" ".join([self.explain(), *cautions])]
        return cautions

    def assumptions(self) -> list[str]:
        """Return the strong assumptions that must stand beside the fit's results."""
        return [s for p in self.fit.parts for s in p.method.correction._assumptions]

    def explain(self) -> str:
        """Say why the fit has no inference."""
        fit = self.fit
        if not isinstance(fit, HybridFit):
            return f"The estimate has {_NO_INFERENCE}: {self._cause(fit)}."
        failed = [part for part in fit.parts if part.failure]
        usable = [_ESTIMATORS[p.method.kind] for p in fit.parts if not p.failure]
        if failed:
            cause = "; ".join(
                f"in its {part.method.kind}-cluster part, {self._cause(part)}"
                for part in failed
            )
        elif fit.failure == Failure.NO_CORRELATION:
            cause = (
                "one part's influence is zero in every cluster, so the correlation of "
                "the parts is unknown"
            )
        else:
            cause = "its parts cancel, so the variance of their average is zero"
        advice = f" {' or '.join(usable)} alone does have them." if usable else ""
        return f"The hybrid estimate has {_NO_INFERENCE}: {cause}.{advice}"

    def _weight_cautions(self, part: SingleFit[Any]) -> list[str]:
        if not isinstance(part.method, PairMethod):
            return block_cautions(part)
        clusters = ClusterStatistics(part.scores)
        with np.errstate(divide="ignore", invalid="ignore"):
            return part.method.weighting.cautions(clusters, self.codebook.clusters)

    def _why_no_estimate(self, part: SingleFit[Any]) -> str:
        if not isinstance(part.method, PairMethod):
            return why_no_estimate(part)
        self._weight_cautions(part)  # a weighting that knows the cause raises it here
        return (
            f"{part.method.weighting!r} gave weights that are all zero, or not "
            "finite. Use another weighting, such as SampleSizeWeights."
        )

    def _cause(self, fit: SingleFit[Any]) -> str:
        correction, weights = fit.method.correction, fit.weights
        name = type(correction).__name__
        if fit.failure == Failure.FULL_LEVERAGE:
            label = listing([self.codebook.clusters[int(weights.pinned.argmax())]])
            if fit.method.kind == "adjusted":
                return (
                    f"the model fits cluster {label} exactly, so the variation between "
                    "clusters cannot be estimated (each arm needs two clusters, and "
                    "more for each covariate that is constant in a cluster)"
                )
            hint = (
                f"LargeClusters can work from one large cluster, but {ONE_EFFECT}"
                if fit.method.kind == "within"
                else "each arm needs two clusters, and the trial three"
            )
            return (
                f"cluster {label} is in every pair, so the variation between clusters "
                f"cannot be estimated ({hint})"
            )
        if fit.failure == Failure.TOO_FEW_CLUSTERS:
            return (
                f"{name} needs {correction.min_clusters} clusters, and only "
                f"{int(weights.n_active)} take part"
            )
        if fit.failure == Failure.OUT_OF_RANGE:
            return (
                f"the regression put it at {float(fit.estimate.value):.3f}, outside "
                "the open range of its scale, as it can when the arms nearly separate "
                "or a covariate is badly imbalanced"
            )
        if fit.failure == Failure.INVALID_VARIANCE:
            return f"{name} gave no valid variance or degrees of freedom"
        return (
            "the estimated variance is zero, as when all outcomes tie, the arms "
            "separate, or every cluster gives the same result"
        )


def aligned_residuals(fits: Sequence[FittedTrial]) -> Floats:
    """Return each fit's residuals over all their clusters, zero where it has none."""
    first, *others = (fitted.codebook.clusters for fitted in fits)
    clusters = first.append(others).unique()
    aligned = np.zeros((len(fits), len(clusters)))
    for row, fitted in zip(aligned, fits, strict=True):
        row[clusters.get_indexer(fitted.codebook.clusters)] = fitted.fit.residuals
    return aligned


def _check_pairs(design: Design, kinds: set[str]) -> None:
    if "within" in kinds and design.kind == "parallel":
        raise NotEstimableError(
            "No cluster has both arms (a parallel design), so there is no pair to "
            "compare within a cluster. Use BetweenClusterDOOR."
        )
    if "between" in kinds and design.n_clusters == 1:
        raise NotEstimableError(
            "There is only one cluster, so there is no pair to compare between "
            "clusters. Use WithinClusterDOOR(correction=LargeClusters()), which "
            f"{ONE_EFFECT}."
        )
