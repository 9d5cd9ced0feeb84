"""Partial credit over a range of grades."""

import numpy as np
import pytest
from matplotlib.contour import ContourSet

from doorcrt import BetweenClusterDOOR, partial_credit, plots
from tests.examples import assert_close
from tests.plots.examples import MODEL, TRIAL

STEPS = range(0, 101, 10)
KEYS = {(a, b): [100, a, b, 0] for a in STEPS for b in STEPS if b <= a}


@pytest.fixture(scope="module")
def model():
    """Treatment moves subjects from the best level and the worst to the middle two."""
    levels = ["well", "one event", "two events", "dead"]
    counts = [100, 120, 110, 70, 160, 50, 50, 140]
    estimator = BetweenClusterDOOR(levels=levels)
    return estimator.fit(levels * 2, [1] * 4 + [0] * 4, None, sample_weight=counts)


def contours(ax):
    return [each for each in ax.collections if isinstance(each, ContourSet)]


@pytest.mark.parametrize("null", [0, -3])
def test_the_lines_are_where_a_confidence_limit_meets_the_null(model, null):
    ax = plots.partial_credit(partial_credit(model, grades=KEYS, null=null))
    _, *lines = contours(ax)
    for line, limit in zip(lines, ["low", "high"], strict=True):
        keys = [[100, a, min(a, b), 0] for a, b in line.allsegs[0][0]]
        found = partial_credit(model, grades=keys)[limit]
        assert np.abs(found - null).max() < 0.05


def test_each_key_is_marked_by_its_conclusion_on_axes_that_name_the_levels(model):
    table = partial_credit(model, grades=KEYS)
    ax = plots.partial_credit(table)
    marks = {line.get_marker(): line.get_xydata() for line in ax.lines}
    assert_close(marks["+"], table.index[table["low"] > 0].tolist())
    assert_close(marks["_"], table.index[table["high"] < 0].tolist())
    assert sum(map(len, marks.values())) == len(KEYS)
    assert "one event" in ax.get_xlabel()
    assert "two events" in ax.get_ylabel()
    steps = contours(ax)[0].levels
    assert table["estimate"].between(steps[0], steps[-1]).all()


@pytest.mark.parametrize("n_blank", [5, len(KEYS)])
def test_keys_without_an_interval_are_marked_so(model, n_blank):
    table = partial_credit(model, grades=KEYS, alternative="greater")
    table.iloc[:n_blank, table.columns.get_indexer(["low", "high"])] = np.nan
    ax = plots.partial_credit(table)
    ax.figure.canvas.draw()
    assert len(ax.lines[-1].get_xdata()) == n_blank


@pytest.mark.parametrize(
    "names", [[(50, 0), (90, 0), (90, 50)], [(0, 0), (50, 50), (90, 90)]]
)
def test_too_few_pairs_for_contours_give_a_forest(model, names):
    table = partial_credit(model, grades={name: KEYS[name] for name in names})
    assert not contours(plots.partial_credit(table))


def test_numbered_keys_are_not_drawn_as_grades():
    keys = [[100, g, g, g, 0] for g in (20, 50, 80)]
    ax = plots.partial_credit(partial_credit(MODEL, *TRIAL, keys))
    assert ax.get_xlabel() == "Difference in mean grade"
