"""Baseline characteristics by arm, of subjects and of clusters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats
from doorcrt._problems import warn
from doorcrt.plots._style import as_text
from doorcrt.reading._columns import Column, check_lengths
from doorcrt.reading._containers import check_aligned, column_table, native
from doorcrt.reading._covariates import (
    covariate_columns,
    numbers_or_levels,
)
from doorcrt.reading._keys import lookalikes
from doorcrt.reading._limits import MOST_BASELINE_CATEGORIES, check_limit
from doorcrt.reporting._blocks import Block, Table, Text
from doorcrt.reporting._cells import (
    digits_for,
    number,
)
from doorcrt.reporting._study import ARMS, Study

_MISSING = "(missing)"
_QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}
_STATISTICS = "n", "percent", "mean", "sd", *_QUARTILES


def baseline_by_arm(study: Study, baseline: Any) -> Iterator[Block]:
    """Describe everybody who was randomized, with no tests."""
    names = column_table("baseline", baseline, study.n_rows)
    columns = covariate_columns("baseline", baseline, study.n_rows)
    check_lengths([("treatment", study.n_rows), *columns])
    check_aligned(
        {
            "y": native(study.data.y),
            "treatment": native(study.data.treatment),
            "baseline": native(baseline),
        }
    )
    subjects = study.randomized.query("arm >= 0")
    values = {
        name: _read(column.take(subjects.index.to_numpy()))
        for name, column in zip(names, columns, strict=True)
    }
    values = {name: column.set_axis(subjects.index) for name, column in values.items()}
    yield _table("baseline", "Subjects randomized", study, subjects, values)

    known = subjects.query("cluster >= 0")
    clusters = known.drop_duplicates(["cluster", "arm"]).assign(n=1.0)
    of_clusters = {}
    for name, column in values.items():
        groups = column.loc[known.index].groupby(known["cluster"])
        if study.has_clusters and groups.nunique().max() == 1:
            of_clusters[name] = groups.transform("first").loc[clusters.index]
    if of_clusters:
        yield _table(
            "cluster_baseline",
            "Clusters at randomization",
            study,
            clusters,
            of_clusters,
        )
    yield Text(
        "Percentages of categories are of those whose value is known. No weights are "
        "used.",
        "aside",
    )


def _read(column: Column) -> "pd.Series[Any]":
    """Return a column as numbers, or as a categorical."""
    is_known = column.codes >= 0
    values = np.full(len(is_known), np.nan)
    if not is_known.any():
        return pd.Series(values)
    known = column.take(is_known)
    values[is_known], levels = numbers_or_levels(known)
    if not levels and len(distinct := np.unique(values[is_known])) <= 2:
        levels = (
            known.labelled().values.tolist()
            if known.values.dtype.kind != "f"
            else distinct.tolist()
        )
        values[is_known] = np.searchsorted(distinct, values[is_known])
    if not levels:
        return pd.Series(values)
    what = f"The number of categories in {column.name}"
    check_limit(
        what, len(levels), MOST_BASELINE_CATEGORIES, "Group them, or leave it out."
    )
    warn(lookalikes(known.labelled()) if not known.is_numeric else [])
    codes = np.nan_to_num(values, nan=-1).astype(int)
    labels = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
    return pd.Series(
        labels.remove_categories([_MISSING]) if _MISSING in levels else labels
    )


def _describe(
    values: "pd.Series[Any]", n: "pd.Series[float]"
) -> dict[str, dict[str, float]]:
    """Return the statistics of one arm, for each row of a characteristic."""
    is_known = values.notna()
    if isinstance(values.dtype, pd.CategoricalDtype):
        counts = n.groupby(values, observed=False).sum()
        shares = 100 * counts / counts.sum()
        rows = {
            as_text(k): {"n": counts.iloc[i], "percent": shares.iloc[i]}
            for i, k in enumerate(counts.index)
        }
    else:
        rows = {"": _moments(values[is_known].to_numpy(), n[is_known].to_numpy())}
    n_missing = n[~is_known].sum()
    return rows | {_MISSING: {"n": n_missing, "percent": 100 * n_missing / n.sum()}}


def _moments(values: Floats, counts: Floats) -> dict[str, float]:
    """Describe counted values, as if each were repeated."""
    if not (n := counts.sum()):
        return {"n": 0}
    mean, order = np.average(values, weights=counts), np.argsort(values)
    sd = np.sqrt(counts @ (values - mean) ** 2 / (n - 1)) if n > 1 else np.nan
    places, ends = (n - 1) * np.array([*_QUARTILES.values()]), np.cumsum(counts[order])
    below, above = (
        values[order][np.searchsorted(ends, side(places), "right")]
        for side in (np.floor, np.ceil)
    )
    quartiles = below + places % 1 * (above - below)
    return {"n": n, "mean": mean, "sd": sd} | dict(
        zip(_QUARTILES, quartiles, strict=True)
    )


def _table(
    name: str,
    caption: str,
    study: Study,
    units: pd.DataFrame,
    values: dict[Any, "pd.Series[Any]"],
) -> Table:
    in_arms = [units["arm"] == arm for arm in (0, 1)]
    records, rows = {}, []
    for variable, column in values.items():
        by_arm = [_describe(column[own], units["n"][own]) for own in in_arms]
        rows.append([as_text(variable)])
        for level in by_arm[0]:
            both = [dict.fromkeys(_STATISTICS, np.nan) | arm[level] for arm in by_arm]
            if level != _MISSING or column.hasnans:
                records[variable, level] = {
                    f"{arm}_{key}": value
                    for arm, own in zip(ARMS, both, strict=True)
                    for key, value in own.items()
                }
                rows += _cells(level, both)
    index = pd.MultiIndex.from_tuples(records, names=["variable", "level"])
    header = [
        f"{arm} (n\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{units['n'][own].sum():,.0f})"
        for arm, own in zip(study.arms, in_arms, strict=True)
    ]
    return Table(
        name, pd.DataFrame([*records.values()], index), caption, ["", *header], rows
    )


def _cells(level: str, arms: list[dict[str, float]]) -> list[list[str]]:
    if level:
        return [
            [
                level,
                *(
                    f"{arm['n']:,.0f} ({number(arm['percent'], 1)}%)"
                    if arm["n"]
                    else "0"
                    for arm in arms
                ),
            ]
        ]
    digits = digits_for(arm[key] for arm in arms for key in ("mean", "sd"))
    if (spread := max(arm["sd"] for arm in arms)) > 0:  # show two figures of that too
        digits = max(digits, digits_for([10 * spread]))
    shown = [{key: number(value, digits) for key, value in arm.items()} for arm in arms]
    return [
        ["Mean (SD)", *("{mean} ({sd})".format(**arm) for arm in shown)],
        [
            "Median (quartiles)",
            *("{median} ({q1} to {q3})".format(**arm) for arm in shown),
        ],
    ]
