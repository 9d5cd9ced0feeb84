"""The parameters of a scenario, as a pilot trial shows them."""

from collections.abc import Collection
from typing import Any

import numpy as np

from doorcrt._arrays import Floats, dot, total
from doorcrt._problems import NotEstimableError
from doorcrt.planning._model import MOST_ICC, LatentModel
from doorcrt.reading._design import detect_design
from doorcrt.reading._trial import Trial
from doorcrt.scores._pairs import PairScores
from doorcrt.scores._table import midranks

# Fifty equal levels leave 99.96% of a continuous outcome's rank variance.
_MOST_LEVELS = 50
# Below this mean, a gamma distribution raised to 2 no longer describes the sizes.
_SMALL_SIZE = 4


def pilot_fields(trial: Trial, given: Collection[str]) -> dict[str, Any]:
    """Return what the pilot says, without estimating what is `given`."""
    scores = PairScores.of(trial)
    design = detect_design(scores.n_treated, scores.n_control, trial.codebook)
    found: dict[str, Any] = {"design": design.kind, "n_clusters": design.n_clusters}
    if "cluster_size" not in given or "size_cv" not in given:
        found |= _sizes(scores.n_treated + scores.n_control, given)
    treated, control = scores.level_counts()
    if "probabilities" not in given:
        if np.count_nonzero(control) < 2:
            raise NotEstimableError(
                "All of the pilot's controls have one level. Pass probabilities=."
            )
        found["probabilities"] = _probabilities(control)
    if "icc" not in given and "rank_icc" not in given:
        icc = _rank_icc(scores)
        shares = found.get("probabilities") or _probabilities(treated + control)
        highest = LatentModel(shares, MOST_ICC).rank_icc
        found["rank_icc"] = float(np.clip(icc, 0.0, highest))
    return found


def _sizes(sizes: Floats, given: Collection[str]) -> dict[str, Any]:
    mean = float(sizes.mean())
    cv = float(sizes.std(ddof=1)) / mean if np.ptp(sizes) else 0.0
    if cv and mean < _SMALL_SIZE and not {"cluster_size", "size_cv"} & set(given):
        return {"cluster_size": tuple(sizes.astype(int).tolist())}
    return {"cluster_size": round(mean) if "size_cv" in given else mean, "size_cv": cv}


def _probabilities(counts: Floats) -> tuple[float, ...]:
    shares = counts / counts.sum()
    if len(shares) > _MOST_LEVELS:
        shares = np.bincount((midranks(shares) * _MOST_LEVELS).astype(int), shares)
        shares = shares[shares > 0]
    return tuple(shares.tolist())


def _rank_icc(scores: PairScores) -> float:
    """Match the ranks' sums of squares to their expectations.

    Centring each arm takes away part of the variation between clusters, so the plain
    estimate is too low in a small pilot, and a trial planned on it would be too small.
    """
    sizes = scores.n_treated + scores.n_control
    ratio = 1 + scores.rank_icc * dot(sizes, sizes - 1) / sizes.sum()
    n_free, trace, norm = centring(scores.n_treated, scores.n_control)
    if not norm * n_free > trace**2 * (1 + 1e-9) or trace < 1e-9 * n_free:
        raise NotEstimableError(
            "The pilot cannot show an ICC: it needs more clusters, or clusters of more "
            "than one subject. Pass icc= or rank_icc=."
        )
    return float((ratio * n_free - trace) / (norm - trace + ratio * (n_free - trace)))


def centring(n_treated: Floats, n_control: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the trace of M, and the trace and squared norm of Z'MZ.

    M centres each arm, and Z marks the clusters. With an ICC of r, the centred values'
    sum of squares has a mean in proportion to (1 - r) * first + r * second, and that of
    their cluster totals to (1 - r) * second + r * third.
    """
    sizes = n_treated + n_control
    t, c = (arm / np.sqrt(total(arm))[..., None] for arm in (n_treated, n_control))
    removed = t**2 + c**2
    overlaps = dot(t, t) ** 2 + dot(c, c) ** 2 + 2 * dot(t, c) ** 2
    norm = dot(sizes, sizes - 2 * removed) + overlaps
    return total(sizes) - 2, total(sizes - removed), norm
