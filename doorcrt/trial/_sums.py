"""Per-cluster sums of pair scores. Everything later works on these."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from doorcrt._arrays import NOISE, Bools, Floats, reciprocal
from doorcrt.trial._kernels import DOOR, Kernel
from doorcrt.trial._layouts import Dense
from doorcrt.trial._table import CountTable


class ClusterStatistics(ABC):
    """What a strategy may know about the clusters.

    Arrays have shape (..., n_clusters), where leading axes run over a batch of trials.

    Attributes
    ----------
    n_treated, n_control : ndarray
        Subjects in each arm of each cluster.
    """

    def __init__(self, n_treated: Floats, n_control: Floats) -> None:
        self.n_treated = n_treated
        self.n_control = n_control

    @cached_property
    def two_arm(self) -> Bools:
        """Whether each cluster has subjects in both arms."""
        return (self.n_treated > 0) & (self.n_control > 0)

    @cached_property
    def inverse_sizes(self) -> tuple[Floats, Floats]:
        """One over `n_treated` and over `n_control`; zero for an absent arm."""
        return reciprocal(self.n_treated), reciprocal(self.n_control)

    @property
    @abstractmethod
    def estimate(self) -> Floats:
        """Each cluster's own estimate; zero for a one-arm cluster."""

    @property
    @abstractmethod
    def variance(self) -> Floats:
        """The plug-in variance of `estimate`; zero for a one-arm cluster."""

    @property
    @abstractmethod
    def rank_icc(self) -> Floats:
        """The intracluster correlation of the ranks, in shape (...)."""


class PairSums(ClusterStatistics):
    """The sums of one kernel's scores over a table."""

    def __init__(self, table: CountTable, kernel: Kernel = DOOR) -> None:
        super().__init__(table.n_treated, table.n_control)
        self.table = table
        self.kernel = kernel

    @property
    def noise(self) -> float:
        """The size of rounding errors in a mean score."""
        low, high = self.kernel.bounds
        return NOISE * (high - low)

    @cached_property
    def estimate(self) -> Floats:
        table, layout = self.table, self.table.layout
        scores = self.kernel.against(table.treated, layout, treated=False)
        n_pairs = np.maximum(self.n_treated * self.n_control, 1.0)
        return layout.dot(table.control, scores) / n_pairs

    @cached_property
    def variance(self) -> Floats:
        table, layout = self.table, self.table.layout
        squares = np.zeros_like(self.estimate)
        for own, opponents, n_opponents, treated in (
            (table.treated, table.control, self.n_control, True),
            (table.control, table.treated, self.n_treated, False),
        ):
            deviation = self.kernel.against(opponents, layout, treated=treated)
            deviation -= layout.from_cluster(n_opponents * self.estimate)
            squares += layout.dot(own, np.square(deviation, out=deviation))
        variance = squares / np.maximum(self.n_treated * self.n_control, 1.0) ** 2
        smaller_arm = np.minimum(self.n_treated, self.n_control)
        return np.where(variance * smaller_arm > self.noise**2, variance, 0.0)

    @property
    def rank_icc(self) -> Floats:
        return self.table.rank_icc

    def against_all(self, weights: Floats, *, treated: bool) -> Floats:
        """Score one arm of each cluster against the other arm of every cluster.

        For the treated arm this is sum_k weights[k] * D[i, k], with k = i included.
        Pooling the opponents first avoids forming D.
        """
        table, layout = self.table, self.table.layout
        arms = list(
            zip((table.treated, table.control), self.inverse_sizes, strict=True)
        )
        (own, per_own), (opponents, per_opponent) = arms if treated else arms[::-1]
        pool = layout.by_level(opponents, weights * per_opponent)
        scores = self.kernel.against(pool, Dense(), treated=treated)
        return layout.dot(own, layout.from_level(scores)) * per_own
