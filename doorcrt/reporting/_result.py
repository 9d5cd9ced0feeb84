"""The first section: the result in a sentence, the estimand, and any cautions."""

from collections.abc import Iterator, Mapping

import numpy as np

from doorcrt.estimators._account import Status
from doorcrt.estimators._estimand import whose_average
from doorcrt.estimators._undecided import is_censored, margin_notes
from doorcrt.inference._results import table_row
from doorcrt.plots._style import as_text
from doorcrt.reporting._blocks import Advice, Block, Facts, Subheading, Text
from doorcrt.reporting._cells import (
    limits,
    number,
    percent,
    pvalue_words,
    with_interval,
)
from doorcrt.reporting._study import Study

# The share of subjects from which a loss is worth a caution.
_NOTICEABLE = 0.1


def result(study: Study, estimand: Mapping[str, str]) -> Iterator[Block]:
    """Give the result, what bears on its conclusion, and what was estimated."""
    row = table_row(study.fitted.estimate, *study.test)
    yield Text(_sentence(study, row), "lead")
    for caution in _cautions(study, row):
        yield Text(caution, "caution")

    facts = dict(estimand)
    facts["Summary measure"] = f"The DOOR probability: {measure(study)}."
    facts["Averaging"] = _averaging(study)
    yield Subheading("Estimand")
    yield Facts(facts)
    if not estimand:
        yield Advice(
            "Pass estimand= to state the population, the treatment, the outcome and "
            "the handling of intercurrent events."
        )


def _averaging(study: Study) -> str:
    words = whose_average(study.fitted).words
    if (study.rows["status"] == Status.NO_COMPARISON).any():
        words += ", among those who had somebody to be compared with"
    return f"{words[0].upper()}{words[1:]}."


def measure(study: Study) -> str:
    """Define the DOOR probability by the pairs that this analysis compares."""
    codebook = study.trial.codebook
    treated, control = study.the_arms
    words = f"the chance of a better outcome in {treated} than in {control}"
    if codebook.horizon is not None:
        words += f" by time {as_text(codebook.horizon)}"
    elif is_censored(study.fitted):
        words += " over the follow-up that a pair shares"
    words += f", for a random pair of {study.unit}s{of_the_same(study)}"
    if len(study.method.parts) > 1:
        words += f" within or between {study.cluster}s"
    elif study.method.parts[0].kind == "between" and study.layout.has_clusters:
        words += f" from different {study.cluster}s"
    words += ", with ties counting half"
    if codebook.exposures is not None:
        words += ", averaged over the times since treatment began"
    return words


def shared(study: Study) -> list[str]:
    """Name what two subjects must have in common to be compared."""
    if [part.kind for part in study.method.parts] == ["within"]:
        return [study.cluster]
    names = []
    if study.trial.stratum is not None:
        names.append("stratum")
    if study.trial.period is not None:
        names.append("period")
    return names


def of_the_same(study: Study) -> str:
    """Say what two subjects must have in common, as words to follow "subjects"."""
    names = shared(study)
    if not names:
        return ""
    return f" of the same {' and '.join(names)}"


def nobody_to_compare(study: Study) -> str:
    """Say whom those in no comparison lack."""
    words = f"nobody{of_the_same(study)} in the other arm"
    if study.trial.exposure is not None:
        words += " or at another exposure time"
    return words


def _sentence(study: Study, row: Mapping[str, float]) -> str:
    treated, control = study.the_arms
    null = study.test.null
    words = (
        f"The probability of a better outcome in {treated} than in {control}, with "
        f"ties counting half, was {number(row['estimate'])}"
    )
    if np.isnan(row["low"]):
        return f"{words}, but these data give no confidence interval or p-value."
    test = pvalue_words(row["pvalue"])
    if study.test.alternative != "two-sided":
        test = f"one-sided {test}"
    if null != 0.5:
        test += " against the margin"
    words += f" ({study.interval} {limits(row, null, 3)}; {test})"

    if null != 0.5:
        words += f"; the confidence interval {study.conclusion(row)}"
        return f"{words}{_non_inferiority(study, row)}."
    if row["low"] > 0.5:
        return f"{words}, which favours {treated}."
    if row["high"] < 0.5:
        return f"{words}, which favours {control}."
    return f"{words}; the confidence interval includes 0.5, the value for no effect."


def _non_inferiority(study: Study, row: Mapping[str, float]) -> str:
    """Draw the conclusion of a non-inferiority test, if it can be drawn."""
    if study.test.null > 0.5 or study.test.alternative == "less":
        return ""
    if row["high"] < study.test.null:
        return f", so {study.the_arms[0]} is worse by more than the margin"
    if row["low"] <= study.test.null:
        return ", so non-inferiority is not shown"
    if margin_notes(study.fitted, study.test.null):
        return ""
    return ", which shows non-inferiority"


def _about_losses(study: Study) -> Iterator[str]:
    rows = study.rows
    total = rows["n"].sum()
    n_missing = study.account.count(rows["lacks_outcome"])
    if n_missing >= _NOTICEABLE * total:
        yield (
            f"The outcome is missing for {percent(n_missing / total)} of the "
            f"{study.unit}s. The result can be biased if they differ from the rest."
        )
    n_alone = study.account.count(rows["status"] == Status.NO_COMPARISON)
    if n_alone < _NOTICEABLE * total:
        return
    share = f"{percent(n_alone / total)} of the {study.unit}s"
    if study.trial.losses:
        share += " (besides those who were lost)"
    if shared(study) == ["period"] and study.trial.exposure is None:
        yield (
            "Periods in which everybody had the same treatment, such as a baseline, "
            f"are not compared. That leaves out {share}."
        )
    else:
        yield (
            f"For {share} there was {nobody_to_compare(study)}, so the result "
            "describes the rest."
        )


def _cautions(study: Study, row: Mapping[str, float]) -> Iterator[str]:
    if study.clinical is not None:
        plain = study.without_tie_breaker.values
        if study.conclusion(plain) != study.conclusion(row):
            yield (
                "The conclusion depends on the tie-breaker. By the clinical levels "
                f"alone, the probability was {with_interval(plain, study.test.null)}, "
                f"and the confidence interval {study.conclusion(plain)}."
            )
    if study.layout.has_sequences and study.trial.period is None:
        yield (
            "Treatments were given in sequence, but the analysis is not adjusted for "
            "period, so a trend over time can bias it."
        )
    if study.layout.has_repeats and not study.layout.has_clusters:
        yield (
            "Some subjects have several observations, which the analysis takes as "
            "independent, so the confidence interval may be wrong."
        )
    yield from _about_losses(study)
    notes = [note for note in study.notes if note.kind != "remark"]
    yield from (note.finding for note in notes if note.finding)
    if not all(note.finding for note in notes):
        yield (
            "The appendix has a warning about the data or the analysis, which a "
            "statistician should read before this result is used."
        )
