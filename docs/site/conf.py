"""Sphinx's settings for the manual."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

import doorcrt

project = "doorcrt"
release = doorcrt.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc"]

# The pages are written for GitHub, so its mathematics and anchors must work here.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "exclude-members": "get_metadata_routing, set_fit_request, set_transform_request",
}
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_math_renderer = "mathml"
html_static_path = ["formulas.css"]
html_css_files = ["formulas.css"]
html_title = f"doorcrt {release}"
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {"index": []}
html_theme_options = {"header_links_before_dropdown": 6}
toc_object_entries_show_parents = "hide"


def write_formula(writer, node):
    """Write a formula as MathML, which browsers draw with no script and no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    formula = convert(node.astext(), display=display)
    if "\\" in formula:
        logging.getLogger(__name__).warning("Unknown LaTeX command", location=node)
    # A name such as cos would otherwise run into its argument.
    writer.body.append(re.sub(r"<mi>(?=[a-z]{2})", '<mi class="function">', formula))
    raise nodes.SkipNode


def setup(app):
    """Offer Sphinx that way of writing formulas."""
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
