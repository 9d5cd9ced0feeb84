"""A trial as it is planned."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from doorcrt.planning._assignment import DESIGNS, Assignment, stretch
from doorcrt.planning._model import MOST_ICC, LatentModel
from doorcrt.planning._pilot import pilot_fields
from doorcrt.reading._options import (
    check_choice,
    check_count,
    check_number,
    check_numbers,
    check_probability,
    check_random_state,
)
from doorcrt.reading._read import read_trial
from doorcrt.reading._trial import ReadOptions
from doorcrt.scores._layouts import Dense
from doorcrt.scores._table import CountTable

_PAPER_PROBABILITIES = (0.10, 0.20, 0.30, 0.25, 0.15)
_PAPER_SHARES = (0.25, 0.25, 0.5)
_AUTOCORRELATION = 0.8
# Giving one of these names replaces the field that it stands for.
_STANDS_FOR = {"rank_icc": "icc", "true_within": "effect", "true_between": "effect"}


@dataclass(frozen=True, init=False, repr=False)
class Scenario:
    """A trial's design, size and true outcome distribution. Immutable.

    A subject's latent outcome is ``-effect * treated + cluster effect + N(0, 1)``,
    cut into levels at the control arm's quantiles. Level 1 is the best.

    Parameters
    ----------
    design : {"parallel", "two-group", "mixture", "crossover"}
        Whether clusters have one arm, both, either, or both in two periods.
    n_clusters : int
        The clusters in both arms together. Optional if their sizes are listed.
    cluster_size : float or sequence of int
        The subjects per cluster, over both arms: their number, their mean if
        `size_cv` is given, or one number for each cluster.
    icc, rank_icc : float
        The intracluster correlation of the latent outcome, or of the control arm's
        ranks. Give one. In a crossover trial it is that within a period.
    effect, true_within, true_between : float, optional
        The benefit of treatment on the latent scale, or as a DOOR probability. Give
        at most one; by default there is no effect.
    size_cv : float, default=0
        If positive, sizes are gamma with this coefficient of variation, rounded, and
        at least 2.
    probabilities : sequence of float, default=(0.1, 0.2, 0.3, 0.25, 0.15)
        The control arm's level probabilities, best first.
    allocation : float, default=0.5
        The treated share: of the clusters in a parallel trial, rounded down, and
        otherwise of the subjects in each two-arm cluster.
    shares : sequence of three floats, optional
        A mixture's shares of treated-only, control-only and two-arm clusters, the
        first two rounded up; (0.25, 0.25, 0.5) by default.
    effect_sd : float, default=0
        The standard deviation of `effect` across clusters.
    cluster_autocorrelation : float, optional
        The share of a crossover trial's cluster variance that persists over both
        periods, 0.8 by default. The rest is the cluster-period effect.

    Examples
    --------
    >>> from doorcrt import Scenario
    >>> scenario = Scenario(
    ...     design="two-group", n_clusters=10, cluster_size=60, icc=0.1, effect=0.1
    ... )
    >>> round(scenario.true_within, 4), round(scenario.true_between, 4)
    (0.5264, 0.5252)
    >>> scenario.sample(random_state=0).shape
    (600, 3)
    """

    design: str
    n_clusters: int
    cluster_size: float | tuple[int, ...]
    icc: float
    effect: float
    size_cv: float
    probabilities: tuple[float, ...]
    allocation: float
    shares: tuple[float, ...] | None
    effect_sd: float
    cluster_autocorrelation: float | None

    def __init__(
        self,
        *,
        design: str,
        n_clusters: int | None = None,
        cluster_size: float | Sequence[int],
        icc: float | None = None,
        effect: float | None = None,
        size_cv: float = 0.0,
        probabilities: Sequence[float] = _PAPER_PROBABILITIES,
        allocation: float = 0.5,
        shares: Sequence[float] | None = None,
        effect_sd: float = 0.0,
        cluster_autocorrelation: float | None = None,
        rank_icc: float | None = None,
        true_within: float | None = None,
        true_between: float | None = None,
    ) -> None:
        check_choice("design", design, DESIGNS)
        # Frozen instances refuse assignment, but their dict can be filled.
        store = vars(self).update
        store(
            _check_sizes(n_clusters, cluster_size, size_cv),
            design=design,
            probabilities=_check_shares("probabilities", probabilities),
            allocation=check_probability("allocation", allocation),
            shares=_check_mixture(design, shares),
            effect_sd=check_number("effect_sd", effect_sd, 0, 5),
            cluster_autocorrelation=_check_crossover(design, cluster_autocorrelation),
            icc=0.0,
            effect=0.0,
        )
        if problem := self._assignment.problem():
            raise ValueError(problem)
        store(icc=_resolve_icc(self._model, icc, rank_icc))
        store(effect=_resolve_effect(self._model, effect, true_within, true_between))

    @classmethod
    def from_trial(
        cls,
        y: Any,
        treatment: Any,
        cluster: Any,
        *,
        sample_weight: Any = None,
        treated: Any = None,
        levels: Any = None,
        higher_is_better: bool = False,
        nan_policy: str = "raise",
        **changes: Any,
    ) -> "Scenario":
        """Take the design, sizes, level probabilities and ICC from a pilot trial.

        The data are read as by an estimator. `changes` are parameters of `Scenario`,
        and override the pilot's. Give the effect there: a pilot's own is too noisy to
        plan on, and is not used.
        """
        options = ReadOptions(treated, levels, higher_is_better, nan_policy)
        trial = read_trial(options, y, treatment, cluster, sample_weight=sample_weight)
        return cls(**_merge(pilot_fields(trial, changes), changes))

    @property
    def true_within(self) -> float:
        """The true within-cluster DOOR probability."""
        return self._model.within

    @property
    def true_between(self) -> float:
        """The true between-cluster DOOR probability."""
        return self._model.between

    @property
    def rank_icc(self) -> float:
        """The intracluster correlation of the control arm's mid-ranks."""
        return self._model.rank_icc

    def replace(self, **changes: Any) -> "Scenario":
        """Return a copy with some parameters changed.

        It keeps the latent `icc` and `effect`, so a new ICC or new probabilities move
        the true DOOR probabilities, unless one of them is given again. Listed sizes
        keep their distribution when `n_clusters` changes.
        """
        return type(self)(**_merge(self._fields(), changes))

    def sample(self, random_state: Any = None) -> pd.DataFrame:
        """Draw one simulated trial, a row per subject.

        The columns are `y` (1 is best), `treatment` (1 is treated) and `cluster`. A
        crossover trial also has `sequence` (1 is treatment first) and `period`.
        """
        rng = check_random_state(random_state)
        table = self._draw(1, rng)
        counts = np.stack([table.control[:, 0].T, table.treated[:, 0].T], axis=1)
        cells = np.repeat(np.arange(counts.size), counts.ravel().astype(np.int64))
        cluster, arm, level = np.unravel_index(rng.permutation(cells), counts.shape)
        columns = {"y": level + 1, "treatment": arm, "cluster": cluster + 1}
        if self.design == "crossover":
            sequence = 1 + rng.permutation(self.n_clusters)[cluster] % 2
            columns["sequence"] = sequence
            columns["period"] = np.where(arm == 1, sequence, 3 - sequence)
        order = ["cluster", "period"] if "period" in columns else ["cluster"]
        frame = pd.DataFrame(columns)
        return frame.sort_values(order, kind="stable", ignore_index=True)

    def __repr__(self) -> str:
        defaults = Scenario.__init__.__kwdefaults__ or {}
        shown = (
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value!r}"
            for name, value in self._fields().items()
            if value != defaults.get(name)
        )
        return f"Scenario({', '.join(shown)})"

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def _model(self) -> LatentModel:
        shared = self.cluster_autocorrelation
        if shared is None:
            shared = _AUTOCORRELATION if self.design == "crossover" else 1.0
        return LatentModel(
            self.probabilities, self.icc, self.effect, self.effect_sd, shared
        )

    @property
    def _assignment(self) -> Assignment:
        return Assignment(
            self.design,
            self.n_clusters,
            self.cluster_size,
            self.size_cv,
            self.allocation,
            self.shares or _PAPER_SHARES,
        )

    def _draw(self, n_trials: int, rng: np.random.Generator) -> CountTable:
        """Draw a batch of trials as counts, without drawing any subject."""
        model, shape = self._model, (n_trials, self.n_clusters)
        sizes = self._assignment.draw(n_trials, rng)
        own = rng.standard_normal(shape) if model.own_sd else 0.0
        shifts = model.shifts(rng.standard_normal(shape), own)
        treated, control = (
            np.moveaxis(
                rng.multinomial(size, model.level_probabilities(shift)), -1, 0
            ).astype(float, order="C")
            for size, shift in zip(sizes, shifts, strict=True)
        )
        return CountTable(Dense(), treated, control)


