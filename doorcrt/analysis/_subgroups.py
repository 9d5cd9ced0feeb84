"""The effect in subgroups, and the test that it differs between them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats, cosine
from doorcrt._problems import Note
from doorcrt.analysis._rows import BONFERRONI, Hypothesis, Row, cells, loss_notes
from doorcrt.estimators._call import Model, resolve
from doorcrt.estimators._fitted import FittedTrial, align_clusters, aligned_residuals
from doorcrt.inference._maximum import Bonferroni, joint_test
from doorcrt.inference._results import make_table
from doorcrt.inference._wald import Alternative, Estimate
from doorcrt.methods._hybrid import Method
from doorcrt.reading._arguments import NOT_GIVEN, TrialData
from doorcrt.reading._columns import Column
from doorcrt.reading._containers import column_table
from doorcrt.reading._labels import plural
from doorcrt.reading._limits import MOST_TESTED_SUBGROUPS
from doorcrt.reading._selection import KEEP_THEM, announce, check_gaps, select_trial
from doorcrt.reading._trial import Trial
from doorcrt.strategies._mixing import SAME_ESTIMATE


def subgroup_analysis(
    estimator: Model,
    y: Any = None,
    treatment: Any = None,
    cluster: Any = NOT_GIVEN,
    *,
    data: Any = None,
    by: Any,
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
    """Estimate the effect in each subgroup, and test for interaction.

    Each subgroup is fitted on its own rows. Two subgroups are compared by a t test that
    allows for the clusters which they share. With more, the interaction p-value is the
    smallest of the pairs', adjusted as in `compare_arms`. The usual chi-squared test
    would reject far too often with few clusters.

    Parameters
    ----------
    estimator : estimator or pipeline
        A fitted one needs no trial. It is never changed.
    y, treatment, cluster, data, strata, period, covariates, exposure : optional
        The trial, as in `AdjustedDOOR.fit`.
    sample_weight, probability_weight
        As in `fit`.
    by : name, list of names, column, data frame or dict of columns
        Each column is a variable of its own, with up to 20 subgroups. With
        ``nan_policy="omit"``, a missing value drops its subject from that variable
        alone.
    confidence_level, null, alternative
        For each subgroup's own confidence interval and p-value. The test of interaction
        is always two-sided, and is not adjusted for the number of variables.

    Returns
    -------
    DataFrame
        Indexed by `variable` and `subgroup`. After the usual columns come `n_treated`,
        `n_control`, `n_clusters`, `interaction_pvalue` and `note`.

    See Also
    --------
    compare : Several estimators in each subgroup, with no test.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, Scenario, subgroup_analysis
    >>> plan = Scenario(design="parallel", n_clusters=20, cluster_size=30, icc=0.05)
    >>> df = plan.sample(0).assign(odd=[0, 1] * 300)
    >>> model = BetweenClusterDOOR().fit("y", "treatment", "cluster", data=df)
    >>> subgroup_analysis(model, by="odd", data=df)["n_treated"].to_dict()
    {('odd', 0): 150, ('odd', 1): 150}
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
    columns, variables = subgroup_variables(call.table("by", by), call.n_rows)
    method, roster = call.prepare(columns)
    for argument in columns:
        roster = roster.with_groups(argument)
    trial = announce(select_trial(roster))
    rows = subgroup_rows(trial, variables, method, test)
    names = ["variable", "subgroup"]
    return make_table(cells(rows), names, trial.codebook, null, alpha=test.alpha)


def subgroup_variables(by: Any, n_rows: int) -> tuple[dict[str, Any], dict[Any, str]]:
    """Return the columns under their names in a roster, and each variable's name."""
    given = column_table("by", by, n_rows)
    columns = {f"by[{name!r}]": column for name, column in given.items()}
    variables = ["subgroup"] if list(given) == [0] else given
    return columns, dict(zip(variables, columns, strict=True))


def subgroup_rows(
    trial: Trial, variables: Mapping[Any, str], method: Method, test: Hypothesis
) -> dict[tuple[Any, Any], Row]:
    """Analyse each subgroup of each variable, which the roster has as groups."""
    columns = [trial.column(argument) for argument in variables.values()]
    check_gaps(columns, trial.roster.options.nan_policy, KEEP_THEM)
    for column in columns:
        _check_grouped(column, trial.n_subjects)
    rows = {}
    for variable, argument in variables.items():
        for label, row in _variable_rows(trial, argument, method, test).items():
            rows[variable, label] = row
    if not any(row.fitted for row in rows.values()):
        FittedTrial.of(trial, method)  # the estimator may not suit the trial at all
    return rows


