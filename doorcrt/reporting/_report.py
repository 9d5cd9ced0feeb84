"""One call from a trial's data to its report."""

import os
import shutil
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from uuid import uuid4

import pandas as pd

from doorcrt.estimators._base import BaseDOOR
from doorcrt.inference._wald import Alternative
from doorcrt.reading._subjects import TrialData


class Report:
    """A trial's report, as `report` returns it. A notebook shows it as HTML.

    Attributes
    ----------
    tables : dict of DataFrame
        Every table of the report, unrounded. Those that apply are `summary`, `flow`,
        `cluster_sizes`, `baseline`, `cluster_baseline`, `levels` or `quartiles` or
        `priorities`, `win_statistics`, `exposure`, `components`, `partial_credit`,
        `subgroups`, `tipping_point` and `influence`.

    See Also
    --------
    report : Makes one.
    """

    def __init__(self, tables: dict[str, pd.DataFrame], page: str, body: str) -> None:
        self.tables = tables
        self._page = page
        self._body = body

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML file, and return its full path.

        An existing file is replaced only once the new one is complete.
        """
        target = Path(path).expanduser().resolve()
        if target.suffix.lower() not in (".html", ".htm"):
            raise ValueError(
                "A report is HTML, so its name must end in .html; got "
                f"{target.name!r}. For a PDF, print that file from a browser."
            )
        if not target.parent.is_dir():
            raise FileNotFoundError(
                f"The folder {target.parent} does not exist. Make it first."
            )
        draft = target.with_name(f".{uuid4().hex}.tmp")
        try:
            draft.write_bytes(self._page.encode("utf-8", "replace"))
            if target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
        return target

    def __repr__(self) -> str:
        return f"<Report with the tables {', '.join(self.tables)}; use save(path)>"

    def _repr_html_(self) -> str:
        return self._body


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
    from doorcrt.reporting._document import assemble, render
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
    tables = {
        name: table for section in sections for name, table in section.tables.items()
    }
    return Report(tables, *render(title or "DOOR analysis", sections))
