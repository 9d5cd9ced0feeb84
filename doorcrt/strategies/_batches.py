"""Running a user's strategy on a batch of trials, whether or not it expects one.

A sum or a median over the whole batch raises no error, and gives every trial a wrong
answer. So a few trials are also run alone, and if any disagrees, all are.
"""

from copy import deepcopy
from typing import Any

import numpy as np

from doorcrt._arrays import Floats
from doorcrt.strategies._base import Strategy
from doorcrt.strategies._terms import UnavailableTermError, View

_N_CHECKED = 8


def ask(
    strategy: Strategy,
    question: str,
    terms: View,
    batch: tuple[int, ...],
    n_clusters: int | None = None,
) -> list[Floats]:
    """Return what the method named `question` gives, as a list of arrays.

    Each has a number per trial, or if `n_clusters` is given, per cluster.
    """
    own = () if n_clusters is None else (n_clusters,)
    if not batch or type(strategy).__module__.startswith("doorcrt."):
        return _answers(strategy, question, terms, batch, own)

    def alone(asked: Strategy, trial: tuple[int, ...]) -> list[Floats]:
        return _answers(asked, question, terms._one(trial), (), own)

    # The checks run on a copy, so that a strategy's own generator is not advanced.
    copy, trials = deepcopy(strategy), list(np.ndindex(batch))
    answers = _answers(strategy, question, terms, batch, own)
    checked = trials[:: len(trials) // _N_CHECKED + 1]
    if all(_same(alone(copy, t), [answer[t] for answer in answers]) for t in checked):
        return answers
    # A random strategy disagrees with itself too. It passes if it has a batch axis.
    is_random = not _same(alone(copy, trials[0]), alone(copy, trials[0]))
    if is_random and any(answers[0].strides[: len(batch)]):
        return answers
    by_answer = zip(*(alone(strategy, trial) for trial in trials), strict=True)
    return [np.reshape(answer, batch + own) for answer in by_answer]


def _answers(
    strategy: Strategy,
    question: str,
    terms: View,
    batch: tuple[int, ...],
    own: tuple[int, ...],
) -> list[Floats]:
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            given: Any = getattr(strategy, question)(terms)
    except UnavailableTermError as error:
        raise ValueError(f"{strategy!r} does not suit: {error}") from None
    answers = []
    for value in given if question in ("variance", "between") else [given]:
        answer = np.asarray(value, dtype=float)
        if answer.shape not in (batch + own, own, ()):
            unit = "one per cluster" if own else "one number per trial"
            raise ValueError(
                f"{type(strategy).__name__} returned an array of shape {answer.shape}, "
                f"not {batch + own}. Return {unit}, working along the last axis."
            )
        if answer.shape != batch + own:
            answer = np.broadcast_to(answer, batch + own)
        answers.append(answer)
    return answers


def _same(first: list[Floats], second: list[Floats]) -> bool:
    pairs = zip(first, second, strict=True)
    return all(np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True) for a, b in pairs)
