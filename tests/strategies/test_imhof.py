import numpy as np
import pytest
from scipy import stats

from benchmarks import calibration
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    HybridDOOR,
    Imhof,
    Scenario,
    WithinClusterDOOR,
    simulate,
)
from tests.examples import M, assert_close, columns

UNEQUAL = Scenario(
    design="two-group", cluster_size=[200, 60, 10, 10, 8, 8, 6, 4], icc=0.1
)


def test_its_critical_value_is_exact_under_the_working_model():
    model = WithinClusterDOOR(correction=Imhof()).fit(*columns(UNEQUAL.sample(0)))
    clusters = model.per_cluster_
    w = clusters["weight"].to_numpy()
    variances = (1 / clusters["n_treated"] + 1 / clusters["n_control"]).to_numpy()
    errors = np.random.default_rng(0).normal(0, np.sqrt(variances), (400_000, len(w)))
    estimates = errors @ w
    squares = (w * (errors - estimates[:, None])) ** 2
    reported = squares @ (w**2 * variances / squares.mean(axis=0))
    rejects = np.abs(estimates) > stats.t.isf(0.025, model.df_) * np.sqrt(reported)
    assert rejects.mean() == pytest.approx(0.05, abs=0.0012)


def test_it_changes_only_the_within_degrees_of_freedom():
    trial = columns(UNEQUAL.sample(0))
    exact, default = (HybridDOOR(correction=c).fit(*trial) for c in (Imhof(), None))
    assert_close(exact.covariance_, default.covariance_)
    assert exact.between_.df_ == default.between_.df_
    assert default.within_.df_ < exact.within_.df_ < 7


@pytest.mark.parametrize("cls", [BetweenClusterDOOR, AdjustedDOOR])
def test_other_estimators_refuse_it(cls):
    with pytest.raises(ValueError, match=r"Imhof\(\) does not suit"):
        cls(correction=Imhof()).fit(*M)


def test_coverage_on_a_sample_of_the_calibration_grid():
    grid = filter(calibration.has_within, calibration.calibration_grid())
    hardest = [s for s in grid if (s.n_clusters, s.size_cv, s.icc) == (10, 1, 0.4)]
    table = simulate(
        calibration.EXACT_WITHIN, hardest, n_replicates=4000, random_state=0
    )
    assert table["coverage"].between(0.935, 0.97).all()
