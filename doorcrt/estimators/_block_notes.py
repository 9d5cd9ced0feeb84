"""The notes that only an adjusted fit has."""

from dataclasses import replace
from typing import cast

import numpy as np

from doorcrt.estimators._block_report import (
    AdjustedFit,
    block_sizes,
    cluster_period_table,
    has_switches,
    name_schedule,
)
from doorcrt.methods._adjusted import AdjustedMethod, relative_se
from doorcrt.reading._keys import ORDER_THE_PERIODS
from doorcrt.reading._labels import listing
from doorcrt.reading._limits import MOST_LINKED_BLOCKS, MOST_PAIRS
from doorcrt.reading._trial import Codebook
from doorcrt.scores._blocks import BlockScores
from doorcrt.strategies._correlations import Exchangeable

_SEVERAL = 10
_MOST_COVARIATE_SHARE = 0.25
_WORTH_NAMING = 0.8  # the other correlation's standard error, over this one's
_IMMEDIATE = (
    "also compares each cluster with itself over time, so it assumes an immediate, "
    "constant treatment effect"
)


def pooled_scores(fit: AdjustedFit, codebook: Codebook) -> BlockScores | None:
    """Return the scores of the summary's unadjusted row, if there is to be one."""
    pooled = fit.scores.unadjusted()
    is_too_large = codebook.tiers and pooled.counted.count_pairs() > MOST_PAIRS
    return pooled if codebook.adjustments and not is_too_large else None


def block_remarks(fit: AdjustedFit, codebook: Codebook) -> list[str]:
    """Return what only the summary says about an adjusted fit."""
    remarks = _redundant_covariates(fit, codebook)
    if pooled_scores(fit, codebook) is not None:
        risk = "" if codebook.periods is None else ": time can bias it"
        remarks.append(
            "The unadjusted row compares all treated subjects with all controls, and "
            f"is for reference only{risk}."
        )
    return remarks + _about_time(fit, codebook) + _about_correlation(fit, codebook)


def block_advice(fit: AdjustedFit, codebook: Codebook) -> list[str]:
    """Return what must stand beside an adjusted fit's result."""
    advice = []
    if codebook.periods is not None and len(codebook.periods) > 1:
        table = cluster_period_table(fit.scores)
        is_always_treated = table.groupby("period")["treated"].any().all()
        if is_always_treated and not has_switches(table):
            advice.append(
                "No cluster changes arm, so every period counts as follow-up. If one "
                "of them is a baseline period, before treatment began, code all its "
                "subjects as controls, or it will dilute the effect."
            )
    if codebook.exposures is not None:
        seen = np.unique(fit.scores.rows.exposure[fit.scores.rows.is_treated]) - 1
        if absent := codebook.exposures.delete(seen).tolist():
            advice.append(
                f"These rows have nobody at exposure time {listing(absent)}, so the "
                "average is over the other times."
            )
    return advice


def _about_time(fit: AdjustedFit, codebook: Codebook) -> list[str]:
    if codebook.periods is None or not has_switches(
        table := cluster_period_table(fit.scores)
    ):
        return []
    if not codebook.are_periods_in_order:
        return [
            f"The design cannot be named, though the fit is right. {ORDER_THE_PERIODS}"
        ]
    if codebook.exposures is not None or name_schedule(table, True) != "stepped wedge":
        return []
    return [
        "This fit has one effect, however long a cluster has been treated. If the "
        "effect may build up or fade, it can be badly biased: use "
        "AdjustedDOOR(effect='by-exposure')."
    ]


def _about_correlation(fit: AdjustedFit, codebook: Codebook) -> list[str]:
    method = cast(AdjustedMethod, fit.method)
    assumes = not method.by_exposure and has_switches(cluster_period_table(fit.scores))
    if isinstance(method.correlation, Exchangeable):
        return [f"Exchangeable {_IMMEDIATE}."] if assumes else []
    widest = max(stack.block.shape[1] for stack in fit.scores.rows.cells.panels)
    if np.isnan(fit.estimate.se) or widest > MOST_LINKED_BLOCKS:
        return []
    other = replace(method, correlation=Exchangeable()).weigh(fit.scores)
    if (ratio := float(relative_se(other, fit.weights))) > _WORTH_NAMING:
        return []
    price = f"It {_IMMEDIATE}. " if assumes else ""
    return [
        f"In trials of this design with an ICC of {float(other.icc):.3f}, "
        "correlation=Exchangeable() can be expected to cut the standard error by about "
        f"{1 - ratio:.0%}, though in any one trial it may raise it. {price}Choose "
        "between them before seeing outcomes."
    ]


def _redundant_covariates(fit: AdjustedFit, codebook: Codebook) -> list[str]:
    """Name the covariates that were left out."""
    left_out = [
        f"{name} (level {level})" if level else name
        for (name, level), kept in zip(
            codebook.covariates, fit.weights.kept, strict=False
        )
        if not kept
    ]
    if not left_out:
        return []
    return [
        f"Left out, because the blocks or other covariates determine them: "
        f"{', '.join(left_out)}."
    ]


def block_cautions(fit: AdjustedFit) -> list[str]:
    """Caution about blocks that are too fine, and about too many covariates."""
    return _too_fine(fit.scores) + _too_many_covariates(fit)


def _too_fine(scores: BlockScores) -> list[str]:
    treated, control = block_sizes(scores)
    one_arm = treated * control == 0
    are_small = np.mean(treated + control) < _SEVERAL
    if len(one_arm) < _SEVERAL or one_arm.mean() <= 0.5 or not are_small:
        return []
    return [
        f"{one_arm.sum():,} of the {len(one_arm):,} blocks have one arm only, so their "
        "subjects are compared with no one. Group the dates, say into months or the "
        "trial's steps, or merge small strata."
    ]


def _too_many_covariates(fit: AdjustedFit) -> list[str]:
    scores: BlockScores = fit.scores
    cluster, cells = scores.rows.cluster, scores.rows.cells
    count = 0
    for values in scores.covariates[fit.weights.kept[: len(scores.covariates)]]:
        of_cluster = np.empty(cells.n_clusters)
        of_cluster[cluster] = values
        count += np.array_equal(of_cluster[cluster], values)
    # Each linked set of blocks takes one degree of freedom, and the arm another.
    n_free = cells.n_clusters - sum(len(stack.cell) for stack in cells.panels) - 1
    if not count or count <= _MOST_COVARIATE_SHARE * n_free:
        return []
    return [
        f"Covariates that are constant in a cluster take {count} of about {n_free:,} "
        "degrees of freedom, which can cost more precision than they bring. Keep those "
        "that predict the outcome best, chosen without these outcomes."
    ]
