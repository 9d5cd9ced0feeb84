"""A custom scenario's draws, each read and fitted as a real trial is."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import delayed

from doorcrt._arrays import Floats
from doorcrt._problems import NotEstimableError
from doorcrt.estimators._adjusted import AdjustedDOOR
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._between import BetweenClusterDOOR
from doorcrt.estimators._call import Model, transformed
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._hybrid import HybridDOOR
from doorcrt.estimators._interface import (
    earlier_steps,
    last_step,
    method_of,
    options_of,
)
from doorcrt.inference._joint import JointEstimate
from doorcrt.inference._wald import Estimate
from doorcrt.methods._hybrid import Method
from doorcrt.methods._method import Failure
from doorcrt.planning.scenarios._custom import CustomScenario, describe_call
from doorcrt.planning.scenarios._plan import Plan
from doorcrt.planning.simulation._replicates import Replicates, Result, judge
from doorcrt.reading._arguments import ReadOptions, TrialData
from doorcrt.reading._columns import read_column
from doorcrt.reading._containers import is_frame, named_columns
from doorcrt.reading._labels import listing
from doorcrt.reading._names import look_up
from doorcrt.reading._roster import read_roster
from doorcrt.reading._selection import select_trial
from doorcrt.scores._pairs import PairScores

_CHUNK = 50  # trials; it is fixed, so that the workers cannot affect the draws


@dataclass(frozen=True)
class CustomExperiment:
    """Estimators or pipelines on one custom scenario, in place of an `Experiment`."""

    models: Sequence[Model]
    methods: Sequence[Method]
    options: Sequence[ReadOptions]
    scenario: CustomScenario
    plan: Plan

    @classmethod
    def of(
        cls, estimators: Sequence[Model | None], scenario: CustomScenario, plan: Plan
    ) -> "CustomExperiment":
        """Check the estimators. None stands for the default in the drawn design."""
        if plan.rule is not None:
            raise ValueError(
                "A CustomScenario does not say when its subjects enrol, so it cannot "
                "have interim analyses. Leave looks out."
            )
        chosen = [_default(scenario) if each is None else each for each in estimators]
        last = list(map(last_step, chosen))
        options = [replace(options_of(each), nan_policy="omit") for each in last]
        return cls(chosen, list(map(method_of, last)), options, scenario, plan)

    @property
    def shares(self) -> Floats:
        """For each method, what has enrolled at its one analysis."""
        return np.ones((len(self.methods), 1))

    def chunk_sizes(self, n_replicates: int) -> list[int]:
        """Split the trials into chunks."""
        return [
            min(_CHUNK, n_replicates - done) for done in range(0, n_replicates, _CHUNK)
        ]

    def tasks(
        self, sizes: list[int], entropy: list[int], position: int
    ) -> Iterator[Any]:
        """Yield a seeded call for each chunk."""
        for chunk, size in enumerate(sizes):
            seed = np.random.SeedSequence(entropy, spawn_key=(position, chunk))
            yield delayed(self._run)(size, seed)

    def _run(self, size: int, seed: np.random.SeedSequence) -> list[Replicates]:
        rng, methods = np.random.default_rng(seed), deepcopy(self.methods)
        by_trial = []
        for _ in range(size):
            frame = self.scenario.sample(rng)
            parts = zip(self.models, methods, self.options, strict=True)
            by_trial.append([self._analyse(frame, *each) for each in parts])
        return list(map(self._judge, zip(*by_trial, strict=True)))

    def _analyse(
        self, frame: Any, model: Model, method: Method, options: ReadOptions
    ) -> Result:
        data = _trial_data(self.scenario, frame, options, method.adjusts, model)
        try:
            fit = FittedTrial.of(select_trial(read_roster(options, data)), method).fit
        except (TypeError, ValueError) as error:
            if isinstance(error, NotEstimableError) or _lacks_an_arm(options, data):
                return _no_result(method)
            raise _unreadable(self.scenario, error) from error
        return Result.of(fit)

    def _judge(self, results: Sequence[Result]) -> Replicates:
        estimates, failures, joints = zip(*results, strict=True)
        joint = None
        if joints[0] is not None:
            joint = JointEstimate(
                Estimate.stack([each.within for each in joints]),
                Estimate.stack([each.between for each in joints]),
                np.array([each.correlation for each in joints]),
            )
        batch = Result(Estimate.stack(estimates), np.array(failures), joint)
        truth = np.full(len(results), self.scenario.truth, dtype=float)
        return judge(batch, truth, self.plan)


def _no_result(method: Method) -> Result:
    """Return NaN, on the scales that the method's other trials have."""
    nan = np.array(np.nan)
    parts = [
        Estimate(nan, nan, nan, (0, 1), part.correction.scale == "logit")
        for part in method.parts
    ]
    joint = JointEstimate(parts[0], parts[1], nan) if len(parts) == 2 else None
    return Result(parts[-1], np.array(Failure.NO_ESTIMATE), joint)


