"""What a referee looks for in a report, in each design. All data are simulated."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from sklearn.base import clone

import doorcrt
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORRanker,
    EqualWeights,
    Exchangeable,
    HybridDOOR,
    KaplanMeier,
    Measurement,
    RecurrentEvents,
    TimeToEvent,
    WithinClusterDOOR,
    observation_weights,
    report,
    subgroup_analysis,
)
from tests.examples import Jackknife, assert_close, columns
from tests.reporting.examples import KEYS, TRIAL, extras, section, text

pytestmark = pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
sketched = pytest.mark.usefixtures("sketched")
MODEL = BetweenClusterDOOR(nan_policy="omit")
DATA = columns(TRIAL)
COMPLETE = TRIAL.dropna(subset="y")
TIERS = [
    TimeToEvent("days", event="died"),
    RecurrentEvents("stays", follow_up="days"),
    Measurement("stroke"),
    Measurement("score"),
]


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


def boxes(document):
    """The flow diagram's top box, and the boxes of each group by its name."""
    top, _, groups = document.figures["flow"].data
    return top, {group[0].title: group for group in groups}


def report_on_everything():
    weights = observation_weights(DATA.y.notna(), DATA.treatment, TRIAL["sex"])
    model = HybridDOOR(nan_policy="omit")
    return report(model, *DATA, **extras(), probability_weight=weights, null=0.45)


def report_on_gaps():
    age = TRIAL["age"].mask(TRIAL.index % 3 == 0)
    more = {"covariates": {"age": age}, "strata": TRIAL["count"].replace(3, np.nan)}
    rare = {"rash": TRIAL.index == 5}
    return report(AdjustedDOOR(nan_policy="omit"), *DATA, components=rare, **more)


def report_on_a_wedge():
    frame = over_time(wedge(3)).query("not (cluster == 0 and period == 1)")
    model = AdjustedDOOR(effect="by-exposure")
    return report(model, *columns(frame), period=frame["period"], by=frame["setting"])


def report_on_tiers():
    frame = tiered()
    model = BetweenClusterDOOR(priorities=TIERS, censoring=KaplanMeier(30))
    return report(model, frame, frame["arm"], frame["cluster"], null=0.45)


def report_with_no_inference():
    model = BetweenClusterDOOR(correction=Jackknife(), nan_policy="omit")
    return report(model, DATA.y * 0, *DATA[1:], by=TRIAL["sex"])


@pytest.mark.usefixtures("drawn")
@pytest.mark.parametrize(
    "make",
    [
        report_on_everything,
        report_on_gaps,
        report_on_a_wedge,
        report_on_tiers,
        report_with_no_inference,
    ],
)
def test_the_main_part_has_no_python_name_and_refers_to_all_it_shows(make):
    document = make()
    main, appendix = text(document).split("Appendix for the statistician")
    labels = [
        each.get_text()
        for name, figure in document.figures.items()
        for each in figure.findobj(Text)
        if name != "influence"
    ]
    camel_case = [name for name in doorcrt.__all__ if re.search("[a-z][A-Z]", name)]
    names = [*camel_case, "Exchangeable", "Independent", "Jackknife", "None", "nan"]
    code = r"\w_\w|\w=|\w\[|\w\(\)|\b[Bb]locks?\b|\bPass\b"
    python = re.compile(rf"{code}|\b({'|'.join(names)})\b")
    assert not python.search(" ".join([main, *labels]))
    assert python.search(appendix)

    for kind in ("Table", "Figure"):
        shown = re.findall(rf"{kind} (\d+) ?\.", text(document))
        cited = re.findall(rf"{kind} (\d+)[,)]", text(document))
        assert shown == [str(k + 1) for k in range(len(shown))]
        assert sorted(cited) == sorted(shown)


