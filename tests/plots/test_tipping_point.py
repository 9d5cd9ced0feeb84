"""The estimate over assumptions about the missing outcomes."""

import pytest

from doorcrt import plots, tipping_point
from tests.examples import assert_close
from tests.plots.examples import ARM, CLUSTER, MODEL, Y, shown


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
