"""The tipping point scores merged rows, and must equal a plain fit at every point."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    EqualWeights,
    Exchangeable,
    HybridDOOR,
    InverseVarianceWeights,
    KaplanMeier,
    Measurement,
    TimeToEvent,
    WithinClusterDOOR,
    tipping_point,
)
from doorcrt.scores._contests import PriorityKernel

pytestmark = pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")

TIERS = [TimeToEvent("days", event="died"), Measurement("score", threshold=2)]
EXCHANGEABLE = AdjustedDOOR(correlation=Exchangeable())
CASES = {
    "between": (BetweenClusterDOOR(), "parallel", {}),
    "equal": (BetweenClusterDOOR(weighting=EqualWeights()), "mixed", {}),
    "variance": (WithinClusterDOOR(weighting=InverseVarianceWeights()), "mixed", {}),
    "hybrid": (HybridDOOR(), "mixed", {}),
    "strata": (AdjustedDOOR(), "parallel", {"strata": "sex"}),
    "covariate": (EXCHANGEABLE, "parallel", {"covariates": "sex"}),
    "wedge": (EXCHANGEABLE, "wedge", {"period": "period"}),
    "exposure": (
        clone(EXCHANGEABLE).set_params(effect="by-exposure"),
        "wedge",
        {"period": "period"},
    ),
}


def simulated_trial(n=480):
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"site": rng.integers(8, size=n)})
    df["period"] = rng.integers(3, size=n)
    df["sex"], df["mixed"], df["died"] = rng.integers(2, size=(3, n))
    df["parallel"] = df["site"] % 2
    df["wedge"] = 1 * (df["period"] > df["site"] % 2)
    df["days"] = np.minimum(rng.integers(1, 9, n) + df["site"] // 2, 8)
    df["score"] = np.where(rng.random(n) < 0.2, np.nan, rng.integers(10, size=n))
    df["n"], df["w"] = rng.integers(1, 3, size=(2, n))
    return df


TRIAL = simulated_trial()


def split_by_hand(df, arm, treated_shift, control_shift):
    shift = np.where(df[arm], treated_shift, control_shift) * df["score"].isna()
    filled = df.assign(score=np.where(shift > 0, 0, 9), w=df["w"] * abs(shift))
    both = [df.assign(w=df["w"] * (1 - abs(shift))), filled]
    return pd.concat(both, ignore_index=True).query("w > 0")


@pytest.mark.parametrize(
    ("name", "censoring"),
    [(name, None) for name in CASES]
    + [(name, KaplanMeier(7)) for name in ("between", "equal", "variance", "wedge")],
)
def test_each_point_is_a_plain_fit_of_the_split_subjects(name, censoring):
    model, arm, columns = CASES[name]
    model = clone(model).set_params(priorities=TIERS, censoring=censoring)
    columns = columns | {"sample_weight": "n", "probability_weight": "w"}
    model.fit(TRIAL, arm, "site", **columns)
    shifts = [-1, -0.3, 0, 0.6]
    table = tipping_point(model, treated_shifts=shifts, control_shifts=shifts)
    for point in [(-1, 0.6), (-0.3, 0), (0.6, -0.3)]:
        model.fit(split_by_hand(TRIAL, arm, *point), arm, "site", **columns)
        found = table.loc[point, ["estimate", "se", "df"]]
        np.testing.assert_allclose(found, [model.estimate_, model.se_, model.df_], 1e-9)


@pytest.mark.parametrize("name", ["between", "variance", "hybrid", "wedge"])
def test_a_finer_grid_compares_no_more_pairs(name, monkeypatch):
    model, arm, columns = CASES[name]
    model = clone(model).set_params(priorities=TIERS).fit(TRIAL, arm, "site", **columns)
    against, n_weights = PriorityKernel.against, []

    def counted(self, subjects, opponents, layout, *, treated):
        n_weights[-1] += opponents.size
        return against(self, subjects, opponents, layout, treated=treated)

    monkeypatch.setattr(PriorityKernel, "against", counted)
    for shifts in ([0], None):
        n_weights.append(0)
        tipping_point(model, treated_shifts=shifts, control_shifts=shifts)
    assert n_weights[0] == n_weights[1] > 0
