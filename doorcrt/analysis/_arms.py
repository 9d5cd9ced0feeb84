"""Several arms, each against one control."""

from dataclasses import replace
from typing import Any

import pandas as pd

from doorcrt._problems import NotEstimableError, warn
from doorcrt.analysis._rows import (
    Hypothesis,
    Row,
    cells,
    loss_notes,
    with_adjusted_columns,
)
from doorcrt.estimators._call import Model, resolve
from doorcrt.estimators._interface import options_of
from doorcrt.inference._results import make_table
from doorcrt.inference._wald import Alternative
from doorcrt.reading._arguments import NOT_GIVEN, TrialData
from doorcrt.reading._arms import position_of, read_several_arms
from doorcrt.reading._labels import show
from doorcrt.reading._selection import announce, select_trial
from doorcrt.reading._trial import Trial


def compare_arms(
    estimator: Model,
    y: Any = None,
    treatment: Any = None,
    cluster: Any = NOT_GIVEN,
    *,
    data: Any = None,
    control: Any,
    strata: Any = None,
    period: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    probability_weight: Any = None,
    exposure: Any = None,
    confidence_level: float = 0.95,
    null: float = 0.5,
    alternative: Alternative = "two-sided",
) -> pd.DataFrame:
    """Compare each arm with the control, holding the familywise error.

    Each comparison uses its two arms' rows. The adjustment allows for the controls and
    the clusters that the comparisons share, as Dunnett's test does. With under 4
    degrees of freedom in any comparison, it is Bonferroni's.

    Parameters
    ----------
    estimator : estimator or pipeline
        A fitted one needs no trial. It must not have `treated` set.
    y, treatment, cluster, data, strata, period, covariates, exposure : optional
        The trial, as in `AdjustedDOOR.fit`, with any number of arms.
    sample_weight, probability_weight
        As in `fit`.
    control : label
        The arm that the others are compared with.
    confidence_level, null, alternative
        For the confidence intervals and p-values.

    Returns
    -------
    DataFrame
        A row per arm, with the columns of `compare` and `adjusted_low`,
        `adjusted_high` and `adjusted_pvalue`. Above one half favours that arm.

    See Also
    --------
    component_analysis : The same adjustment, over several outcomes.

    Examples
    --------
    >>> from doorcrt import WithinClusterDOOR, compare_arms
    >>> y = [3, 2, 1, 3, 3, 1, 2, 2, 2, 3, 1, 2]
    >>> arm, site = ["usual", "low", "high"] * 4, list("AAABBBCCCDDD")
    >>> table = compare_arms(WithinClusterDOOR(), y, arm, site, control="usual")
    >>> table["estimate"].to_dict()
    {'high': 0.875, 'low': 0.75}
    """
    test = Hypothesis.of(confidence_level, null, alternative)
    given = TrialData(
        y,
        treatment,
        cluster,
        strata,
        period,
        covariates,
        sample_weight,
        probability_weight,
        exposure,
    )
    call = resolve(estimator, given, data)
    if control is None or options_of(call.estimator).treated is not None:
        raise ValueError(
            "compare_arms treats every arm but the control in turn. Name the control "
            "arm in control=, and leave treated= off the estimator."
        )
    method, roster = call.prepare(control=control)
    read_several_arms(roster.treatment)
    trial = announce(select_trial(roster))

    rows = {}
    for arm, pair in _pairs(trial).items():
        losses = loss_notes(pair)
        warn(f"For arm {show(arm)}: {note.text}" for note in losses)
        rows[arm] = Row.of(pair, method, test).noting(losses)
    if not any(row.fitted for row in rows.values()):
        raise NotEstimableError(next(iter(rows.values())).note)
    rows = with_adjusted_columns(rows, test)
    codebook = replace(trial.codebook, treated="the arm")
    return make_table(cells(rows), ["arm"], codebook, null, alpha=test.alpha)


def _pairs(trial: Trial) -> dict[Any, Trial]:
    arms = trial.roster.treatment
    control = position_of(arms, "control", trial.codebook.control)
    pairs = {}
    for code, label in enumerate(arms.values.tolist()):
        if code != control:
            pair = trial.where("treatment", [code, control])
            pairs[label] = replace(pair, codebook=replace(pair.codebook, treated=label))
    return pairs
