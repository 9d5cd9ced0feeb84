"""Who was randomized in a pilot, and what shares of them it lost."""

from dataclasses import replace

import numpy as np

from doorcrt.planning.pilots._layout import BY_CHANCE
from doorcrt.reading._roster import NEITHER, TREATED
from doorcrt.reading._trial import Trial

# A row needs these to have a place in the design.
_PLACING = "cluster", "strata", "period", "sample_weight"


def as_randomized(trial: Trial) -> Trial:
    """Return the design of all who were randomized, with no outcome."""
    codebook = trial.codebook
    arm = trial.roster.arm_codes(codebook.treated, codebook.control)
    places = np.flatnonzero((arm != NEITHER) & ~trial.roster.lacks(_PLACING))
    rows = trial.roster.take(places)

    cluster, clusters = rows.key("cluster")
    stratum, strata = (None, None) if trial.stratum is None else rows.key("strata")
    period, periods = (None, None) if trial.period is None else rows.key("period")
    return replace(
        trial,
        level=np.zeros_like(cluster),
        is_treated=arm[places] == TREATED,
        cluster=cluster,
        counts=rows.counts,
        stratum=stratum,
        period=period,
        covariates=None,
        codebook=replace(codebook, clusters=clusters, strata=strata, periods=periods),
        rows=places,
    )


def dropout_fields(randomized: Trial, analysed: Trial) -> dict[str, float]:
    """Return the shares lost: of the clusters, and of the subjects in the others."""
    is_lost = ~np.isin(randomized.places, analysed.places)
    sizes = np.bincount(randomized.cluster, randomized.sizes)
    lost = np.bincount(randomized.cluster, randomized.sizes * is_lost)
    # A small cluster may lose all its subjects one by one, and has not dropped out.
    chance_of_all = (lost.sum() / sizes.sum()) ** sizes
    has_left = (lost == sizes) & (chance_of_all < BY_CHANCE / len(sizes))
    return {
        "dropout": float(lost[~has_left].sum() / sizes[~has_left].sum()),
        "cluster_dropout": float(has_left.mean()),
    }
