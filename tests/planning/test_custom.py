"""A trial that the user's own function draws."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from dask.distributed import Client
from joblib import parallel_config
from scipy import stats
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    CustomScenario,
    DOORRanker,
    DOORWarning,
    HybridDOOR,
    KaplanMeier,
    Measurement,
    Scenario,
    SequentialDesign,
    TimeToEvent,
    information_fractions,
    plots,
    power,
    power_summary,
    sample_size,
    simulate,
)
from tests.examples import assert_close
from tests.planning.examples import SCENARIOS

PLAIN = Scenario(
    design="parallel", n_clusters=16, cluster_size=15, icc=0.05, effect=0.4
)
BETWEEN = {"between": BetweenClusterDOOR()}


@cache
def resized(scenario, n_clusters):
    return scenario.replace(n_clusters=n_clusters)


def wrapped(scenario, change=lambda frame: frame, **options):
    def draw(n_clusters, rng):
        return change(resized(scenario, n_clusters).sample(rng))

    return CustomScenario(draw, n_clusters=scenario.n_clusters, **options)


def run(scenario, estimators=BETWEEN, n_replicates=60, **options):
    return simulate(
        estimators, scenario, n_replicates=n_replicates, random_state=0, **options
    )


@pytest.mark.parametrize(
    "scenario",
    [
        PLAIN.replace(dropout=0.2),
        PLAIN.replace(design="mixture", effect=0.3),
        SCENARIOS["wedge"].replace(effect=0.25),
        SCENARIOS["matched"].replace(effect=0.15),
    ],
    ids=lambda scenario: scenario.design,
)
def test_a_wrapped_scenario_has_its_power(scenario):
    found = power(wrapped(scenario), n_replicates=400, random_state=0)
    assert found.mcse == pytest.approx(np.sqrt(found * (1 - found) / 400))
    assert abs(found - power(scenario)) < 3 * found.mcse
    assert "Monte Carlo" in repr(found)


def test_each_draw_is_fitted_as_a_real_trial_is():
    frame = SCENARIOS["wedge"].replace(covariate_r2=0.3).sample(0)
    frame = frame.assign(
        sample_weight=1 + frame.index % 3,
        probability_weight=1 + frame.index % 4 / 3,
        exposure=frame["treatment"] * (1 + frame["cluster"] % 2),
    )
    model = AdjustedDOOR(effect="by-exposure", higher_is_better=True)
    row = run(
        CustomScenario(lambda n, rng: frame, n_clusters=24, truth=0.5), {0: model}, 2
    ).loc[0]
    names = "period", "sample_weight", "probability_weight", "exposure"
    model.fit(
        frame["y"],
        frame["treatment"],
        frame["cluster"],
        covariates=frame.filter(like="covariate"),
        **{name: frame[name] for name in names},
    )
    assert_close([row["bias"] + 0.5, row["mean_se"]], [model.estimate_, model.se_])


def test_tiers_take_the_place_of_y():
    def draw(n_clusters, rng):
        cluster = np.repeat(np.arange(n_clusters), 30)
        death, end = rng.exponential(1 + cluster % 2), rng.exponential(2, len(cluster))
        return {
            "days": np.minimum(death, end),
            "died": death <= end,
            "treatment": cluster % 2,
            "cluster": cluster,
        }

    tiers = [TimeToEvent("days", event="died")]
    model = BetweenClusterDOOR(priorities=tiers, censoring=KaplanMeier(1))
    truth = 0.5 + (1 - np.exp(-1.5)) / 6
    row = run(CustomScenario(draw, n_clusters=20, truth=truth), {0: model}).loc[0]
    assert abs(row["bias"]) < 3 * row["bias_mcse"]


def with_events(frame):
    """Add two events, whose number is the rank `y`."""
    ill, died = frame["y"] > 2, frame["y"] > 4
    return frame.assign(ill=ill, died=died, y=ill * 1 + died)


def ranking(*events):
    return make_pipeline(DOORRanker(events=list(events)), BetweenClusterDOOR())


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, dict])
def test_two_definitions_of_a_door_meet_the_same_trials(container):
    scenario = wrapped(PLAIN, lambda frame: container(with_events(frame)))
    deaths = wrapped(PLAIN, lambda frame: frame.assign(y=frame["y"] > 4))
    found = run(scenario, {0: ranking("ill", "died"), 1: ranking("died")}, 10)
    expected = pd.concat([run(scenario, BETWEEN, 10), run(deaths, BETWEEN, 10)])
    columns = ["sd", "mean_se", "rejection_rate"]
    assert_close(found[columns], expected[columns])
    assert found["sd"].is_unique


def test_a_pipeline_has_the_power_and_the_size_of_its_rank():
    events = wrapped(PLAIN, lambda frame: with_events(frame).drop(columns="y"))
    ranks, pipeline = wrapped(PLAIN, with_events), ranking("ill", "died")
    options = {"n_replicates": 20, "random_state": 0}
    assert power(events, pipeline, n_jobs=2, **options) == power(ranks, **options)
    found, expected = (
        sample_size(events, pipeline, **options),
        sample_size(ranks, **options),
    )
    assert (found.n_clusters, found.power) == (expected.n_clusters, expected.power)


def imputing(**options):
    steps = [
        ("rank", DOORRanker(events=["ill", "died"]), ["ill", "died"]),
        ("fill", SimpleImputer(), ["covariate_subject"]),
    ]
    return ColumnTransformer(steps, **options).set_output(transform="pandas")


@pytest.mark.parametrize("remainder", ["drop", "passthrough"])
def test_the_steps_are_fitted_to_each_draw_and_reach_the_covariates(remainder):
    def with_gaps(frame):
        known = frame["covariate_subject"].mask(frame.index % 4 == 0)
        return with_events(frame).assign(covariate_subject=known)

    def filled(frame):
        frame = with_gaps(frame)
        return frame.fillna(frame.mean())

    wedge = SCENARIOS["wedge"].replace(covariate_r2=0.3, n_clusters=9)
    steps = imputing(remainder=remainder, verbose_feature_names_out=False)
    found = run(wrapped(wedge, with_gaps), {0: make_pipeline(steps, AdjustedDOOR())}, 3)
    expected = run(wrapped(wedge, filled), {0: AdjustedDOOR()}, 3)
    assert_close(found[["sd", "mean_se"]], expected[["sd", "mean_se"]])
    assert not hasattr(steps, "transformers_")


@pytest.mark.parametrize("tiers", [None, [Measurement("y")]])
@pytest.mark.parametrize("column", ["covariate_new", "probability_weight"])
def test_a_column_that_a_step_makes_is_used(column, tiers):
    def add(frame):
        return frame.assign(**{column: 1 + frame.index % 3})

    model = AdjustedDOOR(priorities=tiers)
    pipeline = make_pipeline(FunctionTransformer(add), model)
    found = run(wrapped(PLAIN), {0: pipeline}, 3)
    pd.testing.assert_frame_equal(found, run(wrapped(PLAIN, add), {0: model}, 3))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (DOORRanker(events=["fever"]), "no column 'fever'"),
        (FunctionTransformer(lambda frame: frame[1:]), "must keep every row"),
        (imputing(), "fill__covariate_subject"),
    ],
)
def test_a_faulty_step_is_named(step, message):
    scenario = wrapped(PLAIN.replace(covariate_r2=0.3), with_events)
    with pytest.raises(ValueError, match=f"pipeline cannot prepare.*{message}"):
        power(scenario, make_pipeline(step, AdjustedDOOR()))


@pytest.mark.parametrize(
    "call",
    [
        power,
        sample_size,
        power_summary,
        plots.power_curve,
        lambda scenario, model: simulate({0: model}, scenario),
        lambda scenario, model: information_fractions(scenario, [1], estimator=model),
    ],
)
def test_a_scenario_refuses_a_pipeline(call):
    with pytest.raises(TypeError, match=r"draws the rank itself.*CustomScenario"):
        call(PLAIN, ranking("died"))


def test_bias_and_coverage_need_the_truth():
    blank, full = (
        run(wrapped(PLAIN, truth=t)).loc[0] for t in (None, PLAIN.true_between)
    )
    assert blank[["truth", "bias", "coverage"]].isna().all()
    assert full["coverage"] > 0.85
    assert_close(
        *(row[["sd", "rejection_rate"]].astype(float) for row in (blank, full))
    )


def test_a_seed_gives_one_table_on_any_backend_and_for_any_frame():
    scenario = wrapped(PLAIN.replace(design="mixture"))
    estimators = BETWEEN | {"hybrid": HybridDOOR()}
    expected = run(scenario, estimators)
    pd.testing.assert_frame_equal(run(scenario, estimators, n_jobs=2), expected)
    with (
        Client(processes=False, dashboard_address=None),
        parallel_config(backend="dask"),
    ):
        pd.testing.assert_frame_equal(run(scenario, estimators, n_jobs=2), expected)
    as_polars = wrapped(PLAIN.replace(design="mixture"), pl.from_pandas)
    pd.testing.assert_frame_equal(run(as_polars, estimators), expected)


def test_sample_size_is_found_by_simulation():
    scenario = wrapped(PLAIN.replace(n_clusters=4), multiple_of=4)
    sized = sample_size(scenario, n_replicates=200)
    assert sized.n_clusters % 4 == 0
    assert sized.n_clusters == pytest.approx(sample_size(PLAIN).n_clusters, abs=5)
    options = {"n_replicates": 200, "random_state": 0}
    fewer = sized.replace(n_clusters=sized.n_clusters - 4)
    assert power(fewer, **options) < 0.8 <= sized.power == power(sized, **options)
    assert fewer.power is None
    assert "Monte Carlo" in repr(sized)


def coin(power_at, drawn, **options):
    """Return a scenario whose draws reject with a given chance, and log their sizes."""
    clear = PLAIN.replace(n_clusters=8, cluster_size=6, effect=3).sample(0)
    null = clear.assign(y=clear["cluster"] % 2 + clear.index % 3)
    clear, null = (
        {name: frame[name].to_numpy() for name in frame} for frame in (clear, null)
    )

    def draw(n_clusters, rng):
        drawn.append(n_clusters)
        luck = np.random.default_rng([n_clusters, rng.integers(2**32)]).random()
        return clear if luck < power_at(n_clusters) else null

    return CustomScenario(draw, **options)


def usual_power(n_clusters):
    return stats.norm.cdf(2.8 * np.sqrt(n_clusters / 21) - 1.96)


@pytest.mark.parametrize(
    ("power_at", "start", "most_runs"),
    [
        (usual_power, 4, 5),
        (usual_power, 200, 5),
        (lambda n: float(n >= 50), 10, 10),
        (lambda n: 1.0, 40, 3),
    ],
    ids=["from below", "from above", "a jump", "always enough"],
)
def test_the_search_ends_at_a_crossing_after_few_trials(power_at, start, most_runs):
    drawn, model = [], BETWEEN["between"]
    options = {"n_replicates": 230, "random_state": 1}
    sized = sample_size(coin(power_at, drawn, n_clusters=start), model, **options)
    assert len(drawn) <= most_runs * 230
    assert 0.8 <= sized.power == power(sized, model, **options)
    if sized.n_clusters > 4:
        fewer = sized.replace(n_clusters=sized.n_clusters - 2)
        assert power(fewer, model, **options) < 0.8


def test_workers_do_not_change_the_search():
    scenario = coin(usual_power, [], n_clusters=10, multiple_of=1)
    with parallel_config(backend="threading"):
        alone, shared = (
            sample_size(scenario, n_replicates=200, n_jobs=n) for n in (1, 3)
        )
    assert (alone.n_clusters, alone.power) == (shared.n_clusters, shared.power)


def test_no_size_is_enough_without_an_effect():
    scenario = wrapped(PLAIN.replace(effect=0, n_clusters=4))
    with pytest.raises(ValueError, match="up to 256 reaches"):
        sample_size(scenario, n_replicates=200)


def test_a_power_curve_has_the_simulated_powers():
    scenario, options = wrapped(PLAIN), {"n_replicates": 50, "random_state": 0}
    ax = plots.power_curve(scenario, values=[8, 16], **options)
    assert ax.lines[0].get_ydata()[-1] == power(scenario, **options)


def test_draws_with_no_answer_do_not_reject():
    tied = wrapped(PLAIN, lambda frame: frame.assign(y=1))
    assert run(tied).loc[0, "n_failed"] == 60
    with pytest.warns(DOORWarning):
        assert power(tied, n_replicates=20) == 0


@pytest.mark.parametrize("lost_arms", [[0], [1], [0, 1]], ids=str)
@pytest.mark.parametrize(
    ("column", "blank"),
    [
        ("y", np.nan),
        ("cluster", np.nan),
        ("covariate", np.nan),
        ("sample_weight", np.nan),
        ("probability_weight", 0.0),
    ],
)
def test_a_draw_that_lost_an_arm_is_a_failed_replicate(column, blank, lost_arms):
    if column == "probability_weight":
        lost_arms = lost_arms[:1]  # no weight at all is a fault of the draw
    whole = PLAIN.replace(effect=3).sample(0)
    if column not in whole:
        whole[column] = 1 + whole.index % 2
    lost = whole.copy()
    lost[column] = lost[column].mask(lost["treatment"].isin(lost_arms), blank)
    drawn = []

    def draw(n_clusters, rng):
        drawn.append(rng.random() > 0.5)  # the first draw of seed 0 is lost
        return lost if drawn[-1] else whole

    scenario = CustomScenario(draw, n_clusters=16)
    row = run(scenario, {0: AdjustedDOOR()}, n_replicates=12).loc[0]
    assert 0 < row["n_failed"] == sum(drawn) < 12
    found = power(scenario, n_replicates=12, random_state=0)
    assert found == pytest.approx(1 - row["n_failed"] / 12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: 1 / 0, "failed with ZeroDivisionError"),
        (lambda frame: frame.to_numpy(), "must return a data frame"),
        (
            lambda frame: frame.rename(columns={"treatment": "arm"}),
            "no column 'treatment'",
        ),
        (
            lambda frame: frame.assign(treatment=frame["treatment"] + 1),
            "cannot be read",
        ),
    ],
)
@pytest.mark.parametrize("function", [run, power, sample_size])
def test_a_faulty_draw_is_named(function, change, message):
    with pytest.raises((TypeError, ValueError), match=rf"draw\(\d+, rng\).*{message}"):
        function(wrapped(PLAIN, change))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda s: power(s, looks=SequentialDesign(fractions=[0.5, 1])),
            "Leave looks out",
        ),
        (lambda s: sample_size(s, solve_for="effect"), "only n_clusters"),
        (lambda s: plots.power_curve(s, over="icc"), "n_clusters"),
        (lambda s: s.replace(truth=60), "truth"),
        (lambda s: s.replace(draw=PLAIN), "must be a function"),
        (lambda s: sample_size(PLAIN, n_jobs=2), "CustomScenario only"),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(wrapped(PLAIN))
