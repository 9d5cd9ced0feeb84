"""A scenario, held against the pilot that it came from."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, special

from doorcrt._numbers import fixed
from doorcrt._problems import NotEstimableError
from doorcrt.estimators._adjusted import AdjustedDOOR
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._interface import method_of
from doorcrt.planning.moments._typical import TypicalTrials
from doorcrt.planning.pilots._layout import LONGEST_BLOCK
from doorcrt.planning.scenarios._model import MOST_ICC, LatentModel
from doorcrt.planning.scenarios._planned_trial import PlannedTrial
from doorcrt.reading._trial import Trial
from doorcrt.strategies._correlations import Exchangeable, Independent

# The pilot's standard error must exceed the plan's by this factor, and beyond chance.
_MOST_OPTIMISM, _BY_CHANCE = 1.2, 0.005
_MOST_ADDED_VARIANCE = 4.0
_CLUSTERS = 1000


def checked_against_pilot(
    fields: dict[str, Any], planned: PlannedTrial, trial: Trial, cautions: list[str]
) -> dict[str, Any]:
    """Return fields whose standard error is not far below the pilot's, adding cautions.

    A scenario has one variance for all clusters. When the small ones vary most, that
    describes the average subject, and understates the variance of the estimate.
    """
    model, assignment = planned.model, planned.assignment
    if assignment.block > max(LONGEST_BLOCK, len(set(assignment.schedule or ()))):
        cautions.append(
            f"The pilot's allocation needs a multiple of {assignment.block} clusters, "
            "and sample_size will try no others. Pass the one that you plan."
        )
    if planned.design in ("two-group", "mixture") or trial.codebook.is_unclustered:
        return fields  # their variance is not that between clusters

    correlation = Exchangeable() if assignment.schedule else Independent()
    method = method_of(AdjustedDOOR(correlation=correlation))
    try:
        own = FittedTrial.of(trial, method).estimate
    except NotEstimableError:
        return fields
    if np.isnan(own.se):
        return fields

    def widened(added: float) -> LatentModel:
        """Add variance that neither lasts over periods nor is shared by a pair."""
        variance = model.cluster_sd**2 + added
        wider = replace(model, icc=min(variance / (1 + variance), MOST_ICC))
        kept = model.cluster_sd**2 / variance if added else 1.0
        if assignment.schedule:
            return replace(wider, autocorrelation=kept * model.autocorrelation)
        return replace(wider, matching=kept * model.matching)

    def optimism(added: float) -> float:
        typical = TypicalTrials(widened(added), assignment, _CLUSTERS)
        precision = typical.precisions(method, np.ones(1))[0] * typical.copies
        return float(own.se * np.sqrt(precision))

    ratio = optimism(0.0)
    if ratio < _MOST_OPTIMISM or special.chdtrc(own.df, own.df * ratio**2) > _BY_CHANCE:
        return fields
    found = (
        f"The pilot's own standard error is {fixed(ratio, 2)} times what its variances "
        "imply, as when small clusters vary most."
    )
    if optimism(_MOST_ADDED_VARIANCE) > 1:
        cautions.append(f"{found} The plan's power is overstated.")
        return fields
    wider = widened(
        optimize.brentq(lambda x: optimism(x) - 1, 0, _MOST_ADDED_VARIANCE, rtol=1e-4)
    )
    changes = {"icc": wider.icc}
    if assignment.schedule:
        changes["cluster_autocorrelation"] = wider.autocorrelation
    elif planned.design == "matched":
        changes["matching"] = wider.matching
    listed = " and ".join(
        f"{name}={fixed(value, 3)}" for name, value in changes.items()
    )
    cautions.append(
        f"{found} To match it, the plan has {listed}. Pass icc= to choose your own."
    )
    return {
        name: value for name, value in fields.items() if name != "rank_icc"
    } | changes
