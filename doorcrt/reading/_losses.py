"""Who was left out of an analysis: by arm, by cluster and by column."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats
from doorcrt.reading._keys import read_key, strict_key
from doorcrt.reading._labels import label_key, plural
from doorcrt.reading._subjects import REQUIRED, Subjects

# A loss brings a warning if it is of this many subjects, and large or uneven.
_SEVERAL = 5
_LARGE_SHARE = 0.2
_UNEVEN_SHARES = 0.1


def count_lost(dropped: Subjects | None, treated: Any, control: Any) -> Floats:
    """Count the treated, the controls and the subjects of no known arm."""
    by_arm = Counter[Hashable]() if dropped is None else dropped.count_by_arm()
    return np.array([by_arm[label_key(arm)] for arm in (treated, control, None)], float)


def describe_by_arm(found: Floats, others: Floats) -> str:
    """Put in words some treated and controls, with their shares of their arms."""
    arms = zip(
        ("treated", "control"), found, np.maximum(found + others, 1), strict=True
    )
    return ", ".join(f"{n:,.0f} {arm} ({n / size:.0%})" for arm, n, size in arms)


def loss_cautions(lost: Floats, kept: Floats, where: str = "") -> list[str]:
    """Caution when many subjects were lost, or very different shares of the arms."""
    n_lost, by_arm = lost.sum(), lost[:2]
    is_large = n_lost > _LARGE_SHARE * (n_lost + kept.sum())
    is_uneven = np.ptp(by_arm / np.maximum(by_arm + kept, 1)) > _UNEVEN_SHARES
    if n_lost < _SEVERAL or not (is_large or is_uneven):
        return []
    cause = "The arms lost different shares" if is_uneven else "That is a large share"
    return [
        f"{n_lost:,.0f} subjects were dropped for a missing value{where}: "
        f"{describe_by_arm(by_arm, kept)}. {cause}, so those left may not be "
        "comparable. Check why values are missing, and whether they can be filled in. "
        "For missing outcomes, see observation_weights and tipping_point."
    ]


def where_missing(dropped: Subjects | None) -> str:
    """Name the columns whose gaps dropped some rows, as in " in y (3 subjects)"."""
    if dropped is None:
        return ""
    counts = {name: dropped.sizes[rows].sum() for name, rows in gaps(dropped).items()}
    found = (f"{name} ({plural(int(n), 'subject')})" for name, n in counts.items())
    return f" in {', '.join(found)}"


def gaps(dropped: Subjects) -> dict[str, Bools]:
    """Mark, for each column that dropped a row, the rows that lack it."""
    found: dict[str, Bools] = {}
    for column in dropped.with_gaps(
        name for name in dropped.columns if name in REQUIRED
    ):
        found[column.name] = found.get(column.name, False) | (column.codes < 0)
    return found


def lost_clusters(left_out: Sequence[Subjects | None], kept: pd.Index) -> list[Any]:
    """Return the labels of the clusters of which no row was kept."""
    labels: dict[Hashable, Any] = {}
    for rows in filter(None, left_out):
        parts = rows.columns["cluster"]
        known = np.all([part.codes >= 0 for part in parts], axis=0)
        if known.any():
            _, own, _ = read_key([part.take(known) for part in parts])
            labels |= {strict_key(label): label for label in own.tolist()}
    present = set(map(strict_key, kept.tolist())) if labels else set()
    return [label for key, label in labels.items() if key not in present]
