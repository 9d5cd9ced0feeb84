"""The trial and the analysis that every section of a report describes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._problems import warn
from doorcrt.analysis._components import component_columns
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._interface import fitted_copy, fitted_trial, prepare
from doorcrt.estimators._notes import note_texts
from doorcrt.estimators._summary import Summary, contents
from doorcrt.inference._results import plot_attributes, to_alpha
from doorcrt.inference._wald import Alternative, check_hypothesis
from doorcrt.monitoring._checks import censoring_cautions
from doorcrt.reading._columns import read_column
from doorcrt.reading._containers import named_columns
from doorcrt.reading._keys import read_key
from doorcrt.reading._labels import label_key
from doorcrt.reading._roster import read_roster
from doorcrt.reading._selection import announce, select_trial
from doorcrt.reading._subjects import ReadOptions, TrialData
from doorcrt.reading._trial import Trial

ARMS = "treated", "control"
_LONGEST_LABEL = 30


@dataclass(frozen=True)
class Study:
    """The user's data and hypothesis, and their estimator once it is fitted."""

    model: BaseDOOR
    data: TrialData
    components: dict[Any, Any]
    trial: Trial  # the rows analysed, with the components
    confidence_level: float
    null: float
    alternative: Alternative

    @classmethod
    def of(
        cls,
        estimator: BaseDOOR,
        data: TrialData,
        components: Any,
        confidence_level: float,
        null: float,
        alternative: Alternative,
    ) -> "Study":
        """Check the input, and run the main analysis."""
        check_hypothesis(null, alternative)
        to_alpha(confidence_level)
        columns = {} if components is None else named_columns("components", components)
        events = component_columns(components)[0]
        method, roster = prepare(estimator, data, events)
        trial = announce(select_trial(roster))
        fitted = FittedTrial.of(trial, method)
        warn(note_texts(fitted, "warning"))
        model = fitted_copy(estimator, fitted)
        return cls(model, data, columns, trial, confidence_level, null, alternative)

    def run(
        self, analysis: Callable[..., pd.DataFrame], *more: Any, **options: Any
    ) -> pd.DataFrame:
        """Call one of the library's analyses on this trial, with this hypothesis."""
        keywords = self.data.keywords | self.hypothesis | options
        return analysis(self.model, *self.data[:3], *more, **keywords)

    @property
    def hypothesis(self) -> dict[str, Any]:
        """The keywords that every table of results takes."""
        return {
            "confidence_level": self.confidence_level,
            "null": self.null,
            "alternative": self.alternative,
        }

    @property
    def fitted(self) -> FittedTrial:
        """The main analysis."""
        return fitted_trial(self.model)

    @cached_property
    def summary(self) -> Summary:
        """The summary of the main analysis."""
        return self.model.summary(**self.hypothesis)

    @cached_property
    def notes(self) -> list[str]:
        """Every note about the main analysis."""
        return censoring_cautions(self.fitted, self.null) + contents(self.summary)[1]

    @property
    def arms(self) -> tuple[str, str]:
        """The headings of the two arms: their labels, unless those are long."""
        names = plot_attributes(self.trial.codebook)
        labels = names["treated"], names["control"]
        return labels if max(map(len, labels)) <= _LONGEST_LABEL else ARMS

    @property
    def the_arms(self) -> list[str]:
        """The two arms, as a sentence names them."""
        return [
            name if name.lower().startswith("arm ") else f"the {name} arm"
            for name in self.arms
        ]

    @property
    def interval(self) -> str:
        """The name of the confidence interval, such as "95% CI"."""
        side = "" if self.alternative == "two-sided" else "one-sided "
        return f"{side}{100 * self.confidence_level:g}% CI"

    @property
    def has_clusters(self) -> bool:
        """Whether any cluster is more than one subject."""
        return self.fitted.design.n_clusters < self.fitted.design.n_subjects

    @cached_property
    def n_rows(self) -> int:
        """The number of rows that the user passed."""
        return len(read_column("treatment", self.data.treatment).codes)

    @cached_property
    def randomized(self) -> pd.DataFrame:
        """Every row's `arm`, `cluster` and subjects `n`, indexed by its position.

        The arm is 0 for treated and 1 for control. A missing arm or cluster is -1.
        """
        data, codebook, zeros = self.data, self.trial.codebook, np.zeros(self.n_rows)
        cluster = zeros if data.cluster is None else data.cluster
        design = TrialData(
            zeros, data.treatment, cluster, sample_weight=data.sample_weight
        )
        subjects = read_roster(ReadOptions(), design)
        (arms,), parts = subjects.columns["treatment"], subjects.columns["cluster"]
        places = {label_key(codebook.treated): 0, label_key(codebook.control): 1}
        is_known = np.all([part.codes >= 0 for part in parts], axis=0)
        codes = np.full(len(subjects), -1)
        codes[is_known], _, _ = read_key([part.take(is_known) for part in parts])
        arm = arms.recode([places.get(key, -1) for key in arms.label_keys()])
        return pd.DataFrame(
            {"arm": arm, "cluster": codes, "n": subjects.sizes}, subjects.rows
        )

    def conclusion(self, low: float, high: float) -> str:
        """Say where a confidence interval lies."""
        if low > self.null or high < self.null:
            return f"lies {'above' if low > self.null else 'below'} {self.null:g}"
        return "is missing" if np.isnan(low) else f"includes {self.null:g}"
