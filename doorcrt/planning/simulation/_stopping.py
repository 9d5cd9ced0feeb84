"""The chances that a trial stops at each analysis, and the power that they make."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats, Ints
from doorcrt._numbers import fixed
from doorcrt._text_table import aligned
from doorcrt.methods._method import Failure
from doorcrt.planning.scenarios._groups import n_enrolled
from doorcrt.planning.scenarios._plan import Plan
from doorcrt.planning.scenarios._planned_trial import PlannedTrial

# A method is said to have no answer when this share of the trials lack one.
_NEARLY_ALL = 0.9
_SHARES = "fraction", "efficacy", "futility", "stop"
_TOO_FEW = "there are too few clusters to estimate the variation between them"
_CAUSES = {
    Failure.ZERO_VARIANCE: (
        "its variance is zero, as when all outcomes tie or the arms separate. Use the "
        "default correction, more subjects, or an outcome that varies more"
    ),
    Failure.NO_CORRELATION: "one of its parts never varies. Use the other part alone",
    Failure.OUT_OF_RANGE: "its estimate lies at 0 or 1. Check the scenario's effect",
    Failure.INVALID_VARIANCE: "its correction gives no valid variance. Use another",
    Failure.TOO_FEW_CLUSTERS: f"{_TOO_FEW}. Add clusters",
    Failure.FULL_LEVERAGE: f"{_TOO_FEW}. Add clusters",
    Failure.NO_ESTIMATE: (
        "it has no estimate, as when it does not suit the design, or there are too few "
        "clusters. Use a larger trial, or the default weights"
    ),
}


@dataclass(frozen=True)
class Stopping:
    """The chance of ending at each analysis, with and without rejecting the null."""

    efficacy: Floats
    futility: Floats  # zero at the last analysis
    failure: Failure  # why nearly no trial has a test, if that is so

    @property
    def power(self) -> float:
        """The chance of rejecting at some analysis."""
        return float(np.clip(self.efficacy.sum(), 0.0, 1.0))

    @property
    def stops(self) -> Floats:
        """The chance of ending at each analysis, for any reason."""
        early = (self.efficacy + self.futility)[:-1]
        return np.append(early, max(1 - early.sum(), 0.0))

    def cautions(self) -> list[str]:
        """Say why there is no power, if the cause is that there is no test."""
        if not self.failure:
            return []
        return [
            f"The estimator has no test in nearly all trials: {_CAUSES[self.failure]}."
        ]


def usual_failure(failures: Ints) -> Failure:
    """Return the commonest failure, if nearly every trial has one."""
    if np.mean(failures > 0) < _NEARLY_ALL:
        return Failure.NONE
    return Failure(int(np.bincount(failures).argmax()))


class SequentialPower(float):
    """What `power` returns when it is given `looks`: the power, as a float with more.

    Attributes
    ----------
    largest_size, expected_size : float
        The subjects if the trial runs to its end, and on average.
    stopping : DataFrame
        A row per analysis: its `fraction`, the `n_clusters` and `n_subjects` by then,
        and the chances of a stop there for `efficacy`, for `futility`, and of any
        `stop`.

    See Also
    --------
    power : Returns it.
    """

    largest_size: float
    expected_size: float
    stopping: pd.DataFrame

    def __repr__(self) -> str:
        columns = {
            str(name): [fixed(x, 3 if name in _SHARES else 0) for x in column]
            for name, column in self.stopping.reset_index().items()
        }
        return (
            f"Power {fixed(self, 3)}, with {fixed(self.expected_size, 0)} subjects on "
            f"average and {fixed(self.largest_size, 0)} at most.\n{aligned(columns)}"
        )

    def __str__(self) -> str:
        return str(float(self))


def sequential_power(
    stopping: Stopping, trial: PlannedTrial, plan: Plan, shares: Floats
) -> SequentialPower:
    """Put sizes to the chances, given the share that has enrolled at each analysis."""
    assert plan.rule is not None
    assignment, accrual = trial.assignment, plan.accrual(trial.design)
    n_clusters = np.array([n_enrolled(assignment, share, accrual) for share in shares])
    if accrual == "clusters":
        shares = n_clusters / assignment.n_clusters
    n_subjects = shares * assignment.n_subjects
    columns = {
        "fraction": plan.rule.fractions,
        "n_clusters": n_clusters,
        "n_subjects": n_subjects,
        "efficacy": stopping.efficacy,
        "futility": stopping.futility,
        "stop": stopping.stops,
    }
    result = SequentialPower(stopping.power)
    result.largest_size = assignment.n_subjects
    result.expected_size = float(stopping.stops @ n_subjects)
    result.stopping = pd.DataFrame(
        columns, pd.RangeIndex(1, len(shares) + 1, name="look")
    )
    return result
