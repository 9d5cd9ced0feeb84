"""A simulated trial and its fit, and what a plot shows."""

from matplotlib.text import Text

from doorcrt import AdjustedDOOR, BetweenClusterDOOR, Scenario, partial_credit
from tests.examples import columns

BASE = Scenario(design="parallel", n_clusters=20, cluster_size=40, icc=0.05, effect=0.3)
TRIAL = columns(BASE.sample(1))
MODEL = BetweenClusterDOOR().fit(*TRIAL)
GRADES = partial_credit(
    MODEL, *TRIAL, {"a": [1, 0.9, 0.5, 0.2, 0], "b": [1, 1, 1, 0, 0]}
)
Y, ARM, CLUSTER = columns(
    Scenario(
        design="parallel", n_clusters=30, cluster_size=30, icc=0.02, effect=0.4
    ).sample(0)
)
WEDGE_TRIAL = Scenario(
    design="stepped-wedge",
    n_clusters=12,
    n_periods=4,
    cluster_size=80,
    icc=0.1,
    effect=0.3,
).sample(0)


def points(ax, marker="o"):
    return next(line for line in ax.lines if line.get_marker() == marker).get_xydata()


def labels(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def shown(ax):
    ax.figure.canvas.draw()
    return " ".join(text.get_text() for text in ax.figure.findobj(Text))


def over_periods(period=WEDGE_TRIAL["period"], **options):
    return AdjustedDOOR(**options).fit(*columns(WEDGE_TRIAL), period=period)
