"""From residuals to a variance and a reference distribution."""

from typing import ClassVar, Literal

import numpy as np

from doorcrt._arrays import Floats, dot, total
from doorcrt._numbers import fixed
from doorcrt.strategies._base import NAMES, Kind, Strategy
from doorcrt.strategies._imhof import matching_df
from doorcrt.strategies._terms import CorrectionTerms, ResidualCovariance
from doorcrt.strategies._weighting import VanElterenWeights

_FEW_DF = 5
ONE_EFFECT = (
    "assumes one effect in all clusters and independent subjects within an arm of a "
    "cluster"
)
_FOR_UNEQUAL = "WithinClusterDOOR(weighting=VanElterenWeights(), correction=Imhof())"


class Correction(Strategy):
    """Base class of the rules that give a variance and its degrees of freedom.

    To write your own, define `variance`. Work along the last axis, and the correction
    will also run in `simulate` and `randomization_test`. If it reads only the residuals
    and `weights.n_active`, it suits `AdjustedDOOR` too.

    Attributes
    ----------
    scale : {"linear", "logit"}
        The scale of tests and intervals for a DOOR probability.
    uses_residuals : bool
        If true, there is no variance when one cluster is in every pair.
    min_clusters : int
        There is no variance when fewer clusters take part.

    See Also
    --------
    BellMcCaffrey, CorrectionTerms : The default, and what a correction is given.

    Examples
    --------
    >>> from doorcrt import Correction, WithinClusterDOOR
    >>> class OneSampleT(Correction):
    ...     def variance(self, terms):
    ...         k = terms.weights.n_active
    ...         return terms.sum_of_squares * k / (k - 1), k - 1
    >>> y = [1, 2, 2, 3, 1, 3, 2, 3, 1, 1, 3, 3]
    >>> model = WithinClusterDOOR(correction=OneSampleT())
    >>> model.fit(y, [1, 1, 0, 0] * 3, list("AAAABBBBCCCC")).df_
    2.0
    """

    scale: ClassVar[Literal["linear", "logit"]] = "linear"
    uses_residuals: ClassVar[bool] = True
    min_clusters: ClassVar[int] = 1
    # What must be said wherever its results are shown.
    _assumptions: ClassVar[tuple[str, ...]] = ()

    def variance(self, terms: CorrectionTerms) -> tuple[Floats, Floats | float]:
        """Return the variance and the degrees of freedom (inf for the normal)."""
        raise NotImplementedError

    def serves(self, kind: Kind) -> bool:
        """Tell whether `variance` is defined."""
        return type(self).variance is not Correction.variance

    def between_partner(self) -> "Correction":
        """Return the correction that a hybrid's between part takes beside this one."""
        return self

    def cautions(self, terms: CorrectionTerms) -> list[str]:
        """Return warnings about a single trial."""
        return []

    def remarks(self, terms: CorrectionTerms, df: float) -> list[str]:
        """Return notes for a single trial's summary that need no warning."""
        return []


class BellMcCaffrey(Correction):
    """Bias-reduced variance with Satterthwaite degrees of freedom. The default.

    Let G be the covariance of the residuals when subjects are independent, and tau_i
    cluster i's share of the estimate's variance then. With a_i = tau_i / G_ii::

        variance = sum(a * e**2)      df = sum(tau)**2 / sum_ik a_i a_k G_ik**2

    Tests and intervals are on the logit scale.

    See Also
    --------
    Imhof : The same variance, with an exact critical value.

    References
    ----------
    Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear
    regression with multi-stage samples. Survey Methodology 28, 169-181.
    """

    analytic = True
    scale = "logit"

    def variance(self, terms: CorrectionTerms) -> tuple[Floats, Floats]:
        """Return the bias-reduced variance and its degrees of freedom."""
        tau, multipliers, df = terms._from_covariance(reduce_bias)
        # A cluster that passed on all its weight under KaplanMeier has a residual too.
        multipliers = np.where(tau > 0, multipliers, 1.0)
        return dot(multipliers, terms.residuals**2), df

    def describe(self, kind: Kind) -> str:
        """Say what the correction does."""
        return "bias-reduced variance, t distribution, logit scale"

    def remarks(self, terms: CorrectionTerms, df: float) -> list[str]:
        """Explain very few degrees of freedom."""
        if not df < _FEW_DF - 1e-9:
            return []
        name = NAMES[terms.weights.kind]
        few = f"The {name} estimate has {fixed(df, 1)} degrees of freedom"
        if terms.weights.kind == "within":
            return [f"{few}{self._why_few(terms, df)}"]
        if terms._is_weighted:
            return [f"{few}."]
        return [f"{few}. With so few, randomization_test is a useful check."]

    def _why_few(self, terms: CorrectionTerms, df: float) -> str:
        k = int(terms.weights.n_active)
        leverage = terms.weights.leverage
        if df >= 0.9 * (k - 1):
            return (
                f", because only {k} clusters have both arms. LargeClusters is more "
                f"powerful, but {ONE_EFFECT}."
            )
        tau, _, _ = terms._from_covariance(reduce_bias)
        if leverage[tau.argmax()] > 1.2 / k:
            cause = "heavy clusters hold most of the weight"
        else:
            cause = "small clusters bring most of the variance"
        why = f" from {k:,} clusters, because a few {cause}."
        best = VanElterenWeights().within(terms.clusters)
        if isinstance(self, Imhof) and np.allclose(leverage, best / best.sum()):
            return why
        return (
            f"{why} For unequal clusters, {_FOR_UNEQUAL} has nominal coverage with "
            "more power."
        )


