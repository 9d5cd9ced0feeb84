"""A trial is stated once: by columns, by names, by a fit or by a pipeline."""

import inspect
import pickle
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

import doorcrt as d
from doorcrt import AdjustedDOOR, BetweenClusterDOOR, DOORWarning, HybridDOOR
from tests.examples import CLASSES, FixedMixing
from tests.messy import messy_trials

NAMES = "y", "treatment", "cluster"
SCHEMES = dict.fromkeys(["parallel", "single"], "clusters")
SCHEMES |= {"two-group": "subjects", "mixture": "mixture"}
EVENTS = ["failed", "died"]


def randomization_table(model, *trial, **columns):
    test = d.randomization_test(
        model, *trial, n_resamples=19, random_state=0, **columns
    )
    return pd.DataFrame({"statistic": test.null_distribution, "pvalue": test.pvalue})


def compared(model, *trial, **columns):
    return d.compare({"model": model}, *trial, **columns)


def reported(model, *trial, **columns):
    tables = d.report(model, *trial, **columns).tables
    return pd.DataFrame({"text": {k: table.to_csv() for k, table in tables.items()}})


# Each analysis with its options, and the further columns that it takes.
ANALYSES = {
    "compare": (compared, {}, {}),
    "compare by": (compared, {}, {"by": "sex"}),
    "arms": (d.compare_arms, {"control": 0}, {}),
    "subgroups": (d.subgroup_analysis, {}, {"by": ["sex"]}),
    "components": (d.component_analysis, {}, {"components": ["harm"]}),
    "credit": (d.partial_credit, {"grades": [100, 60, 30, 0]}, {}),
    "tipping": (d.tipping_point, {"treated_shifts": [-1, 0, 0.5]}, {}),
    "randomization": (randomization_table, {"scheme": "subjects"}, {}),
    "report": (reported, {}, {"by": ["sex"], "baseline": ["age"]}),
}


def outcome_of(analysis, *arguments, **keywords):
    """Return the table, or the kind of refusal."""
    try:
        return analysis(*arguments, **keywords).to_csv()
    except ValueError as error:
        return type(error)


def fit_pipeline(estimator, frame, cluster, names, routing):
    pipeline = Pipeline([("keep", FunctionTransformer()), ("door", clone(estimator))])
    prefix = "" if routing else "door__"
    params = {prefix + k: name for k, name in {"cluster": cluster, **names}.items()}
    return pipeline.fit(frame, "arm", **params)


