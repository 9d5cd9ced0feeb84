"""The report's sections on components and on partial credit."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    HybridDOOR,
    Measurement,
    component_analysis,
    partial_credit,
    report,
)
from tests.examples import assert_close, columns, simulated
from tests.reporting.examples import (
    ARM,
    CLUSTER,
    COMPLETE,
    DATA,
    KEYS,
    MODEL,
    TIERS,
    TRIAL,
    Y,
    section,
    text,
    tiered,
)

pytestmark = [
    pytest.mark.usefixtures("sketched"),
    pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning"),
]
# A simulated trial of single subjects, with bleeding in 27% against 7%.
N = 400
PLACE = np.arange(N)
SIDE = PLACE % 2
RANK = np.random.default_rng(0).integers(1, 4, N)
BLEED = np.where(SIDE, 54, 14) > PLACE // 2
LIMITS = ["estimate", "low", "high", "pvalue"]


def blocks(document, word):
    (found,) = [each for each in document._sections if word in each.title]
    return found.blocks


@pytest.mark.parametrize("model", [HybridDOOR(), AdjustedDOOR()], ids=type)
@pytest.mark.parametrize("key", [[100, 60, 0], {"dead": 0, "well": 100, "ill": 60}])
def test_a_key_grades_the_clinical_levels_under_a_tie_breaker(model, key):
    y, *design = simulated("mixed_unequal")
    df = pd.DataFrame({"ill": y > 2, "died": y == 5, "days": y.index % 9})
    levels = {"well": None, "ill": "ill", "dead": "died"}
    plain = DOORRanker(levels=levels).transform(df)
    broken = DOORRanker(levels=levels, tie_breaker="days").transform(df)
    expected = partial_credit(model, plain, *design, key)
    pd.testing.assert_frame_equal(partial_credit(model, broken, *design, key), expected)
    document = report(model, broken, *design, keys=key)
    found = document.tables["partial_credit"][expected.columns]
    pd.testing.assert_frame_equal(found, expected)
    assert "The clinical levels were graded" in text(document)

    ranks = broken["door"].cat.codes
    by_rank = partial_credit(model, broken, *design, -np.arange(ranks.max() + 1))
    assert by_rank.equals(partial_credit(model, ranks, *design, -np.arange(27)))


def test_the_components_table_keeps_its_plain_labels():
    model = BetweenClusterDOOR(levels=list("abc"))
    labels = report(model, (Y % 3).map("abc".__getitem__), ARM, CLUSTER).tables[
        "components"
    ]["label"]
    assert labels.tolist() == ["overall", "Worse than 'a'", "Worse than 'b'"]


def test_a_component_has_its_risks_among_all_for_whom_it_is_known():
    harm = TRIAL["fever"] | (DATA.y.isna() & (DATA.treatment == 1))
    model = clone(MODEL).set_params(higher_is_better=True)
    tables = report(model, *DATA, components={"harm": harm}).tables
    expected = clone(MODEL).fit(harm, *DATA[1:]).risk_statistics()
    assert_close(tables["component_risks"].loc["harm"], expected)
    found = tables["components"].loc["harm", ["treated_events", "treated_known"]]
    assert found.tolist() == harm[DATA.treatment == 1].agg(["sum", "size"]).tolist()


def test_mean_grades_use_the_weights():
    weights = 1 / COMPLETE["y"] ** 2
    document = report(MODEL, *columns(COMPLETE), keys=KEYS, probability_weight=weights)
    for arm, name in enumerate(["control", "treated"]):
        own = COMPLETE["treatment"] == arm
        mean = np.average(125 - 25 * COMPLETE["y"][own], weights=weights[own])
        assert_close(document.tables["partial_credit"][f"{name}_mean"]["even"], mean)


def test_one_tier_has_no_section_of_components_but_keeps_its_table():
    frame = tiered()
    model = BetweenClusterDOOR(priorities=TIERS[:1])
    document = report(model, frame, frame["arm"], frame["cluster"])
    assert not section(document, "Components")
    assert list(document.tables["components"].index) == ["overall", "days"]


def labels(document):
    return list(document.tables["component_effects"].index.unique("outcome"))


def test_a_one_sided_margin_does_not_hide_a_harm():
    model = BetweenClusterDOOR().fit(RANK, SIDE, None)
    test = {"components": {"bleed": BLEED}, "alternative": "greater"}
    document = report(model, null=0.42, **test)
    assert labels(document) == ["bleed", "Worse than 1", "Worse than 2"]
    alone = BetweenClusterDOOR().fit(BLEED, SIDE, None)
    expected = pd.concat([alone.win_statistics()[:1], alone.risk_statistics()[:2]])
    assert_close(
        document.tables["component_effects"].loc["bleed", LIMITS], expected[LIMITS]
    )

    (table,) = [
        block for block in blocks(document, "Components") if block.kind == "table"
    ]
    assert table.rows[0][1:3] == ["54/200 (27.0%)", "14/200 (7.0%)"]
    assert table.rows[0][4].startswith("3.86 (2.")
    one_sided = component_analysis(model, **test)
    assert_close(document.tables["components"][LIMITS], one_sided[LIMITS])


@pytest.mark.parametrize(("n_levels", "n_shown"), [(8, 7), (9, 0)])
def test_a_long_scale_keeps_its_cuts_off_the_page(n_levels, n_shown):
    model = BetweenClusterDOOR().fit(PLACE // 3 % n_levels, SIDE, None)
    document = report(model, components={"bleed": BLEED})
    assert len(labels(document)) == 1 + n_shown
    assert len(document.tables["components"]) == 1 + n_levels
    assert len(document.tables["component_risks"]) == 3 * n_levels


def test_no_cut_falls_inside_a_clinical_level():
    events = pd.DataFrame({"a": RANK > 1, "b": RANK > 2, "days": PLACE // 2 % 4})
    rank = DOORRanker(events=["a", "b"], tie_breaker="days").transform(events)
    document = report(BetweenClusterDOOR().fit(rank, SIDE, None))
    effects = document.tables["component_effects"].xs("door", level="measure")
    plain = component_analysis(BetweenClusterDOOR(), RANK, SIDE, None)[1:]
    assert_close(effects[LIMITS], plain[LIMITS])
    assert len(document.tables["components"]) == 12


def test_rows_share_a_note():
    events = {f"rare {n}": n > PLACE for n in (3, 5, 7)}
    events |= {
        f"gappy {n}": np.where(n < PLACE, BLEED ^ (RANK > 1), np.nan) for n in (99, 120)
    }
    model = BetweenClusterDOOR(nan_policy="omit").fit(RANK, SIDE, None)
    found = blocks(report(model, components=events), "Components")
    (notes,) = [block.items for block in found if block.kind == "items"]
    rows = [note.split(": ")[0] for note in notes]
    assert rows == ["rare 3; rare 5; rare 7", "gappy 99; gappy 120"]


def test_a_binary_tier_has_the_risks_of_its_worse_value():
    frame = {"alive": np.where(PLACE % 11, ~BLEED, np.nan), "score": RANK}
    tiers = [Measurement("alive", higher_is_better=True), Measurement("score")]
    document = report(BetweenClusterDOOR(priorities=tiers).fit(frame, SIDE, None))
    assert labels(document) == ["alive: 0", "score"]
    found = document.tables["component_effects"].loc["alive: 0", "estimate"]
    risks = [BLEED[(PLACE % 11 > 0) & (arm == SIDE)].mean() for arm in (1, 0)]
    assert_close(found["risk_ratio"], risks[0] / risks[1])


def test_keys_named_by_two_grades_are_drawn():
    y = PLACE // 3 % 4
    keys = {(a, b): [100, a, b, 0] for a in (60, 80, 100) for b in (0, 25, 50)}
    document = report(BetweenClusterDOOR().fit(y, SIDE, None), keys=keys)
    assert [block.kind for block in blocks(document, "credit")] == ["text", "figure"]
    assert len(document.tables["partial_credit"]) == len(keys)
