"""The assignments that each scheme allows, and whether it fits the data."""

from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Ints
from doorcrt.analysis.randomization._draws import (
    Draws,
    Listed,
    Permutations,
    Shuffles,
    Subsets,
    swaps,
    trades,
)
from doorcrt.reading._allocations import read_allocations
from doorcrt.reading._columns import Column, one_row_each
from doorcrt.reading._labels import listing, object_array
from doorcrt.reading._limits import MOST_PANEL_CELLS, check_limit
from doorcrt.reading._trial import Trial
from doorcrt.scores._units import Units

SCHEMES = ("clusters", "subjects", "crossover", "mixture", "sequences")
_UNSEEN = -1
_NO_TRANSITIONS = (
    "A whole sequence has no subjects in a period that others have, as with transition "
    "periods. The test does not support such a design, since another assignment would "
    "need outcomes never collected. Use the test of AdjustedDOOR, or keep only the "
    "periods that every sequence has, if any of them has both arms."
)


def factors(scheme: str, units: Units, allocations: Any) -> list[Draws]:
    """Return a scheme's factors, or refuse a scheme that does not fit the data."""
    trial = units.trial
    treated, control = units.arm_sizes(units.cluster)
    two_arm = treated * control > 0
    if scheme == "sequences":
        return [_sequences(units, allocations)]
    _check_fit(scheme, two_arm, units)
    if scheme == "crossover":
        return [_crossover(units, allocations)]
    parts: list[Draws] = []
    if not two_arm.all():
        state = treated[~two_arm] > 0
        states: Draws
        if allocations is not None:
            labels = object_array([trial.codebook.control, trial.codebook.treated])
            own = Column("treatment", state.astype(np.intp), labels)
            states = Listed(read_allocations(allocations, own, trial.codebook.clusters))
        elif scheme != "subjects":
            states = _two_states(state, trial, ~two_arm)
        else:
            # Clusters that share one state cannot trade it, and so are left be.
            state, states = np.zeros_like(state), Subsets(len(state), 0)
        parts.append(swaps(units, ~two_arm, state, states))
    if two_arm.any():
        parts.append(Shuffles(units, two_arm))
    return parts


def _two_states(state: Bools, trial: Trial, members: Bools) -> Draws:
    if trial.stratum is None:
        return Subsets(len(state), int(state.sum()))
    return Permutations(state.astype(np.intp), _strata(trial, members))


def _crossover(units: Units, allocations: Any) -> Draws:
    trial, n = units.trial, units.cells.n_clusters
    everyone = np.ones(n, dtype=bool)
    if trial.period is not None and not _are_mirrored(_arms_by_period(units)):
        raise ValueError(
            "scheme='crossover' swaps a cluster's arms, but these clusters do not "
            "follow two opposite schedules. Use 'sequences', in which they trade them."
        )
    if "sequence" not in trial.roster.columns:
        return swaps(units, everyone, ~everyone, Subsets(n, None))
    if len((by_row := trial.column("sequence").labelled()).values) != 2:
        raise ValueError(
            f"sequence must have two labels, but has {by_row.describe()}. Pass the "
            "order in which each cluster had the two arms."
        )
    sequence = _sequence(trial)
    if trial.period is not None:
        _schedules(_arms_by_period(units), sequence.codes, trial.codebook.clusters)
    state = sequence.codes == 0
    if allocations is None:
        return swaps(units, everyone, state, _two_states(state, trial, everyone))
    rows = read_allocations(allocations, sequence, trial.codebook.clusters)
    return swaps(units, everyone, state, Listed(1 - rows))


def _sequences(units: Units, allocations: Any) -> Draws:
    trial, arms = units.trial, _arms_by_period(units)
    clusters = trial.codebook.clusters
    if "sequence" in trial.roster.columns:
        sequence = _sequence(trial)
        labels = sequence.codes
    else:
        labels = np.unique(arms, axis=0, return_inverse=True)[1].ravel()
    schedules = _schedules(arms, labels, clusters)
    draws: Draws
    if allocations is None:
        pool = _strata(trial, np.ones(len(clusters), dtype=bool))
        draws = Permutations(labels, pool)
    else:
        pool = np.zeros(len(clusters), np.intp)
        draws = Listed(read_allocations(allocations, sequence, clusters))
    if not _are_tradable(arms != _UNSEEN, (schedules == _UNSEEN)[labels], pool):
        if "sequence" in trial.roster.columns:
            raise ValueError(_NO_TRANSITIONS)
        raise ValueError(
            "Some clusters have no subjects in a period that others have, so their "
            "schedules are incomplete and cannot be traded. Pass sequence=, from which "
            "they are filled in, unless a whole sequence leaves a period out."
        )
    return trades(units, schedules == 1, draws)


