"""One real trial under one method: the fit, with its labels, or why there is none."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats, sum_by
from doorcrt._numbers import fixed
from doorcrt._problems import Note, NotEstimableError
from doorcrt.estimators._subject_weights import weigh_subjects
from doorcrt.inference._wald import Estimate
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import Fit, HybridFit, Method
from doorcrt.methods._method import Failure, PairMethod, SingleFit
from doorcrt.methods._regression import estimate_icc
from doorcrt.reading._kept_rows import KeptRows
from doorcrt.reading._keys import strict_key
from doorcrt.reading._labels import listing, object_array
from doorcrt.reading._layout import Layout
from doorcrt.reading._losses import Losses
from doorcrt.reading._trial import Codebook, Design, Trial, detect_design
from doorcrt.scores._kernels import Kernel, OrderKernel
from doorcrt.strategies._corrections import ONE_EFFECT
from doorcrt.strategies._correlations import Independent
from doorcrt.strategies._terms import ClusterStatistics

_MOST_FOR_ICC = 50_000  # distinct outcomes
_NO_INFERENCE = "no standard error, p-value or confidence interval"
_ESTIMATORS = {"within": "WithinClusterDOOR", "between": "BetweenClusterDOOR"}


@dataclass(frozen=True)
class FittedTrial:
    """A fit with the labels of its trial: what a fitted estimator holds."""

    fit: Fit
    codebook: Codebook
    design: Design
    losses: Losses
    weight_facts: Mapping[str, str]  # the summary's lines on the subjects' weights
    weight_notes: Sequence[Note]
    weight_advice: Callable[[], list[Note]]  # for which a fit need not wait
    has_probability_weights: bool  # whether the user gave any
    given_weights: Floats | None = None  # by cluster, if KaplanMeier has changed them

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
        _check_pairs(
            design, {part.kind for part in method.parts}, codebook.is_unclustered
        )
        fit = method.run(scores)
        for part in fit.parts:
            if part.failure == Failure.NO_ESTIMATE:
                raise NotEstimableError(_why_no_estimate(part, codebook))
        said = weighed.facts, weighed.notes, weighed.advice
        fitted = cls(
            fit, codebook, design, trial.losses, *said, trial.weights is not None
        )
        if trial.weights is None or trial.follow_up is None:
            return fitted
        given = sum_by(trial.cluster, trial.weights * trial.sizes, design.n_clusters)
        return replace(fitted, given_weights=given)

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

    @property
    def layout(self) -> Layout:
        """The trial as it was run."""
        return self.codebook.layout

    def cluster_weights(self) -> Floats:
        """Sum the user's probability weights in each cluster, up to a constant."""
        if self.given_weights is not None:
            return self.given_weights
        sums: Floats = self.fit.scores.n_treated + self.fit.scores.n_control
        return sums

    def level_counts(self) -> Floats:
        """Count the treated and the controls of each level, in shape (2, n_levels)."""
        return np.array(self.fit.scores.counted.level_counts())

    @cached_property
    def rank_icc(self) -> float:
        """The intracluster correlation of the ranks; NaN if no cluster can show one."""
        scores = self.fit.scores
        method = self.fit.method
        if self.design.n_clusters in (1, self.design.n_subjects):
            return np.nan
        if isinstance(method, AdjustedMethod) and self.codebook.periods is not None:
            independent = replace(method, correlation=Independent())
            return float(estimate_icc(independent.weigh(scores), scores, 1.0))
        # Tiers have no ranks, so all pairs of subjects must be compared.
        if self.codebook.tiers and len(self.codebook.levels) > _MOST_FOR_ICC:
            return np.nan
        if method.adjusts:
            scores = scores.in_clusters()
        return float(scores.rank_icc)

    def keeping(self, rows: KeptRows) -> "FittedTrial":
        """Let go of the roster, whose arrays are wide and may be the user's own."""
        layout = replace(self.layout, source=rows)
        return replace(self, codebook=replace(self.codebook, layout=layout))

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


def _check_pairs(design: Design, kinds: set[str], is_unclustered: bool) -> None:
    if "within" in kinds and is_unclustered:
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


