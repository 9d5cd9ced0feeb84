"""Inverse-probability weights for outcomes that are missing at random."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, log_expit
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from doorcrt._arrays import NOISE, Bools, Floats, Ints
from doorcrt._numbers import percent
from doorcrt._problems import warn
from doorcrt.reading._columns import Column, check_lengths, combine_codes, read_column
from doorcrt.reading._containers import check_aligned
from doorcrt.reading._counts import code_events, read_counts
from doorcrt.reading._covariates import (
    covariate_columns,
    covariate_matrix,
    text_cautions,
)
from doorcrt.reading._labels import plural, show
from doorcrt.reading._limits import (
    MOST_COMPARISONS,
    MOST_COVARIATE_CELLS,
    MOST_SINGLE_SUBJECTS,
    check_limit,
)

# Subjects who are observed with less than this chance have almost nobody to stand for
# them.
_RARELY_OBSERVED = 0.01
_LEAST_CHANCE = 1e-6
# An arm's weights should add up to its size, to within this share.
_MISCALIBRATED = 0.1
_UNFITTED_Z = 4
_OBSERVED = (
    "Pass whether the outcome is known, such as y.notna(), not the outcome itself."
)
_FILL = (
    "Fill in a predictor, with an indicator of its gaps if need be, or leave it out. "
    "The outcome itself cannot be one."
)


@dataclass(frozen=True)
class _Data:
    """Some of the rows that stand for any subjects."""

    rows: Ints  # their places among the user's rows
    arms: Column
    counts: Floats
    matrix: Floats  # (n_columns, n_rows), with categories as indicators
    numbers: dict[str, Floats]  # the predictors that are not categories, as given

    def take(self, chosen: Bools) -> "_Data":
        """Keep some rows."""
        return _Data(
            self.rows[chosen],
            self.arms.take(chosen),
            self.counts[chosen],
            self.matrix[:, chosen],
            {name: values[chosen] for name, values in self.numbers.items()},
        )


class Stage(NamedTuple):
    """A value that some subjects need for their rank, and who has it."""

    name: str
    is_at_risk: Bools
    is_seen: Bools


def observation_weights(
    observed: Any,
    treatment: Any,
    predictors: Any,
    *,
    model: Any = None,
    sample_weight: Any = None,
) -> pd.Series:
    """Weigh each observed subject by one over its chance of being observed.

    Passed as `probability_weight`, these weights remove the bias of dropping subjects,
    if outcomes are missing at random given the arm and the predictors.

    Parameters
    ----------
    observed : array-like of shape (n_rows,)
        Whether the outcome is known: booleans, 0/1 or yes/no.
    treatment : array-like of shape (n_rows,)
        The arm. Each arm has its own model, and there may be any number.
    predictors : array-like of shape (n_rows,) or (n_rows, n_predictors)
        What predicts both being observed and the outcome. They are read as covariates
        are, and none may be missing. They may have been measured after randomization.
        Include the cluster, as a categorical; or if there are too many clusters, or
        some in which nobody was observed, their characteristics.
    model : classifier, optional
        Any scikit-learn classifier or pipeline with `predict_proba`. It is cloned for
        each arm, and given standardised numbers, with a row for each subject. By
        default, an unpenalised logistic regression. An overfitted model, such as a
        default random forest, leaves the bias in place, and class weights do harm too.
        A warning says when an arm's weights do not add up to about its size.
    sample_weight : array-like of shape (n_rows,), optional
        The number of subjects that each row stands for.

    Returns
    -------
    Series
        On the index of the input. A subject who was not observed has the weight 0.

    See Also
    --------
    DOORRanker.observation_weights : For a rank whose events have gaps.
    tipping_point, pool : Other ways to allow for missing outcomes.

    Examples
    --------
    >>> from doorcrt import observation_weights
    >>> observed, frail = [1, 1, 1, 0, 1, 0, 1, 0, 1, 1], [0, 0, 0, 0, 1, 1, 1, 1, 0, 1]
    >>> observation_weights(observed, [1] * 8 + [0] * 2, frail).round(2).tolist()
    [1.33, 1.33, 1.33, 0.0, 2.0, 0.0, 2.0, 0.0, 1.0, 1.0]
    """
    _check_model(model)
    seen = read_column("observed", observed)
    given = {
        "treatment": treatment,
        "predictors": predictors,
        "sample_weight": sample_weight,
    }
    data, cautions = _read(("observed", len(seen.codes)), given)
    index = check_aligned({"observed": observed} | given)
    _refuse_gaps([seen.take(data.rows)], _OBSERVED)
    answers, _ = code_events(seen.take(data.rows), _OBSERVED)
    is_seen = answers.codes == 1
    if (arm := _unseen_arm(data, is_seen)) is not None:
        raise ValueError(f"Nobody in arm {arm} was observed, so it has no weights.")

    weights = np.zeros(len(seen.codes))
    weights[data.rows], about_model = _fit_weights(model, data, is_seen)
    warn(cautions + about_model)
    return pd.Series(weights, index, name="probability_weight")


def staged_weights(
    X: Any, stages: list[Stage], treatment: Any, predictors: Any, sample_weight: Any
) -> tuple[pd.Series, list[str]]:
    """Multiply the weights of several stages, each fitted to those at risk in it."""
    given = {"treatment": treatment, "sample_weight": sample_weight}
    if predictors is not None:
        given["predictors"] = predictors
    weights = np.zeros(len(stages[0].is_seen))
    data, cautions = _read(("X", len(weights)), given)
    index = check_aligned({"X": X} | given)

    weights[data.rows] = 1.0
    for stage in stages:
        at_risk = data.take(stage.is_at_risk[data.rows])
        is_seen = stage.is_seen[at_risk.rows]
        if is_seen.all():
            continue
        if (arm := _unseen_arm(at_risk, is_seen)) is not None:
            raise ValueError(
                f"In arm {arm}, {stage.name} is missing for everybody whose rank "
                "depends on it, so nobody can stand for them. Fill it in, or bound the "
                "result with missing='worst' and missing='best'."
            )
        factors, about_model = _fit_weights(None, at_risk, is_seen)
        weights[at_risk.rows] *= factors
        cautions += [f"For {stage.name}: {text}" for text in about_model]
    return pd.Series(weights, index, name="probability_weight"), cautions


def _unseen_arm(data: _Data, is_seen: Bools) -> str | None:
    """Name an arm that has subjects, none of whom was observed."""
    unseen = np.setdiff1d(data.arms.codes, data.arms.codes[is_seen])
    return show(data.arms.values.tolist()[unseen[0]]) if len(unseen) else None


def _fit_weights(model: Any, data: _Data, is_seen: Bools) -> tuple[Floats, list[str]]:
    """Fit each arm's model, and return the weights and any cautions."""
    repeats_rows = _can_repeat_rows(model, data)
    cautions = []
    chances = np.empty(len(data.counts))
    for code in np.unique(data.arms.codes):
        own = data.arms.codes == code
        label = data.arms.values.tolist()[code]
        counts = data.counts[own]
        X = data.matrix[:, own].T
        chances[own] = _chances(model, X, is_seen[own], counts, repeats_rows)
        cautions += _arm_cautions(label, chances[own], is_seen[own], counts)
    for name, values in data.numbers.items():
        cautions += _labels_as_numbers(name, values, is_seen - chances, data)
    return _weights(chances, is_seen), cautions


