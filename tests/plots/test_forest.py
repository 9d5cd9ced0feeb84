"""The forest plot of a table or of a fit."""

import io
from dataclasses import replace
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    HybridDOOR,
    Independent,
    KaplanMeier,
    WithinClusterDOOR,
    compare,
    compare_arms,
    plots,
    subgroup_analysis,
)
from doorcrt.estimators._call import resolve
from doorcrt.methods._redistribution import redistribute
from doorcrt.plots._fit_rows import _between_clusters
from doorcrt.reading._arguments import TrialData
from doorcrt.reading._selection import select_trial
from tests import examples
from tests.examples import assert_close, columns
from tests.plots.examples import (
    ARM,
    BASE,
    CLUSTER,
    GRADES,
    MODEL,
    TRIAL,
    Y,
    labels,
    over_periods,
    points,
    shown,
)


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
    method, roster = resolve(model, data, None).prepare()
    weights = redistribute(select_trial(roster), method).weights
    known = BetweenClusterDOOR(priorities=tiers).fit(
        *data[:3], probability_weight=weights
    )
    found = _between_clusters(model.fit(*data[:3]))["estimate"].dropna()
    np.testing.assert_allclose(found, _between_clusters(known)["estimate"])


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


@pytest.mark.parametrize(
    ("correlation", "averages"), [(Independent(), True), (Exchangeable(), False)]
)
def test_blocks_show_weights_only_if_they_average_to_the_estimate(
    correlation, averages
):
    ax = plots.forest(over_periods(correlation=correlation))
    assert ("weight" in shown(ax)) == averages
