"""A weight for each subject: the user's own, and those that make up for censoring."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from doorcrt._problems import Note
from doorcrt.estimators._censoring_notes import censoring_notes, describe_censoring
from doorcrt.estimators._weight_notes import about_uneven_losses, describe_weights
from doorcrt.methods._hybrid import Method
from doorcrt.methods._redistribution import redistribute
from doorcrt.reading._trial import Trial


class Weighed(NamedTuple):
    """A trial with its final weights, and the summary's lines and notes on them."""

    trial: Trial
    facts: dict[str, str]
    notes: list[Note]
    advice: Callable[[], list[Note]]  # more notes, for which a fit need not wait


def weigh_subjects(trial: Trial, method: Method) -> Weighed:
    """Describe any probability weights, and apply `KaplanMeier` if it was asked for."""
    facts = {}
    notes: list[Note] = []
    advice: Callable[[], list[Note]] = list
    if trial.weights is not None:
        facts["Weights"], notes = describe_weights(trial)
        if trial.rows is not None:
            advice = partial(about_uneven_losses, trial)

    weighed = redistribute(trial, method)
    if trial.follow_up is not None:
        facts["Censoring"] = describe_censoring(trial, weighed)
        notes += censoring_notes(trial, weighed, method)
    return Weighed(weighed, facts, notes, advice)
