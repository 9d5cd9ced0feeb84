"""The methods are those that were used."""

import re

import numpy as np
import pytest

import doorcrt
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    HybridDOOR,
    Imhof,
    KaplanMeier,
    LargeClusters,
    RareEvents,
    TimeToEvent,
    VanElterenWeights,
    WithinClusterDOOR,
    report,
)
from tests.examples import (
    Jackknife,
    columns,
)
from tests.reporting.examples import (
    ARM,
    CLUSTER,
    COMPLETE,
    ROW,
    Y,
    section,
    text,
)

pytestmark = [
    pytest.mark.usefixtures("sketched"),
    pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning"),
]


@pytest.mark.parametrize("weights", ["none", "probability", "censoring"])
def test_the_methods_claim_equal_weights_only_if_there_are_no_others(weights):
    model = BetweenClusterDOOR(
        priorities=[TimeToEvent("days", event="died")],
        censoring=KaplanMeier(8) if weights == "censoring" else None,
    )
    given = 1.5 + ROW % 2 if weights == "probability" else None
    y = {"days": 1 + ROW % 11, "died": Y > 3}
    words = text(report(model, y, ARM, CLUSTER, probability_weight=given))
    assert ("equal weight for every pair" in words) == (weights == "none")


def test_single_visits_have_a_working_correlation_only_between_periods():
    person, visit = np.divmod(ROW, 2)
    model = AdjustedDOOR(correlation=Exchangeable(icc=0.5))
    document = report(model, Y, (person + visit) % 2, person, period=visit)
    assert "fixed at 0.400 between periods" in text(document)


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


@pytest.mark.parametrize(
    ("cls", "stratified", "among"),
    [
        (BetweenClusterDOOR, False, ""),
        (WithinClusterDOOR, False, " of the same cluster"),
        (AdjustedDOOR, True, " of the same stratum"),
    ],
)
def test_methods_say_among_whom_censored_weight_is_passed(cls, stratified, among):
    rng, rows = np.random.default_rng(0), np.arange(240)
    y = {"time": rng.exponential(2, 240), "died": rng.random(240) < 0.8}
    tiers = [TimeToEvent("time", event="died")]
    model = cls(priorities=tiers, censoring=KaplanMeier(1))
    strata = {"strata": rows // 120} if stratified else {}
    words = text(report(model, y, rows % 2, rows // 20, **strata))
    assert f"to subjects{among} who were in their arm and were followed" in words
    assert "or kept it if there were none" in words


@pytest.mark.parametrize(
    ("model", "cited", "said"),
    [
        (
            BetweenClusterDOOR(correction=RareEvents()),
            {"Agresti", "Bell", "Shao"},
            "one added win",
        ),
        (
            WithinClusterDOOR(weighting=VanElterenWeights(), correction=Imhof()),
            {"Bell", "Imhof", "Shao", "van"},
            "within-cluster estimate",
        ),
        (
            HybridDOOR(correction=LargeClusters()),
            {"Shao"},
            "small-sample correction",
        ),
        (
            BetweenClusterDOOR(correction=Jackknife()),
            {"Shao"},
            "own rule (see the appendix)",
        ),
        (AdjustedDOOR(), {"Bell", "Shao"}, "independence working correlation"),
    ],
)
def test_the_methods_are_those_used(model, cited, said):
    document = report(model, *columns(COMPLETE))
    paragraph, references = (
        document._repr_html_().split("Methods</h2>")[1].split("References")
    )
    assert set(re.findall(r"<li>(\w+)", references)) == cited | {"Evans"}
    assert said in section(document, "Methods")
    assert f"doorcrt {doorcrt.__version__}" in paragraph
    assert not re.search("tipping|Subgroups|left out|probability weights", paragraph)


@pytest.mark.parametrize(("noise", "source"), [(0.15, "capped"), (1, "estimated")])
def test_a_correlation_at_its_cap_is_not_called_estimated(noise, source):
    rng = np.random.default_rng(3)
    person, period = np.divmod(np.arange(120), 2)
    y = rng.normal(size=60)[person] + noise * rng.normal(size=120)
    model = AdjustedDOOR(correlation=Exchangeable())
    model.fit(y, (person + period) % 2, person, period=period)
    said = f"{source} at {0.8 * model.icc_:.3f} between periods"
    assert said in section(report(model), "Methods")
