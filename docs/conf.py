"""The manual as a site. From the root of a clone: ``sphinx-build -c docs . site``."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

project = html_title = "bayeswarp"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
html_theme = "furo"
html_math_renderer = "mathml"  # which browsers show with no script, and so with no network
html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run them
autodoc_typehints = "none"
napoleon_use_ivar = True
default_role = "code"


def _add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the README's list of pages the site's contents."""
    if page == root_doc:
        manual = source[0].partition("## Manual")[2]
        pages = re.findall(r"\]\(((?:docs|notebooks)/[\w-]+)\.\w+\)", manual)
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *pages, "```\n"])


def _write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    mathml = convert(node.astext(), display=display)
    if display == "block":  # the theme clips what reaches beyond the line
        mathml = f'<div style="padding: 0.6em 0">{mathml}</div>'
    writer.body.append(mathml)
    raise nodes.SkipNode


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    """Register the hooks."""
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)
