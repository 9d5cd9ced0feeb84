"""Columns that are given by name."""

from collections.abc import Hashable, Mapping, Sized
from difflib import get_close_matches
from functools import cached_property
from numbers import Integral
from typing import Any

import pandas as pd

from doorcrt.reading._arguments import TrialData
from doorcrt.reading._coded import RANKER_HINT
from doorcrt.reading._containers import is_frame, named_columns, native
from doorcrt.reading._labels import listing, show
from doorcrt.reading._ranked import RANK_COLUMN


class Frames:
    """The frames in which names are sought: `y`, if it is one, and then `data`."""

    def __init__(self, y: Any = None, data: Any = None, rows: Any = None) -> None:
        self._y = y if is_frame(y) or isinstance(y, dict) else None
        self._data = data
        self._rows = rows  # anything that is as long as the trial
        self.used: set[Hashable] = set()

    @cached_property
    def own(self) -> dict[Any, Any]:
        """The columns of `y`."""
        return {} if self._y is None else named_columns("y", self._y)

    @cached_property
    def columns(self) -> dict[Any, Any]:
        """Every column that can be named."""
        others = {} if self._data is None else named_columns("data", self._data)
        # A ColumnTransformer's "fill__age" must not be passed over for the raw "age".
        renamed = {str(name).partition("__")[2] for name in self.own}
        return {k: v for k, v in others.items() if k not in renamed} | self.own

    def column(self, argument: str, given: Any) -> Any:
        """Replace a name by its column, and a list of names by a list of columns."""
        if _is_name(given):
            return self._find(argument, given)
        if self._lists_names(given) and self.columns:
            return [self.column(argument, item) for item in given]
        return given

    def table(self, argument: str, given: Any) -> Any:
        """Replace names by a dict of their columns. A dict's values may be names."""
        if isinstance(given, Mapping):
            return {key: self.column(argument, item) for key, item in given.items()}
        if _is_name(given):
            return {given: self._find(argument, given)}
        if not self._lists_names(given):
            return given
        table = {}
        for place, item in enumerate(given):
            name = item if _is_name(item) else getattr(item, "name", None)
            is_free = name is not None and name not in table
            table[name if is_free else place] = self.column(argument, item)
        return table

    def _lists_names(self, given: Any) -> bool:
        """Tell a list of names from a column of labels, which has one for each row."""
        if not isinstance(given, list | tuple | pd.Index):
            return False
        rows = next(iter(self.columns.values()), self._rows)
        is_sized = isinstance(rows, Sized) and getattr(rows, "ndim", 1) > 0
        if not is_sized or len(given) == len(rows):
            return False
        names = [item for item in given if _is_name(item)]
        are_known = all(isinstance(name, str) or name in self.columns for name in names)
        return bool(names) and are_known and len(set(names)) == len(names)

    def _find(self, argument: str, name: Any) -> Any:
        if name in self.columns:
            self.used.add(name)
            return self.columns[name]
        if not self.columns:
            raise TypeError(
                f"{argument} has the name {show(name)}, but there is no frame to find "
                f"it in. Pass data=df, or the column itself, such as df[{show(name)}]. "
                "In a pipeline, give the step before .set_output(transform='pandas')."
            )
        texts = {str(each).casefold(): each for each in self.columns}
        nearest = get_close_matches(str(name).casefold(), texts, cutoff=0.5)
        if nearest:
            choices = f"The nearest names are {listing([texts[n] for n in nearest])}"
        else:
            choices = f"Its columns are {listing(list(self.columns))}"
        raise ValueError(
            f"{argument} names {show(name)}, which is no column of the data. {choices}."
        )


def look_up(trial: TrialData, data: Any, has_tiers: bool = False) -> TrialData:
    """Replace every name in a trial's arguments by its column."""
    y = native(trial.y)
    frames = Frames(y, native(data), native(trial.treatment))
    found = {
        name: frames.table(name, given)
        if name == "covariates"
        else frames.column(name, given)
        for name, given in zip(trial._fields[1:], trial[1:], strict=True)
        if given is not None
    }
    if has_tiers:
        y = y if isinstance(y, Mapping) else frames.table("y", y)
    elif is_frame(y):
        y = _outcome(frames)
    else:
        y = frames.column("y", y)
    return trial._replace(y=y, **found)


def rank_column(frame: Any) -> Any:
    """Return a frame's column `door`, even if a ColumnTransformer prefixed its name."""
    columns = Frames(frame).own
    if RANK_COLUMN in columns:
        return columns[RANK_COLUMN]
    found = [name for name in columns if str(name).endswith(f"__{RANK_COLUMN}")]
    return columns[found[0]] if len(found) == 1 else None


def _outcome(frames: Frames) -> Any:
    """Choose the ranker's column, or else the one that no other argument names."""
    if (rank := rank_column(frames.own)) is not None:
        return rank
    left = [name for name in frames.own if name not in frames.used]
    if len(left) != 1:
        got = f"{len(left)} that no other argument names"
        raise ValueError(
            f"y must be one column; got {got}{f': {listing(left)}' if left else ''}. "
            f"Select the one that you mean, or name it and pass data=.{RANKER_HINT}"
        )
    return frames.own[left[0]]


def _is_name(given: Any) -> bool:
    return isinstance(given, str | Integral) and not isinstance(given, bool)
