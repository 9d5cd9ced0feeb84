"""Batches of simulated trials, as counts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from doorcrt._arrays import Bools, Floats, Ints, reciprocal
from doorcrt.methods._hybrid import Fit, Method
from doorcrt.planning.scenarios._assignment import Assignment
from doorcrt.planning.scenarios._groups import Groups
from doorcrt.planning.scenarios._model import LatentModel
from doorcrt.planning.scenarios._planned_trial import PlannedTrial
from doorcrt.reading._limits import MOST_SAMPLED_CELLS, MOST_SAMPLED_ROWS, check_limit
from doorcrt.scores._blocks import BlockScores
from doorcrt.scores._pairs import PairScores
from doorcrt.scores._table import CountTable, Dense


@dataclass(frozen=True)
class Trials:
    """Trials of one design, with all that a fit needs of their subjects.

    `sums` has shape (n_powers, n_trials, n_groups, n_levels). It holds the counts and,
    if subjects have a covariate, its sums and its sums of squares.
    """

    groups: Groups
    sums: Floats
    cluster_covariate: Floats | None = None  # of each group

    @classmethod
    def from_table(
        cls, table: CountTable, groups: Groups, rng: np.random.Generator
    ) -> "Trials":
        """Lay out the trials of `draw_table`, which gives them their periods."""
        origin = groups.place(table.n_treated, table.n_control, rng)
        counts = groups.from_arms(table.treated, table.control, origin)
        return cls(groups, np.moveaxis(counts, 0, -1)[None])

    def first(self, n_clusters: int) -> "Trials":
        """Keep the first clusters."""
        if n_clusters == self.groups.n_clusters:
            return self
        groups, covariate = self.groups.first(n_clusters), self.cluster_covariate
        covariate = None if covariate is None else covariate[:, : len(groups)]
        return Trials(groups, self.sums[:, :, : len(groups)], covariate)

    def fit(self, method: Method) -> Fit:
        """Run a method, on the columns that it can use."""
        return method.run(self._in_blocks if method.adjusts else self._in_clusters)

    @cached_property
    def _in_clusters(self) -> Any:
        arms = self.groups.by_arm(np.moveaxis(self.sums[0], -1, 0))
        return PairScores(CountTable(Dense(), *arms))

    @cached_property
    def _in_blocks(self) -> Any:
        counts, covariates, per_group = self.sums[0], [], 1
        levels = np.arange(counts.shape[-1])
        if len(self.sums) > 1:
            # The regression sees a level's subjects through two moments only, so two
            # rows of half their weight, one SD from their mean, stand for them exactly.
            mean, square = self.sums[1:] * reciprocal(counts)
            sd = np.sqrt(np.maximum(square - mean**2, 0.0))
            values = np.concatenate([mean - sd, mean + sd], axis=-1)
            covariates.append(values.reshape(len(counts), -1))
            counts, levels = np.tile(counts / 2, 2), np.tile(levels, 2)
            per_group = len(levels)
        if self.cluster_covariate is not None:
            covariates.insert(0, np.repeat(self.cluster_covariate, per_group, axis=-1))
        return BlockScores(
            self.groups.rows(per_group, levels),
            counts.reshape(len(counts), -1),
            np.array(covariates) if covariates else None,
        )


def draw_table(
    model: LatentModel, assignment: Assignment, n_trials: int, rng: np.random.Generator
) -> CountTable:
    """Draw trials that their clusters' two arms describe in full."""
    shape = n_trials, assignment.n_clusters
    sizes = assignment.draw(n_trials, rng)
    own = rng.standard_normal(shape) if model.own_sd else 0.0
    shifts = model.shifts(rng.standard_normal(shape), own)
    treated, control = (
        np.moveaxis(
            rng.multinomial(size, model.level_probabilities(shift, is_treated)), -1, 0
        ).astype(float, order="C")
        for size, shift, is_treated in zip(sizes, shifts, (True, False), strict=True)
    )
    return CountTable(Dense(), treated, control)