class Imhof(BellMcCaffrey):
    """`BellMcCaffrey` with an exact critical value in place of Satterthwaite's df.

    Within only. When a few clusters hold most of the variance, Satterthwaite's degrees
    of freedom are far too few. Here they are those whose 97.5% point is exact under the
    same working model, and at most k - 1. In a hybrid, the between part takes
    `BellMcCaffrey`.

    See Also
    --------
    VanElterenWeights : Its partner for unequal clusters.

    References
    ----------
    Imhof JP (1961). Computing the distribution of quadratic forms in normal variables.
    Biometrika 48, 419-426.

    Examples
    --------
    >>> from doorcrt import Imhof, VanElterenWeights, WithinClusterDOOR
    >>> y = [1, 2, 2, 3, 1, 3, 2, 3, 1, 1, 3, 3]
    >>> model = WithinClusterDOOR(weighting=VanElterenWeights(), correction=Imhof())
    >>> model.fit(y, [1, 1, 0, 0] * 3, list("AAAABBBBCCCC")).df_
    2.0
    """

    analytic = True

    def variance(self, terms: CorrectionTerms) -> tuple[Floats, Floats]:
        """Return the bias-reduced variance, and the df of the exact critical value."""
        variance, _ = super().variance(terms)
        tau, multipliers, _ = terms._from_covariance(reduce_bias)
        weights = terms.weights
        df = matching_df(weights.leverage, tau, multipliers, weights.n_active - 1)
        return variance, df

    def serves(self, kind: Kind) -> bool:
        """Serve the within estimator only."""
        return kind == "within"

    def between_partner(self) -> Correction:
        """Return `BellMcCaffrey`."""
        return BellMcCaffrey()

    def describe(self, kind: Kind) -> str:
        """Say what the correction does."""
        return "bias-reduced variance, exact critical value, logit scale"


class RareEvents(BellMcCaffrey):
    """`BellMcCaffrey`, as if one more subject had won and one more had lost.

    Use it when few subjects have the event, as for deaths or harms in a small trial.
    The default then often has no confidence interval, or one that is too narrow. This
    one has an interval even if nobody has the event, and the addition fades as events
    grow. It is conservative, and does not help when the arms separate completely.

    With T the variance of the estimate for subjects of unit variance, it adds T**2 / 8
    to the variance. The estimate and the degrees of freedom stay.

    See Also
    --------
    BellMcCaffrey : The default.

    References
    ----------
    Agresti A, Caffo B (2000). Simple and effective confidence intervals for proportions
    and differences of proportions result from adding two successes and two failures.
    The American Statistician 54, 280-288.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, RareEvents
    >>> model = BetweenClusterDOOR(correction=RareEvents())
    >>> model = model.fit([0] * 120, [1, 0] * 60, [0, 1, 2, 3, 4, 5] * 20)
    >>> [round(limit, 3) for limit in model.confidence_interval()]
    [0.467, 0.533]
    """

    analytic = True

    def variance(self, terms: CorrectionTerms) -> tuple[Floats, Floats]:
        """Return the bias-reduced variance with the two added subjects, and its df."""
        variance, df = super().variance(terms)
        tau, _, _ = terms._from_covariance(reduce_bias)
        win, loss = terms._kernel.swings
        added = (total(tau) / terms._unit_variance) ** 2 / 4 * (win**2 + loss**2)
        is_separated = np.isin(terms.estimate, terms._kernel.bounds)
        return variance + np.where(is_separated, 0.0, added), df

    def describe(self, kind: Kind) -> str:
        """Say what the correction does."""
        return (
            "bias-reduced variance with one added win and one added loss, t "
            "distribution, logit scale"
        )


def reduce_bias(covariance: ResidualCovariance) -> tuple[Floats, Floats, Floats]:
    """Return kappa times tau, and the multipliers a and the df of `BellMcCaffrey`."""
    tau = covariance.tau
    kappa = covariance.kappa
    multipliers = tau / np.where(tau > 0, covariance.diagonal, 1.0)
    df = total(kappa * tau) ** 2 / covariance.squared_norm(kappa * multipliers)
    return kappa * tau, multipliers, df
