"""Sphinx's settings for the manual."""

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
html_title = f"doorcrt {release}"
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {"index": []}
html_theme_options = {"header_links_before_dropdown": 6}
toc_object_entries_show_parents = "hide"
