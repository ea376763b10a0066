"""The manual as a site: `make docs`."""

import re
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer

from fastzdm import __version__

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(Path(__file__).parent))

project, release = "fastzdm", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "cyclopts.sphinx_ext"]
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
default_role = "literal"
highlight_language = "none"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
html_theme, html_title = "furo", f"fastzdm {release.partition('+')[0]}"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["static"], ["site.css"]
html_math_renderer = "mathml"


def front_page(app, name, source):
    """The README is the front page, and its table of pages is the menu."""
    if name != "index":
        return
    readme = (ROOT / "README.md").read_text("utf-8")
    rows = re.findall(r"^\| ([^|]+) \|(.*docs/.*)", readme.partition("## Pages")[2], re.MULTILINE)
    menus = {title: re.findall(r"\]\(docs/([\w/-]+)\.md", links) for title, links in rows}
    menus["Reference"] += ["reference/commands", "reference/python"]
    text = re.sub(r"\]\((?!https?:|#)", "](../", readme).replace("](../docs/", "](")
    source[0] = text + "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n" + "\n".join(entries) + "\n```\n"
        for title, entries in menus.items()
    )


def inline_math(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def displayed_math(writer, node):
    """MathML needs no script from elsewhere, so the site works without a network."""
    writer.body.append(f'<div class="equation">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_lexer("output", TextLexer)
    app.connect("source-read", front_page)
    app.add_html_math_renderer("mathml", (inline_math, None), (displayed_math, None))
