"""Trials and estimators that many tests share."""

import json
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from sklearn.base import clone

from doorcrt import (
    BetweenClusterDOOR,
    Correction,
    DOORWarning,
    EqualWeights,
    HybridDOOR,
    LargeClusters,
    LargeSample,
    Measurement,
    MinimumVarianceMixing,
    Mixing,
    NotEstimableError,
    SmallSample,
    TimeToEvent,
    VanElterenWeights,
    Weighting,
    WithinClusterDOOR,
)

DATA = Path(__file__).parent / "data"


class Data(NamedTuple):
    y: object
    treatment: object
    cluster: object


P = Data([1, 2, 1, 3, 2, 2, 2, 3, 3, 3, 1, 3], [1] * 6 + [0] * 6, list("AABBCCDDEEFF"))
M = Data([1, 2, 2, 3, 1, 3, 2, 3, 1, 1, 3, 3], [1, 1, 0, 0] * 3, list("AAAABBBBCCCC"))


class RootWeights(Weighting):
    def within(self, clusters):
        return np.sqrt(clusters.n_treated * clusters.n_control)

    def between(self, clusters):
        return np.sqrt(clusters.n_treated), np.sqrt(clusters.n_control)


class Jackknife(Correction):
    def variance(self, terms):
        scaled = terms.residuals / (1 - terms.weights.leverage)
        return (scaled**2).sum(axis=-1), terms.weights.n_active - 1


class FixedMixing(Mixing):
    def __init__(self, weight=0.25):
        self.weight = weight

    def within_weight(self, terms):
        return self.weight


CLASSES = [WithinClusterDOOR, BetweenClusterDOOR, HybridDOOR]
ESTIMATORS = [
    WithinClusterDOOR(),
    WithinClusterDOOR(correction=LargeClusters()),
    WithinClusterDOOR(weighting=VanElterenWeights(), correction=SmallSample()),
    BetweenClusterDOOR(),
    BetweenClusterDOOR(weighting=EqualWeights(), correction=LargeSample()),
    BetweenClusterDOOR(correction=SmallSample()),
    HybridDOOR(),
    HybridDOOR(correction=LargeClusters(), mixing=MinimumVarianceMixing()),
    HybridDOOR(weighting=RootWeights(), correction=Jackknife(), mixing=FixedMixing()),
]


def simulated(name):
    frame = pd.read_csv(DATA / f"{name}.csv")
    return Data(frame["door"], frame["arm"], frame["cluster"])


def columns(frame):
    return Data(frame["y"], frame["treatment"], frame["cluster"])


def quiet_fit(estimator, *data, **options):
    """Fit a copy without warnings; None if there is no estimate."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DOORWarning)
        try:
            return clone(estimator).fit(*data, **options)
        except NotEstimableError:
            return None


def numbers(model):
    if model is None:
        return [np.nan] * 4
    return [model.estimate_, model.se_, model.df_, model.test().pvalue]


def assert_close(actual, expected, rtol=1e-8, atol=1e-11):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)


@st.composite
def trials(draw):
    """Small trials of any design, with few levels or with many.

    `assert_close` takes NaN for equal to NaN, so a trial with no standard error checks
    no variance. Most are therefore given three clusters that hold both arms.
    """
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    sizes = st.tuples(st.integers(0, 4), st.integers(0, 4)).filter(any)
    clusters = st.lists(sizes, min_size=3, max_size=8)
    arms = np.array(draw(clusters.filter(lambda arms: np.sum(arms, axis=0).all())))
    kind = rng.choice(["both arms", "parallel", "as drawn"], p=[0.85, 0.05, 0.1])
    if kind == "both arms":
        chosen = rng.choice(len(arms), 3, replace=False)
        arms[chosen] = rng.integers(1, 5, size=(3, 2))
    elif kind == "parallel":
        arm = rng.permutation(max(len(arms), 4)) % 2
        arms = np.eye(2, dtype=int)[arm] * rng.integers(1, 5, size=(len(arm), 1))
    cell = np.repeat(np.arange(arms.size), arms.ravel())
    y = rng.integers(draw(st.sampled_from([2, 3, 5, 100])), size=len(cell))
    return Data(y, cell % 2, cell // 2)


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text(encoding="utf-8"))


def table(name):
    return pd.read_csv(DATA / f"{name}.csv")


def blocked_trial(seed):
    """Draw a small, ragged trial: strata in or across clusters, gaps, mixed cells."""
    rng = np.random.default_rng(seed)
    n_clusters, n_periods, n_strata = rng.integers([5, 1, 1], [11, 4, 4])
    n_rows = rng.integers(3 * n_clusters, 70)
    cluster, period = rng.integers([n_clusters, n_periods], size=(n_rows, 2)).T
    by_visit = rng.integers(2, size=(n_clusters, n_periods))[cluster, period]
    frame = pd.DataFrame({"cluster": cluster, "period": period})
    frame["arm"] = [cluster % 2, by_visit, rng.integers(2, size=n_rows)][seed % 3]
    frame.loc[:1, "arm"] = 0, 1
    across = rng.integers(n_strata, size=n_rows)
    frame["stratum"] = across if seed % 4 == 0 else cluster // 2 % n_strata
    frame["age"] = rng.normal(size=n_rows)
    frame["sex"] = rng.integers(2, size=n_rows)
    latent = rng.normal(size=n_rows) + rng.normal(size=n_clusters)[cluster]
    frame["y"] = np.round((latent + frame["age"] / 2) * rng.choice([0.6, 1, 30]))
    return frame


def clinical_tiers(thresholds=(0, 0, 0)):
    death, hospital, score = thresholds
    return [
        TimeToEvent("death_time", event="death", threshold=death),
        TimeToEvent("hosp_time", event="hosp", threshold=hospital),
        Measurement("score", higher_is_better=True, threshold=score),
    ]


def assert_matches(found, expected, rtol=1e-8):
    """Compare a fit, or a row of a table, with an entry of a reference file."""
    if not isinstance(found, pd.Series):
        found = pd.Series([*numbers(found), *found.confidence_interval()], NAMES)
    wanted = [expected[name] for name in NAMES[:4]] + expected["interval"]
    assert_close(found[NAMES].astype(float), wanted, rtol)


NAMES = ["estimate", "se", "df", "pvalue", "low", "high"]


def words(model):
    return " ".join(str(model.summary()).split())


def by_subject(events):
    """Turn a row for each event into one for each subject."""
    subjects = events[events["status"] < 2].set_index("id")
    return subjects.assign(
        events=events[events["status"] == 2].groupby("id")["time"].agg(list)
    )
