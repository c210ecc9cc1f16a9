"""Sphinx's settings. The source folder is the repository, so that links work there and in the site alike."""

project = "bayeslife"
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb", "data/SOURCES.md"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
# `make check-notebooks` runs them; the site shows their stored outputs.
nb_execution_mode = "off"
nb_merge_streams = True

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False
default_role = "code"

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False
html_extra_path = ["site"]
