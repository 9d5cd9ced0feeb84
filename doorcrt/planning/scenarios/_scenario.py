"""A trial as it is planned."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from doorcrt._problems import warn
from doorcrt.planning.pilots._check import checked_against_pilot
from doorcrt.planning.pilots._pilot import is_like_pilot, pilot_fields, read_pilot
from doorcrt.planning.scenarios import _parameters
from doorcrt.planning.scenarios._assignment import (
    DESIGNS,
    PAPER_SHARES,
    TIMED_DESIGNS,
    Assignment,
    Schedule,
    standard_schedule,
)
from doorcrt.planning.scenarios._draw import draw_sample
from doorcrt.planning.scenarios._model import (
    AUTOCORRELATION,
    LatentModel,
    with_odds_ratio,
)
from doorcrt.planning.scenarios._planned_trial import PlannedTrial
from doorcrt.planning.scenarios._truth import true_value
from doorcrt.reading._arguments import ReadOptions, TrialData
from doorcrt.reading._names import look_up
from doorcrt.reading._options import check_choice, check_number, check_random_state

_PAPER_PROBABILITIES = (0.10, 0.20, 0.30, 0.25, 0.15)


@dataclass(frozen=True, init=False, repr=False)
class Scenario:
    """A trial's design, size and true outcome distribution. Immutable.

    A subject's latent outcome is ``-effect * treated + cluster effect + N(0, 1)``,
    cut into levels at the control arm's quantiles. Level 1 is the best.

    Parameters
    ----------
    design : str
        "parallel", "two-group" or "mixture": clusters have one arm, both, or either.
        "matched": pairs of clusters, one in each arm. Over periods: "crossover",
        "stepped-wedge", or any "schedule".
    n_clusters : int
        The clusters in both arms together. Optional if their sizes are listed.
    cluster_size : float or sequence of int
        The subjects per cluster, over all arms and periods: their number, their mean
        if `size_cv` is given, or one number for each cluster.
    icc, rank_icc : float
        The intracluster correlation of the latent outcome, or of the control arm's
        ranks. Give one. With periods, it is that within a period.
    effect, true_within, true_between, true_adjusted : float, optional
        The benefit of treatment on the latent scale, or as a DOOR probability. Give
        at most one; by default there is no effect.
    size_cv : float, default=0
        If positive, sizes are gamma with this coefficient of variation, rounded, and
        at least 2.
    probabilities : sequence of float, default=(0.1, 0.2, 0.3, 0.25, 0.15)
        The control arm's level probabilities, best first.
    allocation : float, default=0.5
        The treated share: of the clusters in a parallel trial, rounded down, and
        otherwise of the subjects in each two-arm cluster, which keeps one in each arm.
    shares : sequence of three floats, optional
        A mixture's shares of treated-only, control-only and two-arm clusters, the
        first two rounded up; (0.25, 0.25, 0.5) by default.
    effect_sd : float, default=0
        The standard deviation of `effect` across clusters.
    cluster_autocorrelation : float, optional
        The share of the cluster variance that lasts over the periods, 0.8 by default.
        The rest is the cluster-period effect.
    cluster_decay : float, optional
        In place of that, a correlation that falls with time: a cluster's effects in
        periods s and t have the correlation ``cluster_decay ** abs(s - t)``.
    n_periods : int, optional
        Of a crossover trial, 2 by default; or of a stepped wedge, which starts with
        all clusters as controls, and has a step in each later period.
    schedule : sequence of sequences, optional
        A row for each sequence, of 1 (treated), 0 (control) or None (not observed).
        The clusters are shared evenly between the rows.
    period_effects : sequence of float, optional
        Each period's own benefit, on the scale of `effect`, over `probabilities`.
    matching : float, optional
        The share of the cluster variance that a pair has in common, 0 by default.
    covariate_r2 : float or pair of floats, optional
        The shares of the lasting cluster variance, and of the subject variance, that
        one baseline covariate of each explains. A single number stands for both.
    treated_probabilities : sequence of float, optional
        The effect as the treated arm's own level probabilities, best first. They may
        cross those of the controls, as with fewer deaths but more side effects.
    odds_ratio : float, optional
        The effect as the odds ratio of a better outcome, the same at every cut. Like
        the probabilities, it is marginal. With either of these two, `effect` is None.
    dropout, cluster_dropout : float, default=0
        The shares of subjects, and of whole clusters, whose outcomes are lost
        completely at random. All sizes count those who are randomized.

    See Also
    --------
    power, sample_size, simulate : What to ask of a scenario.

    References
    ----------
    Shao W, Hamasaki T, Evans S, Diao G (2026). On cluster randomized trials with the
    desirability of outcome ranking (DOOR) endpoints. arXiv:2604.24032.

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
    effect: float | None
    size_cv: float
    probabilities: tuple[float, ...]
    allocation: float
    shares: tuple[float, ...] | None
    effect_sd: float
    cluster_autocorrelation: float | None
    cluster_decay: float | None
    n_periods: int | None
    schedule: Schedule | None
    period_effects: tuple[float, ...] | None
    matching: float | None
    covariate_r2: tuple[float, ...] | None
    treated_probabilities: tuple[float, ...] | None
    odds_ratio: float | None
    dropout: float
    cluster_dropout: float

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
        cluster_decay: float | None = None,
        n_periods: int | None = None,
        schedule: Sequence[Sequence[int | None]] | None = None,
        period_effects: Sequence[float] | None = None,
        matching: float | None = None,
        covariate_r2: float | Sequence[float] | None = None,
        rank_icc: float | None = None,
        true_within: float | None = None,
        true_between: float | None = None,
        true_adjusted: float | None = None,
        treated_probabilities: Sequence[float] | None = None,
        odds_ratio: float | None = None,
        dropout: float = 0.0,
        cluster_dropout: float = 0.0,
    ) -> None:
        check_choice("design", design, DESIGNS)
        _parameters.check_design(
            design,
            shares=shares,
            cluster_autocorrelation=cluster_autocorrelation,
            cluster_decay=cluster_decay,
            n_periods=n_periods,
            schedule=schedule,
            period_effects=period_effects,
            matching=matching,
        )
        # Frozen instances refuse assignment, but their dict can be filled.
        store = vars(self).update
        store(_parameters.check_sizes(n_clusters, cluster_size, size_cv))
        store(_parameters.check_periods(design, n_periods, schedule, period_effects))
        store(
            design=design,
            probabilities=_parameters.check_shares("probabilities", probabilities),
            allocation=_parameters.check_allocation(allocation, design, self.n_periods),
            shares=_parameters.check_mixture(shares),
            effect_sd=check_number("effect_sd", effect_sd, 0, 5),
            cluster_autocorrelation=_parameters.check_share(
                "cluster_autocorrelation", cluster_autocorrelation
            ),
            matching=_parameters.check_share("matching", matching),
            covariate_r2=_parameters.check_r2(covariate_r2),
            icc=0.0,
            effect=0.0,
            treated_probabilities=None,
            odds_ratio=None,
            dropout=_parameters.check_dropout("dropout", dropout),
            cluster_dropout=_parameters.check_dropout(
                "cluster_dropout", cluster_dropout
            ),
        )
        store(
            cluster_decay=_parameters.check_decay(
                cluster_decay, self.cluster_autocorrelation, self.covariate_r2
            )
        )
        if problem := self._assignment.problem():
            raise ValueError(problem)
        store(icc=_parameters.check_icc(self._model, icc, rank_icc))
        effects = {
            "effect": effect,
            "true_within": true_within,
            "true_between": true_between,
            "true_adjusted": true_adjusted,
            "odds_ratio": odds_ratio,
            "treated_probabilities": treated_probabilities,
        }
        store(_parameters.check_effect(self._model, self._assignment, effects))

    @classmethod
    def from_trial(
        cls,
        y: Any,
        treatment: Any,
        cluster: Any,
        *,
        data: Any = None,
        strata: Any = None,
        period: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        treated: Any = None,
        levels: Any = None,
        higher_is_better: bool = False,
        nan_policy: str = "raise",
        **changes: Any,
    ) -> "Scenario":
        """Take the design, sizes, level probabilities and variances from a pilot trial.

        The columns, or their names in `data`, are read as by `AdjustedDOOR`. `period`
        gives the schedule, the period effects and the autocorrelation, as the mean over
        all pairs of periods; `strata` the matching; and `covariates` their R squared.
        What a scenario cannot hold brings a warning. For a pilot with one arm, or for
        routine data, pass ``treatment=None``, and name the `design`. Sizes count all
        who were randomized, and those whom ``nan_policy="omit"`` leaves out give
        `dropout` and `cluster_dropout`, unless you give `cluster_size`.

        If the pilot's own standard error is much larger than these parameters imply,
        the variance of the clusters is raised to match it, with a warning. This is not
        checked in a two-group or mixture pilot, or if you give a design or a variance.

        `changes` are parameters of `Scenario`, and override the pilot's. Give the
        effect there: a pilot's own is too noisy to plan on, and is not used.
        """
        options = ReadOptions(treated, levels, higher_is_better, nan_policy)
        given = TrialData(
            y, treatment, cluster, strata, period, covariates, sample_weight
        )
        trial = read_pilot(options, look_up(given, data))
        found, cautions = pilot_fields(trial, changes)
        if is_like_pilot(trial, changes) and (planned := _if_valid(found)):
            found = checked_against_pilot(found, planned, trial, cautions)
        warn(cautions)
        return cls(**_parameters.merge(found, changes))

    @property
    def true_within(self) -> float:
        """The true within-cluster DOOR probability."""
        return true_value("within", self._model, self._assignment)

    @property
    def true_between(self) -> float:
        """The true between-cluster DOOR probability."""
        return self._model.between

    @property
    def true_adjusted(self) -> float:
        """The true DOOR probability within a block, as `AdjustedDOOR()` averages it."""
        return true_value("adjusted", self._model, self._assignment)

    @property
    def rank_icc(self) -> float:
        """The intracluster correlation of the control arm's mid-ranks."""
        return self._model.rank_icc

    def replace(self, **changes: Any) -> "Scenario":
        """Return a copy with some parameters changed.

        It keeps the latent `icc` and `effect`, so a new ICC or new probabilities move
        the true DOOR probabilities, unless one of them is given again. Listed sizes
        keep their distribution when `n_clusters` changes, and are scaled to a new mean
        `cluster_size` unless `size_cv` is given with it.
        """
        return type(self)(**_parameters.merge(parameters_of(self), changes))

    def sample(self, random_state: Any = None) -> pd.DataFrame:
        """Draw one simulated trial, a row per subject.

        The columns are `y` (1 is best), `treatment` (1 is treated) and `cluster`; and
        where they exist, `sequence`, `period`, `stratum`, `covariate_cluster` and
        `covariate_subject`. In a crossover trial, sequence 1 is treatment first. With
        dropout, `y` is blank for those who are lost.
        """
        return draw_sample(planned_trial(self), check_random_state(random_state))

    def __repr__(self) -> str:
        defaults = Scenario.__init__.__kwdefaults__ or {}
        shown = (
            f"{name}={value!r}"
            for name, value in parameters_of(self).items()
            if value != defaults.get(name)
        )
        return f"Scenario({', '.join(shown)})"

    @property
    def _model(self) -> LatentModel:
        if self.cluster_decay is not None:
            lasting = self.cluster_decay
        elif self.cluster_autocorrelation is not None:
            lasting = self.cluster_autocorrelation
        elif self.design in TIMED_DESIGNS:
            lasting = AUTOCORRELATION
        else:
            lasting = 1.0
        cluster_r2, subject_r2 = self.covariate_r2 or (0.0, 0.0)
        treated = self.treated_probabilities
        if self.odds_ratio is not None:
            treated = with_odds_ratio(self.probabilities, self.odds_ratio)
        return LatentModel(
            self.probabilities,
            self.icc,
            self.effect or 0.0,
            self.effect_sd,
            lasting,
            self.period_effects or (0.0,) * self._assignment.n_periods,
            self.matching or 0.0,
            cluster_r2,
            subject_r2,
            treated_probabilities=treated,
            decays=self.cluster_decay not in (None, 1),
        )

    @property
    def _assignment(self) -> Assignment:
        schedule = self.schedule
        if schedule is None and self.design in TIMED_DESIGNS:
            schedule = standard_schedule(self.design, self.n_periods or 2)
        return Assignment(
            self.design,
            self.n_clusters,
            self.cluster_size,
            self.size_cv,
            self.allocation,
            self.shares or PAPER_SHARES,
            schedule,
            self.dropout,
            self.cluster_dropout,
        )


def planned_trial(scenario: object) -> PlannedTrial:
    """Return what a scenario resolves to, or refuse anything else."""
    checked = check_scenario(scenario)
    has_period_effects = checked.period_effects is not None
    return PlannedTrial(checked._model, checked._assignment, has_period_effects)


def check_scenario(scenario: object, name: str = "scenario") -> Scenario:
    """Refuse anything but a scenario."""
    if not isinstance(scenario, Scenario):
        raise TypeError(f"{name} must be a Scenario; got {type(scenario).__name__}.")
    return scenario


def parameters_of(scenario: Scenario) -> dict[str, Any]:
    """Return the arguments that would build this scenario again."""
    return {field.name: getattr(scenario, field.name) for field in fields(scenario)}


def _if_valid(parameters: dict[str, Any]) -> PlannedTrial | None:
    try:
        return planned_trial(Scenario(**parameters))
    except ValueError:  # the user's changes may yet mend them
        return None
