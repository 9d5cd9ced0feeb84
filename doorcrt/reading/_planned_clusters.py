"""The clusters that are to be randomized, and the arms that they may be given."""

import math
from collections.abc import Mapping, Set
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats, Ints
from doorcrt.reading._columns import Column, check_lengths, read_column, read_columns
from doorcrt.reading._containers import check_aligned, column_table
from doorcrt.reading._covariates import (
    covariate_columns,
    covariate_matrix,
    numbers_or_levels,
    text_cautions,
)
from doorcrt.reading._keys import read_key
from doorcrt.reading._labels import listing, plural, show
from doorcrt.reading._limits import (
    MOST_ARMS,
    MOST_BALANCED_CLUSTERS,
    MOST_RANDOMIZED_CLUSTERS,
    check_limit,
)
from doorcrt.reading._options import check_count, check_number, check_random_state

_LARGEST_SEED = 2**31 - 1  # which R can hold as an integer
_FINEST_SHARE = 10**6


@dataclass(frozen=True)
class Characteristic:
    """A balancing column: each cluster's number, or its position in `levels`."""

    name: str
    values: Floats
    levels: list[Any]


@dataclass(frozen=True)
class PlannedClusters:
    """The clusters in the order of their labels, whatever the order of the rows.

    `rows` gives the cluster in each of the user's rows. `standardised` has a row for
    each balancing column or indicator, with mean 0 and sample SD 1.
    """

    labels: pd.Index
    rows: Ints
    stratum: Ints
    strata: pd.Index | None
    characteristics: list[Characteristic]
    standardised: Floats
    cautions: list[str]


def read_planned_clusters(clusters: Any, strata: Any, balance: Any) -> PlannedClusters:
    """Read the arguments of `randomize` that have one row for each cluster."""
    index = check_aligned({"clusters": clusters, "strata": strata, "balance": balance})
    ids = read_columns("cluster", clusters)
    n = len(ids[0].codes)
    if n < 2:
        raise ValueError(f"clusters must list at least two clusters; got {n}.")
    fix = "Randomize them in batches."
    check_limit("The number of clusters", n, MOST_RANDOMIZED_CLUSTERS, fix)
    _check_complete(ids, n)
    rows, labels, cautions = read_key(ids)
    if len(labels) < n:
        repeated = labels[np.bincount(rows) > 1].tolist()
        raise ValueError(
            f"clusters repeats {listing(repeated)}. Pass one row for each cluster, not "
            "one for each subject or period."
        )
    if index is not None and check_aligned({"clusters": clusters}) is None:
        _check_order(labels[rows], index)
    order = np.argsort(rows)

    stratum: Ints = np.zeros(n, dtype=np.intp)
    strata_labels = None
    if strata is not None:
        columns = read_columns("strata", strata, n)
        _check_complete(columns, n)
        stratum, strata_labels, strata_cautions = read_key(columns)
        cautions += strata_cautions
        if len(strata_labels) == n:
            raise ValueError(
                "strata puts every cluster in a stratum of its own, which balances "
                "nothing. Group its values, or pass a measurement as balance=."
            )

    characteristics = []
    standardised: Floats = np.empty((0, n))
    if balance is not None:
        check_limit(
            "With balance, the number of clusters", n, MOST_BALANCED_CLUSTERS, fix
        )
        columns = covariate_columns("balance", balance, n)
        _check_complete(columns, n)
        columns = [column.take(order) for column in columns]
        standardised = np.vstack([_standardise(column) for column in columns])
        characteristics = _characteristics(columns, column_table("balance", balance, n))
        for column in columns:
            cautions += text_cautions(column)
    return PlannedClusters(
        labels,
        rows,
        stratum[order],
        strata_labels,
        characteristics,
        standardised,
        cautions,
    )


def _check_order(clusters: pd.Index, index: pd.Index) -> None:
    """Refuse columns that are indexed by the clusters, but in another order."""
    if set(index) == set(clusters) and index.tolist() != clusters.tolist():
        raise ValueError(
            "strata or balance is indexed by the labels of clusters in another order, "
            "so their rows may not be the same clusters. Reorder it with "
            ".loc[clusters], or, if they do match by position, pass .to_numpy() of it."
        )


