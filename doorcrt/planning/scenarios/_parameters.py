"""Checks of a scenario's parameters, and how changes to them combine."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._problems import warn
from doorcrt.planning.scenarios._assignment import (
    TIMED_DESIGNS,
    Assignment,
    Schedule,
    stretch,
)
from doorcrt.planning.scenarios._model import MOST_ICC, LatentModel
from doorcrt.planning.scenarios._truth import effect_for
from doorcrt.reading._limits import (
    MOST_CLUSTER_SIZE,
    MOST_CLUSTERS,
    MOST_LEVELS,
    MOST_PERIODS,
    MOST_SEQUENCES,
    check_limit,
)
from doorcrt.reading._options import (
    check_count,
    check_number,
    check_numbers,
    check_ordered_numbers,
    check_probability,
)

MOST_SIZE_CV = 5
MOST_R2 = 0.99
MOST_PERIOD_EFFECT = 5
_DESIGNS_OF = {
    "shares": ("mixture",),
    "matching": ("matched",),
    "schedule": ("schedule",),
    "n_periods": TIMED_DESIGNS,
    "period_effects": TIMED_DESIGNS,
    "cluster_autocorrelation": ("stepped-wedge", "schedule", "crossover"),
    "cluster_decay": TIMED_DESIGNS,
}
# Giving one of these names replaces the field that it stands for.
EFFECTS = (
    "effect",
    "true_within",
    "true_between",
    "true_adjusted",
    "odds_ratio",
    "treated_probabilities",
)
_STANDS_FOR = {"rank_icc": "icc"} | dict.fromkeys(EFFECTS, "effect")


def merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Apply changes to parameters, and adapt those that would then contradict them."""
    replaced = {_STANDS_FOR.get(name, name) for name in changes}
    kept = {k: v for k, v in base.items() if _STANDS_FOR.get(k, k) not in replaced}
    if changes.get("schedule") is not None:
        kept.pop("n_periods", None)
    if changes.get("cluster_decay") is not None:
        kept.pop("cluster_autocorrelation", None)
    if changes.get("cluster_autocorrelation") is not None:
        kept.pop("cluster_decay", None)
    size, listed = changes.get("cluster_size", 1), base.get("cluster_size")
    if not isinstance(size, Real):
        return kept | {"n_clusters": None, "size_cv": 0.0} | changes
    if not isinstance(listed, tuple) or {"cluster_size", "size_cv"} <= set(changes):
        return kept | changes
    n_clusters = changes.get("n_clusters", len(listed))
    listed = stretch(listed, _check_n_clusters(n_clusters))
    if "cluster_size" in changes:
        mean = check_number("cluster_size", size, 1, MOST_CLUSTER_SIZE)
        if len(set(listed)) == 1:
            return kept | changes
        listed = _rescaled(listed, mean)
    return kept | changes | {"cluster_size": listed}


def applies(name: str, design: object) -> bool:
    """Tell whether a design has this parameter."""
    return name not in _DESIGNS_OF or design in _DESIGNS_OF[name]


def check_design(design: str, **given: object) -> None:
    """Refuse the parameters of other designs."""
    for name, value in given.items():
        if value is not None and not applies(name, design):
            *others, last = map(repr, _DESIGNS_OF[name])
            designs = " or ".join(filter(None, [", ".join(others), last]))
            raise ValueError(
                f"{name} applies to design={designs} only. Pass {name}=None."
            )


def check_sizes(n_clusters: Any, size: Any, size_cv: Any) -> dict[str, Any]:
    """Return `n_clusters`, `cluster_size` and `size_cv`."""
    size_cv = check_number("size_cv", size_cv, 0, MOST_SIZE_CV)
    if isinstance(size, str) or not np.iterable(size):
        size = check_number(
            "cluster_size", size, 2 if size_cv else 1, MOST_CLUSTER_SIZE
        )
        if not size_cv or size.is_integer():
            size = check_count("cluster_size", size)
    else:
        size = tuple(
            check_count("cluster_size", m, most=MOST_CLUSTER_SIZE)
            for m in check_numbers("cluster_size", size)
        )
        n_clusters = len(size) if n_clusters is None else n_clusters
        if size_cv or n_clusters != len(size):
            raise ValueError(
                f"cluster_size lists {len(size)} sizes, which fixes n_clusters and "
                "size_cv. Leave those out, or give the mean size."
            )
    n_clusters = _check_n_clusters(n_clusters)
    return {"n_clusters": n_clusters, "cluster_size": size, "size_cv": size_cv}


