"""What the reader must be told about probability weights."""

import numpy as np

from doorcrt._arrays import NOISE, Floats, Ints, dot, reciprocal, sum_by, total
from doorcrt._numbers import fixed, percent
from doorcrt._problems import Note
from doorcrt.reading._labels import plural
from doorcrt.reading._losses import describe_by_arm
from doorcrt.reading._roster import NEITHER
from doorcrt.reading._trial import Trial

# A subject dominates with this share of its arm's weight, and this many times the mean
# weight of the others.
_DOMINANT_SHARE = 0.15
_DOMINANT_RATIO = 10
_MOST_CLUSTERING = 3
# Inverse chances of being observed sum to about the size of their arm.
_MOST_WEIGHT_PER_SUBJECT = 1.1
_PREVIEW = 1000


def describe_weights(trial: Trial) -> tuple[str, list[Note]]:
    """Return the summary's line on a trial's probability weights, and any notes."""
    weights = trial.weights
    assert weights is not None
    heaviest = int(weights.argmax())
    low = weights.min()
    high = weights[heaviest]
    effective = _effective_size(trial, high)
    line = (
        f"from {low:.3g} to {high:.3g}; effective sample size {fixed(effective, 1)}; "
        f"{_describe_weightless(trial)}"
    )

    notes = []
    if low < high and _are_whole(weights[:_PREVIEW]) and _are_whole(weights):
        advice = (
            "The probability weights are all whole numbers. If they count subjects, "
            "pass them as sample_weight, or the standard error is wrong."
        )
        notes.append(Note("advice", "", advice))
    if share := dominant_share(trial, heaviest):
        finding = (
            f"One subject has {percent(share, 0)} of its arm's probability weight, "
            f"and the effective sample size is {fixed(effective, 1)} of "
            f"{trial.n_subjects:,}."
        )
        advice = "Check the weights' model, or cap them."
        notes.append(Note("warning", finding, advice))
    return line, notes


def dominant_share(trial: Trial, row: int) -> float:
    """Return a subject's share of its arm's weight if it dominates, and otherwise 0."""
    if trial.weights is None:
        return 0.0
    in_arm = trial.is_treated == trial.is_treated[row]
    weights = _within_range(trial.weights, trial.weights[row])
    mass = weights if trial.counts is None else weights * trial.counts
    share = float(weights[row] / np.einsum("i,i", mass, in_arm))
    if share <= _DOMINANT_SHARE:
        return 0.0
    n_others = trial.sizes[in_arm].sum() - 1
    if share * n_others <= _DOMINANT_RATIO * (1 - share):
        return 0.0
    return share


def moves_between_clusters(cluster: Ints, gains: Floats, sizes: Floats) -> bool:
    """Tell whether whole clusters gain or lose weight, beyond chance.

    With g each subject's gain, R = sum_i (sum_j g_ij)**2 / sum_ij g_ij**2 is about 1
    if subjects gain and lose independently.
    """
    gains = _within_range(gains, np.abs(gains).max())
    by_cluster = sum_by(cluster, sizes * gains, int(cluster.max()) + 1)
    squares = dot(sizes * gains, gains)
    return bool(dot(by_cluster, by_cluster) > _MOST_CLUSTERING * squares)


def about_uneven_losses(trial: Trial) -> list[Note]:
    """Tell if weights for missing outcomes leave whole clusters short."""
    roster = trial.roster
    if roster.is_unclustered or not _may_be_inverse_chances(trial):
        return []
    weights = np.zeros(len(roster))
    weights[trial.places] = trial.weights
    arm = roster.arm_codes(trial.codebook.treated, trial.codebook.control)
    cluster, _ = roster.key("cluster")
    sizes = roster.sizes * (arm != NEITHER) * (cluster >= 0)
    means = sum_by(arm, sizes * weights, 3) * reciprocal(sum_by(arm, sizes, 3))
    if means.max() > _MOST_WEIGHT_PER_SUBJECT:  # they also stand for other people
        return []
    gains = weights * reciprocal(means)[arm] - 1
    if not moves_between_clusters(np.maximum(cluster, 0), gains, sizes):
        return []
    finding = (
        "Some clusters lost more outcomes than others, which the weights do not make "
        "up for. If those clusters also fare differently, the estimate is biased."
    )
    advice = "Add the cluster to observation_weights, as a categorical predictor."
    return [Note("advice", finding, advice)]


def _may_be_inverse_chances(trial: Trial) -> bool:
    """Tell whether the weights could be one over the chances of having an outcome."""
    assert trial.weights is not None
    if trial.weights.min() < 1 - NOISE or trial.weights.max() < 1 + NOISE:
        return False
    return bool(trial.losses.weightless.rows.outcome_gaps().any())


def _effective_size(trial: Trial, largest: float) -> float:
    assert trial.weights is not None
    weights = _within_range(trial.weights, largest)
    mass = weights if trial.counts is None else weights * trial.counts
    return float(total(mass) ** 2 / dot(mass, weights))


def _within_range(values: Floats, largest: float) -> Floats:
    """Scale values if their squares could overflow, and only then: a copy is slow."""
    if largest == 0 or 1e-100 < largest < 1e100:
        return values
    return values / largest


def _describe_weightless(trial: Trial) -> str:
    counts = trial.losses.weightless.by_arm
    if not counts.any():
        return "no subject without one"
    arms = describe_by_arm(
        counts[:2], trial.arm_sizes + trial.losses.dropped.by_arm[:2]
    )
    return f"{plural(int(counts.sum()), trial.codebook.noun)} with none: {arms}"


def _are_whole(weights: Floats) -> bool:
    return not (weights % 1).any()
