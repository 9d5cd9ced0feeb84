"""How a pair of a treated subject and a control is scored."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from doorcrt._arrays import NOISE, Floats
from doorcrt.scores._table import Layout


class Kernel(ABC):
    """A score for each pair, summed over opponents."""

    @property
    @abstractmethod
    def bounds(self) -> tuple[float, float]:
        """The lowest and highest score."""

    @property
    def is_probability(self) -> bool:
        """Whether the mean score is a DOOR probability, and so may have a logit."""
        return False

    @property
    def swings(self) -> tuple[float, float]:
        """How far a win, and a loss, can move a pair's score from that of a tie."""
        return self.bounds

    @property
    def noise(self) -> float:
        """The size of rounding errors in a mean score."""
        low, high = self.bounds
        return NOISE * (high - low)

    @abstractmethod
    def against(
        self, subjects: Floats, opponents: Floats, layout: Layout, *, treated: bool
    ) -> Floats:
        """Sum, for a subject in each cell, the scores against the cluster's opponents.

        `treated` is the subject's own arm; scores always favour the treated side.
        Cells that have no `subjects` may be given any finite sum.
        """

    def hidden_variance(
        self, subjects: Floats, opponents: Floats, layout: Layout, *, treated: bool
    ) -> Floats | None:
        """Return the variance of those sums in each cell, if its subjects differ."""
        return None


@dataclass(frozen=True, kw_only=True)
class OrderKernel(Kernel):
    """A score for a treated win, a tie and a treated loss, on ordered levels."""

    win: float = 1.0
    tie: float = 0.5
    loss: float = 0.0
    # Whether a table may hold every level of every cluster, occupied or not.
    suits_dense: ClassVar[bool] = True

    @property
    def bounds(self) -> tuple[float, float]:
        scores = self.win, self.tie, self.loss
        return min(scores), max(scores)

    @property
    def is_probability(self) -> bool:
        return (self.win, self.tie, self.loss) == (1.0, 0.5, 0.0)

    @property
    def swings(self) -> tuple[float, float]:
        return self.win - self.tie, self.loss - self.tie

    def valued(self, win: float, tie: float, loss: float) -> "OrderKernel":
        """Judge pairs in the same way, and give the verdicts other scores."""
        return replace(self, win=win, tie=tie, loss=loss)

    def check_size(self, n_pairs: float) -> None:
        """Refuse too many pairs. Ranks need only a sort, so they have no limit."""

    def against(
        self, subjects: Floats, opponents: Floats, layout: Layout, *, treated: bool
    ) -> Floats:
        ahead, behind = (self.loss, self.win) if treated else (self.win, self.loss)
        scores = layout.running(opponents)
        scores *= ahead - behind
        scores += (self.tie - ahead) * opponents
        if behind:
            scores += behind * layout.from_cluster(layout.by_cluster(opponents))
        return scores


@dataclass(frozen=True)
class GradeKernel(Kernel):
    """The treated subject's grade minus the control's."""

    grades: Floats  # one per level, best first

    @property
    def bounds(self) -> tuple[float, float]:
        spread = float(np.ptp(self.grades))
        return -spread, spread

    def against(
        self, subjects: Floats, opponents: Floats, layout: Layout, *, treated: bool
    ) -> Floats:
        # Only differences matter, and removing the offset keeps them exact.
        grade = layout.from_level((self.grades - self.grades.min())[:, None])
        own = grade * layout.from_cluster(layout.by_cluster(opponents))
        theirs = layout.from_cluster(layout.dot(grade, opponents))
        return own - theirs if treated else theirs - own


@dataclass(frozen=True)
class EventKernel(Kernel):
    """A constant, plus a score for each of the pair's subjects who has an event."""

    has_event: Floats  # 1 or 0 for each level, best first
    if_treated: float
    if_control: float
    constant: float = 0.0

    @property
    def bounds(self) -> tuple[float, float]:
        low = min(self.if_treated, 0.0) + min(self.if_control, 0.0)
        high = max(self.if_treated, 0.0) + max(self.if_control, 0.0)
        return self.constant + low, self.constant + high

    @property
    def is_probability(self) -> bool:
        # These are the DOOR scores of an outcome whose better level is the event.
        return (self.if_treated, self.if_control, self.constant) == (0.5, -0.5, 0.5)

    @property
    def swings(self) -> tuple[float, float]:
        return self.if_treated, self.if_control

    def against(
        self, subjects: Floats, opponents: Floats, layout: Layout, *, treated: bool
    ) -> Floats:
        has_event = layout.from_level(self.has_event[:, None])
        n_opponents = layout.from_cluster(layout.by_cluster(opponents))
        own = has_event * n_opponents
        theirs = layout.from_cluster(layout.dot(has_event, opponents))
        of_treated, of_control = (own, theirs) if treated else (theirs, own)
        scores: Floats = self.if_treated * of_treated + self.if_control * of_control
        return scores + self.constant * n_opponents


RANKS = OrderKernel()
