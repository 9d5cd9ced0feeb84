"""The sentences of a summary."""

import numpy as np

from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._tables import tier_facts
from doorcrt.inference._wald import Alternative
from doorcrt.methods._single import PairMethod
from doorcrt.reading._labels import plural, show
from doorcrt.reading._subjects import describe_by_arm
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
    with_treated = design.n_clusters - design.n_control_only_clusters
    with_control = design.n_clusters - design.n_treated_only_clusters
    return {
        "Design": f"{design.kind} (detected): {_DESIGNS[design.kind]}",
        "Clusters": _clusters(design),
        "Treated": _arm(codebook.treated, design.n_treated, with_treated),
        "Control": _arm(codebook.control, design.n_control, with_control),
        "Dropped": _dropped(codebook, design),
    } | (tier_facts(fitted) or {"Outcome": _outcome(codebook)})


def method_words(method: PairMethod) -> str:
    """Describe the pairs, the weights and the correction."""
    weighting = strategy_words(method.weighting, method.kind)
    correction = strategy_words(method.correction, method.kind)
    return f"pairs {_PAIRS[method.kind]}; {weighting}; {correction}"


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


def _arm(label: object, n_subjects: int, n_clusters: int) -> str:
    sizes = f"{plural(n_subjects, 'subject')} in {plural(n_clusters, 'cluster')}"
    return f"arm {show(label)}: {sizes}"


def _dropped(codebook: Codebook, design: Design) -> str:
    if not design.n_dropped_rows:
        return "no rows"
    rows, lost = plural(design.n_dropped_rows, "row"), codebook.lost
    if lost.sum() != design.n_dropped_rows:
        rows += f" ({plural(int(lost.sum()), 'subject')})"
    arms = describe_by_arm(lost[:2], np.array([design.n_treated, design.n_control]))
    others = f", {lost[2]:,.0f} in neither arm" if lost[2] else ""
    return f"{rows} with a missing value: {arms}{others}"


def _outcome(codebook: Codebook) -> str:
    levels = codebook.levels
    return (
        f"{'higher' if codebook.higher_is_better else 'lower'} is better: "
        f"{plural(len(levels), 'level')}, from {show(levels[0])} (best) to "
        f"{show(levels[-1])} (worst)"
    )
