"""Baseline characteristics by randomized group, of subjects and of clusters."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from doorcrt.plots._style import as_text
from doorcrt.reading._amounts import DURATIONS
from doorcrt.reading._columns import Column
from doorcrt.reading._covariates import numbers_or_levels
from doorcrt.reading._keys import lookalikes
from doorcrt.reading._labels import joined
from doorcrt.reading._limits import MOST_BASELINE_CATEGORIES, check_limit
from doorcrt.reading._roster import ARMS
from doorcrt.reporting._blocks import Advice, Block, Table, Text, Unshown
from doorcrt.reporting._cells import (
    describe_values,
    measurement_rows,
    percent,
    quoted,
    with_size,
)
from doorcrt.reporting._study import Study

_MISSING = "(missing)"
_STATISTICS = "n", "percent", "mean", "sd", "q1", "median", "q3"
_MOST_SEQUENCES = 4  # as many as fit across a page
_UNITS_IN_A_DAY = {"days": 1, "hours": 24, "minutes": 1440, "seconds": 86400}
_ENOUGH_UNITS = 3


class _Variable(NamedTuple):
    """A characteristic, as numbers or as a categorical. A duration is in days."""

    name: Any
    values: "pd.Series[Any]"
    unit: str = ""  # in which a duration is shown
    cautions: Sequence[str] = ()

    @property
    def is_categorical(self) -> bool:
        return isinstance(self.values.dtype, pd.CategoricalDtype)

    @property
    def is_flag(self) -> bool:
        """Whether it has one value and blanks, which may well mean "no"."""
        is_single = self.is_categorical and self.values.nunique() == 1
        return is_single and self.values.hasnans


class _Grouping(NamedTuple):
    """The columns of a table."""

    key: str  # the column of `Account.rows` that holds their codes, or "all"
    names: Sequence[str]  # in the frame
    headings: Sequence[str]  # on the page
    words: str
    suffix: str = ""  # of the table's key
    is_shown: bool = True


def baseline(study: Study, names: Sequence[Any]) -> Iterator[Block]:
    """Describe everybody who was randomized, with no tests."""
    columns = study.trial.roster.columns["baseline"]
    variables = [_read(*each) for each in zip(names, columns, strict=True)]
    for variable in variables:
        yield from (Advice(text, is_warning=True) for text in variable.cautions)
    tables = []
    for grouping in _groupings(study):
        for table, is_new in _tables(study, grouping, variables):
            if is_new and grouping.is_shown:
                tables.append(table)
            else:
                yield Unshown(table.name, table.frame)

    layout = study.layout
    who = "randomized" if layout.groups.codes.min() >= 0 else "whose group is known"
    words = f"Everybody {who} is described, without weights."
    if layout.has_repeats and layout.has_periods and layout.are_periods_in_order:
        words += " Each subject's values are the earliest."
    elif layout.has_periods and layout.has_repeats is not False:
        words += " All periods are pooled, those after randomization included."
    yield Text(words, see=tables)
    yield from tables
    words = "Percentages of categories are of those whose value is known."
    flags = [quoted(variable.name) for variable in variables if variable.is_flag]
    if flags:
        words += (
            f" For {joined(flags)} they are of everybody, since there is only one "
            "value, and a blank may mean no."
        )
    if any(variable.is_categorical for variable in variables):
        yield Text(words, "aside")


def _groupings(study: Study) -> list[_Grouping]:
    """Return the two arms, which `Report.tables` always has, and any better columns."""
    layout = study.layout
    if layout.groups.kind == "arms":
        return [_Grouping("side", ARMS, study.arms, ", by randomized group")]
    received = _Grouping("side", ARMS, study.arms, ", by the treatment received")
    is_clear = layout.has_sequences and not layout.groups.is_unclear.any()
    if is_clear and len(study.groups) <= _MOST_SEQUENCES:
        names = [f"sequence_{k + 1}" for k in range(len(study.groups))]
        words = ", by randomized sequence"
        # Those who recruit to a crossover often know the treatment of the period.
        may_be_biased = layout.schedule == "crossover" and not layout.has_repeats
        return [
            _Grouping("group", names, study.groups, words, "_by_sequence"),
            received._replace(is_shown=may_be_biased),
        ]
    if layout.has_repeats and layout.has_periods:
        # A person's first treated row was recorded after the switch.
        overall = _Grouping("all", ["all"], ["All"], "", "_overall")
        return [overall, received._replace(is_shown=False)]
    return [received]


def _tables(
    study: Study, grouping: _Grouping, variables: list[_Variable]
) -> Iterator[tuple[Table, bool]]:
    """Give the table of subjects, any of clusters, and whether each tells more."""
    rows = study.rows.assign(all=0)
    rows = rows[rows[grouping.key].isin(range(len(grouping.names)))]
    subjects, noun = _subjects(study, rows, grouping.key, variables)
    yield _table("baseline", noun, grouping, subjects, variables), True
    if not study.layout.has_clusters:
        return

    known = rows[rows["cluster"] >= 0]
    clusters = known.drop_duplicates(["cluster", grouping.key]).assign(n=1.0)
    of_clusters = []
    for variable in variables:
        by_cluster = variable.values.loc[known.index].groupby(known["cluster"])
        if by_cluster.nunique(dropna=not variable.is_flag).max() == 1:
            of_clusters.append(variable._replace(values=by_cluster.transform("first")))
    # A cluster that has both arms would be described twice over.
    is_new = len(clusters) < subjects["n"].sum() and clusters["cluster"].is_unique
    if of_clusters:
        table = _table("cluster_baseline", "cluster", grouping, clusters, of_clusters)
        yield table, is_new


def _subjects(
    study: Study, rows: pd.DataFrame, key: str, variables: list[_Variable]
) -> tuple[pd.DataFrame, str]:
    """Keep one row of each person, from the first period, unless those rows differ."""
    if not study.layout.has_repeats:
        return rows, study.unit
    if study.layout.are_periods_in_order:
        period = rows["period"].astype(float).where(rows["period"] >= 0, np.inf)
        first = period.groupby([rows["person"], rows[key]]).transform("min")
        rows = rows[period == first]
    for variable in variables:
        by_person = variable.values.loc[rows.index].groupby([rows["person"], rows[key]])
        if by_person.nunique(dropna=False).max() > 1:
            return rows, "observation"
    rows = rows.drop_duplicates(["person", key])
    if study.trial.period is None and not rows["person"].is_unique:
        return rows, "observation"  # such as the eyes of one patient
    return rows, "subject"


def _read(name: Any, column: Column) -> _Variable:
    is_known = column.codes >= 0
    values = np.full(len(is_known), np.nan)
    if not is_known.any():
        return _Variable(name, pd.Series(values))
    known = column.take(is_known)
    values[is_known], levels = numbers_or_levels(known)
    if not levels:
        distinct = np.unique(values[is_known])
        if len(distinct) > 2:
            return _Variable(name, pd.Series(values), _unit(known, distinct))
        values[is_known] = np.searchsorted(distinct, values[is_known])
        levels = distinct.tolist()
        if known.values.dtype.kind != "f":
            levels = known.labelled().values.tolist()

    what = f"The number of categories in {column.name}"
    fix = "Group them, or leave it out."
    check_limit(what, len(levels), MOST_BASELINE_CATEGORIES, fix)
    cautions = [] if known.is_numeric else lookalikes(known.labelled())
    codes = np.nan_to_num(values, nan=-1).astype(int)
    labels = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
    if _MISSING in levels:
        labels = labels.remove_categories([_MISSING])
    return _Variable(name, pd.Series(labels), cautions=cautions)


def _unit(known: Column, days: Any) -> str:
    """Choose the largest unit of which a typical duration has a few."""
    if not isinstance(known.values[known.codes[0]], DURATIONS):
        return ""
    typical = np.median(np.abs(days))
    for unit, in_a_day in _UNITS_IN_A_DAY.items():
        if typical * in_a_day >= _ENOUGH_UNITS:
            return unit
    return "seconds"


def _describe(variable: _Variable, rows: pd.DataFrame) -> dict[str, dict[str, float]]:
    """Return the statistics of one group, for each row of a characteristic."""
    values = variable.values.loc[rows.index]
    n = rows["n"]
    is_known = values.notna()
    found = {}
    if variable.is_categorical:
        whole = n.sum() if variable.is_flag else n[is_known].sum()
        for level, count in n.groupby(values, observed=False).sum().items():
            found[as_text(level)] = _share(count, whole)
    else:
        found[""] = describe_values(values[is_known].to_numpy(), n[is_known].to_numpy())
    found[_MISSING] = _share(n[~is_known].sum(), n.sum())
    return found


def _share(count: float, whole: float) -> dict[str, float]:
    return {"n": count, "percent": 100 * count / (whole or np.nan)}


def _table(
    name: str,
    noun: str,
    grouping: _Grouping,
    units: pd.DataFrame,
    variables: list[_Variable],
) -> Table:
    groups = [units[units[grouping.key] == k] for k in range(len(grouping.names))]
    records = {}
    rows = []
    for variable in variables:
        described = [_describe(variable, own) for own in groups]
        rows.append([", ".join(filter(None, [as_text(variable.name), variable.unit]))])
        for level in described[0]:
            by_group = [own[level] for own in described]
            if level == _MISSING and not any(own["n"] for own in by_group):
                continue
            records[variable.name, level] = {
                f"{group}_{statistic}": own.get(statistic, np.nan)
                for group, own in zip(grouping.names, by_group, strict=True)
                for statistic in _STATISTICS
            }
            rows += _cells(variable, level, by_group)
    index = pd.MultiIndex.from_tuples(records, names=["variable", "level"])
    sizes = [own["n"].sum() for own in groups]
    return Table(
        name + grouping.suffix,
        pd.DataFrame(list(records.values()), index),
        f"Characteristics of the {noun}s{grouping.words}",
        ["", *map(with_size, grouping.headings, sizes)],
        rows,
    )


def _cells(
    variable: _Variable, level: str, groups: list[dict[str, float]]
) -> list[list[str]]:
    if not level:
        scale = _UNITS_IN_A_DAY.get(variable.unit, 1)
        scaled = [{key: scale * value for key, value in g.items()} for g in groups]
        return measurement_rows(scaled)
    if level == _MISSING:
        level = "Blank" if variable.is_flag else "Missing"
    return [
        [level, *(f"{g['n']:,.0f} ({percent(g['percent'] / 100)})" for g in groups)]
    ]
