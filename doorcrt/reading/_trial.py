"""A checked trial: the rows to analyse, what their codes stand for, and the design."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints, Labels
from doorcrt.reading._columns import Column
from doorcrt.reading._subjects import Subjects, count_lost
from doorcrt.reading._tiers import Tier


@dataclass(frozen=True)
class Codebook:
    """What a trial's codes stand for, and what was noticed while reading it."""

    levels: Labels  # best first; with tiers, distinct outcomes in no order
    tiers: tuple[Tier, ...]
    higher_is_better: bool
    treated: Any
    control: Any
    clusters: pd.Index
    strata: pd.Index | None
    periods: pd.Index | None
    covariates: tuple[tuple[str, str], ...]  # the column, and an indicator's level
    dropped: Subjects | None  # the rows left out for a missing value
    cautions: tuple[str, ...]

    @property
    def lost(self) -> Floats:
        """The treated, the controls and those of no known arm who were dropped."""
        return count_lost(self.dropped, self.treated, self.control)

    def require_levels(self, user: str) -> None:
        """Refuse a prioritised outcome, which has no ranks."""
        if self.tiers:
            raise ValueError(
                f"{user} needs the levels of a ranked outcome, and priorities have "
                "none. See priority_table() and plots.priorities, or rank the subjects "
                "with DOORRanker."
            )

    @property
    def adjustments(self) -> list[str]:
        """The names of the arguments given that only `AdjustedDOOR` can use."""
        given = {
            "strata": self.strata is not None,
            "period": self.periods is not None,
            "covariates": bool(self.covariates),
        }
        return [name for name, is_given in given.items() if is_given]


@dataclass(frozen=True)
class Trial:
    """Complete rows as integer codes. Level 0 is the best, and no cluster is empty."""

    level: Ints
    is_treated: Bools
    cluster: Ints
    counts: Floats | None
    stratum: Ints | None
    period: Ints | None
    covariates: Floats | None  # (n_covariates, n_rows)
    codebook: Codebook
    extras: Mapping[str, Column] = field(default_factory=dict)

    @property
    def n_subjects(self) -> int:
        """The number of subjects that the rows stand for."""
        return len(self.level) if self.counts is None else int(self.counts.sum())

    @property
    def arm_sizes(self) -> Floats:
        """The numbers of treated subjects and of controls."""
        return np.bincount(~self.is_treated, self.counts, 2).astype(float)

    def take(self, rows: Bools | Ints) -> "Trial":
        """Keep some rows, and the clusters, strata and periods that they belong to."""
        codebook = self.codebook
        cluster, clusters = _kept(self.cluster, codebook.clusters, rows)
        stratum, strata = _kept(self.stratum, codebook.strata, rows)
        period, periods = _kept(self.period, codebook.periods, rows)
        return Trial(
            self.level[rows],
            self.is_treated[rows],
            cluster,
            None if self.counts is None else self.counts[rows],
            stratum,
            period,
            None if self.covariates is None else self.covariates[:, rows],
            replace(codebook, clusters=clusters, strata=strata, periods=periods),
            {name: column.take(rows) for name, column in self.extras.items()},
        )

    def subgroups(self) -> dict[Any, "Trial"]:
        """Split the rows by the column `by`."""
        groups = self.extras["by"]
        labels = enumerate(groups.values.tolist())
        return {label: self.take(groups.codes == code) for code, label in labels}

    def with_outcome(self, level: Ints, levels: Labels) -> "Trial":
        """Put another outcome, best level first, in place of the rank."""
        codebook = replace(
            self.codebook, levels=levels, tiers=(), higher_is_better=False
        )
        return replace(self, level=level, codebook=codebook)

    def with_tier(self, tier: Tier) -> "Trial":
        """Judge pairs by one tier alone."""
        return replace(self, codebook=replace(self.codebook, tiers=(tier,)))


def _kept(
    codes: Ints | None, labels: pd.Index | None, rows: Bools | Ints
) -> tuple[Any, Any]:
    if codes is None or labels is None:
        return None, None
    kept = Column("", codes[rows], np.arange(len(labels))).used()
    return kept.codes, labels[kept.values]


@dataclass(frozen=True)
class Design:
    """The kind of design found in the data, and its numbers of clusters and subjects.

    Attributes
    ----------
    kind : {"parallel", "two-group", "mixture"}
        Whether none, all or some of the clusters have both arms. Crossover trials
        and paired eyes are two-group designs.
    n_clusters, n_subjects : int
        The totals that were analysed.
    n_two_arm_clusters, n_treated_only_clusters, n_control_only_clusters : int
        Clusters by the arms that they hold.
    n_treated, n_control : int
        Subjects in each arm.
    n_dropped_rows : int
        Rows dropped for a missing value.

    See Also
    --------
    Summary : States the design in words.
    """

    kind: str
    n_clusters: int
    n_two_arm_clusters: int
    n_treated_only_clusters: int
    n_control_only_clusters: int
    n_subjects: int
    n_treated: int
    n_control: int
    n_dropped_rows: int


def detect_design(treated: Floats, control: Floats, codebook: Codebook) -> Design:
    """Describe a single trial from each cluster's treated and control subjects."""
    n_clusters = len(codebook.clusters)
    treated_only = n_clusters - int(np.count_nonzero(control))
    control_only = n_clusters - int(np.count_nonzero(treated))
    two_arm = n_clusters - treated_only - control_only
    n_treated, n_control = int(treated.sum()), int(control.sum())
    return Design(
        kind={n_clusters: "two-group", 0: "parallel"}.get(two_arm, "mixture"),
        n_clusters=n_clusters,
        n_two_arm_clusters=two_arm,
        n_treated_only_clusters=treated_only,
        n_control_only_clusters=control_only,
        n_subjects=n_treated + n_control,
        n_treated=n_treated,
        n_control=n_control,
        n_dropped_rows=len(codebook.dropped or ()),
    )
