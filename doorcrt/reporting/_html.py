"""A report as HTML."""

from base64 import b64encode
from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from doorcrt.plots._style import as_png, visible
from doorcrt.reporting._blocks import Section


def render(title: str, sections: Sequence[Section], *, standalone: bool) -> str:
    """Return a whole page, or the part of it that a notebook shows."""
    templates = Environment(
        loader=PackageLoader("doorcrt.reporting", "."),
        autoescape=True,
        finalize=_printable,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pictures = {
        name: b64encode(as_png(drawing)).decode()
        for section in sections
        for name, drawing in section.figures.items()
    }
    return templates.get_template("report.html").render(
        title=title, sections=sections, pictures=pictures, standalone=standalone
    )


def _printable(value: object) -> object:
    # What a macro returns is HTML already.
    if isinstance(value, str) and not hasattr(value, "__html__"):
        return visible(value)
    return value
