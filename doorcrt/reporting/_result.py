"""The first section: an abstract, any cautions, and the estimand."""

from collections.abc import Iterator, Mapping

import numpy as np

from doorcrt._problems import NotEstimableError
from doorcrt.analysis._rows import Row
from doorcrt.estimators._account import Status
from doorcrt.estimators._estimand import whose_average
from doorcrt.estimators._undecided import hidden_share, is_censored
from doorcrt.plots._style import as_text
from doorcrt.reading._labels import plural
from doorcrt.reporting._abstract import abstract
from doorcrt.reporting._blocks import Block, Facts, Subheading, Text
from doorcrt.reporting._cells import (
    estimate_and_limits,
    percent,
    pvalue_words,
    with_interval,
)
from doorcrt.reporting._missing import MissingOutcomes
from doorcrt.reporting._study import Study

# The shares of subjects left out, and of pairs hidden, that are worth a caution.
_MANY_SUBJECTS = 0.1
_MANY_PAIRS = 0.005
_DILUTED = "Censored or missing values draw the estimate toward 0.5."


def result(
    study: Study,
    missing: MissingOutcomes,
    by_size: Mapping[str, Row],
    estimand: Mapping[str, str],
    has_interim_analyses: bool,
) -> Iterator[Block]:
    """Give the trial, its result, what bears on that, and what was estimated."""
    yield from map(Text, abstract(study))
    yield Text(_sentence(study, concludes=not has_interim_analyses), "lead")
    if has_interim_analyses:
        yield Text(
            "The trial had interim analyses, for which this confidence interval and "
            "p-value do not allow. Its conclusion is under Further analyses.",
            "caution",
        )
    yield from _about_missing(study, missing)
    for caution in _cautions(study, by_size):
        yield Text(caution, "caution")

    facts = dict(estimand)
    facts["Summary measure"] = f"The DOOR probability: {_measure(study)}."
    facts["Averaging"] = _averaging(study)
    yield Subheading("Estimand")
    yield Facts(facts)


def _averaging(study: Study) -> str:
    words = whose_average(study.fitted).words
    if (study.rows["status"] == Status.NO_COMPARISON).any():
        words += ", among those who had somebody to be compared with"
    return f"{words[0].upper()}{words[1:]}."


def _measure(study: Study) -> str:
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


def _sentence(study: Study, concludes: bool) -> str:
    row = study.main
    treated, control = study.the_arms
    null = study.test.null
    estimate, limits = estimate_and_limits(row, null)
    adjusted = "adjusted " if study.trial.codebook.adjustments else ""
    words = (
        f"The {adjusted}probability of a better outcome in {treated} than in "
        f"{control}, with ties counting half, was {estimate}"
    )
    if np.isnan(row["low"]):
        return f"{words}, but these data give no confidence interval or p-value."
    test = pvalue_words(row["pvalue"], study.test.alpha)
    if study.test.alternative != "two-sided":
        test = f"one-sided {test}"
    if null != 0.5:
        test += " against the margin"
    words += f" ({study.interval} {limits}; {test})"

    if not concludes:
        return f"{words}."
    if null != 0.5:
        words += f"; the confidence interval {study.conclusion(row)}"
        return f"{words}{_non_inferiority(study, row)}."
    if row["low"] > 0.5 or row["high"] < 0.5:
        return f"{words}, which favours {treated if row['low'] > 0.5 else control}."
    return f"{words}; the confidence interval includes 0.5, the value for no effect."


def _non_inferiority(study: Study, row: Mapping[str, float]) -> str:
    """Draw the conclusion of a non-inferiority test, if it can be drawn."""
    if study.test.null > 0.5 or study.test.alternative == "less":
        return ""
    if row["high"] < study.test.null:
        return f", so {study.the_arms[0]} is worse by more than the margin"
    if row["low"] <= study.test.null:
        return ", so non-inferiority is not shown"
    if study.margin_notes:
        return ""
    return ", which shows non-inferiority"


