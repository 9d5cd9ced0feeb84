"""A report's numbers are those of the public functions, and its words fit them."""

import re
from threading import Thread

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    Exchangeable,
    Measurement,
    NotEstimableError,
    component_analysis,
    partial_credit,
    report,
    subgroup_analysis,
    tipping_point,
)
from doorcrt.estimators._tables import win_table
from tests.examples import (
    CLASSES,
    assert_close,
    columns,
    table,
)
from tests.reporting.examples import (
    COMPLETE,
    DATA,
    KEYS,
    MODEL,
    TRIAL,
    extras,
    same,
    section,
    text,
)

pytestmark = [
    pytest.mark.usefixtures("sketched"),
    pytest.mark.filterwarnings("ignore:.*dropped for a missing value"),
]


@pytest.mark.parametrize("cls", [*CLASSES, AdjustedDOOR])
def test_tables_are_those_of_the_public_functions(cls):
    model = cls(nan_policy="omit", treated=0, higher_is_better=True)
    test = {"confidence_level": 0.9, "null": 0.45, "alternative": "greater"}
    more = {"probability_weight": 1.5 + np.sin(TRIAL["cluster"])}
    more |= {"strata": TRIAL["sex"]} if cls is AdjustedDOOR else {}
    document = report(model, *DATA, **extras(), **test, **more)
    assert not hasattr(model, "estimate_")
    tables, call = document.tables, (model.fit(*DATA, **more), *DATA)
    same(tables["summary"], model.summary(**test).to_frame())
    same(tables["win_statistics"], model.win_statistics(0.9, alternative="greater"))
    same(
        tables["components"],
        component_analysis(*call, TRIAL[["fever"]], **test | {"null": 0.5}, **more),
    )
    same(
        tables["partial_credit"],
        partial_credit(*call, KEYS, **test | {"null": 0}, **more),
    )
    same(
        tables["subgroups"],
        subgroup_analysis(*call, by=extras()["by"], **test, **more),
    )
    same(tables["tipping_point"], tipping_point(*call, **test, **more))
    assert_close(tables["influence"]["influence"], model.influence_)
    low = model.confidence_interval(0.9, alternative="greater").low
    assert f"was {model.estimate_:.3f} (one-sided 90% CI {low:.3f} to 1.000;" in text(
        document
    )
    graded = DATA.y.map(dict(zip(range(5, 0, -1), KEYS["survival"], strict=True)))
    assert_close(
        tables["partial_credit"].loc["survival", "door"],
        clone(model).fit(graded, *DATA[1:], **more).estimate_,
    )


