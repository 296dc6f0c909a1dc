"""Sphinx's settings for `make docs`. The pages are plain Markdown, with no syntax of Sphinx's."""

import re
from importlib.metadata import version as installed_version

project = html_title = "tvopt-stream"
release = installed_version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc"]

myst_heading_anchors = 4
default_role = "code"  # Docstrings quote code as Markdown does.
smartquotes = False
highlight_language = "text"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"

html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_favicon = "../tvopt_stream/monitor/static/icon.svg"
html_show_copyright = html_copy_source = False
# Excerpts in search results are fetched, which a browser refuses on file://.
html_show_search_summary = False


def add_navigation(app, page, source):
    """Make the sidebar from the tables of index.md, so that the pages are listed only once."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        links = re.findall(r"^\| \[(.+?)\]\((.+?)\)", section, re.MULTILINE)
        entries = "".join(f"{title} <{path}>\n" for title, path in links)
        caption = section.partition("\n")[0]
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def setup(app):
    app.connect("source-read", add_navigation)
