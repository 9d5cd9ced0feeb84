"""A pilot's design and sizes, as a scenario can hold them."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from doorcrt._arrays import Floats, Ints, dot
from doorcrt._numbers import fixed, percent
from doorcrt.planning.scenarios._assignment import (
    PAPER_SHARES,
    Assignment,
    Schedule,
    standard_schedule,
)
from doorcrt.planning.scenarios._parameters import MOST_SIZE_CV
from doorcrt.reading._limits import MOST_LISTED, MOST_PERIODS, check_limit
from doorcrt.reading._trial import Trial, detect_design

# Below this mean, a gamma distribution raised to 2 no longer describes the sizes.
_SMALL_SIZE = 4
_NEARLY_EVEN = 0.025
# Sizes this many times apart, or this share of the pairs, would change the power.
_UNLIKE = 1.5
_FEWER_PAIRS = 0.9
# sample_size tries multiples of the rows of a schedule, so they must be few.
LONGEST_BLOCK = 10
# The share of ordinary pilots that a check may caution by mistake.
BY_CHANCE = 0.01
# Clusters are said to differ if they vary this much more than by chance.
MOST_SPREAD = 1.2


@dataclass(frozen=True)
class PilotDesign:
    """Reads a pilot's layout, and collects a caution for each feature that is lost."""

    trial: Trial
    given: Mapping[str, Any]
    cautions: list[str] = field(default_factory=list)

    def fields(self) -> dict[str, Any]:
        """Return the parameters of the design and of its sizes."""
        if self.trial.is_treated.any():
            found = self._over_time() or self._at_one_time()
        else:
            found = self._without_treatment()
        found = self._with_strata(found)
        return {"n_clusters": self.sizes.shape[0]} | found | self._sizes()

    @cached_property
    def sizes(self) -> Floats:
        """The subjects by cluster, period and arm."""
        trial, codebook = self.trial, self.trial.codebook
        n_periods = 1 if codebook.periods is None else len(codebook.periods)
        check_limit("The number of periods", n_periods, MOST_PERIODS, "Group them.")
        shape = len(codebook.clusters), n_periods, 2
        place = trial.cluster, self.period, trial.is_treated.astype(np.intp)
        counts = np.bincount(
            np.ravel_multi_index(place, shape), trial.counts, math.prod(shape)
        )
        return counts.astype(float).reshape(shape)

    @property
    def period(self) -> Ints:
        """Each row's period."""
        period = self.trial.period
        return np.zeros_like(self.trial.cluster) if period is None else period

    @cached_property
    def stratum(self) -> Ints | None:
        """Each cluster's stratum, if strata are given and hold whole clusters."""
        trial = self.trial
        if trial.stratum is None:
            return None
        stratum = np.empty(len(self.sizes), np.intp)
        stratum[trial.cluster] = trial.stratum
        return (
            stratum if np.array_equal(stratum[trial.cluster], trial.stratum) else None
        )

    def _without_treatment(self) -> dict[str, Any]:
        """Routine data show no design, but may have the periods of the planned one."""
        design, n_periods = self.given.get("design", "parallel"), self.sizes.shape[1]
        if design in ("crossover", "stepped-wedge") and n_periods > 1:
            return {"design": "parallel", "n_periods": n_periods}
        return {"design": "parallel"}

    def _over_time(self) -> dict[str, Any]:
        n_periods, is_there = self.sizes.shape[1], self.sizes > 0
        if n_periods == 1:
            return {}
        if is_there.all(axis=2).any():
            self.cautions.append(
                "Some of the pilot's clusters have both arms in one period, so the "
                "plan has no periods."
            )
            return {}
        arms = is_there[..., 1].astype(int).astype(object)
        arms[~is_there.any(axis=2)] = None
        members = Counter(map(tuple, arms.tolist()))
        counts = np.array(list(members.values()))
        by_period = self.sizes.sum(axis=(0, 2)) / is_there.sum(axis=(0, 2))
        if by_period.max() > _UNLIKE * by_period.min():
            self.cautions.append(
                f"The pilot's periods have from {fixed(by_period.min(), 0)} to "
                f"{fixed(by_period.max(), 0)} subjects a cluster; the plan's are equal."
            )
        repeats = _repeats(counts)
        for design in ("crossover", "stepped-wedge"):
            if repeats.max() == 1 and set(members) == set(
                standard_schedule(design, n_periods)
            ):
                split = self._split() if n_periods == 2 else {}
                return {"design": design, "n_periods": n_periods} | split
        rows = [row for row, n in zip(members, repeats, strict=True) for _ in range(n)]
        schedule: Schedule = tuple(sorted(rows, key=str, reverse=True))
        return {"design": "schedule", "schedule": schedule}

    def _at_one_time(self) -> dict[str, Any]:
        control, treated = self.sizes.sum(axis=1).T
        design = detect_design(treated, control, self.trial.losses)
        n, kind = design.n_clusters, design.kind
        one_arm = design.n_treated_only_clusters, design.n_control_only_clusters
        roles = (*one_arm, design.n_two_arm_clusters)
        self._compare_roles(treated, control)
        if kind == "parallel":
            is_even = abs(one_arm[0] - one_arm[1]) <= 1
            return {"design": kind, "allocation": 0.5 if is_even else one_arm[0] / n}
        found = {"design": kind} | self._split()
        usual = Assignment(kind, n, 2, 0.0, 0.5, PAPER_SHARES).roles
        return found | (
            {} if roles == usual else {"shares": tuple(k / n for k in roles)}
        )

    def _split(self) -> dict[str, float]:
        """Return the treated share of the two-arm clusters."""
        arms = self.sizes.sum(axis=1)
        control, treated = arms[arms.all(axis=1)].T
        sizes = treated + control
        share = float(treated.sum() / sizes.sum())
        if abs(share - 0.5) <= _NEARLY_EVEN or np.abs(treated - control).max() <= 1:
            share = 0.5
        planned = np.clip(np.rint(share * sizes), 1, sizes - 1)
        pairs = dot(treated, control / sizes) / dot(planned, 1 - planned / sizes)
        if pairs < _FEWER_PAIRS:
            self.cautions.append(
                "The pilot's clusters are split unevenly between the arms, which gives "
                f"{percent(float(pairs), 0)} of the plan's information, so power may "
                "be overstated."
            )
        return {"allocation": share}

    def _compare_roles(self, treated: Floats, control: Floats) -> None:
        sizes = treated + control
        role = (treated > 0) + 2 * (control > 0)
        # A cluster of one has one arm in a scenario too.
        is_free = (sizes > 1) | (role != 3).all()
        kinds = [np.log(sizes[is_free & (role == r)]) for r in np.unique(role[is_free])]
        means = np.exp([kind.mean() for kind in kinds])
        if not len(means) or means.max() <= _UNLIKE * means.min():
            return
        is_sharp = not any(map(np.ptp, kinds))
        if is_sharp or stats.f_oneway(*kinds).pvalue < BY_CHANCE:
            self.cautions.append(
                f"The pilot's clusters have from about {fixed(means.min(), 0)} to "
                f"{fixed(means.max(), 0)} subjects according to their arms; the plan's "
                "sizes are random."
            )

    def _with_strata(self, found: dict[str, Any]) -> dict[str, Any]:
        stratum = self.stratum
        if self.trial.stratum is None:
            return found
        if stratum is not None:
            members = np.bincount(stratum)
            if members.max() == 1 or len(members) == 1:
                return found
            n_treated = np.bincount(stratum, self.sizes[..., 1].any(axis=1))
            is_pair = (members == 2) & (n_treated == 1)
            if found["design"] == "parallel" and is_pair.mean() > 0.5:
                if not is_pair.all():
                    self.cautions.append(
                        f"{np.sum(~is_pair)} of the pilot's {len(members)} strata are "
                        "not pairs with a cluster in each arm; the plan's all are."
                    )
                return {"design": "matched", "n_clusters": 2 * len(members)}
            if self.given.get("design") == "matched":
                return found
        self.cautions.append(
            "A scenario has no strata but matched pairs, so power may be understated."
        )
        return found

    def _sizes(self) -> dict[str, Any]:
        sizes, given = self.sizes.sum(axis=(1, 2)), self.given
        mean = float(sizes.mean())
        cv = float(sizes.std(ddof=1)) / mean if np.ptp(sizes) else 0.0
        is_not_gamma = mean < _SMALL_SIZE or sizes.min() == 1 or cv > MOST_SIZE_CV
        is_free = not {"cluster_size", "size_cv"} & set(given)
        if cv and is_not_gamma and is_free and len(sizes) <= MOST_LISTED:
            return {"cluster_size": tuple(sizes.astype(int).tolist())}
        return {
            "cluster_size": round(mean) if "size_cv" in given else mean,
            "size_cv": cv,
        }


def _repeats(counts: Ints) -> Ints:
    """Return small numbers in the ratio of the sequences' numbers of clusters."""
    if np.ptp(counts) <= 1:
        return np.ones_like(counts)
    exact: Ints = counts // np.gcd.reduce(counts)
    if exact.sum() > LONGEST_BLOCK:
        for least in (1, 2, 3):
            near: Ints = np.rint(least * counts / counts.min()).astype(int)
            if np.allclose(near / near.sum(), counts / counts.sum(), rtol=0.1, atol=0):
                return near
    return exact
