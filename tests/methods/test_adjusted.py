"""The regression against dense algebra, reference values, and its invariants."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import doorcrt
from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    Exchangeable,
    Imhof,
    Independent,
    LargeSample,
    Weighting,
    WithinClusterDOOR,
)
from tests.examples import (
    assert_close,
    blocked_trial,
    numbers,
    quiet_fit,
    reference,
    simulated,
    table,
    trials,
)
from tests.oracle import RegressionOracle

EXPECTED, PEERS = reference("extensions"), reference("peers_extensions")
CORRELATIONS = [
    Independent(),
    Exchangeable(),
    Exchangeable(icc=0.3, autocorrelation=0.4),
    Exchangeable(autocorrelation=1),
]
correlations, seeds = st.sampled_from(CORRELATIONS), st.integers(0, 10**6)
covariate_names = st.sampled_from([[], ["sex"], ["age", "sex"]])


def fit(frame, correlation, names=("age", "sex"), **options):
    return quiet_fit(
        AdjustedDOOR(correlation=correlation),
        frame["y"],
        frame["arm"],
        frame["cluster"],
        strata=frame["stratum"],
        period=frame["period"],
        covariates=frame[list(names)] if names else None,
        **options,
    )


def fit_file(name, outcome="outcome", covariates=None, strata="stratum", **options):
    frame = table(name)
    model = AdjustedDOOR(higher_is_better=outcome != "door", **options)
    columns = {
        "strata": frame.get(strata),
        "period": frame.get("period"),
        "covariates": frame[covariates] if covariates else None,
    }
    return model.fit(frame[outcome], frame["arm"], frame["cluster"], **columns)


CALLS = {
    "stepped_wedge": {"outcome": "y"},
    "stratified_parallel": {},
    "stratified_individual": {"covariates": ["baseline", "age", "sex"]},
    "within_unequal": {"outcome": "door", "strata": "cluster"},
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    "method",
    [
        "Independent BellMcCaffrey",
        "Independent LargeSample",
        "Exchangeable BellMcCaffrey",
    ],
)
@pytest.mark.filterwarnings("ignore:LargeSample gives")
def test_reference_values(name, method):
    correlation, correction = (getattr(doorcrt, each)() for each in method.split())
    model = fit_file(
        name, correlation=correlation, correction=correction, **CALLS[name]
    )
    want = EXPECTED["adjusted"][name][method]
    assert_close(
        [*numbers(model), *model.confidence_interval(), model.icc_],
        [
            want["estimate"],
            want["se"],
            want["df"] or np.inf,
            want["pvalue"],
            *want["interval"],
            want.get("icc", 0),
        ],
    )


@pytest.mark.parametrize(
    ("name", "outcome", "tolerance"),
    [("stepped_wedge", "y", 0.003), ("stratified_parallel", "binary", 1e-9)],
)
@pytest.mark.filterwarnings("ignore:LargeSample gives")
def test_a_binary_outcome_is_half_of_clubsandwich(name, outcome, tolerance):
    want = PEERS[f"clubsandwich/{name}"]["values"]
    model = fit_file(name, outcome)
    assert_close(2 * model.estimate_ - 1, want["estimate"])
    assert_close([2 * model.se_, model.df_], [want["se_cr2"], want["df"]], tolerance)
    plain = fit_file(name, outcome, correction=LargeSample())
    assert_close(2 * plain.se_, want["se_cr0"])


@pytest.mark.parametrize(
    ("key", "strata", "covariates"),
    [
        ("sanon/stratified_adjusted", "stratum", ["baseline", "age", "sex"]),
        ("hce/unstratified", None, None),
        ("hce/stratified", "stratum", None),
        ("hce/stratified_adjusted_baseline_only", "stratum", ["baseline"]),
        ("hce/adjusted_age_only", None, ["age"]),
    ],
)
def test_hce_and_sanon(key, strata, covariates):
    model = fit_file("stratified_individual", covariates=covariates, strata=strata)
    assert model.estimate_ == pytest.approx(PEERS[key]["values"]["estimate"], abs=2e-4)
    assert model.se_ == pytest.approx(PEERS[key]["values"]["se"], rel=0.05)


@pytest.mark.parametrize("correlation", CORRELATIONS, ids=repr)
@given(seeds, covariate_names)
def test_the_dense_form(correlation, seed, names):
    frame = blocked_trial(seed)
    model = fit(frame, correlation, names)
    assume(model is not None)
    oracle = RegressionOracle(
        *(frame[c] for c in ("y", "arm", "cluster", "stratum", "period")),
        [frame[name] for name in names],
    )
    icc = getattr(correlation, "icc", 0.0)
    share = getattr(correlation, "autocorrelation", 1)
    icc = oracle.icc(share) if icc is None else icc
    estimate, e, variance, df = oracle.fit(icc, share)
    assert_close([model.estimate_, model.icc_], [estimate, icc])
    assert_close(model.influence_, len(e) * e, atol=1e-9)
    if np.isfinite(model.se_):
        assert_close([model.se_**2, model.df_], [variance, df], rtol=1e-6)
    blocks = model.per_block_
    assert_close(blocks["weight"].sum(), 1)
    if not names and not icc:
        assert_close((blocks["weight"] * blocks["estimate"]).sum(), estimate)


def test_one_subject_a_period_takes_its_icc_from_the_cluster():
    rng = np.random.default_rng(0)
    cluster, period = np.divmod(np.arange(60), 2)
    arm, y = (cluster + period) % 2, rng.normal(size=60) + rng.normal(size=30)[cluster]
    model = AdjustedDOOR(correlation=Exchangeable()).fit(y, arm, cluster, period=period)
    want = RegressionOracle(y, arm, cluster, 0 * arm, period).icc(0.8)
    assert 0 < want < 0.95
    assert_close(model.icc_, want)


@given(trials())
def test_a_parallel_trial_gives_the_between_estimator(trial):
    trial = trial._replace(treatment=trial.cluster % 2)
    ours, between = (
        quiet_fit(cls(), *trial) for cls in (AdjustedDOOR, BetweenClusterDOOR)
    )
    assert_close(numbers(ours), numbers(between))
    assert_close(ours.influence_, between.influence_)


class MantelHaenszel(Weighting):
    def within(self, clusters):
        treated, control = clusters.n_treated, clusters.n_control
        return treated * control / (treated + control)


@given(trials(), correlations)
def test_clusters_as_strata_give_the_within_estimate(trial, correlation):
    ours = quiet_fit(
        AdjustedDOOR(correlation=correlation), *trial, strata=trial.cluster
    )
    within = quiet_fit(WithinClusterDOOR(weighting=MantelHaenszel()), *trial)
    assert_close(numbers(ours), numbers(within))


@given(seeds, correlations)
def test_what_changes_nothing(seed, correlation):
    frame = blocked_trial(seed)
    block = 4 * frame["stratum"] + frame["period"]
    changed = frame.assign(
        stratum=frame["stratum"].map(dict(enumerate("zam"))),
        period=7 - frame["period"],
        y=(frame["y"] + block) ** 3 * (1 + block),
        age=365.25 * frame["age"] + 10**4 * frame["sex"] + 10**6,
        sex=2 - frame["sex"],
    ).sample(frac=1, random_state=0)
    first, second = (fit(each, correlation) for each in (frame, changed))
    assert_close(numbers(first), numbers(second), rtol=1e-6)


@given(seeds, correlations)
def test_swapping_the_arms_gives_the_complement(seed, correlation):
    frame = blocked_trial(seed)
    estimate, *rest = numbers(fit(frame, correlation))
    swapped = fit(frame.assign(arm=1 - frame["arm"]), correlation)
    assert_close(numbers(swapped), [1 - estimate, *rest], rtol=1e-6)


@given(seeds, correlations, covariate_names)
def test_counts_equal_repeated_rows(seed, correlation, names):
    frame = blocked_trial(seed)
    counts = np.random.default_rng(seed).integers(5, size=len(frame))
    counts[:2] += 1  # one row of each arm
    repeated = fit(frame.loc[frame.index.repeat(counts)], correlation, names)
    counted = fit(frame, correlation, names, sample_weight=counts)
    assert_close(numbers(counted), numbers(repeated), rtol=1e-6)


@pytest.mark.parametrize("correlation", CORRELATIONS[:3], ids=repr)
def test_enormous_counts_lose_no_digits(correlation):
    frame = table("stepped_wedge").assign(stratum=0)
    large, enormous = (
        fit(frame, correlation, (), sample_weight=[n] * len(frame)) for n in (1e8, 1e11)
    )
    assert_close(numbers(large), numbers(enormous), rtol=1e-6)


@pytest.mark.parametrize("name", EXPECTED["imhof"])
def test_imhof_reference_values(name):
    for weighting, want in EXPECTED["imhof"][name].items():
        parts = {"weighting": getattr(doorcrt, weighting)()}
        model = WithinClusterDOOR(correction=Imhof(), **parts).fit(*simulated(name))
        assert_close(model.df_, want["df"])
        assert model.se_ == WithinClusterDOOR(**parts).fit(*simulated(name)).se_
