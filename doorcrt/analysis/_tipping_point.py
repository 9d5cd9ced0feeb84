"""How far the result depends on the outcomes that are missing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from doorcrt._arrays import NOISE, Bools, Floats, sum_by
from doorcrt._numbers import fixed
from doorcrt._problems import Note, warn
from doorcrt._progress import with_progress
from doorcrt.analysis._rows import Hypothesis
from doorcrt.estimators._call import Model, resolve
from doorcrt.estimators._design import AdjustedFit
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._notes import fit_notes
from doorcrt.estimators._undecided import is_censored
from doorcrt.inference._results import COLUMNS, plot_attributes
from doorcrt.inference._wald import Alternative, Estimate
from doorcrt.methods._hybrid import Fit, Method
from doorcrt.methods._redistribution import given_weights, redistribute
from doorcrt.reading._arguments import NOT_GIVEN, TrialData
from doorcrt.reading._extremes import (
    AS_SEEN,
    BEST,
    Extremes,
    complete_cases,
    fill_extremes,
)
from doorcrt.reading._labels import listing, plural
from doorcrt.reading._limits import MOST_TIPPING_POINTS, check_limit
from doorcrt.reading._options import check_flag, check_numbers
from doorcrt.reading._roster import Roster
from doorcrt.reading._selection import announce
from doorcrt.reading._trial import Trial
from doorcrt.scores._blocks import BlockScores
from doorcrt.scores._cells import Cells
from doorcrt.scores._kernels import OrderKernel
from doorcrt.scores._merged import merge_rows
from doorcrt.scores._pairs import PairScores

_SHIFTS = np.arange(-10, 11) / 10
_NOTICEABLE = 0.001
_CHUNK_ROWS = 100_000
_QUIET_SECONDS = 2.0


def tipping_point(
    estimator: Model,
    y: Any = None,
    treatment: Any = None,
    cluster: Any = NOT_GIVEN,
    *,
    data: Any = None,
    treated_shifts: Sequence[float] | None = None,
    control_shifts: Sequence[float] | None = None,
    strata: Any = None,
    period: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    probability_weight: Any = None,
    exposure: Any = None,
    confidence_level: float = 0.95,
    null: float = 0.5,
    alternative: Alternative = "two-sided",
    progress: bool = True,
) -> pd.DataFrame:
    """Repeat the analysis over a grid of assumptions about the missing outcomes.

    Each arm has a shift from -1 to 1. At -s, a share s of its missing subjects had the
    worst outcome, and at +s the best. The rest were like the arm's observed subjects.
    So (0, 0) analyses those who have an outcome, and (-1, 1) and (1, -1) are the worst
    and the best case for treatment, which assume nothing. With periods or covariates,
    other ways to fill the gaps can go further, and a warning then gives their range.

    The worst and the best are the ends of `levels`, or else of the observed values.
    With `priorities`, a subject with no value on any tier loses to every observed one
    at worst, and beats them all at best. One who lacks only some tiers takes the worst
    or the best value on those, so give `levels` to a tier with a threshold. A value
    that none of the dead has is not missing for them; the dead are those with an
    earlier tier's event, or at its worst level if it has up to ten. A subject with any
    such gap who also lacks a covariate enters with the trial's mean of it, except at
    (0, 0). Censoring is not varied.

    Parameters
    ----------
    estimator : estimator or pipeline
        A fitted one needs no trial. It is never changed. Missing outcomes are kept
        under any `nan_policy`.
    y, treatment, cluster, data, strata, period, covariates, exposure : optional
        The trial, as in `AdjustedDOOR.fit`.
    sample_weight, probability_weight
        As in `fit`.
    treated_shifts, control_shifts : sequence of float, optional
        By default, -1 to 1 in steps of 0.1.
    confidence_level, null, alternative
        For the confidence intervals and p-values.
    progress : bool, default=True
        Whether a long run shows a progress bar, if tqdm is installed.

    Returns
    -------
    DataFrame
        The usual columns, indexed by `treated_shift` and `control_shift`. Anything
        that was not varied is in ``attrs["note"]``.

    See Also
    --------
    observation_weights, pool : For outcomes that are missing at random.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, tipping_point
    >>> y = [None, 2, 1, 3, 2, 2, 2, 3, 3, 3, 1, 3]
    >>> trial = y, [1] * 6 + [0] * 6, list("AABBCCDDEEFF")
    >>> table = tipping_point(BetweenClusterDOOR(), *trial)
    >>> table.loc[[(-1, 1), (0, 0), (1, -1)], "estimate"].round(3).tolist()
    [0.639, 0.7, 0.736]
    """
    test = Hypothesis.of(confidence_level, null, alternative)
    check_flag("progress", progress)
    grid = shift_grid(treated_shifts, control_shifts)
    given = TrialData(
        y,
        treatment,
        cluster,
        strata,
        period,
        covariates,
        sample_weight,
        probability_weight,
        exposure,
    )
    method, roster = resolve(estimator, given, data).prepare()
    sensitivity = Sensitivity.of(roster, method)
    announce(sensitivity.seen)
    if not sensitivity.n_varied.any():
        warn([_why_nothing_varies(sensitivity)])
    warn(note.text for note in sensitivity.notes if note.kind == "warning")
    table = sensitivity.table(grid, test, progress)
    warn(note.text for note in sensitivity.grid_notes(table))
    return table


@dataclass(frozen=True)
class Sensitivity:
    """A trial's complete-case fit, and its missing outcomes at their extremes."""

    seen: Trial
    centre: FittedTrial
    extremes: Extremes  # with its rows merged
    order: OrderKernel  # scores those

    @classmethod
    def of(cls, roster: Roster, method: Method) -> "Sensitivity":
        """Select the rows with an outcome, whatever the `nan_policy`, and fill in."""
        seen = complete_cases(roster)
        centre = FittedTrial.of(seen, method)
        extremes = fill_extremes(seen)
        merged, rows, order = merge_rows(extremes.trial, extremes.kind)
        return cls(seen, centre, extremes.of_rows(merged, rows), order)

    @property
    def n_missing(self) -> Floats:
        """The treated and the controls who have no outcome, and are varied."""
        return self._count(self.extremes.lacks_all)

    @property
    def n_partly_missing(self) -> Floats:
        """The treated and the controls who lack some tiers only, and are varied."""
        return self._count(self.extremes.lacks_part)

    @property
    def n_varied(self) -> Floats:
        """The treated and the controls who have any gap that is varied."""
        return self.n_missing + self.n_partly_missing

    @property
    def notes(self) -> list[Note]:
        """The notes of the complete-case fit, and all that the extremes leave out."""
        notes = fit_notes(self.centre, "warning", "advice")
        noun = self.seen.codebook.noun
        left_out = self.seen.losses.rows
        n_missing = left_out.sizes[left_out.lacks_outcome()].sum()
        n_unplaced = int(n_missing - self.n_missing.sum())
        extremes = self.extremes
        is_back = extremes.is_added & extremes.lacks_part & (extremes.fill == BEST)
        n_back = extremes.trial.count(is_back).sum()
        n_others = int(left_out.sizes.sum() - n_missing - n_back)
        if n_unplaced and extremes.fill.any():
            finding = (
                f"The worst and best cases leave out {plural(n_unplaced, noun)} with "
                "no outcome, for want of a weight, arm, cluster, stratum or period, so "
                "they are not true bounds."
            )
            notes.append(Note("warning", finding))
        if n_others:
            finding = (
                f"The worst and best cases leave out {plural(n_others, noun)} with an "
                "outcome but no weight or another value missing, as the main analysis "
                "does."
            )
            notes.append(Note("advice", finding))
        if extremes.unvaried:
            finding = (
                f"Missing values of {listing(extremes.unvaried)} are not varied, "
                "since that tier has no known worst and best value."
            )
            advice = "For a Measurement, pass its levels."
            notes.append(Note("warning", finding, advice))
        if self.beyond_corners is not None:
            low, high = self.beyond_corners.value
            finding = "With this adjustment, other values can go beyond these extremes."
            advice = (
                "A good outcome can count against its own arm, so filling the gaps arm "
                "by arm gives no bounds. Filling each by its part in the estimate "
                f"gives {fixed(low)} to {fixed(high)}."
            )
            notes.append(Note("warning", finding, advice))
        lost_whole = self.seen.losses.whole_clusters(self.seen.codebook.clusters)
        if lost_whole and self.seen.stratum is not None:
            finding = (
                "A cluster with no outcomes enters its stratum with the extreme ones "
                "alone, so the conclusion can tip at too small a share."
            )
            notes.append(Note("advice", finding))
        if is_censored(self.centre):
            finding = "Censored times are not varied."
            if self.seen.follow_up is not None:
                finding += (
                    " Nor are the other values of those who were censored: every case "
                    "assumes that they fared like those who were followed longer."
                )
            notes.append(Note("advice", finding))
        return notes

    @cached_property
    def beyond_corners(self) -> Estimate | None:
        """A lower and a higher fit than the corners, if the adjustment allows them.

        A good outcome raises the estimate where the regression's weight c is positive.
        That is so of the treated, but it can be reversed at baseline, or for a cluster
        with outlying covariates.
        """
        extremes = self.extremes
        trial = extremes.trial
        can_reverse = trial.period is not None or trial.covariates is not None
        if not can_reverse or not extremes.fill.any():
            return None
        corners = _shifted(extremes, np.array([[-1.0, 1.0], [1.0, -1.0]]))
        own = _regression_weights(cast(AdjustedFit, self._run(corners[0])), trial)
        is_reversed = np.where(trial.is_treated, own < -NOISE, own > NOISE)
        if not (is_reversed & (extremes.fill != AS_SEEN)).any():
            return None
        swapped = np.where(is_reversed, corners[::-1], corners)
        by_arm = self._run(corners).estimate.value
        found = self._run(swapped).estimate
        excess = max(by_arm[0] - found.value[0], found.value[1] - by_arm[1])
        return found if excess > _NOTICEABLE else None

    def table(
        self, grid: pd.MultiIndex, test: Hypothesis, progress: bool = False
    ) -> pd.DataFrame:
        """Fit every pair of shifts, a batch at a time."""
        size = max(1, _CHUNK_ROWS // len(self.extremes.fill))
        starts = range(0, len(grid), size)
        chunks: Iterator[int] = iter(starts)
        if progress:
            chunks = with_progress(chunks, "tipping point", len(starts), _QUIET_SECONDS)
        shifts = grid.to_frame().to_numpy()
        results = []
        for start in chunks:
            weights = _shifted(self.extremes, shifts[start : start + size])
            results.append(estimate_table(self._run(weights).estimate, test))

        table = pd.concat(results).set_axis(grid)
        table.attrs = plot_attributes(self.seen.codebook, test.null) | {
            "scale": "probability",
            "n_missing": tuple(self.n_varied.astype(int).tolist()),
            "note": " ".join(note.text for note in self.notes),
        }
        return table

    def grid_notes(self, table: pd.DataFrame) -> list[Note]:
        """Count the points of a `table` that have no inference, if the centre has."""
        n_failed = int(table["se"].isna().sum())
        if not n_failed or self.centre.fit.failure:
            return []
        advice = (
            f"{n_failed:,} points of the grid have no standard error, as when the arms "
            "separate."
        )
        return [Note("warning", "", advice)]

    def _run(self, weights: Floats) -> Fit:
        method = self.centre.fit.method
        weighed = redistribute(replace(self.extremes.trial, weights=weights), method)
        score: Any = BlockScores.of if method.adjusts else PairScores.of
        return method.run(score(weighed, self.order))

    @cached_property
    def _is_counted(self) -> Bools:
        """One copy of each row with a gap, unless it has passed its weight on."""
        weighed = redistribute(self.extremes.trial, self.centre.fit.method)
        is_best: Bools = self.extremes.fill == BEST
        return is_best & (given_weights(weighed) > 0)

    def _count(self, chosen: Bools) -> Floats:
        return self.extremes.trial.count(chosen & self._is_counted)


def _regression_weights(fit: AdjustedFit, trial: Trial) -> Floats:
    """Give each row the sum of c over all who share its cell, arm and covariates."""
    rows = fit.scores.rows
    _, cell = Cells.of(trial)
    keys = np.hstack([[rows.cell, rows.is_treated], [cell, trial.is_treated]])
    if trial.covariates is not None:
        keys = np.vstack([keys, np.hstack([fit.scores.covariates, trial.covariates])])
    _, group = np.unique(keys, axis=1, return_inverse=True)
    of_fit, of_trial = np.split(group.ravel(), [len(rows.cell)])
    return sum_by(of_fit, fit.weights.row_weights, int(group.max()) + 1)[of_trial]


def estimate_table(batch: Estimate, test: Hypothesis) -> pd.DataFrame:
    """Return the usual columns for a batch of estimates."""
    low, high = batch.interval(test.alpha, test.alternative)
    pvalue = batch.pvalue(test.null, test.alternative)
    columns = batch.value, batch.se, batch.df, low, high, pvalue
    return pd.DataFrame(np.transpose(columns), columns=list(COLUMNS))


def shift_grid(treated_shifts: Any = None, control_shifts: Any = None) -> pd.MultiIndex:
    """Check the two arms' shifts, and return all their pairs."""
    axes = {"treated_shifts": treated_shifts, "control_shifts": control_shifts}
    listed = []
    for name, given in axes.items():
        shifts = check_numbers(name, _SHIFTS if given is None else given, -1, 1)
        if not shifts or len(set(shifts)) < len(shifts):
            raise ValueError(f"{name} must list one shift or more, each once.")
        listed.append(shifts)
    n_points = len(listed[0]) * len(listed[1])
    fix = "Pass fewer shifts."
    check_limit("The number of points in the grid", n_points, MOST_TIPPING_POINTS, fix)
    return pd.MultiIndex.from_product(listed, names=["treated_shift", "control_shift"])


def _why_nothing_varies(sensitivity: Sensitivity) -> str:
    roster = sensitivity.seen.roster
    has_gaps = sensitivity.extremes.fill.any()
    if not has_gaps and not roster.has_weight.all():
        raise ValueError(
            "Every missing outcome has a probability weight of zero, so none is left "
            "to vary. Observation weights already make their own assumption about "
            "them: leave probability_weight out."
        )
    if has_gaps or sensitivity.extremes.unvaried:
        cause = "No missing value can be varied"
    elif roster.lacks_outcome().any():
        cause = "Everybody who lacks the outcome also lacks a place in the design"
    else:
        cause = "No outcome is missing"
    return f"{cause}, so every point of the grid is the same fit."


def _shifted(extremes: Extremes, shifts: Floats) -> Floats:
    """Return the rows' weights under each pair of shifts, in shape (n_pairs, n_rows).

    The observed stand for themselves and for a share 1 - s of the missing. If they keep
    a weight of 1, a missing subject has s n_seen / (n_seen + (1 - s) n_missing). One
    who lacks only some tiers has the weight s when filled in, and 1 - s as seen; or
    for want of a covariate too, counts as missing, so that (0, 0) leaves it out.
    """
    trial = extremes.trial
    arm = (~trial.is_treated).astype(np.intp)
    mass = given_weights(trial) * trial.sizes
    is_seen = extremes.fill == AS_SEEN
    n_seen = sum_by(arm, mass * is_seen, 2)
    n_missing = sum_by(arm, mass * extremes.is_added * (extremes.fill == BEST), 2)

    share = np.abs(shifts)
    of_missing = share * n_seen / (n_seen + (1 - share) * n_missing)
    of_copy = np.where(extremes.is_added, of_missing[:, arm], share[:, arm])
    of_copy *= np.sign(shifts)[:, arm] == extremes.fill
    of_seen = 1 - share[:, arm] * extremes.lacks_part
    weights: Floats = given_weights(trial) * np.where(is_seen, of_seen, of_copy)
    return weights