def draw_trials(
    model: LatentModel, groups: Groups, sizes: Floats, rng: np.random.Generator
) -> list[Trials]:
    """Draw trials that grow through `sizes`, (n_looks, n_trials, n_groups)."""
    shifts, covariate = _draw_shifts(model, groups, sizes.shape[1], rng)
    joining = np.diff(sizes, axis=0, prepend=0.0).astype(np.int64)
    if model.subject_r2:
        sums = np.array(
            [_draw_sums(model, shifts, groups.is_treated, new, rng) for new in joining]
        )
    else:
        counts = rng.multinomial(
            joining, model.level_probabilities(shifts, groups.is_treated)
        )
        sums = counts[:, None].astype(float)
    for look in range(1, len(sums)):
        sums[look] += sums[look - 1]
    return [Trials(groups, so_far, covariate) for so_far in sums]


def draw_sample(trial: PlannedTrial, rng: np.random.Generator) -> pd.DataFrame:
    """Draw one trial, with a row for each subject."""
    model, assignment = trial.model, trial.assignment
    fix = "Lower one of them; simulate and power need no rows."
    what = "n_clusters times cluster_size"
    check_limit(what, assignment.n_subjects, MOST_SAMPLED_ROWS, fix)
    if trial.is_plain:
        what = "n_clusters times the number of probabilities"
        n_cells = assignment.n_clusters * len(model.probabilities)
        check_limit(what, n_cells, MOST_SAMPLED_CELLS, fix)
        rows = _rows_of_table(draw_table(model, assignment, 1, rng), assignment, rng)
    else:
        rows = _draw_rows(model, Groups.of(assignment), rng)
    return _with_dropout(rows, assignment, rng)


def _rows_of_table(
    table: CountTable, assignment: Assignment, rng: np.random.Generator
) -> pd.DataFrame:
    """List the subjects of one trial from `draw_table`."""
    counts = np.stack([table.control[:, 0].T, table.treated[:, 0].T], axis=1)
    occupied = np.flatnonzero(counts)
    cells = np.repeat(occupied, counts.flat[occupied].astype(np.int64))
    cluster, arm, level = np.unravel_index(rng.permutation(cells), counts.shape)
    columns = {"y": level + 1, "treatment": arm, "cluster": cluster + 1}
    if assignment.schedule:
        sequence = 1 + rng.permutation(assignment.n_clusters)[cluster] % 2
        columns["sequence"] = sequence
        columns["period"] = np.where(arm == 1, sequence, 3 - sequence)
    return _in_order(columns)


