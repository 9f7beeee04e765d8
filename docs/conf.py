"""How ``make docs`` builds the manual. The navigation is in contents.rst."""

import os
import sys
from pathlib import Path

import nipype_rtstats

os.environ.setdefault("NIPYPE_NO_ET", "1")  # or importing Nipype asks for its latest version
sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "nipype-rtstats"
release = nipype_rtstats.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "manual"]
root_doc = "contents"
exclude_patterns = ["_site"]
myst_heading_anchors = 6

# `Name` in a docstring links to that class or function, and is plain code if there is none.
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_custom_sections = [("Inputs", "params_style"), ("Outputs", "params_style")]
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # browsers refuse to fetch the excerpts from file://