def _check_model(model: Any) -> None:
    if model is None:
        return
    if isinstance(model, type) or not hasattr(model, "predict_proba"):
        raise TypeError(
            "model must be a scikit-learn classifier with predict_proba, such as "
            f"LogisticRegression(); got {model!r}."
        )


def _read(first: tuple[str, int], given: dict[str, Any]) -> tuple[_Data, list[str]]:
    """Check the columns that follow the `first` argument, of this name and length."""
    name, n_rows = first
    arms = read_column("treatment", given["treatment"])
    columns = []
    if "predictors" in given:
        columns = covariate_columns("predictors", given["predictors"], n_rows)
    sizes = []
    if given["sample_weight"] is not None:
        sizes.append(read_column("sample_weight", given["sample_weight"]))
    check_lengths([first, arms, *columns, *sizes])

    counts = read_counts(sizes[0]) if sizes else np.ones(n_rows)
    rows = np.flatnonzero(counts)
    if not len(rows):
        raise ValueError(f"{name} has no subjects. Pass a row per subject.")
    arms = arms.take(rows)
    columns = [column.take(rows) for column in columns]
    _refuse_gaps([arms, *sizes], "Drop those rows.")
    _refuse_gaps(columns, _FILL)

    numbers = {}

    def note_numbers(name: str, values: Floats, levels: list[Any]) -> None:
        if not levels:
            numbers[name] = values

    matrix: Floats = np.empty((0, len(rows)))
    if columns:
        matrix, _ = covariate_matrix(columns, note_numbers)
    arms = arms.labelled()
    fix = f"The order of the arguments is {name}, treatment, predictors."
    check_limit("The number of arms", len(arms.values), MOST_COMPARISONS, fix)
    cautions = [text for column in columns for text in text_cautions(column)]
    return _Data(rows, arms, counts[rows], matrix, numbers), cautions


