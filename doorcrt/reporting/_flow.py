"""Who was randomized, who was lost and why, and who was analysed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from doorcrt import plots
from doorcrt._arrays import Floats, sum_by
from doorcrt.estimators._summary import contents
from doorcrt.plots._style import offscreen
from doorcrt.reading._limits import MOST_PLOTTED_CELLS
from doorcrt.reading._losses import Losses
from doorcrt.reading._tiers import is_unknown
from doorcrt.reporting._blocks import Block, Figure, Table, Text
from doorcrt.reporting._cells import (
    number,
)
from doorcrt.reporting._study import ARMS, Study

_NAMES = {"y": "outcome", "treatment": "arm"}


def flow(study: Study) -> Iterator[Block]:
    """Count the subjects and the clusters, and describe the clusters."""
    counts = _subjects(study) | (_clusters(study) if study.has_clusters else {})
    table = pd.DataFrame(counts, [*ARMS, "total"]).T.astype(np.int64)
    rows = [
        [name, *(f"{n:,}" for n in row)]
        for name, row in zip(counts, table.to_numpy(), strict=True)
    ]
    yield Table(
        "flow",
        table,
        "From randomization to analysis",
        ["", *study.arms, "Total"],
        rows,
    )
    asides = [
        "Those randomized are the ones in the data, so anybody left out of the data "
        "is not counted."
    ]
    if study.has_clusters and study.fitted.design.n_two_arm_clusters:
        asides.append("A cluster with both arms counts in each, and once in the total.")
    if (study.randomized["arm"] < 0).any():
        asides.append("The total includes subjects who are in neither arm.")
    if study.trial.codebook.periods is not None:
        asides.append("Somebody who was seen in several periods counts once in each.")
    yield Text(" ".join(asides), "aside")
    if study.has_clusters:
        yield from _describe_clusters(study)


def _subjects(study: Study) -> dict[str, list[float]]:
    trial, randomized = study.trial, study.randomized
    in_neither = randomized["arm"].replace(-1, 2)
    by_arm: dict[str, Floats] = {
        "Subjects randomized": sum_by(
            in_neither.to_numpy(), randomized["n"].to_numpy(), 3
        )
    }
    by_arm |= _losses(trial.losses) | {"Subjects analysed": trial.arm_sizes}
    if trial.codebook.tiers:
        unknown = trial.take(is_unknown(trial.codebook.tiers)[trial.level]).arm_sizes
        if unknown.any():
            by_arm["Analysed with no value on any tier"] = unknown
    return {name: [*counts[:2], counts.sum()] for name, counts in by_arm.items()}


def _losses(losses: Losses) -> dict[str, Floats]:
    """Count each subject who was left out once, under the first reason that applies."""
    found: dict[str, Floats] = {}
    for rows in filter(None, (losses.dropped, losses.weightless)):
        reasons = {
            f"{_NAMES.get(name, name)} missing": gap
            for name, gap in rows.gaps().items()
        }
        is_left = np.ones(len(rows), bool)
        for reason, applies in (reasons | {"weight of zero": is_left.copy()}).items():
            lost = sum_by(rows.arm, rows.rows.sizes * (is_left & applies), 3)
            is_left &= ~applies
            if lost.any():
                name = f"Not analysed: {reason}"
                found[name] = found.get(name, 0) + lost
    return found


def _clusters(study: Study) -> dict[str, list[float]]:
    known = study.randomized.query("cluster >= 0")
    randomized = [known.loc[known["arm"] == arm, "cluster"].nunique() for arm in (0, 1)]
    before = np.array([*randomized, known["cluster"].nunique()])
    after = np.array([len(sizes) for sizes in _sizes(study)])
    rows = {
        "at randomization": before,
        "with nobody analysed": before - after,
        "analysed": after,
    }
    return {f"Clusters {name}": n.tolist() for name, n in rows.items() if n.any()}


def _sizes(study: Study) -> list["pd.Series[float]"]:
    treated, control = study.fitted.arm_sizes()
    return [pd.Series(n[n > 0]) for n in (treated, control, treated + control)]


def _describe_clusters(study: Study) -> Iterator[Block]:
    names = {"min": "Smallest", "median": "Median", "max": "Largest", "mean": "Mean"}
    table = pd.concat(_sizes(study), axis=1, keys=[*ARMS, "total"]).agg([*names, "std"])
    table.loc["Coefficient of variation"] = table.loc["std"] / table.loc["mean"]
    table = table.drop(index="std").rename(index=names)
    rows = [
        [name, *(number(value, digits) for value in table.loc[name])]
        for name, digits in zip(table.index, (0, 1, 0, 1, 2), strict=True)
    ]
    yield Table(
        "cluster_sizes",
        table,
        "Subjects analysed in a cluster",
        ["", *study.arms, "Total"],
        rows,
    )

    codebook = study.trial.codebook
    if icc := contents(study.summary)[0].get("Rank ICC"):
        yield Text(f"The intracluster correlation of the ranks (rank ICC) was {icc}.")
    if codebook.periods is None:
        return
    if len(codebook.periods) * len(codebook.clusters) > MOST_PLOTTED_CELLS:
        yield Text(
            "There are too many clusters and periods to draw the design.", "aside"
        )
    else:
        yield Figure(
            "design",
            "The design: the arm of each cluster in each period.",
            offscreen(plots.design, study.model),
        )
