import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    EqualWeights,
    Exchangeable,
    HybridDOOR,
    Scenario,
    WithinClusterDOOR,
)
from tests.examples import (
    CLASSES,
    M,
    P,
    assert_close,
    columns,
    quiet_fit,
    simulated,
    trials,
)
from tests.oracle import Oracle

COLUMNS = ["estimate", "se", "df", "low", "high", "pvalue"]


def text(model, **options):
    return " ".join(str(model.summary(**options)).split())


def test_summary_states_the_data_and_the_method():
    trial = P._replace(y=[None, *P.y[1:]], treatment=["new"] * 6 + ["old"] * 6)
    report = text(BetweenClusterDOOR(treated="new", nan_policy="omit").fit(*trial))
    for phrase in [
        "parallel (detected)",
        "Treated arm 'new': 5 observations in 3 clusters",
        "Control arm 'old': 6 observations in 3 clusters",
        "1 row with a missing value",
        "lower is better",
        "Above 0.5 favours arm 'new'",
        "bias-reduced variance",
        "0.7000",
    ]:
        assert phrase in report


def test_summary_follows_the_direction_and_the_hypothesis():
    model = BetweenClusterDOOR(treated=0, higher_is_better=True).fit(*P)
    report = text(model, confidence_level=0.9, null=0.4, alternative="greater")
    for phrase in [
        "favours arm 0",
        "from 3 (best)",
        "90% CI",
        "= 0.4; one-sided",
    ]:
        assert phrase in report


def test_hybrid_summary_has_both_parts_and_three_tests():
    model = HybridDOOR().fit(*simulated("mixed_unequal"))
    frame = model.summary().to_frame()
    assert list(frame.columns[:6]) == COLUMNS
    assert frame["pvalue"].to_dict() == {
        "within": model.within_.test().pvalue,
        "between": model.between_.test().pvalue,
    } | {m: model.test(method=m).pvalue for m in ("weighted", "max", "difference")}
    assert "assumes one effect within and between" in text(model)
    assert max(map(len, str(model.summary()).splitlines())) <= 79


def test_few_degrees_of_freedom_name_the_alternatives():
    report = text(WithinClusterDOOR().fit(*M))
    assert "LargeClusters is more powerful, but assumes one effect" in report


@pytest.mark.parametrize("cls", CLASSES)
def test_labels_stay_text_in_html(cls):
    arms = ["<b>", "<b>", "$x$ &", "$x$ &"] * 3
    html = cls(treated="<b>").fit(M.y, arms, M.cluster).summary()._repr_html_()
    assert "&lt;b&gt;" in html
    assert "&amp;" in html
    assert "<b>" not in html
    assert "$x$" not in html


def test_per_cluster_table():
    trial = simulated("mixed_unequal")
    table, oracle = WithinClusterDOOR().fit(*trial).per_cluster_, Oracle(*trial)
    two_arm = oracle.m1 * oracle.m2 > 0
    assert list(table.index) == sorted(set(trial.cluster))
    assert_close(table["estimate"], np.where(two_arm, np.diag(oracle.D), np.nan))
    assert_close(table["se"].fillna(0) ** 2, oracle.v)
    assert_close(table["weight"], np.diag(oracle.weights("within")))


def test_equal_clusters_give_the_one_sample_t_variance():
    model = WithinClusterDOOR().fit(*M)
    assert_close([model.se_, model.df_], [stats.sem([0.875, 0.625, 1.0]), 2])


@pytest.mark.parametrize("cls", CLASSES)
def test_net_benefit_and_win_odds_are_mapped_from_the_door(cls):
    model = cls().fit(*simulated("within_unequal"))
    table = model.win_statistics()
    assert list(table.index) == ["door", "net_benefit", "win_odds", "win_ratio"]
    assert list(table.columns) == COLUMNS
    door = np.array([model.estimate_, *model.confidence_interval()])
    limits = table[["estimate", "low", "high"]].iloc[:3]
    assert_close(limits, [door, 2 * door - 1, door / (1 - door)])
    odds = [d / (1 - d) for d in model.estimate_ + np.array([-1e-6, 1e-6])]
    slopes = np.array([1, 2, (odds[1] - odds[0]) / 2e-6])
    assert_close(table["se"].iloc[:3], slopes * model.se_, rtol=1e-6)


@given(st.sampled_from(["within", "between"]), trials())
@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
def test_win_ratio_agrees_with_the_oracle(kind, trial):
    model = quiet_fit(CLASSES[kind == "between"](), *trial)
    assume(model is not None and np.isfinite(model.se_))
    wins, losses = Oracle(*trial, score=np.less), Oracle(*trial, score=np.greater)
    W = wins.weights(kind)
    omega, lam = np.sum(W * wins.D), np.sum(W * losses.D)
    assume(omega * lam > 0)
    e = wins.residuals(W, wins.D) / omega - wins.residuals(W, losses.D) / lam
    assume(e @ e > 1e-20)
    variance, df = wins.variance(W, kind, "BellMcCaffrey", e)
    margin = stats.t.isf(0.025, df) * np.sqrt(variance)
    row = model.win_statistics().loc["win_ratio", ["estimate", "low", "high"]]
    assert_close(
        np.log(row), np.log(omega / lam) + np.array([0, -margin, margin]), atol=1e-7
    )


