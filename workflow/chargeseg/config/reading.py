"""Reading YAML or JSON strictly, with the file and the line in each message.

The parser is PyYAML, as in Snakemake, which reads the same files. ruamel.yaml refuses `{budgets:[1, 2]}`.
"""

import codecs
import json
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from chargeseg.config.layers import Layer, Word, place
from chargeseg.errors import InputError, suggestion
from chargeseg.files import PathLike

_MAX_BYTES = 2**24
_BACKSLASH = "in double quotes, a backslash starts an escape. Write the path with / or in single quotes."


def read_layer(path: PathLike, for_snakemake: bool = False) -> Layer:
    """Snakemake reads only UTF-8, and fills in templates."""
    text = _decoded(Path(path), for_snakemake)
    layer = parse_layer(text, str(path))
    if not (for_snakemake and "__use_yte__" in layer.blocks):
        return layer
    import yte

    try:
        return Layer(yte.process_yaml(text, require_use_yte=True), str(path))
    except Exception as error:  # the template's own code can raise anything
        raise InputError(f"{path}: the template fails: {error}") from None


@lru_cache(maxsize=8)
def parse_layer(text: str, origin: str) -> Layer:
    """The layer is cached, since the same text is read several times. Callers must not change it."""
    with suppress(ValueError, RecursionError):
        json.loads(text)
        text = text.replace("\t", " ")  # JSON is YAML, except that it may be indented with tabs.
    try:
        if isinstance(document := yaml.load(text, _WordLoader), dict):
            return Layer(document, origin, text)
        line, cause = None, "a config is a block of keys, such as 'studies:'."
    except _Refusal as refusal:
        line, cause = refusal.args
    except yaml.MarkedYAMLError as error:
        line, cause = _syntax_error(error, text.split("\n"))
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        cause = "holds a control character. Save the file as plain UTF-8 text."
    except RecursionError:
        line, cause = None, "its blocks are nested too deeply."
    raise InputError(place(origin, line) + cause)


class _Refusal(Exception):
    """A line, and what is wrong there."""


class _WordLoader(yaml.SafeLoader):
    """Gives a `Word` for each key and value, and refuses a key that is given twice."""

    def word(self, node: yaml.ScalarNode) -> Word:
        word = Word(self.construct_scalar(node))
        word.line, word.is_quoted, word.guess = node.start_mark.line + 1, node.style is not None, str(word)
        if node.style == '"' and _is_mangled_path(word):
            raise _Refusal(word.line, _BACKSLASH)
        # A date that does not exist stays text, and so do `<<` and `=`.
        with suppress(ValueError, LookupError, AttributeError, yaml.YAMLError):
            word.guess = yaml.constructor.SafeConstructor().construct_object(node)
        return word

    def block(self, node: yaml.MappingNode) -> dict[Word, Any]:
        """A block's own keys replace those that it takes from others with `<<`."""
        own: dict[Word, Any] = {}
        taken: dict[Word, Any] = {}
        pairs = self.construct_pairs(node, deep=True)
        for key in (key for key, _ in node.value if not isinstance(key, yaml.ScalarNode)):
            raise _Refusal(key.start_mark.line + 1, "a key is needed here. Is there a bracket too many?")
        for key, value in pairs:
            if key in own:
                twice = f"'{key}' is given twice, here and on line {next(k.line for k in own if k == key)}"
                raise _Refusal(key.line, f"{twice}. Join the two, or delete one.")
            if key != "<<" or key.is_quoted:
                own[key] = value
                continue
            blocks = value if isinstance(value, list) else [value]
            if not all(isinstance(block, dict) for block in blocks):
                raise _Refusal(key.line, "only a block of keys can follow '<<'.")
            more = {name: item for block in reversed(blocks) for name, item in block.items()}
            for name in sorted(more.keys() & taken.keys()):
                raise _Refusal(
                    key.line, f"a second '<<' gives '{name}' again. Write '<<: [*a, *b]', where a wins."
                )
            taken |= more
        return taken | own


for _tag in ("str", "int", "float", "bool", "null", "timestamp", "merge", "value"):
    _WordLoader.add_constructor(f"tag:yaml.org,2002:{_tag}", _WordLoader.word)
_WordLoader.add_constructor("tag:yaml.org,2002:map", _WordLoader.block)


def _is_mangled_path(text: str) -> bool:
    """In "C:\\temp\\new.m", YAML reads a tab and a line break, and sees nothing wrong."""
    is_path = re.match(r"[A-Za-z]:\S|[A-Za-z]:[\t\n\r]|\.\.?\s", text) or re.search(r"\w\.[a-z]{1,7}\Z", text)
    return bool(is_path and re.search(r"[\x00-\x1f\x85\xa0\u2028\u2029]", text) and " " not in text[:3])


def _syntax_error(error: yaml.MarkedYAMLError, lines: list[str]) -> tuple[int, str]:
    """The line and the cause. The parser often stumbles only some lines after the mistake."""
    problem, context = error.problem or "", error.context or ""
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    start = error.context_mark.line + 1 if error.context_mark else line
    if "\\t" in problem:
        return line, "holds a tab. YAML is indented and spaced with spaces."
    for number, text in enumerate(lines[:line], 1):
        if re.match(r" *([\w-]+:)?[\xa0\u2000-\u200b\u202f\u3000]", text):
            return number, "holds a special space, as pasted text may. Type a plain one."
    if "double-quoted" in context and "escape" in problem:
        return line, _BACKSLASH
    if "quoted scalar" in context:
        return start, "a quotation mark is not closed."
    if "simple key" in context:
        return start, "a key needs a colon and a space after it."
    if "single document" in context:
        return line, "a second document starts here. Delete the '---'."
    if "recursive" in problem:
        return line, "a block holds itself."
    if "flow" in context:
        opened = f" in the brackets that open on line {start}" if start != line else ""
        return line, f"a comma, a bracket or a value is missing or astray{opened} ({problem})."
    if "mapping values" in problem or "block" in context:
        above = [n for n in range(1, line) if lines[n - 1].partition("#")[0].strip()]
        where = f"here and on line {above[-1]}" if above else "here"
        advice = f"Check the indentation and the space after each colon, {where}"
        return line, f"is not valid YAML. {advice}. Text with ': ' needs quotes."
    return line, f"is not valid YAML: {problem}. Text that starts with a symbol needs quotes."


def _decoded(path: Path, only_utf8: bool) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except FileNotFoundError:
        near = [str(file) for file in path.parent.glob("*") if file.suffix in (".yaml", ".yml", ".json")]
        raise InputError(f"{path}: no such config file.{suggestion(str(path), near)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read as a config: {error.strerror}.") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path}: is too large to be a config.")
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide and not only_utf8 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: is not UTF-8 text. Save the file as UTF-8.") from None
    return re.sub(r"\r\n?", "\n", text)
