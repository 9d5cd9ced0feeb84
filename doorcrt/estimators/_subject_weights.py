"""A weight for each subject: the user's own, and those that make up for censoring."""

from typing import NamedTuple

import numpy as np

from doorcrt._arrays import Floats, dot, sum_by, total
from doorcrt._problems import Note
from doorcrt.methods._hybrid import Method
from doorcrt.methods._redistribution import given_weights, redistribute
from doorcrt.reading._labels import plural, show
from doorcrt.reading._losses import describe_by_arm
from doorcrt.reading._trial import Trial

# A subject dominates with this share of its arm's weight, and this many times the mean
# weight of the others.
_DOMINANT_SHARE, _DOMINANT_RATIO = 0.15, 10
_MOST_STRANDED = 0.05
_PREVIEW = 1000


class Weighed(NamedTuple):
    """A trial with its final weights, and the summary's lines and notes on them."""

    trial: Trial
    facts: dict[str, str]
    notes: list[Note]


def weigh_subjects(trial: Trial, method: Method) -> Weighed:
    """Describe any probability weights, and apply `KaplanMeier` if it was asked for."""
    facts, notes = ({}, []) if trial.weights is None else _describe_weights(trial)
    if trial.follow_up is None:
        return Weighed(trial, facts, notes)

    (part,) = method.parts
    is_complete = trial.follow_up[1]
    weighed = redistribute(trial, method)
    weights = given_weights(weighed)
    factor = weights / given_weights(trial)

    def by_arm(values: Floats) -> Floats:
        return sum_by((~trial.is_treated).astype(np.intp), values * trial.sizes, 2)

    incomplete = by_arm((~is_complete).astype(float))
    facts["Censoring"] = (
        f"Kaplan-Meier weights at the horizon {show(trial.codebook.horizon)}, the "
        f"largest {factor.max():.2f}; follow-up incomplete: "
        f"{describe_by_arm(incomplete, trial.arm_sizes - incomplete)}"
    )
    stranded = (by_arm(weights * ~is_complete) / by_arm(weights)).max()
    if stranded > _MOST_STRANDED:
        notes.append(Note("warning", _stranded_warning(stranded, part.kind)))
    return Weighed(weighed, facts, notes)


def _describe_weights(trial: Trial) -> tuple[dict[str, str], list[Note]]:
    assert trial.weights is not None
    heaviest = int(trial.weights.argmax())
    low, high = trial.weights.min(), trial.weights[heaviest]
    # Copying many weights is slow, so they are scaled only if squares could overflow.
    shares = trial.weights if 1e-100 < high < 1e100 else trial.weights / high
    mass = shares if trial.counts is None else shares * trial.counts
    effective = float(total(mass) ** 2 / dot(mass, shares))
    words = f"from {low:.3g} to {high:.3g}; effective sample size {effective:,.1f}; "
    none = trial.losses.weightless.by_arm
    if none.any():
        arms = describe_by_arm(none[:2], trial.arm_sizes)
        words += f"{plural(int(none.sum()), 'subject')} with none: {arms}"
    else:
        words += "no subject without one"

    notes, preview = [], trial.weights[:_PREVIEW]
    if low < high and not (preview % 1).any() and not (trial.weights % 1).any():
        text = (
            "The probability weights are all whole numbers. If they count subjects, "
            "pass them as sample_weight, since the standard error is otherwise not "
            "theirs."
        )
        notes.append(Note("advice", text))
    in_arm = trial.is_treated == trial.is_treated[heaviest]
    arm_weight = float(np.einsum("i,i", mass, in_arm) / shares[heaviest])
    if arm_weight * _DOMINANT_SHARE < 1:
        n_others = trial.sizes[in_arm].sum() - 1
        if n_others > _DOMINANT_RATIO * (arm_weight - 1):
            text = (
                f"One subject has {1 / arm_weight:.0%} of its arm's probability "
                f"weight, and the effective sample size is {effective:,.1f} of "
                f"{trial.n_subjects:,}. Check the weights' model, or cap the largest "
                "weights."
            )
            notes.append(Note("warning", text))
    return {"Weights": words}, notes


def _stranded_warning(share: float, kind: str) -> str:
    fix = {
        "between": ".",
        "within": (
            ", or, if the clusters are small, as paired eyes are, BetweenClusterDOOR."
        ),
        "adjusted": (
            ", or larger strata and periods; for paired eyes, BetweenClusterDOOR."
        ),
    }[kind]
    return (
        f"{share:.0%} of an arm's weight stays on subjects who were censored before "
        "the horizon, because nobody was followed longer. That draws the estimate "
        f"toward 0.5. Use an earlier horizon{fix}"
    )
