"""A fixed set of trials that stands for all, with expected values in place of data."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias, cast

import numpy as np

from doorcrt._arrays import Floats
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import Method
from doorcrt.planning._assignment import Assignment
from doorcrt.planning._expected_blocks import ExpectedBlocks
from doorcrt.planning._expected_pairs import ExpectedPairs, expect_pairs
from doorcrt.planning._groups import Accrual, Groups
from doorcrt.planning._model import LatentModel
from doorcrt.planning._moments import ExpectedClusters, variance_components
from doorcrt.planning._score_moments import ScoreMoments
from doorcrt.planning._truth import Truth

Expected: TypeAlias = ExpectedPairs | ExpectedBlocks


class TypicalTrials:
    """Trials that hold about `budget` clusters in all.

    Attributes
    ----------
    copies : float
        How many times larger the real trial is, when it alone would pass the budget.
    """

    def __init__(self, model: LatentModel, assignment: Assignment, budget: int) -> None:
        self._model, smaller = model, _within_budget(assignment, budget)
        self.copies = assignment.n_clusters / smaller.n_clusters
        self._groups = Groups.of(smaller)
        # Fixed seeds make this a quadrature rule: the same scenario, the same answer.
        rng, n_trials = np.random.default_rng(0), max(1, budget // smaller.n_clusters)
        self._sizes, _ = self._groups.draw_sizes(n_trials, rng, stratified=True)
        self._covariate = None
        if model.cluster_r2:
            values = rng.standard_normal((n_trials, smaller.n_clusters))
            self._covariate = values[:, self._groups.cluster]

    def at_looks(
        self, method: Method, shares: Floats, accrual: Accrual
    ) -> Sequence[Expected]:
        """Return what the method would report as each share has enrolled."""
        return [self._expect(method, sizes) for sizes in self._enrol(shares, accrual)]

    def precisions(self, method: Method, shares: Floats) -> Floats:
        """Return one over the estimate's variance, as open clusters fill."""
        sizes = self._enrol(shares, "subjects").reshape(-1, len(self._groups))
        with np.errstate(all="ignore"):
            variances = self._expect(method, sizes).variance.reshape(len(shares), -1)
            means: Floats = np.where(variances > 0, 1 / variances, 0.0).mean(axis=1)
        return means

    def _enrol(self, shares: Floats, accrual: Accrual) -> Floats:
        return self._groups.enrol(
            self._sizes, shares, accrual, np.random.default_rng(1)
        )

    def _expect(self, method: Method, sizes: Floats) -> Expected:
        if not method.adjusts:
            arms = self._groups.by_arm(sizes)
            clusters = ExpectedClusters(*arms, variance_components(self._model))
            return expect_pairs(method, clusters)
        covariates = None
        if self._covariate is not None:
            covariates = np.resize(self._covariate, (1, *sizes.shape))
        adjusted = cast(AdjustedMethod, method)
        return ExpectedBlocks(adjusted, self._groups, sizes, covariates, *self._blocks)

    @cached_property
    def _blocks(self) -> tuple[ScoreMoments, Truth]:
        scenario = self._model, self._groups.assignment
        return ScoreMoments.of(*scenario), Truth.of(*scenario)


def _within_budget(assignment: Assignment, budget: int) -> Assignment:
    # A list of sizes is cheap to take whole, unless each is split over periods.
    is_whole = isinstance(assignment.size, tuple) and assignment.is_by_arm
    if assignment.n_clusters <= max(budget, assignment.block) or is_whole:
        return assignment
    fewer = assignment.resized(
        max(budget - budget % assignment.block, assignment.block)
    )
    return assignment if fewer.problem() else fewer
