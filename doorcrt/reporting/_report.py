"""One call from a trial's data to its report."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

from doorcrt.analysis._components import component_columns
from doorcrt.analysis._rows import Hypothesis
from doorcrt.analysis._subgroups import subgroup_variables
from doorcrt.estimators._call import Model, resolve
from doorcrt.inference._wald import Alternative
from doorcrt.reading._arguments import NOT_GIVEN, TrialData
from doorcrt.reading._containers import column_table
from doorcrt.reporting._document import Report

_ATTRIBUTES = {
    "population": "Population",
    "treatment": "Treatment",
    "outcome": "Outcome",
    "intercurrent_events": "Intercurrent events",
}


def report(
    estimator: Model,
    y: Any = None,
    treatment: Any = None,
    cluster: Any = NOT_GIVEN,
    *,
    data: Any = None,
    components: Any = None,
    keys: Any = None,
    by: Any = None,
    baseline: Any = None,
    title: str | None = None,
    estimand: Mapping[str, str] | None = None,
    further: Mapping[str, Any] | None = None,
    reasons: Any = None,
    subject: Any = None,
    sequence: Any = None,
    strata: Any = None,
    period: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    probability_weight: Any = None,
    exposure: Any = None,
    confidence_level: float = 0.95,
    null: float = 0.5,
    alternative: Alternative = "two-sided",
) -> Report:
    """Analyse a trial with one estimator, and set the results out as a document.

    The main part is for a clinician: an abstract and the estimand, a CONSORT flow
    diagram, the outcome in each arm, the effects, sensitivity analyses and the methods.
    An appendix has the summary and its advice. It needs the `report` extra.

    Parameters
    ----------
    estimator : estimator or pipeline
        The analysis that the protocol names. A fitted one needs no trial. It is never
        changed.
    y, treatment, cluster, strata, period, covariates, exposure : optional
        The trial, as in `AdjustedDOOR.fit`. Include every randomized subject.
    sample_weight, probability_weight : optional
        As in `fit`.
    data : data frame, optional
        The frame in which to find any column that is given by name.
    components : names, data frame or dict of columns, optional
        Undesirable events, as in `component_analysis`.
    keys : sequence or dict, optional
        Grading keys, as the `grades` of `partial_credit`.
    by : names, column, data frame or dict of columns, optional
        Subgroup variables, as in `subgroup_analysis`.
    baseline : names, column, data frame or dict of columns, optional
        Characteristics to describe by randomized group. They may have gaps, and are not
        adjusted for. Pass numbers that are codes as a categorical. A duration is in
        days in `tables`. A column of one value and blanks is read as a tick box.
    title : str, optional
        The heading of the report.
    estimand : dict of str, optional
        Your words for any of "population", "treatment", "outcome" and
        "intercurrent_events", as in ICH E9(R1). The fit gives the summary measure.
    further : dict, optional
        Your own headings, each with text, the result of `randomize`, or a table such
        as that of `monitor`, `after_stopping`, `pool`, `compare` or `compare_arms`.
        They are shown as they are. With a table of interim analyses, the result says
        that its confidence interval does not allow for them.
    reasons : name or column, optional
        Why an outcome is missing, in up to 12 categories, for the flow diagram. It is
        read only in the rows that lack their outcome.
    subject : name or column, optional
        The person's id, when one has several rows, such as visits or eyes. It changes
        the counts and the words, and never an estimate. Ids may start again in each
        cluster.
    sequence : name or column, optional
        The randomized sequence, as in `randomization_test`. It is needed only if gaps
        leave a cluster's sequence unclear.
    confidence_level, null, alternative
        For the confidence intervals and p-values. A `null` other than 0.5 is a margin,
        and components are still tested against no effect.

    Returns
    -------
    Report
        With `tables`, `figures` and `save`. Warnings about the main analysis are issued
        as usual. Those about the other parts appear in the report.

    See Also
    --------
    Summary : The main result alone, as text.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, Scenario, report
    >>> plan = Scenario(design="parallel", n_clusters=20, cluster_size=30, icc=0.05)
    >>> df = plan.sample(0)
    >>> model = BetweenClusterDOOR().fit("y", "treatment", "cluster", data=df)
    >>> document = report(model)
    >>> document.tables["flow"].loc["Subjects analysed"].to_dict()
    {'treated': 300, 'control': 300, 'total': 600}
    """
    absent = [name for name in ("jinja2", "matplotlib") if not find_spec(name)]
    if absent:
        raise ImportError(
            f"report needs {' and '.join(absent)}. Install doorcrt's 'report' extra."
        )
    if not isinstance(title, str | None):
        raise TypeError(f"title must be text; got {type(title).__name__}.")
    test = Hypothesis.of(confidence_level, null, alternative)
    estimand = _check_estimand(estimand)
    # These import the extra, which the rest of the library must not need.
    from doorcrt.reporting._further import read_further
    from doorcrt.reporting._sections import Requests, assemble
    from doorcrt.reporting._study import Study

    added = read_further(further)
    trial = TrialData(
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
    call = resolve(estimator, trial, data)
    given = {
        "baseline": call.table("baseline", baseline),
        "reasons": call.column("reasons", reasons),
        "subject": call.column("subject", subject),
        "sequence": call.column("sequence", sequence),
    }
    columns = {name: column for name, column in given.items() if column is not None}
    events, component_names = component_columns(call.table("components", components))
    groups: dict[str, Any] = {}
    variables: dict[Any, str] = {}
    if by is not None:
        groups, variables = subgroup_variables(call.table("by", by), call.n_rows)
    method, roster = call.prepare(columns | events | groups)
    for name in groups:
        roster = roster.with_groups(name)
    characteristics = []
    if baseline is not None:
        characteristics = list(column_table("baseline", given["baseline"], call.n_rows))

    study = Study.of(call, method, roster, test, confidence_level)
    asked = Requests(estimand, characteristics, component_names, keys, variables, added)
    return Report(title or "DOOR analysis", assemble(study, asked))


def _check_estimand(estimand: object) -> dict[str, str]:
    """Return the user's words under the headings of ICH E9(R1), in its order."""
    if estimand is None:
        return {}
    choices = f"any of {', '.join(map(repr, _ATTRIBUTES))}"
    if not isinstance(estimand, Mapping):
        raise TypeError(
            f"estimand must be a dict of text, with {choices}; got "
            f"{type(estimand).__name__}."
        )
    for key, words in estimand.items():
        if key not in _ATTRIBUTES:
            raise ValueError(
                f"estimand has the key {key!r}, but takes {choices}. The summary "
                "measure comes from the fit."
            )
        if not isinstance(words, str):
            raise TypeError(
                f"estimand[{key!r}] must be text; got {type(words).__name__}."
            )
        if not words.strip():
            raise ValueError(
                f"estimand[{key!r}] is blank. Fill it in, or leave it out."
            )
    return {name: estimand[key] for key, name in _ATTRIBUTES.items() if key in estimand}
