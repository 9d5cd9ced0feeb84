"""Simulated trials through the estimators' own code, a chunk at a time."""

import sys
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from joblib import Parallel, delayed

from doorcrt._arrays import Floats, Ints
from doorcrt.inference._joint import JointEstimate
from doorcrt.inference._wald import Estimate
from doorcrt.methods._hybrid import Fit, HybridFit, Method
from doorcrt.monitoring._analyses import Analyses
from doorcrt.monitoring._rule import Rule
from doorcrt.planning.scenarios._draw import Trials, draw_table, draw_trials
from doorcrt.planning.scenarios._groups import Groups, n_enrolled
from doorcrt.planning.scenarios._plan import Plan
from doorcrt.planning.scenarios._planned_trial import PlannedTrial
from doorcrt.planning.scenarios._truth import Truth
from doorcrt.planning.simulation._stopping import Stopping, usual_failure
from doorcrt.reading._limits import MOST_SIMULATED_CELLS, check_limit
from doorcrt.reading._options import check_count
from doorcrt.scores._pairs import PairScores

# Cells of one arm in a chunk: enough to hide Python's overhead, and within the cache.
_CHUNK_CELLS = 100_000

# By name, an array with a number for each simulated trial.
Replicates: TypeAlias = dict[str, Any]


class Result(NamedTuple):
    """What is judged of the fit of one trial, or of a batch."""

    estimate: Estimate
    failure: Ints
    joint: JointEstimate | None  # of a hybrid

    @classmethod
    def of(cls, fit: Fit) -> "Result":
        """Leave out the scores and the weights, which are large."""
        joint = fit.joint if isinstance(fit, HybridFit) else None
        return cls(fit.estimate, fit.failure, joint)