def weighting_cautions(fit: SingleFit[Any], codebook: Codebook) -> list[str]:
    """Return a weighting's own warnings. It raises if it knows of no answer."""
    method = cast(PairMethod, fit.method)
    scores = fit.scores
    if scores.kernel is not scores.order:  # the weights are still those of the rank
        scores = scores.under(scores.order)
    with np.errstate(divide="ignore", invalid="ignore"):
        clusters = ClusterStatistics(scores)
        return method.weighting.cautions(clusters, codebook.clusters)


def _why_no_estimate(fit: SingleFit[Any], codebook: Codebook) -> str:
    """Say why a fit has no estimate."""
    if isinstance(fit.method, PairMethod):
        weighting_cautions(fit, codebook)  # a weighting that knows the cause raises it
        return (
            f"{fit.method.weighting!r} gave weights that are all zero, or not finite. "
            "Use another weighting, such as SampleSizeWeights."
        )
    if np.isnan(fit.scores.block_estimates).all():
        return (
            "No block has both arms, so the arm cannot be told from the strata and "
            "periods. Group them, or leave out any that repeat the arm or the cluster."
        )
    keeps_every_time = fit.weights.kept[len(fit.scores.covariates) :].all()
    if codebook.exposures is not None and not keeps_every_time:
        return (
            "The data cannot separate every exposure time from the periods, the strata "
            "and the covariates. Group the times, and pass them as exposure=."
        )
    return (
        "The blocks and covariates determine the arm, so they would absorb its effect. "
        "Leave out some covariates, above all those that are constant in a cluster."
    )


def explain(fit: Fit, codebook: Codebook) -> str:
    """Say why the fit has no inference."""
    if not isinstance(fit, HybridFit):
        return f"The estimate has {_NO_INFERENCE}: {_cause(fit, codebook)}."
    failed = [part for part in fit.parts if part.failure]
    usable = [_ESTIMATORS[p.method.kind] for p in fit.parts if not p.failure]
    if failed:
        cause = "; ".join(
            f"in its {part.method.kind}-cluster part, {_cause(part, codebook)}"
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


def _cause(fit: SingleFit[Any], codebook: Codebook) -> str:
    correction = fit.method.correction
    name = type(correction).__name__
    if fit.failure == Failure.FULL_LEVERAGE:
        return _about_leverage(fit, codebook)
    if fit.failure == Failure.TOO_FEW_CLUSTERS:
        return (
            f"{name} needs {correction.min_clusters} clusters, and only "
            f"{int(fit.weights.n_active)} take part"
        )
    if fit.failure == Failure.OUT_OF_RANGE:
        return (
            f"the regression put it at {fixed(float(fit.estimate.value))}, outside the "
            "open range of its scale, as when the arms nearly separate or a covariate "
            "is imbalanced"
        )
    if fit.failure == Failure.INVALID_VARIANCE:
        return f"{name} gave no valid variance or degrees of freedom"
    return (
        "the estimated variance is zero, as when all outcomes tie, the arms "
        "separate, or every cluster gives the same result"
    )


def _about_leverage(fit: SingleFit[Any], codebook: Codebook) -> str:
    unit = "subject" if codebook.is_unclustered else "cluster"
    if codebook.is_unclustered or codebook.layout.clusters_may_be_people:
        which = f"one {unit}"
    else:
        label = codebook.clusters[int(fit.weights.pinned.argmax())]
        which = f"cluster {listing([label])}"
    effect = f"the variation between {unit}s cannot be estimated"
    if fit.method.kind == "adjusted":
        hint = f"each arm needs two {unit}s, and more for each covariate"
        if not codebook.is_unclustered:
            hint += " that is constant in a cluster"
        return f"the model fits {which} exactly, so {effect} ({hint})"
    if fit.method.kind == "within":
        hint = f"LargeClusters can work from one large cluster, but {ONE_EFFECT}"
    else:
        hint = f"each arm needs two {unit}s, and the trial three"
    return f"{which} is in every pair, so {effect} ({hint})"
