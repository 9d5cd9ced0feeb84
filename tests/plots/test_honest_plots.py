"""A plot shows the right numbers on the right side, or refuses."""

import io
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    HybridDOOR,
    KaplanMeier,
    Scenario,
    SequentialDesign,
    WithinClusterDOOR,
    compare,
    compare_arms,
    partial_credit,
    plots,
    power,
)
from doorcrt.estimators._interface import prepare
from doorcrt.methods._redistribution import redistribute
from doorcrt.plots._fit_rows import _between_clusters
from doorcrt.plots._tier_bars import draw_priorities
from doorcrt.reading._arguments import TrialData
from doorcrt.reading._selection import select_trial
from tests import examples
from tests.examples import assert_close, clinical_tiers, columns, table
from tests.planning.examples import SCENARIOS, WEDGE

BASE = Scenario(design="parallel", n_clusters=20, cluster_size=40, icc=0.05, effect=0.3)
TRIAL = columns(BASE.sample(1))
MODEL = BetweenClusterDOOR().fit(*TRIAL)
GRADES = partial_credit(
    MODEL, *TRIAL, {"a": [1, 0.9, 0.5, 0.2, 0], "b": [1, 1, 1, 0, 0]}
)


def points(ax, marker="o"):
    return next(line for line in ax.lines if line.get_marker() == marker).get_xydata()


def labels(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def through_a_file(frame):
    return pd.read_csv(io.StringIO(frame.to_csv()), index_col=0)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.rename(index=lambda name: name.replace("_", " ").upper()),
        lambda t: t.reset_index(),
        lambda t: t.convert_dtypes(),
        lambda t: t[["estimate", "low", "high"]],
        lambda t: pd.concat({"ours": t}),
        through_a_file,
    ],
)
@pytest.mark.parametrize(
    "source", [MODEL.win_statistics(), GRADES], ids=["wins", "grades"]
)
def test_a_changed_table_keeps_its_scale(source, change):
    before, after = plots.forest(source), plots.forest(change(source))
    assert_close(points(after), points(before))
    assert after.get_xlabel() == before.get_xlabel()


def test_tables_on_two_scales_are_refused():
    with pytest.raises(ValueError, match="scale"):
        plots.forest(pd.concat([compare({"door": MODEL}, *TRIAL), GRADES]))


def test_numbered_keys_are_not_drawn_as_grades():
    keys = [[100, g, g, g, 0] for g in (20, 50, 80)]
    ax = plots.partial_credit(partial_credit(MODEL, *TRIAL, keys))
    assert ax.get_xlabel() == "Difference in mean grade"


def test_long_labels_stay_distinct():
    start = "Usual care plus home visits by a nurse who has been trained for it, " * 2
    arm = np.where(TRIAL.treatment, f"{start}weekly", f"{start}monthly")
    model = BetweenClusterDOOR(treated=f"{start}weekly")
    estimators = {f"{start}{end}": model for end in "ab"}
    ax = plots.forest(compare(estimators, TRIAL.y, arm, TRIAL.cluster))
    assert (
        len(set(labels(ax))) == len({t.get_text().strip("←→ ") for t in ax.texts}) == 2
    )


@pytest.mark.parametrize(("parse_math", "shown"), [(True, r"\$5"), (False, "$5")])
def test_dollars_follow_mathtext(parse_math, shown):
    with plt.rc_context({"text.parse_math": parse_math}):
        assert labels(plots.forest(compare({"$5": MODEL}, *TRIAL))) == [shown]


@pytest.mark.parametrize(
    "cls", [WithinClusterDOOR, BetweenClusterDOOR, HybridDOOR, AdjustedDOOR]
)
def test_a_fits_forest_ends_in_its_own_estimate(cls):
    model = cls().fit(*columns(BASE.replace(design="mixture").sample(0)))
    ax = plots.forest(model)
    assert_close(points(ax, "D")[-1, 0], model.estimate_)
    words = [text.get_text() for text in ax.child_axes[0].get_yticklabels()]
    weights = [float(w.split("weight ")[1][:-1]) for w in words if "weight" in w]
    if cls is HybridDOOR:  # its clusters do not average to its estimate
        assert not weights
    else:
        assert sum(weights) == pytest.approx(100, abs=0.5)
        assert np.dot(weights, points(ax, "o")[:, 0]) / 100 == pytest.approx(
            model.estimate_, abs=0.003
        )
    if cls is BetweenClusterDOOR:
        assert sum(name.endswith(": arm 1") for name in labels(ax)) == 5


def test_adjusted_intervals():
    arms = compare_arms(MODEL, TRIAL.y, TRIAL.cluster % 3, TRIAL.cluster, control=0)
    for adjusted, names in [
        (False, ["low", "high"]),
        (True, ["adjusted_low", "adjusted_high"]),
    ]:
        lines = plots.forest(arms, adjusted=adjusted).collections[0].get_segments()
        assert_close(np.array(lines)[..., 0], arms[names])
    with pytest.raises(ValueError, match="compare_arms"):
        plots.forest(MODEL, adjusted=True)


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
    bars = plots.priorities(model).containers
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


def test_a_between_fits_row_is_its_cluster_against_the_other_arm():
    y, arm, cluster = TRIAL
    own, controls = y[cluster == 1].to_numpy(), y[arm == 0].to_numpy()
    expected = np.mean(0.5 + np.sign(controls - own[:, None]) / 2)
    assert_close(points(plots.forest(MODEL))[0, 0], expected)


def test_a_clusters_estimate_under_kaplan_meier_is_its_weighted_one():
    df = examples.table("staggered")
    tiers = [replace(tier, horizon=12) for tier in examples.clinical_tiers()[:2]]
    data = TrialData(df, df["arm"], df["cluster"])
    model = BetweenClusterDOOR(priorities=tiers, censoring=KaplanMeier(12))
    method, roster = prepare(model, data)
    weights = redistribute(select_trial(roster), method).weights
    known = BetweenClusterDOOR(priorities=tiers).fit(
        *data[:3], probability_weight=weights
    )
    found = _between_clusters(model.fit(*data[:3]))["estimate"].dropna()
    np.testing.assert_allclose(found, _between_clusters(known)["estimate"])
