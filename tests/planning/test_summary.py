"""A power calculation that a reader can repeat."""

import inspect
import re

import numpy as np
import pytest

import doorcrt
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    CustomScenario,
    DOORWarning,
    EqualWeights,
    Exchangeable,
    HwangShihDeCani,
    HybridDOOR,
    OBrienFleming,
    Pocock,
    Scenario,
    SequentialDesign,
    Summary,
    WithinClusterDOOR,
    power,
    power_summary,
    simulate,
)
from doorcrt.estimators._summary import contents
from doorcrt.planning.power import _summary
from doorcrt.planning.power._design_words import as_percent
from doorcrt.planning.scenarios._scenario import planned_trial
from tests.examples import assert_close
from tests.planning.examples import MATCHED, SCENARIOS, WEDGE

PLAIN = Scenario(
    design="parallel",
    n_clusters=40,
    cluster_size=30,
    probabilities=(0.45, 0.3, 0.15, 0.1),
    rank_icc=0.04,
    true_between=0.57,
)
SMALL = PLAIN.replace(design="two-group", n_clusters=200, cluster_size=2, effect=0.3)
STRATIFIED = PLAIN.replace(
    design="schedule", schedule=[[1, None], [0, None], [None, 1], [None, 0]]
)
ONE_SIDED = {"alpha": 0.025, "alternative": "greater"}
FUTILE = SequentialDesign(
    fractions=[0.4, 0.7, 1],
    futility=HwangShihDeCani(gamma=-2),
    power=0.9,
    null=0.48,
    **ONE_SIDED,
)
CASES = {name: (scenario, {}) for name, scenario in SCENARIOS.items()} | {
    "dropout": (PLAIN.replace(dropout=0.2, cluster_dropout=0.1, allocation=0.6), {}),
    "margin": (PLAIN.replace(effect=0), {"null": 0.43, **ONE_SIDED}),
    "harm": (PLAIN.replace(odds_ratio=0.6), {"alternative": "less", "alpha": 0.1}),
    "trade-off": (PLAIN.replace(treated_probabilities=(0.44, 0.5, 0.04, 0.02)), {}),
    "two-group": (PLAIN.replace(design="two-group", allocation=0.3, effect=0.2), {}),
    "small": (SMALL.replace(cluster_size=[2, 3, 10] * 50, allocation=0.2), {}),
    "strata": (STRATIFIED.replace(cluster_autocorrelation=0.2), {}),
    "strata and covariate": (
        STRATIFIED.replace(cluster_autocorrelation=0.2, covariate_r2=(0.8, 0)),
        {},
    ),
    "listed": (PLAIN.replace(cluster_size=[5, 20, 80, 20] * 10), {}),
    "futility": (PLAIN, {"looks": FUTILE, "accrual": "subjects"}),
    "decay": (
        WEDGE.replace(cluster_decay=0.6),
        {
            "estimator": AdjustedDOOR(correlation=Exchangeable()),
            "looks": SequentialDesign(fractions=[0.5, 1], spending=Pocock()),
        },
    ),
}


def paragraph(summary):
    return " ".join(str(summary).split("\n---")[0].split())


