"""The sentences of a summary."""

import numpy as np

from doorcrt.estimators._fitted import FittedTrial
from doorcrt.estimators._tier_report import tier_facts
from doorcrt.inference._wald import Alternative
from doorcrt.methods._single import PairMethod
from doorcrt.reading._design import Design
from doorcrt.reading._labels import plural, show
from doorcrt.reading._missing import describe_by_arm
from doorcrt.reading._trial import Codebook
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


def meaning(codebook: Codebook) -> str:
    """Say what the estimate is, and which arm a high value favours."""
    treated, control = show(codebook.treated), show(codebook.control)
    return (
        f"The estimate is the chance that a subject in arm {treated} fares better than "
        f"one in arm {control}, ties counting half. Above 0.5 favours arm {treated}."
    )


def fit_notes(fitted: FittedTrial) -> list[str]:
    """Collect every caution and remark, once each."""
    notes = [*fitted.codebook.cautions, *fitted.cautions()]
    if fitted.design.n_two_arm_clusters and fitted.codebook.periods is None:
        notes.append(
            "This analysis cannot see time. If clusters switched arms over time, as in "
            "a stepped wedge or a crossover, use AdjustedDOOR with period=."
        )
    for part in fitted.fit.parts:
        if not part.failure:
            notes += part.method.correction.remarks(part.terms, float(part.estimate.df))
    return list(dict.fromkeys(notes))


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
    n_rows, n_subjects = codebook.dropped.n_rows, sum(codebook.dropped.by_arm.values())
    if not n_rows:
        return "no rows"
    rows = plural(n_rows, "row")
    if n_subjects != n_rows:
        rows += f" ({plural(n_subjects, 'subject')})"
    arms = describe_by_arm(
        codebook.lost, np.array([design.n_treated, design.n_control])
    )
    if n_others := n_subjects - int(codebook.lost.sum()):
        arms += f", {n_others:,} in neither arm"
    return f"{rows} with a missing value: {arms}"


def _outcome(codebook: Codebook) -> str:
    levels = codebook.levels
    return (
        f"{'higher' if codebook.higher_is_better else 'lower'} is better: "
        f"{plural(len(levels), 'level')}, from {show(levels[0])} (best) to "
        f"{show(levels[-1])} (worst)"
    )
