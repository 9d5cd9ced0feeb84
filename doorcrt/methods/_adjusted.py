"""The adjusted estimator, which is not in the paper: see docs/methods.md.

    D = sum_i c[i]' u[i],    c[i] = inverse(Phi[i]) X[i] M[:, arm]

This is the arm's coefficient in a generalised least-squares fit. u[i] holds the scores
of cluster i's subjects against their own stratum and period. X[i] has the arm, those
blocks and the covariates; Phi[i] is the working correlation; and M is the inverse of
sum_i X[i]' inverse(Phi[i]) X[i].
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from doorcrt._arrays import NOISE, Floats
from doorcrt.methods._method import SingleMethod
from doorcrt.methods._regression import Regression, Regressors, estimate_icc
from doorcrt.methods._working import CorrelatedWorking, Working
from doorcrt.reading._exposure import exposure_times
from doorcrt.reading._limits import MOST_COVARIATE_CELLS, check_limit
from doorcrt.reading._trial import Trial
from doorcrt.scores._blocks import BlockScores
from doorcrt.scores._kernels import GradeKernel
from doorcrt.strategies._base import Strategy
from doorcrt.strategies._corrections import BellMcCaffrey
from doorcrt.strategies._correlations import Correlation, Independent
from doorcrt.strategies._mixing import MOST_WORKING_ICC


@dataclass(frozen=True)
class AdjustedMethod(SingleMethod[Regression]):
    """The adjusted estimator, with its strategies resolved."""

    correlation: Correlation
    by_exposure: bool = False
    time: int | None = None  # the exposure time to estimate, if not their average

    @property
    def strategies(self) -> tuple[Strategy, ...]:
        return self.correlation, self.correction

    def score(self, trial: Trial) -> BlockScores:
        scores = BlockScores.of(trial)
        if trial.codebook.tiers:
            scores.order.check_size(scores.counted.count_pairs())
        return scores

    def weigh(self, scores: BlockScores, expected: float | None = None) -> Regression:
        """Return the weights. Planning, with no data, passes the `expected` ICC."""
        contrasts = []
        if self.by_exposure:
            contrasts = _exposure_contrasts(scores, self.time)
        n_contrasts = len(contrasts)
        regressors = Regressors(scores, [*scores.covariates, *contrasts])
        cells = scores.rows.cells
        sizes = regressors.cell_sizes
        icc: Floats = np.zeros(sizes.shape[:-1])
        working = Working(cells, sizes)
        regression = Regression(regressors, working, icc, None, n_contrasts)

        given, autocorrelation = self.correlation._parameters()
        if given is not None:
            icc = icc + given
        elif expected is not None:
            icc = icc + expected
        else:
            icc = estimate_icc(regression, scores, autocorrelation)
        icc = np.clip(icc, 0.0, MOST_WORKING_ICC)
        if icc.any():
            working = CorrelatedWorking(cells, sizes, icc, autocorrelation)
            kept = regression.kept
            regression = Regression(regressors, working, icc, kept, n_contrasts)
        if len(scores.covariates):
            regression.without_covariates = partial(_unadjusted, scores, working, icc)
        return regression


def _unadjusted(scores: BlockScores, working: Working, icc: Floats) -> Regression:
    return Regression(Regressors(scores, []), working, icc)


def _exposure_contrasts(scores: BlockScores, time: int | None) -> list[Floats]:
    """Return the columns beside which the arm's coefficient is the effect at `time`.

    Let I_k mark exposure time k. Beside every I_k but one, the arm has the effect at
    that one. Beside the differences I_k - I_j, it has the plain mean of the effects,
    which is the time-averaged effect of Kenny et al. (2022).
    """
    rows = scores.rows
    sizes = scores.sizes
    exposure = rows.exposure
    if exposure is None:  # a simulated or a re-randomized trial
        period = rows.cells.block_period[rows.block]
        exposure = exposure_times(rows.cluster, period, sizes * rows.is_treated)
    times = range(1, max(int(exposure.max()), 1) + 1)
    what = "Exposure times times rows"
    fix = "Group the exposure times, with exposure=."
    check_limit(what, len(times) * len(rows.cell), MOST_COVARIATE_CELLS, fix)
    marks = np.array([(exposure == k) & (sizes > 0) for k in times], dtype=float)
    if time is not None:
        return [*marks[: time - 1], *marks[time:]]
    is_seen = marks.any(axis=-1, keepdims=True)
    first = np.take_along_axis(marks, is_seen.argmax(axis=0)[None], axis=0)
    return list(((marks - first) * is_seen)[1:])


def covariate_gaps(scores: BlockScores) -> tuple[Floats, Floats, Floats]:
    """Return the arms' difference on each covariate, in SDs, with its se and its df.

    Each covariate takes the place of the scores in the regression on the arm and the
    blocks, so the standard error allows for the clusters.
    """
    regressors = Regressors(scores, [])
    working = Working(scores.rows.cells, regressors.cell_sizes)
    regression = Regression(regressors, working, np.zeros(()))
    method = AdjustedMethod("adjusted", BellMcCaffrey(), Independent())
    found = np.full((len(scores.covariates), 3), np.nan)
    for k, values in enumerate(scores.covariates):
        centred = values - np.average(values, weights=scores.sizes)
        sd = np.sqrt(np.average(centred**2, weights=scores.sizes))
        if sd > NOISE:
            gap, residuals = regression.apply(centred / sd)
            unbounded = GradeKernel(np.array([np.inf, 0.0]))
            fit = method.correct(gap, residuals, regression, scores, unbounded)
            found[k] = gap, fit.estimate.se, fit.estimate.df
    return found[:, 0], found[:, 1], found[:, 2]
