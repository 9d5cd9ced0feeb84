"""Analytic power, checked by simulation wherever it may be wrong."""

import numpy as np

from doorcrt._arrays import dot
from doorcrt.planning._analytic import Analytic
from doorcrt.planning._plan import Endings
from doorcrt.planning._replicates import Experiment
from doorcrt.planning._scenario import Scenario
from doorcrt.planning._simulate import simulated_endings
from doorcrt.scores._table import midranks

_TOLERANCE = 0.03
# A short run can clear the formula; only the long one replaces it.
_RUNS = 2_500, 10_000
_MOST_CELLS = 5 * 10**7
_FEW_EVENTS = 50
# The relative variance of the reported variance: 2 / df for normal data.
_STEADY, _UNSTEADY = 0.03, 0.25
_SMALL_CLUSTER, _HIGH_ICC, _HIGH_CV = 10, 0.35, 0.8


def checked(analytic: Analytic) -> tuple[Endings, list[str]]:
    """Return endings whose power is within 0.03, or else a caution."""
    endings = analytic.endings
    if endings.failure or not (doubt := why_doubtful(analytic)):
        return endings, endings.cautions()
    method, scenario, plan = analytic.method, analytic.scenario, analytic.plan
    experiment = Experiment([method], scenario, plan, analytic.shares[None], False)
    for n_replicates in _RUNS:
        if n_replicates * experiment.n_cells > _MOST_CELLS:
            return endings, [
                f"Analytic power may be off by more than {_TOLERANCE} here, because "
                f"{doubt}. Confirm it with power(..., method='simulation')."
            ]
        # A fixed seed keeps the answer the same on every call.
        simulated = simulated_endings(experiment, n_replicates, 0, 1)
        error = np.sqrt(simulated.power * (1 - simulated.power) / n_replicates)
        gap = abs(simulated.power - endings.power)
        if gap + 2.5 * error < _TOLERANCE and not simulated.failure:
            return endings, []
    return simulated, simulated.cautions()


def why_doubtful(analytic: Analytic) -> str | None:
    """Name the first assumption of the formulas that this trial strains.

    The thresholds are not theory. `benchmarks.power` measures what they let through.
    """
    scenario, last = analytic.scenario, analytic.samplings[-1]
    answered = ~np.isnan(last.typical.se)
    if not answered.all():
        return "some trials have no test"
    events, design_effect = _events(scenario, float(np.mean(last.sd**2)))
    if events < max(_FEW_EVENTS, _FEW_EVENTS / 2 * design_effect):
        return "few subjects of an arm are outside its commonest level"
    spreads = [np.nan_to_num(look.spread).mean() for look in analytic.samplings]
    spread = analytic.endings.stops @ spreads
    if spread > _UNSTEADY:
        return "the variance is estimated from few clusters"
    if not analytic.method.adjusts:
        return None
    if scenario.design == "matched" and np.mean(scenario.cluster_size) < _SMALL_CLUSTER:
        return "each pair compares few subjects"
    # More clusters do not mend this: a pair's score is not linear in the covariate.
    most_icc = _HIGH_ICC / 2 if scenario.design == "matched" else _HIGH_ICC
    if scenario._model.cluster_r2 and scenario.icc > most_icc:
        return "the clusters differ greatly in their covariate"
    size_cv = scenario.size_cv or np.std(scenario.cluster_size) / np.mean(
        scenario.cluster_size
    )
    if spread > _STEADY and (scenario.icc > _HIGH_ICC or size_cv > _HIGH_CV):
        return "the clusters differ greatly"
    return None


def _events(scenario: Scenario, variance: float) -> tuple[float, float]:
    """Return the fewest subjects of an arm off its mode, and the design effect."""
    assignment = scenario._assignment
    sizes = assignment.shares_by_period * assignment.n_subjects
    has_both = np.all(sizes, axis=1)
    counts = np.einsum(
        "ta,tak->ak", sizes[has_both], scenario._model.marginals[has_both]
    )
    n = counts.sum(axis=1)
    shares = counts / n[:, None]
    scores = midranks(shares[::-1])
    unclustered = dot(shares, (scores - dot(shares, scores)[:, None]) ** 2) / n
    events = float(np.min(n - counts.max(axis=1)))
    return events, variance / max(float(unclustered.sum()), 1e-300)
