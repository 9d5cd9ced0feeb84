"""The hybrid of the within-cluster and between-cluster estimators."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from doorcrt._numbers import fixed
from doorcrt._problems import warn
from doorcrt.estimators._base import AsFitted, BaseDOOR, Self, summary_row
from doorcrt.estimators._between import BetweenClusterDOOR
from doorcrt.estimators._docstrings import with_entries_of
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._notes import NO_DIFFERENCE_TEST, lacks_difference_test
from doorcrt.estimators._pairs import pair_method
from doorcrt.estimators._summary_lines import method_words, strategy_words
from doorcrt.estimators._within import WithinClusterDOOR
from doorcrt.inference._results import (
    HypothesisTest,
    make_table,
    name_distribution,
    table_row,
    to_alpha,
    wald_test,
)
from doorcrt.inference._wald import Alternative, check_alternative, check_hypothesis
from doorcrt.methods._hybrid import HybridFit, HybridMethod
from doorcrt.methods._method import PairMethod, SingleFit
from doorcrt.reading._options import check_choice, check_number
from doorcrt.reading._tiers import Priority
from doorcrt.strategies._base import choose
from doorcrt.strategies._censoring import KaplanMeier
from doorcrt.strategies._corrections import Correction
from doorcrt.strategies._mixing import MIXINGS, Mixing
from doorcrt.strategies._weighting import Weighting

_PARTS = pd.Index(["within", "between"])


@with_entries_of(BaseDOOR)
class HybridDOOR(BaseDOOR):
    """The within and between estimates together, for trials that have both.

    `estimate_` is their weighted average. It estimates one quantity only if
    D_w = D_b, which always holds when treatment has no effect.

    Parameters
    ----------
    weighting : Weighting, optional
        The within part's weighting; `SampleSizeWeights` by default.
    correction : Correction, optional
        The correction of both parts; `BellMcCaffrey` by default. With `LargeClusters`
        the between part takes `SmallSample`, and with `Imhof`, `BellMcCaffrey`.
    between_weighting : Weighting, optional
        The between part's weighting; `SampleSizeWeights` by default.
    between_correction : Correction, optional
        The between part's correction, if it should differ.
    mixing : Mixing, optional
        The rule for the average's weight; `WorkingModelMixing` by default.
    %(treated)s
    %(levels)s
    %(higher_is_better)s
    %(nan_policy)s
    %(priorities)s
    censoring : None
        `KaplanMeier` is refused, because the parts would need different weights.

    Attributes
    ----------
    %(estimate_)s
    %(se_)s
    %(df_)s
    %(influence_)s
    %(rank_icc_)s
    %(design_)s
    within_ : WithinClusterDOOR
        The fitted within part.
    between_ : BetweenClusterDOOR
        The fitted between part.
    within_weight_ : float
        The within part's share of the average, from 0 to 1.
    covariance_ : DataFrame of shape (2, 2)
        The covariance of the two estimates, within first.

    See Also
    --------
    WithinClusterDOOR, BetweenClusterDOOR : Its two parts.

    References
    ----------
    Shao W, Hamasaki T, Evans S, Diao G (2026). On cluster randomized trials with the
    desirability of outcome ranking (DOOR) endpoints. arXiv:2604.24032.

    Examples
    --------
    >>> from doorcrt import HybridDOOR
    >>> y = [1, 2, 2, 3, 1, 3, 2, 3, 1, 1, 3, 3]
    >>> model = HybridDOOR().fit(y, [1, 1, 0, 0] * 3, list("AAAABBBBCCCC"))
    >>> round(model.within_.estimate_, 4), round(model.between_.estimate_, 4)
    (0.8333, 0.875)
    >>> model.test(method="max").hypothesis
    'D_w = D_b = 0.5'
    """

    _title = "Hybrid DOOR probability"
    _symbol = "weighted average of D_w and D_b"

    def __init__(
        self,
        *,
        weighting: Weighting | None = None,
        correction: Correction | None = None,
        between_weighting: Weighting | None = None,
        between_correction: Correction | None = None,
        mixing: Mixing | None = None,
        treated: Any = None,
        levels: Any = None,
        higher_is_better: bool = False,
        nan_policy: str = "raise",
        priorities: Sequence[Priority] | None = None,
        censoring: KaplanMeier | None = None,
    ) -> None:
        super().__init__(
            weighting=weighting,
            correction=correction,
            treated=treated,
            levels=levels,
            higher_is_better=higher_is_better,
            nan_policy=nan_policy,
            priorities=priorities,
            censoring=censoring,
        )
        self.between_weighting = between_weighting
        self.between_correction = between_correction
        self.mixing = mixing

    @cached_property
    def within_(self) -> WithinClusterDOOR:
        """The fitted within part."""
        return self._part(WithinClusterDOOR, self._hybrid.within)

    @cached_property
    def between_(self) -> BetweenClusterDOOR:
        """The fitted between part."""
        return self._part(BetweenClusterDOOR, self._hybrid.between)

    @property
    def covariance_(self) -> pd.DataFrame:
        """The covariance of the within and between estimates."""
        joint = self._hybrid.joint
        matrix = [
            [joint.within.se**2, joint.covariance],
            [joint.covariance, joint.between.se**2],
        ]
        return pd.DataFrame(np.array(matrix), _PARTS.copy(), _PARTS.copy())

    def test(
        self,
        *,
        null: float = 0.5,
        alternative: Alternative = "two-sided",
        method: Literal["weighted", "max", "difference"] = "weighted",
    ) -> HypothesisTest:
        """Test both DOOR probabilities, or their difference.

        Parameters
        ----------
        null : float, default=0.5
            The value of both under the null hypothesis.
        alternative : {"two-sided", "greater", "less"}, default="two-sided"
            "greater" means that treatment is better; in the difference test, that
            D_b exceeds D_w.
        method : {"weighted", "max", "difference"}, default="weighted"
            "weighted" tests the average, and agrees with `confidence_interval`. "max"
            tests the more extreme part, and agrees with `simultaneous_intervals`.
            "difference" tests D_b = D_w, and takes no `null`.

        Returns
        -------
        HypothesisTest
            With `statistic`, `pvalue` and `df`. The max test's statistic is the smaller
            p-value as a t quantile on the fewer degrees of freedom, so it can exceed
            both parts' own.
        """
        check_is_fitted(self)
        check_choice("method", method, ("weighted", "max", "difference"))
        if method == "weighted":
            return super().test(null=null, alternative=alternative)
        if method == "max":
            check_hypothesis(null, alternative)
            return self._max_test(null, alternative)
        check_alternative(alternative)
        if check_number("null", null) not in (0.5, 0.0):
            raise ValueError(
                f"The difference test is always of D_b = D_w, so null={null!r} does "
                "not apply. Leave null out, or use method='weighted' or 'max'."
            )
        if lacks_difference_test(self._hybrid):
            warn([NO_DIFFERENCE_TEST])
        return self._difference_test(alternative)

    def simultaneous_intervals(
        self,
        confidence_level: float = 0.95,
        *,
        null: float = 0.5,
        alternative: Alternative = "two-sided",
    ) -> pd.DataFrame:
        """Return intervals that cover D_w and D_b together at the given level.

        The rows are `within` and `between`. Each p-value tests `null`, adjusted for
        there being two; the smaller is the max test's.
        """
        check_hypothesis(null, alternative)
        joint = self._hybrid.joint
        alpha = joint.marginal_alpha(to_alpha(confidence_level), alternative)
        rows = {}
        for name, part in (("within", joint.within), ("between", joint.between)):
            _, adjusted = joint.adjust(part.pvalue(null, alternative), alternative)
            row = table_row(part, alpha, null, alternative)
            rows[name] = row | {"pvalue": float(adjusted)}
        return make_table(rows, ["estimator"], self._fitted.codebook, null)

    def _max_test(self, null: float, alternative: Alternative) -> HypothesisTest:
        joint = self._hybrid.joint
        statistic, pvalue = joint.max_test(null, alternative)
        df = float(joint.df)
        if np.isnan(pvalue):
            statistic = pvalue
            df = np.nan
        return HypothesisTest(
            statistic=float(statistic),
            pvalue=float(pvalue),
            df=df,
            hypothesis=f"D_w = D_b = {null:g}",
            alternative=alternative,
            distribution=name_distribution(df, "bivariate "),
        )

    def _difference_test(self, alternative: Alternative) -> HypothesisTest:
        return wald_test(self._hybrid.joint.difference(), "D_b - D_w", 0.0, alternative)

    def _method(self) -> HybridMethod:
        if self.censoring is not None:
            raise ValueError(
                "HybridDOOR cannot use censoring, because its two parts would need "
                "different weights. Use WithinClusterDOOR or BetweenClusterDOOR."
            )
        within = pair_method("within", self.weighting, self.correction)
        correction = self.between_correction
        if correction is None and self.correction is not None:
            correction = within.correction.between_partner()
        return HybridMethod(
            within,
            pair_method("between", self.between_weighting, correction, "between_"),
            choose("mixing", self.mixing, Mixing, MIXINGS, "within"),
        )

    @property
    def _hybrid(self) -> HybridFit:
        return cast(HybridFit, self._fitted.fit)

    def _adopt(self, fitted: FittedTrial) -> "HybridDOOR":
        self.within_weight_ = float(cast(HybridFit, fitted.fit).within_weight)
        return super()._adopt(fitted)

    def _part(self, cls: type[Self], fit: SingleFit[Any]) -> Self:
        method = cast(PairMethod, fit.method)
        hybrid, rows = self._as_fitted
        estimator = cls(
            weighting=method.weighting,
            correction=method.correction,
            **hybrid._options().parameters,
        )
        estimator._as_fitted = AsFitted(estimator._twin(), rows)
        return estimator._adopt(replace(self._fitted, fit=fit))

    def _method_facts(self) -> dict[str, str]:
        method = self._hybrid.method
        a = float(self._hybrid.within_weight)
        mixing = strategy_words(method.mixing, "within")
        return {
            "Within": method_words(method.within, self._fitted),
            "Between": method_words(method.between, self._fitted),
            "Weighted": f"{fixed(a)} x within + {fixed(1 - a)} x between; {mixing}",
        }

    def _summary_rows(
        self, alpha: float, null: float, alternative: Alternative
    ) -> dict[str, dict[str, Any]]:
        fit = self._hybrid
        estimates = {
            "within": fit.within.estimate,
            "between": fit.between.estimate,
            "weighted": fit.estimate,
        }
        tests = {
            "max": self._max_test(null, alternative),
            "difference": self._difference_test("two-sided"),
        }
        rows = {}
        for name, estimate in estimates.items():
            rows[name] = summary_row(estimate, alpha, null, alternative)
        for name, test in tests.items():
            rows[name] = {
                "statistic": test.statistic,
                "df": test.df,
                "pvalue": test.pvalue,
            }
        return rows
