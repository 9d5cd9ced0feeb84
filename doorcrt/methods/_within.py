"""The within-cluster estimator: section 2.1 of Shao et al. (2026).

    D_w = sum_i w[i] * D[i, i]

D[i, i] is the mean score of the pairs of a treated subject and a control in cluster i:
1 if the treated subject fares better, and 1/2 for a tie. The weights sum to one, over
the clusters that have both arms. The paper's are the inverse variances (section 2.1.1),
or the numbers of pairs (section 2.1.2).
"""

from doorcrt._arrays import Floats, dot, total
from doorcrt.methods._pair_covariance import ResidualForm
from doorcrt.methods._pair_weights import ClusterPairWeights, masked, tidied
from doorcrt.scores._pairs import Clusters, PairScores
from doorcrt.strategies._terms import ClusterStatistics, ask
from doorcrt.strategies._weighting import Weighting


class WithinWeights(ClusterPairWeights):
    """A diagonal W, with w[i] = W[i, i]."""

    kind = "within"

    def __init__(self, weighting: Weighting, clusters: Clusters) -> None:
        self._clusters = clusters
        *batch, n = clusters.n_treated.shape
        (raw,) = ask(weighting, "within", ClusterStatistics(clusters), tuple(batch), n)
        raw = masked(weighting, raw, clusters.two_arm)
        self.leverage = raw / total(raw)[..., None]
        self.as_treated = self.as_control = self.leverage

    def linearize(self, scores: PairScores) -> tuple[Floats, Floats]:
        """Return D_w, and each cluster's residual w[i] * (D[i, i] - D_w)."""
        estimate = dot(self.leverage, scores.estimate)
        residuals = self.leverage * (scores.estimate - estimate[..., None])
        return tidied(estimate, residuals, self.leverage, scores.kernel)

    def residual_form(self) -> ResidualForm:
        w = self.leverage
        return ResidualForm(w, w, w, w, w, -w[None], w[None], w[None])
