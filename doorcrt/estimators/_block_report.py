"""What an adjusted fit says about its blocks, its design and its covariates."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats, sum_by
from doorcrt.methods._regression import Regression
from doorcrt.methods._single import SingleFit
from doorcrt.reading._labels import plural
from doorcrt.reading._trial import Codebook
from doorcrt.scores._blocks import BlockScores

AdjustedFit: TypeAlias = SingleFit[Regression]

_SEVERAL = 10
_MOST_COVARIATE_SHARE = 0.25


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


def visit_table(scores: BlockScores) -> pd.DataFrame:
    """Return the codes and the arm sizes of each cluster in each of its periods."""
    visit, cluster, period = scores.rows.cells.visits
    treated, control = scores.arm_sizes(visit[scores.rows.cell], len(cluster))
    return pd.DataFrame(
        {"cluster": cluster, "period": period, "treated": treated, "control": control}
    )


def name_design(scores: BlockScores, codebook: Codebook) -> list[str]:
    """Name what the periods and the strata make of the trial, if anything."""
    names = []
    if codebook.periods is not None and len(codebook.periods) > 1:
        over_time = _name_schedule(visit_table(scores))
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


def redundancy_notes(fit: AdjustedFit, codebook: Codebook) -> list[str]:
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


def why_no_estimate(fit: AdjustedFit) -> str:
    """Say why nothing of the arm is left to estimate."""
    if np.isnan(fit.scores.block_estimates).all():
        return (
            "No block has both arms, so the arm cannot be told from the strata and "
            "periods. Group the dates or the strata, or, if they only repeat the arm "
            "or the cluster, leave them out."
        )
    return (
        "The blocks and covariates determine the arm, so they would absorb its effect. "
        "Leave out some covariates, above all those that are constant in a cluster."
    )


def _name_schedule(visits: pd.DataFrame) -> str:
    if (visits["treated"] * visits["control"]).any():
        return "both arms at once in a cluster"
    visits = visits.sort_values(["cluster", "period"])
    is_treated = visits["treated"] > 0
    change = is_treated.astype(int).groupby(visits["cluster"]).diff().fillna(0)
    if not change.any():
        return "parallel over time"
    if change.min() < 0 < change.max():
        return "crossover"
    steps = visits["period"][change != 0]
    if steps.nunique() > 1:
        return "stepped wedge"
    one_arm_before = is_treated[visits["period"] < steps.iloc[0]].nunique() == 1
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
