"""A report as HTML."""

from base64 import b64encode
from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from doorcrt.plots._style import as_png
from doorcrt.reporting._blocks import Section


def render(title: str, sections: Sequence[Section]) -> tuple[str, str]:
    """Return the whole page, and the part of it that a notebook shows."""
    templates = Environment(
        loader=PackageLoader("doorcrt.reporting", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = templates.get_template("report.html")
    pictures = {
        name: b64encode(as_png(drawing)).decode()
        for section in sections
        for name, drawing in section.figures.items()
    }
    contents = {"title": title, "sections": sections, "pictures": pictures}
    page = template.render(contents, standalone=True)
    body = template.render(contents, standalone=False)
    return page, body