def test_the_estimand_has_the_users_words_and_no_others():
    words = {"intercurrent_events": "Treatment policy", "population": "Adults"}
    given = section(report(MODEL, *DATA, estimand=words), "Result")
    assert "Population Adults Intercurrent events Treatment policy Summary" in given
    assert "participant-average" in given
    model = clone(MODEL).set_params(weighting=EqualWeights())
    bare = section(report(model, *DATA), "Result")
    assert "Estimand Summary measure" in bare
    assert "cluster-average" in bare


@pytest.mark.parametrize(
    ("null", "is_reversed", "words"),
    [
        (0.45, False, "above the non-inferiority margin of 0.45, which shows non-inf"),
        (0.45, True, "non-inferiority is not shown"),
        (0.52, False, "lies above the superiority margin of 0.52."),
    ],
)
def test_a_margin_is_named_and_components_ignore_it(null, is_reversed, words):
    model = BetweenClusterDOOR(higher_is_better=is_reversed)
    data = *columns(COMPLETE), COMPLETE[["fever"]]
    document = report(
        model, *data[:3], components=data[3], null=null, alternative="greater"
    )
    assert words in section(document, "Result")
    assert "favours" not in section(document, "Result")
    expected = doorcrt.component_analysis(model, *data, alternative="greater")
    assert_close(document.tables["components"]["pvalue"], expected["pvalue"])


@pytest.mark.parametrize("treated", [0, 1])
def test_a_printed_limit_agrees_with_the_conclusion(treated):
    counts = [5045, 4955, 4905, 5095]
    model = BetweenClusterDOOR(treated=treated)
    document = report(model, [0, 1, 0, 1], [1, 1, 0, 0], None, sample_weight=counts)
    low, high = re.search(r"CI (\S+) to (\S+);", text(document)).groups()
    assert 0 < min(abs(float(low) - 0.5), abs(float(high) - 0.5)) < 0.0005
    assert not re.search(
        r"[( ](0\.500|0\.000|1\.000?)[) ]", section(document, "Effects")
    )


@pytest.mark.parametrize("higher_is_better", [False, True])
def test_a_binary_outcome_has_risks_and_events_by_subgroup(higher_is_better):
    model = BetweenClusterDOOR(higher_is_better=higher_is_better)
    data = COMPLETE["y"] > 3, COMPLETE["treatment"], COMPLETE["cluster"]
    document = report(model, *data, by=COMPLETE["sex"], confidence_level=0.9)
    expected = model.fit(*data).risk_statistics(0.9)
    pd.testing.assert_frame_equal(document.tables["risks"], expected)
    is_good = "a higher risk is good" in section(document, "Effects")
    assert is_good == higher_is_better
    events = data[0].groupby([COMPLETE["treatment"], COMPLETE["sex"]]).sum()
    assert document.tables["subgroups"]["control_events"].tolist() == list(events[0])


def test_a_component_has_its_risks_among_all_for_whom_it_is_known():
    harm = TRIAL["fever"] | (DATA.y.isna() & (DATA.treatment == 1))
    model = clone(MODEL).set_params(higher_is_better=True)
    tables = report(model, *DATA, components={"harm": harm}).tables
    expected = MODEL.fit(harm, *DATA[1:]).risk_statistics()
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


@pytest.mark.parametrize("is_duration", [False, True])
def test_a_measurement_has_its_mean_and_sd(is_duration):
    y = (10 + TRIAL["covariate_subject"]).round(2)
    given = pd.to_timedelta(y, "D") if is_duration else y
    document = report(MODEL, given, *DATA[1:])
    assert ("The outcome in days" in text(document)) == is_duration
    found = document.tables["measurement"]
    assert_close(found["treated"], y[DATA.treatment == 1].agg(["size", "mean", "std"]))


