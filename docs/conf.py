"""Sphinx's settings for the manual's site, which `make docs` builds."""

import sys
from pathlib import Path

import runtumble

sys.path.insert(0, str(Path(__file__).parents[1] / "tools"))

project = "runtumble"
release = runtumble.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "site_pages",
]
exclude_patterns = ["_build"]

# Links to headings work as they do on GitHub.
myst_heading_anchors = 4
# Only dashes are converted, so that quoted values can be copied into code.
smartquotes_action = "D"

# Docstrings mark code with single backticks, and state types in their sections.
default_role = "literal"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # An entry may name several.
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "generated/gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "capture_repr": (),
    "image_srcset": ["2x"],
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
    "min_reported_time": sys.maxsize,
    "show_signature": False,
}

html_theme = "furo"
html_title = f"runtumble {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False
html_domain_indices = False
html_theme_options = {
    "light_css_variables": {
        "color-brand-primary": "#0072B2",
        "color-brand-content": "#0072B2",
        "color-brand-visited": "#0072B2",
    },
    "dark_css_variables": {
        "color-brand-primary": "#56B4E9",
        "color-brand-content": "#56B4E9",
        "color-brand-visited": "#56B4E9",
    },
}
