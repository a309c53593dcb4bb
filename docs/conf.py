"""Settings for the manual's site. Build it with ``sphinx-build -W docs build/site``."""

import re
from typing import Any

from docutils import nodes
from pygments.lexers import TextLexer
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import catformula

project = "catformula"
release = catformula.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    # It copies MathJax into the site, which then needs no network.
    "sphinx-mathjax-offline",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "none"
# Text in the manual is often code or a label, so its quotes and dashes stay as typed.
smartquotes = False

default_role = "py:obj"
templates_path = ["_templates"]
autosummary_ignore_module_all = False
autosummary_imported_members = True
# Results are made by functions, so their constructors are not shown.
autodoc_class_signature = "separated"
autodoc_default_options = {"exclude-members": "__init__, __new__"}
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = False

html_theme = "furo"
html_title = f"catformula {release}"
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False


def link_public_names(app: Sphinx, page: nodes.document) -> None:
    """Link code such as ``cf.aov`` to the reference, so that the pages need no markup for it."""
    for code in list(page.findall(nodes.literal)):
        match = re.match(r"cf\.((?:datasets\.)?\w+)", code.astext())
        if match and not isinstance(code.parent, nodes.reference | pending_xref):
            target = f"catformula.{match[1]}"
            link = pending_xref(refdomain="py", reftype="obj", reftarget=target, refwarn=True)
            link.source, link.line = code.source, code.line
            link += code.deepcopy()
            code.replace_self(link)


def link_bibliography(app: Sphinx, kind: str, name: str, *details: Any) -> None:
    """Make the heading of a docstring's references lead to their full entries."""
    lines = details[-1]
    heading = ".. rubric:: References"
    lines[:] = [
        line.replace(heading, ".. rubric:: :doc:`References </bibliography>`") for line in lines
    ]


def setup(app: Sphinx) -> None:
    """Register the hooks."""
    app.add_lexer("output", TextLexer)
    app.connect("doctree-read", link_public_names)
    app.connect("autodoc-process-docstring", link_bibliography, priority=600)
