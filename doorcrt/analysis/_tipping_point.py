"""How far the result depends on the outcomes that are missing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._problems import warn
from doorcrt.analysis._rows import Hypothesis
from doorcrt.analysis._sensitivity import Sensitivity
from doorcrt.estimators._call import Model, resolve
from doorcrt.inference._wald import Alternative
from doorcrt.reading._arguments import NOT_GIVEN, TrialData
from doorcrt.reading._limits import MOST_TIPPING_POINTS, check_limit
from doorcrt.reading._options import check_flag, check_numbers
from doorcrt.reading._selection import announce

_SHIFTS = np.arange(-10, 11) / 10


def tipping_point(
    estimator: Model,
    y: Any = None,
    treatment: Any = None,
    cluster: Any = NOT_GIVEN,
    *,
    data: Any = None,
    treated_shifts: Sequence[float] | None = None,
    control_shifts: Sequence[float] | None = None,
    strata: Any = None,
    period: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    probability_weight: Any = None,
    exposure: Any = None,
    confidence_level: float = 0.95,
    null: float = 0.5,
    alternative: Alternative = "two-sided",
    progress: bool = True,
) -> pd.DataFrame:
    """Repeat the analysis over a grid of assumptions about the missing outcomes.

    Each arm has a shift from -1 to 1. At -s, a share s of its missing subjects had the
    worst outcome, and at +s the best. The rest were like the arm's observed subjects.
    So (0, 0) analyses those who have an outcome, and (-1, 1) and (1, -1) are the worst
    and the best case for treatment, which assume nothing. With periods or covariates,
    other ways to fill the gaps can go further, and a warning then gives their range.

    The worst and the best are the ends of `levels`, or else of the observed values.
    With `priorities`, a subject with no value on any tier loses to every observed one
    at worst, and beats them all at best. One who lacks only some tiers takes the worst
    or the best value on those, so give `levels` to a tier with a threshold. A value
    that none of the dead has is not missing for them; the dead are those with an
    earlier tier's event, or at its worst level if it has up to ten. A subject with any
    such gap who also lacks a covariate enters with the trial's mean of it, except at
    (0, 0). Censoring is not varied.

    Parameters
    ----------
    estimator : estimator or pipeline
        A fitted one needs no trial. It is never changed. Missing outcomes are kept
        under any `nan_policy`.
    y, treatment, cluster, data, strata, period, covariates, exposure : optional
        The trial, as in `AdjustedDOOR.fit`.
    sample_weight, probability_weight
        As in `fit`.
    treated_shifts, control_shifts : sequence of float, optional
        By default, -1 to 1 in steps of 0.1.
    confidence_level, null, alternative
        For the confidence intervals and p-values.
    progress : bool, default=True
        Whether a long run shows a progress bar, if tqdm is installed.

    Returns
    -------
    DataFrame
        The usual columns, indexed by `treated_shift` and `control_shift`. Anything
        that was not varied is in ``attrs["note"]``.

    See Also
    --------
    observation_weights, pool : For outcomes that are missing at random.

    Examples
    --------
    >>> from doorcrt import BetweenClusterDOOR, tipping_point
    >>> y = [None, 2, 1, 3, 2, 2, 2, 3, 3, 3, 1, 3]
    >>> trial = y, [1] * 6 + [0] * 6, list("AABBCCDDEEFF")
    >>> table = tipping_point(BetweenClusterDOOR(), *trial)
    >>> table.loc[[(-1, 1), (0, 0), (1, -1)], "estimate"].round(3).tolist()
    [0.639, 0.7, 0.736]
    """
    test = Hypothesis.of(confidence_level, null, alternative)
    check_flag("progress", progress)
    grid = shift_grid(treated_shifts, control_shifts)
    given = TrialData(
        y,
        treatment,
        cluster,
        strata,
        period,
        covariates,
        sample_weight,
        probability_weight,
        exposure,
    )
    method, roster = resolve(estimator, given, data).prepare()
    sensitivity = Sensitivity.of(roster, method)
    announce(sensitivity.seen)
    if not sensitivity.n_varied.any():
        warn([_why_nothing_varies(sensitivity)])
    warn(note.text for note in sensitivity.notes if note.kind == "warning")
    table = sensitivity.table(grid, test, progress)
    warn(note.text for note in sensitivity.grid_notes(table))
    return table


def shift_grid(treated_shifts: Any = None, control_shifts: Any = None) -> pd.MultiIndex:
    """Check the two arms' shifts, and return all their pairs."""
    axes = {"treated_shifts": treated_shifts, "control_shifts": control_shifts}
    listed = []
    for name, given in axes.items():
        shifts = check_numbers(name, _SHIFTS if given is None else given, -1, 1)
        if not shifts or len(set(shifts)) < len(shifts):
            raise ValueError(f"{name} must list one shift or more, each once.")
        listed.append(shifts)
    n_points = len(listed[0]) * len(listed[1])
    fix = "Pass fewer shifts."
    check_limit("The number of points in the grid", n_points, MOST_TIPPING_POINTS, fix)
    return pd.MultiIndex.from_product(listed, names=["treated_shift", "control_shift"])


def _why_nothing_varies(sensitivity: Sensitivity) -> str:
    roster = sensitivity.seen.roster
    has_gaps = sensitivity.extremes.fill.any()
    if not has_gaps and not roster.has_weight.all():
        raise ValueError(
            "Every missing outcome has a probability weight of zero, so none is left "
            "to vary. Observation weights already make their own assumption about "
            "them: leave probability_weight out."
        )
    if has_gaps or sensitivity.extremes.unvaried:
        cause = "No missing value can be varied"
    elif roster.lacks_outcome().any():
        cause = "Everybody who lacks the outcome also lacks a place in the design"
    else:
        cause = "No outcome is missing"
    return f"{cause}, so every point of the grid is the same fit."
