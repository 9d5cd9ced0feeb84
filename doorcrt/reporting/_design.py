"""The design of a trial, in words."""

from doorcrt.reading._labels import joined, plural
from doorcrt.reading._layout import Layout

_SCHEDULES = {
    "parallel over time": "a parallel {}trial",
    "baseline period": "a parallel {}trial that had a baseline period",
    "stepped wedge": "a stepped-wedge {}trial",
    "crossover": "a crossover {}trial",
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
    kind = _kind_of_trial(layout)
    return f"{kind}, with {joined(sizes)}" if sizes else kind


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


def _kind_of_trial(layout: Layout) -> str:
    if layout.clusters_were_randomized:
        if layout.has_sequences and not layout.has_periods:
            return f"a trial in which {layout.cluster_noun}s followed sequences"
        how = "" if layout.clusters_are_people else "cluster randomized "
        return _SCHEDULES.get(layout.schedule, "a {}trial").format(how)
    if layout.has_sequences:
        return "a trial in which subjects followed sequences"
    if not layout.has_clusters:
        return "an individually randomized trial"
    if layout.kind == "two-group":
        return f"a trial that had both treatments in every {layout.cluster_noun}"
    where = plural(layout.n_two_arm_clusters, layout.cluster_noun)
    return f"a trial that had both treatments in {where} and one in the rest"
