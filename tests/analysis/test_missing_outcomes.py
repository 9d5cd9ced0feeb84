"""Observation weights, the tipping point and pooling."""

import warnings
from itertools import product

import numpy as np
import pytest
from scipy import special, stats
from sklearn.base import clone
from sklearn.tree import DecisionTreeClassifier

from doorcrt import (
    AdjustedDOOR,
    BetweenClusterDOOR,
    DOORWarning,
    Exchangeable,
    HybridDOOR,
    Imhof,
    Independent,
    KaplanMeier,
    Measurement,
    TimeToEvent,
    WithinClusterDOOR,
    observation_weights,
    pool,
    tipping_point,
)
from doorcrt.analysis._pool import pool_estimates
from doorcrt.inference._wald import Estimate
from tests.examples import (
    CLASSES,
    ESTIMATORS,
    NAMES,
    Data,
    assert_close,
    assert_matches,
    numbers,
    quiet_fit,
    reference,
    table,
)

EXPECTED = reference("incomplete")
MIXTURE, WEDGE = table("missing_mixture"), table("missing_wedge")
TRIAL = Data(MIXTURE["door"], MIXTURE["arm"], MIXTURE["cluster"])
SEEN = TRIAL.y.notna()
EVERY = [
    *ESTIMATORS,
    AdjustedDOOR(correlation=Exchangeable()),
    WithinClusterDOOR(correction=Imhof()),
]


def weights_of(frame, **options):
    return observation_weights(
        frame["door"].notna(), frame["arm"], frame["severity"], **options
    )


def test_weighted_fits_against_the_reference():
    expected, w = EXPECTED["weights"]["missing_mixture"], weights_of(MIXTURE)
    assert_close(w[:8], expected["first_weights"], 1e-6)
    for name, cls in (("within", WithinClusterDOOR), ("between", BetweenClusterDOOR)):
        assert_matches(cls().fit(*TRIAL, probability_weight=w), expected[name], 1e-6)
    model = AdjustedDOOR().fit(
        *TRIAL, covariates=MIXTURE["severity"], probability_weight=w
    )
    assert_matches(model, expected["adjusted, covariates=severity"], 1e-6)
    for correlation in (Independent, Exchangeable):
        expected = EXPECTED["weights"]["missing_wedge"][correlation.__name__]
        model = AdjustedDOOR(correlation=correlation()).fit(
            WEDGE["door"],
            WEDGE["arm"],
            WEDGE["cluster"],
            period=WEDGE["period"],
            probability_weight=weights_of(WEDGE),
        )
        assert_matches(model, expected, 1e-6)
        assert_close(model.icc_, expected["icc"], 1e-6)


def test_categories_counts_and_a_classifier_of_ones_own():
    shares = SEEN.groupby([TRIAL.treatment, MIXTURE["age_group"]]).transform("mean")
    given = (
        SEEN.map({True: "yes", False: "No"}),
        TRIAL.treatment,
        MIXTURE[["age_group"]],
    )
    assert_close(observation_weights(*given), SEEN / shares, 1e-6)
    tree = DecisionTreeClassifier(max_depth=1, min_samples_leaf=40, random_state=0)
    assert weights_of(MIXTURE, model=tree).nunique() == 5
    assert not hasattr(tree, "tree_")
    counts = MIXTURE.index % 3
    repeated = (
        weights_of(MIXTURE.loc[MIXTURE.index.repeat(counts)]).groupby(level=0).first()
    )
    assert_close(weights_of(MIXTURE, sample_weight=counts)[counts > 0], repeated, 1e-6)
    shuffled = MIXTURE.sample(frac=1, random_state=0)
    assert_close(weights_of(shuffled).sort_index(), weights_of(MIXTURE), 1e-6)
    redundant = MIXTURE[["severity", "arm"]].assign(
        again=MIXTURE["severity"] * 365 + 1e6
    )
    assert_close(
        observation_weights(SEEN, TRIAL.treatment, redundant), weights_of(MIXTURE), 1e-6
    )


def test_nobody_missing_and_predictors_that_separate():
    assert (
        observation_weights(SEEN | True, TRIAL.treatment, MIXTURE["severity"]) == 1
    ).all()
    with pytest.warns(DOORWarning, match="separate"):
        w = observation_weights(
            MIXTURE["severity"] < 1, TRIAL.treatment, MIXTURE["severity"]
        )
    assert np.isfinite(w).all()


