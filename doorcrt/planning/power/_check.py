"""Analytic power, checked by simulation wherever it may be wrong."""

from collections.abc import Callable, Iterator

import numpy as np

from doorcrt._arrays import Floats, dot
from doorcrt.planning.power._analytic import Analytic
from doorcrt.planning.scenarios._planned_trial import PlannedTrial
from doorcrt.planning.simulation._replicates import (
    Experiment,
    Replicates,
    count_stopping,
    in_order,
    joined,
)
from doorcrt.planning.simulation._simulate import entropy_of, rate_error
from doorcrt.planning.simulation._stopping import Stopping
from doorcrt.scores._table import midranks

_TOLERANCE = 0.03
# A short run can clear the formula; only the long one replaces it.
LONG_RUN = 10_000
_RUNS = 2_500, LONG_RUN
_MOST_CELLS = 5 * 10**7
_FEW_EVENTS = 50
# The relative variance of the reported variance: 2 / df for normal data.
_STEADY, _UNSTEADY = 0.03, 0.25
_SMALL_CLUSTER, _HIGH_ICC, _HIGH_CV = 10, 0.35, 0.8
# A run may stop once it is this many standard errors from a target.
_DECISIVE = 4.0


class Check:
    """One scenario's analytic power, and the simulated trials that check it."""

    def __init__(self, analytic: Analytic, tick: Callable[[], object]) -> None:
        self._analytic = analytic
        self._tick = tick
        method, trial, plan = analytic.method, analytic.trial, analytic.plan
        shares = analytic.shares[None]
        self._experiment = Experiment([method], trial, plan, shares, in_full=False)
        self._chunks: dict[tuple[int, int], Replicates] = {}  # by position and size

    def result(self, target: float | None = None) -> tuple[Stopping, list[str]]:
        """Return chances whose power is within 0.03, or else a caution.

        Given a `target`, the power need only lie on the right side of it.
        """
        formula, n_cells = self._analytic.stopping, self._experiment.n_cells
        if formula.failure or not may_be_inaccurate(self._analytic):
            return formula, formula.cautions()
        may_stop = LONG_RUN * n_cells <= _MOST_CELLS
        for n_replicates in _RUNS:
            if n_replicates * n_cells > _MOST_CELLS:
                return formula, [
                    f"Analytic power may be off by more than {_TOLERANCE} here. "
                    "Confirm it with power(..., method='simulation')."
                ]
            for count, simulated in self._run(n_replicates):
                if (
                    target
                    and may_stop
                    and _is_decisive(simulated.power, count, formula.power, target)
                ):
                    return simulated, simulated.cautions()
            error = rate_error(simulated.power, n_replicates)
            gap = abs(simulated.power - formula.power)
            if gap + 2.5 * error < _TOLERANCE and not simulated.failure:
                return formula, []
        return simulated, simulated.cautions()

    def _run(self, n_replicates: int) -> Iterator[tuple[int, Stopping]]:
        """Yield the number of trials and their result, after each chunk."""
        sizes, found = self._experiment.chunk_sizes(n_replicates), None
        # A fixed seed keeps the answer the same on every call.
        tasks = self._experiment.tasks(sizes, entropy_of(0), 0)
        for key, task in zip(enumerate(sizes), tasks, strict=True):
            if key not in self._chunks:
                ((self._chunks[key],),) = in_order(iter([task]), 1)
                self._tick()
            chunk = self._chunks[key]
            found = chunk if found is None else joined([found, chunk])
            n_looks = len(self._analytic.shares)
            yield len(found["rejects"]), count_stopping(found, n_looks)


def _is_decisive(simulated: float, count: int, formula: float, target: float) -> bool:
    """Tell whether the whole check would end on this side of the target."""
    # The long run includes these trials, so only the rest can move it.
    margin = _DECISIVE * np.sqrt(target * (1 - target) * (1 / count - 1 / LONG_RUN))
    is_replaced = abs(simulated - formula) > _TOLERANCE + _DECISIVE * np.sqrt(
        0.25 / count
    )
    agree = (simulated >= target) == (formula >= target)
    return count >= 200 and abs(simulated - target) > margin and (agree or is_replaced)


def may_be_inaccurate(analytic: Analytic) -> bool:
    """Tell whether this trial may violate an assumption of the formulas.

    The thresholds are not theory. `benchmarks.power` measures what they let through.
    """
    trial, last = analytic.trial, analytic.samplings[-1]
    model, size = trial.model, trial.assignment.size
    if np.isnan(last.typical.se).any():  # some trials have no test
        return True
    events, design_effect = _events(trial, float(np.mean(last.sd**2)))
    spreads = [np.nan_to_num(look.spread).mean() for look in analytic.samplings]
    spread = analytic.stopping.stops @ spreads
    if events < _FEW_EVENTS * max(1, design_effect / 2) or spread > _UNSTEADY:
        return True
    if not analytic.method.adjusts:
        return False
    if trial.design == "matched" and np.mean(size) < _SMALL_CLUSTER:
        return True
    # More clusters do not mend this: a pair's score is not linear in the covariate.
    most_icc = _HIGH_ICC / 2 if trial.design == "matched" else _HIGH_ICC
    if model.cluster_r2 and model.icc > most_icc:
        return True
    size_cv = trial.assignment.size_cv or np.std(size) / np.mean(size)
    return bool(spread > _STEADY and (model.icc > _HIGH_ICC or size_cv > _HIGH_CV))


def _events(trial: PlannedTrial, variance: float) -> tuple[float, float]:
    """Return the fewest subjects of an arm off its mode, and the design effect."""
    assignment = trial.assignment
    sizes = assignment.shares_by_period * assignment.n_subjects * assignment.retained
    has_both = np.all(sizes, axis=1)
    counts = np.einsum("ta,tak->ak", sizes[has_both], trial.model.marginals[has_both])
    events = float(np.min(counts.sum(axis=1) - counts.max(axis=1)))
    return events, variance / max(unclustered_variance(counts), 1e-300)


def unclustered_variance(counts: Floats) -> float:
    """Return the estimate's variance for independent subjects, (2 arms, n_levels).

    To first order, each arm adds the variance of its mid-ranks among the other arm,
    over its size (Hoeffding, 1948).
    """
    n = counts.sum(axis=1)
    shares = counts / n[:, None]
    scores = midranks(shares[::-1])
    variances = dot(shares, (scores - dot(shares, scores)[:, None]) ** 2)
    return float(np.sum(variances / n))