def check_shares(name: str, values: Any, least: int = 2) -> tuple[float, ...]:
    """Return shares that add up to one."""
    shares = tuple(check_ordered_numbers(name, values, 0, 1))
    check_limit(f"The length of {name}", len(shares), MOST_LEVELS, "Merge some levels.")
    if abs(sum(shares) - 1) > 1e-6:
        raise ValueError(
            f"{name} must add up to 1; got {sum(shares):g}. Divide them by their sum."
        )
    if np.count_nonzero(shares) < least:
        raise ValueError(f"{name} must have two positive values or more; got {shares}.")
    return shares


def check_mixture(shares: Any) -> tuple[float, ...] | None:
    """Return a mixture's three shares."""
    if shares is None:
        return None
    if len(listed := check_ordered_numbers("shares", shares)) != 3:
        raise ValueError(
            "shares must be three numbers: the shares of treated-only, control-only "
            f"and two-arm clusters; got {shares!r}."
        )
    return check_shares("shares", listed)


def check_allocation(allocation: Any, design: str, n_periods: int | None) -> float:
    """Return the treated share, in a design that leaves it free."""
    number = check_number("allocation", allocation)
    hint = " It is the treated share: for 2:1, pass 2 / 3." if 1 <= number < 10 else ""
    share = check_probability("allocation", number, hint)
    if share != 0.5 and (design in ("matched", "schedule") or (n_periods or 2) > 2):
        raise ValueError(
            f"This {design} design fixes the treated share. Leave allocation at 0.5. "
            "With design='schedule', repeat a row to give it more clusters."
        )
    return share


def check_share(name: str, value: Any) -> float | None:
    """Return an optional share of a variance."""
    return None if value is None else check_number(name, value, 0, 1)


def check_decay(
    decay: Any, autocorrelation: float | None, r2: tuple[float, ...] | None
) -> float | None:
    """Return the decay, if nothing else says that a part of the variance lasts."""
    if decay is None:
        return None
    if autocorrelation is not None:
        raise ValueError(
            "Give only one of cluster_autocorrelation, which is the same between any "
            "two periods, and cluster_decay, which falls with the time between them."
        )
    share = check_number("cluster_decay", decay, 0, 1)
    if share < 1 and r2 is not None and r2[0] > 0:
        raise ValueError(
            "A covariate of clusters explains a share of the variance that lasts over "
            "all periods, and under cluster_decay none does. Pass "
            f"covariate_r2=(0, {r2[1]:g}), or use cluster_autocorrelation."
        )
    return share


def check_dropout(name: str, value: Any) -> float:
    """Return the share that is lost."""
    return check_probability(name, value) if check_number(name, value, 0) else 0.0


def check_r2(r2: Any) -> tuple[float, ...] | None:
    """Return the explained shares of the cluster and of the subject variance."""
    if r2 is None:
        return None
    given = [r2, r2] if isinstance(r2, Real) else r2
    shares = tuple(check_ordered_numbers("covariate_r2", given, 0, MOST_R2))
    if len(shares) != 2:
        raise ValueError(
            "covariate_r2 must be two numbers: the explained shares of the cluster "
            f"variance and of the subject variance; got {r2!r}."
        )
    return shares


def check_periods(
    design: str, n_periods: Any, schedule: Any, effects: Any
) -> dict[str, Any]:
    """Return `n_periods`, `schedule` and `period_effects`, if they agree."""
    lengths = {}
    if n_periods is not None:
        least = {"crossover": 2, "stepped-wedge": 3}.get(design, 1)
        lengths["n_periods"] = check_count("n_periods", n_periods, least, MOST_PERIODS)
    if design == "schedule":
        schedule = _check_schedule(schedule)
        lengths["schedule"] = len(schedule[0])
    elif design == "stepped-wedge" and n_periods is None:
        raise ValueError(
            "A stepped wedge needs n_periods: its steps, plus the first period."
        )
    elif design == "crossover" and n_periods is None:
        lengths["the design"] = 2
    if effects is not None:
        limits = -MOST_PERIOD_EFFECT, MOST_PERIOD_EFFECT
        effects = tuple(check_ordered_numbers("period_effects", effects, *limits))
        lengths["period_effects"] = len(effects)
    if len(set(lengths.values())) > 1:
        counts = " and ".join(f"{name} has {n}" for name, n in lengths.items())
        raise ValueError(
            f"The numbers of periods differ: {counts}. Change them together."
        )
    n_periods = lengths.get("schedule", lengths.get("n_periods"))
    return {"n_periods": n_periods, "schedule": schedule, "period_effects": effects}


