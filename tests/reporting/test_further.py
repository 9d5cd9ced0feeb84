"""The user's own paragraphs and tables."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from doorcrt import (
    BetweenClusterDOOR,
    Scenario,
    SequentialDesign,
    WithinClusterDOOR,
    compare,
    compare_arms,
    pool,
    randomize,
)
from doorcrt.reporting._blocks import Advice, Table, Text
from doorcrt.reporting._further import read_further
from tests.examples import columns

TRIAL = Scenario(
    design="parallel", n_clusters=24, cluster_size=30, icc=0.05, effect=0.8
).sample(0)
Y, ARM, CLUSTER = columns(TRIAL)
PLAN = SequentialDesign(fractions=[1 / 3, 2 / 3, 1])


def fit(frame):
    return BetweenClusterDOOR().fit(*columns(frame))


@pytest.fixture(scope="module")
def results():
    looks = [fit(TRIAL[k > CLUSTER % 3]) for k in (1, 2)]
    imputed = [fit(TRIAL.assign(y=Y.mask(Y.index % 40 == k, 3))) for k in range(3)]
    both = {"between": BetweenClusterDOOR(), "within": WithinClusterDOOR()}
    arms = np.where(ARM, np.where(CLUSTER % 2, "low", "high"), "usual")
    return {
        "monitor": PLAN.monitor(looks),
        "after_stopping": PLAN.after_stopping(looks),
        "pool": pool(imputed, confidence_level=0.9),
        "compare": compare(both, Y, ARM, CLUSTER, null=0.45),
        "compare_arms": compare_arms(
            both["between"], Y, arms, CLUSTER, control="usual"
        ),
        "wins": looks[1].win_statistics(),
    }


def blocks(part, kind):
    found = read_further({"Heading": part}).blocks()
    return [block for block in found if isinstance(block, kind)]


def cells(part):
    (table,) = blocks(part, Table)
    return dict(
        zip(table.header, map(list, zip(*table.rows, strict=True)), strict=True)
    )


@pytest.mark.parametrize(
    ("name", "heading"),
    [
        ("monitor", "DOOR probability (repeated CI)"),
        ("after_stopping", "DOOR probability (95% CI)"),
        ("pool", "DOOR probability (90% CI)"),
        ("compare_arms", "DOOR probability (95% CI)"),
        ("wins", "Estimate (confidence interval)"),
    ],
)
def test_results_have_their_own_numbers_and_no_python_names(results, name, heading):
    frame, shown = results[name], cells(results[name])
    for cell, (_, row) in zip(shown[heading], frame.iterrows(), strict=True):
        numbers = cell.replace("(", "").replace(")", "").replace("to", "").split()
        expected = row[["estimate", "low", "high"]].tolist()
        assert list(map(float, numbers)) == pytest.approx(expected, abs=0.0005)
    assert "_" not in str(shown)


def test_the_columns_that_decide_are_shown(results):
    assert cells(results["monitor"])["Decision"] == list(results["monitor"]["decision"])
    assert {"Adjusted CI", "Adjusted p-value"} <= set(cells(results["compare_arms"]))
    assert cells(results["pool"].assign(imputations=3))["Imputations"] == ["3"]


@pytest.mark.parametrize("pvalue", [0.01196, 0.012039, 0.01206, 0.00001])
def test_a_pvalue_is_told_from_its_nominal_level(results, pvalue):
    shown = cells(results["monitor"].assign(pvalue=pvalue, nominal_level=0.01204))
    printed = float(shown["p-value"][0].removeprefix("<"))
    side = np.sign(printed - float(shown["Nominal level"][0]))
    assert side == np.sign(pvalue - 0.01204)


def test_a_margin_is_stated_and_notes_go_to_the_appendix(results):
    assert "margin of 0.45" in blocks(results["compare"], Text)[0].text
    (advice,) = blocks(results["compare"], Advice)
    assert advice.text.startswith("Heading (within): No cluster has both arms")


def test_only_tables_of_monitoring_say_that_there_were_interim_analyses(results):
    cut_down = results["monitor"][["estimate", "low", "high"]]
    parts = results | {
        "cut down": cut_down,
        "flat": results["monitor"].reset_index(),
        "plan": PLAN.boundaries(),
        "text": "There was an interim analysis.",
    }
    found = {k for k, v in parts.items() if read_further({k: v}).has_interim_analyses}
    assert found == {"monitor", "after_stopping", "cut down", "flat"}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_any_other_table_is_shown_as_it_is(frame):
    given = {
        "site_name": ["<b>", None],
        "year": [2024, 2025],
        "rounded": [0.12345, 2.0],
        "estimate": [1 / 3, 1 / 30_000],
    }
    assert cells(frame(given)) == {
        "site_name": ["<b>", "\N{EN DASH}"],
        "year": ["2024", "2025"],
        "rounded": ["0.12345", "2.00000"],
        "estimate": ["0.333", "0.00003"],
    }


def test_a_series_keeps_its_labels_and_a_text_its_paragraphs():
    assert cells(pd.Series({"a": 1}, name="n")) == {"": ["a"], "n": ["1"]}
    assert [each.text for each in blocks("One.\n\nTwo.\n", Text)] == ["One.", "Two."]


def test_a_randomization_becomes_a_paragraph_that_names_no_cluster():
    draw = randomize([f"ward {k}" for k in range(12)], random_state=4321)
    (paragraph,) = blocks(draw, Text)
    assert "4321" in paragraph.text
    assert "ward" not in paragraph.text


def test_tables_are_copied_and_named_in_turn(results):
    mine = results["pool"].copy()
    further = read_further({"a": mine, "b": "Words.", "c": mine})
    mine["estimate"] = 0.0
    tables = {b.name: b.frame for b in further.blocks() if isinstance(b, Table)}
    assert list(tables) == ["further", "further_2"]
    pd.testing.assert_frame_equal(tables["further"], results["pool"])


@pytest.mark.parametrize(
    ("further", "message"),
    [
        (["Words."], "must be a dict"),
        ({1: "Words."}, "must be text"),
        ({"a": " "}, "is blank"),
        ({"a": BetweenClusterDOOR()}, "to_frame"),
        ({"a": pd.DataFrame()}, "empty table"),
        ({"a": TRIAL}, "the limit is 200"),
    ],
)
def test_refusals(further, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read_further(further)
