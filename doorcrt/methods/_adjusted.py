"""The method for strata, periods and covariates."""

from dataclasses import dataclass

import numpy as np

from doorcrt._arrays import Floats, total
from doorcrt.methods._regression import Regression, Regressors, estimate_icc
from doorcrt.methods._single import SingleMethod
from doorcrt.methods._working import CorrelatedWorking, Working
from doorcrt.reading._trial import Trial
from doorcrt.scores._blocks import BlockScores
from doorcrt.strategies._base import Strategy
from doorcrt.strategies._correlations import Correlation
from doorcrt.strategies._mixing import MOST_WORKING_ICC


@dataclass(frozen=True)
class AdjustedMethod(SingleMethod[Regression]):
    """The adjusted estimator, with its strategies resolved."""

    correlation: Correlation

    @property
    def strategies(self) -> tuple[Strategy, ...]:
        return self.correlation, self.correction

    def score(self, trial: Trial) -> BlockScores:
        scores = BlockScores.of(trial)
        if trial.codebook.tiers:
            scores.order.check_size(scores.count_pairs())
        return scores

    def weigh(self, scores: BlockScores, expected: float | None = None) -> Regression:
        """Return the weights. Planning, with no data, passes the `expected` ICC."""
        regressors = Regressors(scores)
        cells, sizes = scores.rows.cells, regressors.cell_sizes
        zero = np.zeros(sizes.shape[:-1])
        independent = Regression(regressors, Working(cells, sizes), zero)
        given, autocorrelation = self.correlation._parameters()
        given = expected if given is None else given
        if given is None:
            moments = independent.residual_moments(scores)
            icc = estimate_icc(cells, sizes, *moments, autocorrelation)
        else:
            icc = zero + given
        icc = np.clip(icc, 0.0, MOST_WORKING_ICC)
        if not icc.any():
            return independent
        working = CorrelatedWorking(cells, sizes, icc, autocorrelation)
        return Regression(regressors, working, icc, independent.kept)


def relative_se(better: Regression, independent: Regression) -> Floats:
    """Divide two fits' standard errors, both under the first's working correlation."""
    if not isinstance(better.working, CorrelatedWorking):
        return np.ones_like(better.icc)
    added = better.working.added_variance(independent.cell_weights)
    return np.sqrt(total(better.tau) / (total(independent.tau) + added))