def _trial_data(
    scenario: CustomScenario,
    frame: Any,
    options: ReadOptions,
    adjusts: bool,
    model: Model | None = None,
) -> TrialData:
    """Return the columns of one draw that reach an estimator, and that it can use."""
    call = describe_call(scenario)
    if not (is_frame(frame) or isinstance(frame, Mapping)):
        raise TypeError(f"{call} must return a data frame; got {type(frame).__name__}.")
    columns, has_steps = named_columns("draw", frame), bool(earlier_steps(model))
    outcomes = [name for tier in options.tiers for name in tier._columns] or ["y"]
    needed = *([] if has_steps else outcomes), "treatment", "cluster"
    if absent := [name for name in needed if name not in columns]:
        raise ValueError(
            f"{call} returned no column {listing(absent)}. Its columns are "
            f"{listing(list(columns))}; rename them, or add those."
        )
    if not has_steps:
        y = columns if options.priorities else columns["y"]
        return _by_convention(y, columns, options, adjusts)
    try:
        y = transformed(model, frame, columns["treatment"])
        made = named_columns("y", y) if is_frame(y) else {}
        names = _by_convention(y, {k: k for k in columns | made}, options, adjusts)
        return look_up(names, frame, bool(options.priorities))
    except (TypeError, ValueError, KeyError) as error:
        raise ValueError(
            f"{call} returned a trial that the pipeline cannot prepare. {error}"
        ) from error


def _by_convention(
    y: Any, columns: Mapping[Any, Any], options: ReadOptions, adjusts: bool
) -> TrialData:
    """Give each argument of `fit` the column whose name stands for it."""
    own = columns if adjusts else {}
    covariates = {k: v for k, v in own.items() if str(k).startswith("covariate")}
    return TrialData(
        y,
        columns["treatment"],
        columns["cluster"],
        own.get("stratum"),
        own.get("period"),
        covariates or None,
        columns.get("sample_weight"),
        columns.get("probability_weight"),
        own.get("exposure") if options.by_exposure else None,
    )


def _default(scenario: CustomScenario) -> BaseDOOR:
    """Return the estimator for the design of the first draw that has both arms."""
    options = ReadOptions(nan_policy="omit")
    for seed in range(_CHUNK):
        data = _trial_data(scenario, scenario.sample(seed), options, adjusts=True)
        if data.adjustments:
            return AdjustedDOOR()
        try:
            trial = select_trial(read_roster(options, data))
        except (TypeError, ValueError) as error:
            if _lacks_an_arm(options, data):
                continue
            raise _unreadable(scenario, error) from error
        if PairScores.of(trial).two_arm.any():
            return HybridDOOR()
        break
    return BetweenClusterDOOR()


def _lacks_an_arm(options: ReadOptions, data: TrialData) -> bool:
    """Tell whether a draw has an arm with nobody to analyse, as chance may have it."""
    try:
        if len(read_column("treatment", data.treatment).labelled().values) == 1:
            return True
        roster = read_roster(options, data)
    except (TypeError, ValueError):
        return False
    usable = roster.take(roster.has_weight & ~roster.lacks(roster.needed))
    return len(usable.treatment.labelled().values) < 2


def _unreadable(scenario: CustomScenario, error: Exception) -> ValueError:
    return ValueError(
        f"{describe_call(scenario)} returned a trial that cannot be read. {error}"
    )
