"""How the rest of the library uses an estimator.

Analyses, monitoring, planning and plots go through these functions, and never touch
an estimator's private members. From an unfitted estimator they take its `Method` and
its `ReadOptions`; from a fitted one, its `FittedTrial`.
"""

from collections.abc import Mapping
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline

from doorcrt._problems import warn
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.methods._hybrid import Method
from doorcrt.reading._arguments import ReadOptions


def method_of(estimator: object) -> Method:
    """Check an estimator's strategies, and return its arithmetic."""
    checked = check_estimator(estimator)
    if overrides_fit(checked):
        warn(
            [
                f"{type(checked).__name__} overrides fit, which this function does not "
                "call: the result is that of its parent class."
            ]
        )
    return checked._method()


def fitted_copy(estimator: BaseDOOR, fitted: FittedTrial) -> BaseDOOR:
    """Return a copy of an estimator that holds a finished fit of its method."""
    copy: BaseDOOR = clone(estimator)
    return copy._adopt(fitted)


def ranked_method_of(estimator: object) -> Method:
    """Return the arithmetic of an estimator that is to run on simulated ranks."""
    if isinstance(estimator, Pipeline):
        raise TypeError(
            "A Scenario draws the rank itself, so a pipeline has no columns to work "
            "on. Pass its last step, or draw the columns with a CustomScenario."
        )
    if check_estimator(estimator)._options().priorities is not None:
        raise ValueError(
            "A Scenario has a ranked outcome, so priorities cannot be simulated or "
            "sized. Leave them out, or draw the tiers' columns with a CustomScenario."
        )
    return method_of(estimator)


def options_of(estimator: BaseDOOR) -> ReadOptions:
    """Return how an estimator reads its columns."""
    return check_estimator(estimator)._options()


def fitted_trial(model: object, name: str = "model") -> FittedTrial:
    """Return what an estimator was fitted to, or raise `NotFittedError`."""
    return last_step(model, name)._fitted


def overrides_fit(estimator: BaseDOOR) -> bool:
    """Tell whether a user's subclass has a `fit` of its own."""
    owner = next(cls for cls in type(estimator).__mro__ if "fit" in vars(cls))
    return not owner.__module__.startswith("doorcrt.")


def last_step(model: object, name: str = "estimator") -> BaseDOOR:
    """Return an estimator, or the one that ends a pipeline."""
    while isinstance(model, Pipeline):
        model, name = model[-1], f"The last step of {name}"
    return check_estimator(model, name)


def earlier_steps(model: object) -> list[Pipeline]:
    """Return what a pipeline, and any nested at its end, does before the estimator."""
    steps = []
    while isinstance(model, Pipeline):
        if len(model) > 1:
            steps.append(model[:-1])
        model = model[-1]
    return steps


def check_estimator(estimator: object, name: str = "estimator") -> BaseDOOR:
    """Refuse anything but an instance of one of the four estimators."""
    if not isinstance(estimator, BaseDOOR):
        is_class = isinstance(estimator, type)
        got = "a class" if is_class else type(estimator).__name__
        raise TypeError(
            f"{name} must be WithinClusterDOOR(), BetweenClusterDOOR(), HybridDOOR() "
            f"or AdjustedDOOR(); got {got}."
        )
    return estimator


def check_estimators(estimators: object) -> dict[Any, Any]:
    """Refuse anything but a dict of named estimators or pipelines."""
    if not isinstance(estimators, Mapping):
        raise TypeError(
            "estimators must be a dict from names to estimators, such as "
            f"{{'hybrid': HybridDOOR()}}; got {type(estimators).__name__}."
        )
    if not estimators:
        raise ValueError("estimators is empty. Name at least one estimator.")
    for name, estimator in estimators.items():
        last_step(estimator, f"estimators[{name!r}]")
    return dict(estimators)
