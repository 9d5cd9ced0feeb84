"""One real trial under one method: the fit, with its labels and its notes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats
from doorcrt._problems import Note, NotEstimableError
from doorcrt.estimators._no_answer import explain, why_no_estimate
from doorcrt.estimators._subject_weights import weigh_subjects
from doorcrt.inference._wald import Estimate
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import Fit, Method
from doorcrt.methods._regression import estimate_icc
from doorcrt.methods._single import Failure
from doorcrt.reading._keys import strict_key
from doorcrt.reading._labels import object_array
from doorcrt.reading._losses import Losses
from doorcrt.reading._trial import Codebook, Design, Trial, detect_design
from doorcrt.scores._kernels import Kernel, OrderKernel
from doorcrt.strategies._corrections import ONE_EFFECT
from doorcrt.strategies._correlations import Independent

_MOST_FOR_ICC = 50_000  # distinct outcomes


@dataclass(frozen=True)
class FittedTrial:
    """A fit with the labels of its trial: what a fitted estimator holds."""

    fit: Fit
    codebook: Codebook
    design: Design
    losses: Losses
    weight_facts: Mapping[str, str]  # the summary's lines on the subjects' weights
    weight_notes: Sequence[Note]

    @classmethod
    def of(cls, trial: Trial, method: Method) -> "FittedTrial":
        """Run a method, or raise `NotEstimableError`."""
        if trial.is_treated.all() or not trial.is_treated.any():
            raise NotEstimableError(
                "These rows lack an arm, so no estimator has a pair to compare."
            )
        codebook = trial.codebook
        weighed = weigh_subjects(trial, method)
        scores = method.score(weighed.trial)
        counted = scores.counted
        design = detect_design(counted.n_treated, counted.n_control, trial.losses)
        _check_pairs(design, {part.kind for part in method.parts}, codebook.are_single)
        fit = method.run(scores)
        for part in fit.parts:
            if part.failure == Failure.NO_ESTIMATE:
                raise NotEstimableError(why_no_estimate(part, codebook))
        return cls(fit, codebook, design, trial.losses, weighed.facts, weighed.notes)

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
        return self.fit.scores.counted.n_treated, self.fit.scores.counted.n_control

    def level_counts(self) -> Floats:
        """Count the treated and the controls of each level, in shape (2, n_levels)."""
        return np.array(self.fit.scores.counted.level_counts())

    @cached_property
    def rank_icc(self) -> float:
        """The intracluster correlation of the ranks; NaN if no cluster can show one."""
        scores, codebook = self.fit.scores, self.codebook
        if self.design.n_clusters in (1, self.design.n_subjects):
            return np.nan
        if codebook.periods is not None:
            method = replace(
                cast(AdjustedMethod, self.fit.method), correlation=Independent()
            )
            return float(estimate_icc(method.weigh(scores), scores, 1.0))
        # Tiers have no ranks, so all pairs of subjects must be compared.
        if codebook.tiers and len(codebook.levels) > _MOST_FOR_ICC:
            return np.nan
        return float(
            (scores.in_clusters() if self.fit.method.adjusts else scores).rank_icc
        )

    def rescore(self, kernel: Kernel) -> "FittedTrial":
        """Keep the weights and the correction, and score pairs in another way."""
        return replace(self, fit=self.fit.rescore(kernel))

    def explain(self) -> str:
        """Say why the fit has no inference."""
        return explain(self.fit, self.codebook)


def align_clusters(fits: Sequence[FittedTrial], values: Iterable[Floats]) -> Floats:
    """Lay each fit's values by cluster over all the fits' clusters, zero elsewhere."""
    labels = [fitted.codebook.clusters for fitted in fits]
    if len({each.dtype for each in labels}) > 1 or labels[0].dtype == object:
        # One export's 1 is another's "1".
        labels = [
            pd.Index(
                object_array(map(strict_key, each.tolist())),
                dtype=object,
                tupleize_cols=False,
            )
            for each in labels
        ]
    clusters = labels[0].append(labels[1:]).unique()
    aligned = np.zeros((len(fits), len(clusters)))
    for row, own, value in zip(aligned, labels, values, strict=True):
        row[clusters.get_indexer(own)] = value
    return aligned


def aligned_residuals(fits: Sequence[FittedTrial]) -> Floats:
    """Return each fit's residuals over all their clusters."""
    return align_clusters(fits, (fitted.fit.residuals for fitted in fits))


def _check_pairs(design: Design, kinds: set[str], are_single: bool) -> None:
    if "within" in kinds and are_single:
        raise NotEstimableError(
            "With cluster=None there is no pair to compare within a cluster. Use "
            "BetweenClusterDOOR or, to compare within sites, AdjustedDOOR with strata=."
        )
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
