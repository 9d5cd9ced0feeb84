"""How well assignments balance the clusters, and what constraining them costs."""

import math
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import NOISE, Floats, Ints, reciprocal
from doorcrt._numbers import percent
from doorcrt.reading._labels import listing, plural, show
from doorcrt.reading._planned_clusters import Characteristic

_BATCH_CELLS = 10**6
_ROUNDING = 1e-9


def imbalance(assignments: Ints, standardised: Floats, n_arms: int) -> Floats:
    """Score each assignment: the sum, over columns and arms, of sum**2 / size.

    With two arms it is the l2 score of Raab and Butcher (2001), times 1/n1 + 1/n0.
    """
    scores = []
    for batch in np.array_split(assignments, assignments.size // _BATCH_CELLS + 1):
        score = np.zeros(len(batch))
        for arm in range(n_arms):
            is_in_arm = (batch == arm).astype(float)
            sums = is_in_arm @ standardised.T
            score += np.sum(sums**2, axis=1) / is_in_arm.sum(axis=1)
        scores.append(score)
    return np.concatenate(scores)


def best(scores: Floats, keep: float) -> Ints:
    """Return the positions of the lowest scores, with all that tie with the last."""
    n_kept = math.ceil(keep * len(scores) * (1 - NOISE))
    cutoff = np.sort(scores)[n_kept - 1]
    return np.flatnonzero(scores <= cutoff + _ROUNDING * max(cutoff, 1.0))


def chance_cautions(
    candidates: Ints, allowed: Ints, labels: pd.Index, arms: list[Any]
) -> list[str]:
    """Caution about clusters that the constraint steers to an arm, or away from it."""
    usual = _share_in_arms(candidates, len(arms))
    constrained = _share_in_arms(allowed, len(arms))
    distortion = _distortion(constrained, usual)
    if not distortion.any():
        return []
    n_distorted = int(distortion.any(axis=0).sum())
    arm, cluster = np.argwhere(distortion == distortion.max())[0]
    return [
        f"For {plural(n_distorted, 'cluster')}, the constraint changes the chance of "
        "an arm by over half, which may bias the estimate. Cluster "
        f"{listing([labels[cluster]])} has arm {show(arms[arm])} in "
        f"{percent(constrained[arm, cluster])} of the allowed assignments, against "
        f"{percent(usual[arm, cluster])} of the candidates. Raise keep, use equal "
        "arms, or balance ranks."
    ]


def _share_in_arms(assignments: Ints, n_arms: int) -> Floats:
    """Return how often each cluster has each arm, in shape (n_arms, n_clusters)."""
    return np.array([np.mean(assignments == arm, axis=0) for arm in range(n_arms)])


def _distortion(constrained: Floats, usual: Floats) -> Floats:
    """Return each chance's relative change if that is over a half, and else zero."""
    change = np.abs(constrained - usual) * reciprocal(usual)
    return np.where(change > 0.5 + _ROUNDING, change, 0.0)


def pair_cautions(candidates: Ints, allowed: Ints, labels: pd.Index) -> list[str]:
    """Caution about clusters that the constraint keeps together, or apart."""
    first, second = np.triu_indices(len(labels), 1)
    usual = _share_together(candidates)
    constrained = _share_together(allowed)
    distortion = _distortion(constrained, usual)
    if not distortion.any():
        return []
    distorted = np.flatnonzero(distortion)
    worst = distortion.argmax()
    one, other = (listing([labels[ends[worst]]]) for ends in (first, second))
    return [
        f"For {plural(len(distorted), 'pair')} of clusters, the constraint changes "
        "the chance of sharing an arm by over half, which may raise the type I error. "
        f"Clusters {one} and {other} share one in "
        f"{percent(constrained[worst], 0)} of the allowed assignments, against "
        f"{percent(usual[worst], 0)} of the candidates. Raise keep, or balance fewer "
        "columns."
    ]


def _share_together(assignments: Ints) -> Floats:
    """Return how often each pair of clusters shares an arm, as in `triu_indices`."""
    by_cluster = np.ascontiguousarray(assignments.T)
    counts = [
        np.count_nonzero(one == other)
        for place, one in enumerate(by_cluster)
        for other in by_cluster[place + 1 :]
    ]
    return np.array(counts) / len(assignments)


def balance_table(
    assignment: Ints, arms: pd.Index, characteristics: list[Characteristic]
) -> pd.DataFrame:
    """Tabulate by arm the clusters, each number's mean and each category's counts."""
    sizes = np.bincount(assignment)
    names = ["n_clusters"]
    rows: list[Floats] = [sizes.astype(float)]
    for column in characteristics:
        if not column.levels:
            names.append(column.name)
            rows.append(np.bincount(assignment, column.values) / sizes)
        for code, level in enumerate(column.levels):
            names.append(f"{column.name}: {level}")
            rows.append(np.bincount(assignment, column.values == code).astype(float))
    return pd.DataFrame(rows, index=names, columns=arms)
