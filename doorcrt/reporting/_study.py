"""The trial and the analysis that every section of a report describes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools
from doorcrt._problems import Note, warn
from doorcrt.analysis._rows import Hypothesis, Row, cells
from doorcrt.estimators._account import Account
from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._call import Call
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._interface import fitted_copy
from doorcrt.estimators._notes import fit_notes, note_texts
from doorcrt.estimators._risks import risk_table
from doorcrt.estimators._tables import NotedTable
from doorcrt.estimators._undecided import margin_notes
from doorcrt.inference._results import make_table, plot_attributes, table_row
from doorcrt.methods._hybrid import Method
from doorcrt.plots._style import as_text
from doorcrt.reading._layout import Layout
from doorcrt.reading._roster import ARMS, NEITHER, Roster
from doorcrt.reading._selection import announce, select_trial
from doorcrt.reading._trial import Trial
from doorcrt.reporting._cells import quoted

_LONGEST_LABEL = 30
# Between these numbers, levels are tabulated only if they hold several subjects each.
_FEW_LEVELS = 10
_MOST_LEVELS = 30
_SEVERAL = 5


@dataclass(frozen=True)
class Study:
    """The main analysis, its account of every row, and the words for its parts."""

    model: BaseDOOR
    fitted: FittedTrial
    trial: Trial
    account: Account
    test: Hypothesis
    confidence_level: float
    outcome_name: str | None  # of its column

    @classmethod
    def of(
        cls,
        call: Call,
        method: Method,
        roster: Roster,
        test: Hypothesis,
        confidence_level: float,
    ) -> "Study":
        """Run the main analysis, with its usual warnings."""
        trial = announce(select_trial(roster))
        fitted = FittedTrial.of(trial, method)
        warn(note_texts(fitted, "warning"))
        model = fitted_copy(call.estimator, fitted)
        account = Account.of(trial, method)
        name = call.outcome_name
        return cls(model, fitted, trial, account, test, confidence_level, name)

    @property
    def method(self) -> Method:
        """The arithmetic of the main analysis."""
        return self.fitted.fit.method

    @property
    def hypothesis(self) -> dict[str, Any]:
        """The keywords that an estimator's tables take."""
        return {
            "confidence_level": self.confidence_level,
            "null": self.test.null,
            "alternative": self.test.alternative,
        }

    @cached_property
    def main(self) -> dict[str, float]:
        """The estimate, confidence interval and p-value of the main analysis."""
        return table_row(self.fitted.estimate, *self.test)

    @cached_property
    def notes(self) -> list[Note]:
        """Every note about the main analysis."""
        notes = fit_notes(self.fitted, "data", "warning", "advice", "remark")
        return self.margin_notes + notes

    @cached_property
    def margin_notes(self) -> list[Note]:
        """Any caution that forbids a claim of non-inferiority."""
        return margin_notes(self.fitted, self.test.null)

    def table(self, rows: Mapping[Any, Row]) -> pd.DataFrame:
        """Set out some further analyses as a table of results."""
        return make_table(
            cells(rows), ["analysis"], self.trial.codebook, self.test.null
        )

    @property
    def is_binary(self) -> bool:
        """Whether the outcome has two levels."""
        codebook = self.trial.codebook
        return not codebook.tiers and len(codebook.levels) == 2

    @cached_property
    def risks(self) -> NotedTable:
        """Each arm's risk of a binary outcome, with their difference and ratios."""
        return risk_table(self.fitted, None, self.test.alpha, self.test.alternative)

    @cached_property
    def clinical(self) -> Trial | None:
        """The trial with its clinical levels as the outcome, if ties were broken."""
        return self.trial.without_tie_breaker()

    @cached_property
    def without_tie_breaker(self) -> Row:
        """The analysis of the clinical levels."""
        assert self.clinical is not None
        return Row.of(self.clinical, self.method, self.test)

    @property
    def layout(self) -> Layout:
        """The trial as it was run."""
        return self.account.layout

    @property
    def rows(self) -> pd.DataFrame:
        """What became of each row."""
        return self.account.rows

    @property
    def by_arm(self) -> str:
        """How the two arms of the analysis are made up."""
        if self.layout.treatment_changes:
            return "by the treatment received, with the periods pooled"
        return "by arm"

    @property
    def unit(self) -> str:
        """What a row is called."""
        return self.layout.noun

    @property
    def cluster(self) -> str:
        """What a cluster is called."""
        return self.layout.cluster_noun

    @cached_property
    def arms(self) -> tuple[str, str]:
        """The headings of the two arms: their labels, unless those are long."""
        names = plot_attributes(self.trial.codebook)
        labels = names["treated"], names["control"]
        if max(map(len, labels)) > _LONGEST_LABEL:
            return ARMS
        return labels

    @property
    def the_arms(self) -> list[str]:
        """The two arms, as a sentence names them."""
        return [_the_arm(name) for name in self.arms]

    @cached_property
    def groups(self) -> list[str]:
        """The name of each randomized group."""
        groups = self.layout.groups
        if not self.layout.has_sequences:
            return list(self.arms)
        if groups.labels is not None:
            return [f"Sequence {as_text(label)}" for label in groups.labels]
        assert groups.schedule is not None
        is_pair = groups.schedule.shape[1] == 2 and (groups.schedule < NEITHER).all()
        if is_pair and self.layout.are_periods_in_order:
            return [f"{self.arms[a]}, then {self.arms[b]}" for a, b in groups.schedule]
        return [f"Sequence {k + 1}" for k in range(len(groups.schedule))]

    @property
    def interval(self) -> str:
        """The name of the confidence interval, such as "95% CI"."""
        return f"{self._side}{100 * self.confidence_level:g}% CI"

    @property
    def p(self) -> str:
        """The heading of a column of p-values."""
        return f"{self._side}p"

    @property
    def null_words(self) -> str:
        """The value under the null hypothesis, with a margin named as one."""
        null = self.test.null
        if null == 0.5:
            return "0.5"
        if self.test.alternative == "less":
            return f"the margin of {null:g}"
        if null < 0.5:
            return f"the non-inferiority margin of {null:g}"
        return f"the superiority margin of {null:g}"

    def conclusion(self, row: Any) -> str:
        """Say where the confidence interval of a row of results lies."""
        low = row.get("low", np.nan)
        if np.isnan(low):
            return "cannot be formed"
        if low > self.test.null:
            return f"lies above {self.null_words}"
        if row["high"] < self.test.null:
            return f"lies below {self.null_words}"
        return f"includes {self.null_words}"

    @property
    def _side(self) -> str:
        return "" if self.test.alternative == "two-sided" else "one-sided "


def has_few_levels(trial: Trial) -> bool:
    """Tell whether the levels of an outcome are few enough to tabulate."""
    most = np.clip(trial.n_subjects // _SEVERAL, _FEW_LEVELS, _MOST_LEVELS)
    return bool(len(trial.codebook.levels) <= most)


def in_shared_periods(trial: Trial) -> Bools:
    """Mark the rows of the periods that have both treatments, unlike a baseline."""
    assert trial.period is not None
    periods = trial.period[trial.is_treated], trial.period[~trial.is_treated]
    return np.isin(trial.period, np.intersect1d(*periods))


def event_level(trial: Trial) -> int:
    """Return the place of a binary outcome's event, which is its higher value."""
    return 0 if trial.codebook.higher_is_better else 1


def event_words(trial: Trial) -> str:
    """Name a binary outcome's event."""
    level = trial.codebook.levels[event_level(trial)]
    if isinstance(level, str):
        return f"the outcome {quoted(level)}"
    return f"an outcome of {quoted(level)}"


def _the_arm(name: str) -> str:
    if name.lower().startswith("arm "):
        return name
    return f"the {name} arm"
