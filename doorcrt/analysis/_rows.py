"""Rows of a table, for methods that may have no answer or may not suit the columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from doorcrt._problems import NotEstimableError
from doorcrt.estimators._fitted import FittedTrial, aligned_residuals
from doorcrt.inference._maximum import Bonferroni, joint_test
from doorcrt.inference._results import table_row
from doorcrt.inference._wald import Alternative
from doorcrt.methods._hybrid import Method
from doorcrt.reading._labels import plural
from doorcrt.reading._losses import describe_by_arm, loss_cautions, where_missing
from doorcrt.reading._trial import Trial

BONFERRONI = (
    "The adjustment is Bonferroni's, because a comparison has under 4 degrees of "
    "freedom, too few to estimate how the comparisons are correlated."
)
_ADJUSTED = ("adjusted_low", "adjusted_high", "adjusted_pvalue")


def noted_row(
    trial: Trial, method: Method, alpha: float, null: float, alternative: Alternative
) -> tuple[dict[str, Any], FittedTrial | None]:
    """Analyse a trial, with a `note` in place of any warning or error about it."""
    sizes = {"n_clusters": len(trial.codebook.clusters), "n_subjects": trial.n_subjects}
    try:
        fitted = FittedTrial.of(trial, method)
        note = " ".join(fitted.notes("warning", "advice"))
    except NotEstimableError as error:
        return sizes | {"note": str(error)}, None
    row = table_row(fitted.estimate, alpha, null, alternative)
    return row | sizes | {"note": note}, fitted


def loss_notes(trial: Trial) -> list[str]:
    """Say what a part of a trial lost, if that is much, uneven, or a whole arm."""
    codebook = trial.codebook
    where, lost = where_missing(codebook.dropped), codebook.lost
    if trial.arm_sizes.all():
        return loss_cautions(lost, trial.arm_sizes, where)
    notes = []
    if codebook.dropped is not None:
        arms = describe_by_arm(lost[:2], trial.arm_sizes)
        notes.append(
            f"{plural(int(lost.sum()), 'subject')} had a missing value{where}: {arms}."
        )
    if codebook.weightless is not None:
        n_weightless = int(codebook.weightless.sizes.sum())
        notes.append(
            f"{plural(n_weightless, 'subject')} had a probability weight of zero."
        )
    return notes


def add_note(row: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """Put more sentences before a row's note."""
    return row | {"note": " ".join([*notes, row["note"]]).strip()}


def with_adjusted_columns(
    rows: Mapping[Any, dict[str, Any]],
    fits: Mapping[Any, FittedTrial | None],
    alpha: float,
    null: float,
    alternative: Alternative,
) -> dict[Any, dict[str, Any]]:
    """Add simultaneous limits and adjusted p-values, over the fits that have a test."""
    found = {name: dict.fromkeys(_ADJUSTED, np.nan) | row for name, row in rows.items()}
    tested = {k: f for k, f in fits.items() if f and not np.isnan(f.estimate.se)}
    if not tested:
        return found
    dfs = [float(fitted.estimate.df) for fitted in tested.values()]
    joint = joint_test(aligned_residuals(list(tested.values())), min(dfs), alternative)
    marginal = joint.marginal_alpha(alpha)
    for name, fitted in tested.items():
        row = table_row(fitted.estimate, marginal, null, alternative)
        numbers = row["low"], row["high"], joint.adjust(row["pvalue"])
        found[name] |= dict(zip(_ADJUSTED, numbers, strict=True))
        if isinstance(joint, Bonferroni) and len(tested) > 1:
            found[name] = add_note(found[name], [BONFERRONI])
    return found
