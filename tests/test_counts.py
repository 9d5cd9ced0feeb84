"""Every count that the library gives of a messy trial is the one that pandas gives."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from doorcrt import Measurement, component_analysis, report, tipping_point
from doorcrt.estimators._summary import contents
from tests.examples import assert_close
from tests.messy import HORIZON, OVER_TIME, by_arm, messy_trials
from tests.reporting.examples import section

pytestmark = pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
FEWER = settings(max_examples=settings().max_examples // 2)


def arms_in(text, after=""):
    found = re.search(rf"{after}([\d,]+) treated \([\d.]+%\), ([\d,]+) control", text)
    return [int(n.replace(",", "")) for n in found.groups()] if found else [0, 0]


@FEWER
@given(messy_trials())
def test_the_summary_counts_everybody(trial):
    model = trial.estimator.fit(*trial.data(), **trial.keywords())
    facts, _ = contents(model.summary())
    rows = trial.fitted
    noun = "observations" if trial.has("period") else "subjects"
    for name, code, n in zip(("Treated", "Control"), (1, 0), by_arm(rows), strict=True):
        assert f": {n} {noun}" in facts[name]
        if trial.design != "single":
            n_clusters = rows.loc[rows["arm"] == code, "cluster"].nunique()
            assert f"in {n_clusters} clusters" in facts[name]

    left_out = trial.df.drop(index=rows.index)
    assert arms_in(facts["Dropped"]) == by_arm(left_out)
    if trial.design == "baseline" and len(left_out):
        grouped = left_out.assign(side=1 - left_out["sequence"]).dropna(
            subset="cluster"
        )
        found = numbers("by randomized group, # and #", facts["Dropped"])
        assert found == by_arm(grouped, "side")
    assert (facts["Dropped"] == "no rows") == left_out.empty
    n_neither = left_out.loc[left_out["arm"].isna(), "n"].sum()
    assert (f"{n_neither:.0f} in neither arm" in facts["Dropped"]) == (n_neither > 0)
    if trial.design != "single":
        n_lost = trial.df["cluster"].nunique() - rows["cluster"].nunique()
        assert (f"; {n_lost} whole cluster" in facts["Dropped"]) == (n_lost > 0)
    alone = rows.drop(index=trial.compared.index)
    assert arms_in(facts.get("Unpaired", "")) == by_arm(alone)

    if trial.has("tiers"):
        horizon = HORIZON if trial.has("censoring") else 99
        events = rows.query(f"died == 1 and time <= {horizon}")
        censored = rows.query(f"time < {horizon}")
        if not trial.has("recurrent"):
            censored = censored.query("died == 0")
        assert arms_in(facts["Tier 1"], "(?:events|with any): ") == by_arm(events)
        assert arms_in(facts["Tier 1"], "censored[a-z ]*: ") == by_arm(censored)
        assert arms_in(facts["Tier 2"], "missing: ") == by_arm(rows[rows["y"].isna()])


@FEWER
@given(messy_trials())
def test_a_component_uses_everyone_for_whom_it_is_known(trial):
    df = trial.df
    table = component_analysis(
        trial.estimator, *trial.data(), df[["harm"]], **trial.keywords()
    )
    row = table.loc["harm"]
    known = df[df["harm"].notna()]
    used = known[trial.is_usable[known.index]]
    assert [row["treated_known"], row["control_known"]] == by_arm(known)
    assert [row["treated_events"], row["control_events"]] == by_arm(
        known.query("harm>0")
    )
    assert row["n_subjects"] == sum(by_arm(used))
    assert ("The counts include" in row["note"]) == (by_arm(used) != by_arm(known))

    alone = trial.estimator
    alone.set_params(priorities=None, censoring=None, higher_is_better=False)
    alone.fit(df["harm"], *trial.data()[1:], **trial.keywords())
    assert_close(row[["estimate", "se"]].astype(float), [alone.estimate_, alone.se_])


def filled_by_hand(trial, worst_arm):
    """Give one arm's gaps the worst outcome, and the other's the best."""
    df = trial.df
    known = df[(df["w"] > 0) & df["age"].notna()]
    enters = trial.is_usable | (trial.is_placed & trial.lacks_outcome)
    rows = df[enters].fillna({"age": np.average(known["age"], weights=known["n"])})
    seen = rows[~trial.lacks_outcome[enters]]
    is_worst = rows["arm"] == worst_arm
    is_high = is_worst != (trial.has("higher") and not trial.has("tiers"))
    y = is_high.map({True: seen["y"].max(), False: seen["y"].min()})
    if not trial.has("tiers"):
        return rows.fillna({"y": y})

    # Those with no outcome at all lose to everybody, or beat everybody.
    rows["front"] = np.where(trial.lacks_outcome[enters], 2 * is_worst - 1, 0)
    time = is_worst.map({True: seen["time"].min(), False: seen["time"].max()})
    fills = {"y": y}
    if not trial.has("recurrent"):  # which have no worst value
        fills |= {"time": time, "died": is_worst * 1}
    partial = rows[rows["front"] == 0].fillna(fills)
    rows.loc[partial.index] = partial
    return rows


def fit_by_hand(trial, worst_arm):
    rows = filled_by_hand(trial, worst_arm)
    model = trial.estimator
    y, arm, cluster = trial.data(rows)
    if trial.has("tiers"):
        model.priorities = [Measurement("front"), *model.priorities]
        y = rows
    return model.fit(y, arm, cluster, **trial.keywords(rows))


@FEWER
@given(messy_trials())
def test_the_corners_of_the_tipping_point_are_the_gaps_filled_by_hand(trial):
    has_gaps = (trial.lacks_outcome & trial.is_placed).any()
    if trial.has("censoring") or (trial.has("probability_weight") and not has_gaps):
        trial.options -= {"censoring", "probability_weight"}
        trial.df["w"] = 1.0
    shifts = {"treated_shifts": [-1, 0, 1], "control_shifts": [-1, 0, 1]}
    table = tipping_point(trial.estimator, *trial.data(), **trial.keywords(), **shifts)
    for corner, worst_arm in {(-1, 1): 1, (1, -1): 0}.items():
        model = fit_by_hand(trial, worst_arm)
        found = table.loc[corner, ["estimate", "se"]]
        assert_close(found, [model.estimate_, model.se_], rtol=1e-6)


@FEWER
@given(messy_trials())
def test_the_centre_of_the_tipping_point_is_the_complete_case_fit(trial):
    if trial.has("probability_weight"):  # or there may be nothing to vary
        trial.df["w"] += 0.1
    shifts = {"treated_shifts": [0, 0.5], "control_shifts": [0]}
    table = tipping_point(trial.estimator, *trial.data(), **trial.keywords(), **shifts)
    rows = trial.df[~trial.lacks_outcome]
    model = trial.estimator.fit(*trial.data(rows), **trial.keywords(rows))
    found = table.loc[(0, 0), ["estimate", "se", "df"]]
    assert_close(found, [model.estimate_, model.se_, model.df_], rtol=1e-6)


def three_ways(rows):
    return [*by_arm(rows, "side"), rows["n"].sum()]


def n_clusters(rows):
    sides = [rows[rows["side"] == 1], rows[rows["side"] == 0], rows]
    return [each["cluster"].nunique() for each in sides]


@FEWER
@given(messy_trials())
def test_a_report_counts_everybody(trial):
    df = trial.df
    # Only with a baseline period is the randomized arm not the one received.
    df["side"] = 1 - df["sequence"] if trial.design == "baseline" else df["arm"]
    document = report(
        trial.estimator,
        *trial.data(),
        **trial.keywords(),
        components=df[["harm"]],
        by=df[["sex"]],
        baseline=df[["age", "sex"]],
        reasons=df["sex"].map({0: "moved", 1: "withdrew"}),
        sequence=df["sequence"] if trial.design in OVER_TIME else None,
    )
    tables = document.tables
    check_sentences(trial, document)
    check_flow(trial, tables)
    check_outcome(trial, tables)

    baseline = tables["baseline"][["treated_n", "control_n"]]
    assert list(baseline.loc["age", ""]) == by_arm(df[df["age"].notna()], "side")
    assert list(baseline.loc["sex", "1"]) == by_arm(df[df["sex"] == 1], "side")
    for sex, rows in trial.fitted.groupby("sex"):
        found = tables["subgroups"].loc["sex", sex]
        assert [found["n_treated"], found["n_control"]] == by_arm(rows)
        assert trial.design == "single" or found["n_clusters"] == n_clusters(rows)[2]
    harm = tables["components"].loc["harm"]
    assert [harm["treated_events"], harm["control_events"]] == by_arm(
        df.query("harm>0")
    )
    assert [harm["treated_known"], harm["control_known"]] == by_arm(df.query("harm>=0"))

    if "tipping_point" in tables and not trial.has("censoring"):
        has_gap = df[["time", "y"] if trial.has("tiers") else ["y"]].isna().any(axis=1)
        if (has_gap & (df["w"] == 0)).any():  # the weights stand in for the missing
            trial.options.remove("probability_weight")
            df["w"] = 1.0
        table = tables["tipping_point"]["estimate"]
        treated, control = table.index.levels
        corners = [(treated.min(), control.max()), (treated.max(), control.min())]
        expected = [fit_by_hand(trial, arm).estimate_ for arm in (1, 0)]
        assert_close(table[corners], expected, rtol=1e-6)


def numbers(pattern, words):
    """Read the counts at each # of a pattern. There are none if it is absent."""
    found = re.search(pattern.replace("#", r"(\d[\d,]*)"), words)
    return [int(n.replace(",", "")) for n in found.groups() if n] if found else []


