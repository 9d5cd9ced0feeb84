"""The sentences of a summary."""

import numpy as np

from doorcrt.estimators._block_report import cluster_period_table
from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._tables import tier_facts
from doorcrt.inference._wald import Alternative
from doorcrt.methods._single import PairMethod
from doorcrt.reading._labels import plural, show
from doorcrt.reading._losses import Losses, describe_by_arm
from doorcrt.reading._trial import Codebook, Design
from doorcrt.strategies._base import Kind, Strategy

_DESIGNS = {
    "parallel": "every cluster has one arm only",
    "two-group": "every cluster has both arms",
    "mixture": "some clusters have both arms, and some only one",
}
_PAIRS = {"within": "in the same cluster", "between": "from different clusters"}
_ALTERNATIVES = {
    "two-sided": "two-sided",
    "greater": "one-sided, against a greater value (treatment is better)",
    "less": "one-sided, against a smaller value (treatment is worse)",
}


def trial_facts(fitted: FittedTrial) -> dict[str, str]:
    """Describe the data that were analysed."""
    design, codebook = fitted.design, fitted.codebook
    facts = {
        "Design": f"{design.kind} (detected): {_DESIGNS[design.kind]}",
        "Clusters": _clusters(design),
        "Treated": (
            f"arm {show(codebook.treated)}: {plural(design.n_treated, 'subject')}"
        ),
        "Control": (
            f"arm {show(codebook.control)}: {plural(design.n_control, 'subject')}"
        ),
        "Dropped": _dropped(fitted.losses.dropped, codebook, design),
    }
    if codebook.are_single:
        facts["Design"] = "individually randomized (cluster=None)"
        del facts["Clusters"]
    else:
        without = design.n_control_only_clusters, design.n_treated_only_clusters
        for arm, n_without in zip(("Treated", "Control"), without, strict=True):
            facts[arm] += f" in {plural(design.n_clusters - n_without, 'cluster')}"
    facts |= tier_facts(fitted) or {"Outcome": _outcome(codebook)}
    facts |= fitted.weight_facts
    if not np.isnan(fitted.rank_icc):
        within = "within clusters, allowing for the arm"
        if codebook.periods is not None:
            within = "within a cluster-period, allowing for the fitted model"
            if (
                cluster_period_table(fitted.fit.scores)[["treated", "control"]]
                .sum(axis=1)
                .max()
                < 2
            ):
                within = "within clusters, allowing for the fitted model"
        facts["Rank ICC"] = f"{round(fitted.rank_icc, 3) + 0:.3f}, {within}"
    return facts


def method_words(method: PairMethod, are_single: bool = False) -> str:
    """Describe the pairs, the weights and the correction."""
    weighting = strategy_words(method.weighting, method.kind)
    correction = strategy_words(method.correction, method.kind)
    pairs = "of a treated subject and a control" if are_single else _PAIRS[method.kind]
    return f"pairs {pairs}; {weighting}; {correction}"


def strategy_words(strategy: Strategy, kind: Kind) -> str:
    """Describe a strategy, and name it so that the analysis can be repeated."""
    name = repr(strategy).removesuffix("()")
    # A user's subclass may do something else than its parent's description says.
    if "describe" not in vars(type(strategy)):
        return f"{Strategy.describe(strategy, kind)} ({name})"
    return f"{strategy.describe(kind)} ({name})"


def hypothesis_words(null: float, alternative: Alternative) -> str:
    """Describe what the p-values test."""
    return f"DOOR probability = {null:g}; {_ALTERNATIVES[alternative]}"


def _clusters(design: Design) -> str:
    kinds = {
        "with both arms": design.n_two_arm_clusters,
        "treated only": design.n_treated_only_clusters,
        "control only": design.n_control_only_clusters,
    }
    counts = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)
    total = f"{design.n_clusters:,}"
    return total if design.kind == "two-group" else f"{total}: {counts}"


def _dropped(losses: Losses, codebook: Codebook, design: Design) -> str:
    if not design.n_dropped_rows:
        return "no rows"
    rows, lost = plural(design.n_dropped_rows, "row"), losses.by_arm
    if lost.sum() != design.n_dropped_rows:
        rows += f" ({plural(int(lost.sum()), 'subject')})"
    arms = describe_by_arm(lost[:2], np.array([design.n_treated, design.n_control]))
    others = f", {lost[2]:,.0f} in neither arm" if lost[2] else ""
    words = f"{rows} with a missing value: {arms}{others}"
    words += f"; missing in {losses.name_gaps()}"
    whole = losses.whole_clusters(codebook.clusters)
    return f"{words}; {plural(len(whole), 'whole cluster')}" if whole else words


def _outcome(codebook: Codebook) -> str:
    levels = codebook.levels
    return (
        f"{'higher' if codebook.higher_is_better else 'lower'} is better: "
        f"{plural(len(levels), 'level')}, from {show(levels[0])} (best) to "
        f"{show(levels[-1])} (worst)"
    )
