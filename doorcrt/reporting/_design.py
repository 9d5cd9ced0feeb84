"""The design of a trial, in words."""

from doorcrt.reading._labels import joined, plural
from doorcrt.reading._layout import Layout

_SCHEDULES = {
    "parallel over time": "parallel ",
    "baseline period": "parallel ",
    "stepped wedge": "stepped-wedge ",
    "crossover": "crossover ",
}


def describe_design(layout: Layout) -> str:
    """Name the design that the data show, with its clusters, periods and strata."""
    sizes = []
    if layout.has_clusters:
        sizes.append(plural(len(layout.clusters.labels), layout.cluster_noun))
    if layout.has_periods:
        sizes.append(plural(len(layout.periods.labels), "period"))
    if n_strata := len(layout.strata.labels):
        sizes.append("one stratum" if n_strata == 1 else f"{n_strata:,} strata")
    kind, clause = _kind_of_trial(layout)
    return f"{kind} with {joined(sizes)}{clause}" if sizes else f"{kind}{clause}"


def unit_of_randomization(layout: Layout) -> str:
    """Say in a sentence what was randomized."""
    if layout.clusters_were_randomized and not layout.clusters_are_people:
        return "The cluster was the unit of randomization."
    if layout.clusters_were_randomized or layout.has_sequences:
        return "The subject was the unit of randomization."
    if not layout.has_clusters:
        return f"The {layout.noun} was taken as the unit of randomization."
    return (
        f"Where a {layout.cluster_noun} had both treatments, they were taken to have "
        "been randomized within it."
    )


def _kind_of_trial(layout: Layout) -> tuple[str, str]:
    """Return the words that go before the trial's sizes, and after them."""
    cluster = layout.cluster_noun
    if layout.clusters_were_randomized:
        if layout.has_sequences and not layout.has_periods:
            return "a trial", f", in which {cluster}s followed sequences of treatments"
        how = "" if layout.clusters_are_people else "cluster randomized "
        clause = ""
        if layout.schedule == "baseline period":
            clause = ", which began with a baseline period"
        return f"a {_SCHEDULES.get(layout.schedule, '')}{how}trial", clause
    if layout.has_sequences:
        return "a trial", ", in which subjects followed sequences of treatments"
    if not layout.has_clusters:
        return "an individually randomized trial", ""
    where = plural(layout.n_two_arm_clusters, cluster)
    if layout.kind == "two-group":
        where = f"every {cluster}"
    return "a trial", f", in which {where} had both treatments"