@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
@pytest.mark.parametrize("name", ANALYSES)
@settings(max_examples=settings.default.max_examples // 6)
@given(messy_trials(), st.booleans(), st.booleans())
def test_every_way_to_state_a_trial_gives_one_table(name, trial, polars, routing):
    analysis, options, further = ANALYSES[name]
    if name == "randomization":
        options = {"scheme": SCHEMES.get(trial.design, "sequences")}
        trial.options -= {"exposure", "probability_weight", "censoring"}
    estimator, columns = trial.estimator, trial.keywords()
    y, *_ = trial.data()
    y = list(y) if trial.has("tiers") else "y"
    cluster = None if trial.design == "single" else "cluster"
    names = {argument: column.name for argument, column in columns.items()}
    columns |= {k: columns[k].to_frame() for k in columns.keys() & {"covariates"}}
    df = pl.from_pandas(trial.df) if polars else trial.df
    model = clone(estimator)
    with suppress(ValueError):
        model.fit(y, "arm", cluster, data=df, **names)
    assume(hasattr(model, "estimate_"))
    needed = [*np.atleast_1d(y), "arm", *filter(None, [cluster]), *names.values()]
    routing = routing and cluster is not None

    given = {argument: trial.df[chosen] for argument, chosen in further.items()}
    expected = outcome_of(
        analysis, estimator, *trial.data(), **columns, **given, **options
    )
    options = options | further | {"data": df}
    with sklearn.config_context(enable_metadata_routing=routing):
        pipeline = fit_pipeline(estimator, df[needed], cluster, names, routing)
        unfitted = clone(pipeline), df[needed], "arm", cluster
        found = [
            outcome_of(analysis, estimator, y, "arm", cluster, **names, **options),
            outcome_of(analysis, model, **options),
            outcome_of(analysis, pipeline, **options),
            outcome_of(analysis, *unfitted, **names, **options),
        ]
    assert found == [expected] * 4
    assume(isinstance(expected, str))  # a shared refusal does not count as an example


@pytest.mark.filterwarnings("ignore::doorcrt.DOORWarning")
@given(messy_trials(), st.booleans())
def test_a_fit_owns_all_that_it_keeps(trial, as_integers):
    trial.options.discard("recurrent")  # lists are never read in place
    df = trial.df.drop(columns="stays")
    df = df.dropna() if as_integers else df
    whole = [name for name in df if name not in ("age", "w")] if as_integers else []
    df = df.astype(dict.fromkeys(whole, np.int64)).assign(y=lambda df: df["y"] - 1)
    arrays = {name: column.to_numpy(copy=True) for name, column in df.items()}
    cluster = None if trial.design == "single" else "cluster"
    y = arrays if trial.has("tiers") else "y"
    names = {argument: column.name for argument, column in trial.keywords().items()}
    model = trial.estimator
    with suppress(ValueError):
        model.fit(y, "arm", cluster, data=arrays, **names)
    assume(hasattr(model, "estimate_"))
    before = pickle.dumps(model)
    for array in arrays.values():
        array += 1
    assert pickle.dumps(model) == before


@pytest.fixture
def df():
    scenario = d.Scenario(design="two-group", n_clusters=12, cluster_size=20, icc=0.05)
    df = scenario.sample(0)
    rng = np.random.default_rng(0)
    return df.assign(
        failed=df["y"] >= 3,
        died=df["y"] == 5,
        sex=rng.integers(2, size=len(df)),
        month=rng.integers(3, size=len(df)),
        age=(df["y"] + rng.normal(size=len(df))).mask(df.index % 9 == 0),
        w=rng.uniform(1, 2, len(df)),
        n=rng.integers(1, 3, len(df)),
    )


def ranker():
    return d.DOORRanker(levels={"well": None, "ill": "failed", "dead": "died"})


def imputing(output="pandas", **options):
    parts = [("rank", ranker(), EVENTS), ("fill", SimpleImputer(), ["age"])]
    prepare = ColumnTransformer(parts, **{"verbose_feature_names_out": False} | options)
    steps = [("prepare", prepare.set_output(transform=output))]
    return Pipeline([*steps, ("door", AdjustedDOOR())])


def test_later_parameters_do_not_reach_a_fit(df):
    levels = [1, 2, 3, 4, 5]
    model = HybridDOOR(mixing=FixedMixing(), levels=levels).fit(*NAMES, data=df)
    expected = compared(model), reported(model)
    model.set_params(mixing__weight=0.9, higher_is_better=True, treated=0)
    levels.reverse()
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert compared(each).equals(expected[0])
        assert reported(each).equals(expected[1])
    assert compared(model.within_)["estimate"].item() == model.within_.estimate_


def test_a_clone_has_no_rows(df):
    copy = clone(HybridDOOR().fit(*NAMES, data=df))
    assert vars(copy) == vars(HybridDOOR())


def test_a_fit_keeps_each_code_in_the_narrowest_type():
    def size(n):
        rows = np.arange(n)
        model = BetweenClusterDOOR().fit(rows % 7 + rows % 3, rows % 2, rows % 200)
        return len(pickle.dumps(model))

    assert size(60_000) - size(40_000) <= (1 + 1 + 2) * 20_000 + 100


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_an_imputed_column_reaches_the_covariates(df, library):
    filled = df[["age"]].fillna(df["age"].mean())
    trial = df["treatment"], df["cluster"]
    expected = AdjustedDOOR().fit(ranker().transform(df), *trial, covariates=filled)
    frame = df if library == "pandas" else pl.from_pandas(df)
    try:
        ColumnTransformer([("fill", SimpleImputer(), ["age"])]).fit(frame)
    except AttributeError:
        pytest.skip("This scikit-learn is too old to select this polars' columns.")
    pipeline = imputing(library)
    tables = [
        compared(pipeline, frame, *NAMES[1:], covariates=["age"]),
        compared(pipeline, [*EVENTS, "age"], *NAMES[1:], covariates="age", data=frame),
    ]
    assert not hasattr(pipeline[-1], "estimate_")
    arm, site = frame["treatment"], frame["cluster"]
    pipeline.fit(frame, arm, door__cluster=site, door__covariates=["age"])
    for table in (*tables, compared(pipeline)):
        assert table["se"].item() == pytest.approx(expected.se_, rel=1e-12)


def test_further_columns_come_from_the_untransformed_frame(df):
    options = {"covariates": ["age"], "baseline": ["age"]}
    found = d.report(imputing(), df, *NAMES[1:], **options).tables["baseline"]
    plain = d.report(AdjustedDOOR(), *NAMES, baseline=["age"], data=df)
    assert found.equals(plain.tables["baseline"])


def test_a_renamed_column_is_not_replaced_by_the_raw_one(df):
    pipeline = imputing(verbose_feature_names_out=True)
    with pytest.raises(ValueError, match="nearest names are 'fill__age'"):
        compared(pipeline, df, *NAMES[1:], covariates=["age"])
    assert len(compared(pipeline, df, *NAMES[1:], covariates=["fill__age"])) == 1


def test_two_definitions_of_the_door_side_by_side(df):
    rankers = {"three": ranker(), "two": d.DOORRanker(events=["died"])}
    pipelines = {k: make_pipeline(v, HybridDOOR()) for k, v in rankers.items()}
    pipelines["nested"] = make_pipeline(FunctionTransformer(), pipelines["two"])
    table = d.compare(pipelines, df, "treatment", "cluster")
    for name, own in (rankers | {"nested": rankers["two"]}).items():
        model = HybridDOOR().fit(own.transform(df), df["treatment"], df["cluster"])
        assert table.loc[name, "estimate"] == model.estimate_
    assert table["estimate"].nunique() == 2


def test_fits_are_compared_each_on_its_own_rows(df):
    fits = {
        "adjusted": AdjustedDOOR().fit(*NAMES, period="month", data=df),
        "women": AdjustedDOOR().fit(*NAMES, data=df[df["sex"] == 1]),
    }
    table = d.compare(fits)
    assert table["estimate"].tolist() == [fit.estimate_ for fit in fits.values()]


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table, dict])
def test_names_and_columns_mix_in_any_frame(df, convert):
    df = df.dropna().assign(half=lambda df: df["cluster"] % 2)
    expected = AdjustedDOOR().fit(
        df["y"],
        df["treatment"],
        df[["half", "cluster"]],
        covariates=df[["age", "sex"]],
    )
    model = AdjustedDOOR().fit(
        "y",
        df["treatment"].tolist(),
        ["half", "cluster"],
        covariates=["age", df["sex"]],
        data=convert(df),
    )
    assert str(model.summary()) == str(expected.summary())


