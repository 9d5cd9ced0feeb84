"""Rows of a table, for methods that may have no answer or may not suit the columns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from doorcrt._problems import Note, NotEstimableError
from doorcrt.estimators._fitted import FittedTrial, aligned_residuals
from doorcrt.estimators._notes import fit_notes
from doorcrt.estimators._undecided import margin_notes
from doorcrt.inference._maximum import Bonferroni, joint_test
from doorcrt.inference._results import table_row, to_alpha
from doorcrt.inference._wald import Alternative, check_hypothesis
from doorcrt.methods._hybrid import Method
from doorcrt.reading._labels import plural
from doorcrt.reading._losses import describe_by_arm
from doorcrt.reading._trial import Trial

BONFERRONI = Note(
    "advice",
    "The adjustment is Bonferroni's, because a comparison has under 4 degrees of "
    "freedom.",
)
_ADJUSTED = ("adjusted_low", "adjusted_high", "adjusted_pvalue")


class Hypothesis(NamedTuple):
    """What a table's confidence intervals and p-values are about."""

    alpha: float
    null: float
    alternative: Alternative

    @classmethod
    def of(
        cls, confidence_level: float, null: float, alternative: Alternative
    ) -> "Hypothesis":
        """Check the user's options."""
        check_hypothesis(null, alternative)
        return cls(to_alpha(confidence_level), null, alternative)


@dataclass(frozen=True)
class Row:
    """One analysis in a table: its numbers, its notes, and its fit if it has one."""

    values: Mapping[str, Any]
    notes: tuple[Note, ...]
    fitted: FittedTrial | None = None

    @classmethod
    def of(cls, trial: Trial, method: Method, test: Hypothesis) -> "Row":
        """Analyse a trial, with a note in place of any warning or error about it."""
        sizes = {
            "n_clusters": len(trial.codebook.clusters),
            "n_subjects": trial.n_subjects,
        }
        try:
            fitted = FittedTrial.of(trial, method)
            notes = fit_notes(fitted, "warning", "advice")
            notes += margin_notes(fitted, test.null)
        except NotEstimableError as error:
            return cls(sizes, (Note("warning", "", str(error)),))
        return cls(table_row(fitted.estimate, *test) | sizes, tuple(notes), fitted)

    @property
    def has_test(self) -> bool:
        """Whether there is an estimate with a standard error."""
        return self.fitted is not None and not np.isnan(self.fitted.estimate.se)

    @property
    def note(self) -> str:
        """All the notes, as one text."""
        return " ".join(note.text for note in self.notes)

    def noting(self, notes: Iterable[Note]) -> "Row":
        """Put more notes before the row's own."""
        return replace(self, notes=(*notes, *self.notes))


def cells(rows: Mapping[Any, Row]) -> dict[Any, dict[str, Any]]:
    """Return rows as `make_table` takes them, each with its `note`."""
    return {name: {**row.values, "note": row.note} for name, row in rows.items()}


def loss_notes(trial: Trial) -> list[Note]:
    """Say what a part of a trial lost, if that is much, uneven, or a whole arm."""
    noun = trial.codebook.noun
    if trial.arm_sizes.all():
        return trial.loss_cautions()
    notes = []
    dropped = trial.losses.dropped
    if dropped:
        lost = dropped.by_arm
        arms = describe_by_arm(lost[:2], trial.arm_sizes)
        finding = f"{plural(int(lost.sum()), noun)} had a missing value: {arms}."
        advice = f"Values are missing in {dropped.name_gaps(noun)}."
        notes.append(Note("data", finding, advice))
    weightless = trial.losses.weightless
    if weightless:
        subjects = plural(int(weightless.by_arm.sum()), noun)
        notes.append(Note("data", f"{subjects} had a probability weight of zero."))
    return notes


def with_adjusted_columns(rows: Mapping[Any, Row], test: Hypothesis) -> dict[Any, Row]:
    """Add simultaneous limits and adjusted p-values, over the rows that have a test."""
    found = {
        name: replace(row, values={**dict.fromkeys(_ADJUSTED, np.nan), **row.values})
        for name, row in rows.items()
    }
    fits = {k: row.fitted for k, row in rows.items() if row.fitted and row.has_test}
    if not fits:
        return found
    df = min(float(fitted.estimate.df) for fitted in fits.values())
    joint = joint_test(aligned_residuals(list(fits.values())), df, test.alternative)
    marginal = test._replace(alpha=joint.marginal_alpha(test.alpha))
    for name, fitted in fits.items():
        wider = table_row(fitted.estimate, *marginal)
        numbers = wider["low"], wider["high"], joint.adjust(wider["pvalue"])
        adjusted = dict(zip(_ADJUSTED, numbers, strict=True))
        found[name] = replace(found[name], values={**found[name].values, **adjusted})
        if isinstance(joint, Bonferroni) and len(fits) > 1:
            found[name] = found[name].noting([BONFERRONI])
    return found
