"""The parameters of a scenario, as a pilot trial shows them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from doorcrt._arrays import Floats, Ints, dot, reciprocal
from doorcrt._problems import NotEstimableError
from doorcrt.planning.pilots._dropout import as_randomized, dropout_fields
from doorcrt.planning.pilots._layout import BY_CHANCE, MOST_SPREAD, PilotDesign
from doorcrt.planning.pilots._variance_components import PilotFit
from doorcrt.planning.scenarios._assignment import TIMED_DESIGNS, stretch
from doorcrt.planning.scenarios._model import AUTOCORRELATION, MOST_ICC, LatentModel
from doorcrt.planning.scenarios._parameters import (
    MOST_PERIOD_EFFECT,
    MOST_R2,
    applies,
    check_share,
)
from doorcrt.reading._arguments import ReadOptions, TrialData
from doorcrt.reading._columns import combine_codes, one_row_each, read_column
from doorcrt.reading._keys import ORDER_THE_PERIODS
from doorcrt.reading._limits import MOST_COVARIATE_CELLS, check_limit
from doorcrt.reading._roster import read_controls
from doorcrt.reading._selection import announce, read_trial, select_trial
from doorcrt.reading._trial import Trial
from doorcrt.scores._table import midranks

# Fifty equal levels leave 99.96% of a continuous outcome's rank variance.
_MOST_LEVELS = 50
# Given one of these, the plan is not meant to describe the pilot.
_OVERRIDES = {
    "design",
    "n_periods",
    "schedule",
    "icc",
    "rank_icc",
    "cluster_autocorrelation",
    "cluster_decay",
    "matching",
    "probabilities",
    "covariate_r2",
    "effect_sd",
}
_SPLITS_SUBJECTS = ("two-group", "mixture", "crossover")


def read_pilot(options: ReadOptions, data: TrialData) -> Trial:
    """Read a pilot, in which no treatment means that everybody is a control."""
    if data.treatment is not None:
        arms = read_column("treatment", data.treatment).labelled()
        if len(arms.values) == 1:
            raise ValueError(
                f"treatment must have two labels, but has only {arms.describe()}. If "
                "all these subjects are like the planned controls, pass "
                "treatment=None."
            )
        return read_trial(options, data)
    return announce(select_trial(read_controls(options, data)))


def is_like_pilot(trial: Trial, given: Mapping[str, Any]) -> bool:
    """Tell whether the plan is meant to have the pilot's own standard error."""
    return bool(trial.is_treated.any()) and not _OVERRIDES & set(given)