def test_win_ratio_without_losses_has_no_interval():
    model = WithinClusterDOOR().fit([1, 2, 2, 2, 1, 1, 2, 2, 1, 1, 1, 2], *M[1:])
    with pytest.warns(DOORWarning, match="no losses"):
        row = model.win_statistics().loc["win_ratio"]
    assert row["estimate"] == np.inf
    assert row[["low", "high", "pvalue"]].isna().all()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("cls", [BetweenClusterDOOR, HybridDOOR, AdjustedDOOR])
def test_separated_arms_have_infinite_odds(cls, seed):
    plan = Scenario(
        design="mixture", n_clusters=12, cluster_size=15, size_cv=0.4, icc=0
    )
    _, arm, cluster = columns(plan.sample(seed))
    with pytest.warns(DOORWarning):
        table = cls().fit(2 - arm, arm, cluster).win_statistics()
    assert table["estimate"].tolist() == [1, 1, np.inf, np.inf]


def test_the_max_statistic_keeps_its_sign_far_in_the_tail():
    rng, n = np.random.default_rng(0), 3000
    arm = np.tile([1, 0], n + 2)
    y = rng.normal(size=len(arm)) - 2 * arm * (np.arange(len(arm)) < 2 * n)
    cluster = np.append(np.repeat(np.arange(n), 2), n + np.arange(4))
    model = HybridDOOR().fit(y, arm, cluster, sample_weight=[1] * 2 * n + [20_000] * 4)
    assert 10 < model.test(method="max", alternative="greater").statistic < np.inf


@pytest.mark.parametrize(
    ("sizes", "weighting", "cause"),
    [
        ([200] + [10] * 19, None, "a few heavy clusters hold most of the weight"),
        (
            [2] + [400] * 19,
            EqualWeights(),
            "a few small clusters bring most of the variance",
        ),
        ([20] * 4, None, "only 4 clusters have both arms"),
    ],
)
def test_few_degrees_of_freedom_get_their_true_cause(sizes, weighting, cause):
    frame = Scenario(design="two-group", cluster_size=sizes, icc=0.1).sample(0)
    summary = WithinClusterDOOR(weighting=weighting).fit(*columns(frame)).summary()
    assert cause in " ".join(str(summary).split())


def test_only_a_fit_with_periods_sees_time():
    frame = Scenario(design="crossover", n_clusters=8, cluster_size=20, icc=0.1).sample(
        0
    )
    for period in (None, frame["period"]):
        summary = AdjustedDOOR().fit(*columns(frame), period=period).summary()
        assert ("not adjusted for period" in str(summary)) == (period is None)


def test_an_alpha_given_as_a_level_is_questioned_once():
    model = BetweenClusterDOOR().fit(*P)
    for ask in (model.confidence_interval, model.summary, model.win_statistics):
        with pytest.warns(DOORWarning, match=r"a 5% confidence.*pass 0\.95") as caught:
            ask(confidence_level=0.05)
        assert len(caught) == 1


def test_a_summarys_numbers_show_their_side_of_the_hypothesis():
    model = BetweenClusterDOOR().fit(*simulated("parallel_equal"))
    null = model.confidence_interval(0.9).low - 1e-7
    row = text(model, confidence_level=0.9, null=null).split("p-value")[1].split()
    estimate, _, low, _, high, _, _, pvalue = row[1:9]
    assert float(low) > null
    assert float(pvalue) < 0.1
    assert len(estimate) == len(low) == len(high)
    null = model.confidence_interval().low - 1e-7
    assert "p = 0.04999" in repr(model.test(null=null))


@pytest.mark.parametrize("design", ["parallel", "two-group", "crossover"])
def test_the_rank_icc_is_the_scenarios(design):
    scenario = Scenario(
        design=design, n_clusters=1000, cluster_size=20, icc=0.1, effect=0.4
    )
    frame = scenario.sample(0)
    model = AdjustedDOOR().fit(*columns(frame), period=frame.get("period"))
    assert model.rank_icc_ == pytest.approx(scenario.rank_icc, abs=0.015)
    assert f"Rank ICC {model.rank_icc_:.3f}" in text(model)


def test_a_share_below_zero_is_not_called_no_losses():
    rare = Scenario(
        design="stepped-wedge",
        n_clusters=12,
        n_periods=5,
        cluster_size=50,
        icc=0.15,
        probabilities=[0.98, 0.02],
        effect=0.5,
    )
    model = AdjustedDOOR(correlation=Exchangeable())
    model.fit("y", "treatment", "cluster", period="period", data=rare.sample(53))
    with pytest.warns(DOORWarning, match="below zero"):
        table = model.win_statistics()
    assert np.isnan(table.loc["win_ratio", "estimate"])


@pytest.mark.parametrize("is_within", [True, False])
def test_events_in_no_comparison_do_not_make_an_outcome_common(is_within):
    group, period, place = np.indices((12, 2, 30)).reshape(3, -1)
    y = np.where(period == 0, place < 10, (place == 0) & (group < 5))
    if is_within:  # the clusters of period 0 have one arm
        model = WithinClusterDOOR().fit(y, period * (place % 2), 2 * group + period)
    else:
        model = AdjustedDOOR().fit(y, period * (group % 2), group, period=period)
    assert "The outcome is rare: only 5 " in " ".join(str(model.summary()).split())
