"""Whether one fit is the same trial as another, later on."""

import numpy as np

from doorcrt._arrays import Floats
from doorcrt.estimators._fitted import FittedTrial, align_clusters
from doorcrt.estimators._same_analysis import difference
from doorcrt.reading._labels import listing, plural, show

_MOST_WITHDRAWN = 0.25  # of the subjects, unless they are one cluster


class Growth:
    """The subjects of two fits, each in shape (2 arms, n_clusters)."""

    def __init__(self, before: FittedTrial, now: FittedTrial) -> None:
        self._before = before
        self._now = now
        arms = zip(before.arm_sizes(), now.arm_sizes(), strict=True)
        aligned = [align_clusters([before, now], arm) for arm in arms]
        self._by_cluster = np.stack(aligned, axis=1)
        sizes = self._by_cluster
        if before.codebook.is_unclustered:
            # Rows may have moved, so only the totals can be compared.
            sizes = sizes.sum(axis=-1, keepdims=True)
        self._was, self._has = sizes
        self._gone: Floats = np.maximum(self._was - self._has, 0)

    def problem(self) -> str:
        """Say why the later fit cannot follow the other, as words between the two."""
        if name := difference(self._before, self._now):
            return f"differs in its {name} from"
        return self._lack_of_progress() or self._lack_of_subjects()

    def notes(self) -> list[str]:
        """Note any withdrawals, and any change in what is averaged."""
        notes = []
        if self._gone.any():
            subjects = plural(int(self._gone.sum()), "subject")
            clusters = ""
            if lost := self._lost_clusters():
                clusters = f", among them all of cluster {lost}"
            notes.append(
                f"At least {subjects} of the analysis before withdrew or went "
                f"missing{clusters}. Check that this is unrelated to the outcomes."
            )
        times = self._now.codebook.exposures
        if times is not None and not times.equals(self._before.codebook.exposures):
            notes.append(
                "This average is over other exposure times than the one before, so the "
                "two estimate the same thing only if the effect is constant."
            )
        return notes

    def are_matched(self) -> bool:
        """Tell whether the rows' labels seem to name the same subjects in both fits."""
        was, has = self._by_cluster
        is_shared = was.any(axis=0) & has.any(axis=0)
        if is_shared.sum() < (1 - _MOST_WITHDRAWN) * was.sum():
            return False
        return np.array_equal(was[:, is_shared], has[:, is_shared])

    def _lack_of_progress(self) -> str:
        progress = _n_complete(self._now) - _n_complete(self._before)
        if progress > 0 or (self._has > self._was).any():
            return ""
        if self._gone.any():
            return "has fewer subjects than"
        if progress < 0:
            return "has fewer events than"
        results = [[f.estimate.value, f.estimate.se] for f in (self._before, self._now)]
        if np.allclose(results[0], results[1], rtol=1e-12, atol=0, equal_nan=True):
            return "has the same data as"
        return ""

    def _lack_of_subjects(self) -> str:
        has_left = (self._was > 0) & (self._has == 0)
        has_come = (self._was == 0) & (self._has > 0)
        has_switched = (has_left & has_come[::-1]).any(axis=0)
        if has_switched.any():
            label = self._before.codebook.clusters[int(has_switched.argmax())]
            return f"lacks an arm that cluster {show(label)} had at"
        are_many = self._gone.sum() > _MOST_WITHDRAWN * self._was.sum()
        if not are_many or self._gone.any(axis=0).sum() == 1:
            return ""
        if lost := self._lost_clusters():
            return f"lacks cluster {lost} of"
        return "lacks many subjects of"

    def _lost_clusters(self) -> str:
        if self._before.codebook.is_unclustered:
            return ""
        labels = self._before.codebook.clusters  # they come first in the alignment
        is_lost = ~self._has[:, : len(labels)].any(axis=0)
        if not is_lost.any():
            return ""
        return listing(labels[is_lost].tolist())


def _n_complete(fitted: FittedTrial) -> float:
    """Count the events and the other complete values, over all tiers."""
    counts = fitted.level_counts().sum(axis=0)
    n_complete = 0.0
    for tier in fitted.codebook.tiers:
        is_counted = tier.is_complete
        if tier.has_event is not None:
            is_counted = is_counted | tier.has_event
        n_complete += float(counts[is_counted].sum())
    return n_complete
