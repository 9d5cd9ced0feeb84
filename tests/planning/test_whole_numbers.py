"""R passes whole numbers as floats, and every count and seed must take them."""

import pandas as pd
import pytest
from joblib import parallel_config

from doorcrt import (
    AdjustedDOOR,
    CustomScenario,
    Scenario,
    plots,
    power,
    power_summary,
    sample_size,
    simulate,
)
from tests.examples import columns


def parallel(whole):
    return Scenario(
        design="parallel",
        n_clusters=whole(8),
        cluster_size=whole(10),
        icc=0.05,
        effect=1,
    )


def wedge(whole):
    return parallel(whole).replace(design="stepped-wedge", n_periods=whole(3))


def schedule(whole):
    return Scenario(
        design="schedule",
        schedule=[[whole(0), whole(1)], [whole(0), whole(0)]],
        n_periods=whole(2),
        n_clusters=whole(4),
        cluster_size=[whole(size) for size in (4, 6, 8, 10)],
        icc=0.05,
    ).replace(n_clusters=whole(8))


def custom(whole):
    def draw(n_clusters, rng):
        assert isinstance(n_clusters, int)
        return parallel(int).replace(n_clusters=n_clusters).sample(rng)

    return CustomScenario(draw, n_clusters=whole(8), multiple_of=whole(4))


def runs(whole):
    return {"n_replicates": whole(20), "random_state": whole(3), "n_jobs": whole(2)}


def curve(whole):
    ax = plots.power_curve(custom(whole), values=[whole(8)], **runs(whole))
    return ax.lines[0].get_xydata().tolist()


CALLS = {
    "wedge": wedge,
    "schedule": schedule,
    "sample": lambda whole: wedge(whole).sample(whole(1)),
    "from_trial": lambda whole: Scenario.from_trial(
        *columns(parallel(int).sample(0)), n_clusters=whole(20), treated=whole(1)
    ),
    "power": lambda whole: power(wedge(whole), method="simulation", **runs(whole)),
    "power_summary": lambda whole: power_summary(
        wedge(whole), method="simulation", **runs(whole)
    ),
    "simulate": lambda whole: simulate(
        {0: AdjustedDOOR()}, wedge(whole), **runs(whole)
    ),
    "custom power": lambda whole: power(custom(whole), **runs(whole)),
    "custom size": lambda whole: sample_size(custom(whole), **runs(whole)),
    "power_curve": curve,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_float_gives_what_its_integer_gives(call):
    with parallel_config(backend="threading"):
        found, expected = call(float), call(int)
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected)
    else:
        assert repr(found) == repr(expected)
