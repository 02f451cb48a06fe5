"""Sphinx's settings. The pages are plain Markdown, and the site opens from a folder with no network."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import PythonLexer, TextLexer
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

# The sidebar. A page that is missing here fails the build.
CONTENTS = {
    "Get started": "install tutorial tutorial-operator reproduction",
    "Describe your system": "grids dispatch inputs fleet fleets downloads",
    "Choose a defence": "method margins price rule-guide rule frequency own-method",
    "Check it": "report certificate reserve ac",
    "Change the model": "model bounds workflow library",
    "Look something up": "config results api glossary benchmarks",
}

project = html_title = "chargeseg"
extensions = ["myst_parser", "sphinx_copybutton"]
nitpicky = True
highlight_language = "text"
smartquotes = False  # They would turn the two hyphens of an option into a dash.

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
myst_url_schemes = {"https": None, "source": "source/{{path}}.txt"}

html_theme = "furo"
html_static_path = ["../assets"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = html_use_index = False
html_show_search_summary = False  # A browser would refuse to fetch the excerpts from a folder.

_ROOT = Path(__file__).parents[2]
_LINK_OUT_OF_DOCS = re.compile(r"\]\(\.\./([^)#]+)[^)]*\)")


def prepare_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Copy the project files that the page links to into the site, and give the first page the sidebar."""
    for path in _LINK_OUT_OF_DOCS.findall(source[0]):
        copy = app.outdir / "source" / f"{path}.txt"
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(_ROOT / path, copy)
    source[0] = _LINK_OUT_OF_DOCS.sub(r"](source:\1)", source[0])
    if page == "index":
        for caption, pages in CONTENTS.items():
            source[0] += "\n".join(
                ["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages.split(), "```\n"]
            )


def write_formula(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    """Browsers draw MathML by themselves, so no script has to be fetched."""
    if isinstance(node, nodes.math):
        writer.body.append(convert(node.astext()))
    else:
        writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_lexer("snakemake", PythonLexer)
    app.add_lexer("csv", TextLexer)
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", prepare_page)