def check_scenario(scenario: object, name: str = "scenario") -> Scenario:
    """Refuse anything but a scenario."""
    if not isinstance(scenario, Scenario):
        raise TypeError(f"{name} must be a Scenario; got {type(scenario).__name__}.")
    return scenario


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    replaced = {_STANDS_FOR.get(name, name) for name in changes}
    kept = {k: v for k, v in base.items() if _STANDS_FOR.get(k, k) not in replaced}
    if not isinstance(changes.get("cluster_size", 1), Real):
        kept |= {"n_clusters": None, "size_cv": 0.0}
    elif isinstance(kept.get("cluster_size"), tuple) and "n_clusters" in changes:
        n_clusters = check_count("n_clusters", changes["n_clusters"])
        kept["cluster_size"] = stretch(kept["cluster_size"], n_clusters)
    return kept | changes


def _check_sizes(n_clusters: Any, size: Any, size_cv: Any) -> dict[str, Any]:
    size_cv = check_number("size_cv", size_cv, 0, 5)
    if isinstance(size, str) or not np.iterable(size):
        size = check_number("cluster_size", size, 2 if size_cv else 1, 1e9)
        if not size_cv or size.is_integer():
            size = check_count("cluster_size", size)
    else:
        size = tuple(
            check_count("cluster_size", m) for m in check_numbers("cluster_size", size)
        )
        n_clusters = len(size) if n_clusters is None else n_clusters
        if size_cv or n_clusters != len(size):
            raise ValueError(
                f"cluster_size lists {len(size)} sizes, which fixes n_clusters and "
                "size_cv. Leave those out, or give the mean size."
            )
    n_clusters = check_count("n_clusters", n_clusters, 2)
    return {"n_clusters": n_clusters, "cluster_size": size, "size_cv": size_cv}