class Reader:
    """Rebuilds a calculation from its paragraph, and from nothing else."""

    def __init__(self, text):
        self.text = text

    def numbers(self, pattern):
        found = re.search(pattern, self.text)
        words = re.findall(r"-?\d[\d,]*\.?\d*%?", found[1]) if found else []
        words = [word.replace(",", "") for word in words]
        return [float(w[:-1]) / 100 if "%" in w else float(w) for w in words]

    def number(self, pattern, default=None):
        return next(iter(self.numbers(pattern)), default)

    def design(self):
        if arms := self.numbers(r"parallel, with (.*?) control"):
            return {"design": "parallel", "allocation": arms[0] / sum(arms)}
        if "matched pairs of" in self.text:
            matching = self.number(r"in a pair have a correlation of (\S+)")
            return {"design": "matched", "matching": matching}
        split = self.number(r"(\S+) of (?:the subjects treated|them from)", 0.5)
        split = self.number(r"aims to treat (\S+)", split)
        if roles := self.numbers(r"mixture of clusters: (.*?) with"):
            shares = np.divide(roles, sum(roles))
            return {"design": "mixture", "shares": shares, "allocation": split}
        if "randomization within clusters" in self.text:
            return {"design": "two-group", "allocation": split}
        timed = {
            "n_periods": self.number(r"(\d+) periods"),
            "period_effects": self.numbers(r"benefits of (.*?) on the") or None,
            "cluster_autocorrelation": self.number(r"any two periods (.*?)\("),
            "cluster_decay": self.number(r"consecutive periods (.*?), which decays"),
            "allocation": split,
        }
        if rows := re.findall(r"in sequence ([CT-]+)", self.text):
            schedule = [list(map({"C": 0, "T": 1}.get, row)) for row in rows]
            return timed | {"design": "schedule", "schedule": schedule}
        is_wedge = "stepped wedge" in self.text
        return timed | {"design": "stepped-wedge" if is_wedge else "crossover"}

    def treated(self):
        shares = self.numbers(r"under control, and (.*?) under treatment")
        return np.divide(shares, sum(shares))

    def effect(self):
        if odds_ratio := self.number(r"common odds ratio of (\S+)"):
            return {"odds_ratio": odds_ratio}
        if "from a shift" not in self.text:
            return {"treated_probabilities": self.treated()}
        door, pairs = re.search(r"is then\D* (\S+) (\w+ \w+)", self.text).groups()
        kinds = {"between clusters": "true_between", "within clusters": "true_within"}
        return {kinds.get(pairs, "true_adjusted"): float(door)}

    def scenario(self):
        size = self.number(r"(?:each of size|a mean of) (\S+)")
        if listed := re.findall(r"(\d+) of size (\d+)", self.text):
            size = [int(m) for count, m in listed for _ in range(int(count))]
        control = self.numbers(r"shares of (.*?) under control")
        return Scenario(
            **self.design(),
            n_clusters=self.number(r"subjects in (\S+) clusters"),
            cluster_size=size,
            size_cv=self.number(r"variation of (\S+)", 0),
            probabilities=np.divide(control, sum(control)),
            **self.effect(),
            rank_icc=self.number(r"of the controls' \w+ is (\S+)"),
            effect_sd=self.number(r"across clusters, with an SD of (\S+)", 0),
            covariate_r2=[
                self.number(rf"covariate of {unit} explains (\S+)", 0)
                for unit in ("clusters", "subjects")
            ],
            dropout=self.number(r"(\S+) of the subjects, completely", 0),
            cluster_dropout=self.number(r"outcomes of (\S+) of the clusters", 0),
        )

    def test(self):
        relation = re.search(r"that the DOOR probability is (at \w+)?", self.text)[1]
        test = {
            "alpha": self.number(r"at the (\S+) level"),
            "null": self.number(r"that the DOOR probability is (.*?)\. "),
            "alternative": {"at most": "greater", "at least": "less"}.get(
                relation, "two-sided"
            ),
        }
        if not (fractions := self.numbers(r"analyses, at (.*?) of the information")):
            return test
        if beta := self.number(r"type II error of (\S+)"):
            gamma = self.number(r"with gamma (\S+)")
            test |= {"power": 1 - beta, "futility": HwangShihDeCani(gamma=gamma)}
        spending = Pocock() if "Pocock type" in self.text else OBrienFleming()
        return {
            "looks": SequentialDesign(fractions=fractions, spending=spending, **test),
            "accrual": "clusters" if "whole clusters join" in self.text else "subjects",
        }

    def estimator(self):
        return eval(re.search(r"doorcrt \S+, for (.*)\.$", self.text)[1], vars(doorcrt))


@pytest.mark.parametrize(("scenario", "options"), CASES.values(), ids=CASES)
def test_a_reader_can_repeat_the_calculation(scenario, options):
    summary = power_summary(scenario, **options)
    table, reader = summary.to_frame(), Reader(paragraph(summary))
    assert table.loc["planned", "power"] == power(scenario, **options)
    assert_close(
        reader.number(r"The power is (\S+)"), table["power"].iloc[1], atol=5e-4
    )

    rebuilt, estimator = reader.scenario(), reader.estimator()
    repeated = power(rebuilt, estimator, **reader.test())
    assert repeated == pytest.approx(table.loc["planned", "power"], abs=0.005)
    if "looks" in options:
        stated = reader.number(r"expected size is (\S+)")
        assert repeated.expected_size == pytest.approx(stated, rel=0.005)
    before_periods = scenario.replace(period_effects=None)
    assert_close(
        reader.treated(),
        planned_trial(before_periods).model.marginals[0, 1],
        atol=0.001,
    )


@pytest.mark.parametrize("name", ["wedge", "gap", "trade-off", "harm"])
def test_other_iccs_keep_both_arms_distributions(name):
    scenario = CASES[name][0]
    variants = _summary._variants(planned_trial(scenario))
    for variant, factor in (("half", 0.5), ("twice", 2)):
        assert_close(variants[variant].model.rank_icc, factor * scenario.rank_icc)
        assert_close(
            variants[variant].model.marginals, planned_trial(scenario).model.marginals
        )