def with_sides(found):
    """Order a total and its sides, given once if equal, as `three_ways` does."""
    return [found[1], found[-1], found[0]]


def check_sentences(trial, document):
    df, analysed = trial.df, trial.compared
    result, flow = section(document, "Result"), section(document, "Flow")
    sides = r"# \w+: # (?:to|in) (?:each arm|arm 1 and #)"
    assert with_sides(numbers(f"It \\w+ {sides}", result)) == three_ways(df)
    if trial.design != "single":
        assert numbers("with # clusters", result) == [df["cluster"].nunique()]
    if len(analysed) == len(df):
        assert "All were analysed" in result
    else:
        used = numbers(r"The analysis used # of them \(# and #\)", result)
        assert with_sides(used) == three_ways(analysed)

    later = analysed
    if trial.design in ("baseline", "wedge"):
        later = analysed[analysed["period"] > 0]
    n_followed = later["cluster"].nunique()
    is_short = trial.design != "single" and n_followed < df["cluster"].nunique()
    assert numbers("from # cluster", result) == [n_followed] * is_short
    n_missing = df.loc[trial.lacks_outcome, "n"].sum()
    assert sum(numbers("The outcome is missing for #", result)) == n_missing

    lost = df.drop(index=analysed.index)
    left_out = re.findall(r"left out (\d+) ", flow)
    assert sum(map(int, left_out)) == lost["n"].sum()
    if trial.design not in ("wedge", "cross"):
        found = [sum(numbers(rf"left out # \w+ in arm {k}", flow)) for k in (1, 0)]
        assert found == by_arm(lost, "side")
    else:
        found = [sum(numbers(f"# in “Sequence {k}”", flow)) for k in range(3)]
        assert found == [lost.loc[lost["sequence"] == k, "n"].sum() for k in range(3)]
    moved = re.findall(r"moved: (\d+)", flow)
    is_moved = trial.lacks_outcome[lost.index] & (lost["sex"] == 0)
    is_moved &= ~lost.index.isin(trial.fitted.index)
    assert sum(map(int, moved)) == lost.loc[is_moved, "n"].sum()
    if trial.design != "single":
        sizes = analysed.groupby("cluster")["n"].sum()
        assert numbers("had (?:# to )?#", flow)[-1] == sizes.max()
        assert numbers("had (?:# to )?#", flow)[0] == sizes.min()


