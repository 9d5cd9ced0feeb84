"""How far the result depends on the outcomes that are missing."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Ints
from doorcrt._problems import Note, NotEstimableError
from doorcrt.analysis._sensitivity import Sensitivity, estimate_table
from doorcrt.analysis._tipping_point import shift_grid
from doorcrt.reporting._cells import percent
from doorcrt.reporting._study import Study

_SHARES = np.arange(1, 11) / 10


class Tip(NamedTuple):
    """The least departure, in one direction, that changes the conclusion."""

    share: float
    assumption: str
    conclusion: str


@dataclass(frozen=True)
class MissingOutcomes:
    """The tipping-point analysis, of which both the result and its section speak."""

    study: Study

    @cached_property
    def _has_gap(self) -> Bools:
        return np.asarray(self.study.trial.roster.outcome_gaps().any(axis=0))

    @property
    def drops_weights(self) -> bool:
        """Whether weights stood in for the missing, whom this analysis puts back."""
        return bool((self._has_gap & ~self.study.trial.roster.has_weight).any())

    @cached_property
    def sensitivity(self) -> Sensitivity | None:
        """The gaps at their extremes, if there are any. It may not be estimable."""
        if not self._has_gap.any():
            return None
        roster = self.study.trial.roster
        if not self.drops_weights:
            return Sensitivity.of(roster, self.study.method)
        options = replace(roster.options, nan_policy="omit")
        roster = replace(roster, weights=None, options=options)
        try:
            return Sensitivity.of(roster, self.study.method)
        except ValueError as error:  # rows of weight zero were not interpreted before
            raise NotEstimableError(f"With the rows of weight zero: {error}") from error

    @cached_property
    def varies(self) -> Ints:
        """For each arm, 1 if it has a gap that is varied, and otherwise 0."""
        if self.sensitivity is None:
            return np.zeros(2, int)
        return (self.sensitivity.n_varied > 0).astype(int)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The results over the range of assumptions."""
        assert self.sensitivity is not None
        shifts = [None if each else [0] for each in self.varies]
        grid = shift_grid(*shifts)
        return self.sensitivity.table(grid, self.study.test, progress=True)

    @cached_property
    def notes(self) -> list[Note]:
        """What the worst and best cases leave out, and any warning about them."""
        if self.sensitivity is None:
            return []
        if self.varies.any():
            return self.sensitivity.notes + self.sensitivity.grid_notes(self.frame)
        return self.sensitivity.notes if self.study.rows["lacks_outcome"].any() else []

    @cached_property
    def cases(self) -> "dict[str, pd.Series[float]]":
        """The results of the "worst" case, the "observed" outcomes and the "best"."""
        assert self.sensitivity is not None
        treated, control = self.varies
        points = (-treated, control), (0, 0), (treated, -control)
        worst, observed, best = (self.frame.loc[[point]].iloc[0] for point in points)
        if self.sensitivity.beyond_corners is not None:
            wider = estimate_table(self.sensitivity.beyond_corners, self.study.test)
            worst, best = wider.iloc[0], wider.iloc[1]
        return {"worst": worst, "observed": observed, "best": best}

    @cached_property
    def conclusions(self) -> "pd.Series[str]":
        """Where the confidence interval lies under each assumption."""
        return self.frame.apply(self.study.conclusion, axis=1)

    @cached_property
    def tips(self) -> list[Tip]:
        """The changes of conclusion along each arm and both, the nearest first."""
        found = self.conclusions
        # A conclusion can be lost in one direction, and gained in either.
        signs = [1, -1]
        if self.cases["observed"]["low"] > self.study.test.null:
            signs = [-1]
        elif self.cases["observed"]["high"] < self.study.test.null:
            signs = [1]
        tips = []
        for sign in signs:
            treated, control = sign * self.varies * [1, -1]
            for a, b in dict.fromkeys([(treated, 0), (0, control), (treated, control)]):
                along = found.loc[[(share * a, share * b) for share in _SHARES]]
                changed = along[along != found[0, 0]]
                if len(changed):
                    tips.append(self._tip(changed.index[0], changed.iloc[0]))
        return sorted(tips, key=lambda tip: tip.share)

    def _tip(self, shifts: tuple[float, float], conclusion: str) -> Tip:
        share = max(map(abs, shifts))
        arms = [f"in {arm}" for arm in self.study.the_arms]
        if self.study.layout.treatment_changes:
            arms = [f"under {arm}" for arm in self.study.arms]
        parts = [
            f"{arm} are the {'best' if shift > 0 else 'worst'}"
            for arm, shift in zip(arms, shifts, strict=True)
            if shift
        ]
        some = percent(share, 0)
        assumed = f"{some} of the missing values {f', and {some} '.join(parts)}"
        return Tip(share, assumed, conclusion)