def _about_missing(study: Study, missing: MissingOutcomes) -> Iterator[Text]:
    """Count the missing outcomes, and say whether they could change the conclusion."""
    lacks_outcome = study.rows["lacks_outcome"]
    sentences = []
    if n_missing := study.account.count(lacks_outcome):
        share = percent(n_missing / study.rows["n"].sum())
        lacking = plural(n_missing, study.unit)
        sentences.append(f"The outcome is missing for {lacking} ({share}).")
    try:
        is_varied = bool(missing.varies.any())
    except NotEstimableError:
        is_varied = False
    if is_varied:
        assert missing.sensitivity is not None
        if n_partly := int(missing.sensitivity.n_partly_missing.sum()):
            lacking = plural(n_partly, study.unit)
            sentences.append(f"A component of the outcome is missing for {lacking}.")
    holds = False
    if is_varied and not np.isnan(study.main["low"]):
        holds, verdict = _verdict(study, missing)
        sentences.append(verdict)
    if sentences:
        yield Text(" ".join(sentences), "plain" if holds else "caution")


def _verdict(study: Study, missing: MissingOutcomes) -> tuple[bool, str]:
    """Tell whether the conclusion holds whatever is missing, and say so."""
    conclusion = study.conclusion(study.main)
    observed = study.conclusion(missing.cases["observed"])
    could = "That could change the conclusion."
    if observed != conclusion:
        alone = "With the observed outcomes only"
        return False, f"{could} {alone}, the confidence interval {observed}."
    assert missing.sensitivity is not None
    if missing.tips and not missing.sensitivity.tips_too_soon:
        _, assumption, changed = missing.tips[0]
        return False, f"{could} The confidence interval {changed} once {assumption}."
    found = {*missing.conclusions, *map(study.conclusion, missing.cases.values())}
    if found != {conclusion}:
        return False, could
    words = f"In the worst and best cases, the confidence interval still {conclusion}"
    if any(n.kind == "warning" and n not in study.notes for n in missing.notes):
        return False, f"{words}, but see the cautions about them."
    return True, f"{words}."


def _about_uncompared(study: Study) -> Iterator[str]:
    n_alone = study.account.count(study.rows["status"] == Status.NO_COMPARISON)
    share = n_alone / study.rows["n"].sum()
    if share < _MANY_SUBJECTS:
        return
    some = f"{percent(share)} of the {study.unit}s"
    if shared(study) == ["period"] and study.trial.exposure is None:
        yield (
            "Periods in which everybody had the same treatment, such as a baseline, "
            f"are not compared. That leaves out {some}."
        )
    else:
        nobody = nobody_to_compare(study)
        yield f"For {some} there was {nobody}, so the result describes the rest."


def _cautions(study: Study, by_size: Mapping[str, Row]) -> Iterator[str]:
    hidden = hidden_share(study.fitted)
    if hidden >= _MANY_PAIRS or study.margin_notes:
        effects = [note.finding for note in study.margin_notes]
        yield (
            f"Up to {percent(hidden, 0)} of the pairs cannot be ordered on a "
            f"component. {' '.join(effects) or _DILUTED}"
        )
    if study.clinical is not None:
        plain = study.without_tie_breaker.values
        if study.conclusion(plain) != study.conclusion(study.main):
            yield (
                "The conclusion depends on the tie-breaker. By the clinical levels "
                f"alone, the probability was {with_interval(plain, study.test.null)}, "
                f"and the confidence interval {study.conclusion(plain)}."
            )
    if average := by_size.get("cluster_average"):
        conclusion = study.conclusion(average.values)
        if average.fitted and conclusion != study.conclusion(study.main):
            yield (
                f"If every {study.cluster} counts equally, the confidence interval "
                f"{conclusion}."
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
    yield from _about_uncompared(study)
    notes = [
        n for n in study.notes if n.kind != "remark" and n not in study.margin_notes
    ]
    yield from (note.finding for note in notes if note.finding)
    if not all(note.finding for note in notes):
        yield (
            "A statistician should read the warning in the appendix before this is "
            "used."
        )
