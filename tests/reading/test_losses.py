"""No label is merged or split, and no subject is lost, in silence."""

import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    DOORWarning,
    compare,
    compare_arms,
    component_analysis,
    partial_credit,
    recommend,
)
from tests.examples import P, assert_close, simulated

TRIAL = simulated("parallel_equal")
OMIT = BetweenClusterDOOR(nan_policy="omit")


@pytest.mark.parametrize("labels", [["GG", "Gg", "gg"], ["2.1", "2.10", "2.2"]])
def test_subgroups_and_strata_that_look_alike_stay_apart(labels):
    column = np.resize(labels, len(TRIAL.y))
    with pytest.warns(DOORWarning):
        assert len(compare({"": OMIT}, *TRIAL, by=column)) == 3
    with pytest.warns(DOORWarning):
        assert len(AdjustedDOOR().fit(*TRIAL, strata=column).per_block_) == 3


def test_padding_does_not_split_a_subgroup():
    column = np.resize(["a", "a ", "b", "\xa0b"], len(TRIAL.y))
    assert len(compare({"": OMIT}, *TRIAL, by=column)) == 2


@pytest.mark.parametrize("gap", [None, np.nan, ("A", None), ("", 1)])
def test_tuple_keys_are_tidied_when_one_is_missing(gap):
    keys = [(name + " " * (row % 2), 1) for row, name in enumerate(P.cluster)]
    model = OMIT.fit(P.y, P.treatment, [gap, *keys[1:]])
    assert (model.design_.n_clusters, model.design_.n_dropped_rows) == (6, 1)


def test_a_tie_breaker_is_read_as_an_outcome_is():
    ranker = DOORRanker(events=["ill"], tie_breaker="score")
    with pytest.warns(DOORWarning):
        ranker.transform({"ill": [0, 0, 1], "score": [0.3, 0.1 + 0.2, 1.0]})
    ranks = ranker.transform({"ill": [0] * 3, "score": ["10", " 9", 9.0]})["door"]
    assert ranks.cat.codes.tolist() == [1, 0, 0]


def without(n_treated, n_control):
    place = TRIAL.y.groupby(TRIAL.treatment).cumcount()
    return TRIAL.y.mask(place < np.where(TRIAL.treatment, n_treated, n_control))


def test_the_summary_counts_the_dropped_by_arm():
    text = " ".join(str(OMIT.fit(without(3, 1), *TRIAL[1:]).summary()).split())
    assert "4 rows with a missing value: 3 treated (" in text
    assert "%), 1 control (" in text


@pytest.mark.parametrize(
    "analyse",
    [
        OMIT.fit,
        lambda *trial: compare({"": OMIT}, *trial),
        lambda *trial: compare_arms(OMIT, *trial, control=0),
        lambda *trial: component_analysis(OMIT, *trial),
        lambda *trial: partial_credit(OMIT, *trial, [4, 3, 2, 1, 0]),
        lambda *trial: recommend(*trial, nan_policy="omit"),
    ],
)
@pytest.mark.parametrize(
    ("shares", "cause"), [((0.15, 0), "different"), ((0.25, 0.25), "large")]
)
def test_large_or_uneven_losses_warn(analyse, shares, cause):
    lost = np.multiply(shares, len(TRIAL.y) / 2)
    with pytest.warns(DOORWarning, match=f"{cause} share"):
        analyse(without(*lost), *TRIAL[1:])


def test_a_loss_is_counted_in_subjects():
    with pytest.warns(DOORWarning, match="500 treated"):
        model = OMIT.fit([None, *P.y[1:]], *P[1:], sample_weight=[500] + [1] * 11)
    assert_close(model.estimate_, 0.7)


@pytest.mark.parametrize(
    "flags", [["Y", "", ""], [1, None, None], [True, pd.NA, pd.NA]]
)
def test_a_flag_that_is_never_no_is_doubted(flags):
    with pytest.warns(DOORWarning):
        DOORRanker(events=["ill"]).transform({"ill": flags})


def test_the_dead_need_no_tie_breaker():
    frame = {"ill": [0, 1, 0, 1], "died": [0, 0, 1, 1], "stay": [3, 5, None, None]}
    ranker = DOORRanker(events=["ill"], death="died", tie_breaker="stay")
    assert ranker.transform(frame)["door"].cat.codes.tolist() == [0, 1, 2, 2]


def test_counts_of_events_are_told_their_fix():
    with pytest.raises(ValueError, match="count"):
        DOORRanker(events=["falls"]).transform({"falls": [0, 1, 3]})


def test_subjects_with_no_arm_count_as_lost():
    arm = TRIAL.treatment.mask(TRIAL.treatment.index % 3 == 0)
    with pytest.warns(DOORWarning, match="large share"):
        OMIT.fit(TRIAL.y, arm, TRIAL.cluster)
