"""How the hybrid shares its weight between the within and between estimates."""

import numpy as np

from doorcrt._arrays import Floats, dot, reciprocal
from doorcrt.strategies._base import Kind, Strategy
from doorcrt.strategies._terms import MixingTerms, PairWeights

# Two estimates are the same when their difference has less than this share of the
# variance of one of them.
SAME_ESTIMATE = 1e-9
MOST_WORKING_ICC = 0.95


class Mixing(Strategy):
    """Base class of the rules for a in the average a * D_w + (1 - a) * D_b.

    To write your own, define `within_weight`.

    See Also
    --------
    WorkingModelMixing, MixingTerms : The default, and what a mixing is given.

    Examples
    --------
    >>> from doorcrt import HybridDOOR, Mixing
    >>> class FixedMixing(Mixing):
    ...     def __init__(self, weight=0.5):
    ...         self.weight = weight
    ...
    ...     def within_weight(self, terms):
    ...         return self.weight
    >>> y = [1, 2, 2, 3, 1, 3, 2, 3, 1, 1, 3, 3]
    >>> model = HybridDOOR(mixing=FixedMixing(0.25))
    >>> model.fit(y, [1, 1, 0, 0] * 3, list("AAAABBBBCCCC")).within_weight_
    0.25
    """

    def within_weight(self, terms: MixingTerms) -> Floats | float:
        """Return a, from 0 to 1, as one number or in shape (...)."""
        raise NotImplementedError

    def serves(self, kind: Kind) -> bool:
        """Tell whether `within_weight` is defined."""
        return type(self).within_weight is not Mixing.within_weight


class WorkingModelMixing(Mixing):
    """Least variance under exchangeable subjects within a cluster. The default.

    The covariance comes from the design and one number, the intracluster correlation
    of the ranks. The weight thus cannot chase noise in the estimated variances, which
    would inflate the type I error when clusters are few.

    See Also
    --------
    MinimumVarianceMixing : The paper's rule.
    """

    analytic = True

    def within_weight(self, terms: MixingTerms) -> Floats:
        """Return the weight of least variance under the working model."""
        clusters = terms.clusters
        icc = np.clip(clusters.rank_icc, 0.0, MOST_WORKING_ICC)
        var_t = reciprocal(clusters.n_treated)
        var_c = reciprocal(clusters.n_control)

        def covariance(x: PairWeights, y: PairWeights) -> Floats:
            subjects = dot(x.as_treated * var_t, y.as_treated)
            subjects = subjects + dot(x.as_control * var_c, y.as_control)
            shared = dot(x.as_treated - x.as_control, y.as_treated - y.as_control)
            return (1 - icc) * subjects + icc * shared

        within = terms.within_weights
        between = terms.between_weights
        return _least_variance_weight(
            covariance(within, within),
            covariance(between, between),
            covariance(within, between),
        )

    def describe(self, kind: Kind) -> str:
        """Say what the mixing does."""
        return "least variance given the design and the correlation within clusters"


class MinimumVarianceMixing(Mixing):
    """Least estimated variance, as in the paper, with the weight kept in [0, 1].

    See Also
    --------
    WorkingModelMixing : The default, which is safer with few clusters.

    References
    ----------
    Shao W, Hamasaki T, Evans S, Diao G (2026). On cluster randomized trials with the
    desirability of outcome ranking (DOOR) endpoints. arXiv:2604.24032.
    """

    def within_weight(self, terms: MixingTerms) -> Floats:
        """Return the weight of least estimated variance."""
        return _least_variance_weight(
            terms.within_variance, terms.between_variance, terms.covariance
        )

    def describe(self, kind: Kind) -> str:
        """Say what the mixing does."""
        return "least estimated variance"


def _least_variance_weight(
    within: Floats, between: Floats, covariance: Floats
) -> Floats:
    difference = within + between - 2 * covariance
    weight = np.clip((between - covariance) / difference, 0.0, 1.0)
    return np.where(difference > SAME_ESTIMATE * within, weight, 0.5)


MIXINGS = WorkingModelMixing, MinimumVarianceMixing