def test_reasons_are_counted_only_where_the_outcome_is_missing():
    reasons = pd.Series(["moved", "withdrew", None] * len(TRIAL))[: len(TRIAL)]
    document = report(MODEL, *DATA, reasons=reasons)
    lost = reasons[DATA.y.isna() & (DATA.treatment == 0)].fillna("reason not given")
    assert document.tables["reasons"]["control"].to_dict() == dict(lost.value_counts())
    _, groups = boxes(document)
    assert groups["arm 0"][1].title == f"Not analysed: {len(lost)} subjects"
    expected = {f"{reason}: {n}" for reason, n in lost.value_counts().items()}
    assert set(groups["arm 0"][1].reasons) == expected
    _, groups = boxes(report(MODEL, *DATA))
    assert groups["arm 0"][1].reasons == [f"outcome missing: {len(lost)}"]


def test_subjects_in_no_comparison_are_not_called_analysed():
    has_both = COMPLETE.groupby("cluster")["treatment"].transform("nunique") == 2
    document = report(WithinClusterDOOR(), *columns(COMPLETE))
    totals = document.tables["flow"]["total"]
    assert totals["Subjects analysed"] == has_both.sum()
    assert totals["Not analysed: in no comparison"] == (~has_both).sum()
    assert "nobody of the same cluster in the other arm" in section(document, "Result")


def test_a_baseline_period_keeps_the_randomized_groups_apart():
    frame = over_time([[0, 1], [0, 0]])
    document = with_periods(frame)
    tables = document.tables
    assert tables["flow"].loc["Clusters at randomization"].tolist() == [6, 6, 12]
    assert tables["flow"].loc["Subjects randomized"].tolist() == [72, 72, 144]
    urban = tables["cluster_baseline"].loc["setting", "urban"]
    assert urban[["treated_n", "control_n"]].tolist() == [6, 0]
    before = frame.query("sequence == 0 and period == 0")["y"].value_counts()
    assert tables["levels_by_period"].loc["0", "treated_n"].to_dict() == dict(before)
    assert boxes(document)[1]["arm 0"][0].lines == ["6 clusters", "72 observations"]
    assert "began with a baseline period" in section(document, "Methods")


@pytest.mark.parametrize("n_sequences", [3, 6])
def test_a_wedge_is_followed_by_sequence(n_sequences):
    frame = over_time(wedge(n_sequences))
    frame.loc[frame.index % 11 == 0, "y"] = np.nan
    document = with_periods(frame, reasons=np.repeat("moved", len(frame)))
    cells = frame.groupby(["sequence", "period"])
    found = document.tables["sequences"]
    assert found["n_analysed"].tolist() == cells["y"].count().tolist()
    assert (found["condition"] == "treated").tolist() == list(cells["treatment"].all())
    assert len(boxes(document)[1]) == n_sequences
    is_crowded = n_sequences > 4
    n_moved = re.findall(r"moved: (\d+)", section(document, "Flow"))
    assert sum(map(int, n_moved)) == frame["y"].isna().sum()
    assert ("by the treatment received" in section(document, "Baseline")) == is_crowded
    assert "treated_n" in document.tables["baseline"]
    if not is_crowded:
        urban = document.tables["cluster_baseline_by_sequence"].loc["setting", "urban"]
        assert urban.filter(regex="_n$").tolist() == [4, 0, 0]


def test_an_unclear_sequence_is_said_to_be_so_until_it_is_given():
    frame = over_time(wedge(3)).query("not (cluster == 0 and period == 1)")
    document = with_periods(frame)
    assert "unclear for 18 observations in 1 cluster" in section(document, "Flow")
    assert "sequence=" in section(document, "Appendix")
    assert boxes(document)[1]["Group not known"][0].lines[0] == "1 cluster"
    document = with_periods(frame, sequence=frame["sequence"].map("ABC".__getitem__))
    assert "unclear" not in text(document)
    assert boxes(document)[1]["Sequence A"][0].lines[0] == "4 clusters"