def _draw_rows(
    model: LatentModel, groups: Groups, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw the subjects of one trial of any design."""
    assignment = groups.assignment
    sizes, origin = groups.draw_sizes(1, rng)
    shifts, of_cluster = _draw_shifts(model, groups, 1, rng)
    group = rng.permutation(np.repeat(np.arange(len(groups)), sizes[0].astype(int)))
    level, of_subject = _draw_subjects(
        model, shifts[0, group], groups.is_treated[group], rng
    )
    cluster = groups.cluster[group]
    label = origin[0, cluster] if isinstance(assignment.size, tuple) else cluster
    arm = groups.is_treated[group].astype(np.int64)
    columns: dict[str, Any] = {"y": level + 1, "treatment": arm, "cluster": label + 1}
    if assignment.schedule:
        columns["sequence"] = groups.sequence[cluster] + 1
        columns["period"] = groups.period[group] + 1
    if assignment.design == "matched":
        columns["stratum"] = groups.stratum[group] + 1
    if of_cluster is not None:
        columns["covariate_cluster"] = of_cluster[0, group]
    if model.subject_r2:
        columns["covariate_subject"] = of_subject
    return _in_order(columns)


def _with_dropout(
    rows: pd.DataFrame, assignment: Assignment, rng: np.random.Generator
) -> pd.DataFrame:
    """Blank the outcomes of the subjects and the clusters that are lost."""
    if assignment.retained == 1:
        return rows
    is_lost = rng.random(assignment.n_clusters + 1) < assignment.cluster_dropout
    is_lost = is_lost[rows["cluster"]] | (rng.random(len(rows)) < assignment.dropout)
    return rows.assign(y=rows["y"].mask(is_lost).astype(float))


def _draw_shifts(
    model: LatentModel, groups: Groups, n_trials: int, rng: np.random.Generator
) -> tuple[Floats, Floats | None]:
    """Return each group's latent mean, and its cluster's covariate if there is one."""

    def for_clusters() -> Floats:
        own: Floats = rng.standard_normal((n_trials, groups.n_clusters))
        if model.matching:
            of_pair = np.repeat(rng.standard_normal(own[:, ::2].shape), 2, axis=1)
            own = _blend(model.matching, of_pair, own)
        return np.take(own, groups.cluster, axis=1)

    shifts, covariate = for_clusters(), None
    if model.cluster_r2:
        covariate = for_clusters()
        shifts = _blend(model.cluster_r2, covariate, shifts)
    if model.decays:
        shifts = _decaying(model, groups, shifts, rng)
    elif model.autocorrelation < 1:
        shifts = _blend(
            model.autocorrelation, shifts, rng.standard_normal(shifts.shape)
        )
    effect: Floats | float = model.effect
    if model.effect_sd:
        varied = rng.normal(effect, model.effect_sd, (n_trials, groups.n_clusters))
        effect = varied[:, groups.cluster]
    benefit = np.take(model.period_effects, groups.period) + effect * groups.is_treated
    return model.cluster_sd * shifts - benefit, covariate


def _decaying(
    model: LatentModel, groups: Groups, start: Floats, rng: np.random.Generator
) -> Floats:
    """Carry each cluster's effect from the first period to that of each group.

    With r the decay, a period's effect is r times the last, plus sqrt(1 - r**2) times
    a new standard normal. It moves on in periods that are not observed, too.
    """
    effects = start.copy()
    for period in range(1, groups.assignment.n_periods):
        new = rng.standard_normal((len(start), groups.n_clusters))
        is_later = groups.period >= period
        effects[:, is_later] = _blend(
            model.autocorrelation**2,
            effects[:, is_later],
            new[:, groups.cluster[is_later]],
        )
    return effects


def _draw_subjects(
    model: LatentModel, shifts: Floats, is_treated: Bools, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Return a level and a covariate for each shift."""
    covariate, noise = rng.standard_normal((2, len(shifts)))
    latent = shifts + _blend(model.subject_r2, covariate, noise)
    level = np.searchsorted(model.cuts[0], latent)
    if model.treated_probabilities is not None:
        level[is_treated] = np.searchsorted(model.cuts[1], latent[is_treated])
    return level, covariate


def _draw_sums(
    model: LatentModel,
    shifts: Floats,
    is_treated: Bools,
    sizes: Ints,
    rng: np.random.Generator,
) -> Floats:
    group = np.repeat(np.arange(sizes.size), sizes.ravel())
    arms = np.repeat(np.resize(is_treated, sizes.size), sizes.ravel())
    level, covariate = _draw_subjects(model, shifts.ravel()[group], arms, rng)
    n_levels = len(model.probabilities)
    cell, powers = group * n_levels + level, (None, covariate, covariate**2)
    sums = [np.bincount(cell, power, sizes.size * n_levels) for power in powers]
    return np.array(sums, float).reshape(len(powers), *sizes.shape, n_levels)


def _blend(share: float, first: Floats, second: Floats) -> Floats:
    """Mix two standard normals so that the first has this share of the variance."""
    blend: Floats = np.sqrt(share) * first + np.sqrt(1 - share) * second
    return blend


def _in_order(columns: dict[str, Any]) -> pd.DataFrame:
    rows = np.lexsort([columns[key] for key in ("period", "cluster") if key in columns])
    # Sorting the frame instead would hold three copies of it.
    return pd.DataFrame({k: column[rows] for k, column in columns.items()}, copy=False)
