"""The power of a trial with interim looks, and how soon it ends."""

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats
from doorcrt.planning._groups import n_enrolled
from doorcrt.planning._plan import Endings, Plan
from doorcrt.planning._scenario import Scenario


class SequentialPower(float):
    """What `power` returns when it is given `looks`: the power, as a float with more.

    Attributes
    ----------
    largest_size, expected_size : float
        The subjects if the trial runs to its end, and on average.
    stopping : DataFrame
        A row per look: its `fraction`, the `n_clusters` and `n_subjects` by then, and
        the chances of a stop there for `efficacy`, for `futility`, and of any `stop`.
    """

    largest_size: float
    expected_size: float
    stopping: pd.DataFrame

    def __repr__(self) -> str:
        head = (
            f"Power {self:.3f}, with {self.expected_size:,.0f} subjects on average and "
            f"{self.largest_size:,.0f} at most."
        )
        table = self.stopping.round(3).round({"n_subjects": 0}).reset_index()
        return f"{head}\n{table.astype({'n_subjects': int}).to_string(index=False)}"

    def __str__(self) -> str:
        return str(float(self))


def sequential_power(
    endings: Endings, scenario: Scenario, plan: Plan, shares: Floats
) -> SequentialPower:
    """Put sizes to the chances, given the share that has enrolled at each look."""
    assert plan.rule is not None
    assignment, accrual = scenario._assignment, plan.accrual(scenario.design)
    n_clusters = np.array([n_enrolled(assignment, share, accrual) for share in shares])
    if accrual == "clusters":
        shares = n_clusters / scenario.n_clusters
    n_subjects = shares * assignment.n_subjects
    columns = {
        "fraction": plan.rule.fractions,
        "n_clusters": n_clusters,
        "n_subjects": n_subjects,
        "efficacy": endings.efficacy,
        "futility": endings.futility,
        "stop": endings.stops,
    }
    result = SequentialPower(endings.power)
    result.largest_size = assignment.n_subjects
    result.expected_size = float(endings.stops @ n_subjects)
    result.stopping = pd.DataFrame(
        columns, pd.RangeIndex(1, len(shares) + 1, name="look")
    )
    return result