def test_people_are_counted_only_if_they_are_named():
    frame = over_time([[1, 0], [0, 1]], n_clusters=30, size=1)
    frame.loc[[0, 1, 2], "y"] = np.nan
    assert boxes(with_periods(frame))[0].lines == ["30 clusters", "60 observations"]
    document = with_periods(frame, subject=frame["cluster"])
    assert boxes(document)[0].lines == ["30 subjects", "60 observations"]
    totals = document.tables["flow"]["total"]
    assert totals[["Subjects analysed", "Observations analysed"]].tolist() == [29, 57]
    assert "arm 1, then arm 0 (n = 15)" in section(document, "Baseline")
    assert "a crossover trial with 30 subjects" in section(document, "Methods")


@pytest.mark.parametrize("is_named", [False, True])
def test_paired_eyes_show_no_id_and_no_word_on_periods(is_named):
    y, arm, patient = eyes()
    subject = patient if is_named else None
    model = WithinClusterDOOR(nan_policy="omit")
    stung = (y == 1).mask(patient == "ID1")
    events = {"stinging": stung}
    document = report(model, y, arm, patient, subject=subject, components=events)
    assert not re.search(r"ID\d", text(document))
    assert not document.figures["influence"].options["are_named"]
    main = text(document).split("Appendix for")[0]
    assert "40 observations" in main
    assert "period" not in main
    assert report(MODEL, *DATA).figures["influence"].options["are_named"]


def test_repeated_rows_that_are_taken_as_independent_get_a_caution():
    y, arm, patient = eyes()
    words = section(report(MODEL, y, arm, None, subject=patient), "Result")
    assert "takes as independent" in words


def test_a_flag_of_one_value_and_blanks_is_a_share_of_everybody():
    flag = np.where(TRIAL["fever"], "Y", "")
    document = report(MODEL, *DATA, baseline={"diabetes": flag})
    found = document.tables["baseline"].loc[("diabetes", "Y"), "treated_percent"]
    assert_close(found, 100 * TRIAL["fever"][DATA.treatment == 1].mean())
    assert "a blank may mean no" in section(document, "Baseline")


@pytest.mark.parametrize("unit", ["seconds", "minutes", "hours", "days"])
def test_a_duration_has_its_unit(unit):
    amount = 10 + TRIAL.index % 21
    document = report(MODEL, *DATA, baseline={"delay": pd.to_timedelta(amount, unit)})
    mean = np.mean(amount[DATA.treatment == 1])
    assert f"delay, {unit} Mean (SD) {mean:.1f}" in section(document, "Baseline")


def test_every_tier_is_described_by_arm():
    document = report_on_tiers()
    own = tiered().query("arm == 1")
    found = document.tables["tier_events"]["treated"]
    is_early = own["days"] <= 30
    assert found["days", "events"] == (own["died"] & is_early).sum()
    assert found["days", "censored"] == (~own["died"] & (own["days"] < 30)).sum()
    assert found["stays", "total_events"] == (own["stays"].explode() <= 30).sum()
    assert found["stays", "follow_up"] == own["days"].clip(upper=30).sum()
    assert found["stroke", "True"] == own["stroke"].sum()
    assert found["score", "missing"] == 5
    assert_close(found["score", "sd"], own["score"].std())
    (treated, _), _, _, horizon = document.figures["survival"].data
    assert treated.time.tolist() == own["days"].clip(upper=30).tolist()
    assert treated.event.tolist() == (own["died"] & is_early).tolist()
    assert horizon == 30
    assert "survival_2" not in document.figures


def test_one_tier_has_no_section_of_components_but_keeps_its_table():
    frame = tiered()
    model = BetweenClusterDOOR(priorities=TIERS[:1])
    document = report(model, frame, frame["arm"], frame["cluster"])
    assert not section(document, "Components")
    assert list(document.tables["components"].index) == ["overall", "days"]


