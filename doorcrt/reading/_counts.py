"""Columns that hold a count of subjects, a weight, or whether an event happened."""

from typing import Any

import numpy as np

from doorcrt._arrays import Floats
from doorcrt.reading._columns import Column, read_column
from doorcrt.reading._containers import unwrap
from doorcrt.reading._foreign import repair_floats
from doorcrt.reading._labels import is_number, listing, plural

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
            f"be a whole number, zero or more; got {column.describe(invalid)}. Pass "
            "survey and propensity weights as probability_weight."
        )
    counts: Floats = np.append(values, np.nan)[column.codes]
    if values.max(initial=0) > _MOST_SUBJECTS or np.nansum(counts) > _MOST_SUBJECTS:
        raise ValueError(
            "sample_weight adds up to more than 2**53 subjects, too many to count "
            "exactly. Check that it is the column of counts."
        )
    return counts


def read_weights(data: Any) -> Floats:
    """Return each row's probability weight."""
    arrays = unwrap("probability_weight", data)
    array = arrays[0] if len(arrays) == 1 else None
    if isinstance(array, np.ndarray) and array.dtype == float:
        weights = repair_floats(array)  # coding a million of them would be slow
    else:
        column = read_column("probability_weight", data).used()
        if not column.is_numeric and not all(map(is_number, column.values)):
            raise TypeError(
                f"probability_weight must hold numbers; got {column.describe()}. "
                "Convert it with pd.to_numeric."
            )
        weights = np.append(column.values.astype(float), np.nan)[column.codes]
    if not (weights.min(initial=0) >= 0 and weights.max(initial=0) < np.inf):
        wrong = weights[~(np.isfinite(weights) & (weights >= 0))]
        raise ValueError(
            "probability_weight must be finite and zero or more, with none missing; "
            f"got {listing(np.unique(wrong))} in {plural(len(wrong), 'row')}. Give a "
            "weight of 0 to a subject who is to be left out."
        )
    return weights


def code_events(column: Column, fix: str = "") -> tuple[Column, list[str]]:
    """Recode a column of events to 0 for absent and 1 for present, with any caution."""
    column = column.labelled()
    keys = column.label_keys()
    unknown = [key not in _ANSWERS for key in keys]
    if any(unknown):
        raise ValueError(
            f"{column.name} must say whether the event happened, as True/False, 1/0 or "
            f"yes/no; got {column.describe(unknown)}. Recode these values, as NaN if "
            f"they mean unknown. {fix or _counted_events(keys)}".strip()
        )
    cautions = []
    if column.n_missing and keys and all(_ANSWERS[key] for key in keys):
        cautions.append(
            f"{column.name} has only {column.describe()} and blanks "
            f"({plural(column.n_missing, 'row')}), which were read as unknown. If a "
            "blank means that the event did not happen, fill it in."
        )
    codes = column.recode([_ANSWERS[key] for key in keys])
    answers = np.array(["no", "yes"], object)
    return Column(column.name, codes, answers, ordered=True), cautions


def _counted_events(keys: list[Any]) -> str:
    if not all(map(is_number, keys)):
        return ""
    return "If they count events, pass the column >= 1, or use it as a tie_breaker."


def _as_float(key: Any) -> float:
    if isinstance(key, int):  # it may be too large for a float
        return float(max(-1, min(key, 2 * _MOST_SUBJECTS)))
    if is_number(key):
        return float(key)
    return np.nan
