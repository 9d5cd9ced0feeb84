"""Who was randomized, who was lost and why, and who was analysed."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from doorcrt.estimators._account import Status, count_clusters, count_people, count_rows
from doorcrt.plots._drawing import offscreen
from doorcrt.plots._flow import Box, draw_flow
from doorcrt.plots._style import as_text
from doorcrt.reading._labels import joined, plural
from doorcrt.reading._limits import check_limit
from doorcrt.reading._roster import ARMS, CONTROL, TREATED
from doorcrt.reporting._blocks import Advice, Block, Figure, Text, Unshown
from doorcrt.reporting._cells import quoted
from doorcrt.reporting._result import nobody_to_compare
from doorcrt.reporting._schedule import cluster_sizes, schedule
from doorcrt.reporting._study import Study

_MOST_REASONS = 12
_MOST_GROUPS = 12  # as many as fit on a page
_MOST_GROUPS_WITH_REASONS = 4
_NOT_GIVEN = "reason not given"
_OUTCOME_MISSING = "outcome missing"
_CAUSES = {
    Status.OUTCOME_MISSING: _OUTCOME_MISSING,
    Status.NO_WEIGHT: "weight of zero",
    Status.NO_COMPARISON: "in no comparison",
}
_PLAIN_CAUSES = {
    "strata": "stratum missing",
    "sample_weight": "count missing",
    "covariates": "a covariate missing",
    "exposure": "exposure time missing",
    "cluster": "cluster missing",
    "period": "period missing",
}


def flow(study: Study) -> Iterator[Block]:
    """Follow the clusters and the subjects of each randomized group."""
    rows = study.rows.assign(cause=_causes(study.rows), reason=_reasons(study))
    groups = _groups(study, rows)
    figure = _diagram(study, rows, groups)
    if rows["reason"].notna().any():
        yield Unshown("reasons", _reason_table(rows))
    yield Unshown("flow", _counts(study, rows))
    yield Text(" ".join(_in_words(study, rows, groups)), see=[figure])
    yield figure
    yield Text(" ".join(_asides(study)), "aside")
    yield from _about_unclear_sequences(study)
    yield from schedule(study)
    yield from cluster_sizes(study)


def _causes(rows: pd.DataFrame) -> "pd.Series[str]":
    """Give each row that was not analysed its one cause."""
    column = rows["gap"].replace("treatment", "arm")
    causes = rows["status"].map(_CAUSES).astype(object)
    return causes.mask(rows["status"] == Status.OTHER_MISSING, column + " missing")


def _reasons(study: Study) -> "pd.Series[str]":
    """Give each row that lacks its outcome the user's reason, if there are any."""
    reasons = pd.Series(None, study.rows.index, dtype=object)
    if "reasons" not in study.trial.roster.columns:
        return reasons
    (column,) = study.trial.roster.columns["reasons"]
    lacks_outcome = study.rows["lacks_outcome"].to_numpy()
    given = column.take(lacks_outcome).used().labelled()
    fix = "Group them, since free text could identify a patient."
    check_limit("The number of reasons", len(given.values), _MOST_REASONS, fix)
    names = np.array([*map(as_text, given.values), _NOT_GIVEN], dtype=object)
    reasons[lacks_outcome] = names[given.codes]
    return reasons


def _by_side(rows: pd.DataFrame, count: Callable[[pd.DataFrame], int]) -> list[int]:
    """Count something in the treated arm, in the control arm, and in all."""
    sides = [rows[rows["side"] == side] for side in (TREATED, CONTROL)]
    return [count(own) for own in (*sides, rows)]


