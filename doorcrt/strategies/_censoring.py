"""Weights that make up for follow-up which ended too soon."""

from datetime import timedelta

from sklearn.base import BaseEstimator


class KaplanMeier(BaseEstimator):
    """Estimate the DOOR probability at a horizon, as if nobody were censored before it.

    Pass it as an estimator's `censoring`. Every tier of times is cut at the horizon. In
    each arm, a subject who is censored before it passes its weight on to those who were
    followed longer. That is done within each cluster for `WithinClusterDOOR`, and
    within each stratum and period for `AdjustedDOOR`, and anew in each subgroup. A
    subject with no times is censored at the start. `HybridDOOR` refuses it, because its
    two parts would need different weights.

    It assumes that each subject has one censoring time, which is unrelated to its
    outcome among those same subjects. The standard error allows for the weights being
    fitted, so a cluster's subjects may share their length of follow-up.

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
