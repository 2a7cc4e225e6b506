"""Sphinx settings. Nothing is fetched, at build time or by the pages."""

import runpy
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.util.osutil import relative_uri

describe = runpy.run_path(str(Path(__file__).with_name("alt_text.py")))["describe"]

project = html_title = "l1lab"
copyright = "The l1lab developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
html_theme = "furo"
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["wide.css", "narrow.css"]
html_js_files = ["fit.js", "tables.js", "enlarge.js"]
default_role = "code"
smartquotes = False

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
nb_execution_mode = "off"  # the stored outputs are the references
nb_render_markdown_format = "myst"
nb_code_prompt_show = "Show the code"  # of a cell tagged hide-input
nb_code_prompt_hide = "Hide the code"

autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]  # so that several names may share a line
napoleon_use_rtype = False


def _as_rst(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Docstrings are written for `help`: |x| is a magnitude, and an example may have no heading."""
    example = next((i for i, line in enumerate(lines) if line.startswith(">>>")), len(lines))
    lines[:example] = [line if "``" in line else line.replace("|", r"\|") for line in lines[:example]]
    if example < len(lines) and "Examples" not in lines:
        lines[example:example] = ["Examples", "--------"]


def _describe_figures(app: Any, doctree: Any) -> None:
    """Give each picture in a notebook's output its alt text."""
    for cell in doctree.findall(lambda node: isinstance(node, nodes.container) and "cell" in node["classes"]):
        if images := list(cell.findall(nodes.image)):
            code = cell.next_node(nodes.literal_block).astext()
            section = cell.parent.next_node(nodes.title).astext()
            for image, text in zip(images, describe(code, section, len(images)), strict=True):
                image["alt"] = text


def _link_figures(app: Any, doctree: Any, page: str) -> None:
    """Make each picture a link to its file, which enlarge.js opens in place."""
    for image in list(doctree.findall(nodes.image)):
        if image["uri"] in app.env.images and not isinstance(image.parent, nodes.reference):
            file = relative_uri(app.builder.get_target_uri(page), f"_images/{app.env.images[image['uri']][1]}")
            link = nodes.reference("", "", image.deepcopy(), refuri=file, internal=True, classes=["enlarge"])
            image.parent.replace(image, link)


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _as_rst, priority=400)  # before napoleon
    app.connect("doctree-read", _describe_figures)
    app.connect("doctree-resolved", _link_figures)
