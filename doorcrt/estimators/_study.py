"""One real trial under one method: the fit, and in words whatever is wrong with it."""

from dataclasses import dataclass

import numpy as np

from doorcrt._problems import NotEstimableError
from doorcrt.estimators._methods import Failure, Fit, HybridFit, Method, SingleFit
from doorcrt.trial._design import Design, detect_design
from doorcrt.trial._labels import listing
from doorcrt.trial._sums import PairSums
from doorcrt.trial._trial import Codebook, Trial

_NO_INFERENCE = "no standard error, p-value or interval"
_ESTIMATORS = {"within": "WithinClusterDOOR", "between": "BetweenClusterDOOR"}


@dataclass(frozen=True)
class Study:
    """A tabulated trial, which any number of methods can analyse."""

    sums: PairSums
    codebook: Codebook
    design: Design

    @classmethod
    def of(cls, trial: Trial) -> "Study":
        """Tabulate a trial."""
        table, codebook = trial.tabulate(), trial.codebook
        return cls(PairSums(table), codebook, detect_design(table, codebook))

    def analyse(self, method: Method) -> Fit:
        """Run a method, or raise `NotEstimableError`."""
        self._check_pairs({part.kind for part in method.parts})
        fit = method.run(self.sums)
        for part in fit.parts:
            if np.isnan(part.estimate.value):
                # A weighting that knows the cause raises its own error here.
                self._weighting_cautions(part)
                raise NotEstimableError(
                    f"{part.method.weighting!r} gave weights that are all zero, or not "
                    "finite. Use another weighting, such as SampleSizeWeights."
                )
        return fit

    def cautions(self, fit: Fit) -> list[str]:
        """Return a fit's warnings: just one if it has no inference."""
        cautions = []
        for part in fit.parts:
            cautions += self._weighting_cautions(part)
            cautions += part.method.correction.cautions(part.terms)
        if np.isnan(fit.estimate.se):
            return [" ".join([self.explain(fit), *cautions])]
        return cautions

    def explain(self, fit: Fit) -> str:
        """Say why a fit has no inference."""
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

    def _weighting_cautions(self, part: SingleFit) -> list[str]:
        with np.errstate(divide="ignore", invalid="ignore"):
            return part.method.weighting.cautions(self.sums, self.codebook.clusters)

    def _check_pairs(self, kinds: set[str]) -> None:
        design = self.design
        if not (design.n_treated and design.n_control):
            raise NotEstimableError(
                "These rows lack an arm, so no estimator has a pair to compare."
            )
        if "within" in kinds and design.kind == "parallel":
            raise NotEstimableError(
                "No cluster has both arms (a parallel design), so there is no pair to "
                "compare within a cluster. Use BetweenClusterDOOR."
            )
        if "between" in kinds and design.n_clusters == 1:
            raise NotEstimableError(
                "There is only one cluster, so there is no pair to compare between "
                "clusters. Use WithinClusterDOOR(correction=LargeClusters())."
            )

    def _cause(self, fit: SingleFit) -> str:
        correction, weights = fit.method.correction, fit.terms.weights
        name = type(correction).__name__
        if fit.failure == Failure.FULL_LEVERAGE:
            label = listing([self.codebook.clusters[int(weights.leverage.argmax())]])
            hint = (
                "LargeClusters can work from one large cluster"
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
        if fit.failure == Failure.INVALID_VARIANCE:
            return f"{name} gave no valid variance or degrees of freedom"
        return (
            "the estimated variance is zero, as when all outcomes tie, the arms "
            "separate, or every cluster gives the same result"
        )