def _check_complete(columns: list[Column], n_clusters: int) -> None:
    check_lengths([("clusters", n_clusters), *columns])
    for column in columns:
        if column.n_missing:
            rows = np.flatnonzero(column.codes < 0) + 1
            raise ValueError(
                f"{column.name} is missing in {plural(len(rows), 'row')} (counting "
                f"from 1: {listing(rows)}). Every cluster needs a value before it is "
                "randomized. Fill it in, or leave the column out."
            )


def _standardise(column: Column) -> Floats:
    centred, _ = covariate_matrix([column], refuse=lambda *_: None)
    spread = centred.std(axis=1, ddof=1, keepdims=True)
    if not spread.all():
        raise ValueError(
            f"{column.name} is the same in every cluster, so there is nothing to "
            "balance. Leave it out."
        )
    standardised: Floats = centred / spread
    return standardised


def _characteristics(
    columns: list[Column], named: dict[Any, Any]
) -> list[Characteristic]:
    if len(columns) > len(named):
        raise ValueError("balance has a column of tuples or lists. Split it up.")
    characteristics = []
    for label, column in zip(named, columns, strict=True):
        name = label if isinstance(label, str) else column.name
        characteristics.append(Characteristic(name, *numbers_or_levels(column)))
    return characteristics


def read_shares(arms: Any, n_clusters: int) -> dict[Any, int]:
    """Return each arm's label, with its term in the allocation ratio."""
    if isinstance(arms, str | Real | Set):
        raise TypeError(
            "arms must be a list of two or more labels, such as ['usual care', "
            f"'checklist'], or a dict from label to share; got {arms!r}."
        )
    if isinstance(arms, pd.Series | pd.DataFrame):
        raise TypeError(
            f"arms is a {type(arms).__name__}, whose values could be labels or shares. "
            "Pass a list of labels, or a dict from label to share, as .tolist() and "
            ".to_dict() of a Series give."
        )
    column = read_column("arms", list(arms) if isinstance(arms, Mapping) else arms)
    n_arms = len(column.codes)
    check_limit("The number of arms", n_arms, MOST_ARMS, "List each arm once.")
    if n_arms < 2 or len(column.labelled().values) < n_arms:
        raise ValueError(
            f"arms must have two or more different labels, and no blank; got {arms!r}. "
            "For unequal arms, pass a dict from label to share, such as {0: 1, 1: 2}."
        )
    labels = column.values[column.codes].tolist()
    ratio = _whole_ratio(arms) if isinstance(arms, Mapping) else [1] * n_arms
    shares = dict(zip(labels, ratio, strict=True))
    empty = [arm for arm, share in shares.items() if n_clusters * share < sum(ratio)]
    if empty:
        raise ValueError(
            f"With {n_clusters} clusters, the share of arm {listing(empty)} is less "
            "than one cluster. Use more clusters, fewer arms or more equal shares."
        )
    return shares


def _whole_ratio(arms: Mapping[Any, Any]) -> list[int]:
    shares = []
    for label, share in arms.items():
        name = f"The share of arm {show(label)}"
        if check_number(name, share) <= 0:
            raise ValueError(
                f"{name} must be above zero; got {share}. Leave out an arm that is to "
                "have no clusters."
            )
        shares.append(Fraction(float(share)))
    # Two thirds must be exactly twice one third, or a whole count could be rounded.
    fractions = [
        (share / max(shares)).limit_denominator(_FINEST_SHARE) for share in shares
    ]
    denominator = math.lcm(*(fraction.denominator for fraction in fractions))
    return [int(fraction * denominator) for fraction in fractions]


def read_seed(random_state: Any) -> int:
    """Return the user's seed, or else draw one that can be written down."""
    if not isinstance(random_state, Real):
        return int(check_random_state(random_state).integers(_LARGEST_SEED))
    seed = check_count("random_state", random_state, least=0)
    if isinstance(random_state, Integral):
        return int(random_state)  # which may have more digits than a float
    return seed
