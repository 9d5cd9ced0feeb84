"""The models behind observation weights: counts, calibration, and numbered sites."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.compose import ColumnTransformer
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.tree import DecisionTreeClassifier
from statsmodels.api import Logit, add_constant

from doorcrt import DOORWarning, observation_weights
from tests.examples import assert_close


def losses(site_sd=0.0, n=1200):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"site": np.arange(n) % 20, "x": rng.normal(size=n)})
    frame["arm"] = frame["site"] % 2
    frame["age"] = rng.integers(50, 80, n)
    frame["n"] = rng.integers(4, size=n)
    of_site = rng.normal(0, site_sd, 20)[frame["site"]]
    frame["seen"] = rng.random(n) < special.expit(0.8 + 0.7 * frame["x"] + of_site)
    return frame


FRAME = losses()


def weights(frame, predictors="x", **options):
    return observation_weights(
        frame["seen"], frame["arm"], frame[predictors], **options
    )


class DropsWeights(ClassifierMixin, BaseEstimator):
    def fit(self, X, y, sample_weight=None):
        self.share_ = y.mean()
        return self

    def predict_proba(self, X):
        return np.tile([1 - self.share_, self.share_], (len(X), 1))


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(),
        make_pipeline(SplineTransformer(), LogisticRegression()),
        KNeighborsClassifier(100),
        DecisionTreeClassifier(min_samples_leaf=150, random_state=0),
        DropsWeights(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_any_classifier_takes_counts_as_repeated_rows(model, routing):
    repeated = FRAME.loc[FRAME.index.repeat(FRAME["n"])]
    expected = weights(repeated, model=model).groupby(level=0).first()
    with sklearn.config_context(enable_metadata_routing=routing):
        found = weights(FRAME, model=model, sample_weight=FRAME["n"])
    assert_close(found[FRAME["n"] > 0], expected, 1e-6)


def test_counts_too_large_to_repeat():
    counts = FRAME["n"] * 10**6
    model = LogisticRegression(tol=1e-10)
    found = weights(FRAME, model=model, sample_weight=counts)
    assert_close(found, weights(FRAME, sample_weight=counts), 1e-5)
    with pytest.raises(ValueError, match=r"limit is 5,000,000.*takes sample_weight"):
        weights(FRAME, model=make_pipeline(model), sample_weight=counts)


def test_a_pipeline_that_names_columns_is_told_what_it_is_given():
    columns = ColumnTransformer([("spline", SplineTransformer(), ["x"])])
    with pytest.raises(ValueError, match="selects columns by name"):
        weights(FRAME, model=make_pipeline(columns, LogisticRegression()))


@pytest.mark.parametrize("counts", [None, FRAME["n"]])
@pytest.mark.parametrize(
    ("model", "share"),
    [
        (RandomForestClassifier(20, random_state=0), r"[5-8]\d%"),
        (LogisticRegression(class_weight="balanced"), r"1[2-9]\d%"),
    ],
    ids=["overfitted", "miscalibrated"],
)
def test_weights_that_do_not_add_up_to_their_arm(model, share, counts):
    with pytest.warns(DOORWarning, match=f"add up to {share}") as caught:
        weights(FRAME, ["x", "age"], model=model, sample_weight=counts)
    assert len(caught) == 2


@pytest.mark.parametrize("dtype", [int, float, str])
def test_site_numbers_that_predict_losses_are_doubted(dtype):
    frame = losses(site_sd=0.8).astype({"site": dtype})
    with pytest.warns(DOORWarning, match="'site'.* 20 values.*categorical") as caught:
        weights(frame, ["x", "age", "site"])
    assert len(caught) == 1
    followed = weights(frame.astype({"site": "category"}), ["site"])
    assert_close(followed.groupby(frame["site"]).mean(), 1, 1e-6)


def test_site_numbers_in_a_count_table_are_doubted():
    table = losses(site_sd=0.8)[["site", "arm", "seen"]].value_counts().reset_index()
    with pytest.warns(DOORWarning, match="categorical"):
        weights(table, "site", sample_weight=table["count"])


def test_numbers_that_the_model_fits_are_quiet():
    found = weights(FRAME, ["x", "age", "site"])
    assert_close(found.groupby(FRAME["arm"]).mean(), 1, 0.05)


@pytest.mark.parametrize(("n", "is_doubted"), [(30, False), (120, True)])
def test_a_small_arm_may_stray_further(n, is_doubted, recwarn):
    observed = np.arange(n) % 6 > 0
    model = DummyClassifier(strategy="constant", constant=1)
    found = observation_weights(observed, [1] * n, np.linspace(0, 1, n), model=model)
    assert_close(found.mean(), 5 / 6)
    assert len(recwarn) == is_doubted


def test_the_default_model_is_an_unpenalised_logistic_regression_in_each_arm():
    rng = np.random.default_rng(0)
    arm, x = np.arange(400) % 2, rng.normal(size=(400, 2))
    seen = rng.random(400) < special.expit(1 + x[:, 0] * (1 - 2 * arm))
    weights = np.asarray(observation_weights(seen, arm, x))
    for own in (arm == 0, arm == 1):
        chances = Logit(seen[own], add_constant(x[own])).fit(disp=False).predict()
        assert weights[own] == pytest.approx(seen[own] / chances, rel=1e-6)
