"""What the user passes: the columns of a trial, and the options for reading them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from doorcrt.reading._options import check_choice, check_flag
from doorcrt.reading._tiers import Priority, check_priorities

NO_TIMES = (
    "censoring needs a tier of times. Pass priorities=[TimeToEvent(...), ...] too, or "
    "leave it out."
)


class _NotGiven:
    """The default of `cluster`, since None says that there are no clusters."""

    def __repr__(self) -> str:
        return "<not given>"


NOT_GIVEN = _NotGiven()


def check_cluster(cluster: Any) -> None:
    """Refuse a call that forgot the clusters, whose interval would be too narrow."""
    if cluster is NOT_GIVEN:
        raise TypeError(
            "cluster is missing. Pass each row's cluster, or None if subjects were "
            "randomized singly. scikit-learn's metadata routing drops a None, so with "
            "routing on, pass the subjects' own ids, or turn it off for that pipeline."
        )


class TrialData(NamedTuple):
    """The columns of a trial as the user passed them, to `fit` or to an analysis."""

    y: Any
    treatment: Any
    cluster: Any
    strata: Any = None
    period: Any = None
    covariates: Any = None
    sample_weight: Any = None
    probability_weight: Any = None
    exposure: Any = None

    @property
    def keywords(self) -> dict[str, Any]:
        """The optional columns that were given, as `fit` takes them."""
        optional = zip(self._fields[3:], self[3:], strict=True)
        return {name: column for name, column in optional if column is not None}

    @property
    def adjustments(self) -> list[str]:
        """The names of those that only `AdjustedDOOR` can use."""
        return [name for name in self.keywords if not name.endswith("_weight")]


@dataclass(frozen=True)
class ReadOptions:
    """The options that say how a user's columns are coded."""

    treated: Any = None
    levels: Any = None
    higher_is_better: bool = False
    nan_policy: str = "raise"
    priorities: Any = None
    censoring: Any = None
    by_exposure: bool = False

    def __post_init__(self) -> None:
        check_flag("higher_is_better", self.higher_is_better)
        check_choice("nan_policy", self.nan_policy, ("raise", "omit"))
        if self.censoring is not None and self.priorities is None:
            raise ValueError(NO_TIMES)
        if self.priorities is None:
            return
        check_priorities(self.priorities)
        if self.levels is not None or self.higher_is_better:
            raise ValueError(
                "With priorities, each tier has its own levels and direction. Move "
                "levels= and higher_is_better= to the tier that they describe."
            )

    @property
    def tiers(self) -> list[Priority]:
        """The priorities, cut at the horizon of `censoring`."""
        tiers = list(self.priorities or ())
        if self.censoring is None:
            return tiers
        return [tier._until(self.censoring.horizon) for tier in tiers]

    @property
    def parameters(self) -> dict[str, Any]:
        """The options that every estimator takes by these names."""
        return {
            name: value for name, value in vars(self).items() if name != "by_exposure"
        }
