"""Pictures of a fitted trial: its design, tiers, levels and exposure times."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    plots,
)
from doorcrt.plots._tier_bars import draw_priorities
from tests.examples import assert_close, clinical_tiers, columns, table
from tests.planning.examples import SCENARIOS
from tests.plots.examples import (
    WEDGE_TRIAL,
    labels,
    over_periods,
    points,
    shown,
)


def test_the_design_grid_and_the_blocks():
    frame = SCENARIOS["gap"].replace(n_clusters=6).sample(0)
    model = AdjustedDOOR().fit(*columns(frame), period=frame["period"])
    ax = plots.design(model)
    rows = list(map(int, labels(ax)))
    sizes = frame.groupby(["cluster", "period"]).size().unstack().loc[rows].to_numpy()
    assert [int(text.get_text()) for text in ax.texts] == sizes[sizes > 0].tolist()
    arms = frame.pivot_table("treatment", "cluster", "period").loc[rows]
    states = ax.collections[0].get_array().astype(float).filled(np.nan)
    assert_close(states.reshape(6, 4), 1 - arms)
    assert_close(
        points(plots.forest(model))[:, 0], model.per_block_["estimate"].dropna()
    )
    assert labels(plots.forest(model))[0] == "period 3"
    for plot in (plots.influence, plots.rank_distribution):
        plot(model).figure.canvas.draw()


def test_the_tiers_bars_are_the_tables_shares():
    frame = table("prioritised_parallel")
    model = BetweenClusterDOOR(priorities=clinical_tiers()).fit(
        frame, frame["arm"], frame["cluster"]
    )
    bars = plots.priorities(make_pipeline(model)).containers
    widths = np.array([[bar.get_width() for bar in each] for each in bars]).T
    assert_close(
        widths[:-1], model.priority_table()[["wins", "ties", "uninformative", "losses"]]
    )
    assert_close(widths[-1] @ [1, 0.5, 0.5, 0], model.estimate_)
    names = [f"event {k}" for k in range(len(widths) - 1)]
    renamed = draw_priorities(model.priority_table(), names, None)
    assert labels(renamed) == [*names, "whole outcome"]
    for plot in (plots.forest, plots.influence, plots.design):
        plot(model).figure.canvas.draw()
    with pytest.raises(ValueError, match="needs the levels"):
        plots.rank_distribution(model)


def test_exposure_draws_its_table():
    model = over_periods(effect="by-exposure")
    average, times, *_ = plots.exposure(make_pipeline(model)).lines
    assert_close(
        [*times.get_ydata(), average.get_ydata()[0]], model.exposure_table()["estimate"]
    )
    with pytest.raises(ValueError, match="by-exposure"):
        plots.exposure(over_periods())


def test_a_wedges_levels_are_marked_as_pooled():
    assert "pooled over periods" in shown(plots.rank_distribution(over_periods()))


def test_periods_of_two_columns_are_plain_text():
    model = over_periods(pd.DataFrame({"year": 2020, "quarter": WEDGE_TRIAL["period"]}))
    assert plots.design(model).get_xticklabels()[0].get_text() == "2020: 1"


@pytest.mark.filterwarnings("ignore:.*dropped for a missing value")
@pytest.mark.parametrize("period", ["period", None])
def test_missing_outcomes_do_not_change_the_design(period):
    def drawn(y):
        model = AdjustedDOOR(nan_policy="omit")
        model.fit(y, "treatment", "cluster", period=period, data=WEDGE_TRIAL)
        return shown(plots.design(model))

    is_lost = (WEDGE_TRIAL["cluster"] == 1) | (WEDGE_TRIAL["period"] == 4)
    assert drawn(WEDGE_TRIAL["y"].mask(is_lost)) == drawn(WEDGE_TRIAL["y"])
