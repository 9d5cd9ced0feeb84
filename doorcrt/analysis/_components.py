"""The DOOR probability of each component event, and of each cut of the rank."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from doorcrt._arrays import Floats, Ints, sum_by
from doorcrt._problems import Note, NotEstimableError, warn
from doorcrt._progress import with_progress
from doorcrt.analysis._alone import allow_for_death, known_cases
from doorcrt.analysis._rows import Hypothesis, Row, cells, with_adjusted_columns
from doorcrt.estimators._call import Model, resolve
from doorcrt.inference._results import make_table
from doorcrt.inference._wald import Alternative
from doorcrt.methods._hybrid import Method
from doorcrt.methods._redistribution import given_weights, redistribute
from doorcrt.reading._arguments import NOT_GIVEN, TrialData
from doorcrt.reading._columns import Column
from doorcrt.reading._containers import named_columns
from doorcrt.reading._counts import code_events
from doorcrt.reading._labels import plural, show
from doorcrt.reading._limits import MOST_COMPARISONS, check_limit
from doorcrt.reading._losses import describe_by_arm
from doorcrt.reading._options import check_flag
from doorcrt.reading._roster import ARMS, NEITHER
from doorcrt.reading._selection import (
    KEEP_THEM,
    announce,
    check_gaps,
    interpret,
    select_trial,
)
from doorcrt.reading._tiers import Tier
from doorcrt.reading._times_and_measurements import MeasuredTier
from doorcrt.reading._trial import Trial
from doorcrt.reading._unseen import worst_place

_NO_YES = np.array([False, True])
_MOST_LEVELS = 50
_QUIET_SECONDS = 2.0
_AS_RECORDED = Note(
    "advice",
    "This event is taken as recorded, with no allowance for censoring. If it can come "
    "after follow-up ends, its risk is understated.",
    "To allow for censoring, give its time as a TimeToEvent tier.",
)


def component_analysis(
    estimator: Model,
    y: Any = None,
    treatment: Any = None,
    cluster: Any = NOT_GIVEN,
    components: Any = None,
    *,
    data: Any = None,
    cuts: bool = True,
    adjust: bool = False,
    strata: Any = None,
    period: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    probability_weight: Any = None,
    exposure: Any = None,
    confidence_level: float = 0.95,
    null: float = 0.5,
    alternative: Alternative = "two-sided",
) -> pd.DataFrame:
    """Break the DOOR probability down by component, and by cumulative cut of the rank.

    In every row, above one half favours treatment. With `priorities`, each tier is
    analysed alone, and there are no cuts. If an earlier tier's event, such as death,
    cuts a time short, that time is later than every other where sooner is better, and
    stays censored where later is better.

    Parameters
    ----------
    estimator : estimator or pipeline
        A fitted one needs no trial. It is never changed.
    y, treatment, cluster, data, strata, period, covariates, exposure : optional
        The trial, as in `AdjustedDOOR.fit`.
    sample_weight, probability_weight
        As in `fit`.
    components : name, list of names, data frame or dict of columns, optional
        Undesirable events, as booleans, 0/1 or yes/no. With `nan_policy="omit"`, each
        uses everyone for whom it is known, even if their `y` is missing.
    cuts : bool, default=True
        Whether to add, for each level but the worst, "this level or better".
    adjust : bool, default=False
        Whether to add `adjusted_low`, `adjusted_high` and `adjusted_pvalue`, which hold
        over all rows together, as in `compare_arms`.
    confidence_level, null, alternative
        For the confidence intervals and p-values.

    Returns
    -------
    DataFrame
        The row `overall`, then any tiers, components and cuts. Its columns are those
        of `compare`, with `kind`, and `treated_risk` and `control_risk`: each arm's
        share with the event, among those for whom it is known. For a cut, that is the
        share who are *worse* than it, and for a measurement with two values, the share
        with the worse. The risks use any weights of the subjects, but are not adjusted
        for clusters, strata, periods or covariates. The crude counts are
        `treated_events` of `treated_known`, and the same for `control`.

    See Also
    --------
    partial_credit : The levels weighed by grades.

    Examples
    --------
    >>> from doorcrt import WithinClusterDOOR, component_analysis
    >>> y = [1, 2, 2, 3, 1, 3, 2, 3, 1, 1, 3, 3]
    >>> events = {"fever": [0, 1, 1, 1, 0, 0, 1, 1, 0, 0, 0, 1]}
    >>> trial = y, [1, 1, 0, 0] * 3, list("AAAABBBBCCCC")
    >>> table = component_analysis(WithinClusterDOOR().fit(*trial), components=events)
    >>> table["estimate"].round(2).to_dict()
    {'overall': 0.83, 'fever': 0.83, '1 or better': 0.83, '2 or better': 0.75}
    """
    test = Hypothesis.of(confidence_level, null, alternative)
    check_flag("cuts", cuts)
    check_flag("adjust", adjust)
    given = TrialData(
        y,
        treatment,
        cluster,
        strata,
        period,
        covariates,
        sample_weight,
        probability_weight,
        exposure,
    )
    call = resolve(estimator, given, data)
    columns, names = component_columns(call.table("components", components))
    method, roster = call.prepare(columns)
    trial = announce(select_trial(roster))
    outcomes = list_outcomes(trial, names, cuts)
    warn(text for outcome in outcomes.values() for text in outcome.cautions)
    if adjust:
        what = "The number of rows to adjust"
        fix = "Pass fewer components, or cuts=False."
        check_limit(what, len(outcomes), MOST_COMPARISONS, fix)
    rows = component_rows(outcomes, method, test)
    if adjust:
        rows = with_adjusted_columns(rows, test)
    return component_table(rows, outcomes, null)


class Outcome(NamedTuple):
    """One row of the table, before it is analysed."""

    kind: str
    trial: Trial  # the rows of its estimate
    event: Floats  # of each of those: 1, 0, or NaN if it is unknown
    events: Floats  # this and the next are crude counts of the treated and the controls
    known: Floats
    notes: Sequence[Note] = ()  # on how it was defined
    cautions: Sequence[str] = ()  # on how its column was read
    level: Any = None  # the worst that a cut does not count


def component_columns(components: Any) -> tuple[dict[str, Any], dict[Any, str]]:
    """Return the columns under their names in a roster, and each component's name."""
    given = {} if components is None else named_columns("components", components)
    columns = {f"components[{name!r}]": column for name, column in given.items()}
    return columns, dict(zip(given, columns, strict=True))


