"""The within-cluster estimator. Its formula is in `methods/_within.py`."""

import numpy as np
import pandas as pd

from doorcrt.estimators._base import BaseDOOR
from doorcrt.estimators._docstrings import with_entries_of
from doorcrt.estimators._pairs import PairDOOR
from doorcrt.inference._results import plot_attributes


@with_entries_of(BaseDOOR)
class WithinClusterDOOR(PairDOOR):
    """The chance that a treated subject fares better than a control of its own cluster.

    Ties count half. Only clusters with both arms take part, so differences between
    clusters cannot bias it, and it does not exist in a parallel trial.

    Parameters
    ----------
    weighting : Weighting, optional
        How much each cluster counts; `SampleSizeWeights` by default.
    correction : Correction, optional
        The variance and reference distribution; `BellMcCaffrey` by default.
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
    per_cluster_ : DataFrame of shape (n_clusters, 5)
        Each cluster's `n_treated`, `n_control`, `estimate`, `se` and `weight`.

    See Also
    --------
    BetweenClusterDOOR, HybridDOOR : To use pairs from different clusters.

    References
    ----------
    Shao W, Hamasaki T, Evans S, Diao G (2026). On cluster randomized trials with the
    desirability of outcome ranking (DOOR) endpoints. arXiv:2604.24032.

    Examples
    --------
    >>> from doorcrt import WithinClusterDOOR
    >>> y = [1, 2, 2, 3, 1, 3, 2, 3, 1, 1, 3, 3]
    >>> model = WithinClusterDOOR().fit(y, [1, 1, 0, 0] * 3, list("AAAABBBBCCCC"))
    >>> round(model.estimate_, 4)
    0.8333
    >>> model.per_cluster_["estimate"].tolist()
    [0.875, 0.625, 1.0]
    """

    _kind = "within"
    _title = "Within-cluster DOOR probability"
    _symbol = "D_w"

    @property
    def per_cluster_(self) -> pd.DataFrame:
        """Each cluster's sizes, own estimate, standard error and weight."""
        fit = self._fitted.fit.parts[0]
        codebook = self._fitted.codebook
        scores = fit.scores
        columns = {
            "n_treated": scores.counted.n_treated.astype(np.int64),
            "n_control": scores.counted.n_control.astype(np.int64),
            "estimate": np.where(scores.two_arm, scores.estimate, np.nan),
            "se": np.sqrt(np.where(scores.variance > 0, scores.variance, np.nan)),
            "weight": fit.weights.leverage,
        }
        table = pd.DataFrame(columns, codebook.clusters)
        table.attrs = plot_attributes(codebook)
        return table
