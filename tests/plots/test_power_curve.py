"""Power over a range of one parameter."""

import pytest

from doorcrt import SequentialDesign, plots, power
from tests.planning.examples import WEDGE
from tests.plots.examples import BASE, points, shown


@pytest.mark.parametrize(
    ("changes", "over"),
    [
        ({"probabilities": [0.8, 0.2], "true_between": 0.56}, "true_between"),
        ({"cluster_size": 14.5, "size_cv": 0.4}, "size_cv"),
        ({"allocation": 0.12, "n_clusters": 80}, "n_clusters"),
        (
            {"design": "stepped-wedge", "n_periods": 9, "cluster_size": 18},
            "cluster_size",
        ),
        ({"design": "matched"}, "true_adjusted"),
    ],
)
def test_default_ranges_are_valid(changes, over):
    assert len(points(plots.power_curve(BASE.replace(**changes), over=over))) >= 10


def test_a_curve_changes_only_what_it_varies():
    listed = BASE.replace(cluster_size=[5, 5, 5, 201] * 5)
    ax = plots.power_curve(listed, over="cluster_size", values=[54])
    assert points(ax)[0, 1] == power(listed)
    with pytest.raises(ValueError, match="lists its cluster sizes"):
        plots.power_curve(listed, over="size_cv")
    test = {"looks": SequentialDesign(fractions=[0.5, 1]), "accrual": "clusters"}
    assert points(plots.power_curve(WEDGE, values=[24], **test))[0, 1] == power(
        WEDGE, **test
    )


@pytest.mark.parametrize(
    "over",
    ["n_clusters", "cluster_size", "effect", "true_within", "rank_icc", "size_cv"],
)
def test_each_point_is_the_power_at_its_value(over):
    plan = BASE.replace(design="two-group", n_clusters=60, cluster_size=60, effect=0.08)
    ax = plots.power_curve({r"_$\oops$": plan}, over=over, alpha=0.1)
    x, y = ax.lines[0].get_xydata()[-1]
    assert y == power(plan.replace(**{over: x}), alpha=0.1)
    assert "oops" in shown(ax)


def test_a_point_that_strains_the_formula_is_the_checked_power():
    plan = BASE.replace(design="two-group", n_clusters=8, probabilities=[0.5, 0.5])
    ax = plots.power_curve(plan, over="cluster_size", values=[2], alpha=0.1)
    assert points(ax)[0, 1] == power(plan.replace(cluster_size=2), alpha=0.1)
