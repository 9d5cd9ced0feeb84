"""The list of assignments that a constrained randomization allowed."""

from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Ints
from doorcrt.reading._columns import Column, check_lengths, read_column
from doorcrt.reading._containers import named_columns
from doorcrt.reading._keys import strict_key
from doorcrt.reading._labels import is_number, listing, plain

_DROP_CLUSTERS = (
    " Drop the column of a cluster that was lost. To compare two of several arms, keep "
    "the rows that give these clusters those two arms, and the rest neither; then drop "
    "the other columns."
)


def read_allocations(allocations: Any, own: Column, clusters: pd.Index) -> Ints:
    """Code the allowed labels as `own` is, in shape (n_allocations, n_clusters).

    `own` holds each cluster's label in the trial itself.
    """
    named = named_columns("allocations", allocations)
    names = {strict_key(plain(name, "allocations")): name for name in named}
    wanted = {
        strict_key(plain(label, "allocations")): label for label in clusters.tolist()
    }
    absent = [label for key, label in wanted.items() if key not in names]
    extra = [
        name for name in named if strict_key(plain(name, "allocations")) not in wanted
    ]
    if absent or extra or len(names) < len(named):
        fix = _DROP_CLUSTERS if extra and not absent else ""
        raise ValueError(
            "allocations must have one column for each cluster, named by its label, "
            f"and no other. Missing: {listing(absent) or 'none'}. Not clusters of "
            f"these data: {listing(extra) or 'none'}.{fix}"
        )
    columns = [
        read_column(f"allocations[{names[key]!r}]", named[names[key]]).labelled()
        for key in wanted
    ]
    check_lengths(columns)
    rows = np.column_stack([_recode(column, own) for column in columns])
    if not (rows == own.codes).all(axis=1).any():
        raise ValueError(
            "allocations does not include the trial's own assignment, so it is not "
            "the list that the trial was drawn from. Check its columns and its labels."
        )
    return rows


def _recode(column: Column, own: Column) -> Ints:
    keys = own.label_keys()
    position = {key: place for place, key in enumerate(keys)}
    if own.name == "treatment" and not any(map(is_number, keys)):
        position |= {0: 0, 1: 1}  # beside arms with names, 1 can only mean treated
    unknown = [key not in position for key in column.label_keys()]
    if any(unknown) or column.n_missing:
        raise ValueError(
            f"{column.name} must hold the labels of {own.name}, {listing(own.values)}; "
            f"got {column.describe(unknown) or 'a missing value'}. Recode it."
        )
    return column.recode([position[key] for key in column.label_keys()])