def test_a_tie_breaker_does_not_hide_the_deaths():
    frame, arm, cluster = radar()
    ranker = DOORRanker(events=["failure"], death="died", tie_breaker="days")
    document = report(MODEL, ranker.transform(frame)["door"], arm, cluster)
    deaths = document.tables["clinical_levels"].loc["death"]
    assert deaths["treated_n"] == frame["died"][arm == 1].sum()
    plain = ranker.set_params(tie_breaker=None).transform(frame)["door"]
    expected = clone(MODEL).fit(plain, arm, cluster).estimate_
    assert_close(document.tables["without_tie_breaker"]["estimate"], [expected])
    assert "depends on the tie-breaker" in section(document, "Result")


@pytest.mark.parametrize(
    "model",
    [
        BetweenClusterDOOR(),
        WithinClusterDOOR(),
        HybridDOOR(),
        AdjustedDOOR(correlation=Exchangeable()),
    ],
    ids=type,
)
def test_unequal_clusters_get_the_cluster_average_and_a_test_of_size(model):
    model = clone(model).set_params(nan_policy="omit")
    found = report(model, *DATA).tables["cluster_size_sensitivity"]
    size = DATA.cluster.map(DATA.cluster.value_counts())
    is_small = size <= DATA.cluster.value_counts().median()
    expected = subgroup_analysis(model, *DATA, by=is_small)
    shared = ["estimate", "low", "interaction_pvalue"]
    assert_close(found.loc[["large", "small"], shared], expected[shared])

    if isinstance(model, AdjustedDOOR):
        _, arm, cluster = columns(COMPLETE)
        seen = arm.groupby([cluster, arm]).transform("size")
        equal = AdjustedDOOR().fit(*columns(COMPLETE), probability_weight=1 / seen)
    else:
        weightings = [name for name in model.get_params() if "weighting" in name]
        equal = model.set_params(**dict.fromkeys(weightings, EqualWeights())).fit(*DATA)
    average = found.loc["cluster_average"]
    assert_close([average["estimate"], average["se"]], [equal.estimate_, equal.se_])


@pytest.mark.parametrize("weighting", [None, EqualWeights()])
@pytest.mark.parametrize("n_small", [3, 9])  # with three, none is above the median
def test_only_the_analyses_of_size_that_differ_are_made(weighting, n_small):
    frame = over_time([[0], [1]], size=20).query(
        "cluster >= @n_small or index % 2 == 0"
    )
    document = report(BetweenClusterDOOR(weighting=weighting), *columns(frame))
    made = document.tables.get("cluster_size_sensitivity", pd.DataFrame()).index
    assert ("cluster_average" in made) == (weighting is None)
    assert ("large" in made) == (n_small == 9)
    assert bool(section(document, "Sensitivity")) == (weighting is None)


def test_the_design_alone_decides_on_the_sensitivity_to_size():
    frame = over_time([[0], [1]], size=20)
    y = frame["y"].mask((frame["cluster"] < 6) & (frame.index % 2 == 0))
    gappy = report(MODEL, y, *columns(frame)[1:])
    assert "cluster_size_sensitivity" not in gappy.tables
    equal = report(MODEL, *columns(frame))
    assert "coefficient of variation" not in text(equal)
    assert equal.tables["cluster_sizes"].loc["Largest", "total"] == 20
    unequal = over_time(wedge(3)).query("cluster < 6 or index % 2 == 0")
    assert "cluster_size_sensitivity" not in with_periods(unequal).tables


def test_the_methods_say_what_goes_beyond_the_paper():
    def beyond(model):
        methods = section(report(model, *columns(COMPLETE)), "Methods")
        assert "(2026)" in methods
        assert "arXiv:2604.24032" in methods
        return methods.split("not been peer reviewed")[1].split("References")[0]

    assert "the variance" in beyond(BetweenClusterDOOR())
    assert "variance" not in beyond(
        BetweenClusterDOOR(correction=doorcrt.SmallSample())
    )
    assert "the regression estimator" in beyond(AdjustedDOOR())
