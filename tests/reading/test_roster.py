"""The roster loses nobody, and knows to which group each row was randomized."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    Exchangeable,
    InverseVarianceWeights,
    NotEstimableError,
    WithinClusterDOOR,
    partial_credit,
    subgroup_analysis,
)
from doorcrt.reading._arguments import ReadOptions, TrialData
from doorcrt.reading._layout import Layout
from doorcrt.reading._roster import read_roster
from tests.examples import P, assert_close, simulated

TRIAL = simulated("parallel_equal")


def groups_of(patterns, **extras):
    """Read one cluster for each pattern, in which "." is a period with no row."""
    rows = [
        (cluster, period, int(arm))
        for cluster, pattern in enumerate(patterns.split())
        for period, arm in enumerate(pattern)
        if arm != "."
    ]
    cluster, period, arm = np.transpose(rows)
    data = TrialData(arm, arm, cluster, period=period)
    given = {name: np.array(values)[cluster] for name, values in extras.items()}
    roster = read_roster(ReadOptions(), data, given)
    groups = Layout(roster, 1, 0).groups
    first = np.unique(cluster, return_index=True)[1]
    assert (groups.is_unclear == (groups.codes < 0)).all()
    return groups.kind, groups.codes[first].tolist()


@pytest.mark.parametrize(
    ("patterns", "kind", "codes"),
    [
        ("00 01 00 01", "arms", [1, 0, 1, 0]),
        ("11 00 1. .0", "arms", [0, 1, 0, 1]),
        ("1. 0. .1 .0", "arms", [0, 1, 0, 1]),
        ("011 000 0.1 .00 0..", "arms", [0, 1, 0, 1, -1]),
        ("01 10 1. .1", "sequences", [1, 0, 0, 1]),
        ("0001 0111 0011 011. .001", "sequences", [2, 0, 1, 0, 2]),
        ("0001 0111 0011 0.11", "sequences", [2, 0, 1, -1]),
        ("00001 00011 00111 0.111", "sequences", [2, 1, 0, -1]),
        ("0.11 00.1 000. 0.11", "sequences", [-1, -1, -1, -1]),
    ],
)
def test_groups_follow_the_arms_over_time(patterns, kind, codes):
    assert groups_of(patterns) == (kind, codes)


def test_a_given_sequence_settles_a_gap_and_must_fit_the_arms():
    assert groups_of("01 00 0.", sequence=list("aba")) == ("arms", [0, 1, 0])
    with pytest.raises(ValueError, match="Sequence 'a' has both arms in period 1"):
        groups_of("01 00 0.", sequence=list("aab"))


def test_people_show_the_groups_of_a_trial_randomized_within_sites():
    site, person, week = np.indices((2, 4, 2)).reshape(3, -1)
    arm = person % 2 * week
    data = TrialData(arm, arm, site, period=week)
    roster = read_roster(ReadOptions(), data)
    assert Layout(roster, 1, 0).groups.kind == "conditions"
    roster = read_roster(ReadOptions(), data, {"subject": person})
    groups = Layout(roster, 1, 0).groups
    assert (groups.kind, groups.codes.tolist()) == ("arms", (1 - person % 2).tolist())
    assert (
        len(set(Layout(roster, 1, 0).person)) == 8
    )  # the ids start again at each site


@pytest.mark.parametrize(
    "labels",
    [
        ["", "s1", "s1 "],
        ["a", "A", "NA"],
        [1, "1", 1.5],
        [(1, 2), (1, 3), (2, 2)],
        [-(2**31), 0.5, 1],
    ],
)
def test_row_labels_never_merge_or_drop_subjects(labels):
    index = pd.Index([*labels, *"bcdefghij"], dtype=object, tupleize_cols=False)
    y = pd.Series(P.y, index)
    model = BetweenClusterDOOR(nan_policy="omit").fit(y, P.treatment, None)
    assert model.design_.n_clusters == model.design_.n_subjects == 12
    assert_close(model.se_, BetweenClusterDOOR().fit(P.y, P.treatment, None).se_)


@pytest.mark.parametrize("column", [0, 2])
def test_an_arm_that_was_dropped_whole_is_blamed_on_its_gaps(column):
    data = list(TRIAL)
    data[column] = data[column].mask(TRIAL.treatment == 1)
    name = TRIAL._fields[column]
    with pytest.raises(NotEstimableError, match=f"arm 1 .* missing in {name}"):
        BetweenClusterDOOR(nan_policy="omit").fit(*data)


@pytest.mark.parametrize(
    ("periods", "has_gap"),
    [
        ([1, 2, 5, 6], True),
        (["week 1", "week 2", "week 5", "week 6"], True),
        (pd.to_datetime(["2020-01", "2020-02", "2020-05", "2020-06"]), True),
        (pd.PeriodIndex(["2020-01", "2020-02", "2020-05", "2020-06"], freq="M"), True),
        ([3, 6, 9, 12], False),
        (pd.to_datetime(["2020-01", "2020-02", "2020-03", "2020-04"]), False),
    ],
)
def test_exposure_time_across_a_gap_is_explained(periods, has_gap):
    cluster, period, _ = np.indices((9, 4, 5)).reshape(3, -1)
    y = np.random.default_rng(0).integers(5, size=len(cluster))
    data = y, period > cluster % 3, cluster
    model = AdjustedDOOR(effect="by-exposure")
    if has_gap:
        with pytest.warns(DOORWarning, match="not evenly spaced.*exposure="):
            model.fit(*data, period=pd.Index(periods)[period])
    else:
        model.fit(*data, period=pd.Index(periods)[period])


@pytest.mark.parametrize("order", [1, -1])
def test_a_count_keeps_its_labels_beside_a_flag(order):
    rows = np.arange(len(TRIAL.y))
    by = dict([("flag", rows % 2 == 0), ("count", rows % 3)][::order])
    table = subgroup_analysis(BetweenClusterDOOR(), *TRIAL, by=by)
    assert list(map(str, table.loc["count"].index.sort_values())) == ["0", "1", "2"]
    assert table.loc[("flag", True), ["n_treated", "n_control"]].sum() == len(rows) / 2


def test_a_key_that_ties_a_cluster_keeps_the_weights_of_the_rank():
    y = TRIAL.y.mask((TRIAL.cluster == TRIAL.cluster[0]) & (TRIAL.y == 5), 4)
    data = y, np.arange(len(y)) % 2, TRIAL.cluster
    model = WithinClusterDOOR(weighting=InverseVarianceWeights())
    table = partial_credit(model, *data, [1, 1, 1, 1, 0])
    shares = pd.DataFrame({"y": y < 5, "arm": data[1], "cluster": data[2]})
    shares = shares.groupby(["cluster", "arm"])["y"].mean().unstack()
    weights = model.fit(*data).per_cluster_["weight"]
    assert_close(table["estimate"].iloc[0], weights @ (shares[1] - shares[0]))


@pytest.mark.parametrize(("treated", "control"), [(3, 3), (1, 3)])
def test_losses_are_compared_without_the_baseline_period(treated, control):
    cluster, period, tenth = np.indices((12, 2, 10)).reshape(3, -1)
    is_lost = (period == 1) & (tenth < np.where(cluster % 2, treated, control))
    y = np.where(is_lost, np.nan, np.random.default_rng(0).integers(5, size=240))
    data = y, cluster % 2 * period, cluster
    model = AdjustedDOOR(nan_policy="omit")
    if treated == control:
        model.fit(*data, period=period)
    else:
        with pytest.warns(DOORWarning, match=r"6 treated \(10%\), 18 control \(30%\)"):
            model.fit(*data, period=period)


@pytest.mark.parametrize(("n_clusters", "warns"), [(0, False), (2, True), (9, False)])
def test_a_gap_at_the_switch_casts_doubt_on_exposure_times(n_clusters, warns):
    cluster, period, _ = np.indices((9, 6, 5)).reshape(3, -1)
    rows = (cluster >= n_clusters) | (period != cluster % 3 + 1)
    y = np.random.default_rng(0).integers(5, size=rows.sum())
    data = y, (period > cluster % 3)[rows], cluster[rows]
    model = AdjustedDOOR(effect="by-exposure", correlation=Exchangeable())
    expected = pytest.warns(DOORWarning, match="For 2 clusters.*counted too low")
    with expected if warns else nullcontext():
        model.fit(*data, period=period[rows])
