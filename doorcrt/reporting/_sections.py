"""The report's sections in their order."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

from doorcrt._problems import DOORWarning, NotEstimableError
from doorcrt.reporting import _outcomes, _results
from doorcrt.reporting._baseline import baseline_by_arm
from doorcrt.reporting._blocks import Block, Section, Text
from doorcrt.reporting._flow import flow
from doorcrt.reporting._methods import methods
from doorcrt.reporting._missing import missing
from doorcrt.reporting._study import Study


def assemble(study: Study, keys: Any, by: Any, baseline: Any) -> list[Section]:
    """Run each analysis that applies."""
    sections, said = [], set(study.notes)

    def add(title: str, part: Callable[..., Iterator[Block]], *given: Any) -> None:
        if all(each is not None for each in given) and (
            blocks := _run(part(study, *given), said)
        ):
            sections.append(Section(title, blocks))

    add("Result", _results.result)
    add("Clusters and subjects" if study.has_clusters else "Subjects", flow)
    add("Baseline characteristics", baseline_by_arm, baseline)
    add("The outcome in each arm", _outcomes.outcome)
    add("DOOR probability and win statistics", _results.effects)
    add("Components of the outcome", _outcomes.components)
    add("Partial credit", _outcomes.credit, keys)
    add("Subgroups", _results.subgroups, by)
    add("Missing outcomes", missing)
    add("Influence of each cluster", _results.influence)
    add("Methods", methods, {name for section in sections for name in section.tables})
    return sections


def _run(part: Iterator[Block], said: set[str]) -> list[Block]:
    """Collect a section, with any new warning, and the reason if it has no answer."""
    blocks: list[Block] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DOORWarning)
        try:
            for block in part:
                blocks.append(block)
        except NotEstimableError as error:
            blocks.append(Text(f"This part has no answer. {error}", "caution"))
    for each in caught:
        if each.category is not DOORWarning:
            warnings.warn(each.message, stacklevel=5)
    own = dict.fromkeys(str(w.message) for w in caught if w.category is DOORWarning)
    return blocks + [Text(text, "caution") for text in own if text not in said]
