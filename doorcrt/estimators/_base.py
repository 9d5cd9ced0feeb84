"""What the estimators share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from doorcrt._problems import warn
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._notes import note_texts
from doorcrt.estimators._risks import risk_table
from doorcrt.estimators._summary import Summary
from doorcrt.estimators._summary_lines import hypothesis_words, trial_facts
from doorcrt.estimators._tables import tier_table, win_table
from doorcrt.estimators._undecided import margin_notes
from doorcrt.inference._results import (
    ConfidenceInterval,
    HypothesisTest,
    make_table,
    table_row,
    to_alpha,
    wald_test,
)
from doorcrt.inference._wald import (
    Alternative,
    Estimate,
    check_alternative,
    check_hypothesis,
)
from doorcrt.methods._hybrid import Method
from doorcrt.reading._arguments import NOT_GIVEN, ReadOptions, TrialData, check_cluster
from doorcrt.reading._coded import code_trial
from doorcrt.reading._kept_rows import KeptRows
from doorcrt.reading._names import look_up
from doorcrt.reading._roster import roster_of
from doorcrt.reading._selection import announce, select_trial
from doorcrt.reading._tiers import Priority
from doorcrt.strategies._censoring import KaplanMeier, check_censoring
from doorcrt.strategies._corrections import Correction
from doorcrt.strategies._weighting import Weighting

Self = TypeVar("Self", bound="BaseDOOR")
_MUTABLE = BaseEstimator, list, np.ndarray, pd.Series


class AsFitted(NamedTuple):
    """All that it takes to repeat a fit."""

    estimator: "BaseDOOR"
    rows: KeptRows


class BaseDOOR(BaseEstimator, ABC):
    """Fitting, tests, intervals and reports, for any method.

    Parameters
    ----------
    treated : label, optional
        The label of the treated arm. Needed unless arms are 0/1 or False/True.
    levels : sequence, optional
        The outcome's values, lowest first. Needed for text that is not an ordered
        categorical. Any other value in the data is an error.
    higher_is_better : bool, default=False
        By default the lowest level is the best, as in a DOOR rank.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error or drops its row.
    priorities : list of TimeToEvent, Measurement and RecurrentEvents, optional
        The tiers of a hierarchical composite endpoint. They compare each pair in
        turn, until one decides it, and `y` is then a frame. A missing value in a
        tier decides nothing, and its subject stays in.
    censoring : KaplanMeier, optional
        Weights that make up for censoring before a horizon. By default a pair that
        censoring leaves undecided counts half (Gehan's rule).

    Attributes
    ----------
    estimate_ : float
        The DOOR probability.
    se_ : float
        Its standard error on the probability scale; NaN if there is none.
    df_ : float
        The degrees of freedom; infinite for the normal distribution.
    influence_ : Series of shape (n_clusters,)
        Each cluster's influence, indexed by sorted label. It sums to zero.
    rank_icc_ : float
        The intracluster correlation of the mid-ranks; NaN if no cluster shows it.
    design_ : Design
        The kind of design, and the counts of the clusters and subjects analysed.
    """

    # A Pipeline hands its second argument to `treatment` by position.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "treatment": UNUSED,
        "cluster": True,
        "data": True,
        "sample_weight": True,
        "probability_weight": True,
    }
    _title: ClassVar[str]
    _symbol: ClassVar[str]
    # For a subclass whose own __init__ does not know these options.
    priorities: Sequence[Priority] | None = None
    censoring: KaplanMeier | None = None

    def __init__(
        self,
        *,
        weighting: Weighting | None = None,
        correction: Correction | None = None,
        treated: Any = None,
        levels: Any = None,
        higher_is_better: bool = False,
        nan_policy: str = "raise",
        priorities: Sequence[Priority] | None = None,
        censoring: KaplanMeier | None = None,
    ) -> None:
        self.weighting = weighting
        self.correction = correction
        self.treated = treated
        self.levels = levels
        self.higher_is_better = higher_is_better
        self.nan_policy = nan_policy
        self.priorities = priorities
        self.censoring = censoring

    def fit(
        self: Self,
        y: Any,
        treatment: Any,
        cluster: Any = NOT_GIVEN,
        *,
        data: Any = None,
        sample_weight: Any = None,
        probability_weight: Any = None,
    ) -> Self:
        """Estimate the DOOR probability.

        Parameters
        ----------
        y : name, array-like of shape (n_rows,), or data frame
            The outcome: numbers, an ordered categorical, or labels listed in `levels`.
            Of a frame, it is the column `door`, or else the one that no other argument
            names. With `priorities`, it is a frame that holds the tiers' columns.
        treatment : name or array-like of shape (n_rows,)
            The arm, with exactly two labels.
        cluster : name, list of names, array-like, or None
            The cluster. With several columns, their combination is the label. It must
            be given: pass None if subjects were randomized singly and are independent.
        data : data frame, optional
            Where named columns are found, unless `y` is a frame that has them.
        sample_weight : name or array-like of shape (n_rows,), optional
            The number of subjects that each row stands for.
        probability_weight : name or array-like of shape (n_rows,), optional
            A weight for each subject, such as one from `observation_weights`, or a
            survey or propensity weight. A row of weight 0 may lack its outcome.

        Returns
        -------
        self
            The fitted model. It keeps a copy of its rows, so it is all that `report`
            or any other analysis needs.

        Raises
        ------
        NotEstimableError
            If the trial has no pair of subjects for this estimator to compare.
        """
        return self._fit(
            TrialData(
                y,
                treatment,
                cluster,
                sample_weight=sample_weight,
                probability_weight=probability_weight,
            ),
            data,
        )

    def test(
        self, *, null: float = 0.5, alternative: Alternative = "two-sided"
    ) -> HypothesisTest:
        """Test that the DOOR probability equals `null`.

        Parameters
        ----------
        null : float, default=0.5
            The value under the null hypothesis, such as a non-inferiority margin.
        alternative : {"two-sided", "greater", "less"}, default="two-sided"
            "greater" means that treatment is better.

        Returns
        -------
        HypothesisTest
            With `statistic`, `pvalue` and `df`.
        """
        estimate = self._fitted.estimate
        check_hypothesis(null, alternative)
        return wald_test(estimate, self._symbol, null, alternative)

    def confidence_interval(
        self, confidence_level: float = 0.95, *, alternative: Alternative = "two-sided"
    ) -> ConfidenceInterval:
        """Return the confidence interval: the values that `test` does not reject."""
        estimate = self._fitted.estimate
        check_alternative(alternative)
        low, high = estimate.interval(to_alpha(confidence_level), alternative)
        return ConfidenceInterval(float(low), float(high))

    def win_statistics(
        self, confidence_level: float = 0.95, *, alternative: Alternative = "two-sided"
    ) -> pd.DataFrame:
        """Return the rows `door`, `net_benefit`, `win_odds` and `win_ratio`.

        Each `se` is on the scale of its own row, and each p-value tests no effect.
        """
        fitted = self._fitted
        check_alternative(alternative)
        return win_table(fitted, to_alpha(confidence_level), alternative).announce()

    def risk_statistics(
        self,
        confidence_level: float = 0.95,
        *,
        event: Any = None,
        alternative: Alternative = "two-sided",
    ) -> pd.DataFrame:
        """Return the rows `risk_difference`, `risk_ratio` and `odds_ratio`.

        All are marginal, and have the fit's weights, adjustments and correction.

        Parameters
        ----------
        confidence_level : float, default=0.95
            For the confidence intervals.
        event : label or list of labels, optional
            The level or levels of the outcome that count as the event. With two
            levels it is by default the higher, whether that is better or worse.
        alternative : {"two-sided", "greater", "less"}, default="two-sided"
            "greater" means that treatment is better: that it lowers the risk of a bad
            event, or raises that of a good one.

        Returns
        -------
        DataFrame
            The usual columns, `treated_risk` and `control_risk`. Each `se` is on the
            scale of its own row, and each p-value tests no effect.
        """
        fitted = self._fitted
        check_alternative(alternative)
        alpha = to_alpha(confidence_level)
        return risk_table(fitted, event, alpha, alternative).announce()

    def priority_table(
        self,
        confidence_level: float = 0.95,
        *,
        null: float = 0.5,
        alternative: Alternative = "two-sided",
    ) -> pd.DataFrame:
        """Return a row for each tier of `priorities`.

        The estimate uses that tier and those before it. Then come the weighted shares
        of all pairs that the tier makes `wins` and `losses`, and those that it passes
        on: `ties` if both subjects' values are complete, and otherwise `uninformative`.
        """
        fitted = self._fitted
        check_hypothesis(null, alternative)
        alpha = to_alpha(confidence_level)
        return tier_table(fitted, alpha, null, alternative).announce()

    def summary(
        self,
        confidence_level: float = 0.95,
        *,
        null: float = 0.5,
        alternative: Alternative = "two-sided",
    ) -> Summary:
        """Return a report of the data, the method, the results and any cautions."""
        fitted = self._fitted
        check_hypothesis(null, alternative)
        rows = self._summary_rows(to_alpha(confidence_level), null, alternative)
        facts = trial_facts(fitted) | self._method_facts()
        facts["Null"] = hypothesis_words(null, alternative)
        notes = note_texts(fitted, "data", "warning", "advice", "remark")
        notes += [note.text for note in margin_notes(fitted, null)]
        return Summary(
            self._title,
            facts,
            make_table(rows, ["estimator"], fitted.codebook, null),
            confidence_level,
            notes,
        )

    @cached_property
    def influence_(self) -> pd.Series:
        """Each cluster's influence on the estimate."""
        clusters = self._fitted.codebook.clusters
        influence = len(clusters) * self._fitted.fit.residuals
        return pd.Series(influence, clusters, name="influence", copy=False)

    @property
    def rank_icc_(self) -> float:
        """The intracluster correlation of the ranks, as the summary gives it."""
        return self._fitted.rank_icc

    def __sklearn_is_fitted__(self) -> bool:
        return "_result" in vars(self)

    @abstractmethod
    def _method(self) -> Method:
        """Check the strategies, and fill in the defaults."""

    @abstractmethod
    def _method_facts(self) -> dict[str, str]:
        """Describe the fitted method."""

    @abstractmethod
    def _summary_rows(
        self, alpha: float, null: float, alternative: Alternative
    ) -> dict[str, dict[str, Any]]:
        """Return the rows of the summary's table."""

    def _options(self) -> ReadOptions:
        return ReadOptions(
            self.treated,
            self.levels,
            self.higher_is_better,
            self.nan_policy,
            self.priorities,
            check_censoring(self.censoring),
        )

    @property
    def _fitted(self) -> FittedTrial:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        return self._result

    def _fit(self: Self, trial: TrialData, data: Any) -> Self:
        # An earlier fit must not pass for one that then fails.
        for name in list(vars(self)):
            if name.endswith("_") or name in ("_result", "_as_fitted"):
                delattr(self, name)
        check_cluster(trial.cluster)
        method = self._method()
        twin = self._twin()
        options = twin._options()
        trial = look_up(trial, data, options.priorities is not None)
        coded = code_trial(options, trial)
        rows = None
        # Only these fits hold on to their arrays, which may be the user's own.
        if trial.covariates is not None or trial.probability_weight is not None:
            rows = KeptRows.of(coded)
            coded = rows.coded()
        fitted = FittedTrial.of(announce(select_trial(roster_of(coded))), method)
        warn(note_texts(fitted, "warning"))
        rows = rows or KeptRows.of(coded)
        self._as_fitted = AsFitted(twin, rows)
        return self._adopt(fitted.keeping(rows))

    def _twin(self: Self) -> Self:
        """Return a copy that no later change to a parameter can reach."""
        twin = object.__new__(type(self))
        for name, value in vars(self).items():
            vars(twin)[name] = deepcopy(value) if isinstance(value, _MUTABLE) else value
        return twin

    def _adopt(self: Self, fitted: FittedTrial) -> Self:
        """Take on a finished fit, so that a failed one leaves nothing behind."""
        self.estimate_ = float(fitted.estimate.value)
        self.se_ = float(fitted.estimate.se)
        self.df_ = float(fitted.estimate.df)
        self.design_ = fitted.design
        self._result = fitted
        return self


def summary_row(
    estimate: Estimate, alpha: float, null: float, alternative: Alternative
) -> dict[str, Any]:
    """Return a table row with its test statistic."""
    statistic = float(estimate.statistic(null))
    return table_row(estimate, alpha, null, alternative) | {"statistic": statistic}
