"""A report as HTML."""

from base64 import b64encode
from collections.abc import Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from doorcrt.plots._drawing import DPI, Sketch, as_png
from doorcrt.plots._style import visible
from doorcrt.reporting._blocks import Section

_PIXELS_PER_INCH = 90


def render(title: str, sections: Sequence[Section], *, standalone: bool) -> str:
    """Return a whole page, or the part of it that a notebook shows."""
    pictures = {
        name: _picture(sketch)
        for section in sections
        for name, sketch in section.figures.items()
    }
    return _template().render(
        title=title, sections=sections, pictures=pictures, standalone=standalone
    )


@cache
def _template() -> Template:
    templates = Environment(
        loader=PackageLoader("doorcrt.reporting", "."),
        autoescape=True,
        finalize=_printable,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("report.html")


def _picture(sketch: Sketch) -> dict[str, str | int]:
    png = as_png(sketch)
    inches = int.from_bytes(png[16:20], "big") / DPI  # a PNG's header has its width
    return {
        "base64": b64encode(png).decode(),
        "width": round(_PIXELS_PER_INCH * inches),
    }


def _printable(value: object) -> object:
    # What a macro returns is HTML already.
    if isinstance(value, str) and not hasattr(value, "__html__"):
        return visible(value)
    return value
