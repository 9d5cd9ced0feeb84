"""The information that a planned trial has at its interim analyses."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from doorcrt._arrays import Floats
from doorcrt._problems import warn
from doorcrt.estimators._base import BaseDOOR
from doorcrt.monitoring._analyses import LEAST_GROWTH
from doorcrt.planning.moments._typical import INFORMATION_CLUSTERS, TypicalTrials
from doorcrt.planning.scenarios._plan import (
    choose_method,
    default_accrual,
    why_not_analytic,
)
from doorcrt.planning.scenarios._scenario import Scenario, planned_trial
from doorcrt.reading._labels import listing
from doorcrt.reading._limits import MOST_LOOKS, check_limit
from doorcrt.reading._options import check_choice, check_ordered_numbers


def information_fractions(
    scenario: Scenario,
    enrolled: Sequence[float],
    *,
    accrual: Literal["clusters", "subjects"] | None = None,
    estimator: BaseDOOR | None = None,
) -> Floats:
    """Turn shares of a trial's subjects into the fractions of a `SequentialDesign`.

    A fraction is the estimate's variance at the end, over its variance at the analysis.
    It is at most 1, even where an early estimate is the more precise.

    Parameters
    ----------
    scenario : Scenario
        The whole trial.
    enrolled : sequence of float
        The rising shares of its subjects whose outcomes are known at the analyses.
    accrual : {"clusters", "subjects"}, optional
        As in `power`. Whole clusters bring information in proportion to their number.
    estimator : estimator, optional
        As in `power`. In a stepped wedge the working correlation matters greatly.

    See Also
    --------
    SequentialDesign : Takes the fractions.

    Examples
    --------
    >>> from doorcrt import Scenario, information_fractions
    >>> scenario = Scenario(design="parallel", n_clusters=30, cluster_size=40, icc=0.05)
    >>> information_fractions(scenario, [0.25, 0.5, 1], accrual="subjects").round(2)
    array([0.49, 0.74, 1.  ])
    """
    trial = planned_trial(scenario)
    method = choose_method(trial, estimator)
    accrual = default_accrual(scenario.design) if accrual is None else accrual
    check_choice("accrual", accrual, ("clusters", "subjects"))
    shares = np.array(check_ordered_numbers("enrolled", enrolled, 0, 1))
    check_limit(
        "The length of enrolled", len(shares), MOST_LOOKS, "Plan fewer analyses."
    )
    if not len(shares) or (np.diff(shares, prepend=0.0) <= 0).any():
        raise ValueError(
            "enrolled must be rising shares, such as [0.5, 1]; got "
            f"[{listing(shares)}]."
        )
    if accrual == "clusters":
        return shares
    if reason := why_not_analytic(method, trial):
        raise ValueError(f"{reason}. Use the default estimator's fractions.")
    typical = TypicalTrials(trial.model, trial.assignment, INFORMATION_CLUSTERS)
    *precisions, full = typical.precisions(method, np.append(shares, 1.0))
    fractions: Floats = np.minimum(np.array(precisions) / full, 1.0)
    warn(_cautions(shares, fractions))
    return fractions


def _cautions(shares: Floats, fractions: Floats) -> list[str]:
    """Name the interim analyses that cannot stand between those before and the end."""
    best_before = np.maximum.accumulate(np.append(0.0, fractions[:-1]))
    adds_none = fractions <= best_before * LEAST_GROWTH + 1e-12
    leaves_none = fractions * LEAST_GROWTH > 1
    is_idle = (shares < 1) & (adds_none | leaves_none)
    if not is_idle.any():
        return []
    return [
        f"The interim analyses at enrolled shares of {listing(shares[is_idle])} add no "
        "information for this estimator, or leave none to add. Move or drop them."
    ]
