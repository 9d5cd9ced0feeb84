"""Efron's (1967) redistribution to the right, and its part in the residuals.

Work in each arm of each block. At a time when incomplete subjects leave, let C be their
weight, and L the weight of those who are followed longer. Those grow by the factor
(L + C) / L, and the product of these is one over the Kaplan-Meier curve of censoring.
A subject with nobody later keeps its weight.
"""

from dataclasses import replace

import numpy as np

from doorcrt._arrays import Bools, Floats, Ints, reciprocal, sum_by
from doorcrt.methods._hybrid import Method
from doorcrt.reading._columns import combine_codes
from doorcrt.reading._trial import Trial
from doorcrt.scores._cells import Cells
from doorcrt.scores._table import Sparse


def redistribute(trial: Trial, method: Method) -> Trial:
    """Return the trial with the weights of `KaplanMeier`, if it was asked for.

    The trial's own weights may be a batch, and may be zero. A row that is complete at
    a time below zero neither gives nor receives.
    """
    if trial.follow_up is None:
        return trial
    time, is_complete = trial.follow_up
    kind = method.parts[0].kind
    given = given_weights(trial)
    moves = Redistribution(_groups(trial, kind), time, is_complete, given * trial.sizes)
    weighed = replace(trial, weights=given * moves.factor)
    # Weight that stays in its cluster leaves that cluster's residual as it is.
    if kind == "within" or not moves.moves_any:
        return weighed
    return replace(weighed, refitting=moves.refitting)


def given_weights(trial: Trial) -> Floats:
    """Return the trial's probability weights, or else ones."""
    if trial.weights is None:
        return np.ones(len(trial.level))
    return trial.weights


def _groups(trial: Trial, kind: str) -> Ints:
    """Number the arms of the blocks, which weight never leaves."""
    arm = trial.is_treated.astype(np.intp)
    if kind == "within":
        return 2 * trial.cluster + arm
    if kind == "adjusted":
        cells, cell = Cells.of(trial)
        return 2 * cells.block[cell] + arm
    return arm


class Redistribution:
    """The weight that moves at each step, a step being one time in one group.

    `mass` is each row's weight before any moves, in shape (..., n_rows).
    """

    def __init__(
        self, group: Ints, time: Floats, is_complete: Bools, mass: Floats
    ) -> None:
        times, rank = np.unique(time, return_inverse=True)
        self._step, step_group, step_time = combine_codes(group, rank, len(times))
        self._steps = Sparse(step_time, step_group, len(times), int(step_group[-1]) + 1)
        self._mass = mass

        # Rows are counted, since a sum of weights need not come to exactly zero.
        n_later = self._to_rows(self._after(np.sign(mass)))
        self._leaves: Bools = ~is_complete & (n_later > 0)
        self._censored = self._by_step(mass * self._leaves)
        self._later = self._after(mass)

    @property
    def moves_any(self) -> bool:
        """Whether any weight moves."""
        return bool(self._censored.any())

    @property
    def factor(self) -> Floats:
        """What multiplies each row's weight."""
        log_growth = np.log1p(self._censored * reciprocal(self._later))
        growth = np.exp(self._before(log_growth))
        return np.where(self._leaves, 0.0, self._to_rows(growth))

    def refitting(self, parts: Floats) -> Floats:
        """Return what each row gains in its part z of the residuals.

        A residual is the estimate's derivative in the log of a cluster's weight, which
        also moves the factors (L + C) / L. With Z the sum of z over those followed
        longer, a row of weight v gains v Z / (L + C) at the step where it leaves, and
        loses v Z C / (L (L + C)) at each step before.
        """
        gain = self._after(parts) * reciprocal(self._later + self._censored)
        loss = gain * self._censored * reciprocal(self._later)
        gains = self._leaves * self._to_rows(gain)
        losses = self._to_rows(self._before(loss))
        return self._mass * (gains - losses)

    def _by_step(self, rows: Floats) -> Floats:
        return sum_by(self._step, rows, len(self._steps.level))

    def _to_rows(self, steps: Floats) -> Floats:
        return np.take(steps, self._step, axis=-1)

    def _after(self, rows: Floats) -> Floats:
        """Sum, for each step, the rows of its group that are followed longer."""
        steps = self._by_step(rows)
        whole = self._steps.from_cluster(self._steps.by_cluster(steps))
        return whole - self._steps.running(steps)

    def _before(self, steps: Floats) -> Floats:
        """Sum, for each step, the earlier steps of its group."""
        return self._steps.running(steps) - steps