def pilot_fields(
    trial: Trial, given: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """Return what the pilot says, without estimating what is `given`, and cautions."""
    # The design and its sizes count all who were randomized; the rest, those analysed.
    randomized = as_randomized(trial)
    layout = PilotDesign(randomized, given)
    analysed = PilotDesign(_collapsed(trial), given, layout.cautions)
    found = layout.fields()
    if "cluster_size" not in given:  # the losses go with the pilot's own sizes
        found |= dropout_fields(randomized, trial, layout.cautions)
    seen, design = found["design"], given.get("design", found["design"])
    if isinstance(found["cluster_size"], tuple):
        found["cluster_size"] = stretch(found["cluster_size"], found["n_clusters"])
    if "probabilities" not in given:
        found["probabilities"] = _control_probabilities(trial)

    is_routine = not trial.is_treated.any()
    has_periods = seen in TIMED_DESIGNS or (is_routine and layout.sizes.shape[1] > 1)
    pilot = _Ranks(analysed, design, has_periods, found.get("probabilities"))
    found |= {"icc": 0.0} if trial.codebook.is_unclustered else pilot.correlations()
    if has_periods and not trial.codebook.layout.are_periods_in_order:
        layout.cautions.append(
            f"The plan's periods may be out of order. {ORDER_THE_PERIODS}"
        )
    if pilot.has_periods and not {"design", "n_periods", "schedule"} & set(given):
        if analysed.sizes.shape[1] == layout.sizes.shape[1]:
            found["period_effects"] = pilot.period_effects()
        else:
            layout.cautions.append(_NO_PERIOD_EFFECTS)
    if trial.covariates is not None and "covariate_r2" not in given:
        found["covariate_r2"] = pilot.covariate_r2()
    if design in ("two-group", "mixture") and "effect_sd" not in given:
        layout.cautions.extend(pilot.varying_effect())

    splits_alike = seen in _SPLITS_SUBJECTS and design in _SPLITS_SUBJECTS
    if (design != seen and not splits_alike) or "n_periods" in given:
        found.pop("allocation", None)
    found = {name: value for name, value in found.items() if applies(name, design)}
    return found, layout.cautions


@dataclass(frozen=True)
class _Ranks:
    """The variation of a pilot's mid-ranks, and what it implies on the latent scale."""

    layout: PilotDesign
    design: str
    has_periods: bool
    probabilities: tuple[float, ...] | None

    def correlations(self) -> dict[str, float]:
        """Return `rank_icc`, and the shares of it in periods and pairs."""
        given, lasting = self.layout.given, "cluster_autocorrelation"
        has_icc = "icc" in given or "rank_icc" in given
        if self._components is None:
            if has_icc and self.layout.trial.stratum is None:
                return {}
            raise NotEstimableError(
                "The pilot cannot show an ICC: it needs more clusters, or clusters of "
                "more than one subject. Pass icc= or rank_icc=, and no strata."
            )
        shared = {name: self._shared(self._components, name) for name in self._nests}
        if self.design in TIMED_DESIGNS and "cluster_period" not in shared:
            if self.has_periods or self._is_unlabelled_crossover:
                shared["cluster_period"] = self._rank_icc(
                    self._latent(shared["cluster"]) / self._assumed_autocorrelation()
                )
            if lasting not in given and given.get("cluster_decay") is None:
                self.layout.cautions.append(_NO_AUTOCORRELATION)
        icc = shared.get("cluster_period", shared["cluster"])
        found = {} if has_icc else {"rank_icc": icc}
        if not icc or len(self._nests) == 1:
            return found
        for name, part in ((lasting, "cluster"), ("matching", "stratum")):
            if part in shared:
                found[name] = min(self._latent(shared[part]) / self._latent(icc), 1.0)
        return found

    def _assumed_autocorrelation(self) -> float:
        """Return the mean correlation of two periods, when the pilot cannot show it."""
        given = self.layout.given
        decay = check_share("cluster_decay", given.get("cluster_decay"))
        if not decay:
            return given.get("cluster_autocorrelation") or AUTOCORRELATION
        earlier, later = np.triu_indices(max(self.layout.sizes.shape[1], 2), 1)
        return float(np.mean(decay ** (later - earlier)))

    def period_effects(self) -> tuple[float, ...]:
        """Return each period's benefit, around that of the average control."""
        by_period = self._regression.coefficients[1:]
        controls = self.layout.sizes[..., 0].sum(axis=0)
        gains = np.average(by_period, weights=controls) - by_period
        icc = self._latent(self._shared(self._components, next(iter(self._nests))))
        effects = gains / self._slope / np.sqrt(1 - icc)
        return tuple(effects.clip(-MOST_PERIOD_EFFECT, MOST_PERIOD_EFFECT).tolist())

    def covariate_r2(self) -> tuple[float, float]:
        """Return the shares of latent variance that adjusting takes away."""
        trial, before = self.layout.trial, self._components
        assert trial.covariates is not None
        adjusted = self._regress(np.vstack([self._columns, trial.covariates]))
        after = self._named(adjusted.variances(list(self._nests.values())))
        if before is None or after is None:
            raise NotEstimableError(
                "The pilot has too few clusters, or too small ones, to show what the "
                "covariates explain. Pass covariate_r2=."
            )
        # A linear covariate takes slope**2 times its share of the latent variance.
        taken = {name: (before[name] - after[name]) / self._slope**2 for name in before}
        lasting = self._latent(self._shared(before, "cluster"))
        own = 1 - self._latent(self._shared(before, next(iter(self._nests))))
        of_clusters = taken["cluster"] + taken.get("stratum", 0.0)
        shares = of_clusters / lasting if lasting else 0.0, taken["subject"] / own
        cluster, subject = np.clip(shares, 0.0, MOST_R2).tolist()
        if cluster and self.layout.given.get("cluster_decay") not in (None, 1):
            self.layout.cautions.append(
                "Under cluster_decay the plan leaves out what the covariates explain "
                "between clusters, so its power may be understated."
            )
            return 0.0, subject
        return cluster, subject

    def varying_effect(self) -> list[str]:
        """Caution if clusters' own effects differ more than subjects can explain."""
        trial, sizes = self.layout.trial, self.layout.sizes.sum(axis=1)
        group = 2 * trial.cluster + trial.is_treated
        sums = np.bincount(group, self._counts * self._scores, sizes.size)
        means = sums.reshape(-1, 2) * reciprocal(sizes)
        squares = dot(self._counts, (self._scores - means.ravel()[group]) ** 2)
        both = sizes.all(axis=1)
        df = both.sum() - 1, sizes.sum() - np.count_nonzero(sizes)
        if min(df) < 1 or not squares:
            return []
        gaps, weights = np.diff(means[both])[:, 0], 1 / (1 / sizes[both]).sum(axis=1)
        spread = dot(weights, (gaps - np.average(gaps, weights=weights)) ** 2)
        ratio = spread / df[0] / (squares / df[1])
        if ratio < MOST_SPREAD or stats.f.sf(ratio, *df) > BY_CHANCE:
            return []
        return [
            "The pilot's effect varies between clusters, and the plan's does not, so "
            "its power is overstated. Pass effect_sd=, or period= for a crossover."
        ]

    @property
    def _is_unlabelled_crossover(self) -> bool:
        """Whether a cluster's two arms stand for its two periods."""
        has_both = self.layout.sizes.sum(axis=1).all(axis=1).any()
        return self.design == "crossover" and not self.has_periods and bool(has_both)

    @cached_property
    def _nests(self) -> dict[str, Ints]:
        """The units that share variance, the smallest first."""
        layout, trial = self.layout, self.layout.trial
        nests = {"cluster": trial.cluster}
        if self.design == "matched" and layout.stratum is not None:
            return nests | {"stratum": layout.stratum[trial.cluster]}
        is_timed = self.design in TIMED_DESIGNS and self.has_periods
        if not (is_timed or self._is_unlabelled_crossover):
            return nests
        time = layout.period if is_timed else trial.is_treated.astype(np.intp)
        cluster_period, _, _ = combine_codes(trial.cluster, time, int(time.max()) + 1)
        is_seen = (
            self._regression.variances([cluster_period, trial.cluster]) is not None
        )
        return {"cluster_period": cluster_period} | nests if is_seen else nests

    @cached_property
    def _components(self) -> dict[str, float] | None:
        return self._named(self._regression.variances(list(self._nests.values())))

    def _named(self, variances: Floats | None) -> dict[str, float] | None:
        if variances is None:
            return None
        return dict(zip(["subject", *self._nests], variances.tolist(), strict=True))

    def _shared(self, components: dict[str, float] | None, nest: str) -> float:
        """Return the correlation of two subjects' ranks in one unit of a nest."""
        if components is None or not sum(components.values()) > 0:
            return 0.0
        variances = list(components.values())
        icc = sum(variances[list(components).index(nest) :]) / sum(variances)
        return float(np.clip(icc, 0.0, self._rank_icc(MOST_ICC)))

    def _rank_icc(self, icc: float) -> float:
        return LatentModel(self._shares, min(icc, MOST_ICC)).rank_icc

    def _latent(self, rank_icc: float) -> float:
        return LatentModel(self._shares, 0.0).icc_for(rank_icc)

    @cached_property
    def _shares(self) -> tuple[float, ...]:
        return self.probabilities or _merged(self._pooled)

    @cached_property
    def _slope(self) -> float:
        """A mid-rank's slope on its standardised latent value, by Stein's lemma."""
        ranks = midranks(self._pooled)
        cuts = special.ndtri(np.minimum(np.cumsum(self._pooled[:-1]), 1.0))
        return float(dot(np.diff(ranks), stats.norm.pdf(cuts)))

    @cached_property
    def _counts(self) -> Floats:
        return self.layout.trial.sizes

    @cached_property
    def _pooled(self) -> Floats:
        counts = np.bincount(self.layout.trial.level, self._counts)
        return counts / float(self._counts.sum())

    @cached_property
    def _scores(self) -> Floats:
        return midranks(self._pooled)[self.layout.trial.level]

    @cached_property
    def _columns(self) -> Floats:
        """The arm, and an indicator of each period."""
        period = self.layout.period
        what = "The pilot's rows times its periods"
        size = len(period) * (period.max() + 1)
        check_limit(what, size, MOST_COVARIATE_CELLS, "Pass counts, or group periods.")
        indicators = period == np.arange(period.max() + 1)[:, None]
        return np.vstack([self.layout.trial.is_treated, indicators]).astype(float)

    @cached_property
    def _regression(self) -> PilotFit:
        return self._regress(self._columns)

    def _regress(self, columns: Floats) -> PilotFit:
        return PilotFit.of(self._scores, columns, self._counts)


_NO_PERIOD_EFFECTS = (
    "One of the pilot's periods has nobody to analyse, so the plan has no period "
    "effects. Pass period_effects=."
)
_NO_AUTOCORRELATION = (
    "The pilot cannot show how much of a cluster's effect lasts over periods, so the "
    f"plan assumes {AUTOCORRELATION}. Pass cluster_autocorrelation= to choose it."
)


def _collapsed(trial: Trial) -> Trial:
    """Count the rows that are alike, so that rows and counts give the same digits."""
    if trial.covariates is not None:
        return trial
    code = trial.cluster
    arm = trial.is_treated.astype(np.intp)
    for part in (trial.stratum, trial.period, arm, trial.level):
        if part is not None:
            code, _, _ = combine_codes(code, part, int(part.max()) + 1)
    counts = np.bincount(code, trial.counts).astype(float)
    return replace(trial.take(one_row_each(code, len(counts))), counts=counts)


def _control_probabilities(trial: Trial) -> tuple[float, ...]:
    is_control = ~trial.is_treated
    counts = np.bincount(
        trial.level, is_control * trial.sizes, len(trial.codebook.levels)
    )
    if np.count_nonzero(counts) < 2:
        raise NotEstimableError(
            "All of the pilot's controls have one level. Pass probabilities=."
        )
    return _merged(counts / counts.sum())


def _merged(shares: Floats) -> tuple[float, ...]:
    if len(shares) > _MOST_LEVELS:
        merged = np.bincount((midranks(shares) * _MOST_LEVELS).astype(int), shares)
        return tuple(merged[merged > 0].tolist())
    return tuple(shares.tolist())