def pairwise_differences(fits: Sequence[FittedTrial]) -> tuple[Estimate, Floats]:
    """Return the difference of each pair of fits, and its influence vector.

    With g the estimates on their own scale, v their variances there, r the cosine of
    their influence vectors and o that of their clusters' sizes::

        variance = v_a + v_b - 2 r sqrt(v_a v_b)
        df = (v_a + v_b)**2 / (n_a**2 + n_b**2 + 2 o n_a n_b),  n = v / sqrt(df)

    This is Welch's test if no cluster is shared, and a paired one if all are.
    """
    g, se = np.array([fitted.estimate.on_own_scale for fitted in fits]).T
    df = np.array([fitted.estimate.df for fitted in fits])
    slope = se / np.array([fitted.estimate.se for fitted in fits])
    influence = slope[:, None] * aligned_residuals(fits)
    sizes = align_clusters(fits, (np.add(*fitted.arm_sizes()) for fitted in fits))

    a, b = np.triu_indices(len(fits), 1)
    r, overlap = (
        np.nan_to_num(cosine(influence[a], influence[b])),
        cosine(sizes[a], sizes[b]),
    )
    both, noise = se[a] ** 2 + se[b] ** 2, se**2 / np.sqrt(df)
    variance = both - 2 * r * se[a] * se[b]
    with np.errstate(divide="ignore"):
        joint_df = both**2 / (
            noise[a] ** 2 + noise[b] ** 2 + 2 * overlap * noise[a] * noise[b]
        )
    joint_se = np.sqrt(np.where(variance > SAME_ESTIMATE * both, variance, np.nan))
    return Estimate(g[a] - g[b], joint_se, joint_df), influence[a] - influence[b]


def _interaction(fits: Sequence[FittedTrial]) -> tuple[float, list[Note]]:
    """Return the p-value, and what must be said of it."""
    no_test = "There is no test of interaction"
    if len(fits) < 2:
        cause = "it needs two subgroups with a test"
        return np.nan, [Note("advice", f"{no_test}: {cause}.")]
    if len({_exposure_times(fitted) for fitted in fits}) > 1:
        cause = (
            "the subgroups are averaged over different exposure times, so an effect "
            "that changes with time would pass for an interaction"
        )
        fix = "Leave out the times that any subgroup lacks."
        return np.nan, [Note("advice", f"{no_test}: {cause}.", fix)]
    # In this order the labels cannot affect the last digits of the integration.
    fits = sorted(fits, key=lambda f: (float(f.estimate.value), float(f.estimate.se)))
    differences, influence = pairwise_differences(fits)
    tested = ~np.isnan(differences.se)
    if not tested.any():
        cause = "the subgroups' estimates move as one"
        return np.nan, [Note("advice", f"{no_test}: {cause}.")]
    df = float(differences.df[tested].min())
    joint = joint_test(influence[tested], df, "two-sided")
    smallest = float(differences.pvalue(0.0, "two-sided")[tested].min())
    is_bound = isinstance(joint, Bonferroni) and tested.sum() > 1
    return joint.adjust(smallest), [BONFERRONI] if is_bound else []


def _exposure_times(fitted: FittedTrial) -> frozenset[int]:
    """Return the codes of the exposure times that a fit averages, if there are any."""
    if fitted.codebook.exposures is None:
        return frozenset()
    return frozenset(fitted.fit.scores.rows.exposure.tolist())


def _variable_rows(
    trial: Trial, argument: str, method: Method, test: Hypothesis
) -> dict[Any, Row]:
    subgroups = trial.subgroups(argument)
    rows = {label: Row.of(own, method, test) for label, own in subgroups.items()}
    fits = [row.fitted for row in rows.values() if row.fitted and row.has_test]
    pvalue, shared = _interaction(fits)
    n_unknown = int(trial.sizes[trial.column(argument).codes < 0].sum())
    if n_unknown:
        subjects = plural(n_unknown, trial.codebook.noun)
        finding = f"This variable is missing for {subjects}, in no subgroup."
        shared.append(Note("data", finding))

    for label, row in rows.items():
        n_treated, n_control = subgroups[label].arm_sizes.astype(int).tolist()
        values = {"n_treated": n_treated, "n_control": n_control, **row.values}
        values["interaction_pvalue"] = pvalue
        del values["n_subjects"]
        notes = [*loss_notes(subgroups[label]), *row.notes]
        if not row.has_test:
            finding = "This subgroup is left out of the test of interaction."
            notes.append(Note("advice", finding))
        rows[label] = Row(values, (*notes, *shared), row.fitted)
    return rows


def _check_grouped(groups: Column, n_subjects: int) -> None:
    if len(groups.values) > min(MOST_TESTED_SUBGROUPS, max(4, n_subjects / 5)):
        raise ValueError(
            f"{groups.name} has {len(groups.values):,} values in {n_subjects:,} "
            "subjects, as a continuous variable does, and the limit is "
            f"{MOST_TESTED_SUBGROUPS}, or one for five subjects. Group its values, for "
            "example with pd.cut."
        )
