"""The between-cluster estimator. Its formula is in `methods/_between.py`."""

from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._docstrings import with_entries_of
from doorcrt.estimators._pairs import PairDOOR


@with_entries_of(BaseDOOR)
class BetweenClusterDOOR(PairDOOR):
    """The chance that a treated subject fares better than another cluster's control.

    Ties count half. This is the estimator for a parallel trial, and it applies to
    any design with two clusters or more.

    Parameters
    ----------
    weighting : Weighting, optional
        How much each pair of clusters counts: `SampleSizeWeights`, the default, for the
        participant-average effect, or `EqualWeights` for the cluster-average effect.
    correction : Correction, optional
        The variance and reference distribution; `BellMcCaffrey` by default. Any but
        `LargeClusters` can be used.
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

    See Also
    --------
    WithinClusterDOOR, HybridDOOR : For clusters that have both arms.

    References
    ----------
    Shao W, Hamasaki T, Evans S, Diao G (2026). On cluster randomized trials with the
    desirability of outcome ranking (DOOR) endpoints. arXiv:2604.24032.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR
    >>> y = [1, 2, 1, 3, 2, 2, 2, 3, 3, 3, 1, 3]
    >>> model = BetweenClusterDOOR().fit(y, [1] * 6 + [0] * 6, list("AABBCCDDEEFF"))
    >>> round(model.estimate_, 4), model.design_.kind
    (0.7361, 'parallel')
    """

    _kind = "between"
    _title = "Between-cluster DOOR probability"
    _symbol = "D_b"
