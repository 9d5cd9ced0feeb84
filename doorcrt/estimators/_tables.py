"""A fit's other tables: win statistics, tiers and exposure times."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools
from doorcrt._problems import Note, warn
from doorcrt.estimators._account import compared_groups
from doorcrt.estimators._design import AdjustedFit
from doorcrt.estimators._fitted import FittedTrial, explain
from doorcrt.estimators._undecided import share_of, undecided_shares
from doorcrt.inference._results import make_table, table_row
from doorcrt.inference._wald import Alternative, Estimate
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.scores._contests import PriorityKernel

_LOCATIONS = ("estimate", "low", "high")
_NEGATIVE_SHARE = Note(
    "warning",
    "",
    "A share of the pairs is below zero. A regression can overshoot when such pairs "
    "are rare.",
)


class NotedTable(NamedTuple):
    """A table of results, and what its reader must be told."""

    frame: pd.DataFrame
    notes: list[Note]

    def announce(self) -> pd.DataFrame:
        """Issue the notes as warnings, and return the table."""
        warn(note.text for note in self.notes)
        return self.frame


def tier_table(
    fitted: FittedTrial, alpha: float, null: float, alternative: Alternative
) -> NotedTable:
    """Return the estimate so far, and what became of the pairs, at each tier."""
    if not fitted.codebook.tiers:
        raise ValueError(
            "This fit has no tiers. Pass priorities= to the estimator, or, for a "
            "ranked outcome, see win_statistics() and component_analysis."
        )
    rows = {}
    before = {"wins": 0.0, "losses": 0.0}
    for place, tier in enumerate(fitted.codebook.tiers, start=1):
        order = cast(PriorityKernel, fitted.order).through(place)
        so_far = {
            "wins": share_of(fitted.fit, order.valued(1, 0, 0)),
            "losses": share_of(fitted.fit, order.valued(0, 0, 1)),
        }
        rows[tier.name] = (
            table_row(fitted.rescore(order).estimate, alpha, null, alternative)
            | {name: so_far[name] - before[name] for name in so_far}
            | undecided_shares(fitted.fit, order.tiers)
        )
        before = so_far
    table = make_table(rows, ["tier"], fitted.codebook, null)
    if (table[["wins", "losses", "ties", "uninformative"]] < -1e-9).any(axis=None):
        return NotedTable(table, [_NEGATIVE_SHARE])
    return NotedTable(table, [])


def win_table(
    fitted: FittedTrial, alpha: float, alternative: Alternative
) -> NotedTable:
    """Return the four measures, each with its standard error on its own scale."""
    door = table_row(fitted.estimate, alpha, 0.5, alternative)
    estimate, notes = _log_win_ratio(fitted)
    log_ratio = table_row(estimate, alpha, 0.0, alternative)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        rows = {
            "door": door,
            "net_benefit": map_row(door, lambda d: 2 * d - 1, lambda d: 2),
            "win_odds": map_row(door, lambda d: d / (1 - d), lambda d: (1 - d) ** -2),
            "win_ratio": map_row(log_ratio, np.exp, np.exp),
        }
    table = make_table(rows, ["measure"], fitted.codebook, scale="measures")
    return NotedTable(table, notes)


def map_row(row: dict[str, Any], function: Any, slope: Any) -> dict[str, Any]:
    """Put a row on another scale, with its standard error by the delta method."""
    mapped = {name: function(np.float64(row[name])) for name in _LOCATIONS}
    return row | mapped | {"se": row["se"] * slope(np.float64(row["estimate"]))}


def further_warning(fitted: FittedTrial, text: str) -> list[Note]:
    """Warn of a missing result, unless the fit has none at all, and has said so."""
    return [] if fitted.fit.failure else [Note("warning", "", text)]


def no_inference(log_ratio: Any = np.nan) -> Estimate:
    """Return an estimate that has no standard error."""
    return Estimate(np.array(log_ratio), np.array(np.nan), np.array(np.nan))


def _log_win_ratio(fitted: FittedTrial) -> tuple[Estimate, list[Note]]:
    def score(win: float, loss: float) -> FittedTrial:
        return fitted.rescore(fitted.order.valued(win, 0.0, loss))

    shares = np.array([score(1, 0).estimate.value, score(0, 1).estimate.value])
    wins, losses = np.where(np.abs(shares) > fitted.order.noise, shares, 0.0)
    if min(wins, losses) < 0:
        cause = (
            "There is no win ratio, because the regression put the share of "
            f"{'wins' if wins < 0 else 'losses'} at {min(wins, losses):.2g}, below "
            "zero, as it can when they are rare."
        )
        return no_inference(), [Note("warning", "", cause)]
    with np.errstate(divide="ignore", invalid="ignore"):
        value = np.log(wins / losses)
    if not (wins and losses):
        cause = (
            "The win ratio has no confidence interval or p-value, because the treated "
            f"arm has no {'losses' if wins else 'wins'}."
        )
        return no_inference(value), further_warning(fitted, cause)
    # This kernel's residuals are those of the log ratio.
    return as_log_ratio(fitted, "win ratio", value, score(1 / wins, -1 / losses))


def as_log_ratio(
    fitted: FittedTrial, name: str, value: Any, linear: FittedTrial
) -> tuple[Estimate, list[Note]]:
    """Give a log ratio the standard error of the fit that linearizes it."""
    estimate = replace(linear.estimate, value=value, bounds=(-np.inf, np.inf))
    if linear.fit.failure:
        return estimate, further_warning(fitted, f"For the {name}: {linear.explain()}")
    return estimate, []


def exposure_table(
    fitted: FittedTrial, alpha: float, null: float, alternative: Alternative
) -> pd.DataFrame:
    """Return the effect at each exposure time, and their average."""
    fit = cast(AdjustedFit, fitted.fit)
    codebook = fitted.codebook
    if codebook.exposures is None:
        raise ValueError(
            "This fit has one effect for all exposure times. Fit "
            "AdjustedDOOR(effect='by-exposure')."
        )
    times = codebook.exposures.tolist()
    if "average" in times:
        raise ValueError(
            "An exposure time is named 'average', as the last row is. Rename it."
        )
    method = cast(AdjustedMethod, fit.method)
    scores = fit.scores
    is_compared, is_treated, cluster, sizes = compared_groups(fitted)

    def row(own: AdjustedFit, chosen: Bools) -> dict[str, Any]:
        chosen = chosen & is_compared
        return table_row(own.estimate, alpha, null, alternative) | {
            "n_clusters": len(np.unique(cluster[chosen])),
            "n_treated": int(sizes[chosen].sum()),
            "note": explain(own, codebook) if own.failure else "",
        }

    rows = {}
    for time, label in enumerate(times, start=1):
        own = replace(method, time=time).run(scores)
        rows[label] = row(own, scores.rows.exposure == time)
    rows["average"] = row(fit, is_treated)
    return make_table(rows, ["exposure"], codebook, null)
