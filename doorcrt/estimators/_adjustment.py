"""What the reader must be told about strata, periods and covariates."""

from typing import cast

import numpy as np
from scipy import special

from doorcrt._numbers import fixed
from doorcrt._problems import Note
from doorcrt.estimators._design import AdjustedFit, block_sizes
from doorcrt.methods._adjusted import AdjustedMethod, covariate_gaps
from doorcrt.reading._keys import ORDER_THE_PERIODS
from doorcrt.reading._labels import listing
from doorcrt.reading._limits import MOST_PAIRS
from doorcrt.reading._trial import Codebook
from doorcrt.scores._blocks import BlockScores
from doorcrt.strategies._correlations import Exchangeable

_SEVERAL = 10
_MOST_COVARIATE_SHARE = 0.25
# A covariate is imbalanced beyond chance at this many SDs and this familywise level.
_IMBALANCE = 0.25
_IMBALANCE_LEVEL = 0.01


def adjustment_warnings(fit: AdjustedFit, codebook: Codebook) -> list[Note]:
    """Caution about blocks that are too fine, and about too many covariates."""
    return _too_fine(fit.scores, codebook) + _too_many_covariates(fit)


def adjustment_advice(fit: AdjustedFit, codebook: Codebook) -> list[Note]:
    """Return what must stand beside an adjusted fit's result."""
    advice = _about_imbalance(fit, codebook)
    if codebook.periods is not None and len(codebook.periods) > 1:
        layout = codebook.layout
        if not layout.has_switches and not len(layout.untreated_periods):
            finding = "Every period was analysed as follow-up, and none as a baseline."
            fix = "Code everybody at baseline as a control, or it dilutes the effect."
            advice.append(Note("advice", finding, fix))
    if codebook.exposures is not None:
        rows = fit.scores.rows
        seen = np.unique(rows.exposure[rows.is_treated]) - 1
        absent = codebook.exposures.delete(seen).tolist()
        if absent:
            finding = (
                f"These rows have nobody at exposure time {listing(absent)}, so the "
                "average is over the other times."
            )
            advice.append(Note("advice", finding))
    return advice


def adjustment_remarks(fit: AdjustedFit, codebook: Codebook) -> list[str]:
    """Return what only the summary says about an adjusted fit."""
    remarks = _redundant_covariates(fit, codebook)
    if codebook.periods is not None and pooled_scores(fit, codebook) is not None:
        remarks.append("The unadjusted row ignores the periods, so time can bias it.")
    return remarks + _about_time(codebook) + _about_correlation(fit, codebook)


def pooled_scores(fit: AdjustedFit, codebook: Codebook) -> BlockScores | None:
    """Return the scores of the summary's unadjusted row, if there is to be one."""
    pooled = fit.scores.unadjusted()
    is_too_large = codebook.tiers and pooled.counted.count_pairs() > MOST_PAIRS
    return pooled if codebook.adjustments and not is_too_large else None


def _too_fine(scores: BlockScores, codebook: Codebook) -> list[Note]:
    treated, control = block_sizes(scores)
    one_arm = treated * control == 0
    are_small = np.mean(treated + control) < _SEVERAL
    if len(one_arm) < _SEVERAL or one_arm.mean() <= 0.5 or not are_small:
        return []
    if codebook.periods is None:
        blocks = "strata"
    elif codebook.strata is None:
        blocks = "periods"
    else:
        blocks = "combinations of stratum and period"
    finding = (
        f"{one_arm.sum():,} of the {len(one_arm):,} {blocks} have one arm only, so "
        "they give no comparison."
    )
    fix = "Group the dates, or merge small strata."
    return [Note("warning", finding, fix)]


def _too_many_covariates(fit: AdjustedFit) -> list[Note]:
    scores: BlockScores = fit.scores
    cluster = scores.rows.cluster
    cells = scores.rows.cells
    count = 0
    for values in scores.covariates[fit.weights.kept[: len(scores.covariates)]]:
        of_cluster = np.empty(cells.n_clusters)
        of_cluster[cluster] = values
        count += np.array_equal(of_cluster[cluster], values)
    # Each linked set of blocks takes one degree of freedom, and the arm another.
    n_free = cells.n_clusters - sum(len(stack.cell) for stack in cells.panels) - 1
    if not count or count <= _MOST_COVARIATE_SHARE * n_free:
        return []
    finding = (
        f"Covariates that are constant in a cluster take {count} of about {n_free:,} "
        "degrees of freedom, which can cost more precision than they bring."
    )
    fix = "Keep those that predict the outcome best, chosen without these outcomes."
    return [Note("warning", finding, fix)]


def _about_imbalance(fit: AdjustedFit, codebook: Codebook) -> list[Note]:
    """Name the covariates on which the arms differ by more than chance allows."""
    if not codebook.covariates:
        return []
    gap, se, df = covariate_gaps(fit.scores)
    with np.errstate(divide="ignore", invalid="ignore"):
        pvalue = 2 * special.stdtr(df, -np.abs(gap) / se)
    is_beyond = (np.abs(gap) >= _IMBALANCE) & (pvalue < _IMBALANCE_LEVEL / len(gap))
    found = [
        f"{name} by {fixed(abs(gap[k]), 2)} SD"
        for k, name in enumerate(_covariate_names(codebook))
        if is_beyond[k]
    ]
    if not found:
        return []
    finding = (
        f"The arms differ beyond chance on a baseline covariate: {', '.join(found)}. "
        "That can happen when subjects are recruited, or lost, after their arm is "
        "known. Adjustment may not remove all of the bias that follows."
    )
    return [Note("advice", finding)]


def _about_time(codebook: Codebook) -> list[str]:
    layout = codebook.layout
    if not layout.has_periods or not layout.has_switches:
        return []
    if not layout.are_periods_in_order:
        return [f"The design cannot be named. {ORDER_THE_PERIODS}"]
    if codebook.exposures is not None or layout.schedule != "stepped wedge":
        return []
    return [
        "If the effect builds up or fades, this estimate can be badly biased: use "
        "AdjustedDOOR(effect='by-exposure')."
    ]


def _about_correlation(fit: AdjustedFit, codebook: Codebook) -> list[str]:
    method = cast(AdjustedMethod, fit.method)
    assumes = not method.by_exposure and codebook.layout.has_switches
    if not (assumes and isinstance(method.correlation, Exchangeable)):
        return []
    return ["Exchangeable assumes an immediate, constant treatment effect."]


def _redundant_covariates(fit: AdjustedFit, codebook: Codebook) -> list[str]:
    names = _covariate_names(codebook)
    left_out = [name for k, name in enumerate(names) if not fit.weights.kept[k]]
    if not left_out:
        return []
    return [
        "Left out, because the blocks or other covariates determine them: "
        f"{', '.join(left_out)}."
    ]


def _covariate_names(codebook: Codebook) -> list[str]:
    return [
        f"{name} (level {level})" if level else name
        for name, level in codebook.covariates
    ]
