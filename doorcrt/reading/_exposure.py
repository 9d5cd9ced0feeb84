"""How long a cluster has been treated."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints, sum_by
from doorcrt.reading._columns import Column, combine_codes
from doorcrt.reading._keys import ORDER_THE_PERIODS, are_in_time_order, read_key
from doorcrt.reading._labels import listing, plural
from doorcrt.reading._limits import MOST_PANEL_CELLS, check_limit


def exposure_times(cluster: Ints, period: Ints, treated: Floats) -> Ints:
    """Count the periods from 1 in each cluster's first treated one; 0 for a control.

    `treated` is each row's number of treated subjects, in shape (..., n_rows).
    """
    shape = int(cluster.max()) + 1, int(period.max()) + 1
    fix = "Group the periods."
    check_limit("Clusters times periods", shape[0] * shape[1], MOST_PANEL_CELLS, fix)
    grid = sum_by(cluster * shape[1] + period, treated, shape[0] * shape[1])
    first = (grid > 0).reshape(*treated.shape[:-1], *shape).argmax(axis=-1)
    return np.where(treated > 0, period + 1 - np.take(first, cluster, axis=-1), 0)


def given_exposure(given: Column, is_treated: Bools) -> tuple[Column, list[str]]:
    """Return the user's own times, with no gap for a control, and any caution."""
    if not len(given.values):
        raise ValueError("exposure has no values. Check that column.")
    of_controls = np.unique(given.codes[~is_treated & (given.codes >= 0)])
    cautions = []
    if len(of_controls) > 1 and np.isin(of_controls, given.codes[is_treated]).any():
        cautions.append(
            "Some controls have the exposure time of a treated subject. It was "
            "ignored: every control counts as unexposed, with no effect carried over."
        )
    return replace(given, codes=np.where(is_treated, given.codes, 0)), cautions


def count_exposure(
    columns: Mapping[str, list[Column]], is_treated: Bools, known: Bools
) -> tuple[Column, list[str]]:
    """Count the times from the rows whose arm, cluster and period are `known`."""
    if "period" not in columns:
        raise ValueError(
            "effect='by-exposure' needs to know how long each cluster has been "
            "treated. Pass period=, or exposure=."
        )
    if not are_in_time_order(columns["period"]):
        raise ValueError(f"Exposure times cannot be counted. {ORDER_THE_PERIODS}")
    cluster, clusters, _ = read_key([part.take(known) for part in columns["cluster"]])
    period, periods, _ = read_key([part.take(known) for part in columns["period"]])

    # A cell is a cluster-period, and there are far fewer of them than rows.
    cell, owner, when = combine_codes(cluster, period, len(periods))
    treated = np.bincount(cell, is_treated[known]).astype(float)
    times = exposure_times(owner, when, treated)
    first = np.full(len(clusters), len(periods))
    first[owner[times == 1]] = when[times == 1]
    went_back = (treated == 0) & (when > first[owner])
    if went_back.any():
        labels = clusters[np.unique(owner[went_back])].tolist()
        raise ValueError(
            f"Cluster {listing(labels)} returns to control after it was treated, so "
            "its exposure times cannot be counted. Pass your own, as exposure=."
        )
    codes = np.zeros(len(known), np.intp)
    codes[known] = times[cell]
    cautions = _about_gaps(periods) + _about_hidden_switches(first, owner, when)
    return Column("exposure", codes, np.arange(len(periods) + 1)), cautions


def _about_hidden_switches(first: Ints, owner: Ints, when: Ints) -> list[str]:
    """Caution when a cluster has no row in the period before its first treated one."""
    switches = (first > 0) & (first <= when.max())
    is_hidden = switches.copy()
    is_hidden[owner[when == first[owner] - 1]] = False
    # If that is so of all, it is a transition period, and part of the design.
    if not is_hidden.any() or (is_hidden == switches).all():
        return []
    return [
        f"For {plural(int(is_hidden.sum()), 'cluster')}, the period before the first "
        "treated one has no rows. If treatment had begun by then, their exposure times "
        "were counted too low. Pass exposure=."
    ]


def _about_gaps(periods: pd.Index) -> list[str]:
    """Caution when numbers or dates show that some periods have no data."""
    if isinstance(periods, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        times = periods.astype(np.int64).to_numpy()
    else:
        digits = [re.findall(r"-?\d+\.?\d*", str(label)) for label in periods]
        if any(len(found) != 1 for found in digits):
            return []
        times = np.array([float(found[0]) for found in digits])
    steps = np.abs(np.diff(times))
    # Months differ in length, so a step must be clearly longer than the shortest.
    if len(steps) < 2 or steps.max() < 1.5 * steps.min():
        return []
    return [
        f"The periods are not evenly spaced ({listing(periods.tolist())}). Exposure "
        "time was counted only in periods that have data. To change that, pass "
        "exposure=."
    ]
