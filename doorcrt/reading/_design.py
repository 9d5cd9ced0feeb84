"""The design that a trial's cluster sizes reveal."""

from dataclasses import dataclass

import numpy as np

from doorcrt._arrays import Floats
from doorcrt.reading._trial import Codebook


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
        n_dropped_rows=codebook.dropped.n_rows,
    )
