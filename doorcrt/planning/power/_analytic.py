"""Power without simulating an outcome.

For each of a fixed set of cluster sizes, the estimator's own strategies run on the
expected squared residuals. That gives the standard error and critical value which it
would typically report; the variance components give how far the estimate really varies.

With analyses, each analysis's own chance of lying beyond a bound is turned into a bound
for a standard normal, and the recursion joins these with the analyses' true
correlations.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from doorcrt._arrays import Floats
from doorcrt.inference._recursion import efficacy_bounds, exits
from doorcrt.inference._wald import Alternative
from doorcrt.methods._hybrid import Method
from doorcrt.monitoring._analyses import MOST_CORRELATION
from doorcrt.monitoring._rule import Rule
from doorcrt.planning.moments._rejection import Sampling, rejection_chance
from doorcrt.planning.moments._typical import Expected, TypicalTrials, enrolment
from doorcrt.planning.scenarios._plan import Plan
from doorcrt.planning.scenarios._planned_trial import PlannedTrial
from doorcrt.planning.simulation._stopping import Stopping, usual_failure

# Power is averaged over trials that hold this many clusters in all; with periods or
# looks, which cost more and smooth more, over fewer.
_CLUSTERS = 4000
_FEWER_CLUSTERS = 1500


class Analytic:
    """One method's approximate sampling distribution at each analysis.

    Attributes
    ----------
    shares : ndarray of shape (n_looks,)
        The share of the trial that has enrolled at each analysis.
    """

    def __init__(self, method: Method, trial: PlannedTrial, plan: Plan) -> None:
        self.method, self.trial, self.plan = method, trial, plan
        self.shares = enrolment(method, trial, plan)
        assignment = trial.assignment
        is_simple = assignment.is_by_arm and plan.rule is None
        budget = _CLUSTERS if is_simple else _FEWER_CLUSTERS
        typical = TypicalTrials(trial.model, assignment, budget)
        with np.errstate(all="ignore"):
            looks = typical.at_looks(method, self.shares, plan.accrual(trial.design))
            self.samplings = [
                look.sampling().repeated(typical.copies) for look in looks
            ]
            failure = usual_failure(looks[-1].fit.failure)
            if plan.rule is None:
                power = _chance(
                    self.samplings[0], plan.alpha, plan.alternative, plan.null
                )
                self.stopping = Stopping(np.array([power]), np.zeros(1), failure)
            else:
                chances = _sequential(plan.rule, looks, self.samplings)
                self.stopping = Stopping(*chances, failure)


def _chance(
    sampling: Sampling, alpha: float, alternative: Alternative, null: float
) -> float:
    if not 0 < alpha < 1:
        return alpha
    chances = rejection_chance(sampling, alpha, alternative, null)
    # Sizes that leave no variance give NaN, and such a trial cannot reject.
    return float(np.clip(np.nan_to_num(chances).mean(), 0.0, 1.0))


def _sequential(
    rule: Rule, looks: Sequence[Expected], samplings: list[Sampling]
) -> tuple[Floats, Floats]:
    """Return each analysis's chance of a stop for efficacy, and for futility."""
    efficacy, futility = np.zeros((2, len(looks)))
    used = [k for k, look in enumerate(looks) if np.mean(look.fit.failure == 0) > 0.5]
    if not used:
        return efficacy, futility
    pairs = pairwise(looks[k] for k in used)
    correlations = np.array([0.0, *(_correlation(*pair) for pair in pairs)])
    bounds = efficacy_bounds(rule.spent(rule.fractions)[used], correlations, rule.sides)
    lower_bounds = -bounds if rule.sides == 2 else rule.planned_lower[used]

    def as_normal(sign: int, bounds: Floats) -> Floats:
        """Match each analysis's chance that its signed statistic passes a bound."""
        side: Alternative = "greater" if sign > 0 else "less"
        levels = zip(used, special.ndtr(-bounds), strict=True)
        chances = [_chance(samplings[k], level, side, rule.null) for k, level in levels]
        return -special.ndtri(np.array(chances))

    upper = as_normal(rule.sign, bounds)
    lower = np.minimum(-as_normal(-rule.sign, -lower_bounds), upper)
    below, efficacy[used] = exits(lower, upper, correlations)
    if rule.sides == 2:
        efficacy[used] += below
    else:
        futility[used] = below
        futility[-1] = 0.0
    return efficacy, futility


def _correlation(earlier: Any, later: Any) -> float:
    values = later.covariance(earlier) / np.sqrt(earlier.variance * later.variance)
    return float(np.clip(np.nanmean(values), 0.0, MOST_CORRELATION))