def test_the_table_of_a_parallel_trial_has_the_usual_design_effect():
    summary = power_summary(PLAIN)
    table = summary.to_frame()
    assert isinstance(summary, Summary)
    assert table.index.tolist() == ["half", "planned", "twice"]
    assert_close(table["rank_icc"], [0.02, 0.04, 0.08])
    alike = power_summary(PLAIN.replace(effect=0)).to_frame()
    assert_close(alike["design_effect"], 1 + 29 * alike["rank_icc"])
    doubled = PLAIN.replace(rank_icc=0.08, true_between=0.57)
    assert_close(table.loc["twice", "power"], power(doubled), atol=1e-6)
    assert f"{power(doubled):.1%} at twice the ICC" in paragraph(summary)
    assert f"{table.loc['twice', 'power']:.3f}</td>" in summary._repr_html_()


@pytest.mark.parametrize(
    ("scenario", "estimator", "options"),
    [
        (WEDGE.replace(period_effects=None, dropout=0.3), AdjustedDOOR(), {}),
        (
            PLAIN.replace(cluster_size=2, size_cv=1, n_clusters=100),
            BetweenClusterDOOR(),
            {},
        ),
        (
            MATCHED.replace(covariate_r2=None),
            BetweenClusterDOOR(),
            {"method": "simulation", "n_replicates": 3000, "random_state": 2},
        ),
    ],
    ids=["wedge with dropout", "sizes raised to 2", "no formula"],
)
def test_the_design_effect_is_a_ratio_of_simulated_variances(
    scenario, estimator, options
):
    summary = power_summary(scenario, estimator, **options)
    n_known = np.mean([scenario.sample(seed)["y"].count() for seed in range(60)])
    stated = Reader(paragraph(summary)).numbers(r"(?:enrol|leaves) about (\S+)")[0]
    assert stated * (1 - scenario.dropout) == pytest.approx(n_known, rel=0.03)
    singly = Scenario(
        design="two-group",
        n_clusters=2,
        cluster_size=round(n_known / 2),
        icc=0,
        probabilities=scenario.probabilities,
        true_between=scenario.true_between,
    )
    table = simulate(
        {0: AdjustedDOOR()}, singly, n_replicates=5000, random_state=0
    ).loc[0]
    own = simulate({0: estimator}, scenario, n_replicates=5000, random_state=1).loc[0]
    found = summary.to_frame().loc["planned", "design_effect"]
    assert found == pytest.approx((own["sd"] / table["sd"]) ** 2, rel=0.1)


@pytest.mark.parametrize("design", ["two-group", "mixture", "crossover"])
@pytest.mark.parametrize(("size", "asked", "drawn"), [(2, 2 / 3, 0.5), (4, 0.1, 0.25)])
def test_small_clusters_have_the_split_that_is_drawn(design, size, asked, drawn):
    scenario = SMALL.replace(
        design=design, n_clusters=400, cluster_size=size, allocation=asked, effect=0.15
    )
    summary = power_summary(scenario)
    assert f" {drawn:.0%} of the" in paragraph(summary)
    same = power_summary(scenario.replace(allocation=drawn))
    assert_close(summary.to_frame(), same.to_frame())


@pytest.mark.parametrize(
    "sizes", [{"cluster_size": 5, "size_cv": 0.8}, {"cluster_size": [2, 30] * 100}]
)
def test_the_split_of_unequal_clusters_is_that_of_their_samples(sizes):
    scenario = SMALL.replace(allocation=0.1, **sizes)
    drawn = np.mean([scenario.sample(seed)["treatment"].mean() for seed in range(30)])
    reader = Reader(paragraph(power_summary(scenario)))
    stated = reader.number(r"(\S+) of the subjects treated")
    assert stated == pytest.approx(drawn, abs=0.005)


@pytest.mark.parametrize(
    ("rank_icc", "rows"), [(0, ["planned"]), (0.6, ["half", "planned"])]
)
def test_iccs_that_do_not_exist_are_left_out(rank_icc, rows):
    summary = power_summary(PLAIN.replace(rank_icc=rank_icc))
    assert summary.to_frame().index.tolist() == rows
    assert "twice" not in str(summary)


@pytest.mark.parametrize("given", [{}, {"cluster_decay": 0.5}])
def test_clusters_that_are_seen_once_have_no_autocorrelation(given):
    text = paragraph(power_summary(STRATIFIED.replace(**given)))
    assert "periods have a correlation" not in text


@pytest.mark.parametrize(
    ("estimator", "named"),
    [
        (BetweenClusterDOOR(), ["participant"]),
        (AdjustedDOOR(), ["participant"]),
        (BetweenClusterDOOR(weighting=EqualWeights()), ["cluster"]),
        (WithinClusterDOOR(weighting=EqualWeights()), ["cluster"]),
        (WithinClusterDOOR(), []),
        (HybridDOOR(), []),
        (AdjustedDOOR(correlation=Exchangeable()), []),
    ],
    ids=repr,
)
def test_the_estimand_is_named_if_it_is_a_usual_one(estimator, named):
    summary = power_summary(PLAIN.replace(design="mixture", size_cv=0.3), estimator)
    assert re.findall(r"(\w+)- ?average effect", paragraph(summary)) == named


