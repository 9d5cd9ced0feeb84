"""The tables of a monitored trial."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from doorcrt._arrays import Bools
from doorcrt._problems import NotEstimableError
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._undecided import may_be_diluted
from doorcrt.inference._results import make_table, table_row
from doorcrt.inference._wald import SMALLEST_PVALUE
from doorcrt.monitoring._analyses import Analyses
from doorcrt.reading._labels import show
from doorcrt.reading._trial import Codebook


def monitoring_table(
    looks: Analyses, fits: list[FittedTrial], notes: list[list[str]]
) -> pd.DataFrame:
    """Return a row for each analysis so far."""
    rule = looks.rule
    levels = rule.nominal_level(looks.bounds)
    correlations = looks.correlation
    stops = _stops(looks, fits)
    rows = {}
    for k, fitted in enumerate(fits):
        is_last = looks.is_final and k == len(fits) - 1
        has_stopped = is_last or stops[: k + 1].any()
        conditional_power = np.nan
        if looks.usable[k] and not has_stopped:
            conditional_power = looks.conditional_power(k)
        futility = looks.futility_bounds[k]
        if is_last or np.isinf(futility):
            futility = np.nan
        row = table_row(fitted.estimate, levels[k], rule.null, rule.alternative)
        rows[k + 1] = row | {
            "fraction": looks.fractions[k],
            "correlation": correlations[k],
            "nominal_level": levels[k],
            "decision": _decision(looks, stops, k, is_last, fitted),
            "conditional_power": conditional_power,
            "z": rule.sign * looks.z[k],
            "boundary_z": rule.sign * looks.bounds[k],
            "futility_z": rule.sign * futility,
            "note": " ".join(notes[k]),
        }
    table = make_table(rows, ["look"], fits[-1].codebook, rule.null)
    table.attrs["design"] = rule.identity
    return table


def stagewise_table(
    looks: Analyses, fits: list[FittedTrial], all_notes: list[list[str]]
) -> pd.DataFrame:
    """Return the inference that allows for the analyses before the stop."""
    rule = looks.rule
    stop = _stopping_look(looks, fits)
    fitted = fits[stop]
    estimate = fitted.estimate
    tail = rule.alpha / rule.sides
    if not looks.usable[stop]:
        raise NotEstimableError(f"The last analysis has no test. {fitted.explain()}")

    def value(distance: float) -> float:
        """Go some standard errors from the estimate, toward the alternative."""
        centre, se = estimate.on_own_scale
        moved = centre + rule.sign * distance * se
        return float(special.expit(moved) if estimate.logit else moved)

    def limit(chance: float) -> float:
        def excess(distance: float) -> float:
            _, greater = looks.stagewise(np.array(stop), np.array(value(distance)))
            return float(greater) - chance

        reach = 4.0
        while excess(-reach) > 0 or excess(reach) < 0:
            reach *= 4
        root = optimize.brentq(excess, -reach, reach, xtol=1e-11)
        return float(np.clip(value(root), *estimate.bounds))

    lesser, greater = map(float, looks.stagewise(np.array(stop), np.array(rule.null)))
    pvalue = greater
    if rule.sides == 2:
        pvalue = 2 * min(lesser, greater)
    low, high = sorted([limit(tail), limit(1 - tail)])
    notes = list(all_notes[stop])
    if stop < len(fits) - 1:
        notes.append("The analyses after this one play no part.")
    row = {
        "estimate": limit(0.5),
        "se": float(estimate.se),
        "df": float(estimate.df),
        "low": low,
        "high": high,
        "pvalue": float(np.clip(pvalue, SMALLEST_PVALUE, 1.0)),
        "confidence_level": 1 - 2 * tail,
        "naive_estimate": float(estimate.value),
        "note": " ".join(notes),
    }
    return make_table({stop + 1: row}, ["look"], fitted.codebook, rule.null)


def _stops(looks: Analyses, fits: list[FittedTrial]) -> Bools:
    """Mark the crossings, but for a claim of non-inferiority that cannot be made."""
    null = looks.rule.null
    is_high = looks.rule.sign * looks.z > 0
    is_non_inferior = is_high != (null > 0.5)
    is_diluted = np.array([may_be_diluted(fitted, null) for fitted in fits])
    stops: Bools = looks.crosses & ~(is_non_inferior & is_diluted)
    return stops


def _stopping_look(looks: Analyses, fits: list[FittedTrial]) -> int:
    stops = _stops(looks, fits)
    if stops.any():
        return int(stops.argmax())
    if not (looks.is_final or looks.is_futile[-1] or looks.crosses[-1]):
        raise ValueError(
            "The trial has not stopped: no boundary was crossed, and the last fit is "
            "not the final analysis. Use monitor, whose repeated interval holds at any "
            "look, whatever the reason for stopping."
        )
    return len(looks.fractions) - 1


def _decision(
    looks: Analyses, stops: Bools, k: int, is_last: bool, fitted: FittedTrial
) -> str:
    if stops[:k].any():
        return f"after the stop at look {stops.argmax() + 1}"
    if not looks.usable[k]:
        then = "end" if is_last else "continue"
        cause = (
            "has no standard error" if fitted.fit.failure else "rests on one subject"
        )
        return f"{then}: this look {cause}, so it spends nothing"
    if stops[k]:
        is_high = looks.rule.sign * looks.z[k] > 0
        return f"stop: {_finding(is_high, looks.rule.null, fitted.codebook)}"
    if looks.crosses[k]:
        return "crossed, but censored or missing values may be the cause: see the note"
    if is_last:
        return "end: the null is not rejected"
    if looks.is_futile[k]:
        return "may stop for futility"
    return "continue"


def _finding(is_high: bool, null: float, codebook: Codebook) -> str:
    arm = f"arm {show(codebook.treated if is_high else codebook.control)}"
    if null == 0.5:
        return f"{arm} is favoured"
    side = "above" if is_high else "below"
    verdict = "favoured" if is_high == (null > 0.5) else "non-inferior"
    return f"the DOOR probability is {side} {null:g}, so {arm} is {verdict}"
