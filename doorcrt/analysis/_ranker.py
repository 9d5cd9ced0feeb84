"""From clinical events to a DOOR rank."""

from collections.abc import Hashable, Mapping
from importlib import import_module
from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, TransformerTags

from doorcrt._arrays import Ints, Labels
from doorcrt._problems import warn
from doorcrt.analysis._observation_weights import staged_weights
from doorcrt.analysis._ranking import Ranking, TieBreaker, as_text
from doorcrt.reading._columns import Column, check_lengths, read_column
from doorcrt.reading._containers import check_aligned, named_columns
from doorcrt.reading._counts import code_events
from doorcrt.reading._labels import listing, show
from doorcrt.reading._names import Frames
from doorcrt.reading._options import check_choice, check_flag
from doorcrt.reading._outcome import order_cautions, order_values, read_levels
from doorcrt.reading._ranked import RANK_COLUMN, misleading_as_numbers, ranked_labels


class DOORRanker(TransformerMixin, BaseEstimator):
    """Rank subjects by their clinical events, as an ordered categorical, best first.

    Define the rank by `levels`, or by `events` and `death`. Events are columns of
    booleans, 0/1 or yes/no. Nothing is learned from the data.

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
        days in hospital would rank an early death above a late one. It is not needed in
        a worst level where nobody has one.
    tie_breaker_higher_is_better : bool, default=False
        By default a lower tie-breaker is better, as for days of antibiotics.
    missing : {"blank", "worst", "best"}, optional
        The rank of a subject whose known values do not settle it. "blank" leaves it
        missing. Those subjects are the milder ones, so omitting them is biased even if
        values are missing by chance: use `observation_weights`. "worst" takes an
        unknown event as having happened, and "best" as not; an unknown tie-breaker
        takes its worst or its best value. The two have the same categories, so "worst"
        in one arm and "best" in the other bound the result. The default is "blank",
        with a warning if five or more of the milder subjects, and over 2% of all, are
        left blank.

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
        missing: Literal["blank", "worst", "best"] | None = None,
    ) -> None:
        self.levels = levels
        self.events = events
        self.death = death
        self.tie_breaker = tie_breaker
        self.tie_breaker_higher_is_better = tie_breaker_higher_is_better
        self.missing = missing

    def fit(self, X: Any, y: Any = None) -> "DOORRanker":
        """Check the definition against the data frame `X`. `y` is ignored."""
        self.transform(X)
        return self

    def transform(self, X: Any) -> Any:
        """Return a frame with the one column `door`, and the rows and index of `X`.

        If the output is set to polars, the column is an `Enum`, which keeps its order.
        """
        frame = _Frame(X)
        ranking, breaker = self._read(frame)
        rank, names, clinical = ranking.levels(self.missing), ranking.names, None
        warn(frame.cautions)
        if self.missing is None:
            warn(ranking.blank_cautions())
        if breaker is not None:
            rank, names, clinical = breaker.levels(self.missing)
            warn(breaker.blank_cautions(self.missing))
        if (self._output or get_config()["transform_output"]) == "polars":
            return _polars_frame(rank, names)
        categories = pd.Index(names)
        if clinical or misleading_as_numbers(names):
            categories = pd.Index(ranked_labels(names, clinical), dtype=object)
        ranks = pd.Categorical.from_codes(rank, categories, ordered=True)
        return pd.DataFrame({RANK_COLUMN: ranks}, index=frame.index)

    def observation_weights(
        self,
        X: Any,
        treatment: Any,
        predictors: Any = None,
        *,
        sample_weight: Any = None,
    ) -> pd.Series:
        """Weigh the subjects who have a rank, to stand for those who are left blank.

        As in the Kaplan-Meier method, weight passes down the scale from its worst
        level. At each event, in each arm, those who lack it give their weight to the
        others who are not known to be worse. With `events`, death is one such stage,
        and the others together are the next. A tie-breaker is a last stage in each
        level. This assumes that a gap is unrelated to the outcome among those who are
        not known to be worse, given the arm and any predictors.

        Parameters
        ----------
        X : data frame
            As in `transform`, with a row for everybody who was randomized. The other
            arguments may be the names of its columns.
        treatment : array-like of shape (n_rows,)
            The arm. There may be any number.
        predictors : array-like of shape (n_rows,) or (n_rows, n_predictors), optional
            What predicts both a gap and the outcome, for a logistic regression at each
            stage. None may be missing.
        sample_weight : array-like of shape (n_rows,), optional
            The number of subjects that each row stands for.

        Returns
        -------
        Series
            The `probability_weight` of a fit, on the index of `X`. A subject who lacks
            a value at its stage has the weight 0, even if a later event gives a rank.

        Examples
        --------
        >>> from doorcrt import DOORRanker
        >>> X = {"died": [1, 0, 0, 0, 0, 0], "ill": [None, 1, 0, None, 1, 0]}
        >>> ranker = DOORRanker(levels={"well": None, "ill": "ill", "dead": "died"})
        >>> ranker.observation_weights(X, list("AAAABB")).tolist()
        [1.0, 1.5, 1.5, 0.0, 1.0, 1.0]
        """
        frame = _Frame(X)
        ranking, breaker = self._read(frame)
        if self.missing in ("worst", "best"):
            raise ValueError(
                f"missing={self.missing!r} fills every gap, so there is nobody for the "
                "weights to stand for. Pass missing='blank', or leave the weights out."
            )
        stages = ranking.stages + ([] if breaker is None else breaker.stages)
        named = Frames(data=X)
        weights, cautions = staged_weights(
            X,
            stages,
            named.column("treatment", treatment),
            named.table("predictors", predictors),
            named.column("sample_weight", sample_weight),
        )
        warn(frame.cautions + cautions)
        return weights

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
        return np.array([RANK_COLUMN], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags: Tags = super().__sklearn_tags__()  # type: ignore[no-untyped-call]
        tags.requires_fit = False
        tags.input_tags.allow_nan = True
        tags.transformer_tags = TransformerTags(preserves_dtype=[])
        return tags

    def _read(self, frame: "_Frame") -> tuple[Ranking, TieBreaker | None]:
        self._check_definition()
        if self.levels is not None:
            levels = _named_levels(self.levels).items()
            ranking = Ranking.by_levels(
                {name: list(map(frame.event, columns)) for name, columns in levels}
            )
        else:
            events = list(map(frame.event, _counted_events(self.events, self.death)))
            death = None if self.death is None else frame.event(self.death)
            ranking = Ranking.by_count(events, death)
        if self.tie_breaker is None:
            return ranking, None
        column = frame.ordered(self.tie_breaker)
        return ranking, TieBreaker(ranking, column, self.tie_breaker_higher_is_better)

    def _check_definition(self) -> None:
        if (self.levels is None) == (self.events is None):
            raise ValueError("Define the rank by exactly one of levels= and events=.")
        if self.levels is not None and self.death is not None:
            raise ValueError("death= goes with events=. With levels=, list death last.")
        check_flag("tie_breaker_higher_is_better", self.tie_breaker_higher_is_better)
        if self.tie_breaker_higher_is_better and self.tie_breaker is None:
            raise ValueError("tie_breaker_higher_is_better needs a tie_breaker column.")
        if self.missing is not None:
            check_choice("missing", self.missing, ("blank", "worst", "best"))


class _Frame:
    """A user's frame, whose columns are checked as they are asked for."""

    def __init__(self, X: Any) -> None:
        self._data = named_columns("X", X)
        self._read: list[Column] = []
        self.cautions: list[str] = []
        self.index = check_aligned({f"X[{k!r}]": v for k, v in self._data.items()})

    def event(self, name: Any) -> Column:
        """Return a column with the codes 1, 0 and MISSING."""
        column, cautions = code_events(self._column(name))
        self.cautions += cautions
        return column

    def ordered(self, name: Any) -> Column:
        """Return a column with its values in order."""
        fix = "Make it numeric, or an ordered categorical."
        column = order_values(self._column(name), fix=fix)
        self.cautions += order_cautions(column)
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
    texts = [as_text(name) for name in names]
    values = np.array([*texts, None], dtype=object)[rank].tolist()
    return polars.DataFrame(
        {RANK_COLUMN: polars.Series(values, dtype=polars.Enum(texts))}
    )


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


def _counted_events(events: Any, death: Any) -> list[Any]:
    listed = _as_list(events)
    columns = listed if death is None else [*listed, death]
    if not listed or len(set(map(repr, columns))) < len(columns):
        raise ValueError(
            f"events must list one column or more, each once and apart from death; "
            f"got {listed!r}."
        )
    return listed
