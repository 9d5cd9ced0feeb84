"""Which rows are treated."""

from collections.abc import Hashable
from typing import Any

from doorcrt._arrays import Bools
from doorcrt.reading._columns import Column
from doorcrt.reading._labels import label_key, plain, show

_ORDER = "The order of the arguments is fit(y, treatment, cluster)."


def read_arms(treatment: Column, treated: Any) -> tuple[Bools, Any, Any]:
    """Return whether each row is treated, the treated label and the control label."""
    arms = treatment.labelled()
    if len(arms.values) == 1:
        raise ValueError(
            f"treatment must have two labels, but has only {arms.describe()}. "
            "Pass the rows of both arms."
        )
    if len(arms.values) > 2:
        raise ValueError(
            f"treatment must have two labels, but has {len(arms.values):,}: "
            f"{arms.describe()}. Keep the rows of the two arms to compare, or check "
            f"whether arguments are swapped. {_ORDER}"
        )
    position = _treated_position(arms, treated)
    labels = arms.values.tolist()
    return arms.codes == position, labels[position], labels[1 - position]


def _treated_position(arms: Column, treated: Any) -> int:
    keys = arms.label_keys()
    if treated is None:
        if set(keys) == {0, 1}:
            return keys.index(1)
        first, second = map(show, arms.values)
        raise ValueError(
            f"treatment has the labels {arms.describe()}, which do not say which arm "
            f"is treated. Pass treated={first} or treated={second}. {_ORDER}"
        )
    if isinstance(treated, tuple) or not isinstance(treated, Hashable):
        raise TypeError(
            f"treated must be one of the labels {arms.describe()}; "
            f"got {type(treated).__name__}."
        )
    position = {key: place for place, key in enumerate(keys)}
    wanted = label_key(plain(treated, "treated"))
    if wanted not in position:
        raise ValueError(
            f"treated={show(treated)} is not in treatment, whose labels are "
            f"{arms.describe()}. Pass one of them. {_ORDER}"
        )
    return position[wanted]
