"""The trial as it was run: its groups, clusters, periods, strata and people."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats, Ints, sum_by
from doorcrt.reading._columns import MISSING, combine_codes
from doorcrt.reading._groups import Groups, given_groups, groups_over_time
from doorcrt.reading._kept_rows import KeptRows
from doorcrt.reading._keys import are_in_time_order
from doorcrt.reading._roster import CONTROL, NEITHER, TREATED, Roster

_DESIGN = "treatment", "cluster", "strata", "period", "subject", "sequence"

Schedule = Literal[
    "both arms at once in a cluster",
    "parallel over time",
    "clusters change arm",
    "crossover",
    "stepped wedge",
    "baseline period",
    "one change of arms",
]


class Key(NamedTuple):
    """Each row's cluster, period or stratum, or MISSING; and the labels."""

    codes: Ints
    labels: pd.Index


@dataclass(frozen=True)
class Layout:
    """How a trial was run, from everybody randomized. Each fact waits until it is read.

    It sees only the columns of the design, so no outcome or weight can change it.
    """

    source: Roster | KeptRows
    treated: Any  # the labels of the two arms
    control: Any

    @cached_property
    def _roster(self) -> Roster:
        source = self.source
        roster = source if isinstance(source, Roster) else source.roster()
        columns = {k: parts for k, parts in roster.columns.items() if k in _DESIGN}
        return replace(roster, columns=columns, weights=None)

    @property
    def sizes(self) -> Floats:
        """The number of subjects, or observations, that each row stands for."""
        return self._roster.sizes

    @cached_property
    def arm(self) -> Ints:
        """The treatment that each row received: TREATED, CONTROL or NEITHER."""
        roster = self._roster
        arm = roster.arm_codes(self.treated, self.control)
        if roster.control is not None:
            arm[roster.find_arms()[0]] = TREATED
        return arm

    @cached_property
    def clusters(self) -> Key:
        """The clusters. With cluster=None, each row is one."""
        return self._key("cluster")

    @cached_property
    def periods(self) -> Key:
        """The periods, which have no labels if none were given."""
        return self._key("period")

    @cached_property
    def strata(self) -> Key:
        """The strata, which have no labels if none were given."""
        return self._key("strata")

    @property
    def is_unclustered(self) -> bool:
        """Whether the user passed cluster=None."""
        return self._roster.is_unclustered

    @property
    def has_periods(self) -> bool:
        """Whether periods were given."""
        return "period" in self._roster.columns

    @cached_property
    def are_periods_in_order(self) -> bool:
        """Whether the periods' codes are known to follow the order of time."""
        return are_in_time_order(self._roster.columns.get("period", []))

    @cached_property
    def person(self) -> Ints:
        """One code for the rows of a person. Ids may start again in each cluster."""
        roster = self._roster
        if "subject" not in roster.columns:
            return np.arange(len(roster))
        person, people = roster.key("subject")
        if (person < 0).any():
            raise ValueError(
                "subject has missing values. Give every row its person's id."
            )
        if (roster.sizes > 1).any() or len(np.unique(roster.rows)) < len(roster):
            raise ValueError(
                "subject= names the person of each row, so a row cannot stand for "
                "several. Leave out subject or sample_weight."
            )
        if roster.is_unclustered:
            return person
        cluster = self.clusters.codes
        memberships = np.unique((cluster * len(people) + person)[cluster >= 0])
        if len(people) == len(memberships):
            return person
        return combine_codes(cluster + 1, person, len(people))[0]

    @cached_property
    def groups(self) -> Groups:
        """The randomized groups, from `sequence`, or else from the arms over time."""
        roster = self._roster
        period = self.periods if self.has_periods else None
        if "sequence" in roster.columns:
            return given_groups(roster.key("sequence"), period, self.arm)
        units = [] if roster.is_unclustered else [self.clusters.codes]
        if "subject" in roster.columns:
            units.append(self.person)
        if period is None or not units:
            return Groups.as_received("arms", self.arm)
        return groups_over_time(units, period, self.arm, self.are_periods_in_order)

    @property
    def has_sequences(self) -> bool:
        """Whether the randomized groups are sequences of treatments."""
        return self.groups.kind == "sequences"

    @cached_property
    def side(self) -> Ints:
        """Each row's randomized arm or, if there were sequences, the one received."""
        if self.has_sequences:
            return self.arm
        return np.where(self.groups.codes >= 0, self.groups.codes, NEITHER)

    def count_by_side(self, rows: Roster) -> Floats:
        """Count some of the trial's rows on the treated side and the control side."""
        places = np.searchsorted(self._roster.rows, rows.rows)
        return sum_by(self.side[places], rows.sizes, 3)[:2]

    @cached_property
    def treatment_changes(self) -> bool:
        """Whether a randomized group had different treatments at different times."""
        return bool((_count_kinds(self.groups.codes, self._known_arm) > 1).any())

    @cached_property
    def cluster_sizes(self) -> Floats:
        """The number of subjects, or observations, in each cluster."""
        return np.bincount(self.clusters.codes + 1, self.sizes)[1:].astype(float)

    @property
    def has_clusters(self) -> bool:
        """Whether any cluster is more than one row."""
        return not self.is_unclustered and bool(self.cluster_sizes.max() > 1)

    @cached_property
    def n_two_arm_clusters(self) -> int:
        """The number of clusters that had both treatments, at once or in turn."""
        return int((self._arms_in_clusters > 1).sum())

    @cached_property
    def kind(self) -> str:
        """The `Design.kind` of everybody randomized."""
        n_clusters = int(np.count_nonzero(self._arms_in_clusters))
        return name_kind(self.n_two_arm_clusters, n_clusters)

    @cached_property
    def clusters_were_randomized(self) -> bool:
        """Whether each cluster lies wholly in one randomized group."""
        if not self.has_clusters or self.groups.kind == "conditions":
            return False
        if self.has_periods and self._has_both_arms_at_once:
            return False
        return bool((_count_kinds(self.clusters.codes, self.groups.codes) <= 1).all())

    @property
    def clusters_in_strata(self) -> Ints:
        """The number of clusters that have members in each stratum."""
        return _count_kinds(self.strata.codes, self.clusters.codes)

    @property
    def strata_cut_clusters(self) -> bool:
        """Whether some cluster has members in several strata."""
        return bool((_count_kinds(self.clusters.codes, self.strata.codes) > 1).any())

    @cached_property
    def has_repeats(self) -> bool | None:
        """Whether some person has several rows, or None if that is not known."""
        if "subject" in self._roster.columns:
            return len(np.unique(self.person)) < len(self.person)
        if self.has_periods or (self.has_clusters and self.clusters_may_be_people):
            return None
        return False

    @cached_property
    def clusters_are_people(self) -> bool:
        """Whether each cluster is known to be one person, with several rows."""
        return bool(self.has_repeats and self._people_in_clusters.max() == 1)

    @property
    def clusters_are_groups(self) -> bool:
        """Whether there are clusters to count, other than the people themselves."""
        return self.has_clusters and not self.clusters_are_people

    @cached_property
    def clusters_may_be_people(self) -> bool:
        """Whether the clusters' labels may be patients' ids, so are not shown."""
        if "subject" in self._roster.columns:
            return bool(np.median(self._people_in_clusters) == 1)
        if not self.has_periods:
            return bool(np.median(self.cluster_sizes) <= 2)  # such as a pair of eyes
        return bool((self._cells["treated"] + self._cells["control"]).median() <= 2)

    @property
    def are_pairs(self) -> bool:
        """Whether the clusters are known to be pairs, as a patient's eyes are."""
        return self.clusters_are_people and bool(self.cluster_sizes.max() <= 2)

    @property
    def noun(self) -> str:
        """What a row is called: a subject, unless one person may have several."""
        return "subject" if self.has_repeats is False else "observation"

    @property
    def cluster_noun(self) -> str:
        """What a cluster is called."""
        return "subject" if self.clusters_are_people else "cluster"

    @cached_property
    def has_switches(self) -> bool:
        """Whether any cluster has an arm in some of its periods, and not in others."""
        cells = self._cells
        has_arm = (cells[["treated", "control"]] > 0).groupby(cells["cluster"])
        return bool((has_arm.any() != has_arm.all()).any(axis=None))

    @cached_property
    def untreated_periods(self) -> Ints:
        """The periods in which nobody was treated, such as a baseline."""
        treated = self._cells.groupby("period")["treated"].sum()
        return np.asarray(treated.index[treated == 0])

    @cached_property
    def schedule(self) -> Schedule:
        """What the periods make of the trial."""
        cells = self._cells
        if self._has_both_arms_at_once:
            return "both arms at once in a cluster"
        if not self.has_switches:
            return "parallel over time"
        if not self.are_periods_in_order:
            return "clusters change arm"
        is_treated = cells["treated"] > 0
        change = is_treated.astype(int).groupby(cells["cluster"]).diff().fillna(0)
        if change.min() < 0 < change.max():
            return "crossover"
        # A cluster that missed a period may have switched at any time in the gap.
        last_before = cells.groupby("cluster")["period"].shift()[change != 0].max()
        if last_before >= cells["period"][change != 0].min():
            return "stepped wedge"
        one_arm_before = is_treated[cells["period"] <= last_before].nunique() == 1
        return "baseline period" if one_arm_before else "one change of arms"

    @cached_property
    def _cells(self) -> pd.DataFrame:
        """The treated and the controls of each cluster-period, in order."""
        columns = {
            "cluster": self.clusters.codes,
            "period": self.periods.codes if self.has_periods else 0,
            "treated": self.sizes * (self.arm == TREATED),
            "control": self.sizes * (self.arm == CONTROL),
        }
        rows = pd.DataFrame(columns)
        is_placed = (rows["cluster"] >= 0) & (rows["period"] >= 0)
        rows = rows[is_placed & (rows["treated"] + rows["control"] > 0)]
        return rows.groupby(["cluster", "period"], as_index=False).sum()

    @property
    def _has_both_arms_at_once(self) -> bool:
        return bool((self._cells["treated"] * self._cells["control"]).any())

    @property
    def _known_arm(self) -> Ints:
        return np.where(self.arm == NEITHER, MISSING, self.arm)

    @cached_property
    def _arms_in_clusters(self) -> Ints:
        return _count_kinds(self.clusters.codes, self._known_arm)

    @cached_property
    def _people_in_clusters(self) -> Ints:
        return _count_kinds(self.clusters.codes, self.person)

    def _key(self, name: str) -> Key:
        if name not in self._roster.columns:
            return Key(np.full(len(self._roster), MISSING), pd.Index([]))
        return Key(*self._roster.key(name))


def name_kind(n_two_arm_clusters: int, n_clusters: int) -> str:
    """Name a design by whether none, all or some of its clusters have both arms."""
    if n_two_arm_clusters == 0:
        return "parallel"
    return "two-group" if n_two_arm_clusters == n_clusters else "mixture"


def _count_kinds(unit: Ints, kind: Ints) -> Ints:
    """Count the distinct kinds in each unit, over the rows where both are known."""
    is_known = (unit >= 0) & (kind >= 0)
    n_kinds = int(kind.max()) + 1
    pairs = pd.unique(unit[is_known].astype(np.int64) * n_kinds + kind[is_known])
    return np.bincount(pairs // max(n_kinds, 1))
