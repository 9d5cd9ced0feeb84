"""Rows with a missing value, and what dropping them does to the arms."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from doorcrt._arrays import Bools, Floats
from doorcrt.reading._columns import Column
from doorcrt.reading._labels import plural

# A loss brings a warning if it is of this many subjects, and large or uneven.
_SEVERAL = 5
_LARGE_SHARE = 0.2
_UNEVEN_SHARES = 0.1


@dataclass(frozen=True)
class Dropped:
    """The rows that were dropped, and their subjects by the key of their arm."""

    n_rows: int = 0
    by_arm: Mapping[Hashable, int] = field(default_factory=dict)

    @classmethod
    def of(cls, arms: Column, counts: Floats | None) -> "Dropped":
        """Count the rows given. Where a count is missing, it adds no subject."""
        keys = [None, *arms.label_keys()]
        weights = None if counts is None else np.nan_to_num(counts)
        by_arm: Counter[Hashable] = Counter()
        for key, n in zip(keys, np.bincount(arms.codes + 1, weights), strict=False):
            by_arm[key] += int(n)
        return cls(len(arms.codes), by_arm)


def incomplete_rows(
    columns: list[Column], optional: set[str], nan_policy: str
) -> Bools | None:
    """Return the rows to drop, if any; a gap in an `optional` column drops none."""
    gappy = [column for column in columns if column.codes.min() < 0]
    found = ", ".join(f"{c.name} ({plural(c.n_missing, 'row')})" for c in gappy)
    gaps = [column.codes < 0 for column in gappy if column.name not in optional]
    if gappy and nan_policy == "raise":
        omit = "drop those rows" if gaps else "keep those subjects for what is known"
        raise ValueError(
            f"Values are missing in {found}. Fill them in, or pass nan_policy='omit' "
            f"to {omit}."
        )
    if not gaps:
        return None
    incomplete: Bools = np.logical_or.reduce(gaps)
    if incomplete.all():
        raise ValueError(
            f"No complete row is left: values are missing in {found}. Check that these "
            "are the right columns."
        )
    return incomplete


def describe_by_arm(lost: Floats, kept: Floats) -> str:
    """Put in words some treated and controls, with their shares of their arms."""
    arms = zip(("treated", "control"), lost, np.maximum(lost + kept, 1), strict=True)
    return ", ".join(f"{n:,.0f} {arm} ({n / size:.0%})" for arm, n, size in arms)


def loss_cautions(lost: Floats, kept: Floats, n_armless: int = 0) -> list[str]:
    """Caution when many subjects were lost, or very different shares of the arms."""
    n_lost = lost.sum() + n_armless
    is_large = n_lost > _LARGE_SHARE * (n_lost + kept.sum())
    is_uneven = np.ptp(lost / np.maximum(lost + kept, 1)) > _UNEVEN_SHARES
    if n_lost < _SEVERAL or not (is_large or is_uneven):
        return []
    cause = "The arms lost different shares" if is_uneven else "That is a large share"
    return [
        f"{n_lost:,.0f} subjects were dropped for a missing value: "
        f"{describe_by_arm(lost, kept)}. {cause}, so those left may not be comparable. "
        "Check why values are missing, and whether they can be filled in."
    ]
