"""The words in which a randomization is recorded for the trial's file."""

import platform
import textwrap
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats
from doorcrt._numbers import fixed
from doorcrt._text_table import aligned
from doorcrt._version import __version__
from doorcrt.reading._labels import joined, show
from doorcrt.reading._planned_clusters import PlannedClusters

_WIDTH = 79
_INDENT = 12


@dataclass(frozen=True)
class Constraint:
    """The candidates' scores, those of the allowed ones, and that of the one drawn."""

    keep: float
    candidates: Floats
    allowed: Floats
    drawn: float


@dataclass(frozen=True)
class Method:
    """How an assignment was drawn, from `n_possible` with the right totals."""

    clusters: PlannedClusters
    shares: dict[Any, int]
    seed: int
    n_possible: int
    constraint: Constraint | None


def record(
    method: Method, assignment: pd.Series, balance: pd.DataFrame, cautions: list[str]
) -> str:
    """Write out the method, the balance, the assignment and what must follow."""
    facts = {
        "Method": _method(method),
        "Arms": _arms(method.shares),
        **_numbers(method),
        "Seed": str(method.seed),
        "Versions": (
            f"doorcrt {__version__}, numpy {np.__version__}, "
            f"Python {platform.python_version()}"
        ),
    }
    notes = [*cautions, *_next_steps(method)]
    parts = [
        "\n".join(_wrap(name.ljust(_INDENT), text) for name, text in facts.items()),
        _balance(method.clusters, balance),
        _assignment(method.clusters, assignment),
        "\n".join(_wrap("- ", note) for note in notes),
    ]
    title = f"Randomization of {len(assignment):,} clusters"
    return f"{title}\n{'=' * _WIDTH}\n" + f"\n{'-' * _WIDTH}\n".join(parts)


def paragraph(method: Method) -> str:
    """Describe the draw for the reader of a report."""
    pool, constraint = f"{_count(method.n_possible)} possible", method.constraint
    if constraint is not None:
        n_allowed, n_scored = len(constraint.allowed), len(constraint.candidates)
        pool = f"the {n_allowed:,} best balanced of {n_scored:,} candidate"
    return (
        f"{_method(method)} The {len(method.clusters.labels):,} clusters went to arms "
        f"{_arms(method.shares)}, by one draw from {pool} assignments (seed "
        f"{method.seed})."
    )


def _method(method: Method) -> str:
    clusters = method.clusters
    sizes = np.bincount(clusters.stratum)
    if len(sizes) == 1 and method.constraint is not None:
        kind = "randomization"
    elif len(sizes) == 1:
        kind = "randomization with fixed totals (the random allocation rule)"
    elif (sizes == sum(method.shares.values())).all():
        kind = f"randomization in {len(sizes):,} matched sets of {sizes[0]}"
    else:
        kind = f"randomization in {len(sizes):,} strata"
    if method.constraint is not None:
        kind = f"covariate-constrained {kind}, balancing {_columns(clusters)}"
    where = "" if len(sizes) == 1 else ", overall and in each stratum"
    return (
        f"{kind[0].upper()}{kind[1:]}. Each arm has its share, to within one "
        f"cluster{where}."
    )


def _columns(clusters: PlannedClusters) -> str:
    return joined(column.name for column in clusters.characteristics)


def _arms(shares: dict[Any, int]) -> str:
    ratio = ":".join(map(str, shares.values()))
    return f"{joined(map(show, shares))}, in the ratio {ratio}"


def _numbers(method: Method) -> dict[str, str]:
    possible = _count(method.n_possible)
    constraint = method.constraint
    if constraint is None:
        return {
            "Candidates": f"{possible} possible assignments",
            "Allowed": "All of them. One was drawn, each with the same chance.",
        }
    n_candidates, mean = len(constraint.candidates), float(constraint.candidates.mean())
    if n_candidates == method.n_possible:
        candidates = f"All {possible} possible assignments"
    else:
        candidates = f"{n_candidates:,} at random, of {possible} possible assignments"
    return {
        "Candidates": candidates,
        "Allowed": (
            f"{len(constraint.allowed):,}: the best balanced "
            f"{100 * constraint.keep:g}%, with any that tie. One was drawn, each with "
            "the same chance."
        ),
        "Imbalance": (
            f"{fixed(constraint.drawn)} as drawn; at most "
            f"{fixed(float(constraint.allowed.max()))} if allowed; "
            f"{fixed(mean)} on average among the candidates."
        ),
    }


def _balance(clusters: PlannedClusters, balance: pd.DataFrame) -> str:
    names = ["Clusters"]
    for column in clusters.characteristics:
        if column.levels:
            names += [f"{column.name}: {level}" for level in column.levels]
        else:
            names.append(f"{column.name}, mean")
    width = max(map(len, names))
    columns = {"Arm".ljust(width): [name.ljust(width) for name in names]}
    for arm, values in balance.items():
        columns[_label(arm)] = [_number(value) for value in values]
    return aligned(columns)


def _assignment(clusters: PlannedClusters, assignment: pd.Series) -> str:
    columns = {"Cluster": assignment.index.tolist()}
    if clusters.strata is not None:
        columns["Stratum"] = clusters.strata[clusters.stratum[clusters.rows]].tolist()
    columns["Arm"] = assignment.tolist()
    texts = {name: list(map(_label, labels)) for name, labels in columns.items()}
    return aligned(texts, str.ljust)


def _next_steps(method: Method) -> list[str]:
    terms = ["period, if the arms are sequences"]
    keep = "the assignment with this record"
    if method.constraint is not None:
        terms.insert(0, f"{_columns(method.clusters)} (covariates=)")
        keep += ", and the allowed ones for a randomization test (allocations=)"
    if method.clusters.stratum.any():
        terms.insert(0, "the strata (strata=)")
    return [
        f"The analysis must adjust, with AdjustedDOOR, for {'; for '.join(terms)}.",
        f"Keep {keep}. The seed may not repeat the draw under other versions.",
    ]


def _label(label: Any) -> str:
    return label if isinstance(label, str) else show(label)


def _number(value: float) -> str:
    return fixed(value, 0) if abs(value) >= 1000 else f"{value:.4g}"


def _count(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"{Decimal(count):.2e}"


def _wrap(lead: str, text: str) -> str:
    indent = " " * len(lead)
    return textwrap.fill(text, _WIDTH, initial_indent=lead, subsequent_indent=indent)