@dataclass(frozen=True)
class Experiment:
    """Some methods on one scenario.

    `shares` has a row for each method: what has enrolled at each of its analyses.
    Without `in_full`, only the stopping are found, and no coverage.
    """

    methods: Sequence[Method]
    trial: PlannedTrial
    plan: Plan
    shares: Floats
    in_full: bool = True

    @cached_property
    def n_cells(self) -> float:
        """The numbers that one trial holds, and so its cost."""
        model, assignment = self.trial.model, self.trial.assignment
        n_levels = len(model.probabilities)
        if self._is_plain:
            return assignment.n_clusters * n_levels
        cells: float = assignment.n_groups * n_levels * len(np.unique(self.shares))
        if model.subject_r2:
            cells = 2 * cells + assignment.n_subjects / 2
        return cells

    def chunk_sizes(self, n_replicates: int) -> list[int]:
        """Split by the scenario alone, so that the workers cannot affect the draws."""
        check_limit(
            "The number of cells in one simulated trial",
            self.n_cells,
            MOST_SIMULATED_CELLS,
            "Lower n_clusters, the periods, the levels or the analyses; with a "
            "covariate of subjects, cluster_size too. Analytic power has no such "
            "limit.",
        )
        size = max(1, int(_CHUNK_CELLS // self.n_cells))
        return [min(size, n_replicates - done) for done in range(0, n_replicates, size)]

    def tasks(
        self, sizes: list[int], entropy: list[int], position: int
    ) -> Iterator[Any]:
        """Yield a seeded call for each chunk."""
        truth = Truth.of(self.trial.model, self.trial.assignment)
        for chunk, size in enumerate(sizes):
            seed = np.random.SeedSequence(entropy, spawn_key=(position, chunk))
            yield delayed(self._run)(truth, size, seed)

    @property
    def _is_plain(self) -> bool:
        return (
            self.trial.is_plain
            and self.plan.rule is None
            and self.trial.assignment.retained == 1
        )

    def _run(
        self, truth: Truth, size: int, seed: np.random.SeedSequence
    ) -> list[Replicates]:
        rng, rule = np.random.default_rng(seed), self.plan.rule
        # Each chunk has its own copies, as it would in a worker, so that a strategy
        # with a state gives one result for any n_jobs.
        methods = deepcopy(self.methods)
        fit = self._fit_plain if self._is_plain else self._fit_looks
        by_method = fit(methods, size, rng)
        if rule is not None:
            return [judge_looks(fits, truth, rule, self.in_full) for fits in by_method]
        return [
            judge(Result.of(last), truth.of_fit(last), self.plan)
            for (last,) in by_method
        ]

    def _fit_plain(
        self, methods: Sequence[Method], size: int, rng: np.random.Generator
    ) -> Iterator[list[Fit]]:
        table = draw_table(self.trial.model, self.trial.assignment, size, rng)
        scores: Any = PairScores(table)
        if any(method.adjusts for method in methods):
            trials = Trials.from_table(table, Groups.of(self.trial.assignment), rng)
        for method in methods:
            yield [trials.fit(method) if method.adjusts else method.run(scores)]

    def _fit_looks(
        self, methods: Sequence[Method], size: int, rng: np.random.Generator
    ) -> Iterator[list[Fit]]:
        groups, shares = Groups.of(self.trial.assignment), np.unique(self.shares)
        accrual = self.plan.accrual(self.trial.design)
        sizes = groups.enrol(groups.draw_known(size, rng), shares, accrual, rng)
        drawn = draw_trials(self.trial.model, groups, sizes, rng)
        by_share = {
            share: trials.first(n_enrolled(groups.assignment, share, accrual))
            for share, trials in zip(shares, drawn, strict=True)
        }
        for method, own in zip(methods, self.shares, strict=True):
            yield [by_share[share].fit(method) for share in own]


def in_order(tasks: Iterator[Any], n_jobs: int | None) -> Iterator[list[Replicates]]:
    """Run the tasks, and yield each result as soon as its turn comes."""
    n_jobs = whole_jobs(n_jobs)
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # joblib's "multiprocessing" backend cannot stream results
        parallel = Parallel(n_jobs=n_jobs)
    yield from parallel(tasks)


def whole_jobs(n_jobs: float | None) -> int | None:
    """Take 2.0 for 2, as R passes it. Joblib checks the rest."""
    if isinstance(n_jobs, float):
        return check_count("n_jobs", n_jobs, least=-sys.maxsize)
    return n_jobs


def joined(chunks: Sequence[Replicates]) -> Replicates:
    """Put one method's chunks end to end."""
    return {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}


def count_stopping(found: Replicates, n_looks: int) -> Stopping:
    """Return the share of the trials that ended in each way."""
    rejects = found["rejects"]
    stop = found.get("stop", np.zeros(len(rejects), np.intp))
    efficacy, futility = (
        np.bincount(stop[how], minlength=n_looks) / len(stop)
        for how in (rejects, ~rejects)
    )
    futility[-1] = 0.0
    return Stopping(efficacy, futility, usual_failure(found["failure"]))


def judge_looks(
    fits: Sequence[Fit], truth: Truth, rule: Rule, in_full: bool = True
) -> Replicates:
    """Monitor a batch of trials, and report each at the analysis where it ends."""
    residuals = np.zeros((len(fits), *fits[-1].residuals.shape))
    for padded, fit in zip(residuals, fits, strict=True):
        padded[:, : fit.residuals.shape[-1]] = fit.residuals
    looks = Analyses(
        rule, rule.fractions, Estimate.stack([fit.estimate for fit in fits]), residuals
    )
    stop, rejects = looks.first_stop()

    def at_stop(by_look: Any) -> Any:
        return np.asarray(by_look)[stop, np.arange(len(stop))]

    failure = at_stop([fit.failure for fit in fits])
    replicates = {"stop": stop, "rejects": rejects, "failure": failure}
    if not in_full:
        return replicates
    true, tail = at_stop([truth.of_fit(fit) for fit in fits]), rule.alpha / rule.sides
    with np.errstate(invalid="ignore"):
        _, greater = looks.stagewise(stop, true)
    return replicates | {
        "truth": true,
        "estimate": at_stop(looks.estimate.value),
        "se": at_stop(looks.estimate.se),
        "covers": (tail <= greater) & (greater <= 1 - tail),
    }


def judge(result: Result, true: Floats, plan: Plan) -> Replicates:
    """Test a batch of trials that have one analysis each."""
    estimate, failure, joint = result
    alpha, alternative, null = plan.alpha, plan.alternative, plan.null
    replicates = {
        "truth": true,
        "estimate": estimate.value,
        "se": estimate.se,
        "failure": failure,
        # Tests and intervals agree, and a tail costs less than a quantile.
        "covers": estimate.pvalue(true, alternative) >= alpha,
        "rejects": estimate.pvalue(null, alternative) < alpha,
    }
    if joint is not None:
        rejects = joint.max_test_rejects(null, alternative, alpha)
        replicates["max_rejects"] = rejects & ~np.isnan(estimate.se)
        pvalue = joint.difference().pvalue(0.0, "two-sided")
        replicates["has_difference_test"] = ~np.isnan(pvalue)
        replicates["difference_rejects"] = pvalue < alpha
    return replicates