def test_a_column_of_text_is_not_taken_for_names():
    frame = pd.DataFrame({"y": [1, 2, 4, 3], "a": [1, 1, 0, 0]})
    model = BetweenClusterDOOR(correction=d.LargeSample())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DOORWarning)
        model.fit(frame, "a", ["y", "a", "b", "c"])
    assert model.influence_.index.tolist() == ["a", "b", "c", "y"]


def test_recommend_takes_names(df):
    expected = d.recommend(*(df[name] for name in NAMES), period=df["month"])
    assert repr(d.recommend(*NAMES, period="month", data=df)) == repr(expected)


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize(
    ("argument", "column"),
    [
        ("period", "month"),
        ("strata", "sex"),
        ("covariates", "w"),
        ("sample_weight", "n"),
    ],
)
def test_a_column_that_a_refit_forgets_is_named(df, name, argument, column):
    analysis, options, further = ANALYSES[name]
    model = AdjustedDOOR().fit(*NAMES, data=df, **{argument: column})
    with pytest.raises(DOORWarning, match=f"was fitted with {argument}, but"):
        analysis(model, *NAMES, data=df, **options, **further)


@pytest.mark.parametrize("name", ANALYSES)
def test_half_a_trial_is_refused(df, name):
    analysis, options, further = ANALYSES[name]
    options = options | further | {"data": df}
    model = AdjustedDOOR().fit(*NAMES, data=df)
    for estimator, trial in [
        (AdjustedDOOR(), {}),
        (imputing(), {}),
        (model, {"y": "y"}),
        (model, {"cluster": None}),
        (model, {"covariates": ["w"]}),
    ]:
        with pytest.raises(TypeError, match="either a fitted model alone"):
            analysis(estimator, **trial, **options)
    with pytest.raises(TypeError, match="cluster is missing"):
        analysis(AdjustedDOOR(), "y", "treatment", **options)


def test_routing_that_drops_no_clusters_is_explained(df):
    pipeline = make_pipeline(ranker(), BetweenClusterDOOR())
    with (
        sklearn.config_context(enable_metadata_routing=True),
        pytest.raises(TypeError, match="routing drops a None"),
    ):
        pipeline.fit(df, df["treatment"], cluster=None)


def test_a_misspelt_name_is_given_the_nearest(df):
    with pytest.raises(ValueError, match=r"'Clustr'.*nearest names are 'cluster'"):
        HybridDOOR().fit("y", "treatment", "Clustr", data=df)
    with pytest.raises(ValueError, match=r"'agee'.*nearest names are 'age'"):
        AdjustedDOOR().fit(*NAMES, covariates=["sex", "agee"], data=df)


@pytest.mark.parametrize("by", ["sex", ["sex", "month"]])
def test_names_need_a_frame(df, by):
    with pytest.raises(TypeError, match="Pass data=df"):
        d.subgroup_analysis(HybridDOOR().fit(*NAMES, data=df), by=by)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda df: df[::-1], "another order"),
        (lambda df: df[::-1].reset_index(drop=True), "another order"),
        (lambda df: pl.from_pandas(df).sort("sex"), "another order"),
        (lambda df: df[["sex"]][::-1], "different indexes"),
        (lambda df: df[1:], "To analyse other rows, fit them"),
    ],
)
def test_further_columns_must_have_the_rows_of_the_fit(df, change, cause):
    model = HybridDOOR().fit(*NAMES, data=df)
    with pytest.raises(ValueError, match=cause):
        d.subgroup_analysis(model, by="sex", data=change(df))


