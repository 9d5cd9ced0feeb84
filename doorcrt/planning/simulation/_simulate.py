"""The bias, coverage and power of estimators, by simulation."""

from collections.abc import Iterable, Mapping
from itertools import chain, islice
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats
from doorcrt.estimators._call import Model
from doorcrt.estimators._interface import check_estimators, ranked_method_of
from doorcrt.inference._wald import Alternative
from doorcrt.monitoring._sequential_design import SequentialDesign
from doorcrt.planning.moments._typical import enrolment
from doorcrt.planning.scenarios._custom import CustomScenario
from doorcrt.planning.scenarios._plan import Plan, check_exposure
from doorcrt.planning.scenarios._scenario import (
    Scenario,
    check_scenario,
    parameters_of,
    planned_trial,
)
from doorcrt.planning.simulation._custom_replicates import CustomExperiment
from doorcrt.planning.simulation._replicates import (
    Experiment,
    Replicates,
    count_stopping,
    in_order,
    joined,
)
from doorcrt.planning.simulation._stopping import sequential_power
from doorcrt.planning.simulation._watching import watched
from doorcrt.reading._limits import MOST_REPLICATES, check_limit
from doorcrt.reading._options import check_count, check_flag, check_random_state

AnyScenario: TypeAlias = Scenario | CustomScenario
AnyExperiment: TypeAlias = Experiment | CustomExperiment

# These have a column only when some scenario sets them.
_OPTIONAL_FIELDS = (
    "cluster_decay",
    "n_periods",
    "schedule",
    "period_effects",
    "matching",
    "covariate_r2",
    "treated_probabilities",
    "odds_ratio",
    "dropout",
    "cluster_dropout",
)


class Route(NamedTuple):
    """How the user asked for a power to be found."""

    method: str
    n_replicates: Any
    random_state: Any
    n_jobs: int | None
    progress: bool


