"""The user's own paragraphs and tables, which `report` takes as `further=`."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from doorcrt.analysis.randomization._randomize import Randomization, methods_paragraph
from doorcrt.reading._containers import is_frame, named_columns
from doorcrt.reading._limits import check_limit
from doorcrt.reporting._blocks import Block, Subheading, Text, numbered_name
from doorcrt.reporting._given_tables import given_table, is_from_interim_analyses

_MOST_ROWS = 200
_MOST_COLUMNS = 20


@dataclass(frozen=True)
class Further:
    """Each of the user's headings, with its text or its table."""

    parts: Mapping[str, str | pd.DataFrame]

    @property
    def has_interim_analyses(self) -> bool:
        """Whether a table comes from `monitor` or from `after_stopping`."""
        tables = (part for part in self.parts.values() if not isinstance(part, str))
        return any(map(is_from_interim_analyses, tables))

    def blocks(self) -> Iterator[Block]:
        """Show each part under its heading."""
        n_tables = 0
        for heading, part in self.parts.items():
            yield Subheading(heading)
            if isinstance(part, str):
                yield from map(Text, re.split(r"\n\s*\n", part.strip()))
            else:
                yield from given_table(
                    numbered_name("further", n_tables), heading, part
                )
                n_tables += 1


def read_further(further: object) -> Further:
    """Check the user's dict, and copy its tables."""
    if further is None:
        return Further({})
    if not isinstance(further, Mapping):
        raise TypeError(
            "further must be a dict from a heading to a text or a table, such as "
            f"{{'Interim analyses': table}}; got {type(further).__name__}."
        )
    for heading in further:
        if not (isinstance(heading, str) and heading.strip()):
            raise TypeError(
                f"Each key of further is a heading, and must be text; got {heading!r}."
            )
    return Further({k: _read_part(f"further[{k!r}]", v) for k, v in further.items()})


def _read_part(name: str, part: Any) -> str | pd.DataFrame:
    if isinstance(part, Randomization):
        return methods_paragraph(part)
    if isinstance(part, str):
        if not part.strip():
            raise ValueError(f"{name} is blank. Fill it in, or leave it out.")
        return part
    if isinstance(part, pd.Series):
        part = part.to_frame("" if part.name is None else part.name)
    elif is_frame(part) and not isinstance(part, pd.DataFrame):
        columns = named_columns(name, part)
        part = pd.DataFrame({k: np.asarray(column) for k, column in columns.items()})
    if not isinstance(part, pd.DataFrame):
        raise TypeError(
            f"{name} must be text, a data frame or the result of randomize; got "
            f"{type(part).__name__}. For a fit, pass its summary().to_frame()."
        )
    if part.empty:
        raise ValueError(f"{name} is an empty table. Leave it out.")
    fix = "Pass a table of results that fits on a few pages."
    check_limit(f"The number of rows of {name}", len(part), _MOST_ROWS, fix)
    check_limit(f"The number of columns of {name}", part.shape[1], _MOST_COLUMNS, fix)
    return part.copy()
