"""The estimator for strata, matched pairs, periods and covariates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, cast

import pandas as pd

from doorcrt._numbers import fixed
from doorcrt.estimators._adjustment import pooled_scores
from doorcrt.estimators._base import BaseDOOR, Self, summary_row
from doorcrt.estimators._design import (
    AdjustedFit,
    block_table,
    block_words,
    covariate_words,
    name_design,
)
from doorcrt.estimators._docstrings import with_entries_of
from doorcrt.estimators._estimand import whose_average
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._summary_lines import strategy_words, weight_words
from doorcrt.estimators._tables import exposure_table
from doorcrt.inference._results import plot_attributes, to_alpha
from doorcrt.inference._wald import Alternative, check_hypothesis
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.reading._arguments import NOT_GIVEN, ReadOptions, TrialData
from doorcrt.reading._labels import plural
from doorcrt.reading._options import check_choice
from doorcrt.reading._tiers import Priority
from doorcrt.strategies._base import choose
from doorcrt.strategies._censoring import KaplanMeier
from doorcrt.strategies._corrections import BellMcCaffrey, Correction
from doorcrt.strategies._correlations import (
    CORRELATIONS,
    Correlation,
    Exchangeable,
    Independent,
)
from doorcrt.strategies._paper_corrections import CORRECTIONS


@with_entries_of(BaseDOOR)
class AdjustedDOOR(BaseDOOR):
    """The DOOR probability among subjects of one stratum and period.

    This is the estimator for stepped wedges, crossovers with period effects, baseline
    periods, stratified or matched randomization, and baseline covariates. Subjects are
    compared only within a *block*, a stratum in a period, and a regression combines the
    blocks. Covariates remove chance imbalance, and leave the estimand marginal.

    Parameters
    ----------
    correlation : Independent or Exchangeable, optional
        The working correlation, which sets the weights; `Independent` by default.
    correction : Correction, optional
        `BellMcCaffrey`, the default, `RareEvents`, `LargeSample`, or your own.
    effect : {"constant", "by-exposure"}, default="constant"
        Whether there is one effect, or one for each time since a cluster was first
        treated. `estimate_` is then their plain mean, the time-averaged effect.
    %(treated)s
    %(levels)s
    %(higher_is_better)s
    %(nan_policy)s
    %(priorities)s
    %(censoring)s

    Attributes
    ----------
    %(estimate_)s
    %(se_)s
    %(df_)s
    %(influence_)s
    %(rank_icc_)s
    %(design_)s
    icc_ : float
        The working correlation within a cluster and period; zero for `Independent`.
    per_block_ : DataFrame of shape (n_blocks, 5)
        Each block's `n_clusters`, `n_treated`, `n_control`, `estimate` and `weight`.
        The weights average the blocks' estimates to `estimate_` only with
        `Independent`, a constant effect and no covariates.

    See Also
    --------
    Independent, Exchangeable : Its working correlations.

    References
    ----------
    Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear
    regression with multi-stage samples. Survey Methodology 28, 169-181.

    Kenny A, Voldal EC, Xia F, Heagerty PJ, Hughes JP (2022). Analysis of stepped wedge
    cluster randomized trials in the presence of a time-varying treatment effect.
    Statistics in Medicine 41, 4311-4339.

    Examples
    --------
    >>> from doorcrt import AdjustedDOOR
    >>> y = [1, 2, 1, 3, 2, 2, 2, 3, 3, 3, 1, 3]
    >>> arm, school = [1] * 6 + [0] * 6, list("AABBCCDDEEFF")
    >>> model = AdjustedDOOR().fit(y, arm, school, strata=[1, 1, 2, 2, 3, 3] * 2)
    >>> round(model.estimate_, 4), model.per_block_["estimate"].tolist()
    (0.7083, [0.875, 0.75, 0.5])
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "strata": True,
        "period": True,
        "covariates": True,
        "exposure": True,
    }
    _title = "Adjusted DOOR probability"
    _symbol = "D"
    effect = "constant"  # for a subclass whose own __init__ does not know this option

    def __init__(
        self,
        *,
        correlation: Independent | Exchangeable | None = None,
        correction: Correction | None = None,
        treated: Any = None,
        levels: Any = None,
        higher_is_better: bool = False,
        nan_policy: str = "raise",
        priorities: Sequence[Priority] | None = None,
        censoring: KaplanMeier | None = None,
        effect: Literal["constant", "by-exposure"] = "constant",
    ) -> None:
        self.correlation = correlation
        self.correction = correction
        self.treated = treated
        self.levels = levels
        self.higher_is_better = higher_is_better
        self.nan_policy = nan_policy
        self.priorities = priorities
        self.censoring = censoring
        self.effect = effect

    @with_entries_of(BaseDOOR.fit)
    def fit(
        self: Self,
        y: Any,
        treatment: Any,
        cluster: Any = NOT_GIVEN,
        *,
        data: Any = None,
        strata: Any = None,
        period: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        probability_weight: Any = None,
        exposure: Any = None,
    ) -> Self:
        """Estimate the DOOR probability.

        Parameters
        ----------
        %(y)s
        %(treatment)s
        %(cluster)s
        %(data)s
        strata : name, list of names, or array-like, optional
            The stratum or the matched pair. Pass the cluster to compare within it.
        period : name or array-like of shape (n_rows,), optional
            The period, as any kind of label.
        covariates : list of names, data frame or array-like, optional
            Values known before randomization. Text and categoricals become indicators.
        %(sample_weight)s
        %(probability_weight)s
        exposure : name or array-like of shape (n_rows,), optional
            With ``effect="by-exposure"``, each treated subject's exposure time, or a
            group of such times. By default it is 1 in a cluster's first treated period.

        Returns
        -------
        %(self)s

        Raises
        ------
        NotEstimableError
            If no block has both arms, or the blocks and covariates determine the arm.
        """
        return self._fit(
            TrialData(
                y,
                treatment,
                cluster,
                strata,
                period,
                covariates,
                sample_weight,
                probability_weight,
                exposure,
            ),
            data,
        )

    def exposure_table(
        self,
        confidence_level: float = 0.95,
        *,
        null: float = 0.5,
        alternative: Alternative = "two-sided",
    ) -> pd.DataFrame:
        """Return a row for each exposure time, and `average`, which is `estimate_`.

        After the usual columns come the clusters and the treated subjects that a row
        rests on, and a `note` if it has no confidence interval.
        """
        fitted = self._fitted
        check_hypothesis(null, alternative)
        return exposure_table(fitted, to_alpha(confidence_level), null, alternative)

    @property
    def per_block_(self) -> pd.DataFrame:
        """Each block's sizes, own estimate and weight."""
        table = block_table(self._adjusted, self._fitted.codebook)
        table.attrs = plot_attributes(self._fitted.codebook)
        return table

    @property
    def _adjusted(self) -> AdjustedFit:
        return cast(AdjustedFit, self._fitted.fit)

    def _method(self) -> AdjustedMethod:
        correlation = choose(
            "correlation", self.correlation, Correlation, CORRELATIONS, "adjusted"
        )
        correlation._parameters()
        correction = choose(
            "correction", self.correction, Correction, CORRECTIONS, "adjusted"
        )
        return AdjustedMethod(
            "adjusted", correction, correlation, self._options().by_exposure
        )

    def _options(self) -> ReadOptions:
        check_choice("effect", self.effect, ("constant", "by-exposure"))
        return replace(super()._options(), by_exposure=self.effect == "by-exposure")

    def _adopt(self, fitted: FittedTrial) -> "AdjustedDOOR":
        self.icc_ = float(cast(AdjustedFit, fitted.fit).weights.icc)
        return super()._adopt(fitted)

    def _method_facts(self) -> dict[str, str]:
        fit = self._adjusted
        codebook = self._fitted.codebook
        method = cast(AdjustedMethod, fit.method)
        weights = weight_words(method.correlation, "adjusted", self._fitted)
        if isinstance(method.correlation, Exchangeable):
            weights += f", at a working correlation of {fixed(self.icc_)}"
        facts = {
            "Estimand": self._estimand_words(),
            "Blocks": block_words(fit.scores, codebook),
            "Covariates": covariate_words(codebook),
            "Method": f"{weights}; {strategy_words(method.correction, 'adjusted')}",
        }
        names = name_design(codebook.layout)
        if names:
            facts["Design"] = f"{'; '.join(names)}, as detected"
        return facts

    def _estimand_words(self) -> str:
        codebook = self._fitted.codebook
        words = whose_average(self._fitted).words
        if codebook.exposures is not None:
            times = plural(len(codebook.exposures), "exposure time")
            words += (
                f"; it is the mean, over {times}, of the DOOR probability of a subject "
                "so exposed against a control in the same block"
            )
        elif codebook.strata is not None or codebook.periods is not None:
            words += "; subjects are compared within blocks, which are then averaged"
        if codebook.covariates:
            words += "; it is marginal, not conditional on any covariate"
        return words

    def _summary_rows(
        self, alpha: float, null: float, alternative: Alternative
    ) -> dict[str, dict[str, Any]]:
        fit = self._adjusted
        rows = {"adjusted": summary_row(fit.estimate, alpha, null, alternative)}
        pooled = pooled_scores(fit, self._fitted.codebook)
        if pooled is not None:
            crude = AdjustedMethod("adjusted", BellMcCaffrey(), Independent())
            estimate = crude.run(pooled).estimate
            rows["unadjusted"] = summary_row(estimate, alpha, null, alternative)
        return rows
