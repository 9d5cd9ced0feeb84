"""What an analysis was called with: columns or names, a fit, or a pipeline.

Every analysis starts with `resolve`, so that they cannot disagree about these.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from doorcrt._problems import warn
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._interface import earlier_steps, last_step, method_of
from doorcrt.methods._hybrid import Method
from doorcrt.reading._arguments import NOT_GIVEN, TrialData, check_cluster
from doorcrt.reading._coded import CodedTrial, code_trial
from doorcrt.reading._containers import check_same_rows, is_frame, native
from doorcrt.reading._kept_rows import KeptRows
from doorcrt.reading._labels import joined
from doorcrt.reading._names import Frames, look_up, rank_column
from doorcrt.reading._ranked import RANK_COLUMN
from doorcrt.reading._roster import Roster, roster_of

Model = BaseDOOR | Pipeline

_TWO_WAYS = (
    "Pass either a fitted model alone, whose own rows are then analysed, or an "
    "estimator with y, treatment, cluster and any other columns of the trial."
)


@dataclass(frozen=True)
class Call:
    """An estimator and its trial, with the frames that have any further columns."""

    estimator: BaseDOOR
    columns: TrialData  # beside kept rows, only those that the analysis adds
    kept: KeptRows | None
    frames: Frames

    @cached_property
    def coded(self) -> CodedTrial:
        """The trial's rows."""
        if self.kept is None:
            return code_trial(self.estimator._options(), self.columns)
        return self.kept.coded().with_columns(self.columns.keywords)

    @property
    def n_rows(self) -> int:
        """The number of rows that a further column must have."""
        return len(self.coded)

    @property
    def outcome_name(self) -> str | None:
        """The name of the outcome's column, if it is one column and has one."""
        return self.coded.names.get("y")

    def has(self, argument: str) -> bool:
        """Tell whether the trial has a column, such as "period" or "cluster"."""
        is_kept = self.kept is not None and argument in self.kept.arguments
        return is_kept or getattr(self.columns, argument) is not None

    def column(self, argument: str, given: Any) -> Any:
        """Return a further column, or a list of them, that may have been named."""
        return self.frames.column(argument, given)

    def table(self, argument: str, given: Any) -> Any:
        """Return further columns that may have been named, each under its name."""
        return self.frames.table(argument, given)

    def prepare(
        self,
        extras: Mapping[str, Any] | None = None,
        *,
        uses: Collection[str] = (),
        control: Any = None,
    ) -> tuple[Method, Roster]:
        """Return the estimator's arithmetic, and the roster with any `extras`.

        A column that the method would ignore is refused, unless the analysis `uses` it.
        """
        method = method_of(self.estimator)
        unused = [name for name in self.columns.adjustments if name not in uses]
        if unused and not method.adjusts:
            raise ValueError(
                f"This estimator cannot use {' or '.join(unused)}. Pass "
                "AdjustedDOOR(), or leave that out."
            )
        return method, roster_of(self.coded.with_columns(extras or {}), control)


def resolve(
    model: object,
    trial: TrialData,
    data: Any,
    *,
    uses: Collection[str] = (),
    name: str = "estimator",
) -> Call:
    """Find the estimator and the trial that a call means.

    `uses` are columns that the analysis can add to a fit which does not adjust.
    """
    estimator = last_step(model, name)
    data = native(data)
    if trial.y is None and trial.treatment is None and trial.cluster is NOT_GIVEN:
        return _from_fit(model, trial._replace(cluster=None), data, uses, name)
    if trial.y is None or trial.treatment is None:
        lacking = "y" if trial.y is None else "treatment"
        raise TypeError(f"The call has part of a trial, and no {lacking}. {_TWO_WAYS}")
    check_cluster(trial.cluster)
    warn(_forgotten(estimator, trial, name))
    frames = Frames(native(trial.y), data, native(trial.treatment))
    return Call(estimator, columns_for(model, trial, data), None, frames)


def columns_for(model: object, trial: TrialData, data: Any = None) -> TrialData:
    """Return the columns that reach the estimator, after a pipeline's earlier steps."""
    has_tiers = _has_tiers(model)
    if not earlier_steps(model):
        return look_up(trial, data, has_tiers)
    before = native(trial.y)
    if not (is_frame(before) or isinstance(before, Mapping) or data is None):
        before = _select(before, data)
    treatment = Frames(before, data).column("treatment", trial.treatment)
    after = transformed(model, before, treatment)
    if data is None and (is_frame(before) or isinstance(before, Mapping)):
        data = before
    return look_up(trial._replace(y=after), data, has_tiers)


def transformed(model: object, before: Any, treatment: Any) -> Any:
    """Fit a copy of a pipeline's earlier steps on all rows, and return their output."""
    after = before
    for steps in earlier_steps(model):
        after = clone(steps).fit_transform(after, treatment)
    check_same_rows(before, after)
    had_rank = rank_column(before) is not None and not _has_tiers(model)
    if had_rank and rank_column(after) is None:
        raise ValueError(
            f"The pipeline's steps lost the column {RANK_COLUMN!r}. Give a "
            "ColumnTransformer remainder='passthrough' and "
            ".set_output(transform='pandas')."
        )
    return after


def _has_tiers(model: object) -> bool:
    return last_step(model)._options().priorities is not None


def _select(y: Any, data: Any) -> Any:
    """Return a frame of the columns that `y` names, or `y` if it is an array."""
    named = Frames(None, data).table("y", y)
    if named is y or isinstance(data, Mapping):
        return named
    if isinstance(data, pd.DataFrame):
        return data[list(named)]
    return data.select(list(named))


def _from_fit(
    model: object, added: TrialData, data: Any, uses: Collection[str], name: str
) -> Call:
    estimator = last_step(model)
    if not estimator.__sklearn_is_fitted__():
        raise TypeError(f"{name} is not fitted, and the call has no trial. {_TWO_WAYS}")
    fitted, kept = estimator._as_fitted
    allowed = () if estimator._fitted.fit.method.adjusts else uses
    if refused := [each for each in added.keywords if each not in allowed]:
        raise TypeError(
            f"{joined(refused)} cannot be added to a model that is already fitted. "
            f"{_TWO_WAYS}"
        )
    frames = Frames(None, data, kept)
    if frames.columns:
        kept.check_rows(frames.columns, _rank_from(model, data))
    found = {k: frames.column(k, given) for k, given in added.keywords.items()}
    return Call(fitted, added._replace(**found), kept, frames)


def _rank_from(model: object, data: Any) -> Any:
    """Return the rank that a fitted pipeline gives to a frame, if it can give one."""
    if not earlier_steps(model) or _has_tiers(model):
        return None
    try:
        for steps in earlier_steps(model):
            data = steps.transform(data)
        return rank_column(data)
    except (AttributeError, KeyError, TypeError, ValueError):
        return None  # the frame need have only the further columns


def _forgotten(estimator: BaseDOOR, trial: TrialData, name: str) -> list[str]:
    """Caution when a fitted model is fitted again with fewer of its columns."""
    if not estimator.__sklearn_is_fitted__():
        return []
    had = estimator._as_fitted.rows.arguments
    lacking = [k for k in trial._fields[3:] if k in had and k not in trial.keywords]
    if not lacking:
        return []
    return [
        f"{name} was fitted with {joined(lacking)}, but this call fitted it anew "
        "without that. To analyse the fit as it is, leave out y, treatment and cluster."
    ]
