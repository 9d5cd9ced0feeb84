"""A planned trial that the user's own function draws."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from doorcrt.reading._limits import MOST_CLUSTERS
from doorcrt.reading._options import check_count, check_probability, check_random_state


@dataclass(frozen=True)
class CustomScenario:
    """A trial drawn by your own function, for all that `Scenario` cannot describe.

    `simulate`, `power`, `sample_size` and `plots.power_curve` fit an estimator to its
    draws. The estimator reads them with its own options, such as `priorities`, and rows
    with a missing value are left out. In place of an estimator they take a pipeline,
    whose earlier steps are fitted anew to each draw. The steps then give the outcome,
    and any other column that they return replaces the drawn one of its name.

    Parameters
    ----------
    draw : callable
        ``draw(n_clusters, rng)`` returns one trial as a data frame, and takes all its
        random numbers from the numpy Generator `rng`. The columns are `treatment`,
        `cluster`, and `y` or those that the tiers name. `AdjustedDOOR` also uses any
        `period`, `stratum` and `exposure`, and those that begin with `covariate`. Every
        estimator uses any `sample_weight` and `probability_weight`.
    n_clusters : int
        The clusters in both arms together.
    truth : float, optional
        The true DOOR probability. Without it, bias and coverage are blank.
    multiple_of : int, default=2
        `sample_size` and `power_curve` try only multiples of this many clusters.

    Attributes
    ----------
    power : float or None
        On a result of `sample_size`, the simulated power, with its Monte Carlo standard
        error as ``power.mcse``.

    See Also
    --------
    Scenario : Faster, and with power by formula, where it can describe the trial.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from doorcrt import CustomScenario
    >>> def draw(n_clusters, rng):
    ...     cluster = np.repeat(np.arange(n_clusters), 20)
    ...     y = rng.poisson(rng.gamma(20, 0.1, n_clusters)[cluster] / (1 + cluster % 2))
    ...     return pd.DataFrame({"y": y, "treatment": cluster % 2, "cluster": cluster})
    >>> CustomScenario(draw, n_clusters=10).sample(random_state=0).shape
    (200, 3)
    """

    draw: Callable[[int, np.random.Generator], Any]
    _: KW_ONLY
    n_clusters: int
    truth: float | None = None
    multiple_of: int = 2
    power: float | None = field(default=None, init=False, compare=False)

    def __post_init__(self) -> None:
        if not callable(self.draw):
            raise TypeError(
                "draw must be a function of n_clusters and rng; got "
                f"{type(self.draw).__name__}."
            )
        # Frozen instances refuse assignment, but their dict can be filled.
        vars(self).update(
            n_clusters=check_count("n_clusters", self.n_clusters, 2, MOST_CLUSTERS),
            multiple_of=check_count("multiple_of", self.multiple_of, 1, MOST_CLUSTERS),
            truth=None
            if self.truth is None
            else check_probability("truth", self.truth),
        )

    def replace(self, **changes: Any) -> "CustomScenario":
        """Return a copy with some parameters changed."""
        return replace(self, **changes)

    def sample(self, random_state: Any = None) -> Any:
        """Draw one simulated trial."""
        rng = check_random_state(random_state)
        try:
            return self.draw(self.n_clusters, rng)
        except Exception as error:
            raise ValueError(
                f"{describe_call(self)} failed with {type(error).__name__}: {error}. "
                "It must take the number of clusters and a numpy Generator, and return "
                "a data frame."
            ) from error

    def __repr__(self) -> str:
        found = "" if self.power is None else f"  # power {self.power!r}"
        return (
            f"CustomScenario({_name(self.draw)}, n_clusters={self.n_clusters}, "
            f"truth={self.truth}, multiple_of={self.multiple_of}){found}"
        )


def describe_call(scenario: CustomScenario) -> str:
    """Name the call that draws a trial, as the subject of a message."""
    return f"The scenario's draw, {_name(scenario.draw)}({scenario.n_clusters}, rng),"


def _name(draw: object) -> str:
    return getattr(draw, "__name__", type(draw).__name__)
