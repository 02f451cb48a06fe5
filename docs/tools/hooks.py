"""What lets the same pages serve as plain files and as a site that needs no network."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

_ROOT = Path(__file__).parents[2]
_LEAVES_THE_DOCS = re.compile(r"\]\(\.\./([^)#]+)[^)]*\)")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Any, config: Any) -> Any:
    """Each file of the project that a page links to goes into the site as text."""
    pages = [page.content_string for page in files.documentation_pages()]
    for path in {path for page in pages for path in _LEAVES_THE_DOCS.findall(page)}:
        files.append(File.generated(config, f"source/{path}.txt", content=(_ROOT / path).read_bytes()))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _LEAVES_THE_DOCS.sub(r"](source/\1.txt)", markdown)


def on_page_content(content: str, **_: Any) -> str:
    def as_mathml(formula: re.Match[str]) -> str:
        math = convert(html.unescape(formula[2]), display="block" if formula[1] == "div" else "inline")
        return f'<{formula[1]} style="overflow: auto hidden">{math}</{formula[1]}>'

    return _FORMULA.sub(as_mathml, content)
