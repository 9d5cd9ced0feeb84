"""Why a fit has no estimate, or no inference, in words."""

from typing import Any

import numpy as np

from doorcrt.estimators._block_notes import block_cautions
from doorcrt.methods._hybrid import Fit, HybridFit
from doorcrt.methods._single import Failure, PairMethod, SingleFit
from doorcrt.reading._labels import listing
from doorcrt.reading._trial import Codebook
from doorcrt.strategies._corrections import ONE_EFFECT
from doorcrt.strategies._terms import ClusterStatistics

_NO_INFERENCE = "no standard error, p-value or confidence interval"
_ESTIMATORS = {"within": "WithinClusterDOOR", "between": "BetweenClusterDOOR"}


def weight_cautions(fit: SingleFit[Any], codebook: Codebook) -> list[str]:
    """Return the warnings about a fit's weights, or raise if they know of no answer."""
    if not isinstance(fit.method, PairMethod):
        return block_cautions(fit)
    with np.errstate(divide="ignore", invalid="ignore"):
        clusters = ClusterStatistics(fit.scores)
        return fit.method.weighting.cautions(clusters, codebook.clusters)


def why_no_estimate(fit: SingleFit[Any], codebook: Codebook) -> str:
    """Say why a fit has no estimate."""
    if isinstance(fit.method, PairMethod):
        weight_cautions(fit, codebook)  # a weighting that knows the cause raises it
        return (
            f"{fit.method.weighting!r} gave weights that are all zero, or not finite. "
            "Use another weighting, such as SampleSizeWeights."
        )
    if np.isnan(fit.scores.block_estimates).all():
        return (
            "No block has both arms, so the arm cannot be told from the strata and "
            "periods. Group the dates or the strata, or, if they only repeat the arm "
            "or the cluster, leave them out."
        )
    if (
        codebook.exposures is not None
        and not fit.weights.kept[len(fit.scores.covariates) :].all()
    ):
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
    correction, weights = fit.method.correction, fit.weights
    name = type(correction).__name__
    if fit.failure == Failure.FULL_LEVERAGE:
        label = listing([codebook.clusters[int(weights.pinned.argmax())]])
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
