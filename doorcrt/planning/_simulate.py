"""Many simulated trials through the estimators' own code."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from doorcrt._arrays import Floats
from doorcrt._progress import with_progress
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._interface import (
    check_estimators,
    ranked_method_of,
)
from doorcrt.inference._wald import Alternative, check_hypothesis
from doorcrt.methods._hybrid import Fit, HybridFit, Method
from doorcrt.planning._scenario import Scenario, check_scenario
from doorcrt.reading._options import (
    check_count,
    check_flag,
    check_probability,
    check_random_state,
)
from doorcrt.scores._pairs import PairScores

# Cells of one arm in a chunk: enough to hide Python's overhead, and within the cache.
_CHUNK_CELLS = 100_000
_QUIET_SECONDS = 2.0

Replicates: TypeAlias = dict[str, Any]


def simulate(
    estimators: Mapping[Any, BaseDOOR],
    scenarios: Scenario | Iterable[Scenario] | Mapping[Any, Scenario],
    *,
    n_replicates: int = 1000,
    random_state: Any = None,
    n_jobs: int | None = None,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    null: float = 0.5,
    progress: bool = True,
) -> pd.DataFrame:
    """Measure the bias, coverage and power of estimators on the same simulated trials.

    Parameters
    ----------
    estimators : dict of estimators
        By name. Their options for reading data, such as `treated`, play no part.
    scenarios : Scenario, or a list or dict of them
        The trials to simulate.
    n_replicates : int, default=1000
        The trials per scenario.
    random_state : int or Generator, optional
        A seed gives the same table for any `n_jobs` and any joblib backend.
    n_jobs : int, optional
        The number of joblib workers; -1 for all cores.
    alpha, alternative, null
        The level and hypothesis of the tests. Intervals have level 1 - alpha.
    progress : bool, default=True
        Whether a long run shows a progress bar, if tqdm is installed.

    Returns
    -------
    DataFrame
        A row per scenario and estimator, with the scenario's name or position, its
        fields, and:

        - `truth`, `bias`, `sd`, over the replicates that have an estimate. A hybrid's
          truth is each replicate's own blend of the two true values.
        - `mean_se`, `coverage`, over those that also have a standard error.
        - `rejection_rate`, over all: a replicate with no answer does not reject. A
          hybrid adds `rejection_rate_max` and `rejection_rate_difference`.
        - The Monte Carlo standard error of each, as `bias_mcse` and so on.
        - `n_failed`, the replicates with no answer, and for a hybrid
          `n_failed_difference`, those with no difference test.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, Scenario, simulate
    >>> scenario = Scenario(design="parallel", n_clusters=12, cluster_size=30, icc=0.1)
    >>> table = simulate({"default": BetweenClusterDOOR()}, scenario, random_state=0)
    >>> bool(table.loc[0, "coverage"] > 0.93)
    True
    """
    methods = {k: ranked_method_of(v) for k, v in check_estimators(estimators).items()}
    named = _name_scenarios(scenarios)
    n_replicates = check_count("n_replicates", n_replicates)
    check_hypothesis(null, alternative)
    check_flag("progress", progress)
    judge = _Judge(check_probability("alpha", alpha), alternative, null)
    entropy = check_random_state(random_state).integers(2**63, size=2).tolist()

    plans = [_chunk_sizes(scenario, n_replicates) for scenario in named.values()]
    tasks = _tasks(list(methods.values()), named.values(), plans, entropy, judge)
    chunks = _in_order(tasks, n_jobs)
    if progress:
        chunks = with_progress(chunks, "simulate", sum(map(len, plans)), _QUIET_SECONDS)

    rows = []
    for (label, scenario), plan in zip(named.items(), plans, strict=True):
        by_method = zip(*islice(chunks, len(plan)), strict=True)
        rows += [
            {"scenario": label, "estimator": name} | scenario._fields() | _tally(parts)
            for name, parts in zip(methods, by_method, strict=True)
        ]
    next(chunks, None)  # lets the workers and the progress bar finish
    return pd.DataFrame(rows)


@dataclass(frozen=True)
class _Judge:
    """The hypothesis that each replicate is tested against."""

    alpha: float
    alternative: Alternative
    null: float

    def __call__(self, fit: Fit, within: float, between: float) -> Replicates:
        estimate, alternative = fit.estimate, self.alternative
        truth = between + fit.within_weight * (within - between)
        replicates = {
            "truth": np.broadcast_to(truth, estimate.value.shape),
            "estimate": estimate.value,
            "se": estimate.se,
            # Tests and intervals agree, and a tail costs less than a quantile.
            "covers": estimate.pvalue(truth, alternative) >= self.alpha,
            "rejects": estimate.pvalue(self.null, alternative) < self.alpha,
        }
        if isinstance(fit, HybridFit):
            joint = fit.joint
            replicates["max"] = joint.max_test_rejects(
                self.null, alternative, self.alpha
            )
            replicates["difference"] = joint.difference().pvalue(0.0, "two-sided")
            replicates["difference"] -= self.alpha
        return replicates


def _name_scenarios(scenarios: Any) -> dict[Any, Scenario]:
    if not isinstance(scenarios, Mapping):
        is_many = isinstance(scenarios, Iterable) and not isinstance(scenarios, str)
        scenarios = dict(enumerate(scenarios if is_many else [scenarios]))
    if not scenarios:
        raise ValueError("scenarios is empty. Pass at least one Scenario.")
    return {k: check_scenario(v, f"scenarios[{k!r}]") for k, v in scenarios.items()}


def _chunk_sizes(scenario: Scenario, n_replicates: int) -> list[int]:
    """Split by the scenario alone, so that the workers cannot affect the draws."""
    size = max(1, _CHUNK_CELLS // (scenario.n_clusters * len(scenario.probabilities)))
    return [min(size, n_replicates - done) for done in range(0, n_replicates, size)]


def _tasks(
    methods: list[Method],
    scenarios: Iterable[Scenario],
    plans: list[list[int]],
    entropy: list[int],
    judge: _Judge,
) -> Iterator[Any]:
    for position, (scenario, plan) in enumerate(zip(scenarios, plans, strict=True)):
        truths = scenario.true_within, scenario.true_between
        for chunk, size in enumerate(plan):
            seed = np.random.SeedSequence(entropy, spawn_key=(position, chunk))
            yield delayed(_run_chunk)(methods, scenario, truths, size, seed, judge)


def _run_chunk(
    methods: list[Method],
    scenario: Scenario,
    truths: tuple[float, float],
    size: int,
    seed: np.random.SeedSequence,
    judge: _Judge,
) -> list[Replicates]:
    sums = PairScores(scenario._draw(size, np.random.default_rng(seed)))
    return [judge(method.run(sums), *truths) for method in methods]


def _in_order(tasks: Iterator[Any], n_jobs: int | None) -> Iterator[list[Replicates]]:
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # joblib's "multiprocessing" backend cannot stream results
        parallel = Parallel(n_jobs=n_jobs)
    yield from parallel(tasks)


def _tally(chunks: tuple[Replicates, ...]) -> dict[str, Any]:
    found = {key: np.concatenate([c[key] for c in chunks]) for key in chunks[0]}
    has_estimate, answered = ~np.isnan(found["estimate"]), ~np.isnan(found["se"])
    errors = (found["estimate"] - found["truth"])[has_estimate]
    row = {
        "truth": _mean("truth", found["truth"][has_estimate])["truth"],
        **_mean("bias", errors),
        **_sd(errors),
        **_mean("mean_se", found["se"][answered]),
        **_rate("coverage", found["covers"][answered], answered),
        **_rate("rejection_rate", found["rejects"], answered),
        "n_replicates": len(answered),
        "n_failed": int(np.count_nonzero(~answered)),
    }
    if "max" in found:
        tested = ~np.isnan(found["difference"])
        row |= _rate("rejection_rate_max", found["max"], answered)
        row |= _rate("rejection_rate_difference", found["difference"] < 0, tested)
        row["n_failed_difference"] = int(np.count_nonzero(~tested))
    return row


def _mean(name: str, values: Floats) -> dict[str, float]:
    count = len(values)
    mcse = values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return {name: values.mean() if count else np.nan, f"{name}_mcse": mcse}


def _rate(name: str, events: Any, answered: Any) -> dict[str, float]:
    rate = events.mean() if answered.any() else np.nan
    return {
        name: rate,
        f"{name}_mcse": np.sqrt(rate * (1 - rate) / max(len(events), 1)),
    }


def _sd(errors: Floats) -> dict[str, float]:
    """Return the standard deviation, with an error that does not assume normality."""
    if len(errors) < 2:
        return {"sd": np.nan, "sd_mcse": np.nan}
    sd = errors.std(ddof=1)
    of_variance = np.std((errors - errors.mean()) ** 2) / np.sqrt(len(errors))
    return {"sd": sd, "sd_mcse": of_variance / (2 * sd) if sd else 0.0}
