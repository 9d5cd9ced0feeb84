"""A finished report, and how it is saved."""

import os
import shutil
from collections.abc import Sequence
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

import pandas as pd

from doorcrt.reporting._blocks import Section, lay_out

if TYPE_CHECKING:
    from doorcrt.plots._drawing import Drawing, Sketch


class Report:
    """A trial's report, as `report` returns it. A notebook shows it as HTML.

    Attributes
    ----------
    tables : dict of DataFrame
        Every table of the report, unrounded, with some that the page does not show.
        Which there are depends on the trial: `summary`, `flow`, `baseline` and
        `win_statistics` are examples, and the manual's page on reporting lists all.
    figures : dict of matplotlib Figure
        Every figure of the report, to save in a journal's format with `savefig`. A
        figure that you edit is saved with the report as edited.

    See Also
    --------
    report : Makes one.
    """

    def __init__(self, title: str, sections: Sequence[Section]) -> None:
        self.tables: dict[str, pd.DataFrame] = {}
        self._sketches: dict[str, Sketch] = {}
        for section in sections:
            self.tables |= section.tables
            self._sketches |= section.figures
        self._title = title
        self._sections = lay_out(sections)

    @cached_property
    def figures(self) -> "dict[str, Drawing]":
        """The figures by name, which are drawn when they are first needed."""
        return {name: sketch.drawing() for name, sketch in self._sketches.items()}

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML or Word file, and return its full path.

        The name's ending, `.html` or `.docx`, chooses which. An existing file is
        replaced only once the new one is complete.
        """
        target = Path(path).expanduser().resolve()
        suffix = target.suffix.lower()
        if suffix not in (".html", ".htm", ".docx"):
            raise ValueError(
                "A report is HTML or Word, so its name must end in .html or .docx; got "
                f"{target.name!r}. For a PDF, print that file from a browser or Word."
            )
        if not target.parent.is_dir():
            raise FileNotFoundError(
                f"The folder {target.parent} does not exist. Make it first."
            )
        if suffix == ".docx":
            content = self._as_word()
        else:
            content = self._as_html(standalone=True).encode()
        draft = target.with_name(f".{uuid4().hex}.tmp")
        try:
            draft.write_bytes(content)
            if target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
        return target

    def __repr__(self) -> str:
        return f"<Report with the tables {', '.join(self.tables)}; use save(path)>"

    def _repr_html_(self) -> str:
        return self._as_html(standalone=False)

    # The renderers import the extra, which the rest of the library must not need.
    def _as_html(self, *, standalone: bool) -> str:
        from doorcrt.reporting._html import render

        return render(self._title, self._sections, standalone=standalone)

    def _as_word(self) -> bytes:
        if not find_spec("docx"):
            raise ImportError(
                "A Word file needs python-docx. Install it, or doorcrt's 'report' "
                "extra, or save the report as .html."
            )
        from doorcrt.reporting._word import render

        return render(self._title, self._sections)
