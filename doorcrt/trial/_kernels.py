"""How a pair of a treated subject and a control is scored."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from doorcrt._arrays import Floats
from doorcrt.trial._layouts import Layout


class Kernel(Protocol):
    """A score for each pair, summed over opponents without forming the pairs."""

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and highest score."""

    def against(self, opponents: Floats, layout: Layout, *, treated: bool) -> Floats:
        """Sum, for a subject in each cell, the scores against the cluster's opponents.

        `treated` is the subject's own arm; scores always favour the treated side.
        """


@dataclass(frozen=True)
class OrderKernel:
    """A score for each of a treated win, a tie and a treated loss."""

    win: float
    tie: float
    loss: float

    @property
    def bounds(self) -> tuple[float, float]:
        scores = self.win, self.tie, self.loss
        return min(scores), max(scores)

    def against(self, opponents: Floats, layout: Layout, *, treated: bool) -> Floats:
        ahead, behind = (self.loss, self.win) if treated else (self.win, self.loss)
        scores = layout.running(opponents)
        scores *= ahead - behind
        scores += (self.tie - ahead) * opponents
        if behind:
            scores += behind * layout.from_cluster(layout.by_cluster(opponents))
        return scores


@dataclass(frozen=True)
class GradeKernel:
    """The treated subject's grade minus the control's."""

    grades: Floats  # one per level, best first

    @property
    def bounds(self) -> tuple[float, float]:
        spread = float(np.ptp(self.grades))
        return -spread, spread

    def against(self, opponents: Floats, layout: Layout, *, treated: bool) -> Floats:
        # Only differences matter, and removing the offset keeps them exact.
        grade = layout.from_level((self.grades - self.grades.min())[:, None])
        own = grade * layout.from_cluster(layout.by_cluster(opponents))
        theirs = layout.from_cluster(layout.dot(grade, opponents))
        return own - theirs if treated else theirs - own


DOOR = OrderKernel(win=1.0, tie=0.5, loss=0.0)
