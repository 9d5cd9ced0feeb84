"""Whether a randomization leaves its trial enough to analyse and to test."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from doorcrt._arrays import Ints
from doorcrt.analysis.randomization._draws import Permutations
from doorcrt.reading._labels import listing, plural
from doorcrt.reading._planned_clusters import PlannedClusters

_ALPHA = 0.05


def strata_cautions(planned: PlannedClusters, ratio: list[int]) -> list[str]:
    """Caution about strata in which one arm's share, rounded up, is every cluster."""
    if planned.strata is None:
        return []
    sizes = np.bincount(planned.stratum)
    is_small = np.array([n * max(ratio) > (n - 1) * sum(ratio) for n in sizes.tolist()])
    if not is_small.any():
        return []
    return [
        "An analysis by strata leaves out any stratum with one arm only, and so may "
        f"lose {sizes[is_small].sum():,} of the {sizes.sum():,} clusters. Merge the "
        f"small strata ({listing(planned.strata[is_small].tolist())}) with others, or "
        "use balance=."
    ]


def size_cautions(
    assignment: Ints, stratum: Ints, allowed: Ints | None, arms: list[Any]
) -> list[str]:
    """Caution if a randomization test has too few assignments to reject."""
    for tested in _comparisons(assignment, len(arms)):
        if allowed is None:
            count, has_mirror = _free_assignments(assignment, stratum, tested)
        else:
            count, has_mirror = _allowed_assignments(assignment, allowed, tested)
        # A mirror image, with the two arms swapped, is as extreme as the assignment.
        least_pvalue = (2 if has_mirror else 1) / count
        if least_pvalue <= _ALPHA:
            continue
        which = ""
        if len(tested) < len(arms):
            pair = listing([arms[arm] for arm in tested])
            which = (
                f" for arms {pair} (arms are tested two at a time, unless they are "
                "sequences)"
            )
        fix = "Use more clusters"
        if allowed is not None:
            fix += " or candidates, or raise keep"
        elif stratum.any():
            fix += ", or fewer strata"
        return [
            f"A randomization test would have only {plural(count, 'assignment')} to "
            f"compare{which}, so its two-sided p-value cannot be below "
            f"{least_pvalue:.3g}, and cannot reach {_ALPHA}. {fix}."
        ]
    return []


def _comparisons(assignment: Ints, n_arms: int) -> Iterator[tuple[int, ...]]:
    """Yield all the arms, as sequences are tested; and then each pair of them."""
    yield tuple(range(n_arms))
    # With a cluster each, they can only be sequences.
    if 2 < n_arms < len(assignment):
        yield from combinations(range(n_arms), 2)


def _free_assignments(
    assignment: Ints, stratum: Ints, tested: tuple[int, ...]
) -> tuple[int, bool]:
    """Count the ways that keep each stratum's counts, and tell if one is the mirror."""
    is_tested = np.isin(assignment, tested)
    arm, stratum = assignment[is_tested], stratum[is_tested]
    is_halved = 2 * np.bincount(stratum, arm == tested[0]) == np.bincount(stratum)
    return Permutations(arm, stratum).count, len(tested) == 2 and bool(is_halved.all())


def _allowed_assignments(
    assignment: Ints, allowed: Ints, tested: tuple[int, ...]
) -> tuple[int, bool]:
    """Do the same for the allowed rows that give these arms to the same clusters."""
    is_tested = np.isin(assignment, tested)
    # The default kind would copy all the assignments as 64-bit integers.
    has_same_clusters = (np.isin(allowed, tested, kind="sort") == is_tested).all(axis=1)
    rows = allowed[has_same_clusters][:, is_tested]
    is_mirror = (rows != assignment[is_tested]).all(axis=1)
    return len(rows), len(tested) == 2 and bool(is_mirror.any())