def _counts(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    analysed = rows[rows["is_analysed"]]
    n_subjects = count_people if study.layout.has_repeats else count_rows
    counts = {"Subjects randomized": _by_side(rows, n_subjects)}
    if study.layout.has_repeats:
        counts["Observations in the data"] = _by_side(rows, count_rows)
    for cause, lost in _by_cause(rows).items():
        counts[f"Not analysed: {cause}"] = _by_side(lost, count_rows)
    if study.layout.has_repeats:
        counts["Observations analysed"] = _by_side(analysed, count_rows)
    counts["Subjects analysed"] = _by_side(analysed, n_subjects)
    unknown = analysed[analysed["lacks_outcome"]]
    if len(unknown):
        counts["Analysed with no value on any tier"] = _by_side(unknown, count_rows)

    if study.layout.has_clusters:
        before = _by_side(rows, count_clusters)
        after = _by_side(analysed, count_clusters)
        counts["Clusters at randomization"] = before
        if before != after:
            counts["Clusters with nobody analysed"] = np.subtract(
                before, after
            ).tolist()
        counts["Clusters analysed"] = after
    return pd.DataFrame(counts, [*ARMS, "total"], dtype=np.int64).T


def _by_cause(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Split those who were not analysed, with a missing outcome first."""
    lost = rows[~rows["is_analysed"] & (rows["n"] > 0)]
    lost = lost.sort_values(["status", "cause"], ascending=[False, True])
    return {str(cause): own for cause, own in lost.groupby("cause", sort=False)}


def _reason_table(rows: pd.DataFrame) -> pd.DataFrame:
    by_reason = rows.groupby("reason")
    counts = {reason: _by_side(own, count_rows) for reason, own in by_reason}
    return pd.DataFrame(counts, [*ARMS, "total"]).T.rename_axis("reason")


def _groups(study: Study, rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Split the rows by randomized group, with those of no known group last."""
    if len(study.groups) > _MOST_GROUPS:
        return [(f"All {len(study.groups):,} sequences", rows)]
    groups = [(name, rows[rows["group"] == k]) for k, name in enumerate(study.groups)]
    others = rows[rows["group"] < 0]
    if count_rows(others):
        groups.append(("Group not known", others))
    return groups


def _diagram(
    study: Study, rows: pd.DataFrame, groups: list[tuple[str, pd.DataFrame]]
) -> Figure:
    columns = []
    for name, own in groups:
        if len(groups) > _MOST_GROUPS_WITH_REASONS:
            own = own.assign(reason=None)
        allocated = Box(name, _sizes(study, own))
        columns.append([allocated, _lost_box(study, own), _analysed_box(study, own)])
    top = Box("Randomized", _sizes(study, rows))
    stages = ["Allocation", "Follow-up", "Analysis"]
    by = "randomized group"
    if study.layout.groups.kind == "conditions":
        by = "the treatment received"
    return Figure(
        "flow",
        f"CONSORT flow diagram, by {by}.",
        offscreen(draw_flow, top, stages, columns),
    )


def _sizes(study: Study, rows: pd.DataFrame) -> list[str]:
    """Count some rows in words, starting with the unit that was randomized."""
    words = [plural(count_rows(rows), study.unit)]
    if study.layout.has_repeats:
        words.insert(0, plural(count_people(rows), "subject"))
    if not study.layout.clusters_are_groups:
        return words
    clusters = plural(count_clusters(rows), "cluster")
    grouped = study.rows.loc[study.rows["group"] >= 0, "cluster"]
    are_strays = (rows["group"] < 0).all() and rows["cluster"].isin(grouped).any()
    if study.layout.clusters_were_randomized and not are_strays:
        return [clusters, *words]
    return [*words, f"in {clusters}"]


def _lost_box(study: Study, rows: pd.DataFrame) -> Box:
    analysed = rows[rows["is_analysed"]]
    n_lost = _count_lost(rows)
    if not n_lost:
        return Box("Not analysed: none")
    # Rows of no known group may belong to people and clusters that were analysed.
    if (rows["group"] < 0).all():
        analysed = study.rows[study.rows["is_analysed"]]
    lines = []
    n_people = count_people(rows[~rows["person"].isin(analysed["person"])])
    if study.layout.has_repeats and n_people:
        lines.append(f"including all those of {plural(n_people, 'subject')}")
    n_clusters = count_clusters(rows[~rows["cluster"].isin(analysed["cluster"])])
    if n_clusters and study.layout.clusters_are_groups:
        lines.append(f"including all those of {plural(n_clusters, 'cluster')}")
    title = f"Not analysed: {plural(n_lost, study.unit)}"
    return Box(title, lines, _list_causes(study, rows))


def _list_causes(study: Study, rows: pd.DataFrame) -> list[str]:
    """Count those who were not analysed, under each cause."""
    causes: Counter[str] = Counter()
    for cause, own in _by_cause(rows).items():
        causes.update(_in_plain_words(study, cause, own))
    return [f"{words}: {n:,}" for words, n in causes.items()]


def _in_plain_words(study: Study, cause: str, rows: pd.DataFrame) -> dict[str, int]:
    """Count those lost to one cause, under the user's reasons if there are any."""
    if cause == _OUTCOME_MISSING and rows["reason"].notna().any():
        return _by_reason(rows)
    if cause == _CAUSES[Status.NO_COMPARISON]:
        return {nobody_to_compare(study): count_rows(rows)}
    for start, words in _PLAIN_CAUSES.items():
        if cause.startswith(start):
            return {words: count_rows(rows)}
    return {cause: count_rows(rows)}


def _by_reason(rows: pd.DataFrame) -> dict[str, int]:
    counts = rows.groupby("reason")["n"].sum()
    counts = counts.sort_values(ascending=False, kind="stable")
    found = {str(reason): int(n) for reason, n in counts.items()}
    if _NOT_GIVEN in found:
        found[_NOT_GIVEN] = found.pop(_NOT_GIVEN)  # it goes last
    return found


def _analysed_box(study: Study, rows: pd.DataFrame) -> Box:
    analysed = rows[rows["is_analysed"]]
    lines = _sizes(study, analysed)
    if n_lost := _lost_after_baseline(study, analysed):
        lines.append(f"{plural(n_lost, study.cluster)} at baseline only")
    unknown = analysed[analysed["lacks_outcome"]]
    if len(unknown):
        how = "counted as ties"
        if study.trial.follow_up is not None:
            how = "taken as censored at the start"
        lines.append(f"{count_rows(unknown):,} with no outcome, {how}")
    bullets = [f"{reason}: {n:,}" for reason, n in _by_reason(unknown).items()]
    return Box("Analysed", lines, bullets)


def _count_lost(rows: pd.DataFrame) -> int:
    return count_rows(rows[~rows["is_analysed"]])


def _lost_after_baseline(study: Study, rows: pd.DataFrame) -> int:
    return count_clusters(rows[rows["cluster"].isin(study.account.lost_after_baseline)])


def _in_words(
    study: Study, rows: pd.DataFrame, groups: list[tuple[str, pd.DataFrame]]
) -> Iterator[str]:
    """Give the diagram's losses as text, for those who cannot see it."""
    arms = dict(zip(study.arms, study.the_arms, strict=True))
    named = [(f" in {arms.get(name, quoted(name))}", own) for name, own in groups]
    if rows["is_analysed"].all():
        yield f"Every {study.unit} in the data was analysed."
    for where, own in [("", rows)] if study.layout.has_sequences else named:
        if n_lost := _count_lost(own):
            box = _lost_box(study, own)
            lost = ", ".join([f"{plural(n_lost, study.unit)}{where}", *box.lines])
            yield f"The analysis left out {lost} ({'; '.join(box.reasons)})."
    if study.layout.has_sequences and _count_lost(rows) and len(groups) > 1:
        parts = [f"{_count_lost(own):,}{where}" for where, own in named]
        yield f"These were {joined(parts)}."
    counts = [(_lost_after_baseline(study, own), where) for where, own in named]
    if parts := [f"{plural(n, study.cluster)}{where}" for n, where in counts if n]:
        yield f"Nothing after baseline could be analysed for {joined(parts)}."


def _asides(study: Study) -> Iterator[str]:
    yield "Only those in the data set are counted as randomized."
    if study.layout.has_repeats:
        n_groups = study.rows.query("group >= 0").groupby("person")["group"].nunique()
        if n_groups.max() > 1:
            yield "A subject with observations in both arms counts in each."
    elif study.layout.has_repeats is None:
        yield "One person may have several observations."
    layout = study.layout
    is_split = layout.n_two_arm_clusters and not layout.clusters_were_randomized
    if is_split and layout.clusters_are_groups:
        yield "A cluster with members in two groups counts in each."


def _about_unclear_sequences(study: Study) -> Iterator[Block]:
    unclear = study.rows[study.layout.groups.is_unclear]
    if not len(unclear):
        return
    words = plural(count_rows(unclear), study.unit)
    if study.layout.has_clusters:
        words += f" in {plural(count_clusters(unclear), 'cluster')}"
    yield Text(
        f"Gaps in the data leave the sequence unclear for {words}. This does not "
        "affect the estimate.",
        "caution",
    )
    yield Advice("Pass sequence=, with every row's randomized sequence.")
