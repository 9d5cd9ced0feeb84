"""Where a planned trial's subjects are, and when they enrol."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from doorcrt._arrays import Bools, Floats, Ints, sum_by
from doorcrt.planning.scenarios._assignment import Assignment
from doorcrt.reading._columns import combine_codes
from doorcrt.scores._blocks import Rows
from doorcrt.scores._cells import Cells

Accrual: TypeAlias = Literal["clusters", "subjects"]


@dataclass(frozen=True, eq=False)
class Groups:
    """A *group* is one arm of one cluster in one period.

    Clusters are numbered in their order of enrolment, which takes the sequences in
    turn. So the first clusters are a balanced trial, and neighbours are matched pairs.
    """

    assignment: Assignment
    sequence: Ints  # of each cluster
    cluster: Ints  # of each group
    period: Ints
    is_treated: Bools

    @classmethod
    def of(cls, assignment: Assignment) -> "Groups":
        """List the groups of a design, sorted by cluster."""
        members = assignment.members
        turns = np.concatenate([(np.arange(n) + 0.5) / max(n, 1) for n in members])
        sequence = np.repeat(np.arange(len(members)), members)
        sequence = sequence[np.argsort(turns, kind="stable")]
        cluster, period, arm = np.nonzero((assignment.pattern > 0)[sequence])
        return cls(assignment, sequence, cluster, period, arm == 1)

    def __len__(self) -> int:
        return len(self.cluster)

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return len(self.sequence)

    @property
    def kind(self) -> Ints:
        """Each group's period and arm, as one code."""
        return 2 * self.period + self.is_treated

    @property
    def stratum(self) -> Ints:
        """Each group's matched pair, or else zero."""
        is_matched = self.assignment.design == "matched"
        return self.cluster // 2 if is_matched else np.zeros_like(self.cluster)

    def first(self, n_clusters: int) -> "Groups":
        """Keep the first clusters."""
        kept = self.cluster < n_clusters
        return replace(
            self,
            sequence=self.sequence[:n_clusters],
            cluster=self.cluster[kept],
            period=self.period[kept],
            is_treated=self.is_treated[kept],
        )

    def rows(self, per_group: int, levels: Ints) -> Rows:
        """Give each group some rows of the regression, and share out `levels`."""
        cells, cell = self._cells
        n_rows = len(self) * per_group
        return Rows(
            cells,
            np.repeat(cell, per_group),
            np.repeat(self.is_treated, per_group),
            np.repeat(np.arange(n_rows), len(levels) // per_group),
            np.tile(levels, len(self)),
            int(levels.max()) + 1,
        )

    def by_arm(self, values: Floats) -> tuple[Floats, Floats]:
        """Sum the groups into each cluster's treated and controls."""
        n = self.n_clusters
        both = sum_by(self.cluster + n * self.is_treated, values, 2 * n)
        return both[..., n:], both[..., :n]

    def from_arms(self, treated: Floats, control: Floats, origin: Ints) -> Floats:
        """Invert `by_arm`, for clusters that are listed in another order."""
        source = origin[:, self.cluster] + self.n_clusters * self.is_treated
        trial = np.arange(len(origin))[:, None]
        return np.concatenate([control, treated], axis=-1)[..., trial, source]

    def place(self, treated: Floats, control: Floats, rng: np.random.Generator) -> Ints:
        """Deal clusters of these arm sizes to the places that fit them, at random."""
        role = (control > 0) * 1 + (control * treated > 0)
        drawn = np.argsort(role + rng.random(role.shape), axis=-1)
        return drawn[:, np.argsort(np.argsort(self.sequence, kind="stable"))]

    def draw_sizes(
        self, n_trials: int, rng: np.random.Generator, *, stratified: bool = False
    ) -> tuple[Floats, Ints]:
        """Return the groups' sizes, and where each cluster stood in a list of sizes."""
        assignment = self.assignment
        if assignment.is_by_arm:
            arms = assignment.draw(n_trials, rng, stratified=stratified)
            treated, control = (arm.astype(float) for arm in arms)
            origin = self.place(treated, control, rng)
            return self.from_arms(treated, control, origin), origin
        totals = assignment.draw_sizes(n_trials, rng, stratified=stratified)
        origin = np.argsort(rng.random(totals.shape), axis=-1)
        totals = np.take_along_axis(totals, origin, axis=-1)[:, self.cluster]
        # Rounding a running total from a random start shares out the remainder fairly.
        start = rng.random(origin.shape)[:, self.cluster]
        n_groups = np.bincount(self.cluster)[self.cluster]
        before = np.arange(len(self)) - np.searchsorted(self.cluster, self.cluster)
        low, high = (np.floor(totals * (before + k) / n_groups + start) for k in (0, 1))
        return high - low, origin

    def draw_known(
        self, n_trials: int, rng: np.random.Generator, *, stratified: bool = False
    ) -> Floats:
        """Return the groups' subjects whose outcomes will be known."""
        sizes, _ = self.draw_sizes(n_trials, rng, stratified=stratified)
        if dropout := self.assignment.dropout:
            sizes = rng.binomial(sizes.astype(np.int64), 1 - dropout).astype(float)
        if dropout := self.assignment.cluster_dropout:
            luck = rng.random(n_trials * self.n_clusters)
            if stratified:  # a few trials then lose the right share between them
                luck = (np.argsort(luck) + 0.5) / len(luck)
            sizes *= (luck >= dropout).reshape(n_trials, -1)[:, self.cluster]
        return sizes

    def enrol(
        self, sizes: Floats, shares: Floats, accrual: Accrual, rng: np.random.Generator
    ) -> Floats:
        """Return the groups' sizes at each share, in shape (n_shares, *sizes.shape)."""
        if accrual == "clusters":
            n_open = np.array([n_enrolled(self.assignment, s, accrual) for s in shares])
            return sizes * (self.cluster < n_open[:, None, None])
        # Periods fill one after the other, and within one, all clusters at one pace.
        by_period = self.assignment.shares_by_period.sum(axis=1)
        began, length = (np.cumsum(by_period) - by_period), by_period[self.period]
        progress = (shares[:, None, None] - began[self.period]) / length
        start = rng.random((len(sizes), self.n_clusters))[:, self.cluster]
        enrolled: Floats = np.floor(sizes * np.clip(progress.round(12), 0, 1) + start)
        return enrolled

    @cached_property
    def _cells(self) -> tuple[Cells, Ints]:
        n_periods = self.assignment.n_periods
        block, *labels = combine_codes(self.stratum, self.period, n_periods)
        cell, clusters, blocks = combine_codes(self.cluster, block, len(labels[0]))
        return Cells(clusters, blocks, *labels), cell


def n_enrolled(assignment: Assignment, share: float, accrual: Accrual) -> int:
    """Count the clusters that are open once a share of the trial has enrolled."""
    if accrual == "subjects":
        return assignment.n_clusters
    unit = 2 if assignment.design == "matched" else 1
    return unit * max(1, int(share * assignment.n_clusters / unit + 0.5))
