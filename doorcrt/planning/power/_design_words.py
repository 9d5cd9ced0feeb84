"""A planned trial's design and sizes, in words."""

import math
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from doorcrt._numbers import fixed, percent
from doorcrt.planning.scenarios._assignment import Assignment
from doorcrt.reading._labels import joined, plural

_MOST_LISTED_SIZES = 30
_CELLS = {1: "T", 0: "C", None: "-"}


def trial_sentences(assignment: Assignment, may_stop: bool) -> Iterator[str]:
    """Say who is randomized, how, and who is lost."""
    opening = "Unless it stops early, the" if may_stop else "The"
    yield f"The design is {_design_words(assignment)}."
    about = "about " if assignment.size_cv else ""
    yield (
        f"{opening} trial will enrol {about}{fixed(assignment.n_drawn, 0)} subjects in "
        f"{assignment.n_clusters:,} clusters, {_size_words(assignment)}."
    )
    if assignment.design == "matched" and (
        assignment.size_cv or np.ptp(assignment.size)
    ):
        yield "The pairs are not matched on size."
    allocation = as_percent(assignment.drawn_allocation)
    if allocation != as_percent(assignment.allocation):
        yield (
            "A cluster with both arms aims to treat "
            f"{as_percent(assignment.allocation)}, but keeps a subject in each arm."
        )
    if assignment.n_periods > 1:
        if assignment.allocation == 0.5:
            shared = "are shared equally between its periods"
        else:
            shared = (
                f"come from both periods, {allocation} of them from the treated one"
            )
        yield (
            f"A cluster's subjects {shared}, and each is measured once. The treatment "
            "effect is immediate and constant."
        )
    losses = {"clusters": assignment.cluster_dropout, "subjects": assignment.dropout}
    lost = [
        f"{as_percent(share)} of the {who}" for who, share in losses.items() if share
    ]
    if lost:
        n_left = fixed(assignment.n_drawn * assignment.retained, 0)
        yield (
            f"We expect to lose the outcomes of {' and then of '.join(lost)}, "
            f"completely at random, which leaves about {n_left}."
        )


def _design_words(assignment: Assignment) -> str:
    """Name the design, and say how its clusters are shared out."""
    treated, control, both = assignment.roles
    split = f"{as_percent(assignment.drawn_allocation)} of the subjects"
    members = assignment.members
    periods = plural(assignment.n_periods, "period")
    if assignment.design == "parallel":
        controls = plural(control, "control cluster")
        return f"parallel, with {treated:,} treated and {controls}"
    if assignment.design == "matched":
        return f"{plural(treated, 'matched pair')} of a treated and a control cluster"
    if assignment.design == "two-group":
        return f"randomization within clusters, with {split} treated"
    if assignment.design == "mixture":
        return (
            f"a mixture of clusters: {treated:,} wholly treated, {control:,} wholly "
            f"control, and {both:,} with {split} treated"
        )
    if assignment.design == "crossover":
        return (
            f"a cluster crossover that alternates over {periods}, with treatment first "
            f"in {plural(members[0], 'cluster')} and control first in {members[1]:,}"
        )
    if assignment.design == "stepped-wedge":
        return (
            f"a stepped wedge of {periods}, in which all start as controls and groups "
            f"of {joined(f'{n:,}' for n in members)} switch in turn"
        )
    return f"a schedule of {periods}, with {_sequences(assignment)}"


def _sequences(assignment: Assignment) -> str:
    n_clusters: Counter[str] = Counter()
    for row, n in zip(assignment.schedule or (), assignment.members, strict=True):
        n_clusters["".join(_CELLS[cell] for cell in row)] += n
    listed = joined(
        f"{plural(n, 'cluster')} in sequence {row}" for row, n in n_clusters.items()
    )
    key = "T is treatment, C is control"
    if "-" in "".join(n_clusters):
        key += ", and a dash is not observed"
    return f"{listed} ({key})"


def _size_words(assignment: Assignment) -> str:
    """Describe the clusters' sizes, as words to follow their number."""
    size = assignment.size
    if assignment.size_cv:
        is_raised = assignment.n_drawn > assignment.n_subjects
        raised = ", raised to 2 if smaller" if is_raised else ""
        return (
            f"whose sizes are gamma distributed with a mean of {size:,.7g} and a "
            f"coefficient of variation of {assignment.size_cv:.3g}{raised}"
        )
    sizes, counts = np.unique(size, return_counts=True)
    if len(sizes) == 1:
        return f"each of size {sizes[0]:,}"
    if len(sizes) > _MOST_LISTED_SIZES:
        return (
            f"whose known sizes run from {sizes[0]:,} to {sizes[-1]:,}, with a mean of "
            f"{fixed(sizes @ counts / counts.sum(), 1)} and a coefficient of variation "
            f"of {np.std(size) / np.mean(size):.3g}"
        )
    listed = (f"{n:,} of size {m:,}" for m, n in zip(sizes, counts, strict=True))
    return f"with {joined(listed)}"


def as_percent(share: float) -> str:
    """Give three digits of a share, or of its complement if that is small."""
    smaller = 1 - share if share > 0.99 else share
    digits = 2 - math.floor(math.log10(100 * smaller)) if smaller else 0
    return re.sub(r"\.0*%|(\.\d*?)0+%", r"\1%", percent(share, digits))
