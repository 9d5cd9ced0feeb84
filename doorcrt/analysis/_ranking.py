"""What each subject's events say of its rank, when some of them are unknown."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from doorcrt._arrays import Bools, Ints
from doorcrt.analysis._observation_weights import Stage
from doorcrt.reading._columns import MISSING, Column
from doorcrt.reading._labels import listing, plural, show
from doorcrt.reading._ranked import TIE_MARK

# Fewer blank ranks than this number, or than this share, bring no caution.
_MANY_BLANKS = 5
_LARGE_SHARE = 0.02


@dataclass(frozen=True)
class Ranking:
    """The range of levels in which each subject can lie. Level 0 is the best."""

    names: list[Any]
    best: Ints  # if none of the unknown events happened
    worst: Ints  # if they all did
    stages: list[Stage]  # the order in which the values settle a rank
    is_mild: Bools  # free of an event that would have settled the rank at its worst

    @classmethod
    def by_levels(cls, levels: dict[Any, list[Column]]) -> "Ranking":
        """Give each subject the worst level that one of its events puts it in."""
        *_, last = levels.values()
        is_at_risk = np.ones(len(last[0].codes), bool)
        best, worst = np.zeros((2, len(is_at_risk)), np.intp)
        stages = []
        for level, events in reversed(list(enumerate(levels.values()))):
            for event in events:
                best = np.maximum(best, level * (event.codes == 1))
                worst = np.maximum(worst, level * (event.codes != 0))
                stages.append(Stage(event.name, is_at_risk, event.codes >= 0))
                is_at_risk = is_at_risk & (event.codes == 0)
        is_mild = np.any([event.codes == 0 for event in last], axis=0)
        return cls(list(levels), best, worst, stages, is_mild)

    @classmethod
    def by_count(cls, events: list[Column], death: Column | None) -> "Ranking":
        """Count each subject's events, and put death after any number of them."""
        codes = np.array([event.codes for event in events])
        best = (codes == 1).sum(axis=0)
        worst = (codes != 0).sum(axis=0)
        names = [plural(count, "event") for count in range(len(events) + 1)]
        everyone = np.ones(len(best), bool)
        gappy = " or ".join(event.name for event in events if event.n_missing)
        counted = Stage(gappy, everyone, best == worst)
        if death is None:
            return cls(names, best, worst, [counted], ~everyone)
        is_alive = death.codes == 0
        best[death.codes == 1] = len(names)
        worst[~is_alive] = len(names)
        stages = [
            Stage(death.name, everyone, death.codes >= 0),
            counted._replace(is_at_risk=is_alive),
        ]
        return cls([*names, "death"], best, worst, stages, is_alive)

    @property
    def settled(self) -> Ints:
        """Each subject's level, or MISSING if an unknown value could change it."""
        return np.where(self.best == self.worst, self.best, MISSING)

    def levels(self, missing: str | None) -> Ints:
        """Return each subject's level under a rule for the unknown events."""
        if missing == "worst":
            return self.worst
        return self.best if missing == "best" else self.settled

    def blank_cautions(self) -> list[str]:
        """Caution when the subjects who are left blank are the milder ones."""
        n_blank = int((self.is_mild & (self.settled < 0)).sum())
        if n_blank < _MANY_BLANKS or n_blank <= _LARGE_SHARE * len(self.best):
            return []
        return [
            f"A missing event leaves {n_blank:,} of the milder subjects with no rank. "
            "Omitting them biases the result, even if events are missing by chance. "
            "Pass missing='blank' and use this ranker's observation_weights, or pass "
            "missing='worst' or 'best'."
        ]


class TieBreaker:
    """A column that orders the subjects within each level of a `Ranking`."""

    def __init__(
        self, ranking: Ranking, column: Column, higher_is_better: bool
    ) -> None:
        if higher_is_better:
            column = column.reordered(np.arange(len(column.values))[::-1])
        self._ranking = ranking
        self._column = column
        self._is_known = column.codes >= 0
        self._settled = ranking.settled
        # The dead, say, have no length of stay, and need none.
        of_last = self._is_known[self._settled == len(ranking.names) - 1]
        self._n_divided = len(ranking.names) - (of_last.size > 0 and not of_last.any())

    @property
    def stages(self) -> list[Stage]:
        """A last stage in each level, for those who have passed the others."""
        is_kept = np.ones(len(self._settled), bool)
        for stage in self._ranking.stages:
            is_kept &= stage.is_seen | ~stage.is_at_risk
        return [
            Stage(
                f"{self._column.name} in the level {show(name)}",
                is_kept & (self._settled == level),
                self._is_known,
            )
            for level, name in enumerate(self._ranking.names[: self._n_divided])
        ]

    def levels(self, missing: str | None) -> tuple[Ints, list[str], list[Any]]:
        """Return each subject's finer level, and their names and clinical levels."""
        keys = self._keys(missing)
        used = np.unique(keys[keys >= 0])
        if missing in ("worst", "best"):
            # One scale for both lets a user take each arm's ranks from one of them.
            used = np.union1d(self._keys("worst"), self._keys("best"))
        suffixes = [TIE_MARK + as_text(value) for value in self._column.values] + [""]
        labels = []
        clinical = []
        for key in used.tolist():
            level, suffix = divmod(key, len(suffixes))
            labels.append(f"{self._ranking.names[level]}{suffixes[suffix]}")
            clinical.append(self._ranking.names[level])
        return np.where(keys >= 0, used.searchsorted(keys), MISSING), labels, clinical

    def blank_cautions(self, missing: str | None) -> list[str]:
        """Caution when a gap in the column unranks those whose level is known."""
        names = self._ranking.names
        is_blank = self._keys(missing) < 0
        level = self._settled[self._settled >= 0]
        lost = np.bincount(level[is_blank[self._settled >= 0]], minlength=len(names))
        if missing == "blank":  # weights allow for any loss but that of a whole level
            lost[lost < np.bincount(level, minlength=len(names))] = 0
        hit = np.flatnonzero(lost)
        if not hit.size:
            return []
        levels = listing([names[i] for i in hit], lost[hit])
        return [
            f"{self._column.name} is missing in the level {levels}, so those subjects "
            "have no rank, and omitting them biases the result. If it does not apply "
            "there, fill in one value; otherwise use this ranker's observation_weights."
        ]

    def _keys(self, missing: str | None) -> Ints:
        """Number the pairs of a level and a value in order, or give MISSING."""
        n_values = len(self._column.values)
        level = self._ranking.levels(missing)
        place = self._column.codes
        if missing in ("worst", "best"):
            end = max(n_values - 1, 0) if missing == "worst" else 0
            place = np.where(self._is_known, place, end)
        place = np.where(level < self._n_divided, place, n_values)
        keys = level * (n_values + 1) + place
        return np.where((level >= 0) & (place >= 0), keys, MISSING)


def as_text(label: Any) -> str:
    """Return text as it is, and any other label as it is shown."""
    return label if isinstance(label, str) else show(label)