def test_a_frame_whose_columns_were_since_changed_still_serves(df):
    model = HybridDOOR().fit(*NAMES, data=df)
    expected = d.subgroup_analysis(model, by="sex", data=df)
    df["y"] = df["y"].to_numpy()[::-1]
    df["treatment"] = 1 - df["treatment"]
    assert d.subgroup_analysis(model, by="sex", data=df).equals(expected)


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([FunctionTransformer(lambda df: df[1:]), ranker()], "nan_policy='omit'"),
        ([FunctionTransformer(lambda df: df[::-1]), ranker()], "index"),
        ([ColumnTransformer([("rank", ranker(), EVENTS)])], "set_output"),
        ([imputing("default")[0]], "set_output"),
    ],
)
def test_a_step_that_loses_rows_or_order_is_refused(df, steps, cause):
    pipeline = make_pipeline(*steps, HybridDOOR())
    with pytest.raises(ValueError, match=cause):
        compared(pipeline, df, "treatment", "cluster")
    with pytest.raises(ValueError, match=cause):
        pipeline.fit(df, df["treatment"], hybriddoor__cluster=df["cluster"])


def test_a_pipeline_must_end_in_an_estimator(df):
    with pytest.raises(TypeError, match=r"last step .* AdjustedDOOR\(\); got DOORRank"):
        d.tipping_point(make_pipeline(ranker()), df, "treatment", "cluster")


def test_pool_takes_fitted_pipelines(df):
    frames = [df, df.assign(died=df["y"] >= 4)]
    pipelines = [
        make_pipeline(ranker(), HybridDOOR()).fit(
            frame, frame["treatment"], hybriddoor__cluster=frame["cluster"]
        )
        for frame in frames
    ]
    assert d.pool(pipelines).equals(d.pool([each[-1] for each in pipelines]))


@pytest.mark.parametrize("cls", CLASSES)
def test_help_describes_every_parameter_itself(cls):
    _, *arguments = inspect.signature(cls.fit).parameters
    for described, names in [(cls, cls().get_params()), (cls.fit, arguments)]:
        text = inspect.getdoc(described)
        assert [name for name in names if f"\n{name} : " not in text] == []
        assert "As in" not in text


def test_a_warning_from_a_pipeline_points_at_the_users_line(df):
    df["failed"] = df["failed"].mask(df.index % 5 == 0)
    pipeline = make_pipeline(ranker(), HybridDOOR(nan_policy="omit"))
    with pytest.warns(DOORWarning) as caught:
        pipeline.fit(df, df["treatment"], hybriddoor__cluster=df["cluster"])
    assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize("outcome", ["pipeline", "tiers"])
def test_rows_sorted_within_their_cluster_and_arm_are_noticed(df, outcome):
    df = df.sort_values(["cluster", "treatment"], ignore_index=True)
    if outcome == "tiers":
        model = HybridDOOR(priorities=[d.Measurement(name) for name in EVENTS])
        model.fit(df, "treatment", "cluster")
    else:
        model = make_pipeline(ranker(), HybridDOOR())
        model.fit(df, df["treatment"], hybriddoor__cluster=df["cluster"])
    expected = d.subgroup_analysis(model, by="sex", data=df)
    assert d.subgroup_analysis(model, by="sex", data=df[["sex"]]).equals(expected)
    df = df.sort_values(["cluster", "treatment", "w"], ignore_index=True)
    with pytest.raises(ValueError, match="another order"):
        d.subgroup_analysis(model, by="sex", data=df)


def test_data_beside_a_fit_does_not_pass_for_a_subset(df):
    model = HybridDOOR().fit(*NAMES, data=df)
    with pytest.raises(ValueError, match="To analyse other rows, fit them"):
        compared(model, data=df[df["sex"] == 1])


def test_one_estimator_fitted_twice_is_not_compared_with_itself(df):
    model = HybridDOOR()
    fits = {y: model.fit(y, "treatment", "cluster", data=df) for y in EVENTS}
    with pytest.raises(ValueError, match="one object"):
        d.compare(fits)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_covariate_does_not_take_the_place_of_a_dropped_rank(df, output):
    df = df.rename(columns={"y": "door"})
    prepare = ColumnTransformer([("fill", SimpleImputer(), ["age"])])
    pipeline = make_pipeline(prepare.set_output(transform=output), AdjustedDOOR())
    with pytest.raises(ValueError, match="lost the column 'door'"):
        compared(pipeline, df, "treatment", "cluster")