def _refuse_gaps(columns: list[Column], fix: str) -> None:
    found = [f"{c.name} ({plural(c.n_missing, 'row')})" for c in columns if c.n_missing]
    if found:
        raise ValueError(f"Values are missing in {', '.join(found)}. {fix}")


def _can_repeat_rows(model: Any, data: _Data) -> bool:
    """Tell whether a user's model can be given a row for each subject, or refuse it.

    Only that is sure to give the result of repeated rows. Many classifiers take no
    weights, and others count rows all the same, as in the least size of a leaf.
    """
    if model is None or (data.counts == 1).all():
        return True
    n_subjects = float(data.counts.sum())
    most = min(MOST_SINGLE_SUBJECTS, MOST_COVARIATE_CELLS // len(data.matrix))
    if not has_fit_parameter(model, "sample_weight"):
        what = f"With counts and a {type(model).__name__}, the number of subjects"
        fix = "Leave model out, or pass a classifier whose own fit takes sample_weight."
        check_limit(what, n_subjects, most, fix)
    return bool(n_subjects <= most)


def _chances(
    model: Any, X: Floats, is_seen: Bools, counts: Floats, repeats_rows: bool
) -> Floats:
    """Return each subject's fitted chance of being observed."""
    X = X - np.average(X, axis=0, weights=counts)
    spread = np.sqrt(np.average(X**2, axis=0, weights=counts))
    varies = spread > NOISE
    if is_seen.all() or not varies.any():
        return np.full(len(X), np.average(is_seen, weights=counts))
    X = X[:, varies] / spread[varies]
    if model is None:
        return _logistic_chances(X, is_seen.astype(int), counts)
    return _model_chances(model, X, is_seen.astype(int), counts, repeats_rows)


def _logistic_chances(X: Floats, y: Ints, counts: Floats) -> Floats:
    """Fit an unpenalised logistic regression.

    scikit-learn's warns of separation, which has a caution of our own, and a warning
    cannot be silenced in one thread alone.
    """
    # Independent columns give the same chances, and keep Newton's method stable.
    vectors, values, _ = np.linalg.svd(X, full_matrices=False)
    slopes = vectors[:, values > 1e-9 * values[0]] * np.sqrt(len(X))
    design = np.column_stack([np.ones(len(X)), slopes])
    shares = counts / counts.sum()

    def loss(beta: Floats) -> float:
        return float(-shares @ log_expit((2 * y - 1) * (design @ beta)))

    def gradient(beta: Floats) -> Floats:
        return np.asarray(design.T @ (shares * (expit(design @ beta) - y)))

    def hessian(beta: Floats) -> Floats:
        chances = expit(design @ beta)
        return np.asarray((design.T * shares * chances * (1 - chances)) @ design)

    start = np.zeros(design.shape[1])
    best = minimize(
        loss, start, jac=gradient, hess=hessian, method="trust-exact", tol=1e-12
    )
    return expit(design @ best.x)


def _model_chances(
    model: Any, X: Floats, y: Ints, counts: Floats, repeats_rows: bool
) -> Floats:
    fitted = clone(model)
    try:
        if repeats_rows:
            rows = np.repeat(np.arange(len(y)), counts.astype(np.intp))
            fitted.fit(X[rows], y[rows])
        else:
            fitted.fit(X, y, sample_weight=counts)
    except ValueError as error:
        raise ValueError(
            "model could not be fitted. In each arm it is given an array of "
            "standardised numbers, with categories as indicators, so leave out any "
            f"step that selects columns by name or encodes them. It said: {error}"
        ) from error
    chances: Floats = fitted.predict_proba(X)[:, 1]
    return chances


def _weights(chances: Floats, is_seen: Bools) -> Floats:
    return is_seen / np.maximum(chances, _LEAST_CHANCE)


def _arm_cautions(
    label: Any, chances: Floats, is_seen: Bools, counts: Floats
) -> list[str]:
    """Caution when an arm's observed subjects do not stand for the whole of it."""
    findings = []
    if n_rare := int(counts[chances < _RARELY_OBSERVED].sum()):
        findings.append(
            f"In arm {show(label)}, the predictors separate, or nearly so, the "
            f"observed from {plural(n_rare, 'subject')} whose chance of being observed "
            f"is under {percent(_RARELY_OBSERVED, 0)}. The bias may remain. Use fewer "
            "predictors."
        )
    share = float(np.average(_weights(chances, is_seen), weights=counts))
    # In an arm of under 100 subjects, a sound model strays further by chance.
    if abs(share - 1) > max(_MISCALIBRATED, 1 / np.sqrt(counts.sum())):
        findings.append(
            f"In arm {show(label)}, the weights add up to {percent(share, 0)} of its "
            "subjects, so the bias may remain. Use a simpler model or fewer predictors."
        )
    return [" ".join(findings)] if findings else []


def _labels_as_numbers(
    name: str, values: Floats, residuals: Floats, data: _Data
) -> list[str]:
    """Caution about whole numbers, such as sites', whose groups the model does not fit.

    Let r be observed - chance, centred in each arm. Sum r r' over the ordered pairs who
    share an arm and a value. If the model fits, that sum has a mean of at most 0, and
    the variance 2 * sum(r**2 r'**2) over those pairs.
    """
    if (values != np.round(values)).any():
        return []
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) <= 2:  # one slope is then the same as two categories
        return []
    arms = data.arms.codes
    by_arm = np.bincount(arms, data.counts * residuals)
    residuals = residuals - by_arm[arms] / np.bincount(arms, data.counts)[arms]
    groups, _, _ = combine_codes(arms, codes, len(distinct))
    sums, squares, fourths = (
        np.bincount(groups, data.counts * residuals**power) for power in (1, 2, 4)
    )
    products = np.sum(sums**2 - squares)
    variance = 2 * np.sum(squares**2 - fourths)
    if variance <= NOISE or products <= _UNFITTED_Z * np.sqrt(variance):
        return []
    return [
        f"{name} was read as a number, but the share observed differs between its "
        f"{len(distinct):,} values by more than the model explains, so the bias may "
        "remain. If it numbers sites or other categories, pass it as a categorical."
    ]
