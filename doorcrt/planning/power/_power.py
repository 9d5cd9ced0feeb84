"""The power of a planned trial."""

from typing import Any, Literal, NamedTuple

from doorcrt._problems import warn
from doorcrt.estimators._call import Model
from doorcrt.inference._wald import Alternative
from doorcrt.methods._hybrid import Method
from doorcrt.monitoring._sequential_design import SequentialDesign
from doorcrt.planning.moments._typical import enrolment
from doorcrt.planning.power._analytic import Analytic
from doorcrt.planning.power._by_simulation import simulated_power
from doorcrt.planning.power._check import LONG_RUN, Check
from doorcrt.planning.scenarios._custom import CustomScenario
from doorcrt.planning.scenarios._plan import Plan, check_analytic, choose_method
from doorcrt.planning.scenarios._planned_trial import PlannedTrial
from doorcrt.planning.scenarios._scenario import Scenario, planned_trial
from doorcrt.planning.simulation._custom_replicates import CustomExperiment
from doorcrt.planning.simulation._replicates import Experiment, count_stopping
from doorcrt.planning.simulation._simulate import Route, simulated_trials
from doorcrt.planning.simulation._stopping import sequential_power
from doorcrt.planning.simulation._watching import counting
from doorcrt.reading._options import check_choice, check_flag

_REPLICATES = 10_000
_SAME_CLUSTERS = (
    "So few clusters join that two analyses would have the same data. Plan fewer."
)


class FoundPower(NamedTuple):
    """A power, and how it was found."""

    power: float
    cautions: list[str]
    n_simulated: int  # zero if the formula gave it


def power(
    scenario: Scenario | CustomScenario,
    estimator: Model | None = None,
    *,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    null: float = 0.5,
    looks: SequentialDesign | None = None,
    accrual: Literal["clusters", "subjects"] | None = None,
    method: Literal["analytic", "simulation"] = "analytic",
    n_replicates: int | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> float:
    """Return the chance that the estimator's `test` rejects in this scenario.

    Parameters
    ----------
    scenario : Scenario or CustomScenario
        The planned trial. A custom one is always simulated.
    estimator : estimator, optional
        By default `BetweenClusterDOOR()` in a parallel design, and `HybridDOOR()` in a
        two-group, mixture or two-period crossover one. With more periods, period
        effects, pairs or covariates, it is `AdjustedDOOR()`. A `CustomScenario` also
        takes a pipeline.
    alpha, alternative, null
        The level and the hypothesis of the test.
    looks : SequentialDesign, optional
        Interim analyses, whose own level and hypothesis then apply. Any futility bound
        is obeyed. The scenario is the trial at its last analysis.
    accrual : {"clusters", "subjects"}, optional
        Whether whole clusters join between analyses, or subjects join open clusters,
        period by period. By default the latter in a stepped wedge or a schedule.
    method : {"analytic", "simulation"}, default="analytic"
        Whether to use the model's variance components, or `simulate`. Where the
        former may be off, it is checked by a simulation with a fixed seed, which
        replaces it if they differ; in a trial too large for that, it warns.
    n_replicates, random_state, n_jobs
        For simulation only, as in `simulate`; 10,000 replicates by default, or 2,000
        for a `CustomScenario`.
    progress : bool, default=True
        Whether a long simulation shows a progress bar.

    Returns
    -------
    float
        With `looks`, a `SequentialPower`: a float that also holds the sizes and the
        chance of stopping at each analysis. For a `CustomScenario`, the float holds its
        Monte Carlo standard error as `mcse`.

    See Also
    --------
    sample_size, simulate : The size for a power, and bias and coverage.
    power_summary : The same calculation, written out for a protocol.

    Examples
    --------
    >>> from doorcrt import Scenario, power
    >>> scenario = Scenario(
    ...     design="parallel", n_clusters=30, cluster_size=40, icc=0.05, effect=0.3
    ... )
    >>> round(power(scenario), 2)
    0.8
    """
    plan = Plan.of(alpha, alternative, null, looks, accrual)
    check_choice("method", method, ("analytic", "simulation"))
    check_flag("progress", progress)
    route = Route(method, n_replicates, random_state, n_jobs, progress)
    if isinstance(scenario, CustomScenario):
        custom = CustomExperiment.of([estimator], scenario, plan)
        result, cautions = simulated_power(custom, route)
        warn(cautions)
        return result
    trial = planned_trial(scenario)
    found = find_power(trial, choose_method(trial, estimator), plan, route)
    warn(found.cautions)
    return found.power


def find_power(
    trial: PlannedTrial, method: Method, plan: Plan, route: Route
) -> FoundPower:
    """Find the power of a `Scenario`, by formula or by simulation."""
    if route.method == "analytic":
        options = route.n_replicates, route.random_state, route.n_jobs
        if any(option is not None for option in options):
            raise ValueError(
                "n_replicates, random_state and n_jobs apply to method='simulation' "
                "only. Pass that, or leave them out."
            )
        check_analytic(method, trial)
        analytic = Analytic(method, trial, plan)
        shares = analytic.shares
        with counting("power", route.progress) as tick:
            stopping, cautions = Check(analytic, tick).result()
        n_simulated = 0 if stopping is analytic.stopping else LONG_RUN
    else:
        shares = enrolment(method, trial, plan)
        experiment = Experiment([method], trial, plan, shares[None], in_full=False)
        count = _REPLICATES if route.n_replicates is None else route.n_replicates
        found = simulated_trials(experiment, count, route)
        stopping = count_stopping(found, len(shares))
        cautions = stopping.cautions()
        n_simulated = int(count)
    if plan.rule is None:
        return FoundPower(stopping.power, cautions, n_simulated)
    with_sizes = sequential_power(stopping, trial, plan, shares)
    n_clusters = with_sizes.stopping["n_clusters"]
    if plan.accrual(trial.design) == "clusters" and not n_clusters.is_unique:
        cautions = [*cautions, _SAME_CLUSTERS]
    return FoundPower(with_sizes, cautions, n_simulated)
