import numpy as np
import pytest

from doorcrt import (
    BetweenClusterDOOR,
    DOORWarning,
    HybridDOOR,
    LargeClusters,
    NotEstimableError,
    SmallSample,
    WithinClusterDOOR,
)
from tests.examples import CLASSES, M, P

TIED = M._replace(y=[2] * 12)
SEPARATED = M._replace(y=[1, 2, 3, 4] * 3)
ONE_TREATED_CLUSTER = P._replace(cluster=list("AAAAAADDEEFF"))
TWO_CLUSTERS = M._replace(cluster=list("AAAABBBBAAAA"))


@pytest.mark.parametrize(
    ("cls", "trial", "advice"),
    [
        (WithinClusterDOOR, P, "BetweenClusterDOOR"),
        (HybridDOOR, P, "BetweenClusterDOOR"),
        (BetweenClusterDOOR, M._replace(cluster=[1] * 12), "WithinClusterDOOR"),
        (HybridDOOR, M._replace(cluster=[1] * 12), "WithinClusterDOOR"),
    ],
)
def test_no_pair_names_the_estimator_that_fits(cls, trial, advice):
    with pytest.raises(NotEstimableError, match=advice):
        cls().fit(*trial)


@pytest.mark.parametrize(
    ("estimator", "trial", "estimate", "cause"),
    [
        *((cls(), TIED, 0.5, "variance is zero") for cls in CLASSES),
        *((cls(), SEPARATED, 1.0, "variance is zero") for cls in CLASSES),
        (WithinClusterDOOR(correction=LargeClusters()), TIED, 0.5, "variance is zero"),
        (BetweenClusterDOOR(), ONE_TREATED_CLUSTER, 53 / 72, "is in every pair"),
        (WithinClusterDOOR(correction=SmallSample()), TWO_CLUSTERS, 0.9, "needs 3"),
    ],
)
def test_no_variance_keeps_the_estimate_and_warns_once(
    estimator, trial, estimate, cause
):
    with pytest.warns(DOORWarning, match=cause) as caught:
        estimator.fit(*trial)
    assert [warning.filename for warning in caught] == [__file__]
    assert estimator.estimate_ == pytest.approx(estimate)
    inference = estimator.se_, estimator.test().pvalue, *estimator.confidence_interval()
    assert np.isnan(inference).all()
    assert estimator.win_statistics()["pvalue"].isna().all()
    assert cause in " ".join(str(estimator.summary()).split())


@pytest.mark.parametrize("copies", [3, 7, 49, 1001])
@pytest.mark.parametrize("cls", CLASSES)
def test_rounding_noise_is_no_variance(cls, copies):
    y, arm = [1, 2, 3, 2, 3, 3, 1] * copies, [1, 1, 1, 0, 0, 0, 0] * copies
    with pytest.warns(DOORWarning, match="variance is zero"):
        model = cls().fit(y, arm, np.repeat(np.arange(copies), 7))
    assert np.isnan(model.se_)


def test_hybrid_with_one_failed_part_names_the_other():
    trial = P._replace(cluster=list("AABBCCCDEEFF"))
    with pytest.warns(DOORWarning, match="BetweenClusterDOOR alone"):
        model = HybridDOOR().fit(*trial)
    assert np.isfinite(model.between_.se_)
    for method in ("weighted", "max", "difference"):
        assert np.isnan(model.test(method=method).pvalue)
    assert model.simultaneous_intervals()[["low", "high"]].isna().all(axis=None)


def test_identical_parts_lose_only_the_difference_test():
    y = np.random.default_rng(0).integers(2, size=80)
    model = HybridDOOR().fit(y, [0, 1] * 40, np.arange(80) // 4)
    with pytest.warns(DOORWarning, match="difference test has no variance"):
        assert np.isnan(model.test(method="difference").pvalue)
    assert model.test(method="max").pvalue == pytest.approx(model.test().pvalue)