def list_outcomes(
    trial: Trial, components: dict[Any, str], cuts: bool
) -> dict[Any, Outcome]:
    """Return the whole outcome, its tiers, the roster's `components` and any cuts."""
    columns = [trial.column(argument) for argument in components.values()]
    check_gaps(columns, trial.roster.options.nan_policy, KEEP_THEM)
    # Each outcome selects rows of the roster, which must not carry all the others.
    given = trial.roster.columns
    own = set(components.values())
    rest = {name: parts for name, parts in given.items() if name not in own}
    trial = replace(trial, roster=replace(trial.roster, columns=rest))

    tiers = trial.codebook.tiers
    no_event = np.full(len(trial.level), np.nan)
    listed = [("overall", _counted("overall", trial, no_event))]
    listed += [(tier.name, _tier(trial, tier)) for tier in tiers]
    if components:
        everybody = _with_unranked(trial)
        for name, argument in components.items():
            listed.append((name, _component(everybody, *given[argument])))
    if cuts and not tiers:
        listed += list_cuts(trial)
    outcomes = {}
    for name, outcome in listed:
        if name in outcomes:
            raise ValueError(f"{show(name)} names two rows. Rename that component.")
        outcomes[name] = outcome
    return outcomes


def component_rows(
    outcomes: dict[Any, Outcome], method: Method, test: Hypothesis
) -> dict[Any, Row]:
    """Analyse each outcome."""
    names = with_progress(iter(outcomes), "components", len(outcomes), _QUIET_SECONDS)
    return {name: _row(outcomes[name], method, test) for name in names}


def _row(outcome: Outcome, method: Method, test: Hypothesis) -> Row:
    row = Row.of(outcome.trial, method, test)
    if outcome.kind == "overall" and row.fitted is None:
        raise NotEstimableError(row.note)
    values = {"kind": outcome.kind, **_risks(outcome, method), **row.values}
    row = replace(row, values=values).noting(outcome.notes)
    if outcome.kind == "component":
        return row.noting(_about_counts(outcome))
    if outcome.kind == "tier":
        return row.noting(_about_gaps(outcome.trial, method))
    return row


def component_table(
    rows: dict[Any, Row], outcomes: dict[Any, Outcome], null: float
) -> pd.DataFrame:
    """Set out the rows, each with its crude counts."""
    codebook = outcomes["overall"].trial.codebook
    table = make_table(cells(rows), ["outcome"], codebook, null)
    counts = np.array([[*each.events, *each.known] for each in outcomes.values()])
    counts[~counts.any(axis=1)] = np.nan
    table[[f"{arm}_{each}" for each in ("events", "known") for arm in ARMS]] = counts
    return table


def _counted(kind: str, trial: Trial, event: Floats) -> Outcome:
    events = trial.count(event == 1)
    return Outcome(kind, trial, event, events, trial.count(~np.isnan(event)))


