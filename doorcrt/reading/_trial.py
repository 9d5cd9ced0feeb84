"""A checked trial: the rows to analyse, what their codes stand for, and the design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints, Labels, dot, total
from doorcrt._problems import Note
from doorcrt.reading._columns import Column
from doorcrt.reading._labels import object_array
from doorcrt.reading._layout import Layout, name_kind
from doorcrt.reading._losses import NO_LOSSES, Losses
from doorcrt.reading._ranked import clinical_levels
from doorcrt.reading._roster import CONTROL, TREATED, Roster
from doorcrt.reading._tiers import Tier, follow_up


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
    exposures: pd.Index | None
    is_unclustered: bool  # each subject is its own cluster
    layout: Layout  # of the whole trial, even if these are only some of its rows
    horizon: Any  # that of KaplanMeier, if it is used
    covariates: tuple[tuple[str, str], ...] = ()  # a column, and an indicator's level
    cautions: tuple[Note, ...] = ()

    @property
    def noun(self) -> str:
        """What a row is called."""
        return self.layout.noun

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
    weights: Floats | None  # probability weights; there may be a batch, (..., n_rows)
    stratum: Ints | None
    period: Ints | None
    exposure: Ints | None  # 0 for a control, and then the place in `exposures`, from 1
    covariates: Floats | None  # (n_covariates, n_rows)
    follow_up: tuple[Floats, Bools] | None  # for KaplanMeier: its end, and if complete
    codebook: Codebook
    roster: Roster  # everybody, analysed or not
    rows: Ints | None  # the places of these rows in the roster, unless they are all
    # Once KaplanMeier has made the weights: what that adds to the rows' residuals.
    refitting: Callable[[Floats], Floats] | None = None

    @property
    def n_subjects(self) -> int:
        """The number of subjects that the rows stand for."""
        return len(self.level) if self.counts is None else int(self.counts.sum())

    @property
    def sizes(self) -> Floats:
        """The number of subjects that each row stands for."""
        return np.ones(len(self.level)) if self.counts is None else self.counts

    @property
    def arm_sizes(self) -> Floats:
        """The numbers of treated subjects and of controls."""
        return np.bincount(~self.is_treated, self.counts, 2).astype(float)

    @property
    def places(self) -> Ints:
        """Each row's place in the roster."""
        return np.arange(len(self.level)) if self.rows is None else self.rows

    @cached_property
    def losses(self) -> Losses:
        """The rows of the roster that are not among these."""
        if self.rows is None:
            return NO_LOSSES
        is_left_out = np.ones(len(self.roster), bool)
        is_left_out[self.rows] = False
        rows = self.roster.take(is_left_out)
        arm = rows.arm_codes(self.codebook.treated, self.codebook.control)
        return Losses(rows, arm)

    def count(self, chosen: Bools) -> Floats:
        """Count the treated and the controls among some rows."""
        return np.bincount(~self.is_treated, self.sizes * chosen, 2).astype(float)

    def column(self, name: str) -> Column:
        """Return these rows of one of the roster's columns."""
        (column,) = self.roster.columns[name]
        return column if self.rows is None else column.take(self.rows)

    def take(self, rows: Bools | Ints) -> "Trial":
        """Keep some rows, and the clusters, strata and periods that they belong to."""
        codebook = self.codebook
        cluster, clusters = _kept(self.cluster, codebook.clusters, rows)
        stratum, strata = _kept(self.stratum, codebook.strata, rows)
        period, periods = _kept(self.period, codebook.periods, rows)
        times = self.follow_up
        return Trial(
            self.level[rows],
            self.is_treated[rows],
            cluster,
            None if self.counts is None else self.counts[rows],
            None if self.weights is None else self.weights[rows],
            stratum,
            period,
            None if self.exposure is None else self.exposure[rows],
            None if self.covariates is None else self.covariates[:, rows],
            None if times is None else (times[0][rows], times[1][rows]),
            replace(codebook, clusters=clusters, strata=strata, periods=periods),
            self.roster,
            self.places[rows],
        )

    def where(self, name: str, codes: Sequence[int]) -> "Trial":
        """Keep the part of the trial, losses included, with some values of a column."""
        return self._part(np.isin(self.roster.columns[name][0].codes, codes))

    def loss_cautions(self) -> list[Note]:
        """Caution when the arms lost different shares, or many were dropped."""
        if not self.losses:
            return []
        layout = self.codebook.layout
        compared = self
        where = ""
        if self.period is not None:
            # A baseline period would add both groups' rows to the controls.
            period, _ = self.roster.key("period")
            arm = self.roster.arm_codes(self.codebook.treated, self.codebook.control)
            shared = np.intersect1d(period[arm == TREATED], period[arm == CONTROL])
            compared = self._part(np.isin(period, shared))
            where = " in the periods that have both arms"
        uneven = compared.losses.uneven_caution(compared.arm_sizes, layout, where)
        return uneven or self.losses.large_caution(self.arm_sizes, layout)

    def _part(self, is_in: Bools) -> "Trial":
        trial = self.take(is_in[self.places])
        places = np.cumsum(is_in) - 1
        return replace(trial, roster=self.roster.take(is_in), rows=places[trial.places])

    def subgroups(self, name: str = "by") -> dict[Any, "Trial"]:
        """Split the trial by one of the roster's columns."""
        labels = enumerate(self.column(name).values.tolist())
        return {label: self.where(name, [code]) for code, label in labels}

    def weight_sums(self) -> tuple[Floats, Floats]:
        """Return each row's sum of w and of w**2, where the positive w average 1."""
        assert self.weights is not None
        weights = self.weights / self.weights.max(axis=-1, keepdims=True)
        if self.counts is None:
            weights *= (np.count_nonzero(weights, axis=-1) / total(weights))[..., None]
            return weights, weights * weights
        n_subjects = dot((weights > 0).astype(float), self.counts)
        weights *= (n_subjects / dot(weights, self.counts))[..., None]
        return self.counts * weights, self.counts * weights * weights

    def with_outcome(self, level: Ints, levels: Labels) -> "Trial":
        """Put another outcome, best level first, in place of the rank."""
        codebook = replace(
            self.codebook, levels=levels, tiers=(), higher_is_better=False
        )
        return replace(self, level=level, codebook=codebook)

    def without_tie_breaker(self) -> "Trial | None":
        """Put the clinical levels in place of the rank, if it has a tie-breaker."""
        found = clinical_levels(self.codebook.levels)
        if found is None:
            return None
        codes, names = found
        return self.with_outcome(codes[self.level], object_array(names))

    def with_tier(self, tier: Tier) -> "Trial":
        """Judge pairs by one tier alone, and by its own follow-up if it has times."""
        trial = replace(self, codebook=replace(self.codebook, tiers=(tier,)))
        own = follow_up([tier])
        if self.follow_up is None or own is None:
            return trial
        time, is_complete = own
        return replace(trial, follow_up=(time[self.level], is_complete[self.level]))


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


def detect_design(treated: Floats, control: Floats, losses: Losses) -> Design:
    """Describe a single trial from each cluster's treated and control subjects."""
    n_clusters = len(treated)
    treated_only = n_clusters - int(np.count_nonzero(control))
    control_only = n_clusters - int(np.count_nonzero(treated))
    two_arm = n_clusters - treated_only - control_only
    n_treated = int(treated.sum())
    n_control = int(control.sum())
    return Design(
        kind=name_kind(two_arm, n_clusters),
        n_clusters=n_clusters,
        n_two_arm_clusters=two_arm,
        n_treated_only_clusters=treated_only,
        n_control_only_clusters=control_only,
        n_subjects=n_treated + n_control,
        n_treated=n_treated,
        n_control=n_control,
        n_dropped_rows=len(losses.dropped) if losses else 0,
    )