@pytest.mark.parametrize("way", ["names", "fit", "pipeline", "fitted pipeline"])
def test_each_way_of_stating_the_trial_gives_the_same_report(way):
    frame = TRIAL.assign(person=TRIAL.index // 2, group=TRIAL["treatment"])
    tables = {"by": ["sex", "region"], "baseline": ["age"], "components": ["fever"]}
    single = {"reasons": "sex", "subject": "person", "sequence": "group"}
    names = tables | single
    expected = report(MODEL, *DATA, **{k: frame[name] for k, name in names.items()})
    pipeline = Pipeline([("door", clone(MODEL))])
    given = {
        "names": lambda: (MODEL, "y", "treatment", "cluster"),
        "fit": lambda: [clone(MODEL).fit(*DATA).set_params(higher_is_better=True)],
        "pipeline": lambda: (pipeline, *DATA),
        "fitted pipeline": lambda: [pipeline.fit(*DATA[:2], door__cluster=DATA[2])],
    }
    assert text(report(*given[way](), **names, data=frame)) == text(expected)


def test_descriptions_are_those_of_pandas():
    tables = report(MODEL, *DATA, **extras()).tables
    for arm, rows in zip(
        ("control", "treated"),
        dict([*TRIAL.groupby("treatment")]).values(),
        strict=True,
    ):
        seen = rows.dropna(subset="y")
        clusters = rows["cluster"].nunique()
        assert tables["flow"][arm].tolist() == [
            len(rows),
            len(rows) - len(seen),
            len(seen),
            clusters,
            clusters,
        ]
        assert (
            tables["cluster_sizes"].loc["Largest", arm]
            == seen["cluster"].value_counts().max()
        )
        assert (
            tables["levels"][f"{arm}_n"].tolist()
            == seen["y"].value_counts().sort_index().tolist()
        )
        age = tables["baseline"].loc["age", ""].filter(like=arm).dropna()
        assert_close(age, rows["age"].describe().drop(["min", "max"]))
        assert (
            tables["baseline"].loc[("age", "(missing)"), f"{arm}_n"]
            == rows["age"].isna().sum()
        )
        assert_close(
            tables["baseline"].loc[("sex", "male"), f"{arm}_percent"],
            100 * rows["sex"].eq("male").mean(),
        )
        north = rows.query("region == 'north'")["cluster"].nunique()
        assert tables["cluster_baseline"][f"{arm}_n"].to_dict() == {
            ("region", "north"): north,
            ("region", "south"): clusters - north,
        }
        cut = tables["components"].loc[
            "2 or better", ["label", f"{arm}_events", f"{arm}_known"]
        ]
        assert cut.tolist() == ["Worse than 2", (seen["y"] > 2).sum(), len(seen)]
        assert_close(
            tables["partial_credit"].loc["even", f"{arm}_mean"],
            125 - 25 * seen["y"].mean(),
        )


@pytest.mark.parametrize("clustered", [True, False])
def test_counts_give_the_report_of_repeated_rows(clustered):
    def tables(frame, **more):
        cluster = frame["cluster"] if clustered else None
        return report(
            MODEL, *columns(frame)[:2], cluster, **extras(frame), **more
        ).tables

    counted = tables(TRIAL, sample_weight=TRIAL["count"])
    repeated = tables(TRIAL.loc[TRIAL.index.repeat(TRIAL["count"])].reset_index())
    assert list(counted) == list(repeated)
    for name, found in counted.items():
        pd.testing.assert_frame_equal(found, repeated[name])


def test_polars_gives_the_same_words():
    frame = pl.from_pandas(TRIAL)
    assert text(report(MODEL, *columns(frame), **extras(frame))) == text(
        report(MODEL, *DATA, **extras())
    )


def test_sections_come_in_order_and_only_if_they_apply():
    def titles(document):
        return re.findall(r"<h2>\d+\. (\w+)", document._repr_html_())

    full = report(MODEL, *DATA, **extras(), title="A title")
    assert "<h1>A title</h1>" in full._repr_html_()
    assert titles(full) == [
        "Result",
        "Flow",
        "Baseline",
        "The",
        "Effects",
        "Components",
        "Partial",
        "Subgroups",
        "Sensitivity",
        "Methods",
    ]
    bare = report(MODEL, COMPLETE["y"] > 2, COMPLETE["treatment"], None)
    assert titles(bare) == ["Result", "Flow", "The", "Effects", "Methods"]


@pytest.mark.parametrize(
    "cluster",
    [
        None,
        "row " + TRIAL.index.astype(str),
        TRIAL["cluster"]
        .astype(str)
        .mask(
            TRIAL.index < 9,
            "row " + TRIAL.index.astype(str).to_series(index=TRIAL.index),
        ),
    ],
    ids=["none", "each", "some"],
)
def test_no_single_subject_is_shown(cluster):
    document = report(
        MODEL,
        TRIAL["covariate_subject"],
        DATA.treatment,
        cluster,
        baseline=TRIAL["age"],
    )
    assert not re.search(r"row \d", text(document))
    assert max(map(len, document.tables.values())) <= 16
    median = TRIAL.query("treatment == 1")["covariate_subject"].quantile(0.5, "lower")
    assert document.tables["quartiles"].loc["Median", "treated"] == median


def test_a_wedge_by_exposure_time():
    frame = table("stepped_wedge")
    model = AdjustedDOOR(effect="by-exposure", correlation=Exchangeable(icc=0.05))
    data = frame["y"], frame["arm"], frame["cluster"]
    exposure = frame.groupby("cluster")["period"].transform("max") * frame["arm"]
    for more in (
        {"period": frame["period"]},
        {"period": frame["period"], "exposure": exposure},
    ):
        document = report(model, *data, **more)
        same(document.tables["exposure"], model.fit(*data, **more).exposure_table())
    for phrase in (
        "a stepped-wedge cluster randomized trial",
        "fixed at 0.050",
        "Kenny A",
    ):
        assert phrase in text(document)


def test_a_part_with_no_answer_says_why(monkeypatch):
    def refuse(*args, **options):
        raise NotEstimableError("The reason.")

    monkeypatch.setattr("doorcrt.reporting._subgroups.subgroup_rows", refuse)
    document = report(MODEL, *DATA, **extras())
    assert "is not possible with these data" in section(document, "Subgroups")
    assert "The reason." in section(document, "Appendix")
    assert "tipping_point" in document.tables


def test_a_warning_about_a_part_is_pointed_to_and_given_in_the_appendix():
    y = (COMPLETE["treatment"] == 0) & (COMPLETE.index % 3 == 0)
    document = report(MODEL, y, *columns(COMPLETE)[1:])
    assert "The appendix has a warning" in section(document, "Effects")
    assert "the treated arm has no losses" in section(document, "Appendix")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": TRIAL["age"][1:]}, "baseline"),
        ({"baseline": TRIAL["age"][::-1]}, "index"),
        ({"baseline": {"id": "P" + TRIAL.index.astype(str)}}, "'id'"),
        ({"baseline": {"id": pd.Categorical(TRIAL.index % 60)}}, "categories"),
        ({"by": TRIAL["age"]}, "Group its values"),
        ({"keys": [1, 0]}, "5 levels"),
        ({"strata": TRIAL["sex"]}, "AdjustedDOOR"),
        ({"title": 3}, "title"),
        ({"estimand": "adults"}, "dict of text"),
        ({"estimand": {"summary": "mean"}}, "'summary'"),
        ({"estimand": {"outcome": 28}}, "must be text"),
        ({"estimand": {"outcome": " "}}, "blank"),
        ({"reasons": TRIAL["sex"][1:]}, "reasons"),
        ({"reasons": "note " + TRIAL.index.astype(str)}, "identify a patient"),
        ({"subject": TRIAL["age"]}, "subject has missing"),
        ({"sequence": TRIAL["count"] * 0}, "sequence"),
        ({"confidence_level": 95}, "confidence_level"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        report(MODEL, *DATA, **options)


def test_what_has_no_report_is_refused():
    with pytest.raises(TypeError, match="is not fitted"):
        report(MODEL)
    with pytest.raises(ValueError, match="needs the levels"):
        report(
            BetweenClusterDOOR(priorities=[Measurement("y")]),
            COMPLETE,
            *columns(COMPLETE)[1:],
            keys=KEYS,
        )


@pytest.mark.parametrize("name", [("a", "b"), 3, "", "(missing)"], ids=repr)
def test_any_name_or_label_keeps_its_subjects(name):
    column = TRIAL["sex"].replace("male", str(name))
    named = {"first": TRIAL["region"], name: column}
    tables = report(MODEL, *DATA, baseline=named, by=named).tables
    assert tables["baseline"][["treated_n", "control_n"]].sum().sum() == 2 * len(TRIAL)
    assert len(tables["subgroups"].index.unique("variable")) == 2


def test_many_subgroups_are_spread_over_figures():
    by = {step: TRIAL.index // step % 5 for step in range(1, 10)}
    assert text(report(MODEL, *DATA, by=by)).count("forest plot of the subgroups") == 3


def test_a_subclass_gets_one_arithmetic_throughout():
    class Reversed(BetweenClusterDOOR):
        def fit(self, y, treatment, cluster):
            return super().fit(-y, treatment, cluster)

    with pytest.warns(DOORWarning, match="overrides fit"):
        tables = report(Reversed(nan_policy="omit"), *DATA).tables
    assert_close(
        tables["summary"]["estimate"], tables["components"].loc["overall", "estimate"]
    )


@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
def test_a_warning_from_another_thread_is_not_in_the_report(monkeypatch):
    def interrupted(*args):
        other = Thread(target=clone(MODEL).fit, args=(lossy, *DATA[1:]))
        other.start()
        other.join()
        return win_table(*args)

    lossy = DATA.y.mask((DATA.treatment == 1) & (TRIAL.index % 2 == 0))
    with pytest.warns(DOORWarning, match="were dropped"):
        clone(MODEL).fit(lossy, *DATA[1:])
    monkeypatch.setattr("doorcrt.reporting._effects.win_table", interrupted)
    assert "were dropped" not in text(report(MODEL, *columns(COMPLETE)))
