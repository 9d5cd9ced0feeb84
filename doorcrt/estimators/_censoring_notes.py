"""What the reader must be told about the weights of `KaplanMeier`."""

from collections.abc import Iterable

import numpy as np

from doorcrt._arrays import Bools, Floats, sum_by
from doorcrt._numbers import fixed, percent
from doorcrt._problems import Note
from doorcrt.estimators._weight_notes import dominant_share, moves_between_clusters
from doorcrt.methods._adjusted import AdjustedMethod
from doorcrt.methods._between import CensoredBetweenWeights
from doorcrt.methods._hybrid import Method
from doorcrt.methods._method import PairMethod
from doorcrt.methods._redistribution import given_weights
from doorcrt.reading._labels import show
from doorcrt.reading._losses import describe_by_arm
from doorcrt.reading._tiers import follow_up, stops_early
from doorcrt.reading._times_and_measurements import TimeToEvent
from doorcrt.reading._trial import Trial
from doorcrt.strategies._weighting import SampleSizeWeights

# Shares of an arm.
_MOST_STRANDED = 0.05
_MOST_STOPPED_EARLY = 0.05
# An event looks final if, for this share, follow-up stops soon after it.
_FINAL_SHARE = 0.8
_SOON = 0.02  # a share of the horizon
_SEVERAL = 5
_MOST_CENSORED = 0.1  # a share of such an event's subjects
_EARLIER = "Use an earlier horizon, which more subjects of each arm reached."


def describe_censoring(given: Trial, weighed: Trial) -> str:
    """Return the summary's line, from the trial before and after its weights moved."""
    assert given.follow_up is not None
    _, is_complete = given.follow_up
    incomplete = _by_arm(given, 1.0 - is_complete)
    growth = given_weights(weighed) / given_weights(given)
    return (
        f"Kaplan-Meier weights at the horizon {show(given.codebook.horizon)}, the "
        f"largest {fixed(growth.max(), 2)}; follow-up incomplete: "
        f"{describe_by_arm(incomplete, given.arm_sizes - incomplete)}"
    )


def censoring_notes(given: Trial, weighed: Trial, method: Method) -> list[Note]:
    """Return any warnings, and a remark on the estimand that agrees with them."""
    warnings = [
        *_about_stranded_weight(weighed, method),
        *_about_one_survivor(given, weighed),
        *_about_times(given),
        *_about_shared_follow_up(given, weighed, method),
    ]
    if warnings:
        estimand = "The analysis is of the outcome at the horizon."
    else:
        estimand = (
            "The estimate is that at the horizon, as if nobody were censored before it."
        )
    assumption = "It assumes that censoring is unrelated to the outcome within each arm"
    remark = Note("remark", f"{estimand} {assumption}{_of_each_block(given, method)}.")
    return [*warnings, remark]


def _of_each_block(trial: Trial, method: Method) -> str:
    if method.parts[0].kind == "within":
        return " of each cluster"
    blocks = {"stratum": trial.stratum, "period": trial.period}
    names = [name for name, codes in blocks.items() if codes is not None]
    if not names:
        return ""
    return f" of each {' and '.join(names)}"


def _about_stranded_weight(weighed: Trial, method: Method) -> list[Note]:
    assert weighed.follow_up is not None
    _, is_complete = weighed.follow_up
    weights = given_weights(weighed)
    shares = _by_arm(weighed, weights * ~is_complete) / _by_arm(weighed, weights)
    if shares.max() <= _MOST_STRANDED:
        return []
    finding = (
        f"{percent(shares.max(), 0)} of an arm's weight stays on censored subjects, "
        "because nobody was followed longer. The estimate is then not that at the "
        "horizon."
    )
    advice = "Use an earlier horizon"
    if method.parts[0].kind == "within":
        advice += (
            ", or, if the clusters are small, as paired eyes are, BetweenClusterDOOR"
        )
    elif _of_each_block(weighed, method):
        advice += ", or larger strata and periods; for paired eyes, BetweenClusterDOOR"
    return [Note("warning", finding, f"{advice}.")]


def _about_one_survivor(given: Trial, weighed: Trial) -> list[Note]:
    heaviest = int(given_weights(weighed).argmax())
    share = dominant_share(weighed, heaviest)
    if not share:
        return []
    if dominant_share(given, heaviest):  # the user's own weight has its own warning
        return []
    finding = (
        f"One subject has {percent(share, 0)} of its arm's weight, because it stands "
        "in for many who were censored. The estimate can be far off, and the "
        "confidence interval may not show it."
    )
    return [Note("warning", finding, _EARLIER)]


