"""Who was randomized in a pilot, and what shares of them it lost."""

from dataclasses import replace

import numpy as np

from doorcrt._arrays import Floats
from doorcrt.planning.pilots._layout import BY_CHANCE, MOST_SPREAD
from doorcrt.reading._roster import NEITHER, TREATED
from doorcrt.reading._trial import Trial

# A row needs these to have a place in the design.
_PLACING = "cluster", "strata", "period", "sample_weight"
_REPLICATES = 499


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


def dropout_fields(
    randomized: Trial, analysed: Trial, cautions: list[str]
) -> dict[str, float]:
    """Return the shares lost: of the clusters, and of the subjects in the others."""
    is_lost = ~np.isin(randomized.places, analysed.places)
    sizes = np.bincount(randomized.cluster, randomized.sizes)
    lost = np.bincount(randomized.cluster, randomized.sizes * is_lost)
    # A small cluster may lose all its subjects one by one, and has not dropped out.
    chance_of_all = (lost.sum() / sizes.sum()) ** sizes
    has_left = (lost == sizes) & (chance_of_all < BY_CHANCE / len(sizes))

    units = {"clusters": randomized.cluster}
    if (period := randomized.period) is not None:
        n_periods = int(period.max()) + 1
        units["cluster-periods"] = randomized.cluster * n_periods + period
    # Once some clusters have left, a small one that lost everybody may have left too.
    may_have_left = (lost == sizes) & has_left.any()
    stayed = randomized.sizes * ~may_have_left[randomized.cluster]
    for name, unit in units.items():
        n_lost = np.bincount(unit, stayed * is_lost).astype(float)
        n_randomized = np.bincount(unit, stayed).astype(float)
        if _are_clustered(n_lost, n_randomized):
            cautions.append(
                f"The pilot's losses gather in some of its {name}. The plan loses "
                "subjects one by one, so its power may be overstated. Describe such "
                "losses in a CustomScenario."
            )
            break
    return {
        "dropout": float(lost[~has_left].sum() / sizes[~has_left].sum()),
        "cluster_dropout": float(has_left.mean()),
    }


def _are_clustered(lost: Floats, sizes: Floats) -> bool:
    """Tell whether the shares lost differ much more than independent losses would."""
    lost = lost[sizes > 0]
    sizes = sizes[sizes > 0]
    observed = _dispersion(lost, sizes)
    if observed < MOST_SPREAD:
        return False
    # With few losses or small clusters, chi-squared would caution far too often.
    rng = np.random.default_rng(0)
    share = lost.sum() / sizes.sum()
    n_as_extreme = 0
    for _ in range(_REPLICATES):
        by_chance = rng.binomial(sizes.astype(np.int64), share).astype(float)
        n_as_extreme += _dispersion(by_chance, sizes) >= observed
        # Clusters and cluster-periods each have half of the level.
        if (n_as_extreme + 1) / (_REPLICATES + 1) > BY_CHANCE / 2:
            return False
    return True


def _dispersion(lost: Floats, sizes: Floats) -> float:
    """Return Pearson's chi-squared for one share lost, divided by the units."""
    share = lost.sum() / sizes.sum()
    if share in (0, 1):
        return 0.0
    return float(np.mean((lost - share * sizes) ** 2 / (sizes * share * (1 - share))))
