"""How information grows with enrolment."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from doorcrt._arrays import Floats, Ints
from doorcrt._problems import warn
from doorcrt.estimators._base import BaseDOOR
from doorcrt.methods._hybrid import Method
from doorcrt.planning._choice import choose_method, why_not_analytic
from doorcrt.planning._plan import Plan, default_accrual
from doorcrt.planning._scenario import Scenario, check_scenario
from doorcrt.planning._typical import TypicalTrials
from doorcrt.reading._labels import listing
from doorcrt.reading._limits import MOST_LOOKS, check_limit
from doorcrt.reading._options import check_choice, check_ordered_numbers

_CLUSTERS = 120
# The information is inverted on a grid, and then on finer ones around each look.
_GRID = np.linspace(0, 1, 9)
_N_REFINEMENTS = 2


def information_fractions(
    scenario: Scenario,
    enrolled: Sequence[float],
    *,
    accrual: Literal["clusters", "subjects"] | None = None,
    estimator: BaseDOOR | None = None,
) -> Floats:
    """Turn shares of a trial's subjects into the fractions of a `SequentialDesign`.

    A fraction is the estimate's variance at the end, over its variance at the look.

    Parameters
    ----------
    scenario : Scenario
        The whole trial.
    enrolled : sequence of float
        The rising shares of its subjects whose outcomes are known at the looks.
    accrual : {"clusters", "subjects"}, optional
        As in `power`. Whole clusters bring information in proportion to their number.
    estimator : estimator, optional
        As in `power`. In a stepped wedge the working correlation matters greatly.

    Examples
    --------
    >>> from doorcrt import Scenario, information_fractions
    >>> scenario = Scenario(design="parallel", n_clusters=30, cluster_size=40, icc=0.05)
    >>> information_fractions(scenario, [0.25, 0.5, 1], accrual="subjects").round(2)
    array([0.49, 0.74, 1.  ])
    """
    method = choose_method(check_scenario(scenario), estimator)
    accrual = default_accrual(scenario.design) if accrual is None else accrual
    check_choice("accrual", accrual, ("clusters", "subjects"))
    shares = np.array(check_ordered_numbers("enrolled", enrolled, 0, 1))
    check_limit("The length of enrolled", len(shares), MOST_LOOKS, "Plan fewer looks.")
    if not len(shares) or (np.diff(shares, prepend=0.0) <= 0).any():
        raise ValueError(
            "enrolled must be rising shares, such as [0.5, 1]; got "
            f"[{listing(shares)}]."
        )
    if accrual == "clusters":
        return shares
    if reason := why_not_analytic(method, scenario):
        raise ValueError(f"{reason}. Use the default estimator's fractions.")
    typical = TypicalTrials(scenario._model, scenario._assignment, _CLUSTERS)
    *precisions, full = typical.precisions(method, np.append(shares, 1.0))
    fractions: Floats = np.array(precisions) / full
    if (idle := np.diff(fractions, prepend=0.0) < 1e-3 * fractions + 1e-12).any():
        warn(
            [
                f"The looks at enrolled shares of {listing(shares[idle])} add no "
                "information for this estimator, as in a period with one arm only. "
                "Move them, or leave them out."
            ]
        )
    return fractions


def enrolment(method: Method, scenario: Scenario, plan: Plan) -> Floats:
    """Return the share of the trial that is enrolled at each look of a plan."""
    fractions = plan.fractions
    if len(fractions) == 1 or plan.accrual(scenario.design) == "clusters":
        return fractions
    if why_not_analytic(method, scenario):
        method = choose_method(scenario, None)
    typical = TypicalTrials(scenario._model, scenario._assignment, _CLUSTERS)
    shares, precisions = _GRID, typical.precisions(method, _GRID)
    targets = fractions[:-1] * precisions[-1]
    for _ in range(_N_REFINEMENTS):
        after = np.unique(_first_reaching(precisions, targets))
        finer = np.linspace(shares[after - 1], shares[after], len(_GRID))[1:-1].ravel()
        shares, order = np.unique(np.append(shares, finer), return_index=True)
        precisions = np.append(precisions, typical.precisions(method, finer))[order]
    after = _first_reaching(precisions, targets)
    rise = np.maximum(precisions[after] - precisions[after - 1], 1e-300)
    beyond = (precisions[after] - targets) / rise
    return np.append(shares[after] - beyond * np.diff(shares)[after - 1], 1.0)


def _first_reaching(precisions: Floats, targets: Floats) -> Ints:
    return np.maximum(np.searchsorted(np.maximum.accumulate(precisions), targets), 1)
