"""From clinical events to a DOOR rank."""

from collections.abc import Hashable, Mapping
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, TransformerTags

from doorcrt._arrays import Bools, Ints, Labels
from doorcrt._problems import warn
from doorcrt.reading._columns import MISSING, Column, check_lengths, read_column
from doorcrt.reading._containers import check_aligned, named_columns
from doorcrt.reading._counts import read_events
from doorcrt.reading._labels import listing, plural, show
from doorcrt.reading._options import check_flag
from doorcrt.reading._outcome import order_cautions, order_values, read_levels
from doorcrt.reading._ranked import TIE_MARK, misleading_as_numbers, ranked_labels

_OUTPUT = "door"


class DOORRanker(TransformerMixin, BaseEstimator):
    """Rank subjects by their clinical events, as an ordered categorical, best first.

    Define the rank by `levels`, or by `events` and `death`. Events are columns of
    booleans, 0/1 or yes/no. A missing event gives a missing rank, unless a known event
    settles it. Nothing is learned from the data.

    Parameters
    ----------
    levels : dict, or list of (name, columns), optional
        The levels from best to worst, each with the column, or list of columns, that
        puts a subject in it. A subject takes the worst that applies. The first level
        is for those to whom none applies, so its columns are None.
    events : list of columns, optional
        Undesirable events. The rank is their number.
    death : column, optional
        With `events`, the event that is worse than any number of them.
    tie_breaker : column, optional
        Numbers or an ordered categorical that order subjects within a level, as days of
        antibiotics do in DOOR/RADAR. It orders the dead too if they have a value, so
        days in hospital would rank an early death above a late one. A missing value
        gives a missing rank, except in a worst level where nobody has one.
    tie_breaker_higher_is_better : bool, default=False
        By default a lower tie-breaker is better, as for days of antibiotics.

    See Also
    --------
    TimeToEvent, Measurement : For outcomes that have no rank.

    References
    ----------
    Evans SR, Rubin D, Follmann D, et al. (2015). Desirability of outcome ranking (DOOR)
    and response adjusted for duration of antibiotic risk (RADAR). Clinical Infectious
    Diseases 61, 800-806.

    Examples
    --------
    >>> import pandas as pd
    >>> from doorcrt import DOORRanker
    >>> df = pd.DataFrame(
    ...     {"relapse": [0, 1, 1, None], "toxicity": [0, 0, 1, 0], "died": [0, 0, 0, 1]}
    ... )
    >>> ranker = DOORRanker(events=["relapse", "toxicity"], death="died")
    >>> ranker.transform(df)["door"].tolist()
    ['0 events', '1 event', '2 events', 'death']
    >>> levels = {"well": None, "ill": ["relapse", "toxicity"], "dead": "died"}
    >>> DOORRanker(levels=levels).transform(df)["door"].tolist()
    ['well', 'ill', 'ill', 'dead']
    """

    _output: str | None = None

    def __init__(
        self,
        *,
        levels: Any = None,
        events: Any = None,
        death: Hashable | None = None,
        tie_breaker: Hashable | None = None,
        tie_breaker_higher_is_better: bool = False,
    ) -> None:
        self.levels = levels
        self.events = events
        self.death = death
        self.tie_breaker = tie_breaker
        self.tie_breaker_higher_is_better = tie_breaker_higher_is_better

    def fit(self, X: Any, y: Any = None) -> "DOORRanker":
        """Check the definition against the data frame `X`. `y` is ignored."""
        self.transform(X)
        return self

    def transform(self, X: Any) -> Any:
        """Return a frame with the one column `door`, and the rows and index of `X`.

        If the output is set to polars, the column is an `Enum`, which keeps its order.
        """
        self._check_definition()
        frame = _Frame(X)
        if self.levels is not None:
            rank, names = _worst_level(frame, _named_levels(self.levels))
        else:
            rank, names = _event_count(frame, _as_list(self.events), self.death)
        clinical = None
        if self.tie_breaker is not None:
            rank, names, clinical = _break_ties(
                rank,
                names,
                frame.ordered(self.tie_breaker),
                self.tie_breaker_higher_is_better,
            )
        if (self._output or get_config()["transform_output"]) == "polars":
            return _polars_frame(rank, names)
        categories = pd.Index(names)
        if clinical or misleading_as_numbers(names):
            categories = pd.Index(ranked_labels(names, clinical), dtype=object)
        ranks = pd.Categorical.from_codes(rank, categories, ordered=True)
        return pd.DataFrame({_OUTPUT: ranks}, index=frame.index)

    def set_output(self, *, transform: str | None = None) -> "DOORRanker":
        """Choose the container that `transform` returns, as in scikit-learn."""
        super().set_output(transform=transform)
        self._output = transform or self._output
        return self

    def __sklearn_clone__(self) -> "DOORRanker":
        copy: DOORRanker = super().__sklearn_clone__()  # type: ignore[no-untyped-call]
        return copy.set_output(transform=self._output)

    def get_feature_names_out(self, input_features: Any = None) -> Labels:
        """Return the name of the one output column."""
        return np.array([_OUTPUT], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags: Tags = super().__sklearn_tags__()  # type: ignore[no-untyped-call]
        tags.requires_fit = False
        tags.input_tags.allow_nan = True
        tags.transformer_tags = TransformerTags(preserves_dtype=[])
        return tags

    def _check_definition(self) -> None:
        if (self.levels is None) == (self.events is None):
            raise ValueError("Define the rank by exactly one of levels= and events=.")
        if self.levels is not None and self.death is not None:
            raise ValueError("death= goes with events=. With levels=, list death last.")
        check_flag("tie_breaker_higher_is_better", self.tie_breaker_higher_is_better)
        if self.tie_breaker_higher_is_better and self.tie_breaker is None:
            raise ValueError("tie_breaker_higher_is_better needs a tie_breaker column.")


class _Frame:
    """A user's frame, whose columns are checked as they are asked for."""

    def __init__(self, X: Any) -> None:
        self._data = named_columns("X", X)
        self._read: list[Column] = []
        self.index = check_aligned({f"X[{k!r}]": v for k, v in self._data.items()})

    def events(self, names: list[Any]) -> Ints:
        """Return 1, 0 or MISSING, in shape (n_names, n_rows)."""
        return np.array([read_events(self._column(name)).codes for name in names])

    def ordered(self, name: Any) -> Column:
        """Return a column with its values in order."""
        fix = "Make it numeric, or an ordered categorical."
        column = order_values(self._column(name), fix=fix)
        warn(order_cautions(column))
        return column

    def _column(self, name: Any) -> Column:
        if isinstance(name, list) or name not in self._data:
            raise ValueError(
                f"X has no column {show(name)}. Its columns are "
                f"{listing(list(self._data))}; name one of them."
            )
        self._read.append(read_column(f"X[{name!r}]", self._data[name]))
        check_lengths(self._read)
        return self._read[-1]


def _polars_frame(rank: Ints, names: list[Any]) -> Any:
    polars = import_module("polars")
    texts = [_as_text(name) for name in names]
    values = np.array([*texts, None], dtype=object)[rank].tolist()
    return polars.DataFrame({_OUTPUT: polars.Series(values, dtype=polars.Enum(texts))})


def _as_text(label: Any) -> str:
    return label if isinstance(label, str) else show(label)


def _as_list(columns: Any) -> list[Any]:
    if columns is None:
        return []
    if np.iterable(columns) and not isinstance(columns, str):
        return list(columns)
    return [columns]


def _is_pair(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2


def _named_levels(levels: Any) -> dict[Any, list[Any]]:
    pairs = list(levels.items()) if isinstance(levels, Mapping) else levels
    if not isinstance(pairs, list | tuple) or not all(map(_is_pair, pairs)):
        raise TypeError(
            "levels must be a dict or a list of (name, columns), best first, such as "
            f"{{'well': None, 'ill': 'fever', 'dead': 'died'}}; got {levels!r}."
        )
    read_levels([name for name, _ in pairs])
    named = {name: _as_list(columns) for name, columns in pairs}
    best, *others = named.values()
    if best or not others or not all(others):
        raise ValueError(
            "levels must run from best to worst: first a level for subjects with no "
            "event, whose columns are None, and then levels that each name a column."
        )
    return named


def _worst_level(frame: _Frame, levels: dict[Any, list[Any]]) -> tuple[Ints, list[Any]]:
    rank: Ints = np.zeros((), dtype=np.intp)
    for position, columns in enumerate(list(levels.values())[1:], start=1):
        rank = _worsen(rank, position, frame.events(columns))
    return rank, list(levels)


def _event_count(
    frame: _Frame, events: list[Any], death: Any
) -> tuple[Ints, list[Any]]:
    columns = events if death is None else [*events, death]
    if not events or len(set(map(repr, columns))) < len(columns):
        raise ValueError(
            f"events must list one column or more, each once and apart from death; "
            f"got {events!r}."
        )
    happened = frame.events(events)
    rank = np.where(happened.min(axis=0) < 0, MISSING, happened.sum(axis=0))
    names = [plural(count, "event") for count in range(len(events) + 1)]
    if death is None:
        return rank, names
    rank = _worsen(rank, len(names), frame.events([death]))
    return rank, [*names, "death"]


def _worsen(rank: Ints, level: int, events: Ints) -> Ints:
    """Move to a worse level those with any of its events, whatever else is unknown."""
    unsettled = np.where(events.min(axis=0) < 0, MISSING, rank)
    return np.where(events.max(axis=0) > 0, level, unsettled)


def _break_ties(
    rank: Ints, names: list[Any], breaker: Column, higher_is_better: bool
) -> tuple[Ints, list[str], list[Any]]:
    """Return each row's finer level, and those levels' names and clinical levels."""
    values = breaker.values
    place = breaker.codes
    known = place >= 0
    if higher_is_better:
        values = values[::-1]
        place = len(values) - 1 - place
    suffixes = [TIE_MARK + _as_text(value) for value in values] + [""]
    # The dead, say, have no length of stay, and need none.
    is_worst = rank == len(names) - 1
    if not known[is_worst].any():
        place = np.where(is_worst, len(values), place)
        known = known | is_worst
    warn(_lost_levels(rank, names, known, breaker.name))
    known = known & (rank >= 0)
    keys = rank * len(suffixes) + place
    used, positions = np.unique(keys[known], return_inverse=True)
    codes = np.full(len(rank), MISSING)
    codes[known] = positions

    labels = []
    clinical = []
    for key in used.tolist():
        level, suffix = divmod(key, len(suffixes))
        labels.append(f"{names[level]}{suffixes[suffix]}")
        clinical.append(names[level])
    return codes, labels, clinical


def _lost_levels(rank: Ints, names: list[Any], known: Bools, column: str) -> list[str]:
    """Caution when a missing tie-breaker unranks those whose level is known."""
    lost = np.bincount(rank[(rank >= 0) & ~known], minlength=len(names))
    hit = np.flatnonzero(lost)
    if not hit.size:
        return []
    levels = listing([names[i] for i in hit], lost[hit])
    return [
        f"{column} is missing in the level {levels}, so those subjects have no rank, "
        "although their level is known. Omitting them would bias the result. Fill it "
        "in, with one value for the whole level if it does not apply there."
    ]
