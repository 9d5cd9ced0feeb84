import numpy as np
import pytest

from doorcrt import (
    BetweenClusterDOOR,
    Correction,
    DOORWarning,
    HybridDOOR,
    InverseVarianceWeights,
    LargeClusters,
    LargeSample,
    NotEstimableError,
    SmallSample,
    VanElterenWeights,
    Weighting,
    WithinClusterDOOR,
)
from tests.examples import FixedMixing, Jackknife, M, assert_close, simulated
from tests.oracle import Oracle


class Returning(Weighting):
    def __init__(self, weights):
        self.weights = weights

    def within(self, clusters):
        return self.weights


def test_own_weighting():
    model = WithinClusterDOOR(weighting=Returning(np.array([1, 3, 0]))).fit(*M)
    assert model.estimate_ == pytest.approx((0.875 + 3 * 0.625) / 4)
    assert "user-defined (Returning" in " ".join(str(model.summary()).split())


def test_own_correction_equals_leaving_each_cluster_out():
    y, arm, cluster = simulated("within_unequal")
    model = WithinClusterDOOR(correction=Jackknife()).fit(y, arm, cluster)
    without = [
        WithinClusterDOOR().fit(y[rows], arm[rows], cluster[rows]).estimate_
        for rows in (cluster != label for label in set(cluster))
    ]
    assert_close(model.se_**2, np.sum((np.array(without) - model.estimate_) ** 2))


def test_own_mixing():
    model = HybridDOOR(mixing=FixedMixing(0.25)).fit(*M)
    assert model.estimate_ == pytest.approx(0.25 * 5 / 6 + 0.75 * 7 / 8)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"weighting": "equal"}, TypeError, r"EqualWeights\(\)"),
        ({"correction": SmallSample}, TypeError, "the class SmallSample"),
        ({"mixing": LargeSample()}, TypeError, r"WorkingModelMixing\(\)"),
        ({"correction": Correction()}, ValueError, "does not suit"),
        ({"between_weighting": VanElterenWeights()}, ValueError, "does not suit"),
        ({"between_correction": LargeClusters()}, ValueError, r"SmallSample\(\)"),
        ({"weighting": Returning(np.ones(2))}, ValueError, "one per cluster"),
        ({"weighting": Returning(-1.0)}, ValueError, "negative weight"),
        ({"weighting": Returning(0.0)}, NotEstimableError, "all zero"),
        ({"mixing": FixedMixing(1.2)}, ValueError, r"outside \[0, 1\]"),
        ({"mixing": FixedMixing([0.1, 0.2])}, ValueError, "one number per trial"),
    ],
)
def test_unusable_strategies_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        HybridDOOR(**options).fit(*M)


def test_inverse_variance_names_a_cluster_without_variance():
    with pytest.raises(NotEstimableError, match=r"zero in 'C'.*SampleSizeWeights"):
        WithinClusterDOOR(weighting=InverseVarianceWeights()).fit(*M)


def test_inverse_variance_names_a_dominant_cluster():
    model = WithinClusterDOOR(weighting=InverseVarianceWeights())
    with pytest.warns(DOORWarning, match="78% of the weight to cluster"):
        model.fit(*simulated("mixed_unequal"))
    assert round(model.estimate_, 2) == 0.14


def test_large_clusters_warns_of_small_ones_and_pairs_with_small_sample():
    with pytest.warns(DOORWarning, match="weighted mean is 2.0"):
        model = HybridDOOR(correction=LargeClusters()).fit(*M)
    assert isinstance(model.between_.correction, SmallSample)
    assert (model.within_.df_, model.df_) == (np.inf, 2)


@pytest.mark.parametrize("size", [30, 1_000, 100_000])
@pytest.mark.parametrize("kind", ["within", "between"])
def test_bell_mccaffrey_keeps_its_digits_when_one_cluster_dominates(kind, size):
    counts = np.array([size] * 4 + [1] * 4 + [2] * 4)
    cls = WithinClusterDOOR if kind == "within" else BetweenClusterDOOR
    model, oracle = cls().fit(*M, sample_weight=counts), Oracle(*M)
    oracle.m1, oracle.m2 = oracle.m1 * counts[::4], oracle.m2 * counts[::4]
    expected = oracle.variance(oracle.weights(kind), kind, "BellMcCaffrey")
    assert_close([model.se_**2, model.df_], expected)
