"""The design of a trial, in the words of its methods section."""

from collections.abc import Iterator

from doorcrt.estimators._design import cluster_period_table, name_schedule
from doorcrt.reading._labels import joined, plural
from doorcrt.reading._roster import NEITHER
from doorcrt.reporting._study import Study

_SCHEDULES = {
    "parallel over time": "a parallel cluster randomized trial",
    "baseline period": "a parallel cluster randomized trial that had a baseline period",
    "stepped wedge": "a stepped-wedge cluster randomized trial",
    "crossover": "a crossover cluster randomized trial",
}


def describe_design(study: Study) -> Iterator[str]:
    """Say what the data show of the design, which the user does not declare."""
    codebook = study.trial.codebook
    kind, unit = _kind_of_trial(study)
    sizes = []
    if study.has_clusters:
        sizes.append(plural(len(study.account.clusters), study.cluster))
    if study.account.periods is not None:
        sizes.append(plural(len(study.account.periods), "period"))
    if codebook.strata is not None:
        n_strata = len(codebook.strata)
        sizes.append("one stratum" if n_strata == 1 else f"{n_strata:,} strata")
    if sizes:
        kind += f", with {joined(sizes)}"
    yield f"The data were those of {kind}."
    yield unit


def _kind_of_trial(study: Study) -> tuple[str, str]:
    """Name the design, and give its unit of randomization in a sentence."""
    if study.clusters_were_randomized:
        kind = _SCHEDULES.get(schedule_of(study), "a cluster randomized trial")
        if study.has_sequences and study.trial.period is None:
            kind = "a trial in which clusters followed sequences of treatments"
        if study.clusters_are_people:
            kind = kind.replace(" cluster randomized", "")
            return (
                kind,
                "The subject was the unit of randomization, and is the cluster "
                "in what follows.",
            )
        return kind, "The cluster was the unit of randomization."
    if study.has_sequences:
        kind = "a trial in which subjects followed sequences of treatments"
        return kind, "The subject was taken as the unit of randomization."
    if not study.has_clusters:
        kind = "an individually randomized trial"
        return kind, f"The {study.unit} was taken as the unit of randomization."

    known = study.rows.query(f"cluster >= 0 and arm != {NEITHER}")
    has_both = known.groupby("cluster")["arm"].nunique() == 2
    if not has_both.all():
        where = plural(int(has_both.sum()), "cluster")
        return (
            f"a trial that had both arms in {where} and one arm in the rest",
            "Where a cluster had both, the unit of randomization was taken to lie "
            "within it.",
        )
    if study.clusters_are_people:
        return (
            "a trial in which every subject had both treatments",
            "Treatments were randomized within the subject, who is the cluster in what "
            "follows.",
        )
    return (
        "a trial that had both arms in every cluster",
        "The unit of randomization was taken to lie within the cluster.",
    )


def schedule_of(study: Study) -> str:
    """Name what the periods make of the trial."""
    if study.trial.period is None:
        return "parallel over time"
    table = cluster_period_table(study.fitted.fit.scores)
    return name_schedule(table, study.trial.codebook.are_periods_in_order)
