"""The words in which a randomization is recorded for the trial's file."""

import platform
import textwrap
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats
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
    notes = [*cautions, *_analysis(method), _what_to_keep(method)]
    parts = [
        "\n".join(_wrap(name.ljust(_INDENT), text) for name, text in facts.items()),
        _balance(method.clusters, balance),
        _assignment(method.clusters, assignment),
        "\n".join(_wrap("- ", note) for note in notes),
    ]
    title = f"Randomization of {len(assignment):,} clusters"
    return f"{title}\n{'=' * _WIDTH}\n" + f"\n{'-' * _WIDTH}\n".join(parts)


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
        f"{kind[0].upper()}{kind[1:]}. Each arm has its share of the clusters, rounded "
        f"up or down if need be{where}."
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
    n_candidates = len(constraint.candidates)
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
            f"{constraint.drawn:.3f} as drawn; at most {constraint.allowed.max():.3f} "
            f"if allowed; {constraint.candidates.mean():.3f} on average among the "
            "candidates. It is the between-arm sum of squares of the standardised "
            "columns."
        ),
    }


def _balance(clusters: PlannedClusters, balance: pd.DataFrame) -> str:
    names = ["Clusters"]
    for column in clusters.characteristics:
        if column.levels:
            names += [f"{column.name}: {level}" for level in column.levels]
        else:
            names.append(f"{column.name}, mean")
    shown = balance.map(_number).set_axis(names)
    return shown.rename_axis(columns="Arm").to_string(line_width=_WIDTH)


def _assignment(clusters: PlannedClusters, assignment: pd.Series) -> str:
    columns = {"Cluster": assignment.index.tolist()}
    if clusters.strata is not None:
        columns["Stratum"] = clusters.strata[clusters.stratum[clusters.rows]].tolist()
    columns["Arm"] = assignment.tolist()
    cells = []
    for name, labels in columns.items():
        texts = [name, *map(_label, labels)]
        width = max(map(len, texts))
        cells.append([text.ljust(width) for text in texts])
    return "\n".join("  ".join(row).rstrip() for row in zip(*cells, strict=True))


def _analysis(method: Method) -> list[str]:
    clusters = method.clusters
    adjustments = []
    if clusters.stratum.any():
        adjustments.append("the strata (strata=)")
    if method.constraint is not None:
        adjustments.append(f"{_columns(clusters)} (covariates=)")
    if adjustments:
        adjust = ", and for ".join(adjustments)
        notes = [f"The analysis must adjust for {adjust}, with AdjustedDOOR."]
    else:
        notes = ["There are no strata or balancing columns to adjust for."]
    notes[0] += " If the arms are sequences, the analysis must adjust for period."
    if method.constraint is not None:
        notes.append(
            "A randomization test must use the allowed assignments (allocations=)."
        )
    return notes


def _what_to_keep(method: Method) -> str:
    lists = "the assignment itself"
    if method.constraint is not None:
        lists += " and the list of allowed assignments"
    return (
        f"Keep {lists} with this record. The seed may not repeat the draw under "
        "another version of numpy or doorcrt."
    )


def _label(label: Any) -> str:
    return label if isinstance(label, str) else show(label)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _count(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"{Decimal(count):.2e}"


def _wrap(lead: str, text: str) -> str:
    indent = " " * len(lead)
    return textwrap.fill(text, _WIDTH, initial_indent=lead, subsequent_indent=indent)
