"""The lines of a summary: who was counted, the outcome, the method and the null."""

import numpy as np

from doorcrt._arrays import Bools, Floats, dot
from doorcrt._numbers import fixed
from doorcrt.estimators._account import count_uncompared
from doorcrt.estimators._design import has_cluster_period_mates
from doorcrt.estimators._estimand import whose_average
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.inference._wald import Alternative
from doorcrt.methods._method import PairMethod
from doorcrt.reading._labels import plural, show
from doorcrt.reading._losses import describe_by_arm
from doorcrt.reading._ranked import clinical_levels
from doorcrt.reading._trial import Design
from doorcrt.reading._unseen import censored_on
from doorcrt.strategies._base import Kind, Strategy
from doorcrt.strategies._correlations import Independent
from doorcrt.strategies._weighting import SampleSizeWeights

_DESIGNS = {
    "parallel": "every cluster has one arm only",
    "two-group": "every cluster has both arms",
    "mixture": "some clusters have both arms, and some only one",
}
_PAIRS = {"within": "in the same cluster", "between": "from different clusters"}
_WITH_WEIGHTS: dict[type, str] = {
    SampleSizeWeights: "a pair counts by the product of its subjects' weights",
    Independent: "subjects count by their weights",
}


def trial_facts(fitted: FittedTrial) -> dict[str, str]:
    """Describe the data that were analysed, and what was estimated from them."""
    facts = _who_was_counted(fitted)
    facts |= _tiers(fitted) or _levels(fitted)
    facts |= fitted.weight_facts
    if not np.isnan(fitted.rank_icc):
        facts["Rank ICC"] = f"{fixed(fitted.rank_icc)}, {icc_words(fitted)}"
    facts["Estimand"] = whose_average(fitted).words
    return facts


def icc_words(fitted: FittedTrial) -> str:
    """Say among whom the rank ICC holds."""
    cluster = fitted.layout.cluster_noun
    if fitted.codebook.periods is None:
        return f"within {cluster}s, allowing for the arm"
    if not has_cluster_period_mates(fitted.fit.scores):
        return f"within {cluster}s, allowing for the fitted model"
    return f"within a {cluster}-period, allowing for the fitted model"


def method_words(method: PairMethod, fitted: FittedTrial) -> str:
    """Describe the pairs, the weights and the correction."""
    weighting = weight_words(method.weighting, method.kind, fitted)
    correction = strategy_words(method.correction, method.kind)
    pairs = _PAIRS[method.kind]
    if fitted.codebook.is_unclustered:
        pairs = "of a treated subject and a control"
    return f"pairs {pairs}; {weighting}; {correction}"


def weight_words(strategy: Strategy, kind: Kind, fitted: FittedTrial) -> str:
    """Describe a weighting or a correlation, beside any weights of the subjects."""
    if fitted.weight_facts and type(strategy) in _WITH_WEIGHTS:
        return f"{_WITH_WEIGHTS[type(strategy)]} ({type(strategy).__name__})"
    return strategy_words(strategy, kind)


def strategy_words(strategy: Strategy, kind: Kind) -> str:
    """Describe a strategy, and name it so that the analysis can be repeated."""
    name = repr(strategy).removesuffix("()")
    # A user's subclass may do something else than its parent's description says.
    if "describe" not in vars(type(strategy)):
        return f"{Strategy.describe(strategy, kind)} ({name})"
    return f"{strategy.describe(kind)} ({name})"


def hypothesis_words(null: float, alternative: Alternative) -> str:
    """Describe what the p-values test."""
    words = f"DOOR probability = {null:g}"
    if alternative == "two-sided":
        return f"{words}; two-sided"
    is_greater = alternative == "greater"
    words += f"; one-sided, against a {'greater' if is_greater else 'smaller'} value"
    if null == 0.5:
        words += f" (treatment is {'better' if is_greater else 'worse'})"
    elif null < 0.5 and is_greater:
        words += " (non-inferiority at that margin)"
    return words


