"""Simulated trials with something for every section, and ways to read a report."""

import html
import re
from unittest import mock

import numpy as np
import pandas as pd

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    KaplanMeier,
    Measurement,
    RecurrentEvents,
    Scenario,
    TimeToEvent,
    report,
)
from tests.examples import columns, simulated

TRIAL = Scenario(
    design="mixture",
    n_clusters=16,
    cluster_size=30,
    size_cv=0.4,
    icc=0.05,
    effect=0.5,
    dropout=0.12,
    covariate_r2=0.3,
).sample(0)
_rng = np.random.default_rng(0)
TRIAL = TRIAL.assign(
    age=(60 + 10 * TRIAL["covariate_subject"]).round(1).mask(TRIAL.index % 40 == 0),
    sex=_rng.choice(["female", "male"], len(TRIAL)),
    region=np.where(TRIAL["cluster"] % 2, "north", "south"),
    fever=_rng.random(len(TRIAL)) < 0.2,
    count=_rng.integers(0, 4, len(TRIAL)),
)
KEYS = {"even": [100, 75, 50, 25, 0], "survival": [100, 100, 100, 100, 0]}
MODEL = BetweenClusterDOOR(nan_policy="omit")
DATA = columns(TRIAL)
COMPLETE = TRIAL.dropna(subset="y")
Y, ARM, CLUSTER = simulated("parallel_equal")
ROW = Y.index.to_series()
TIERS = [
    TimeToEvent("days", event="died"),
    RecurrentEvents("stays", follow_up="days"),
    Measurement("stroke"),
    Measurement("score"),
]


def extras(frame=TRIAL):
    return {
        "components": frame[["fever"]],
        "keys": KEYS,
        "by": frame[["sex", "region"]],
        "baseline": frame[["age", "sex", "region"]],
    }


def markup(document):
    """The page without its pictures, which are slow to draw."""
    with mock.patch("doorcrt.reporting._html.as_png", return_value=b""):
        return document._repr_html_()


def text(document):
    return _words(markup(document))


def section(document, word):
    """The text under the first heading that has a word, or "" if there is none."""
    for part in markup(document).split("<h2>")[1:]:
        heading, body = part.split("</h2>")
        if word in heading:
            return _words(body)
    return ""


def _words(page):
    body = re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.S)
    return " ".join(html.unescape(body).split())


def over_time(schedules, n_clusters=12, size=6):
    """Clusters that follow some sequences in turn. Those of the first are urban."""
    rows = [
        (cluster, cluster % len(schedules), period, arm)
        for cluster in range(n_clusters)
        for period, arm in enumerate(schedules[cluster % len(schedules)])
        for _ in range(size)
    ]
    frame = pd.DataFrame(rows, columns=["cluster", "sequence", "period", "treatment"])
    frame["y"] = np.random.default_rng(0).integers(1, 4, len(frame)).astype(float)
    frame["setting"] = np.where(frame["sequence"] == 0, "urban", "rural")
    return frame


def with_periods(frame, **options):
    model = AdjustedDOOR(correlation=Exchangeable(), nan_policy="omit")
    more = {"period": frame["period"], "baseline": frame[["setting"]]}
    return report(model, *columns(frame), **more, **options)


def wedge(n_sequences):
    return [[0] * k + [1] * (n_sequences + 1 - k) for k in range(1, n_sequences + 1)]


def eyes():
    frame = pd.DataFrame({"patient": np.repeat(np.arange(20), 2), "arm": [0, 1] * 20})
    frame["patient"] = "ID" + frame["patient"].astype(str)
    frame["y"] = np.random.default_rng(0).integers(1, 4, 40).astype(float)
    frame.loc[:1, "y"] = np.nan
    return frame["y"], frame["arm"], frame["patient"]


def tiered(n=120):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "days": rng.integers(5, 40, n).astype(float),
            "died": rng.random(n) < 0.4,
            "stroke": rng.random(n) < 0.2,
            "score": rng.normal(size=n).round(2),
            "arm": np.arange(n) % 2,
            "cluster": np.arange(n) % 12,
        }
    )
    frame["stays"] = [[2.0, day - 1][: k % 3] for k, day in enumerate(frame["days"])]
    frame.loc[:9, "score"] = np.nan
    return frame


def radar():
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(20), 40)
    arm = cluster % 2
    frame = pd.DataFrame(
        {
            "failure": rng.random(800) < 0.2,
            "died": rng.random(800) < 0.06 + 0.06 * arm,
            "days": np.clip(rng.normal(10 - 4 * arm, 3).round(), 1, 21),
        }
    )
    return frame, arm, cluster


def report_on_tiers():
    frame = tiered()
    model = BetweenClusterDOOR(priorities=TIERS, censoring=KaplanMeier(30))
    return report(model, frame, frame["arm"], frame["cluster"], null=0.45)


def boxes(document):
    """The flow diagram's top box, and the boxes of each group by its name."""
    top, _, groups = document.figures["flow"].data
    return top, {group[0].title: group for group in groups}


def same(found, expected):
    pd.testing.assert_frame_equal(found[expected.columns], expected)
