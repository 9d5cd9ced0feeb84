"""Sums of pair scores by cluster: all that the within and between methods see."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from doorcrt._arrays import NOISE, Bools, Floats, dot, reciprocal, total
from doorcrt.reading._trial import Trial
from doorcrt.scores._censored import CensoredRows, censored_rows
from doorcrt.scores._contests import order_of
from doorcrt.scores._kernels import RANKS, Kernel, OrderKernel
from doorcrt.scores._table import CountTable, Dense, tabulate


class Clusters(ABC):
    """Clusters' sizes and own estimates, whether observed or expected.

    Arrays have shape (..., n_clusters), where leading axes run over a batch of trials.
    """

    censored: CensoredRows | None = None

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
    def kappa(self) -> Floats | float:
        """Each cluster's sum of w**2 over its sum of w, for probability weights w."""
        return 1.0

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


class PairScores(Clusters):
    """The sums of one kernel's scores over a table.

    `order` says who fares better, and is the kernel unless another is given.
    """

    def __init__(
        self,
        table: CountTable,
        order: OrderKernel = RANKS,
        kernel: Kernel | None = None,
        censored: CensoredRows | None = None,
    ) -> None:
        super().__init__(table.n_treated, table.n_control)
        self._table = table
        self.order = order
        self.kernel = kernel or order
        self.censored = censored

    @classmethod
    def of(cls, trial: Trial, order: OrderKernel | None = None) -> "PairScores":
        """Score one trial, by its own kind of outcome unless an `order` is given."""
        order = order or order_of(trial.codebook)
        table = tabulate(trial, dense=order.suits_dense)
        return cls(table, order, censored=censored_rows(trial))

    def count_pairs(self, *, within: bool) -> float:
        """Count the pairs of distinct outcomes that scoring one trial compares."""
        table = self._table.subjects or self._table
        if not within:
            return math.prod(float(np.count_nonzero(arm)) for arm in table.pooled)
        arms = table.treated, table.control
        return float(dot(*(table.layout.by_cluster(np.sign(arm)) for arm in arms)))

    @cached_property
    def counted(self) -> "PairScores":
        """The same subjects without their probability weights."""
        return PairScores(self._table.subjects or self._table, self.order)

    @property
    def kappa(self) -> Floats | float:
        if (squares := self._table.squares) is None:
            return 1.0
        sizes = self.n_treated + self.n_control
        return (squares.n_treated + squares.n_control) * reciprocal(sizes)

    def under(self, kernel: Kernel) -> "PairScores":
        """Score the same pairs in another way."""
        return PairScores(self._table, self.order, kernel, self.censored)

    def paired_level_counts(self) -> Floats:
        """Count the subjects per level, in the clusters that have both arms."""
        table = self._table
        both = table.treated + table.control
        return _levels_last(table.layout.by_level(both, self.two_arm.astype(float)))

    def level_counts(self) -> tuple[Floats, Floats]:
        """Count the treated and the controls per level, in shape (..., n_levels)."""
        treated, control = map(_levels_last, self._table.pooled)
        return treated, control

    @cached_property
    def estimate(self) -> Floats:
        if not self.two_arm.any():
            return np.zeros_like(self.n_treated)
        table, layout = self._table, self._table.layout
        sums = self.kernel.against(table.control, table.treated, layout, treated=False)
        return layout.dot(table.control, sums) / self._n_pairs

    @cached_property
    def _n_pairs(self) -> Floats:
        return np.where(self.two_arm, self.n_treated * self.n_control, 1.0)

    @cached_property
    def variance(self) -> Floats:
        table, layout = self._table, self._table.layout
        squares, squared = np.zeros_like(self.estimate), table.squares or table
        for own, opponents, n_opponents, treated in (
            (squared.treated, table.control, self.n_control, True),
            (squared.control, table.treated, self.n_treated, False),
        ):
            deviation = self.kernel.against(own, opponents, layout, treated=treated)
            deviation -= layout.from_cluster(n_opponents * self.estimate)
            squares += layout.dot(own, np.square(deviation, out=deviation))
            hidden = self.kernel.hidden_variance(
                own, opponents, layout, treated=treated
            )
            if hidden is not None:
                squares += layout.dot(own, hidden)
        variance = squares / self._n_pairs**2
        smaller_arm = np.minimum(self.n_treated, self.n_control)
        return np.where(variance * smaller_arm > self.kernel.noise**2, variance, 0.0)

    @cached_property
    def rank_icc(self) -> Floats:
        """The intracluster correlation of mid-ranks, each centred on its arm's mean."""
        table, layout = self._table, self._table.layout
        sizes = self.n_treated + self.n_control
        n_subjects = total(sizes)
        shares = np.add(*table.pooled) / n_subjects[..., None]
        ranks = self.order.against(shares, shares, Dense(), treated=False)
        hidden = self.order.hidden_variance(shares, shares, Dense(), treated=False)
        sums = layout.dot(table.treated + table.control, layout.from_level(ranks))
        rank, squares, own = _levels_last(ranks), np.zeros(()), np.zeros(())
        for counts, squared, arm_sizes in zip(
            self.level_counts(),
            map(_levels_last, (table.squares or table).pooled),
            (self.n_treated, self.n_control),
            strict=True,
        ):
            mean = (dot(counts, rank) * reciprocal(total(counts)))[..., None]
            sums -= arm_sizes * mean
            deviations = (rank - mean) ** 2
            if hidden is not None:
                deviations += _levels_last(hidden)
            squares = squares + dot(counts, deviations)
            own = own + dot(squared, deviations)
        return exchangeable_correlation(sums, sizes, self.kappa, squares, own)

    def against_all(self, weights: Floats, *, treated: bool) -> Floats:
        """Score one arm of each cluster against the other arm of every cluster.

        For the treated arm this is sum_k weights[k] * D[i, k], with k = i included.
        """
        table, layout = self._table, self._table.layout
        scores = layout.from_level(self.level_scores(weights, treated=treated))
        per_treated, per_control = self.inverse_sizes
        if treated:
            return layout.dot(table.treated, scores) * per_treated
        return layout.dot(table.control, scores) * per_control

    def level_scores(self, weights: Floats, *, treated: bool) -> Floats:
        """Score each level of one arm against the other arm of every cluster.

        Pooling the opponents first avoids forming D.
        """
        table, layout = self._table, self._table.layout
        counts, per_subject = (table.treated, table.control), self.inverse_sizes
        own, other = (0, 1) if treated else (1, 0)
        pool = layout.by_level(counts[other], weights * per_subject[other])
        return self.kernel.against(table.pooled[own], pool, Dense(), treated=treated)


def exchangeable_correlation(
    sums: Floats, sizes: Floats, kappa: Floats | float, squares: Floats, own: Floats
) -> Floats:
    """Divide the mean product of two residuals r of one group by their mean square.

    For each group it takes the sums of w r and of w, and `kappa`. Over all subjects,
    `squares` is the sum of w r**2, and `own` that of (w r)**2.
    """
    mean_product = (dot(sums, sums) - own) * reciprocal(count_mates(sizes, kappa))
    mean_square = squares * reciprocal(total(sizes))
    return mean_product / np.where(mean_square > NOISE**2, mean_square, np.inf)


def count_mates(sizes: Floats, kappa: Floats | float) -> Floats:
    """Sum the weights of the ordered pairs of distinct subjects that share a group."""
    pairs = dot(sizes, sizes - kappa)
    return np.where(pairs > NOISE * dot(sizes, sizes), pairs, 0.0)


def _levels_last(by_level: Floats) -> Floats:
    return np.moveaxis(by_level[..., 0], 0, -1)