def _who_was_counted(fitted: FittedTrial) -> dict[str, str]:
    design = fitted.design
    codebook = fitted.codebook
    treated = f"arm {show(codebook.treated)}: {plural(design.n_treated, codebook.noun)}"
    control = f"arm {show(codebook.control)}: {plural(design.n_control, codebook.noun)}"
    if codebook.is_unclustered:
        facts = {"Design": "individually randomized (cluster=None)"}
    else:
        kind = fitted.layout.kind
        facts = {
            "Design": f"{kind} (detected): {_DESIGNS[kind]}",
            "Clusters": _clusters(design),
        }
        with_treated = design.n_clusters - design.n_control_only_clusters
        with_control = design.n_clusters - design.n_treated_only_clusters
        treated += f" in {plural(with_treated, 'cluster')}"
        control += f" in {plural(with_control, 'cluster')}"
    facts |= {"Treated": treated, "Control": control}

    alone = count_uncompared(fitted)
    if alone.any():
        arms = describe_by_arm(alone, _arm_sizes(design) - alone)
        facts["Unpaired"] = f"{alone.sum():,.0f} of these are in no comparison: {arms}"
    facts["Dropped"] = _dropped(fitted)
    return facts


def _arm_sizes(design: Design) -> Floats:
    return np.array([design.n_treated, design.n_control], float)


def _clusters(design: Design) -> str:
    kinds = {
        "with both arms": design.n_two_arm_clusters,
        "treated only": design.n_treated_only_clusters,
        "control only": design.n_control_only_clusters,
    }
    counts = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)
    total = f"{design.n_clusters:,}"
    return total if design.kind == "two-group" else f"{total}: {counts}"


def _dropped(fitted: FittedTrial) -> str:
    losses = fitted.losses
    if not losses:
        return "no rows"
    noun = fitted.codebook.noun
    lost = losses.by_arm
    words = plural(len(losses), "row")
    if lost.sum() != len(losses):
        words += f" ({plural(int(lost.sum()), noun)})"
    causes = {"a missing value": losses.dropped, "a weight of zero": losses.weightless}
    words += " with " + " or ".join(cause for cause, rows in causes.items() if rows)
    words += f": {describe_by_arm(lost[:2], _arm_sizes(fitted.design))}"
    if lost[2]:
        words += f", {lost[2]:,.0f} in neither arm"
    layout = fitted.layout
    if layout.has_periods and layout.schedule == "baseline period":
        treated, control = layout.count_by_side(losses.rows)
        words += f"; by randomized group, {treated:,.0f} and {control:,.0f}"
    if losses.gaps():
        words += f"; missing in {losses.name_gaps(noun)}"
    whole = losses.whole_clusters(fitted.codebook.clusters)
    if whole:
        words += f"; {plural(len(whole), 'whole cluster')}"
    return words


def _levels(fitted: FittedTrial) -> dict[str, str]:
    levels = fitted.codebook.levels
    better = "higher" if fitted.codebook.higher_is_better else "lower"
    facts = {
        "Outcome": (
            f"{better} is better: {plural(len(levels), 'level')}, from "
            f"{show(levels[0])} (best) to {show(levels[-1])} (worst)"
        )
    }
    clinical = clinical_levels(levels)
    if clinical is not None:
        codes, names = clinical
        counts = fitted.level_counts()
        for k, name in enumerate(names):
            facts[f"Level {k + 1}"] = f"{show(name)}: {_by_arm(counts, codes == k)}"
    return facts


def _tiers(fitted: FittedTrial) -> dict[str, str]:
    """Put each tier in words, with its events, censoring and gaps by arm."""
    tiers = fitted.codebook.tiers
    counts = fitted.level_counts()
    facts = {}
    for place, tier in enumerate(tiers, start=1):
        words = tier.priority._describe()
        if tier.has_event is not None:
            before = "" if np.isinf(tier.horizon) else " before the horizon"
            words += f"; {tier.priority._events}: {_by_arm(counts, tier.has_event)}"
            words += f"; censored{before}: {_by_arm(counts, censored_on(tier, tiers))}"
        if (tier.place < 0).any():
            words += f"; missing: {_by_arm(counts, tier.place < 0)}"
        facts[f"Tier {place}"] = words
    return facts


def _by_arm(counts: Floats, chosen: Bools) -> str:
    found = dot(counts, chosen.astype(float))
    return describe_by_arm(found, counts.sum(axis=1) - found)
