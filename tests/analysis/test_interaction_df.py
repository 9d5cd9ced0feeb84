"""The joint test of several subgroups goes by the pair with the fewest df."""

import numpy as np
import pandas as pd
import pytest

from doorcrt import WithinClusterDOOR, subgroup_analysis
from tests.examples import assert_close


def interaction(frame):
    trial = frame["y"], frame["arm"], frame["site"]
    return subgroup_analysis(WithinClusterDOOR(), *trial, by=frame["region"]).iloc[0]


@pytest.mark.parametrize(("n_small", "is_bound"), [(2, True), (12, False)])
def test_one_pair_with_few_degrees_of_freedom_brings_bonferroni(n_small, is_bound):
    rng = np.random.default_rng(0)
    regions = np.repeat([0, 1, 2], [12, 12, n_small])
    site = np.repeat(np.arange(len(regions)), 20)
    frame = pd.DataFrame({"site": site, "region": regions[site]})
    frame["arm"] = frame.index % 2
    frame["y"] = rng.normal(size=len(frame)) - frame["arm"] * (frame["region"] == 0)

    pairs = [interaction(frame[frame["region"] != region]) for region in range(3)]
    bound = 3 * min(pair["interaction_pvalue"] for pair in pairs)
    found = interaction(frame)
    assert ("Bonferroni" in found["note"]) == is_bound
    if is_bound:
        assert_close(found["interaction_pvalue"] / bound, 1)
    else:
        assert bound / 3 < found["interaction_pvalue"] < bound
