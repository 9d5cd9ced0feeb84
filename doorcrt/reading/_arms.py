"""Which rows are treated."""

from collections.abc import Hashable
from typing import Any

from doorcrt._arrays import Bools
from doorcrt.reading._columns import Column
from doorcrt.reading._labels import label_key, plain, show
from doorcrt.reading._limits import MOST_COMPARISONS, check_limit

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
            f"{arms.describe()}. For several arms against a control, use "
            "compare_arms. Otherwise keep the rows of the two arms to compare, or "
            f"check whether arguments are swapped. {_ORDER}"
        )
    if treated is None:
        if set(arms.label_keys()) != {0, 1}:
            first, second = map(show, arms.values)
            raise ValueError(
                f"treatment has the labels {arms.describe()}, which do not say which "
                f"arm is treated. Pass treated={first} or treated={second}. {_ORDER}"
            )
        treated = 1
    position = position_of(arms, "treated", treated)
    labels = arms.values.tolist()
    return arms.codes == position, labels[position], labels[1 - position]


def read_several_arms(treatment: Column) -> Column:
    """Return the arms, with one value for each."""
    arms = treatment.labelled()
    if len(arms.values) == 1:
        raise ValueError(
            f"treatment has only {arms.describe()}. Pass the rows of every arm."
        )
    check_limit("The number of arms", len(arms.values), MOST_COMPARISONS, _ORDER)
    return arms


def position_of(arms: Column, name: str, label: Any) -> int:
    """Return the place among the arms of the one that the option `name` gives."""
    if isinstance(label, tuple) or not isinstance(label, Hashable):
        raise TypeError(
            f"{name} must be one of the labels {arms.describe()}; "
            f"got {type(label).__name__}."
        )
    position = {key: place for place, key in enumerate(arms.label_keys())}
    wanted = label_key(plain(label, name))
    if wanted not in position:
        raise ValueError(
            f"{name}={show(label)} is not in treatment, whose labels are "
            f"{arms.describe()}. Pass one of them. {_ORDER}"
        )
    return position[wanted]