@pytest.mark.parametrize(
    ("observed", "predictor", "cause"),
    [
        (TRIAL.y, MIXTURE["severity"], "notna"),
        (MIXTURE["full"], MIXTURE["severity"], "notna"),
        (SEEN, TRIAL.y, "Fill in a predictor"),
        (SEEN & (TRIAL.treatment == 1), MIXTURE["severity"], "Nobody in arm 0"),
        (SEEN, MIXTURE["severity"][::-1], "different indexes"),
    ],
)
def test_what_observation_weights_refuses(observed, predictor, cause):
    with pytest.raises(ValueError, match=cause):
        observation_weights(observed, TRIAL.treatment, predictor)


@pytest.mark.parametrize(
    ("name", "cls"), [("within", WithinClusterDOOR), ("between", BetweenClusterDOOR)]
)
def test_the_tipping_point_against_the_reference(name, cls):
    grid = tipping_point(cls(), *TRIAL)
    assert grid.shape == (441, 6)
    for shifts in [(0, 0), (-0.3, 0), (-0.5, 0.2), (-1, 1), (1, -1)]:
        assert_matches(grid.loc[shifts], EXPECTED["tipping_point"][f"{name} {shifts}"])


def corners(estimator, *trial, **columns):
    shifts = {"treated_shifts": [-1, 0, 1], "control_shifts": [-1, 0, 1]}
    return tipping_point(estimator, *trial, **shifts, **columns)[NAMES[:4]]


