"""The report's sections, in their order."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from doorcrt._problems import NotEstimableError
from doorcrt.reporting._appendix import appendix
from doorcrt.reporting._baseline import baseline
from doorcrt.reporting._blocks import Advice, Block, Section, Table, Text
from doorcrt.reporting._cluster_size import size_analyses
from doorcrt.reporting._components import components
from doorcrt.reporting._credit import credit
from doorcrt.reporting._effects import effects
from doorcrt.reporting._flow import flow
from doorcrt.reporting._further import Further
from doorcrt.reporting._methods import methods
from doorcrt.reporting._missing import MissingOutcomes
from doorcrt.reporting._outcome import outcome
from doorcrt.reporting._result import result
from doorcrt.reporting._sensitivity import sensitivity
from doorcrt.reporting._study import Study
from doorcrt.reporting._subgroups import subgroups


class Requests(NamedTuple):
    """What the user asked for beyond the main analysis."""

    estimand: Mapping[str, str]
    baseline: list[Any]
    components: dict[Any, str]
    keys: Any
    subgroups: dict[Any, str]
    further: Further


def assemble(study: Study, asked: Requests) -> list[Section]:
    """Run each analysis that applies."""
    missing = MissingOutcomes(study)
    by_size = size_analyses(study)
    had_interims = asked.further.has_interim_analyses
    parts = {"Result": result(study, missing, by_size, asked.estimand, had_interims)}
    parts["Flow through the trial"] = flow(study)
    if asked.baseline:
        parts["Baseline characteristics"] = baseline(study, asked.baseline)
    parts["The outcome in each arm"] = outcome(study)
    parts["Effects"] = effects(study)
    title = "Components of the outcome"
    if asked.components:
        title = "Components and other events"
    parts[title] = components(study, asked.components)
    if asked.keys is not None:
        parts["Partial credit"] = credit(study, asked.keys)
    if asked.subgroups:
        parts["Subgroups"] = subgroups(study, asked.subgroups)
    parts["Sensitivity analyses"] = sensitivity(study, missing, by_size)
    parts["Further analyses"] = asked.further.blocks()
    sections = [_run(title, part) for title, part in parts.items()]

    blocks = [block for section in sections for block in section.blocks]
    shown = {block.name for block in blocks if isinstance(block, Table)}
    sections.append(Section("Methods", list(methods(study, shown))))
    last = list(appendix(study, sections))
    return [*sections, Section("Appendix for the statistician", last, is_appendix=True)]


def _run(title: str, part: Iterator[Block]) -> Section:
    """Collect a section. Its warnings, or why it has no answer, go to the appendix."""
    blocks: list[Block] = []
    try:
        for block in part:
            blocks.append(block)
    except NotEstimableError as error:
        words = "This analysis is not possible with these data."
        blocks.append(Text(f"{words} The appendix gives the reason.", "caution"))
        blocks.append(Advice(str(error)))
    if any(isinstance(block, Advice) and block.is_warning for block in blocks):
        blocks.append(Text("The appendix has a warning about this section.", "aside"))
    return Section(title, blocks)
