"""What all strategies share."""

from collections.abc import Sequence
from copy import deepcopy
from typing import ClassVar, Literal, TypeAlias, TypeVar

from sklearn.base import BaseEstimator

Kind: TypeAlias = Literal["within", "between", "adjusted"]
NAMES = {
    "within": "within-cluster",
    "between": "between-cluster",
    "adjusted": "adjusted",
}


class Strategy(BaseEstimator):
    """A plug-in part of a method; a scikit-learn estimator so that it can be cloned.

    Attributes
    ----------
    analytic : bool
        Whether `power` may run the strategy on expected values in place of data.
        Each class must set it for itself.
    """

    analytic: ClassVar[bool] = False
    _is_extensible: ClassVar[bool] = True

    def describe(self, kind: Kind) -> str:
        """Say in words, for the summary, what the strategy does."""
        return "user-defined"

    def serves(self, kind: Kind) -> bool:
        """Tell whether this kind of estimator can use the strategy."""
        return True


S = TypeVar("S", bound=Strategy)


def choose(
    name: str, value: object, base: type[S], built_in: Sequence[type[S]], kind: Kind
) -> S:
    """Return a private copy of a user's strategy, or the first built-in one."""
    if value is None:
        return built_in[0]()
    if isinstance(value, base) and value.serves(kind):
        return deepcopy(value)
    usable = ", ".join(f"{cls.__name__}()" for cls in built_in if cls().serves(kind))
    own = f", or an instance of your own {base.__name__}"
    choices = f"Pass one of {usable}{own if base._is_extensible else ''}."
    if isinstance(value, base):
        raise ValueError(
            f"{name}={value!r} does not suit the {NAMES[kind]} estimator. {choices}"
        )
    got = f"the class {value.__name__}" if isinstance(value, type) else repr(value)
    raise TypeError(f"{name} must be a {base.__name__} object; got {got}. {choices}")
