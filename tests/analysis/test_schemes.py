"""Randomizations with strata, schedules and constraints, against brute force."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    HybridDOOR,
    LargeClusters,
    Measurement,
    TimeToEvent,
    WithinClusterDOOR,
    randomization_test,
)
from tests.examples import assert_close, quiet_fit

RNG = np.random.default_rng(0)
CLUSTER = np.repeat(np.arange(8), [6, 9, 6, 12, 6, 9, 6, 6])
PERIOD = np.arange(len(CLUSTER)) % 3
Y = RNG.integers(6, size=len(CLUSTER)) + CLUSTER % 3
AGE = RNG.normal(size=len(CLUSTER))
ARMS, STRATA = np.array([1, 0, 0, 1, 0, 1, 1, 0]), np.array([0, 0, 0, 1, 1, 1, 1, 1])
STEPS = np.array([1, 2, 3, 1, 2, 3, 1, 2])
EXCHANGEABLE = AdjustedDOOR(correlation=Exchangeable())


def within_strata(labels, strata):
    """List the distinct trades of labels, for strata that lie side by side."""
    parts = (set(permutations(labels[strata == s])) for s in np.unique(strata))
    return [np.concatenate(each) for each in product(*parts)]


def assert_enumerates(result, estimator, assignments, y=Y, cluster=CLUSTER, **columns):
    if not isinstance(estimator, AdjustedDOOR):
        columns = {}
    fits = [quiet_fit(estimator, y, arm, cluster, **columns) for arm in assignments]
    want = np.array([fit.test().statistic for fit in fits])
    assert result.exact
    assert_close(np.sort(result.null_distribution), np.sort(want), atol=1e-9)
    assert result.pvalue == np.mean(~(np.abs(want) < abs(result.statistic) - 1e-8))


@pytest.mark.parametrize(
    ("estimator", "columns"),
    [
        (BetweenClusterDOOR(), {}),
        (AdjustedDOOR(), {}),
        (EXCHANGEABLE, {"covariates": AGE, "period": PERIOD}),
    ],
)
def test_clusters_within_strata(estimator, columns):
    columns = columns | {"strata": STRATA[CLUSTER]}
    trial = estimator, Y, ARMS[CLUSTER], CLUSTER
    result = randomization_test(*trial, scheme="clusters", **columns)
    assignments = [arms[CLUSTER] for arms in within_strata(ARMS, STRATA)]
    assert_enumerates(result, estimator, assignments, **columns)


def test_priorities_within_strata():
    frame = {"days": Y, "died": AGE > 0, "age": AGE}
    tiers = [TimeToEvent("days", event="died"), Measurement("age", threshold=1)]
    assignments = [arms[CLUSTER] for arms in within_strata(ARMS, STRATA)]
    for cls in (BetweenClusterDOOR, AdjustedDOOR):
        trial = cls(priorities=tiers), frame, ARMS[CLUSTER], CLUSTER
        result = randomization_test(*trial, scheme="clusters", strata=STRATA[CLUSTER])
        assert_enumerates(result, trial[0], assignments, frame, strata=STRATA[CLUSTER])


@pytest.mark.parametrize("estimator", [EXCHANGEABLE, HybridDOOR()])
@pytest.mark.parametrize("gaps", [False, True])
def test_sequences(estimator, gaps):
    kept = ~(gaps & (CLUSTER == 3) & (PERIOD == 1))
    y, cluster, period = Y[kept], CLUSTER[kept], PERIOD[kept]
    columns = {"strata": STRATA[cluster], "period": period}
    trial = estimator, y, period >= STEPS[cluster], cluster
    if gaps:
        with pytest.raises(ValueError, match="Pass sequence="):
            randomization_test(*trial, scheme="sequences", **columns)
    sequence = STEPS[cluster] if gaps else None
    result = randomization_test(
        *trial, scheme="sequences", sequence=sequence, **columns
    )
    assignments = [period >= steps[cluster] for steps in within_strata(STEPS, STRATA)]
    assert_enumerates(result, estimator, assignments, y, cluster, **columns)


@pytest.mark.parametrize("is_listed", [False, True])
def test_transition_periods_are_refused_for_what_they_are(is_listed):
    rows = np.flatnonzero(STEPS[CLUSTER] != PERIOD + 1)
    cluster, period = CLUSTER[rows], PERIOD[rows]
    trial = AdjustedDOOR(), Y[rows], period >= STEPS[cluster], cluster
    options = {"scheme": "sequences", "period": period, "sequence": STEPS[cluster]}
    if is_listed:
        options["allocations"] = pd.DataFrame([STEPS, STEPS[::-1]])
    with pytest.raises(ValueError, match="does not support such a design"):
        randomization_test(*trial, **options)


def test_crossover_sequences_within_strata():
    columns = {"strata": STRATA[CLUSTER], "period": PERIOD}
    assignments = [(a[CLUSTER] + PERIOD) % 2 for a in within_strata(ARMS, STRATA)]
    trial = EXCHANGEABLE, Y, (ARMS[CLUSTER] + PERIOD) % 2, CLUSTER
    for scheme in ("crossover", "sequences"):
        result = randomization_test(
            *trial, scheme=scheme, sequence=ARMS[CLUSTER], **columns
        )
        assert_enumerates(result, EXCHANGEABLE, assignments, **columns)


@pytest.mark.parametrize("covariates", [None, AGE[:12]])
def test_subjects_within_strata(covariates):
    cluster, sex = np.repeat([0, 1, 2], 4), np.array([0, 0, 1, 1] * 2 + [0] * 4)
    arm, y = np.tile([0, 1], 6), AGE[12:24]
    columns = {"strata": sex, "covariates": covariates}
    model = AdjustedDOOR()
    result = randomization_test(model, y, arm, cluster, scheme="subjects", **columns)
    fits = [
        quiet_fit(model, y, each, cluster, **columns)
        for each in within_strata(arm, 2 * cluster + sex)
    ]
    want = np.array([fit.test().statistic for fit in fits])
    assert len(result.null_distribution) == len(want) == 96
    found = result.null_distribution[np.isfinite(result.null_distribution)]
    assert_close(*(np.sort(x[np.abs(x) > 1e-9]) for x in (found, want)), atol=1e-9)


def test_sampling_follows_the_enumeration():
    trial = EXCHANGEABLE, Y, STEPS[CLUSTER] <= PERIOD, CLUSTER
    options = {"scheme": "sequences", "period": PERIOD, "strata": STRATA[CLUSTER]}
    exact = np.sort(randomization_test(*trial, **options).null_distribution)
    drawn = np.concatenate(
        [
            randomization_test(
                *trial, n_resamples=150, random_state=seed, **options
            ).null_distribution
            for seed in range(20)
        ]
    )
    nearest = np.abs(drawn[:, None] - exact).argmin(axis=1)
    assert_close(exact[nearest], drawn)
    assert stats.chisquare(np.bincount(nearest, minlength=len(exact))).pvalue > 0.001


ALLOWED = pd.DataFrame([a for a in within_strata(ARMS, 0 * ARMS) if a[0] != a[1]])


@pytest.mark.parametrize(
    "allocations",
    [
        ALLOWED,
        ALLOWED.iloc[:, ::-1].rename(columns=str).astype(bool),
        ALLOWED.map({1: "New ", 0: "old"}.get),
    ],
)
def test_allocations(allocations):
    arm = np.array(["old", "new"])[ARMS[CLUSTER]]
    model = BetweenClusterDOOR(treated="new")
    result = randomization_test(model, Y, arm, CLUSTER, allocations=allocations)
    assignments = [arms[CLUSTER] for arms in ALLOWED.to_numpy()]
    assert_enumerates(result, BetweenClusterDOOR(), assignments)


def test_allocations_follow_the_labels_of_the_arms():
    allowed = ALLOWED[ALLOWED[0] == 1]
    model = BetweenClusterDOOR(treated=0)
    result = randomization_test(model, Y, ARMS[CLUSTER], CLUSTER, allocations=allowed)
    assert_enumerates(result, model, [arms[CLUSTER] for arms in allowed.to_numpy()])


@pytest.mark.parametrize(
    ("scheme", "own", "arms"),
    [
        ("sequences", STEPS, lambda steps: steps[CLUSTER] <= PERIOD),
        ("crossover", ARMS, lambda first: (first[CLUSTER] + PERIOD) % 2),
    ],
)
def test_allocations_of_sequences(scheme, own, arms):
    allowed = [each for each in within_strata(own, STRATA) if each[0] == own[0]]
    result = randomization_test(
        *(EXCHANGEABLE, Y, arms(own), CLUSTER),
        scheme=scheme,
        period=PERIOD,
        sequence=own[CLUSTER],
        allocations=pd.DataFrame(allowed),
    )
    assert_enumerates(result, EXCHANGEABLE, map(arms, allowed), period=PERIOD)


WEDGE = {"treatment": STEPS[CLUSTER] <= PERIOD, "period": PERIOD}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "scheme must be one of"),
        ({"allocations": ALLOWED[ALLOWED[0] == 0]}, "trial's own assignment"),
        ({"allocations": ALLOWED.iloc[:, 1:]}, "Missing: 0"),
        ({"allocations": ALLOWED.assign(score=1)}, "these data: 'score'"),
        ({"allocations": ALLOWED + 1}, "must hold the labels"),
        ({"allocations": ALLOWED, "scheme": "subjects"}, "allocations lists"),
        ({"scheme": "sequences"}, "Pass period="),
        ({"scheme": "clusters", "strata": PERIOD}, "strata varies within"),
        (WEDGE | {"scheme": "subjects"}, "Use 'sequences'"),
        (WEDGE | {"scheme": "sequences", "sequence": ARMS[CLUSTER]}, "does not follow"),
        (WEDGE | {"scheme": "sequences", "period": PERIOD > 0}, "both arms in one"),
        (
            WEDGE | {"scheme": "crossover", "treatment": 1 + CLUSTER % 2 <= PERIOD},
            "opposite",
        ),
        ({"scheme": "clusters", "n_resamples": 10**12}, "n_resamples.*limit"),
    ],
)
def test_refusals(options, message):
    options = {"y": Y, "treatment": ARMS[CLUSTER], "cluster": CLUSTER} | options
    with pytest.raises(ValueError, match=message):
        randomization_test(AdjustedDOOR(), **options)


@pytest.mark.parametrize("name", ["period", "covariates"])
def test_a_column_that_nothing_would_use_is_refused(name):
    trial = BetweenClusterDOOR(), Y, ARMS[CLUSTER], CLUSTER
    with pytest.raises(ValueError, match=f"cannot use {name}"):
        randomization_test(*trial, scheme="clusters", **{name: PERIOD})


def test_enumerating_large_counts_forms_no_subjects():
    model = WithinClusterDOOR(correction=LargeClusters())
    result = randomization_test(
        *(model, [1, 1, 2], [1, 0, 0], [1, 1, 1]),
        scheme="subjects",
        sample_weight=[1, 40_000, 50_000],
        n_resamples=99_999,
        alternative="greater",
    )
    assert result.pvalue == 40_001 / 90_001
