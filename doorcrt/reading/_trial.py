"""A checked trial: the one object that carries users' columns to every analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints, Labels
from doorcrt.reading._columns import Column
from doorcrt.reading._labels import label_key
from doorcrt.reading._missing import Dropped, loss_cautions
from doorcrt.reading._options import check_choice, check_flag
from doorcrt.reading._priorities import check_priorities
from doorcrt.reading._tiers import Tier


@dataclass(frozen=True)
class ReadOptions:
    """The options that say how a user's columns are coded."""

    treated: Any = None
    levels: Any = None
    higher_is_better: bool = False
    nan_policy: str = "raise"
    priorities: Any = None

    def __post_init__(self) -> None:
        check_flag("higher_is_better", self.higher_is_better)
        check_choice("nan_policy", self.nan_policy, ("raise", "omit"))
        if self.priorities is None:
            return
        check_priorities(self.priorities)
        if self.levels is not None or self.higher_is_better:
            raise ValueError(
                "With priorities, each tier has its own levels and direction. Move "
                "levels= and higher_is_better= to the tier that they describe."
            )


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
    dropped: Dropped
    cautions: tuple[str, ...]

    @property
    def lost(self) -> Floats:
        """The treated and the controls who were dropped."""
        arms = map(label_key, (self.treated, self.control))
        return np.array([self.dropped.by_arm.get(arm, 0) for arm in arms], dtype=float)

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

    def loss_cautions(self) -> list[str]:
        """Caution if dropping rows may have unbalanced the arms."""
        dropped = self.codebook.dropped
        if not dropped.n_rows:
            return []
        n_armless = dropped.by_arm.get(None, 0)
        return loss_cautions(self.codebook.lost, self.arm_sizes, n_armless)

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
