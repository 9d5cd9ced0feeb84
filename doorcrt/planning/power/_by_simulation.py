"""The power and the size of a custom scenario, which only simulation can find."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from scipy import special

from doorcrt._numbers import fixed
from doorcrt.inference._wald import n_sides
from doorcrt.planning.scenarios._custom import CustomScenario
from doorcrt.planning.simulation._custom_replicates import CustomExperiment
from doorcrt.planning.simulation._replicates import (
    Replicates,
    count_stopping,
    in_order,
    joined,
    whole_jobs,
)
from doorcrt.planning.simulation._simulate import (
    Route,
    check_replicates,
    entropy_of,
    rate_error,
    simulated_trials,
)
from doorcrt.planning.simulation._watching import counting

REPLICATES = 2000
_LEAST_CLUSTERS = 4
# The search goes this many times as far as its start, and grows by at most 4 at once.
_MOST_GROWTH = 64
_LONGEST_LEAP = 4.0
# Sizes within this factor of each other are pooled to predict the answer.
_NEAR = 1.3


class SimulatedPower(float):
    """A power, as a float that also holds its Monte Carlo standard error, `mcse`."""

    mcse: float

    @classmethod
    def of(cls, power: float, n_replicates: int) -> "SimulatedPower":
        """Add the standard error to a share of the replicates."""
        result = cls(power)
        result.mcse = rate_error(power, n_replicates)
        return result

    def __repr__(self) -> str:
        return f"{fixed(self)} (Monte Carlo standard error {fixed(self.mcse)})"

    def __str__(self) -> str:
        return str(float(self))


def simulated_power(
    experiment: CustomExperiment, route: Route
) -> tuple[SimulatedPower, list[str]]:
    """Return the share of the draws that reject, and any caution."""
    count = REPLICATES if route.n_replicates is None else route.n_replicates
    stopping = count_stopping(simulated_trials(experiment, count, route), 1)
    return SimulatedPower.of(stopping.power, count), stopping.cautions()


def simulated_size(
    experiment: CustomExperiment,
    target: float,
    n_replicates: Any,
    random_state: Any,
    n_jobs: int | None,
) -> CustomScenario:
    """Return a size whose simulated power reaches the target, where one less fails."""
    count = check_replicates(REPLICATES if n_replicates is None else n_replicates, 1)
    seed = 0 if random_state is None else random_state
    if not isinstance(seed, Real):  # every size must meet the same random numbers
        seed = entropy_of(seed)
    search = _Search(experiment, target, count, entropy_of(seed), whole_jobs(n_jobs))
    with counting("sample_size") as tick:
        search.run(tick)
    return search.result()


@dataclass
class _Run:
    """The trials that `power` would draw at one size, taken a chunk at a time."""

    scenario: CustomScenario
    tasks: Iterator[Any]
    n_done: int = 0
    n_rejected: int = 0
    taken: list[Replicates] = field(default_factory=list)
    _waiting: list[Replicates] = field(default_factory=list)

    def advance(self, n_jobs: int | None) -> None:
        """Take one more chunk."""
        # Each worker runs a chunk, but they count one by one, so that the number of
        # workers cannot change the path of a search.
        if not self._waiting:
            tasks = islice(self.tasks, effective_n_jobs(n_jobs))
            self._waiting = [chunk for (chunk,) in in_order(tasks, n_jobs)]
        chunk = self._waiting.pop(0)
        self.taken.append(chunk)
        self.n_done += len(chunk["rejects"])
        self.n_rejected += int(chunk["rejects"].sum())


@dataclass
class _Search:
    """Spends each chunk of trials on the size that all those so far point to.

    The answer and the size below it must be run, so the best that a search can do is
    to run little else. Sizes are counted in units of the scenario's `multiple_of`.
    """

    _experiment: CustomExperiment
    _target: float
    _n_replicates: int
    _entropy: list[int]
    _n_jobs: int | None

    def __post_init__(self) -> None:
        self._runs: dict[int, _Run] = {}

        scenario = self._experiment.scenario
        least = math.ceil(_LEAST_CLUSTERS / scenario.multiple_of)
        self._start = max(round(scenario.n_clusters / scenario.multiple_of), least)
        # The answer lies above one size, and at or below another.
        self._short = least - 1
        self._enough = _MOST_GROWTH * self._start + 1

    def run(self, tick: Callable[[], object]) -> None:
        """Run a chunk at each step, until the two sizes are neighbours."""
        size = self._start
        while self._enough - self._short > 1:
            run = self._run_at(size)
            run.advance(self._n_jobs)
            n_left = self._n_replicates - run.n_done
            if (run.n_rejected + n_left) / self._n_replicates < self._target:
                self._short = size
            elif n_left == 0:
                self._enough = size
            size = self._next_size(size)
            tick()

    def result(self) -> CustomScenario:
        """Return the scenario that was found, or say why there is none."""
        if self._enough not in self._runs:
            largest = self._runs[self._short]
            causes = count_stopping(joined(largest.taken), 1).cautions()
            causes.append("Check the effect, or start from more clusters.")
            raise ValueError(
                f"No number of clusters up to {largest.scenario.n_clusters:,} reaches "
                f"power {self._target:g}: that many give about "
                f"{fixed(largest.n_rejected / largest.n_done, 2)}. {causes[0]}"
            )
        run = self._runs[self._enough]
        power = SimulatedPower.of(run.n_rejected / run.n_done, run.n_done)
        vars(run.scenario)["power"] = power
        return run.scenario

    def _run_at(self, size: int) -> _Run:
        if size not in self._runs:
            scenario = self._experiment.scenario
            scenario = scenario.replace(n_clusters=size * scenario.multiple_of)
            sized = replace(self._experiment, scenario=scenario)
            tasks = sized.tasks(sized.chunk_sizes(self._n_replicates), self._entropy, 0)
            self._runs[size] = _Run(scenario, tasks)
        return self._runs[size]

    def _next_size(self, size: int) -> int:
        predicted, error = self._predict(size)
        is_far_out = not self._short / _NEAR <= predicted <= self._enough * _NEAR
        if is_far_out and self._short in self._runs and self._enough in self._runs:
            # The power rises too steeply to be predicted, so bisect.
            size = (self._short + self._enough) // 2
        elif abs(predicted - size) > error:
            size = round(predicted)
        return min(max(size, self._short + 1), self._enough - 1)

    def _predict(self, size: int) -> tuple[float, float]:
        """Return the answer that the sizes near this one imply, and its rough error.

        The power is about Phi(mean - critical value), and the mean of the statistic
        grows as the square root of the size.
        """
        near = [n for n in self._runs if size / _NEAR <= n <= size * _NEAR]
        n_done = [self._runs[n].n_done for n in near]
        n_rejected = sum(self._runs[n].n_rejected for n in near)
        power = (n_rejected + 0.5) / (sum(n_done) + 1)

        plan = self._experiment.plan
        critical = -special.ndtri(plan.alpha / n_sides(plan.alternative))
        mean = max(critical + special.ndtri(power), 0.1)
        needed = critical + special.ndtri(self._target)
        growth = min((needed / mean) ** 2, _LONGEST_LEAP)
        predicted = float(np.average(near, weights=n_done) * growth)
        return predicted, size / math.sqrt(sum(n_done))
