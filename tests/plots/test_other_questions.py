"""Plots of subgroups, exposure times, missing outcomes and periods."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    Independent,
    Scenario,
    compare,
    plots,
    subgroup_analysis,
    tipping_point,
)
from tests.examples import assert_close, columns

WEDGE = Scenario(
    design="stepped-wedge",
    n_clusters=12,
    n_periods=4,
    cluster_size=80,
    icc=0.1,
    effect=0.3,
).sample(0)
Y, ARM, CLUSTER = columns(
    Scenario(
        design="parallel", n_clusters=30, cluster_size=30, icc=0.02, effect=0.4
    ).sample(0)
)
MODEL = BetweenClusterDOOR()


def shown(ax):
    ax.figure.canvas.draw()
    return " ".join(text.get_text() for text in ax.figure.findobj(Text))


def over_periods(period=WEDGE["period"], **options):
    return AdjustedDOOR(**options).fit(*columns(WEDGE), period=period)


def test_subgroups_stand_under_their_variable():
    by = {"Sex": np.where(Y.index % 2, "female", "male"), "$x$": Y.index % 3}
    table = subgroup_analysis(MODEL, Y, ARM, CLUSTER, by=by)
    ax = plots.forest(table)
    labels = [text.get_text() for text in ax.get_yticklabels()]
    assert labels == ["Sex", "female", "male", r"\$x\$", "0", "1", "2"]
    assert_close(ax.lines[0].get_xdata()[[1, 2, 4, 5, 6]], table["estimate"])
    assert f"interaction: {table['interaction_pvalue'].iloc[0]:.4f}" in shown(ax)
    assert "; 225 / 225" in shown(ax)


@pytest.mark.parametrize("n_subgroups", [2, 8])
def test_no_words_of_a_subgroup_forest_overlap(n_subgroups):
    by = {"group": Y.index % n_subgroups}
    ax = plots.forest(subgroup_analysis(MODEL, Y, ARM, CLUSTER, by=by))
    # A tick at the very edge reaches furthest toward the column of figures.
    ax.set(xlim=(0.25, 0.875), xticks=[0.25, 0.5, 0.875])
    ax.figure.canvas.draw()
    figures = ax.child_axes[0].get_yticklabels()
    texts = [*ax.texts, *ax.get_xticklabels(), ax.xaxis.label, *figures]
    boxes = [text.get_window_extent() for text in texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(box.y0 >= 0 and box.x1 <= ax.figure.bbox.x1 for box in boxes)


def test_a_comparison_by_numbers_names_its_variable():
    table = compare({"door": MODEL}, Y, ARM, CLUSTER, by=(CLUSTER % 2).rename("week"))
    assert "week 1" in shown(plots.forest(table))


def test_exposure_draws_its_table():
    model = over_periods(effect="by-exposure")
    average, times, *_ = plots.exposure(model).lines
    assert_close(
        [*times.get_ydata(), average.get_ydata()[0]], model.exposure_table()["estimate"]
    )
    with pytest.raises(ValueError, match="by-exposure"):
        plots.exposure(over_periods())


def test_the_tipping_line_lies_where_the_conclusion_changes():
    y = Y.mask(Y.index % 6 == 0)
    table = tipping_point(MODEL, y, ARM, CLUSTER)
    ax = plots.tipping_point(table)
    assert f"observed outcomes only: {table.loc[(0, 0), 'estimate']:.3f}" in shown(ax)
    assert "The 75 missing outcomes in arm 1" in ax.get_xlabel()
    for treated, control in ax.collections[1].get_paths()[0].vertices[::5]:
        shifts = {"treated_shifts": [treated], "control_shifts": [control]}
        assert_close(tipping_point(MODEL, y, ARM, CLUSTER, **shifts)["low"], 0.5, 0.002)
    one_arm = tipping_point(MODEL, y, ARM, CLUSTER, treated_shifts=[0])
    assert "arm 0" in plots.tipping_point(one_arm).get_xlabel()
    with pytest.raises(TypeError, match="tipping_point"):
        plots.tipping_point(table.reset_index())


@pytest.mark.parametrize(
    ("correlation", "averages"), [(Independent(), True), (Exchangeable(), False)]
)
def test_blocks_show_weights_only_if_they_average_to_the_estimate(
    correlation, averages
):
    ax = plots.forest(over_periods(correlation=correlation))
    assert ("weight" in shown(ax)) == averages


def test_a_wedges_levels_are_marked_as_pooled():
    assert "pooled over periods" in shown(plots.rank_distribution(over_periods()))


def test_periods_of_two_columns_are_plain_text():
    model = over_periods(pd.DataFrame({"year": 2020, "quarter": WEDGE["period"]}))
    assert plots.design(model).get_xticklabels()[0].get_text() == "2020: 1"
