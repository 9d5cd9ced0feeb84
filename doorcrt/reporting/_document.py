"""A finished report, and how it is saved."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

import pandas as pd

from doorcrt.reporting._blocks import Section, lay_out

if TYPE_CHECKING:
    from doorcrt.plots._style import Drawing


class Report:
    """A trial's report, as `report` returns it. A notebook shows it as HTML.

    Attributes
    ----------
    tables : dict of DataFrame
        Every table of the report, unrounded. Those that apply are `summary`, `flow`,
        `cluster_sizes`, `baseline`, `cluster_baseline`, `levels` or `quartiles` or
        `priorities`, `win_statistics`, `exposure`, `components`, `partial_credit`,
        `subgroups`, `tipping_point` and `influence`.
    figures : dict of matplotlib Figure
        Every figure of the report, to edit or to save in a journal's format.

    See Also
    --------
    report : Makes one.
    """

    def __init__(self, title: str, sections: Sequence[Section]) -> None:
        # This imports the extra, which the rest of the library must not need.
        from doorcrt.reporting._html import render

        self.tables: dict[str, pd.DataFrame] = {}
        self.figures: dict[str, Drawing] = {}
        for section in sections:
            self.tables |= section.tables
            self.figures |= section.figures
        self._title = title
        self._sections = lay_out(sections)
        self._page, self._body = render(title, self._sections)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML file, and return its full path.

        An existing file is replaced only once the new one is complete.
        """
        target = Path(path).expanduser().resolve()
        if target.suffix.lower() not in (".html", ".htm"):
            raise ValueError(
                "A report is HTML, so its name must end in .html; got "
                f"{target.name!r}. For a PDF, print that file from a browser."
            )
        if not target.parent.is_dir():
            raise FileNotFoundError(
                f"The folder {target.parent} does not exist. Make it first."
            )
        draft = target.with_name(f".{uuid4().hex}.tmp")
        try:
            draft.write_bytes(self._page.encode("utf-8", "replace"))
            if target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
        return target

    def __repr__(self) -> str:
        return f"<Report with the tables {', '.join(self.tables)}; use save(path)>"

    def _repr_html_(self) -> str:
        return self._body