def _tier(trial: Trial, tier: Tier) -> Outcome:
    tier, notes = allow_for_death(trial, tier)
    has_event = tier.has_event
    if isinstance(tier, MeasuredTier) and len(tier.values) == 2:
        has_event = tier.place == worst_place(tier)
    event = np.full(len(tier.place), np.nan)
    if has_event is not None:
        event = np.where(tier.place < 0, np.nan, has_event)
    outcome = _counted("tier", trial.with_tier(tier), event[trial.level])
    return outcome._replace(notes=notes)


def list_cuts(trial: Trial) -> Iterator[tuple[str, Outcome]]:
    """Yield, for each level but the worst, the event of faring worse than it."""
    levels = trial.codebook.levels
    if len(levels) > _MOST_LEVELS:
        raise ValueError(
            f"y has {len(levels):,} levels, too many to cut at each. Pass cuts=False, "
            "or group the levels."
        )
    for position, level in enumerate(levels[:-1]):
        label = level if isinstance(level, str) else show(level)
        is_worse = trial.level > position
        cut = trial.with_outcome(is_worse.astype(np.intp), _NO_YES)
        outcome = _counted("cut", cut, is_worse.astype(float))
        yield f"{label} or better", outcome._replace(level=level)


def as_event(outcome: Outcome) -> Trial:
    """Return those for whom an outcome's event is known, with it as their outcome."""
    is_known = ~np.isnan(outcome.event)
    event = outcome.event[is_known].astype(np.intp)
    return outcome.trial.take(is_known).with_outcome(event, _NO_YES)


def _component(everybody: Trial, given: Column) -> Outcome:
    """Select everybody for whom an event is known, whether or not they have a rank."""
    roster = everybody.roster
    arm = _arm_codes(everybody)
    coded, cautions = code_events(given)
    event = coded.codes
    events = sum_by(arm, roster.sizes * (event == 1), 3)[:2]
    known = sum_by(arm, roster.sizes * (event >= 0), 3)[:2]

    own = known_cases(everybody, event >= 0)
    own = own.with_outcome(event[own.places], _NO_YES)
    # Its own gaps, and not the rank's, are what this outcome loses.
    column = Column(given.name, event, _NO_YES)
    own = replace(own, roster=roster.with_column("y", column))
    notes = [] if own.codebook.horizon is None else [_AS_RECORDED]
    # Censoring weights would take out those for whom the event is known.
    own = replace(own, follow_up=None, codebook=replace(own.codebook, horizon=None))
    has_event = own.level.astype(float)
    return Outcome("component", own, has_event, events, known, notes, cautions)


def _with_unranked(trial: Trial) -> Trial:
    """Add the rows that only a missing outcome kept out."""
    roster = trial.roster
    is_placed = ~roster.lacks(roster.not_needing("y").needed)
    has_arm = _arm_codes(trial) != NEITHER
    rows = np.flatnonzero(roster.has_weight & is_placed & has_arm)
    return trial if len(rows) == len(trial.level) else interpret(roster, rows)


def _arm_codes(trial: Trial) -> Ints:
    return trial.roster.arm_codes(trial.codebook.treated, trial.codebook.control)


def _about_counts(outcome: Outcome) -> list[Note]:
    trial = outcome.trial
    noun = trial.codebook.noun
    notes = trial.loss_cautions()
    only_counted = outcome.known - trial.arm_sizes
    if only_counted.any():
        finding = (
            f"The counts include {plural(int(only_counted.sum()), noun)} whom the "
            "estimate leaves out, for a weight of zero or another missing value: "
            f"{describe_by_arm(only_counted, trial.arm_sizes)}."
        )
        notes.append(Note("advice", finding))
    return notes


def _about_gaps(trial: Trial, method: Method) -> list[Note]:
    (tier,) = trial.codebook.tiers
    has_gap = tier.place[trial.level] < 0
    missing = trial.count(has_gap)
    if not missing.any():
        return []
    keeps_weight = given_weights(redistribute(trial, method))[has_gap] > 0
    ties = "count half, which draws this estimate toward 0.5."
    if keeps_weight.all():
        effect = f"Their pairs {ties}"
    elif keeps_weight.any():
        effect = f"Some are taken as censored. The pairs of the others {ties}"
    else:
        effect = "They are taken as censored, and pass their weight on."
    arms = describe_by_arm(missing, trial.arm_sizes - missing)
    return [Note("advice", f"It is missing for {arms}. {effect}")]


def _risks(outcome: Outcome, method: Method) -> dict[str, float]:
    trial = outcome.trial
    if trial.arm_sizes.all():
        trial = redistribute(trial, method)
    arm = (~trial.is_treated).astype(np.intp)
    mass = trial.sizes * given_weights(trial)
    events = sum_by(arm, mass * (outcome.event == 1), 2)
    known = sum_by(arm, mass * ~np.isnan(outcome.event), 2)
    risks = events / np.where(known > 0, known, np.nan)
    return {f"{name}_risk": float(risk) for name, risk in zip(ARMS, risks, strict=True)}