def _schedules(arms: Ints, sequence: Ints, clusters: pd.Index) -> Ints:
    """Return each sequence's arm in each period, or refuse a cluster that strays."""
    schedules = np.full((sequence.max() + 1, arms.shape[1]), _UNSEEN, arms.dtype)
    np.maximum.at(schedules, sequence, arms)
    if (
        strays := ((arms != _UNSEEN) & (arms != schedules[sequence])).any(axis=1)
    ).any():
        raise ValueError(
            f"Cluster {listing(clusters[strays].tolist())} does not follow the others "
            "of its sequence. Pass each row's arm and sequence as they were randomized."
        )
    return schedules


def _are_tradable(has_subjects: Bools, has_no_arm: Bools, pool: Ints) -> bool:
    """Tell whether any schedule that a cluster could draw has arms for its periods."""
    is_needed = np.zeros((pool.max() + 1, has_subjects.shape[1]), dtype=bool)
    np.logical_or.at(is_needed, pool, has_subjects)
    return not (is_needed[pool] & has_no_arm).any()


def _arms_by_period(units: Units) -> Ints:
    """Return 1, 0 or _UNSEEN, in shape (n_clusters, n_periods)."""
    cluster_period, cluster, period = units.cells.cluster_periods
    treated, control = units.arm_sizes(cluster_period[units.cell])
    if (mixed := treated * control > 0).any():
        labels = units.trial.codebook.clusters[np.unique(cluster[mixed])]
        raise ValueError(
            f"Cluster {listing(labels.tolist())} has both arms in one period, so it "
            "has no schedule. Use 'subjects' or 'mixture', or pass finer periods."
        )
    shape = int(cluster.max()) + 1, int(period.max()) + 1
    fix = "Group the periods."
    check_limit("Clusters times periods", shape[0] * shape[1], MOST_PANEL_CELLS, fix)
    arms = np.full(shape, _UNSEEN, np.int8)
    arms[cluster, period] = treated > 0
    return arms


def _are_mirrored(arms: Ints) -> bool:
    """Tell whether each cluster's schedule is the fullest one's, or its opposite."""
    signs = np.where(arms == _UNSEEN, 0, 2 * arms - 1)
    agreement = signs * signs[np.abs(signs).sum(axis=1).argmax()]
    is_same, is_opposite = (agreement > 0).any(axis=1), (agreement < 0).any(axis=1)
    return not (is_same & is_opposite).any()


def _check_fit(scheme: str, two_arm: Bools, units: Units) -> None:
    trial = units.trial
    if not two_arm.any():
        fitting, found = ["clusters"], "every cluster has one arm only"
    elif two_arm.all():
        fitting, found = ["subjects", "crossover"], "every cluster has both arms"
    else:
        one_arm = listing(trial.codebook.clusters[~two_arm][:1000].tolist())
        fitting = ["mixture", "subjects"]
        found = f"some clusters have both arms, and some only one ({one_arm})"
    if two_arm.any() and not np.multiply(*units.arm_sizes(units.cell)).any():
        fitting = ["sequences", "crossover"] if two_arm.all() else ["sequences"]
        found = "clusters change arm from one period or stratum to another"
    if scheme not in fitting:
        raise ValueError(
            f"scheme={scheme!r} does not fit these data, in which {found}. Use "
            f"{' or '.join(map(repr, fitting))}, if that is how they were randomized."
        )


def _sequence(trial: Trial) -> Column:
    """Return the sequence of each cluster."""
    sequence = trial.column("sequence").labelled()
    fix = "Pass each cluster's sequence, not each row's period."
    codes = _per_cluster("sequence", sequence.codes, trial, fix)
    return Column("sequence", codes, sequence.values)


def _strata(trial: Trial, members: Bools) -> Ints:
    """Return the stratum of each of some clusters."""
    if trial.stratum is None:
        return np.zeros(members.sum(), np.intp)
    fix = (
        "Clusters are randomized within strata, so each needs one. Pass a subject's "
        "own traits as covariates."
    )
    codes = np.where(members[trial.cluster], trial.stratum, 0)
    return _per_cluster("strata", codes, trial, fix)[members]


def _per_cluster(name: str, codes: Ints, trial: Trial, fix: str) -> Ints:
    clusters = trial.codebook.clusters
    of_cluster = codes[one_row_each(trial.cluster, len(clusters))]
    mixed = np.unique(trial.cluster[codes != of_cluster[trial.cluster]])
    if mixed.size:
        raise ValueError(
            f"{name} varies within cluster {listing(clusters[mixed].tolist())}. {fix}"
        )
    return of_cluster
