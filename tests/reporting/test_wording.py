"""The words on the page."""

import re

import numpy as np
import pytest
from matplotlib.text import Text

import doorcrt
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    HybridDOOR,
    observation_weights,
    report,
)
from tests.examples import (
    Jackknife,
    columns,
)
from tests.reporting import pages
from tests.reporting.examples import (
    DATA,
    TRIAL,
    extras,
    over_time,
    report_on_tiers,
    text,
    wedge,
)

pytestmark = pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")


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


@pytest.mark.parametrize("make", pages.REPORTS)
def test_the_whole_text_is_as_it_was_kept(make):
    kept = pages.path_of(make).read_text(encoding="utf-8")
    fix = "If the change is meant, run: python -m tests.reporting.pages"
    assert pages.as_text(make()).splitlines() == kept.splitlines(), fix


def test_a_clean_trial_can_be_read_in_five_minutes():
    document = pages.parallel()
    assert len(document.tables["levels"]) == 5
    assert "cluster_size_sensitivity" in document.tables
    assert len(text(document).split("Appendix for the")[0].split()) <= 850
