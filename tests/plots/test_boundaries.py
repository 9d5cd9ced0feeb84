"""A sequential design's boundaries, and a trial's path."""

import pytest

from doorcrt import SequentialDesign, plots
from tests.examples import assert_close
from tests.plots.examples import GRADES, MODEL


def test_boundaries_with_a_path():
    design = SequentialDesign(fractions=[0.5, 1])
    path = design.monitor([MODEL], fractions=[0.6])
    lines = {
        line.get_label(): line.get_xydata()
        for line in plots.boundaries(design, path).lines
    }
    assert_close(lines["efficacy, as planned"], design.boundaries()[["fraction", "z"]])
    assert_close(
        plots.boundaries(design).lines[1].get_ydata(), -design.boundaries()["z"]
    )
    assert_close(lines["observed"], path[["fraction", "z"]])
    with pytest.raises(TypeError, match="monitor"):
        plots.boundaries(design, GRADES)
