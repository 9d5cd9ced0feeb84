"""Who was left out of an analysis: by arm, by cluster and by column."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints, sum_by
from doorcrt._numbers import percent
from doorcrt._problems import Note
from doorcrt.reading._arguments import ReadOptions
from doorcrt.reading._columns import read_column
from doorcrt.reading._keys import strict_key
from doorcrt.reading._labels import plural
from doorcrt.reading._layout import Layout
from doorcrt.reading._roster import Roster

# A loss brings a warning if it is of this many subjects, and large or uneven.
_SEVERAL = 5
_LARGE_SHARE = 0.2
_UNEVEN_SHARES = 0.1


@dataclass(frozen=True)
class Losses:
    """The rows of a roster that an analysis left out. It is false if there are none."""

    rows: Roster
    arm: Ints  # TREATED, CONTROL or NEITHER

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def dropped(self) -> "Losses":
        """Those whom only a missing value kept out."""
        return self._take(self.rows.has_weight)

    @property
    def weightless(self) -> "Losses":
        """Those whose probability weight is zero."""
        return self._take(~self.rows.has_weight)

    @property
    def by_arm(self) -> Floats:
        """The numbers of treated subjects, of controls, and of those in neither arm."""
        return sum_by(self.arm, self.rows.sizes, 3)

    @property
    def cause(self) -> str:
        """Why these rows were left out."""
        causes = {"missing values": self.dropped, "weights of zero": self.weightless}
        return " or ".join(words for words, rows in causes.items() if rows)

    def gaps(self) -> dict[str, Bools]:
        """Mark, for each needed column that has gaps, the rows that lack it."""
        found: dict[str, Bools] = {}
        for column in self.rows.gappy_columns(self.rows.needed):
            found[column.name] = found.get(column.name, False) | (column.codes < 0)
        return found

    def name_gaps(self, noun: str = "subject") -> str:
        """Name the columns that have gaps, as in "y (3 subjects)"."""
        counts = {name: self.rows.sizes[gap].sum() for name, gap in self.gaps().items()}
        return ", ".join(
            f"{name} ({plural(int(n), noun)})" for name, n in counts.items()
        )

    def whole_clusters(self, kept: pd.Index) -> list[Any]:
        """Return the labels of the clusters that are not among those `kept`."""
        if not self or self.rows.is_unclustered:
            return []
        _, labels = self.rows.key("cluster")
        present = set(map(strict_key, kept.tolist()))
        return [label for label in labels.tolist() if strict_key(label) not in present]

    def uneven_caution(self, kept: Floats, layout: Layout, where: str) -> list[Note]:
        """Caution when the arms lost very different shares."""
        lost = self.dropped.by_arm[:2]
        shares = lost / np.maximum(self.by_arm[:2] + kept, 1)
        if np.ptp(shares) <= _UNEVEN_SHARES:
            return []
        return self._caution(kept, layout, where, "The arms lost different shares")

    def large_caution(self, kept: Floats, layout: Layout) -> list[Note]:
        """Caution when many were dropped."""
        if self.dropped.by_arm.sum() <= _LARGE_SHARE * (self.by_arm.sum() + kept.sum()):
            return []
        return self._caution(kept, layout, "", "That is a large share")

    def _caution(
        self, kept: Floats, layout: Layout, where: str, cause: str
    ) -> list[Note]:
        dropped = self.dropped
        n_lost = int(dropped.by_arm.sum())
        if n_lost < _SEVERAL:
            return []
        noun = layout.noun
        arms = describe_by_arm(dropped.by_arm[:2], kept + self.weightless.by_arm[:2])
        # Over all periods, the controls would include the treated group's baseline.
        arms = "" if layout.treatment_changes and not where else f": {arms}"
        finding = (
            f"{plural(n_lost, noun)}{where} were dropped for a missing value{arms}. "
            f"{cause}, so those left may not be comparable."
        )
        advice = (
            f"Values are missing in {dropped.name_gaps(noun)}. See observation_weights "
            "and tipping_point."
        )
        return [Note("data", finding, advice)]

    def _take(self, chosen: Bools) -> "Losses":
        if chosen.all():
            return self
        return Losses(self.rows.take(chosen), self.arm[chosen])


_NOBODY = np.zeros(0, np.intp)
NO_LOSSES = Losses(
    Roster({"treatment": [read_column("treatment", _NOBODY)]}, ReadOptions()), _NOBODY
)


def describe_by_arm(found: Floats, others: Floats) -> str:
    """Put in words some treated and controls, with their shares of their arms."""
    shares = found / np.maximum(found + others, 1)
    return (
        f"{found[0]:,.0f} treated ({percent(shares[0], 0)}), "
        f"{found[1]:,.0f} control ({percent(shares[1], 0)})"
    )
