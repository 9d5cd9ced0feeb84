"""Weights that make up for follow-up which ended too soon."""

from datetime import timedelta

import numpy as np
from sklearn.base import BaseEstimator

from doorcrt._arrays import Bools, Floats, Ints, reciprocal, sum_by
from doorcrt.reading._columns import combine_codes
from doorcrt.scores._table import Sparse


class KaplanMeier(BaseEstimator):
    """Estimate the DOOR probability at a horizon, as if nobody were censored before it.

    Pass it as an estimator's `censoring`. Every tier of times is cut at the horizon. In
    each arm, a subject who is censored before it passes its weight on to those who were
    followed longer. That is done within each cluster for `WithinClusterDOOR`, and
    within each stratum and period for `AdjustedDOOR`.

    It assumes that each subject has one censoring time, which is unrelated to its
    outcome among those same subjects.

    Parameters
    ----------
    horizon : float or Timedelta
        In the unit of the times. Choose one that many subjects of each arm reach.

    See Also
    --------
    TimeToEvent, RecurrentEvents : The tiers that it applies to.

    References
    ----------
    Efron B (1967). The two sample problem with censored data. Proceedings of the Fifth
    Berkeley Symposium on Mathematical Statistics and Probability 4, 831-853.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, KaplanMeier, TimeToEvent
    >>> y = {"days": [9, 3, 5, 9, 2, 9, 4, 7], "died": [0, 0, 1, 0, 1, 0, 1, 1]}
    >>> tiers = [TimeToEvent("days", event="died")]
    >>> model = BetweenClusterDOOR(priorities=tiers, censoring=KaplanMeier(horizon=8))
    >>> round(model.fit(y, [1] * 4 + [0] * 4, list("AABBCCDD")).estimate_, 3)
    0.75
    """

    def __init__(self, horizon: float | timedelta) -> None:
        self.horizon = horizon


def check_censoring(censoring: object) -> KaplanMeier | None:
    """Refuse anything but `KaplanMeier` with a horizon, or None."""
    if censoring is None or (
        isinstance(censoring, KaplanMeier) and censoring.horizon is not None
    ):
        return censoring
    raise TypeError(
        "censoring must be KaplanMeier(horizon), or None for Gehan's rule; got "
        f"{censoring!r}."
    )


def redistribution(
    group: Ints, time: Floats, is_complete: Bools, mass: Floats
) -> Floats:
    """Return what multiplies each weight in Efron's (1967) redistribution to the right.

    At each time, the later subjects of a group grow by the factor 1 + censored / later,
    where both are sums of `mass`. The product of these is one over the Kaplan-Meier
    curve of censoring. A subject with nobody later keeps its weight.
    """
    distinct, rank = np.unique(time, return_inverse=True)
    step, owner, when = combine_codes(group, rank, len(distinct))
    steps = Sparse(when, owner, len(distinct), int(owner[-1]) + 1)
    leaving, censored = (
        sum_by(step, m, len(owner)) for m in (mass, mass * ~is_complete)
    )
    later = steps.from_cluster(steps.by_cluster(leaving)) - steps.running(leaving)
    is_last = np.append(owner[1:] != owner[:-1], True)
    growth = np.where(is_last, 0.0, np.log1p(censored * reciprocal(later)))
    factor = np.exp(steps.running(growth) - growth)
    return np.where(is_complete | is_last[step], factor[step], 0.0)
