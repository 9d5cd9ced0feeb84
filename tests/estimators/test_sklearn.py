import pickle

import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks

from doorcrt import DOORRanker, HybridDOOR, NotEstimableError
from tests.examples import (
    CLASSES,
    ESTIMATORS,
    FixedMixing,
    M,
    P,
    numbers,
    quiet_fit,
    simulated,
)


@pytest.mark.parametrize("cls", [*CLASSES, DOORRanker])
@pytest.mark.parametrize(
    "check",
    [
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_get_params_invariance",
        "check_mixin_order",
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_set_params",
        "check_valid_tag_types",
    ],
)
def test_data_free_checks(cls, check):
    getattr(estimator_checks, check)(cls.__name__, cls())


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_pickle_keeps_the_fit_and_clone_drops_it(estimator):
    model = quiet_fit(estimator, *simulated("mixed_equal"))
    assert str(pickle.loads(pickle.dumps(model)).summary()) == str(model.summary())
    assert repr(clone(model)) == repr(estimator)
    assert not hasattr(clone(model), "estimate_")


def test_nested_parameters_reach_the_next_fit_only():
    model = HybridDOOR(mixing=FixedMixing()).fit(*M)
    report = str(model.summary())
    model.set_params(mixing__weight=0.75, higher_is_better=True)
    assert str(model.summary()) == report
    assert model.fit(*M).within_weight_ == 0.75


@pytest.mark.parametrize("cls", CLASSES)
@pytest.mark.parametrize(
    "method", ["test", "confidence_interval", "summary", "win_statistics"]
)
def test_unfitted(cls, method):
    with pytest.raises(NotFittedError):
        getattr(cls(), method)()


def test_a_failed_fit_does_not_look_fitted():
    model = HybridDOOR()
    with pytest.raises(NotEstimableError):
        model.fit(*P)
    with pytest.raises(NotFittedError):
        model.simultaneous_intervals()


def test_a_failed_refit_does_not_leave_the_earlier_result():
    model = HybridDOOR().fit(*M)
    with pytest.raises(NotEstimableError):
        model.fit(*P)
    assert vars(model) == vars(HybridDOOR())


def test_parts_refit_to_the_same_numbers():
    trial = simulated("mixed_unequal")
    model = HybridDOOR(higher_is_better=True).fit(*trial)
    for part in (model.within_, model.between_):
        assert numbers(clone(part).fit(*trial)) == numbers(part)
