"""One real trial under one method: the fit, with its labels and its notes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from doorcrt._arrays import Floats
from doorcrt._problems import NotEstimableError
from doorcrt.estimators._no_answer import explain, why_no_estimate
from doorcrt.estimators._notes import fit_notes
from doorcrt.inference._wald import Estimate
from doorcrt.methods._hybrid import Fit, Method
from doorcrt.methods._single import Failure
from doorcrt.reading._trial import Codebook, Design, Trial, detect_design
from doorcrt.scores._kernels import Kernel, OrderKernel
from doorcrt.strategies._corrections import ONE_EFFECT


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
                raise NotEstimableError(why_no_estimate(part, codebook))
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

    def notes(self, *kinds: str) -> list[str]:
        """Return the texts of the fit's notes of these kinds, once each."""
        notes = fit_notes(self.fit, self.codebook, with_remarks="remark" in kinds)
        return list(dict.fromkeys(note.text for note in notes if note.kind in kinds))

    def explain(self) -> str:
        """Say why the fit has no inference."""
        return explain(self.fit, self.codebook)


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