def _check_shares(name: str, values: Any) -> tuple[float, ...]:
    shares = tuple(check_numbers(name, values, 0, 1))
    if abs(sum(shares) - 1) > 1e-6:
        raise ValueError(
            f"{name} must add up to 1; got {sum(shares):g}. Divide them by their sum."
        )
    if np.count_nonzero(shares) < 2:
        raise ValueError(f"{name} must have two positive values or more; got {shares}.")
    return shares


def _check_mixture(design: str, shares: Any) -> tuple[float, ...] | None:
    if shares is None:
        return None
    if design != "mixture":
        raise ValueError("shares applies to design='mixture' only. Pass shares=None.")
    if len(listed := check_numbers("shares", shares)) != 3:
        raise ValueError(
            "shares must be three numbers: the shares of treated-only, control-only "
            f"and two-arm clusters; got {shares!r}."
        )
    return _check_shares("shares", listed)


def _check_crossover(design: str, autocorrelation: Any) -> float | None:
    if autocorrelation is None:
        return None
    if design != "crossover":
        raise ValueError(
            "cluster_autocorrelation applies to design='crossover' only. Pass "
            "cluster_autocorrelation=None."
        )
    return check_number("cluster_autocorrelation", autocorrelation, 0, 1)


def _resolve_icc(model: LatentModel, icc: Any, rank_icc: Any) -> float:
    if (icc is None) == (rank_icc is None):
        raise ValueError("Give exactly one of icc (latent) and rank_icc (of ranks).")
    if rank_icc is None:
        return check_number("icc", icc, 0, MOST_ICC)
    return model.icc_for(check_number("rank_icc", rank_icc, 0, 1))


def _resolve_effect(
    model: LatentModel, effect: Any, within: Any, between: Any
) -> float:
    if sum(value is not None for value in (effect, within, between)) > 1:
        raise ValueError("Give only one of effect, true_within and true_between.")
    for estimand, door in (("within", within), ("between", between)):
        if door is not None:
            door = check_probability(f"true_{estimand}", door)
            return model.effect_for(estimand, door)
    return 0.0 if effect is None else check_number("effect", effect)
