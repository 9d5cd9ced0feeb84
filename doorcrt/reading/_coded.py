"""A trial's columns as integer codes, row for row as the user passed them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from doorcrt._arrays import Floats
from doorcrt.reading._arguments import ReadOptions, TrialData
from doorcrt.reading._columns import Column, check_lengths, read_column, read_columns
from doorcrt.reading._containers import check_aligned, native
from doorcrt.reading._counts import read_weights
from doorcrt.reading._covariates import covariate_columns
from doorcrt.reading._tiers import tier_data

RANKER_HINT = (
    " To rank by several events, use DOORRanker, or pass priorities=. In a pipeline, "
    "give each ColumnTransformer .set_output(transform='pandas'), since an array loses "
    "the order of the rank."
)
# These may each be several columns, whose combination is the label.
_KEYS = "cluster", "strata", "period", "by", "subject"


@dataclass(frozen=True)
class CodedTrial:
    """Columns of one length and index. They may be views of the user's arrays."""

    options: ReadOptions
    columns: Mapping[str, list[Column]]  # by the name of the argument
    weights: Floats | None = None
    index: pd.Index | None = None
    names: Mapping[str, str] = field(default_factory=dict)  # the columns' own, if any

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()))[0].codes)

    def with_columns(
        self, given: Mapping[str, Any], aligned: Mapping[str, Any] | None = None
    ) -> "CodedTrial":
        """Code more arguments, which must share an index with those `aligned`."""
        columns, weights, n_rows = dict(self.columns), self.weights, len(self)
        for name, data in given.items():
            if name == "probability_weight":
                weights = read_weights(data)
            elif name in ("covariates", "baseline"):
                columns[name] = covariate_columns(name, data, n_rows)
            elif name not in _KEYS:
                columns[name] = [read_column(name, data)]
            elif data is not None:
                columns[name] = read_columns(name, data, n_rows)

        lengths: list[Any] = [column for parts in columns.values() for column in parts]
        if weights is not None:
            lengths.append(("probability_weight", len(weights)))
        check_lengths(lengths)
        index = check_aligned({**(aligned or {}), **given}, self.index)
        return replace(self, columns=columns, weights=weights, index=index)


def code_trial(options: ReadOptions, data: TrialData) -> CodedTrial:
    """Code every column, and check that they describe the same rows."""
    data = TrialData(*map(native, data))
    outcomes, columns = _code_outcomes(options, data.y)
    others = {"treatment": data.treatment, "cluster": data.cluster, **data.keywords}
    names = {
        argument: column.name
        for argument, column in zip(data._fields[:3], data, strict=False)
        if not hasattr(column, "columns")
        and isinstance(getattr(column, "name", None), str)
    }
    coded = CodedTrial(options, columns, names=names).with_columns(others, outcomes)
    if not len(coded):
        raise ValueError("y, treatment and cluster are empty. Pass a row per subject.")
    return coded


def _code_outcomes(
    options: ReadOptions, y: Any
) -> tuple[dict[str, Any], dict[str, list[Column]]]:
    """Return the outcome's columns as they were given, and as codes."""
    if options.priorities is None:
        return {"y": y}, {"y": [read_column("y", y, RANKER_HINT)]}
    given = {}
    coded = {}
    for place, tier in enumerate(options.priorities, start=1):
        own = tier_data(y, tier)
        given.update(own)
        coded[f"tier {place}"] = tier._code(own)
    return given, coded
