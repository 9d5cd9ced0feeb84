"""Columns that hold a count of subjects, or whether an event happened."""

import numpy as np

from doorcrt._arrays import Floats
from doorcrt.reading._columns import Column
from doorcrt.reading._labels import is_number

# Beyond this, sums of counts are no longer exact in floating point.
_MOST_SUBJECTS = 2**53
_ANSWERS = {0: 0, "no": 0, "n": 0, "f": 0, 1: 1, "yes": 1, "y": 1, "t": 1}


def read_counts(column: Column) -> Floats:
    """Return each row's number of subjects, with NaN where it is missing."""
    column = column.used()
    if column.is_numeric:
        values = column.values.astype(float)
    else:
        values = np.array([_as_float(key) for key in column.label_keys()], dtype=float)
    invalid = ~np.isfinite(values) | (values < 0) | (values != np.floor(values))
    if invalid.any():
        raise ValueError(
            "sample_weight is the number of subjects that a row stands for, so it must "
            f"be a whole number, zero or more; got {column.describe(invalid)}. Survey "
            "and propensity weights are not supported."
        )
    counts: Floats = np.append(values, np.nan)[column.codes]
    if values.max(initial=0) > _MOST_SUBJECTS or np.nansum(counts) > _MOST_SUBJECTS:
        raise ValueError(
            "sample_weight adds up to more than 2**53 subjects, too many to count "
            "exactly. Check that it is the column of counts."
        )
    return counts


def read_events(column: Column) -> Column:
    """Recode a column of events to 0 for absent and 1 for present."""
    column = column.labelled()
    keys = column.label_keys()
    unknown = [key not in _ANSWERS for key in keys]
    if any(unknown):
        raise ValueError(
            f"{column.name} must say whether the event happened, as True/False, 1/0 or "
            f"yes/no; got {column.describe(unknown)}. Recode these values, as NaN if "
            "they mean unknown."
        )
    codes = column.recode([_ANSWERS[key] for key in keys])
    return Column(column.name, codes, np.array(["no", "yes"], object), ordered=True)


def _as_float(key: object) -> float:
    if isinstance(key, int):
        return float(max(-1, min(key, 2 * _MOST_SUBJECTS)))
    return float(key) if is_number(key) else np.nan  # type: ignore[arg-type]
