"""What became of every row of a roster in one analysis."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints, sum_by
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._hybrid import Method
from doorcrt.methods._redistribution import given_weights, redistribute
from doorcrt.reading._layout import Layout
from doorcrt.reading._trial import Trial
from doorcrt.scores._cells import Cells
from doorcrt.strategies._correlations import Exchangeable


class Status(IntEnum):
    """A row's part in an analysis. Where several apply, the last one is given."""

    ANALYSED = 0
    PASSED_ON = 1  # analysed until it was censored, when others took its weight
    NO_COMPARISON = 2
    NO_WEIGHT = 3
    OTHER_MISSING = 4
    OUTCOME_MISSING = 5


@dataclass(frozen=True)
class Account:
    """Every row of a roster, with its group and its status.

    `rows` has these columns, in the roster's order. A code is MISSING if unknown.

    - `n`: the subjects, or observations, that the row stands for.
    - `arm`, `side`, `group`, `cluster`, `period`, `person`: as in the `Layout`.
    - `status`, and `gap`: the first needed column that a row lacks, or "".
    - `is_analysed`: true of the censored too.
    - `lacks_outcome`: with tiers, such a row is still analysed.
    """

    rows: pd.DataFrame
    layout: Layout

    @classmethod
    def of(cls, trial: Trial, method: Method) -> "Account":
        """Account for the roster from which a trial was selected."""
        roster = trial.roster
        layout = trial.codebook.layout
        weight = np.zeros(len(roster))
        weight[trial.places] = given_weights(redistribute(trial, method))
        gap = np.full(len(roster), "", dtype=object)
        for column in reversed(roster.gappy_columns(roster.needed)):
            gap[column.codes < 0] = column.name
        status = _statuses(trial, method, weight)
        columns = {
            "n": layout.sizes,
            "arm": layout.arm,
            "side": layout.side,
            "group": layout.groups.codes,
            "cluster": layout.clusters.codes,
            "period": layout.periods.codes,
            "person": layout.person,
            "status": status,
            "gap": gap,
            "is_analysed": status <= Status.PASSED_ON,
            "lacks_outcome": roster.lacks_outcome(),
        }
        return cls(pd.DataFrame(columns), layout)

    def count(self, chosen: "pd.Series[bool]") -> int:
        """Count the subjects, or the observations, in some of the `rows`."""
        return count_rows(self.rows[chosen])

    def by_side(self, chosen: "pd.Series[bool] | Bools") -> Floats:
        """Count some of the `rows` on the treated side and on the control side."""
        return sum_by(self.layout.side, self.layout.sizes * np.asarray(chosen), 3)[:2]

    @cached_property
    def lost_after_baseline(self) -> Ints:
        """The clusters that were analysed only in periods when nobody was treated."""
        if not self.layout.has_periods or not self.layout.has_clusters:
            return np.zeros(0, np.intp)
        analysed = self.rows[self.rows["is_analysed"]]
        is_later = ~analysed["period"].isin(self.layout.untreated_periods)
        lost: Ints = np.setdiff1d(analysed["cluster"], analysed["cluster"][is_later])
        return lost


def count_rows(rows: pd.DataFrame) -> int:
    """Count the subjects, or the observations, in some of an account's rows."""
    return int(rows["n"].sum())


def count_people(rows: pd.DataFrame) -> int:
    """Count the people who have any of these rows."""
    return rows["person"].nunique()


def count_clusters(rows: pd.DataFrame) -> int:
    """Count the clusters that have any of these rows."""
    return rows.loc[rows["cluster"] >= 0, "cluster"].nunique()


def count_uncompared(fitted: FittedTrial) -> Floats:
    """Count the treated and the controls of a fit who are in no comparison."""
    is_compared, is_treated, _, sizes = compared_groups(fitted)
    return np.bincount(~is_treated, sizes * ~is_compared, 2).astype(float)


def compared_sizes(fitted: FittedTrial) -> Floats:
    """Count those who are in some comparison, in each cluster that has any."""
    is_compared, _, cluster, sizes = compared_groups(fitted)
    by_cluster = np.bincount(cluster, sizes * is_compared).astype(float)
    return by_cluster[by_cluster > 0]


def compared_groups(fitted: FittedTrial) -> tuple[Bools, Bools, Ints, Floats]:
    """Return whether each group of like rows is compared; its arm, cluster and size."""
    scores = fitted.fit.scores.counted
    if fitted.fit.method.adjusts:
        cluster = scores.rows.cluster
        block = scores.rows.block
        is_treated = scores.rows.is_treated
        exposure = scores.rows.exposure
        sizes = scores.sizes
    else:
        sizes = np.concatenate([scores.n_treated, scores.n_control])
        held = np.flatnonzero(sizes)
        arm, cluster = np.divmod(held, len(scores.n_treated))
        block = np.zeros_like(cluster)
        is_treated = arm == 0
        exposure = None
        sizes = sizes[held]
    is_compared = _are_compared(fitted.fit.method, is_treated, exposure, cluster, block)
    return is_compared, is_treated, cluster, sizes


def _statuses(trial: Trial, method: Method, weight: Floats) -> Ints:
    roster = trial.roster
    status = np.full(len(roster), Status.NO_WEIGHT.value)
    status[roster.lacks(roster.needed)] = Status.OTHER_MISSING
    status[roster.lacks_outcome()] = Status.OUTCOME_MISSING

    cells, cell = Cells.of(trial)
    block = cells.block[cell]
    own = np.where(weight[trial.places] > 0, Status.ANALYSED, Status.PASSED_ON)
    is_compared = _are_compared(
        method, trial.is_treated, trial.exposure, trial.cluster, block
    )
    status[trial.places] = np.where(is_compared, own, Status.NO_COMPARISON)
    return status


def _are_compared(
    method: Method, is_treated: Bools, exposure: Ints | None, cluster: Ints, block: Ints
) -> Bools:
    """Mark the rows that are set against the other arm, or another exposure time."""
    is_compared = np.zeros(len(cluster), bool)
    for part in method.parts:
        if part.kind == "within":
            is_compared |= _varies_in(cluster, is_treated)
        elif part.kind == "between":
            for arm in (is_treated, ~is_treated):
                opponents = np.unique(cluster[~arm])
                is_compared |= arm & ((len(opponents) > 1) | (cluster != opponents[0]))
        elif exposure is None:
            is_compared |= _varies_in(block, is_treated)
        else:
            is_compared |= _varies_in(block, exposure)
    if isinstance(method, AdjustedMethod) and isinstance(
        method.correlation, Exchangeable
    ):
        # A period of one arm still shows how its clusters differ, so a row counts if
        # any chain of shared clusters and blocks leads to one that has both arms.
        n_before = 0
        while n_before < is_compared.sum():
            n_before = is_compared.sum()
            is_compared = np.isin(cluster, cluster[is_compared])
            is_compared = np.isin(block, block[is_compared])
    return is_compared


def _varies_in(group: Ints, condition: Bools | Ints) -> Bools:
    """Mark the rows whose group has more than one condition."""
    any_one = np.zeros(group.max() + 1, condition.dtype)
    any_one[group] = condition
    varies: Bools = np.bincount(group, condition != any_one[group]) > 0
    return varies[group]
