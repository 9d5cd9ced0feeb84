"""Whether two fits are the same analysis, of data that may differ."""

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from doorcrt.estimators._fitted import FittedTrial
from doorcrt.reading._amounts import DURATIONS
from doorcrt.reading._labels import label_key, plain, sort_labels
from doorcrt.reading._tiers import Priority


def difference(first: FittedTrial, second: FittedTrial) -> str:
    """Name what differs in how two fits were made, if anything."""
    theirs = _analysis(second)
    for name, setting in _analysis(first).items():
        if setting != theirs[name]:
            return name
    if not all(map(_run_alike, _orders(first), _orders(second))):
        return "direction"
    return ""


def _run_alike(one: list[Any], other: list[Any]) -> bool:
    """Tell whether two orders agree on the levels that both have."""
    # No declared order means rising.
    one = one or sort_labels(other)
    other = other or sort_labels(one)
    shared = set(one) & set(other)
    in_one = [key for key in one if key in shared]
    in_other = [key for key in other if key in shared]
    return in_one == in_other


def _analysis(fitted: FittedTrial) -> dict[str, Any]:
    codebook = fitted.codebook
    method = fitted.fit.method
    kinds = [part.kind for part in method.parts]
    return {
        "method": (kinds, _by_value(method.strategies), codebook.exposures is None),
        "arms": (label_key(codebook.treated), label_key(codebook.control)),
        "direction": codebook.higher_is_better,
        "censoring": _by_value(codebook.horizon),
        "priorities": _by_value([tier.priority for tier in codebook.tiers]),
        "clusters (cluster=None)": codebook.is_unclustered,
        "strata, period or covariates": (
            codebook.adjustments,
            {name for name, _ in codebook.covariates},
        ),
    }


def _orders(fitted: FittedTrial) -> list[list[Any]]:
    codebook = fitted.codebook
    if codebook.tiers:
        return [list(tier.declared_order) for tier in codebook.tiers]
    return [list(map(label_key, codebook.levels.tolist()))]


def _by_value(setting: Any) -> Any:
    """Return what equal settings share, such as 365 and 365.0."""
    if isinstance(setting, BaseEstimator):
        parameters = list(setting.get_params(deep=False).items())
        return type(setting).__name__, _by_value(parameters)
    if isinstance(setting, Priority):
        return type(setting).__name__, _by_value(list(vars(setting).values()))
    if isinstance(setting, DURATIONS):
        return pd.Timedelta(setting) or 0
    if isinstance(setting, str | Real | np.bool_):
        return label_key(plain(setting, "a setting"))
    is_listed = (
        isinstance(setting, Collection)
        and not isinstance(setting, Mapping)
        and np.iterable(setting)
    )
    if is_listed:
        return list(map(_by_value, setting))
    return repr(setting)