@pytest.mark.parametrize("estimator", EVERY, ids=repr)
@pytest.mark.parametrize("higher_is_better", [False, True])
@pytest.mark.parametrize("extra", [None, "sample_weight", "probability_weight"])
def test_the_centre_and_the_corners_are_plain_fits(estimator, higher_is_better, extra):
    estimator = clone(estimator).set_params(higher_is_better=higher_is_better)
    more = {extra: MIXTURE.index % 3 + 1} if extra else {}
    if isinstance(estimator, AdjustedDOOR):
        more |= {"covariates": MIXTURE[["severity"]], "strata": MIXTURE["age_group"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DOORWarning)
        grid = corners(estimator, *TRIAL, **more)
    omitted = clone(estimator).set_params(nan_policy="omit")
    assert_close(grid.loc[(0, 0)], numbers(quiet_fit(omitted, *TRIAL, **more)))
    fill = dict(zip((1, -1), (5, 1) if higher_is_better else (1, 5), strict=True))
    for shifts in product(fill, repeat=2):
        y = TRIAL.y.fillna(
            TRIAL.treatment.map({1: fill[shifts[0]], 0: fill[shifts[1]]})
        )
        assert_close(
            grid.loc[shifts], numbers(quiet_fit(estimator, y, *TRIAL[1:], **more))
        )


@pytest.mark.parametrize("cls", [*CLASSES, AdjustedDOOR])
def test_with_priorities_the_worst_loses_to_everyone(cls):
    grid = corners(cls(priorities=[Measurement("door")]), MIXTURE, *TRIAL[1:])
    assert_close(grid.loc[(0, 0)], numbers(quiet_fit(cls(nan_policy="omit"), *TRIAL)))
    y = TRIAL.y.fillna(TRIAL.treatment.map({1: 6, 0: 0}))
    assert_close(grid.loc[(-1, 1)], numbers(cls().fit(y, *TRIAL[1:])))


def test_the_tipping_point_with_censoring_exposure_and_no_clusters():
    frame = table("censored")
    kept = frame.index % 7 > 0
    frame.loc[~kept, ["death_time", "death"]] = np.nan
    model = BetweenClusterDOOR(
        priorities=[TimeToEvent("death_time", event="death")], censoring=KaplanMeier(3)
    )
    grid, seen = corners(model, frame, frame["arm"], None), frame[kept]
    assert_close(grid.loc[(0, 0)], numbers(model.fit(seen, seen["arm"], None)))
    assert (
        grid.loc[(-1, 1), "estimate"] < model.estimate_ < grid.loc[(1, -1), "estimate"]
    )
    model, trial = (
        AdjustedDOOR(effect="by-exposure", nan_policy="omit"),
        WEDGE[["door", "arm", "cluster"]].T.to_numpy(),
    )
    with pytest.warns(DOORWarning, match="gives no bounds"):
        centre = corners(model, *trial, period=WEDGE["period"]).loc[(0, 0)]
    assert_close(centre, numbers(quiet_fit(model, *trial, period=WEDGE["period"])))


def test_the_tipping_points_options_and_refusals(monkeypatch, capsys):
    model, test = (
        BetweenClusterDOOR(nan_policy="omit"),
        {"null": 0.6, "alternative": "greater"},
    )
    row = tipping_point(model, *TRIAL, confidence_level=0.8, **test).loc[(0, 0)]
    fit = quiet_fit(model, *TRIAL)
    assert_close(
        row[["pvalue", "low"]],
        [
            fit.test(**test).pvalue,
            fit.confidence_interval(0.8, alternative="greater").low,
        ],
    )
    with pytest.raises(ValueError, match="weight of zero"):
        tipping_point(model, *TRIAL, probability_weight=weights_of(MIXTURE))
    with pytest.raises(ValueError, match="-1 to 1"):
        tipping_point(model, *TRIAL, treated_shifts=[10])
    with pytest.raises(ValueError, match="missing in cluster"):
        tipping_point(BetweenClusterDOOR(), *TRIAL[:2], TRIAL.cluster.where(SEEN))
    with pytest.warns(DOORWarning, match="No outcome is missing"):
        tipping_point(model, MIXTURE["full"], *TRIAL[1:])
    monkeypatch.setattr("doorcrt.analysis._sensitivity._QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    for progress in (True, False):
        tipping_point(model, *TRIAL, progress=progress)
        assert ("tipping point" in capsys.readouterr().err) == progress


@pytest.mark.parametrize("case", reference("peers_incomplete")["pool_scalar"])
def test_pooling_against_mice(case):
    df = np.array(float(case["n"]) - case["k"])
    pairs = zip(case["Q"], case["U"], strict=True)
    found, share = pool_estimates(
        [Estimate(np.array(q), np.sqrt(u), df) for q, u in pairs]
    )
    assert_close(
        [found.value, found.se**2, share],
        [case["qbar"], case["t"], case["r"] / (1 + case["r"])],
    )
    # mice keeps the missing share above 1e-4, which moves the df of identical
    # estimates.
    assert_close(found.df, case["df"], atol=0 if case["b"] else 0.001)


def imputed(estimator, m=3):
    fills = (np.random.default_rng(k).integers(1, 6, len(SEEN)) for k in range(m))
    return [
        clone(estimator).fit(TRIAL.y.where(SEEN, fill), *TRIAL[1:]) for fill in fills
    ]


@pytest.mark.parametrize("cls", [*CLASSES, AdjustedDOOR])
def test_fits_are_pooled_on_the_logit_scale(cls):
    fits = imputed(cls())
    g = special.logit([fit.estimate_ for fit in fits])
    within = np.mean([(f.se_ / f.estimate_ / (1 - f.estimate_)) ** 2 for f in fits])
    variance = within + 4 / 3 * g.var(ddof=1)
    row = pool(fits, null=0.6, alternative="less", confidence_level=0.9).iloc[0]
    statistic = (g.mean() - special.logit(0.6)) / np.sqrt(variance)
    high = special.expit(g.mean() + stats.t.ppf(0.9, row["df"]) * np.sqrt(variance))
    expected = [
        special.expit(g.mean()),
        1 - within / variance,
        stats.t.cdf(statistic, row["df"]),
        high,
    ]
    assert_close(
        row[["estimate", "missing_information", "pvalue", "high"]], expected, 1e-7
    )


def test_what_cannot_be_pooled():
    first, second, _ = imputed(BetweenClusterDOOR())
    with pytest.raises(ValueError, match="two fits"):
        pool([first])
    with pytest.warns(DOORWarning, match="identical"):
        assert pool([first, first])["missing_information"].item() == 0
    for other, name in (
        (HybridDOOR(), "method"),
        (BetweenClusterDOOR(higher_is_better=True), "direction"),
    ):
        with pytest.raises(ValueError, match=name):
            pool([first, imputed(other)[1]])
    with pytest.raises(ValueError, match=r"fits\[2\].*variance is zero"):
        pool([first, second, quiet_fit(first, SEEN * 0 + 1, *TRIAL[1:])])
