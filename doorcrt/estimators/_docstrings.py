"""Docstrings that share the descriptions of their parameters."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

_Documented = TypeVar("_Documented")
# A name at the margin, and the indented lines that describe it.
_ENTRY = re.compile(r"^(\w+).*(?:\n +.+)+", re.MULTILINE)


def with_entries_of(source: object) -> Callable[[_Documented], _Documented]:
    """Fill each ``%(name)s`` of a docstring with that entry of the source's."""
    found = _ENTRY.finditer(inspect.getdoc(source) or "")
    entries = {entry[1]: entry[0] for entry in found}

    def fill(documented: _Documented) -> _Documented:
        if documented.__doc__:  # python -OO strips them
            documented.__doc__ = inspect.cleandoc(documented.__doc__) % entries
        return documented

    return fill
