"""Typical trials, with expected values in place of data, and their information."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias, cast

import numpy as np

from doorcrt._arrays import Floats, Ints
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import Method
from doorcrt.planning.moments._cluster_moments import (
    ExpectedClusters,
    variance_components,
)
from doorcrt.planning.moments._expected_blocks import ExpectedBlocks, ScoreMoments
from doorcrt.planning.moments._expected_pairs import ExpectedPairs, expect_pairs
from doorcrt.planning.scenarios._assignment import Assignment
from doorcrt.planning.scenarios._groups import Accrual, Groups
from doorcrt.planning.scenarios._model import LatentModel
from doorcrt.planning.scenarios._plan import (
    Plan,
    choose_method,
    why_not_analytic,
)
from doorcrt.planning.scenarios._planned_trial import PlannedTrial
from doorcrt.planning.scenarios._truth import Truth

Expected: TypeAlias = ExpectedPairs | ExpectedBlocks


INFORMATION_CLUSTERS = 120
# The information is inverted on a grid, and then on finer ones around each analysis.
_GRID = np.linspace(0, 1, 9)
_N_REFINEMENTS = 2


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
        self._sizes = self._groups.draw_known(n_trials, rng, stratified=True)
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


def enrolment(method: Method, trial: PlannedTrial, plan: Plan) -> Floats:
    """Return the share of the trial that is enrolled at each analysis of a plan."""
    fractions = plan.fractions
    if len(fractions) == 1 or plan.accrual(trial.design) == "clusters":
        return fractions
    if why_not_analytic(method, trial):
        method = choose_method(trial, None)
    typical = TypicalTrials(trial.model, trial.assignment, INFORMATION_CLUSTERS)
    shares, precisions = _GRID, typical.precisions(method, _GRID)
    targets = fractions[:-1] * precisions[-1]
    for _ in range(_N_REFINEMENTS):
        after = np.unique(_first_reaching(precisions, targets))
        finer = np.linspace(shares[after - 1], shares[after], len(_GRID))[1:-1].ravel()
        shares, order = np.unique(np.append(shares, finer), return_index=True)
        precisions = np.append(precisions, typical.precisions(method, finer))[order]
    after = _first_reaching(precisions, targets)
    rise = np.maximum(precisions[after] - precisions[after - 1], 1e-300)
    beyond = (precisions[after] - targets) / rise
    return np.append(shares[after] - beyond * np.diff(shares)[after - 1], 1.0)


def _first_reaching(precisions: Floats, targets: Floats) -> Ints:
    return np.maximum(np.searchsorted(np.maximum.accumulate(precisions), targets), 1)
