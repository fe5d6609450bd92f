"""Sphinx's settings for ``make book``. The source folder is the repository, so that links are those of a forge."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

project = html_title = "Section 203, in the open"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline", "docs.book.extension"]

root_doc = "docs/index"
include_patterns = ["README.md", "*/README.md", "docs/**.md", "reports/course/*.ipynb"]
exclude_patterns = [".*", "build", "dist", "runs", "tests", "vra_lib"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
#: The extension marks a link to an example report with ``example:``, which leaves it a plain relative address.
myst_url_schemes = {"http": None, "https": None, "mailto": None, "example": "{{path}}"}

nb_execution_mode = "off"
nb_render_markdown_format = "myst"
nb_merge_streams = True

autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_preserve_defaults = True
autodoc_default_options = {"no-value": True}  # a constant may be a whole table
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["book.css"]
html_show_copyright = False
html_copy_source = False
html_use_index = False
html_domain_indices = False