def simulate(
    estimators: Mapping[Any, Model],
    scenarios: AnyScenario | Iterable[AnyScenario] | Mapping[Any, AnyScenario],
    *,
    n_replicates: int = 1000,
    random_state: Any = None,
    n_jobs: int | None = None,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    null: float = 0.5,
    looks: SequentialDesign | None = None,
    accrual: Literal["clusters", "subjects"] | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Measure the bias, coverage and power of estimators on the same simulated trials.

    Parameters
    ----------
    estimators : dict of estimators
        By name. Their options for reading data play no part, except in a
        `CustomScenario`, which also takes pipelines. `AdjustedDOOR` is given the
        scenario's periods, pairs and covariates.
    scenarios : Scenario or CustomScenario, or a list or dict of them
        The trials to simulate.
    n_replicates : int, default=1000
        The trials per scenario.
    random_state : int or Generator, optional
        A seed gives the same table for any `n_jobs` and any joblib backend.
    n_jobs : int, optional
        The number of joblib workers; -1 for all cores.
    alpha, alternative, null
        The level and hypothesis of the tests. Intervals have level 1 - alpha.
    looks, accrual
        As in `power`.
    progress : bool, default=True
        Whether a long run shows a progress bar, if tqdm is installed.

    Returns
    -------
    DataFrame
        A row per scenario and estimator, with the scenario's name or position, its
        fields, and:

        - `truth`, `bias`, `sd`, over the replicates that have an estimate. A hybrid's
          or an adjusted fit's truth is each replicate's own blend of true values.
        - `mean_se`, `coverage`, over those that also have a standard error.
        - `rejection_rate`, over all: a replicate with no answer does not reject. A
          hybrid adds `rejection_rate_max` and `rejection_rate_difference`.
        - The Monte Carlo standard error of each, as `bias_mcse` and so on.
        - `n_failed`, the replicates with no answer, and for a hybrid
          `n_failed_difference`, those with no difference test.

        With `looks`, these describe the analysis at which each trial ends: `bias` is
        that of its own estimate, and `coverage` that of the interval of
        `after_stopping`. A hybrid has its weighted test only. `largest_size`,
        `expected_size`, and the chances of ending at each analysis, `stop_1` and so on,
        are added.

    See Also
    --------
    power : Power alone, and much faster.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, Scenario, simulate
    >>> scenario = Scenario(design="parallel", n_clusters=12, cluster_size=30, icc=0.1)
    >>> table = simulate({"default": BetweenClusterDOOR()}, scenario, random_state=0)
    >>> bool(table.loc[0, "coverage"] > 0.93)
    True
    """
    estimators = check_estimators(estimators)
    named = _name_scenarios(scenarios)
    plan = Plan.of(alpha, alternative, null, looks, accrual)
    n_replicates = check_replicates(n_replicates, len(estimators) * len(plan.fractions))
    check_flag("progress", progress)
    entropy = entropy_of(random_state)

    experiments = [_experiment([*estimators.values()], s, plan) for s in named.values()]
    sizes = [experiment.chunk_sizes(n_replicates) for experiment in experiments]
    tasks = (e.tasks(sizes[k], entropy, k) for k, e in enumerate(experiments))
    chunks = in_order(chain.from_iterable(tasks), n_jobs)
    chunks = watched(chunks, "simulate", sum(map(len, sizes)), progress)

    rows = []
    for label, experiment, own in zip(named, experiments, sizes, strict=True):
        by_method = map(joined, zip(*islice(chunks, len(own)), strict=True))
        for name, shares, found in zip(
            estimators, experiment.shares, by_method, strict=True
        ):
            row = {"scenario": label, "estimator": name} | _columns(named[label])
            rows.append(row | _tally(found) | _tally_looks(found, experiment, shares))
    next(chunks, None)  # lets the workers and the progress bar finish
    table = pd.DataFrame(rows)
    fields = [name for name in _OPTIONAL_FIELDS if name in table]
    unset = [name for name in fields if table[name].isna().all()]
    unset += [
        name for name in fields if name.endswith("dropout") and not table[name].any()
    ]
    return table.drop(columns=unset)


def simulated_trials(
    experiment: AnyExperiment, n_replicates: Any, route: Route
) -> Replicates:
    """Simulate one method, on the trials that `simulate` would draw."""
    n_looks = experiment.shares.size
    sizes = experiment.chunk_sizes(check_replicates(n_replicates, n_looks))
    tasks = experiment.tasks(sizes, entropy_of(route.random_state), 0)
    chunks = watched(in_order(tasks, route.n_jobs), "power", len(sizes), route.progress)
    return joined([chunk for (chunk,) in chunks])


def _experiment(
    estimators: list[Model], scenario: AnyScenario, plan: Plan
) -> AnyExperiment:
    if isinstance(scenario, CustomScenario):
        return CustomExperiment.of(estimators, scenario, plan)
    trial = planned_trial(scenario)
    methods = list(map(ranked_method_of, estimators))
    for method in methods:
        check_exposure(method, trial)
    shares = np.array([enrolment(method, trial, plan) for method in methods])
    return Experiment(methods, trial, plan, shares)


def check_replicates(n_replicates: Any, n_fits: int) -> int:
    count = check_count("n_replicates", n_replicates)
    what = "n_replicates times the estimators and the analyses"
    check_limit(what, count * n_fits, MOST_REPLICATES, "Lower n_replicates.")
    return count


def entropy_of(random_state: Any) -> list[int]:
    """Return what seeds every chunk of a simulation."""
    entropy: list[int] = (
        check_random_state(random_state).integers(2**63, size=2).tolist()
    )
    return entropy


def _name_scenarios(scenarios: Any) -> dict[Any, AnyScenario]:
    if not isinstance(scenarios, Mapping):
        is_many = isinstance(scenarios, Iterable) and not isinstance(scenarios, str)
        scenarios = dict(enumerate(scenarios if is_many else [scenarios]))
    if not scenarios:
        raise ValueError("scenarios is empty. Pass at least one Scenario.")
    for name, scenario in scenarios.items():
        if not isinstance(scenario, CustomScenario):
            check_scenario(scenario, f"scenarios[{name!r}]")
    return dict(scenarios)


def _columns(scenario: AnyScenario) -> dict[str, Any]:
    if isinstance(scenario, CustomScenario):
        return {"n_clusters": scenario.n_clusters}
    return parameters_of(scenario)


def _tally(found: Replicates) -> dict[str, Any]:
    has_estimate, answered = ~np.isnan(found["estimate"]), ~np.isnan(found["se"])
    errors = (found["estimate"] - found["truth"])[has_estimate]
    has_truth = ~np.isnan(found["truth"])
    row = {
        "truth": _mean("truth", found["truth"][has_estimate])["truth"],
        **_mean("bias", errors),
        **_sd(errors if has_truth.any() else found["estimate"][has_estimate]),
        **_mean("mean_se", found["se"][answered]),
        **_rate("coverage", found["covers"][answered], answered & has_truth),
        **_rate("rejection_rate", found["rejects"], answered),
        "n_replicates": len(answered),
        "n_failed": int(np.count_nonzero(~answered)),
    }
    if "max_rejects" in found:
        tested = found["has_difference_test"]
        row |= _rate("rejection_rate_max", found["max_rejects"], answered)
        row |= _rate("rejection_rate_difference", found["difference_rejects"], tested)
        row["n_failed_difference"] = int(np.count_nonzero(~tested))
    return row


def _tally_looks(
    found: Replicates, experiment: AnyExperiment, shares: Floats
) -> dict[str, float]:
    if experiment.plan.rule is None or not isinstance(experiment, Experiment):
        return {}
    stopping = count_stopping(found, len(shares))
    result = sequential_power(stopping, experiment.trial, experiment.plan, shares)
    sizes = {"largest_size": result.largest_size, "expected_size": result.expected_size}
    return sizes | {f"stop_{k}": p for k, p in enumerate(stopping.stops, start=1)}


def _mean(name: str, values: Floats) -> dict[str, float]:
    count = len(values)
    mcse = values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return {name: float(values.mean()) if count else np.nan, f"{name}_mcse": mcse}


def _rate(name: str, events: Any, answered: Any) -> dict[str, float]:
    rate = events.mean() if answered.any() else np.nan
    return {name: rate, f"{name}_mcse": rate_error(rate, max(len(events), 1))}


def rate_error(rate: float, n_replicates: int) -> float:
    """Return the Monte Carlo standard error of a share of the replicates."""
    return float(np.sqrt(rate * (1 - rate) / n_replicates))


def _sd(errors: Floats) -> dict[str, float]:
    """Return the standard deviation, with an error that does not assume normality."""
    if len(errors) < 2:
        return {"sd": np.nan, "sd_mcse": np.nan}
    sd = float(errors.std(ddof=1))
    of_variance = np.std((errors - errors.mean()) ** 2) / np.sqrt(len(errors))
    return {"sd": sd, "sd_mcse": of_variance / (2 * sd) if sd else 0.0}
