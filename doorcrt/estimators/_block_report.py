"""What an adjusted fit says about its blocks, its design and its covariates."""

from dataclasses import replace
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats, sum_by
from doorcrt.methods._adjusted import AdjustedMethod, relative_se
from doorcrt.methods._regression import Regression
from doorcrt.methods._single import SingleFit
from doorcrt.reading._labels import plural
from doorcrt.reading._limits import MOST_LINKED_BLOCKS, MOST_PAIRS
from doorcrt.reading._trial import Codebook
from doorcrt.scores._blocks import BlockScores
from doorcrt.strategies._correlations import Exchangeable

AdjustedFit: TypeAlias = SingleFit[Regression]

_SEVERAL = 10
_MOST_COVARIATE_SHARE = 0.25
_WORTH_NAMING = 0.8  # the other correlation's standard error, over this one's
_IMMEDIATE = (
    "also compares each cluster with itself over time, so it assumes an immediate, "
    "constant treatment effect"
)


def block_table(fit: AdjustedFit, codebook: Codebook) -> pd.DataFrame:
    """Return each block's sizes, own estimate and weight."""
    scores: BlockScores = fit.scores
    rows, cells = scores.rows, scores.rows.cells
    treated, control = _block_sizes(scores)
    weights = fit.weights.row_weights * rows.is_treated
    weights = sum_by(rows.block, weights, cells.n_blocks)
    columns = {
        "n_clusters": np.bincount(cells.block),
        "n_treated": treated.astype(np.int64),
        "n_control": control.astype(np.int64),
        "estimate": scores.block_estimates,
        "weight": np.where(treated * control > 0, weights, 0.0),
    }
    keys = (
        (codebook.strata, cells.block_stratum),
        (codebook.periods, cells.block_period),
    )
    labels = [index[codes] for index, codes in keys if index is not None]
    if len(labels) == 2:
        parts = [
            each.get_level_values(n) for each in labels for n in range(each.nlevels)
        ]
        labels = [pd.MultiIndex.from_arrays(parts)]
    return pd.DataFrame(
        columns, labels[0] if labels else pd.Index(["all"], name="block")
    )


def cluster_period_table(scores: BlockScores) -> pd.DataFrame:
    """Return the codes and the arm sizes of each cluster in each of its periods."""
    cluster_period, cluster, period = scores.rows.cells.cluster_periods
    treated, control = scores.arm_sizes(cluster_period[scores.rows.cell], len(cluster))
    return pd.DataFrame(
        {"cluster": cluster, "period": period, "treated": treated, "control": control}
    )


def name_design(scores: BlockScores, codebook: Codebook) -> list[str]:
    """Name what the periods and the strata make of the trial, if anything."""
    names = []
    if codebook.periods is not None and len(codebook.periods) > 1:
        over_time = _name_schedule(cluster_period_table(scores))
        names.append(f"{over_time} ({len(codebook.periods):,} periods)")
    if codebook.strata is not None:
        cells = scores.rows.cells
        members = pd.DataFrame(
            {"of": cells.block_stratum[cells.block], "": cells.cluster}
        )
        sizes = np.bincount(members.drop_duplicates()["of"])
        strata = f"{len(sizes):,} {'stratum' if len(sizes) == 1 else 'strata'}"
        if sizes.sum() > cells.n_clusters:
            names.append(f"stratified ({strata}, which cut across clusters)")
        elif sizes.max() == 1:
            names.append("stratified by cluster")
        elif np.mean(sizes == 2) > 0.5 and sizes.max() <= 3:
            names.append(
                f"matched ({strata}, of which {np.sum(sizes == 2):,} are pairs)"
            )
        else:
            names.append(f"stratified ({strata})")
    return names


def block_words(scores: BlockScores, codebook: Codebook) -> str:
    """Count the blocks, their clusters, and the subjects in blocks of one arm."""
    keys = {"stratum": codebook.strata, "period": codebook.periods}
    by = " and ".join(name for name, labels in keys.items() if labels is not None)
    if not by:
        return "one, the whole trial"
    clusters = np.bincount(scores.rows.cells.block)
    least = f"{clusters.min():,} to " if np.ptp(clusters) else ""
    words = f"{len(clusters):,} by {by}, of {least}{plural(clusters.max(), 'cluster')}"
    treated, control = _block_sizes(scores)
    if not (one_arm := treated * control == 0).any():
        return words
    subjects = plural(int((treated + control)[one_arm].sum()), "subject")
    return f"{words}; {one_arm.sum():,} with one arm only ({subjects})"


def covariate_words(codebook: Codebook) -> str:
    """List the covariates' columns."""
    return ", ".join(dict.fromkeys(name for name, _ in codebook.covariates)) or "none"


def pooled_scores(fit: AdjustedFit, codebook: Codebook) -> BlockScores | None:
    """Return the scores of the summary's unadjusted row, if there is to be one."""
    pooled = fit.scores.unadjusted()
    is_too_large = codebook.tiers and pooled.count_pairs() > MOST_PAIRS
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
    return remarks + _about_correlation(fit, codebook)


def _about_correlation(fit: AdjustedFit, codebook: Codebook) -> list[str]:
    method = cast(AdjustedMethod, fit.method)
    has_time = codebook.periods is not None and len(codebook.periods) > 1
    if isinstance(method.correlation, Exchangeable):
        return [f"Exchangeable {_IMMEDIATE}."] if has_time else []
    widest = max(stack.block.shape[1] for stack in fit.scores.rows.cells.panels)
    if np.isnan(fit.estimate.se) or widest > MOST_LINKED_BLOCKS:
        return []
    other = replace(method, correlation=Exchangeable()).weigh(fit.scores)
    if (ratio := float(relative_se(other, fit.weights))) > _WORTH_NAMING:
        return []
    price = f"It {_IMMEDIATE}. " if has_time else ""
    return [
        f"With this design and an ICC of {float(other.icc):.3f}, "
        f"correlation=Exchangeable() would cut the standard error by about "
        f"{1 - ratio:.0%}. {price}Choose between them before seeing outcomes."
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


def _name_schedule(cluster_periods: pd.DataFrame) -> str:
    if (cluster_periods["treated"] * cluster_periods["control"]).any():
        return "both arms at once in a cluster"
    cluster_periods = cluster_periods.sort_values(["cluster", "period"])
    is_treated = cluster_periods["treated"] > 0
    change = is_treated.astype(int).groupby(cluster_periods["cluster"]).diff().fillna(0)
    if not change.any():
        return "parallel over time"
    if change.min() < 0 < change.max():
        return "crossover"
    steps = cluster_periods["period"][change != 0]
    if steps.nunique() > 1:
        return "stepped wedge"
    one_arm_before = (
        is_treated[cluster_periods["period"] < steps.iloc[0]].nunique() == 1
    )
    return "baseline period" if one_arm_before else "one change of arms"


def _too_fine(scores: BlockScores) -> list[str]:
    treated, control = _block_sizes(scores)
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
    for values in scores.covariates[fit.weights.kept[:-1]]:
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


def _block_sizes(scores: BlockScores) -> tuple[Floats, Floats]:
    return scores.arm_sizes(scores.rows.block, scores.rows.cells.n_blocks)
