"""Standard errors that allow for the fitted weights of `KaplanMeier`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    EqualWeights,
    Exchangeable,
    KaplanMeier,
    LargeSample,
    SequentialDesign,
    TimeToEvent,
    Weighting,
    WithinClusterDOOR,
    compare_arms,
    component_analysis,
    subgroup_analysis,
)
from doorcrt.estimators._call import resolve
from doorcrt.methods._redistribution import redistribute
from doorcrt.reading._arguments import TrialData
from doorcrt.reading._selection import select_trial
from tests.examples import (
    assert_close,
    assert_matches,
    numbers,
    quiet_fit,
    reference,
    table,
)
from tests.oracle import redistributed

pytestmark = pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")

STAGGERED = table("staggered")
TIERS = [
    TimeToEvent("death_time", event="death"),
    TimeToEvent("hosp_time", event="hosp"),
]
AT_TWELVE = {"priorities": TIERS, "censoring": KaplanMeier(12)}
STEP = 1e-5


def trial(frame=STAGGERED):
    return frame, frame["arm"], frame["cluster"]


def derivatives(statistic, cluster):
    """Differentiate a function of the rows' weights in the log of each cluster's."""
    found = []
    for label in np.unique(cluster):
        step = STEP * (cluster == label)
        found.append((statistic(1 + step) - statistic(1 - step)) / (2 * STEP))
    return np.array(found)


def residuals(model):
    return model.influence_.to_numpy() / len(model.influence_)


def ragged(seed):
    """Draw clusters that share their follow-up, some of them with both arms."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(8), rng.integers(6, 16, 8))
    n = len(cluster)
    end = rng.permutation([3, 5, 8, 10, 14, 14, 14, 14])[cluster]
    end -= rng.integers(2, size=n)
    death, admission = np.ceil(rng.exponential([[20], [9]], (2, n)))
    last = np.minimum(death, end)
    columns = {
        "cluster": cluster,
        "arm": np.where(cluster < 2 * (seed % 4), rng.integers(2, size=n), cluster % 2),
        "stratum": rng.integers(2, size=n),
        "count": rng.integers(1, 4, n),
        "weight": rng.lognormal(0, 0.5, n),
        "death_time": last,
        "death": death <= end,
        "hosp_time": np.minimum(admission, last),
        "hosp": admission <= last,
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize("name", ["staggered", "censored", "censored_tied"])
def test_against_the_reference(name):
    frame = table(name)
    horizon, between, adjusted = reference("complete")["kaplan_meier"][name].values()
    options = {"priorities": TIERS, "censoring": KaplanMeier(horizon)}
    strata = frame["stratum"] if name == "staggered" else frame["cluster"] <= 10
    assert_matches(BetweenClusterDOOR(**options).fit(*trial(frame)), between, 1e-7)
    model = AdjustedDOOR(**options).fit(*trial(frame), strata=strata)
    assert_matches(model, adjusted, 1e-7)


@pytest.mark.parametrize("cls", [BetweenClusterDOOR, AdjustedDOOR])
@pytest.mark.parametrize("seed", range(4))
def test_a_residual_is_the_derivative_with_the_weights_refitted(cls, seed):
    frame = ragged(seed)
    more = {"sample_weight": frame["count"]}
    if cls is AdjustedDOOR:
        more["strata"] = frame["stratum"]

    def fit(factor):
        weights = frame["weight"] * factor
        return cls(**AT_TWELVE).fit(*trial(frame), probability_weight=weights, **more)

    expected = derivatives(lambda factor: fit(factor).estimate_, frame["cluster"])
    assert_close(residuals(fit(1)), expected, atol=1e-9)


@pytest.mark.parametrize("cls", [BetweenClusterDOOR, AdjustedDOOR])
def test_win_statistics_tiers_and_components_follow(cls):
    frame = ragged(1)
    model = cls(correction=LargeSample(), **AT_TWELVE)
    died = {"died": frame.eval("death & death_time <= 12")}

    def rows(weights):
        fit = clone(model).fit(*trial(frame), probability_weight=weights)
        parts = component_analysis(
            model, *trial(frame), died, probability_weight=weights
        )
        return pd.concat([fit.win_statistics(), fit.priority_table(), parts])

    slopes = derivatives(lambda w: rows(w)["estimate"].to_numpy(), frame["cluster"])
    assert_close(rows(None)["se"], np.linalg.norm(slopes, axis=0), 1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_equal_weights_gain_what_refitting_adds(seed):
    """A cluster's weight cancels in its own mean, so only the refitting is left."""
    frame = ragged(seed)
    model = BetweenClusterDOOR(weighting=EqualWeights(), **AT_TWELVE)
    time = np.minimum(frame["death_time"], 12).to_numpy()
    weights = redistributed(time, frame["death"] | (time == 12), frame["arm"])
    tiers = [replace(tier, horizon=12) for tier in TIERS]
    known = clone(model).set_params(priorities=tiers, censoring=None)
    known.fit(*trial(frame), probability_weight=weights)
    own = known.influence_.reindex(range(8), fill_value=0) / len(known.influence_)
    added = derivatives(
        lambda w: model.fit(*trial(frame), probability_weight=w).estimate_,
        frame["cluster"],
    )
    assert_close(residuals(model.fit(*trial(frame))), own + added, atol=1e-9)


def test_a_users_weighting_by_size_is_the_default():
    class BySize(Weighting):
        def between(self, clusters):
            return 3 * clusters.n_treated, clusters.n_control

    own = BetweenClusterDOOR(weighting=BySize(), **AT_TWELVE).fit(*trial())
    assert_close(numbers(own), numbers(BetweenClusterDOOR(**AT_TWELVE).fit(*trial())))


@pytest.mark.parametrize("cls", [BetweenClusterDOOR, AdjustedDOOR])
def test_a_cluster_that_passes_on_all_its_weight_still_counts(cls):
    lost = STAGGERED.query("cluster == 1").assign(
        cluster=0, death_time=6, death=0, hosp_time=6, hosp=0
    )
    frame = pd.concat([lost, STAGGERED], ignore_index=True)
    model = cls(**AT_TWELVE).fit(*trial(frame))
    plain = cls(correction=LargeSample(), **AT_TWELVE).fit(*trial(frame))
    assert list(model.influence_.index) == sorted(set(frame["cluster"]))
    assert abs(model.influence_[0]) > 0.01
    assert_close(model.influence_.sum(), 0)
    assert_close(plain.se_, np.linalg.norm(residuals(plain)))

    # Its multiplier is 1.
    fit = model._fitted.fit
    without = np.append(0, fit.residuals[1:])
    rest = fit.method.correct(
        fit.estimate.value, without, fit.weights, fit.scores, fit.scores.kernel
    )
    assert_close(model.se_**2 - rest.estimate.se**2, residuals(model)[0] ** 2)


def test_subgroups_arms_and_interim_analyses_follow():
    model = BetweenClusterDOOR(**AT_TWELVE)
    whole = clone(model).fit(*trial())
    is_odd = STAGGERED.index % 2 == 1
    half = clone(model).fit(*trial(STAGGERED[is_odd]))
    subgroups = subgroup_analysis(model, *trial(), by=is_odd)
    assert_close(subgroups["se"].iloc[1], half.se_)
    arms = STAGGERED["arm"].where(is_odd, 2)
    by_arm = compare_arms(model, STAGGERED, arms, STAGGERED["cluster"], control=0)
    assert_close(by_arm.loc[1, "se"], half.se_)
    looks = SequentialDesign(fractions=[0.5, 1]).monitor([half, whole])
    first, second = residuals(half), residuals(whole)
    cosine = first @ second / np.linalg.norm(first) / np.linalg.norm(second)
    assert_close(looks["se"], [half.se_, whole.se_])
    assert_close(looks["correlation"].iloc[1], cosine)


def test_the_unadjusted_comparison_allows_for_the_weights_too():
    age = {"age": np.random.default_rng(0).normal(size=len(STAGGERED))}
    adjusted = AdjustedDOOR(**AT_TWELVE).fit(*trial(), covariates=age)
    crude = adjusted.summary().to_frame().loc["unadjusted"]
    assert_close(crude["se"], BetweenClusterDOOR(**AT_TWELVE).fit(*trial()).se_)


@pytest.mark.parametrize(
    "model",
    [
        BetweenClusterDOOR(**AT_TWELVE),
        BetweenClusterDOOR(weighting=EqualWeights(), **AT_TWELVE),
        WithinClusterDOOR(**AT_TWELVE),
        AdjustedDOOR(correlation=Exchangeable(), **AT_TWELVE),
    ],
)
def test_a_batch_of_weights_is_each_of_its_fits(model):
    frame = ragged(3)
    weights = np.random.default_rng(0).choice([0, 0.3, 1, 2.5], (4, len(frame)))
    method, roster = resolve(model, TrialData(*trial(frame)), None).prepare()
    read = select_trial(roster)
    batch = redistribute(replace(read, weights=weights), method)
    found = method.run(method.score(batch)).estimate
    for place, own in enumerate(weights):
        alone = quiet_fit(model, *trial(frame), probability_weight=own)
        row = [found.value[place], found.se[place], found.df[place]]
        assert_close(row, numbers(alone)[:3])


def test_a_row_that_is_complete_before_time_zero_keeps_its_weight():
    model = BetweenClusterDOOR(**AT_TWELVE)
    method, roster = resolve(model, TrialData(*trial()), None).prepare()
    read = select_trial(roster)
    time, is_complete = read.follow_up
    is_apart = np.arange(len(time)) % 5 == 0
    follow_up = np.where(is_apart, -1, time), is_complete | is_apart
    weights = redistribute(replace(read, follow_up=follow_up), method).weights
    assert_close(weights[is_apart], 1)
    assert_close(weights[~is_apart], redistribute(read.take(~is_apart), method).weights)