@pytest.mark.parametrize("scenario", [WEDGE, SCENARIOS["baseline"], PLAIN])
@pytest.mark.parametrize("given", [{}, {"icc": 0.03}, {"autocorrelation": 0.5}])
def test_the_working_correlation_is_stated_in_full(scenario, given):
    working = Exchangeable(**given)
    summary = power_summary(scenario, AdjustedDOOR(correlation=working))
    reader = Reader(paragraph(summary))
    assert reader.number(r"its ICC fixed at (\S+)") == working.icc
    stated = reader.number(r"its autocorrelation fixed at (\S+)")
    assert stated == (None if scenario is PLAIN else working.autocorrelation)


@pytest.mark.parametrize("name", ["wedge", "futility"])
def test_the_text_is_in_short_parts_with_no_notes(name):
    scenario, options = CASES[name]
    parts, notes = contents(power_summary(scenario, **options))
    assert max(len(text.split()) for text in parts.values()) < 90
    assert ("Monitoring" in parts) == ("looks" in options)
    assert not notes


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0, "0%"),
        (1, "100%"),
        (0.1, "10%"),
        (0.305, "30.5%"),
        (0.03125, "3.13%"),
        (0.00002, "0.002%"),
        (0.99998, "99.998%"),
    ],
)
def test_a_share_has_three_digits(share, text):
    assert as_percent(share) == text


def test_it_says_how_the_power_was_found():
    assert "by formula" in paragraph(power_summary(PLAIN))
    options = {"method": "simulation", "n_replicates": 300, "random_state": 4}
    summary = power_summary(PLAIN, **options)
    assert "from 300 simulated trials" in paragraph(summary)
    assert summary.to_frame().loc["planned", "power"] == power(PLAIN, **options)
    rare = PLAIN.replace(n_clusters=10, probabilities=(0.995, 0.005), odds_ratio=20)
    assert "from 10,000 simulated trials" in paragraph(power_summary(rare))


@pytest.mark.parametrize(
    ("truth", "test", "words"),
    [
        (0.5, {}, "type I error rate and not a power"),
        (0.57, {"alternative": "less"}, "type I error rate and not a power"),
        (0.5, {"null": 0.45, **ONE_SIDED}, "at most the non-inferiority margin of"),
        (0.6, {"null": 0.52, **ONE_SIDED}, "at most the margin of 0.52"),
        (0.4, {"null": 0.45}, "is the margin of 0.45"),
    ],
)
def test_the_hypothesis_is_named_for_what_it_is(truth, test, words):
    assert words in paragraph(power_summary(PLAIN.replace(true_between=truth), **test))


def test_a_trial_with_no_test_says_so_in_print():
    with pytest.warns(DOORWarning, match="no test") as caught:
        summary = power_summary(PLAIN.replace(n_clusters=2))
    assert len(caught) == 1
    assert "has no test" in str(summary)
    assert "nan" not in str(summary)


def test_it_takes_the_arguments_of_power_but_no_custom_scenario():
    defaults = [
        {name: p.default for name, p in inspect.signature(f).parameters.items()}
        for f in (power, power_summary)
    ]
    assert defaults[0] == defaults[1]
    with pytest.raises(TypeError, match="describe the draw yourself"):
        power_summary(CustomScenario(lambda n, rng: PLAIN.sample(rng), n_clusters=40))
    with pytest.raises(ValueError, match="method='simulation' only"):
        power_summary(PLAIN, n_jobs=2)


@pytest.mark.parametrize("sizes", [30, [10, 10, 50, 50] * 5])
def test_pairs_of_unequal_sizes_are_not_claimed_to_be_matched_on_size(sizes):
    scenario = Scenario(design="matched", n_clusters=20, cluster_size=sizes, icc=0.05)
    by_pair = scenario.sample(0).groupby(["stratum", "cluster"]).size()
    are_unlike = by_pair.groupby("stratum").nunique().max() > 1
    assert ("not matched on size" in paragraph(power_summary(scenario))) == are_unlike


def test_a_simulated_power_has_its_seed_and_its_error():
    options = {"method": "simulation", "n_replicates": 400, "random_state": 17}
    chance = power(PLAIN, **options)
    error = np.sqrt(chance * (1 - chance) / 400)
    text = paragraph(power_summary(PLAIN, **options))
    assert f"(seed 17, Monte Carlo standard error {error:.1%})" in text


def test_two_analyses_of_the_same_clusters_bring_a_warning():
    scenario = PLAIN.replace(n_clusters=8)
    with pytest.warns(DOORWarning, match="two analyses would have the same data"):
        power(scenario, looks=SequentialDesign(fractions=[0.45, 0.55, 1]))
    power(scenario, looks=SequentialDesign(fractions=[0.5, 0.75, 1]))
