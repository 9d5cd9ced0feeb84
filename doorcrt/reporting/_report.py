"""One call from a trial's data to its report."""

from importlib.util import find_spec
from typing import Any

from doorcrt.estimators._base import BaseDOOR
from doorcrt.inference._wald import Alternative
from doorcrt.reading._subjects import TrialData
from doorcrt.reporting._document import Report


def report(
    estimator: BaseDOOR,
    y: Any,
    treatment: Any,
    cluster: Any,
    *,
    components: Any = None,
    keys: Any = None,
    by: Any = None,
    baseline: Any = None,
    title: str | None = None,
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

    The report gives the result, the flow of subjects, the outcome in each arm, the win
    statistics, a tipping-point analysis if outcomes are missing, each cluster's
    influence, and a methods paragraph. It needs the `report` extra.

    Parameters
    ----------
    estimator : estimator
        The analysis that the protocol names. It is left unfitted.
    y, treatment, cluster, strata, period, covariates, exposure
        As in `AdjustedDOOR.fit`. Pass every randomized subject.
    sample_weight, probability_weight
        As in `fit`.
    components : data frame or dict of columns, optional
        Undesirable events, as in `component_analysis`.
    keys : sequence or dict, optional
        Grading keys, as the `grades` of `partial_credit`.
    by : column, data frame or dict of columns, optional
        Subgroup variables, as in `subgroup_analysis`.
    baseline : column, data frame or dict of columns, optional
        Characteristics to describe by arm. They may have gaps, and are not adjusted
        for. Pass numbers that are codes as a categorical.
    title : str, optional
        The heading of the report.
    confidence_level, null, alternative
        For the confidence intervals and p-values.

    Returns
    -------
    Report
        With `tables` and `save`. Warnings about the main analysis are issued as usual.
        Those about the other parts appear in the report, beside their results.

    See Also
    --------
    Summary : The main result alone, as text.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, Scenario, report
    >>> plan = Scenario(design="parallel", n_clusters=20, cluster_size=30, icc=0.05)
    >>> df = plan.sample(0)
    >>> document = report(BetweenClusterDOOR(), df["y"], df["treatment"], df["cluster"])
    >>> document.tables["flow"].loc["Subjects analysed"].to_dict()
    {'treated': 300, 'control': 300, 'total': 600}
    """
    if absent := [name for name in ("jinja2", "matplotlib") if not find_spec(name)]:
        raise ImportError(
            f"report needs {' and '.join(absent)}. Install doorcrt's 'report' extra."
        )
    if not isinstance(title, str | None):
        raise TypeError(f"title must be text; got {type(title).__name__}.")
    # These import the extra, which the rest of the library must not need.
    from doorcrt.reporting._sections import assemble
    from doorcrt.reporting._study import Study

    data = TrialData(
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
    study = Study.of(estimator, data, components, confidence_level, null, alternative)
    sections = assemble(study, keys, by, baseline)
    return Report(title or "DOOR analysis", sections)
