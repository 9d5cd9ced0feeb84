"""What the three estimators share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from doorcrt._problems import warn
from doorcrt.estimators._methods import Fit, Method, SingleMethod
from doorcrt.estimators._study import Study
from doorcrt.estimators._summary import Summary
from doorcrt.estimators._win_statistics import win_statistics
from doorcrt.estimators._wording import (
    fit_notes,
    hypothesis_words,
    meaning,
    trial_facts,
)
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
from doorcrt.strategies._base import Kind, choose
from doorcrt.strategies._corrections import CORRECTIONS, Correction
from doorcrt.strategies._weighting import WEIGHTINGS, Weighting
from doorcrt.trial._trial import Reading, read_trial

Self = TypeVar("Self", bound="BaseDOOR")


class BaseDOOR(BaseEstimator, ABC):
    """Fitting, tests, intervals and reports, for any method."""

    # A Pipeline hands its second argument to `treatment` by position.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "treatment": UNUSED,
        "cluster": True,
        "sample_weight": True,
    }
    _title: ClassVar[str]
    _symbol: ClassVar[str]

    def __init__(
        self,
        *,
        weighting: Weighting | None = None,
        correction: Correction | None = None,
        treated: Any = None,
        levels: Any = None,
        higher_is_better: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.weighting = weighting
        self.correction = correction
        self.treated = treated
        self.levels = levels
        self.higher_is_better = higher_is_better
        self.nan_policy = nan_policy

    def fit(
        self: Self, y: Any, treatment: Any, cluster: Any, *, sample_weight: Any = None
    ) -> Self:
        """Estimate the DOOR probability.

        Parameters
        ----------
        y : array-like of shape (n_rows,)
            The outcome: numbers, an ordered categorical, or labels listed in `levels`.
        treatment : array-like of shape (n_rows,)
            The arm, with exactly two labels.
        cluster : array-like of shape (n_rows,) or (n_rows, n_keys)
            The cluster. With several columns, their combination is the key.
        sample_weight : array-like of shape (n_rows,), optional
            The number of subjects that each row stands for.

        Returns
        -------
        self

        Raises
        ------
        NotEstimableError
            If the trial has no pair of subjects for this estimator to compare.
        """
        self._forget()
        method, reading = self._method(), self._reading()
        study = Study.of(read_trial(y, treatment, cluster, sample_weight, reading))
        fit = study.analyse(method)
        warn(study.cautions(fit))
        return self._adopt(study, method, fit)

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
        estimate = self._checked_fit().estimate
        check_hypothesis(null, alternative)
        return wald_test(estimate, self._symbol, null, alternative)

    def confidence_interval(
        self, confidence_level: float = 0.95, *, alternative: Alternative = "two-sided"
    ) -> ConfidenceInterval:
        """Return the values that `test` does not reject, as `(low, high)`."""
        estimate = self._checked_fit().estimate
        check_alternative(alternative)
        low, high = estimate.interval(to_alpha(confidence_level), alternative)
        return ConfidenceInterval(float(low), float(high))

    def win_statistics(
        self, confidence_level: float = 0.95, *, alternative: Alternative = "two-sided"
    ) -> pd.DataFrame:
        """Return the rows `door`, `net_benefit`, `win_odds` and `win_ratio`.

        Each `se` is on the scale of its own row, and each p-value tests no effect.
        """
        fit = self._checked_fit()
        check_alternative(alternative)
        return win_statistics(self._study, fit, to_alpha(confidence_level), alternative)

    def summary(
        self,
        confidence_level: float = 0.95,
        *,
        null: float = 0.5,
        alternative: Alternative = "two-sided",
    ) -> Summary:
        """Return a report of the data, the method, the results and any cautions."""
        fit, study = self._checked_fit(), self._study
        check_hypothesis(null, alternative)
        rows = self._summary_rows(to_alpha(confidence_level), null, alternative)
        facts = trial_facts(study) | self._method_facts()
        facts["Null"] = hypothesis_words(null, alternative)
        return Summary(
            self._title,
            facts,
            make_table(rows, ["estimator"], study.codebook, null),
            confidence_level,
            [meaning(study.codebook), *self._notes(), *fit_notes(study, fit)],
        )

    def __sklearn_is_fitted__(self) -> bool:
        return "_fit" in vars(self)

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

    def _notes(self) -> list[str]:
        return []

    def _reading(self) -> Reading:
        return Reading(
            self.treated, self.levels, self.higher_is_better, self.nan_policy
        )

    def _checked_fit(self) -> Fit:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        return self._fit

    def _forget(self) -> None:
        """Drop an earlier fit, so that it cannot pass for one that then fails."""
        for name in list(vars(self)):
            if name.endswith("_") or name in ("_study", "_fitted_method", "_fit"):
                delattr(self, name)

    def _adopt(self: Self, study: Study, method: Method, fit: Fit) -> Self:
        """Take on a finished fit, so that a failed one leaves nothing behind."""
        clusters = study.codebook.clusters
        self.estimate_ = float(fit.estimate.value)
        self.se_ = float(fit.estimate.se)
        self.df_ = float(fit.estimate.df)
        self.influence_ = pd.Series(
            len(clusters) * fit.residuals, clusters, name="influence", copy=False
        )
        self.design_ = study.design
        self._study, self._fitted_method, self._fit = study, method, fit
        return self


def single_method(
    kind: Kind, weighting: object, correction: object, prefix: str = ""
) -> SingleMethod:
    """Resolve the strategies of a within or a between estimator."""
    return SingleMethod(
        kind,
        choose(f"{prefix}weighting", weighting, Weighting, WEIGHTINGS, kind),
        choose(f"{prefix}correction", correction, Correction, CORRECTIONS, kind),
    )


def summary_row(
    estimate: Estimate, alpha: float, null: float, alternative: Alternative
) -> dict[str, Any]:
    """Return a table row with its test statistic."""
    statistic = float(estimate.statistic(null))
    return table_row(estimate, alpha, null, alternative) | {"statistic": statistic}


def check_estimator(estimator: object, name: str = "estimator") -> BaseDOOR:
    """Refuse anything but an instance of one of the three estimators."""
    if not isinstance(estimator, BaseDOOR):
        is_class = isinstance(estimator, type)
        got = "a class" if is_class else type(estimator).__name__
        raise TypeError(
            f"{name} must be WithinClusterDOOR(), BetweenClusterDOOR() or "
            f"HybridDOOR(); got {got}."
        )
    return estimator


def check_estimators(estimators: object) -> dict[Any, BaseDOOR]:
    """Refuse anything but a dict of named estimators."""
    if not isinstance(estimators, Mapping):
        raise TypeError(
            "estimators must be a dict from names to estimators, such as "
            f"{{'hybrid': HybridDOOR()}}; got {type(estimators).__name__}."
        )
    if not estimators:
        raise ValueError("estimators is empty. Name at least one estimator.")
    return {
        name: check_estimator(estimator, f"estimators[{name!r}]")
        for name, estimator in estimators.items()
    }
