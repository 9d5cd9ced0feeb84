"""A trial under any assumption about its missing outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from doorcrt._arrays import NOISE, Bools, Floats, sum_by
from doorcrt._numbers import fixed
from doorcrt._problems import Note
from doorcrt._progress import with_progress
from doorcrt.analysis._rows import Hypothesis
from doorcrt.estimators._design import AdjustedFit
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._notes import fit_notes
from doorcrt.estimators._undecided import is_censored
from doorcrt.inference._results import COLUMNS, plot_attributes
from doorcrt.inference._wald import Estimate
from doorcrt.methods._hybrid import Fit, Method
from doorcrt.methods._redistribution import given_weights, redistribute
from doorcrt.reading._extremes import (
    AS_SEEN,
    BEST,
    Extremes,
    complete_cases,
    fill_extremes,
)
from doorcrt.reading._labels import listing, plural
from doorcrt.reading._roster import Roster
from doorcrt.reading._trial import Trial
from doorcrt.scores._blocks import BlockScores
from doorcrt.scores._cells import Cells
from doorcrt.scores._kernels import OrderKernel
from doorcrt.scores._merged import merge_rows
from doorcrt.scores._pairs import PairScores
from doorcrt.strategies._correlations import Independent
from doorcrt.strategies._weighting import SampleSizeWeights, VanElterenWeights

_NOTICEABLE = 0.001
_MANY_ALONE = 0.1  # a share of the missing
_BY_SIZE = {SampleSizeWeights, VanElterenWeights, Independent}
_CHUNK_ROWS = 100_000
_QUIET_SECONDS = 2.0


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
                f"The worst and best cases leave out {plural(n_unplaced, noun)} who "
                "lack a weight or a place in the design, so they are not true bounds."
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
        if self.tips_too_soon:
            finding = (
                "A cluster or period with no outcomes enters with the extreme ones "
                "alone, so the conclusion can tip at too small a share."
            )
            notes.append(Note("advice", finding))
        if is_censored(self.centre):
            finding = "Censored times are not varied."
            if self.seen.follow_up is not None:
                finding += (
                    " Every case assumes that the censored fared like those who were "
                    "followed longer."
                )
            notes.append(Note("advice", finding))
        return notes

    @cached_property
    def tips_too_soon(self) -> bool:
        """Whether many of the missing have nobody beside them who was observed.

        Between the corners, the observed stand for most of the missing. That fails for
        a lost period, and for a lost cluster unless clusters count by their size.
        """
        trial, fill = self.extremes.trial, self.extremes.fill
        weighings = {type(part.strategies[0]) for part in self.centre.fit.method.parts}
        units = [] if trial.period is None else [trial.period]
        if trial.stratum is not None or not weighings <= _BY_SIZE:
            units += [] if trial.codebook.is_unclustered else [trial.cluster]
        is_alone = np.zeros(len(fill), bool)
        for unit in units:
            is_alone |= ~np.isin(unit, unit[fill == AS_SEEN])
        return bool(self._count(is_alone).sum() > _MANY_ALONE * self.n_varied.sum())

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