def check_flow(trial, tables):
    df = trial.df
    flow = tables["flow"]
    assert list(flow.loc["Subjects randomized"]) == three_ways(df)
    assert list(flow.loc["Subjects analysed"]) == three_ways(trial.compared)
    lost = flow[flow.index.str.startswith("Not analysed")]
    assert list(lost.sum()) == three_ways(df.drop(index=trial.compared.index))
    by_cause = {
        "outcome missing": df[trial.lacks_outcome & ~df.index.isin(trial.fitted.index)],
        "in no comparison": trial.fitted.drop(index=trial.compared.index),
    }
    for cause, rows in by_cause.items():
        found = lost.reindex([f"Not analysed: {cause}"], fill_value=0)
        assert list(found.iloc[0]) == three_ways(rows)
    moved = df[trial.lacks_outcome & (df["sex"] == 0)]
    if len(moved):
        assert list(tables["reasons"].loc["moved"]) == three_ways(moved)
    if trial.design != "single":
        assert list(flow.loc["Clusters at randomization"]) == n_clusters(df)
        assert list(flow.loc["Clusters analysed"]) == n_clusters(trial.compared)
        sizes = (
            trial.compared.groupby("cluster")["n"].sum().agg(["min", "median", "max"])
        )
        assert list(tables["cluster_sizes"]["total"][:3]) == list(sizes)


def check_outcome(trial, tables):
    rows = trial.fitted
    if trial.has("tiers"):
        horizon = HORIZON if trial.has("censoring") else 99
        deaths = by_arm(rows.query(f"died == 1 and time <= {horizon}"))
        first = "stays" if trial.has("recurrent") else "time"
        found = tables["components"].loc[first, ["treated_events", "control_events"]]
        assert list(found) == deaths
        assert list(tables["tier_events"].loc[first, "events"]) == deaths
    else:
        counts = pd.crosstab(rows["y"], rows["arm"], rows["n"], aggfunc="sum").fillna(0)
        found = tables["levels"].sort_index()[["control_n", "treated_n"]]
        assert found.to_numpy().tolist() == counts.to_numpy().tolist()
    if trial.design != "single":
        sizes = rows.groupby("cluster")["n"].sum()
        found = tables["influence"][["n_treated", "n_control"]].sum(axis=1)
        assert found.to_dict() == sizes[sizes > 1].to_dict()