def check_icc(model: LatentModel, icc: Any, rank_icc: Any) -> float:
    """Return the latent ICC, whichever ICC was given."""
    if (icc is None) == (rank_icc is None):
        raise ValueError("Give exactly one of icc (latent) and rank_icc (of ranks).")
    if rank_icc is None:
        return check_number("icc", icc, 0, MOST_ICC)
    return model.icc_for(check_number("rank_icc", rank_icc, 0, 1))


def check_effect(
    model: LatentModel, assignment: Assignment, ways: dict[str, Any]
) -> dict[str, Any]:
    """Return the fields that hold the effect, however it was given."""
    given = {name: value for name, value in ways.items() if value is not None}
    if len(given) > 1:
        raise ValueError(
            f"Give only one of {', '.join(ways)}; got {' and '.join(given)}."
        )
    if not given:
        return {"effect": 0.0}
    name, value = given.popitem()
    if name == "effect":
        return {name: check_number(name, value)}
    if name == "odds_ratio":
        return {"effect": None, name: check_number(name, value, 1e-15, 1e15)}
    if name == "treated_probabilities":
        shares = check_shares(name, value, least=1)
        if len(shares) != len(model.probabilities):
            raise ValueError(
                f"treated_probabilities has {len(shares)} levels, but probabilities "
                f"has {len(model.probabilities)}. Give both arms' shares of the "
                "same levels."
            )
        return {"effect": None, name: shares}
    kind = name.removeprefix("true_")
    door = check_probability(name, value)
    return {"effect": effect_for(kind, door, model, assignment)}


def _check_n_clusters(n_clusters: Any) -> int:
    return check_count("n_clusters", n_clusters, 2, MOST_CLUSTERS)


def _check_schedule(schedule: Any) -> Schedule:
    try:
        cells = np.array(schedule, dtype=object)
    except ValueError:
        cells = np.array(None)
    if cells.ndim != 2 or not cells.size:
        raise ValueError(
            "schedule must have a row for each sequence, all of one length, such as "
            "[[0, 1], [0, 0]] for a baseline period."
        )
    check_limit(
        "The number of rows in schedule", len(cells), MOST_SEQUENCES, "Use fewer."
    )
    check_limit(
        "The length of schedule's rows", len(cells.T), MOST_PERIODS, "Use fewer."
    )
    is_gap = pd.isna(cells)
    if wrong := [cell for cell in cells[~is_gap] if cell not in (0, 1)]:
        raise ValueError(
            "schedule must hold 1 for treated, 0 for control, and None for a period "
            f"that is not observed; got {wrong[0]!r}."
        )
    if len({isinstance(cell, bool | np.bool_) for cell in cells[~is_gap]}) > 1:
        caution = (
            "schedule mixes True or False with numbers, and True was read as treated. "
            "R passes NA as True, so from R use a numeric matrix, such as "
            "rbind(c(0, NA, 1), c(0, 0, 0))."
        )
        warn([caution])
    arms = np.where(is_gap, -1, cells).astype(int)
    if is_gap.all(axis=0).any() or is_gap.all(axis=1).any():
        raise ValueError("A row or a period of schedule is all None. Leave it out.")
    if not ((arms == 0).any(axis=0) & (arms == 1).any(axis=0)).any():
        raise ValueError(
            "No period of schedule has both arms, so the effect cannot be told from "
            "time. Add a sequence that differs from the others."
        )
    return tuple(
        tuple(None if arm < 0 else arm for arm in row) for row in arms.tolist()
    )


def _rescaled(sizes: tuple[int, ...], mean: float) -> tuple[int, ...]:
    """Scale sizes to a new mean. A cluster that could have both arms still can."""
    scaled = np.maximum(np.rint(np.array(sizes) * mean / np.mean(sizes)), 1)
    return tuple(np.maximum(scaled, np.minimum(sizes, 2)).astype(int).tolist())
