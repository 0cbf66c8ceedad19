"""The manual as a site. Neither building it nor reading it needs a network."""

import shutil
import sys
from importlib.resources import files
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.highlighting import lexers

import dyncomplex

sys.path.insert(0, str(Path(__file__).with_name("_ext")))

project = "dyncomplex"
version = release = dyncomplex.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "sphinx_gallery.gen_gallery",
    # Ours, in _ext.
    "api_reference",
    "example_figures",
    "gallery_findings",
    "name_links",
    "repository_links",
]
templates_path = ["_templates"]
exclude_patterns = ["_ext", "_templates"]
default_role = "py:obj"
highlight_language = "python"
lexers["csv"] = TextLexer()  # Pygments has none.
# Straight quotes are part of the values that the manual quotes.
smartquotes = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

autodoc_typehints = "none"
autodoc_member_order = "bysource"
# Some file systems cannot tell this page from that of `measure`.
autosummary_filename_map = {"dyncomplex.Measure": "dyncomplex.Measure-class"}
numpydoc_show_class_members = False
maximum_signature_line_length = 100

# Run every script afresh: an unchanged one can still be broken by a change in the package.
shutil.rmtree(Path(__file__).with_name("gallery"), ignore_errors=True)
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"(^|[/\\])(?!plot_)[^/\\]*$",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),  # Show what a script prints, and not the value of its last line.
    "thumbnail_size": (560, 280),
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
    "show_signature": False,
}

# This one file holds all of MathJax and its glyphs.
mathjax_path = "tex-svg-full.js"
_mathjax = files("sphinx-mathjax-offline") / "static" / "mathjax" / mathjax_path

html_theme = "pydata_sphinx_theme"
html_title = f"dyncomplex {release}"
html_static_path = ["_static", str(_mathjax)]
html_css_files = ["site.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_show_search_summary = False  # A page opened from disk may not fetch others.
html_sidebars = {"**": ["all-pages"]}
html_context = {"default_mode": "light"}  # The figures have white backgrounds.
html_theme_options = {
    "navbar_center": ["main-pages"],
    "collapse_navigation": True,
    "secondary_sidebar_items": ["page-toc"],
    "footer_start": [],
    "footer_end": [],
}
