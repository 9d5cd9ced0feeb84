"""The rows that a fitted estimator keeps, so that any analysis can start from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from doorcrt.reading._coded import CodedTrial
from doorcrt.reading._columns import Column, read_column
from doorcrt.reading._roster import Roster, roster_of

_FEW_VALUES = 2**15


@dataclass(frozen=True)
class KeptRows:
    """A copy of a trial's codes, each column in the narrowest type that holds it."""

    _narrow: CodedTrial

    @classmethod
    def of(cls, coded: CodedTrial) -> "KeptRows":
        """Copy all that may be a view of the user's arrays."""
        weights = None if coded.weights is None else coded.weights.copy()
        return cls(replace(_with_each(coded, _narrowed), weights=weights))

    def __len__(self) -> int:
        return len(self._narrow)

    @property
    def arguments(self) -> list[str]:
        """The names of the columns that were given to `fit`."""
        weighted = [] if self._narrow.weights is None else ["probability_weight"]
        return [*self._narrow.columns, *weighted]

    def coded(self) -> CodedTrial:
        """Return the trial as it was coded for the fit."""
        return _with_each(self._narrow, _widened)

    def roster(self) -> Roster:
        """Return the roster of the fit."""
        return roster_of(self.coded())

    def check_rows(self, frame: Mapping[Any, Any], outcome: Any = None) -> None:
        """Refuse a frame of other rows, or of these in an order that no index shows.

        `outcome` is the frame's, if it has to be worked out and is no column.
        """
        n_rows = len(next(iter(frame.values())))
        if n_rows != len(self):
            raise ValueError(
                f"data has {n_rows:,} rows, and the fit {len(self):,}. It can only add "
                "columns to a fitted model. To analyse other rows, fit them."
            )
        given = {k: frame[name] for k, name in self._names().items() if name in frame}
        if outcome is not None:
            given["y"] = outcome
        then, now = [], []
        for argument, column in given.items():
            old = _widened(self._narrow.columns[argument][-1]).labelled()
            new = read_column(argument, column).labelled()
            if old.label_keys() == new.label_keys():
                then.append(old.codes)
                now.append(new.codes)
        if not np.array_equal(then, now) and np.array_equal(*map(_sort, (then, now))):
            raise ValueError(
                "data has the rows of the fit in another order, so its columns would "
                "go to the wrong subjects. Pass the frame as it was, or fit again."
            )

    def _names(self) -> dict[str, Any]:
        """Name the last column of each argument whose name is known."""
        names = {k: v for k, v in self._narrow.names.items() if k in self.arguments}
        for place, tier in enumerate(self._narrow.options.priorities or (), start=1):
            names[f"tier {place}"] = tier._columns[-1]
        return names


def _sort(columns: list[Any]) -> Any:
    return np.array(columns)[:, np.lexsort(columns)]


def _with_each(coded: CodedTrial, change: Callable[[Column], Column]) -> CodedTrial:
    columns = {name: list(map(change, parts)) for name, parts in coded.columns.items()}
    return replace(coded, columns=columns)


def _narrowed(column: Column) -> Column:
    is_sparse = column.values.dtype.kind in "iu" and len(column.values) > _FEW_VALUES
    if is_sparse and not column.ordered:  # such values are a whole range of integers
        column = column.used()
    narrowest = np.min_scalar_type(-len(column.values) - 1)
    codes = column.codes.astype(narrowest)
    return replace(column, codes=codes, values=column.values.copy())


def _widened(column: Column) -> Column:
    return replace(column, codes=column.codes.astype(np.intp))
