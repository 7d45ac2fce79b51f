"""Sphinx's settings. `make manual` builds the site."""

from importlib import metadata

project, author = "lagrange-bundle", "The lagrange-bundle developers"
copyright, release = f"2026, {author}", metadata.version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_heading_anchors = 3
default_role = "code"  # docstrings quote names as Markdown does
highlight_language = "text"
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order = "bysource"
autodoc_typehints_format = "short"
maximum_signature_line_length = 100
python_use_unqualified_type_names = True
html_theme, html_title = "furo", project
