"""The net benefit, win odds and win ratio of a fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._problems import warn
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.inference._results import make_table, table_row
from doorcrt.inference._wald import Alternative, Estimate

_LOCATIONS = ("estimate", "low", "high")


def win_statistics(
    fitted: FittedTrial, alpha: float, alternative: Alternative
) -> pd.DataFrame:
    """Return the four measures, each with its standard error on its own scale."""
    door = table_row(fitted.estimate, alpha, 0.5, alternative)
    log_ratio = table_row(_log_win_ratio(fitted), alpha, 0.0, alternative)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        rows = {
            "door": door,
            "net_benefit": _mapped(door, lambda d: 2 * d - 1, lambda d: 2),
            "win_odds": _mapped(door, lambda d: d / (1 - d), lambda d: (1 - d) ** -2),
            "win_ratio": _mapped(log_ratio, np.exp, np.exp),
        }
    return make_table(rows, ["measure"], fitted.codebook, scale="measures")


def _mapped(row: dict[str, Any], function: Any, slope: Any) -> dict[str, Any]:
    mapped = {name: function(np.float64(row[name])) for name in _LOCATIONS}
    return row | mapped | {"se": row["se"] * slope(np.float64(row["estimate"]))}


def _log_win_ratio(fitted: FittedTrial) -> Estimate:
    def score(win: float, loss: float) -> FittedTrial:
        return fitted.rescore(fitted.order.valued(win, 0.0, loss))

    shares = np.array([score(1, 0).estimate.value, score(0, 1).estimate.value])
    wins, losses = np.where(shares > fitted.order.noise, shares, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        value = np.log(wins / losses)
    if wins and losses:
        # This kernel's residuals are those of the log ratio.
        linear = score(1 / wins, -1 / losses)
        estimate = replace(linear.estimate, value=value, bounds=(-np.inf, np.inf))
        cause = f"For the win ratio: {linear.explain()}" if linear.fit.failure else ""
    else:
        estimate = Estimate(value, np.array(np.nan), np.array(np.nan))
        cause = (
            "The win ratio has no standard error, p-value or interval, because the "
            f"treated arm has no {'losses' if wins else 'wins'}."
        )
    # A fit with no inference at all has had its warning already.
    if cause and not fitted.fit.failure:
        warn([cause])
    return estimate