def rests_on_one_subject(notes: Iterable[Note]) -> bool:
    """Tell from a fit's notes whether censoring left one subject to carry an arm."""
    return any(note.advice == _EARLIER for note in notes)


def _about_times(trial: Trial) -> list[Note]:
    """Warn if the tiers disagree on when follow-up ended."""
    times = follow_up(trial.codebook.tiers)
    if times is None:
        return []
    latest, is_complete = times
    return [
        *_about_early_tiers(trial, latest),
        *_about_times_past_an_ending(trial, latest, is_complete),
    ]


def _about_early_tiers(trial: Trial, latest: Floats) -> list[Note]:
    notes = []
    for place, tier in enumerate(trial.codebook.tiers, start=1):
        if tier.follow_up is None:
            continue
        is_early = stops_early(tier, latest)[trial.level]
        early = _by_arm(trial, is_early.astype(float))
        if (early <= _MOST_STOPPED_EARLY * trial.arm_sizes).all():
            continue
        finding = (
            f"Follow-up for component {place} of the outcome stopped before the "
            "horizon, while that for another component went on, in "
            f"{describe_by_arm(early, trial.arm_sizes - early)}. The censoring weights "
            "do not make up for this, which draws the estimate toward 0.5."
        )
        advice = (
            "KaplanMeier needs one censoring time for each subject. If the end of "
            f"follow-up for {show(tier.name)} is known even after its event, censor "
            "every tier there."
        )
        notes.append(Note("warning", finding, advice))
    return notes


def _about_times_past_an_ending(
    trial: Trial, latest: Floats, is_complete: Bools
) -> list[Note]:
    """Warn if an event looks like death, but a later time has its subjects censored."""
    counts = np.bincount(trial.level, trial.sizes, len(latest))
    notes = []
    for place, tier in enumerate(trial.codebook.tiers, start=1):
        if not isinstance(tier.priority, TimeToEvent):
            continue
        assert tier.has_event is not None
        assert tier.follow_up is not None
        ends_soon = tier.has_event & (latest - tier.follow_up <= _SOON * tier.horizon)
        n_events = int(counts @ tier.has_event)
        n_censored = int(counts @ (ends_soon & ~is_complete))
        looks_final = counts @ ends_soon > _FINAL_SHARE * n_events
        if not looks_final or n_censored < max(_SEVERAL, _MOST_CENSORED * n_events):
            continue
        finding = (
            f"Follow-up nearly always stops at the event of component {place}, yet "
            f"{n_censored:,} who had that event are taken as censored just after it, "
            "because some have a later time on another component. If the event ends "
            "follow-up, as death does, the estimate is biased."
        )
        advice = (
            f"In that case, make no time later than {show(tier.name)} in any row that "
            "has its event."
        )
        notes.append(Note("warning", finding, advice))
    return notes


def _about_shared_follow_up(given: Trial, weighed: Trial, method: Method) -> list[Note]:
    if weighed.refitting is None:  # no weight left its cluster
        return []
    if isinstance(method, AdjustedMethod):
        icc, _ = method.correlation._parameters()
        if icc == 0:
            return []
        advice = "Use correlation=Independent()."
    elif _is_by_size(weighed, method):
        return []
    else:
        advice = (
            "Use SampleSizeWeights and, for the cluster average, a probability_weight "
            "of 1 / cluster size."
        )
    gains = given_weights(weighed) - given_weights(given)
    if not moves_between_clusters(given.cluster, gains, given.sizes):
        return []
    finding = (
        "Clusters differ in their length of follow-up, and this analysis does not "
        "weight them by their size. Early events then count for too much, which can "
        "bias the estimate."
    )
    return [Note("warning", finding, advice)]


def _is_by_size(weighed: Trial, method: Method) -> bool:
    assert isinstance(method, PairMethod)
    if type(method.weighting) is SampleSizeWeights:
        return True
    weights = method.weigh(method.score(weighed))
    assert isinstance(weights, CensoredBetweenWeights)
    return weights.are_by_size


def _by_arm(trial: Trial, values: Floats) -> Floats:
    """Sum over the treated subjects, and over the controls."""
    return sum_by((~trial.is_treated).astype(np.intp), values * trial.sizes, 2)
