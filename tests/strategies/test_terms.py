import re

import numpy as np
import pytest

from doorcrt import (
    ClusterStatistics,
    CorrectionTerms,
    HybridDOOR,
    LargeSample,
    MixingTerms,
    PairWeights,
    SampleSizeWeights,
    WorkingModelMixing,
)
from tests.examples import DATA, M

VIEWS = ClusterStatistics, PairWeights, CorrectionTerms, MixingTerms


def members(view):
    return [name for name in dir(view) if not name.startswith("_")]


def given_to_strategies():
    seen = []

    class Weights(SampleSizeWeights):
        def within(self, clusters):
            seen.append(clusters)
            return super().within(clusters)

    class Variance(LargeSample):
        def variance(self, terms):
            seen.extend([terms, terms.weights, terms.clusters])
            return super().variance(terms)

    class Mix(WorkingModelMixing):
        def within_weight(self, terms):
            seen.extend([terms, terms.between_weights])
            return super().within_weight(terms)

    HybridDOOR(weighting=Weights(), correction=Variance(), mixing=Mix()).fit(*M)
    return seen


def test_strategies_get_read_only_arrays_in_the_exported_types():
    seen = given_to_strategies()
    assert set(map(type, seen)) == set(VIEWS)
    values = [getattr(view, name) for view in seen for name in members(view)]
    arrays = [value for value in values if isinstance(value, np.ndarray)]
    assert len(arrays) > 20
    assert not any(array.flags.writeable for array in arrays)


@pytest.mark.parametrize("view", VIEWS)
def test_every_member_is_documented(view):
    reference = (DATA.parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    assert set(members(view)) <= set(re.findall(r"`(\w+)`", reference))
