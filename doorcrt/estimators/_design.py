"""The design that strata and periods make: its blocks, and its name."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats, sum_by
from doorcrt.methods._method import SingleFit
from doorcrt.methods._regression import Regression
from doorcrt.reading._labels import plural
from doorcrt.reading._layout import Layout
from doorcrt.reading._trial import Codebook
from doorcrt.scores._blocks import BlockScores
from doorcrt.scores._cells import Cells

AdjustedFit: TypeAlias = SingleFit[Regression]


def block_table(fit: AdjustedFit, codebook: Codebook) -> pd.DataFrame:
    """Return each block's sizes, own estimate and weight."""
    scores: BlockScores = fit.scores
    rows = scores.rows
    cells = rows.cells
    treated, control = block_sizes(scores)
    weights = fit.weights.row_weights * rows.is_treated
    weights = sum_by(rows.block, weights, cells.n_blocks)
    columns = {
        "n_clusters": np.bincount(cells.block),
        "n_treated": treated.astype(np.int64),
        "n_control": control.astype(np.int64),
        "estimate": scores.block_estimates,
        "weight": np.where(treated * control > 0, weights, 0.0),
    }
    return pd.DataFrame(columns, _block_labels(cells, codebook))


def _block_labels(cells: Cells, codebook: Codebook) -> pd.Index:
    keys = []
    if codebook.strata is not None:
        keys.append(codebook.strata[cells.block_stratum])
    if codebook.periods is not None:
        keys.append(codebook.periods[cells.block_period])
    if not keys:
        return pd.Index(["all"], name="block")
    if len(keys) == 1:
        return keys[0]
    parts = [key.get_level_values(n) for key in keys for n in range(key.nlevels)]
    return pd.MultiIndex.from_arrays(parts)


def has_cluster_period_mates(scores: BlockScores) -> bool:
    """Tell whether any two rows of a fit share a cluster and a period."""
    cluster_period = scores.rows.cells.cluster_periods[0][scores.rows.cell]
    return bool(np.bincount(cluster_period, scores.counted.sizes).max() > 1)


def name_design(layout: Layout) -> list[str]:
    """Name what the periods and the strata make of the trial, if anything."""
    names = []
    n_periods = len(layout.periods.labels)
    if n_periods > 1:
        names.append(f"{layout.schedule} ({n_periods:,} periods)")
    if len(layout.strata.labels):
        names.append(_name_strata(layout))
    return names


def _name_strata(layout: Layout) -> str:
    sizes = layout.clusters_in_strata
    strata = "1 stratum" if len(sizes) == 1 else f"{len(sizes):,} strata"
    if layout.strata_cut_clusters:
        return f"stratified ({strata}, which cut across clusters)"
    if layout.is_unclustered:
        return f"individually randomized (cluster=None), in {strata}"
    if sizes.max() == 1:
        return "stratified by cluster"
    if np.mean(sizes == 2) > 0.5 and sizes.max() <= 3:
        return f"matched ({strata}, of which {np.sum(sizes == 2):,} are pairs)"
    return f"stratified ({strata})"


def block_words(scores: BlockScores, codebook: Codebook) -> str:
    """Count the blocks, their clusters, and the subjects in blocks of one arm."""
    keys = {"stratum": codebook.strata, "period": codebook.periods}
    by = " and ".join(name for name, labels in keys.items() if labels is not None)
    if not by:
        return "one, the whole trial"
    clusters = np.bincount(scores.rows.cells.block)
    unit = "subject" if codebook.is_unclustered else "cluster"
    least = f"{clusters.min():,} to " if np.ptp(clusters) else ""
    words = f"{len(clusters):,} by {by}, of {least}{plural(int(clusters.max()), unit)}"
    treated, control = block_sizes(scores)
    one_arm = treated * control == 0
    if not one_arm.any():
        return words
    subjects = plural(int((treated + control)[one_arm].sum()), codebook.noun)
    return f"{words}; {one_arm.sum():,} with one arm only ({subjects})"


def covariate_words(codebook: Codebook) -> str:
    """List the covariates' columns."""
    return ", ".join(dict.fromkeys(name for name, _ in codebook.covariates)) or "none"


def block_sizes(scores: BlockScores) -> tuple[Floats, Floats]:
    """Count the treated and the controls of each block."""
    return scores.counted.arm_sizes(scores.rows.block, scores.rows.cells.n_blocks)
