"""The power and the size of a custom scenario, which only simulation can find."""

import math
from dataclasses import replace
from functools import cache
from numbers import Integral
from typing import Any

from scipy import special

from doorcrt.inference._wald import n_sides
from doorcrt.planning.power._search import settle
from doorcrt.planning.scenarios._custom import CustomScenario
from doorcrt.planning.simulation._custom_replicates import CustomExperiment
from doorcrt.planning.simulation._simulate import entropy_of, simulated_stopping
from doorcrt.reading._options import check_count

REPLICATES = 2000
# The search starts from rough runs, of this share of the replicates.
_ROUGH = 8
_MOST_GROWTH = 64
_LEAST_CLUSTERS = 4


class SimulatedPower(float):
    """A power, as a float that also holds its Monte Carlo standard error, `mcse`."""

    mcse: float

    def __repr__(self) -> str:
        return f"{self:.3f} (Monte Carlo standard error {self.mcse:.3f})"

    def __str__(self) -> str:
        return str(float(self))


def simulated_power(
    experiment: CustomExperiment,
    n_replicates: Any,
    random_state: Any,
    n_jobs: int | None,
    progress: bool = True,
) -> tuple[SimulatedPower, list[str]]:
    """Return the share of the draws that reject, and any caution."""
    count = REPLICATES if n_replicates is None else n_replicates
    stopping = simulated_stopping(experiment, count, random_state, n_jobs, progress)
    result = SimulatedPower(stopping.power)
    result.mcse = math.sqrt(result * (1 - result) / count)
    return result, stopping.cautions()


def simulated_size(
    experiment: CustomExperiment,
    target: float,
    n_replicates: Any,
    random_state: Any,
    n_jobs: int | None,
) -> CustomScenario:
    """Return the size at which the simulated power first reaches the target."""
    scenario, plan, step = (
        experiment.scenario,
        experiment.plan,
        experiment.scenario.multiple_of,
    )
    count = check_count(
        "n_replicates", REPLICATES if n_replicates is None else n_replicates
    )
    seed = 0 if random_state is None else random_state
    if not isinstance(seed, Integral):  # every size must meet the same random numbers
        seed = entropy_of(seed)

    @cache
    def power_at(n_steps: int, count: int = count) -> tuple[SimulatedPower, list[str]]:
        sized = replace(
            experiment, scenario=scenario.replace(n_clusters=n_steps * step)
        )
        return simulated_power(sized, count, seed, n_jobs)

    def refusal(n_steps: int, power: float, causes: list[str]) -> ValueError:
        cause = (
            causes[0] if causes else "Check the effect, or start from more clusters."
        )
        return ValueError(
            f"No number of clusters up to {n_steps * step:,} reaches power {target:g}: "
            f"that many give about {power:.2f}. {cause}"
        )

    least = math.ceil(_LEAST_CLUSTERS / step)
    size = max(round(scenario.n_clusters / step), least)
    most, critical = (
        _MOST_GROWTH * size,
        -special.ndtri(plan.alpha / n_sides(plan.alternative)),
    )
    while True:
        rough, causes = power_at(size, max(count // _ROUGH, 1))
        if size == most and rough < target - 3 * rough.mcse:
            raise refusal(size, rough, causes)
        # The mean of the statistic grows as the square root of the size.
        lead = max(critical + special.ndtri(min(rough, 0.999)), 0.1)
        growth = min(((critical + special.ndtri(target)) / lead) ** 2, 4.0)
        size, before = min(max(round(size * growth), least), most), size
        if growth < 2 or size == before:
            break
    found = settle(lambda n: power_at(n)[0] >= target, size, least, most)
    if found is None:
        raise refusal(most, *power_at(most))
    sized = scenario.replace(n_clusters=found * step)
    vars(sized)["power"] = power_at(found)[0]
    return sized
