"""The flow diagram and the survival curves, which only a report draws."""

import numpy as np
import pytest
from matplotlib.patches import Rectangle
from scipy import stats

from doorcrt.plots._flow import Box, draw_flow
from doorcrt.plots._survival import Times, draw_survival
from tests.examples import assert_close

# Drawing fails if matplotlib takes this for mathematics, and warns of the bell.
ODD = "_$\\oops$ <b>\a"
STAGES = ["Allocation", "Follow-up", "Analysis"]
REASONS = [
    f"Moved out of the district before the final visit, and could not be traced: {k}"
    for k in range(8)
]


def flow(n_groups, reasons):
    groups = [
        [
            Box(f"{ODD} {k}", ["15 clusters", "1,000 participants"]),
            Box("Not analysed: 28", reasons=reasons),
            Box("Analysed", ["15 clusters", "972 participants"]),
        ]
        for k in range(n_groups)
    ]
    return draw_flow(Box("Randomized", ["30 clusters"]), STAGES, groups)


@pytest.mark.parametrize(
    ("n_groups", "reasons"),
    [
        (1, []),
        (2, REASONS),
        (4, ["W" * 900 + ": 7", " " * 99]),
        (3, REASONS),
        (3, []),
        (9, REASONS[:1]),
    ],
)
def test_a_flow_diagrams_words_stay_inside_boxes_that_do_not_meet(n_groups, reasons):
    ax = flow(n_groups, reasons)
    ax.figure.canvas.draw()
    boxes = [p.get_window_extent() for p in ax.patches if isinstance(p, Rectangle)]
    assert len(boxes) == 1 + 3 * n_groups
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert ax.figure.get_figheight() < 9
    for text in ax.texts:
        corners = text.get_window_extent().corners()
        is_inside = any(box.count_contains(corners) == 4 for box in boxes)
        assert is_inside or text.get_text() in [*STAGES, ""]
        assert text.get_size() >= 8


def test_a_flow_diagram_keeps_every_word_and_count():
    words = " ".join(text.get_text() for text in flow(2, REASONS).texts)
    assert all(words.count(reason) == 2 for reason in REASONS)
    assert "_$\\oops$ <b>\\x07 1" in words
    assert any(t.get_text().endswith("7") for t in flow(2, ["long " * 99 + "7"]).texts)


def arms(scale=1):
    rng = np.random.default_rng(0)
    return [
        Times(
            label,
            rng.integers(0, 8, 40) / 10,
            rng.random(40) < 0.5,
            scale * rng.integers(0, 4, 40),
        )
        for label in (ODD, "usual")
    ]


@pytest.mark.parametrize("horizon", [None, 0.3, 0.45, 2.0])
@pytest.mark.parametrize("scale", [1, 10**12])
def test_survival_curves_are_scipys_for_the_rows_that_counts_stand_for(horizon, scale):
    ax = draw_survival(arms(scale), ODD, ODD, horizon)
    ax.figure.canvas.draw()
    at_risk = []
    for arm, line in zip(arms(), ax.lines, strict=True):
        time = np.repeat(arm.time, arm.count)
        event = np.repeat(arm.event, arm.count)
        expected = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf
        x, y = line.get_xydata()[1:].T
        assert_close(y, expected.evaluate(x))
        assert x[-1] == min(time.max(), horizon or np.inf)
        ticks = ax.get_xticks().round(6)
        at_risk += [f"{scale * np.sum(time >= tick):,}" for tick in ticks]
    assert [t.get_text() for t in ax.texts if t.get_text()[0].isdigit()] == at_risk
    assert len(ax.get_legend().get_texts()) == 2
