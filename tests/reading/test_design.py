"""No outcome can change what is said of how a trial was run."""

import re

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    NotEstimableError,
    report,
)
from doorcrt.estimators._summary import contents
from tests.examples import columns
from tests.messy import messy_trials
from tests.reporting.examples import over_time, section, wedge

pytestmark = pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
BLANKS = {
    "scattered": lambda df: df.index % 3 == 0,
    "late periods": lambda df: df["period"] >= 2,
    "the first period": lambda df: (df["period"] == 0) & (df["period"].max() > 0),
    "a stratum": lambda df: df["stratum"] == 1,
    "a sequence": lambda df: df["sequence"] == 2,
    "all but one of a cluster": lambda df: df.duplicated(["cluster", "period"]),
    "all but two of a cluster": lambda df: df.groupby("cluster").cumcount() > 1,
    "an arm of each cluster": lambda df: df["arm"] == df["cluster"] % 2,
}
OF_THE_DESIGN = "baseline", "cluster_baseline", "baseline_by_sequence"


def summary_says(model):
    facts, _ = contents(model.summary())
    return facts["Design"], re.search("subject|observation", facts["Treated"])[0]


def report_says(document):
    """The design in the result and the methods, and everybody in the tables."""
    tables = document.tables
    flow = tables["flow"]
    frames = [tables[name] for name in OF_THE_DESIGN if name in tables]
    frames.append(flow[flow.index.str.contains("randomiz|in the data")])
    if "sequences" in tables:
        frames.append(tables["sequences"][["condition", "n"]])
    return (
        re.split("All were analysed|The analysis used", section(document, "Result"))[0],
        section(document, "Methods").split("unit of randomization")[0].split(". ")[:2],
        section(document, "Baseline"),
        [frame.to_csv() for frame in frames],
    )


def before_and_after(trial, blanks, say):
    is_blank = np.any([BLANKS[name](trial.df) for name in blanks], axis=0)
    blanked = trial.df.copy()
    blanked.loc[is_blank, ["y", "time", "died"]] = np.nan
    blanked["stays"] = [
        [] if blank else times
        for blank, times in zip(is_blank, blanked["stays"], strict=True)
    ]
    if blanked.loc[trial.is_usable, "y"].count() < 10:
        reject()
    try:
        after = say(blanked)
    except NotEstimableError:
        reject()
    return say(trial.df), after


some_blanks = st.lists(st.sampled_from(list(BLANKS)), min_size=1, max_size=2)


@given(messy_trials(), some_blanks)
def test_blanking_outcomes_leaves_the_design_of_the_summary(trial, blanks):
    def say(df):
        return summary_says(trial.estimator.fit(*trial.data(df), **trial.keywords(df)))

    before, after = before_and_after(trial, blanks, say)
    assert after == before


@settings(max_examples=settings().max_examples // 4)
@given(messy_trials(), some_blanks)
def test_blanking_outcomes_leaves_the_design_of_the_report(trial, blanks):
    def say(df):
        keywords = trial.keywords(df) | {"baseline": df[["age", "stratum"]]}
        return report_says(report(trial.estimator, *trial.data(df), **keywords))

    before, after = before_and_after(trial, blanks, say)
    assert after == before


@pytest.mark.parametrize(
    ("schedules", "size", "blank", "design", "noun"),
    [
        (wedge(3), 6, "late periods", "stepped-wedge cluster", "observations"),
        ([[1], [0]], 2, "all but one of a cluster", "parallel cluster", "observations"),
        ([[1], [0]], 3, "all but two of a cluster", "parallel cluster", "subjects"),
    ],
)
def test_the_design_is_that_of_everybody(schedules, size, blank, design, noun):
    frame = over_time(schedules, size=size)
    frame["y"] = frame["y"].mask(BLANKS[blank](frame))
    period = frame["period"] if len(schedules[0]) > 1 else None
    model = AdjustedDOOR(nan_policy="omit").fit(*columns(frame), period=period)
    words = section(report(model), "Result")
    assert f"This was a {design} randomized trial with 12 clusters" in words
    assert f" {len(frame)} {noun}: " in words


def test_the_visits_of_people_have_two_averages():
    frame = over_time([[1], [0]], n_clusters=30, size=5)
    frame = frame[np.random.default_rng(0).random(len(frame)) > 0.3]
    model = AdjustedDOOR(correlation=Exchangeable()).fit(*columns(frame))
    words = section(report(model, subject=frame["cluster"]), "Result")
    assert "between that over observations and the participant-average" in words


@pytest.mark.parametrize("size", [2, 3])
def test_a_cluster_is_named_unless_it_may_be_a_patient(size):
    cluster = np.repeat(list("ABCDEF"), size)
    y = np.arange(len(cluster)) % 4
    model = BetweenClusterDOOR().fit(y, cluster == "A", cluster)
    _, notes = contents(model.summary())
    assert ("cluster 'A' is in every pair" in " ".join(notes)) == (size > 2)


def test_the_design_is_not_read_from_arrays_that_have_since_changed():
    frame = over_time(wedge(3))
    arrays = {name: frame[name].to_numpy(copy=True) for name in frame}
    model = AdjustedDOOR().fit(*columns(arrays), period=arrays["period"])
    for name in ("treatment", "cluster", "period"):
        arrays[name][:] = 0
    assert summary_says(model)[0].startswith("stepped wedge (4 periods)")
