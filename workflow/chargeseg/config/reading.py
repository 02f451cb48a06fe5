"""Reading YAML or JSON strictly, with the file and the line in each message."""

import codecs
import json
import os
import re
from pathlib import Path
from typing import Any

import yaml

from chargeseg.config.layers import Keys, Layer, plain
from chargeseg.errors import InputError, suggestion

_MAX_BYTES = 2**24
_MAX_VALUES = 500_000
_MERGE = "tag:yaml.org,2002:merge"
_BACKSLASH = "in double quotes, a backslash starts an escape. Write the path with / or in single quotes."


def read_layer(path: str | os.PathLike[str], for_snakemake: bool = False) -> Layer:
    """Snakemake reads only UTF-8, and fills in templates."""
    text = _decoded(Path(path), for_snakemake)
    if for_snakemake and re.search(r"(?m)^__use_yte__ *:", text):
        return _filled_in(str(path), text)
    return parse_layer(text, str(path))


def parse_layer(text: str, origin: str) -> Layer:
    text = _without_json_tabs(text)
    layer = Layer(origin, {}, source_lines=text.split("\n"))
    try:
        loader = yaml.SafeLoader(text)
        root = loader.get_single_node()
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{origin}: a config is a block of keys, such as 'studies:'.")
        layer.blocks.update(_Builder(loader, layer).value(root, ()))
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, layer) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise _error(layer, line, "holds a control character. Save the file as plain UTF-8 text.") from None
    except RecursionError:
        raise InputError(f"{origin}: its blocks are nested too deeply, or one holds itself.") from None
    return layer


class _Builder:
    def __init__(self, loader: yaml.SafeLoader, layer: Layer) -> None:
        self._loader, self._layer, self._count = loader, layer, 0

    def value(self, node: yaml.Node, keys: Keys) -> Any:
        self._count_value(node)
        if isinstance(node, yaml.ScalarNode):
            return self._scalar(node, keys)
        if isinstance(node, yaml.SequenceNode):
            entries = [(str(position), item, item) for position, item in enumerate(node.value)]
            return [self._entry(*entry, keys) for entry in entries]
        return {name: self._entry(name, *pair, keys) for name, pair in self._pairs(node).items()}

    def _entry(self, name: str, key: yaml.Node, node: yaml.Node, keys: Keys) -> Any:
        is_word = isinstance(node, yaml.ScalarNode) and node.value
        self._layer.lines[*keys, name] = _line(node if is_word else key)
        return self.value(node, (*keys, name))

    def _pairs(self, node: yaml.Node) -> dict[str, tuple[yaml.Node, yaml.Node]]:
        """By name. A block's own keys replace those that it takes from others with `<<`."""
        self._count_value(node)
        if not isinstance(node, yaml.MappingNode):
            raise _error(self._layer, _line(node), "only a block of keys can follow '<<'.")
        own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        taken: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _error(self._layer, _line(key), "a key is needed here. Is there a bracket too many?")
            if key.tag == _MERGE:
                blocks = reversed(value.value) if isinstance(value, yaml.SequenceNode) else [value]
                more = {name: pair for block in blocks for name, pair in self._pairs(block).items()}
                if twice := sorted(more.keys() & taken.keys()):
                    cause = f"a second '<<' gives '{twice[0]}' again. Write '<<: [*a, *b]', where a wins."
                    raise _error(self._layer, _line(key), cause)
                taken |= more
            elif key.value in own:
                first = _line(own[key.value][0])
                cause = (
                    f"'{key.value}' is given twice, here and on line {first}. Join the two, or delete one."
                )
                raise _error(self._layer, _line(key), cause)
            else:
                own[key.value] = key, value
        return taken | own

    def _scalar(self, node: yaml.ScalarNode, keys: Keys) -> Any:
        if node.style is None:
            self._layer.typed[keys] = node.value
        elif node.style == '"' and _is_mangled_path(node.value):
            raise _error(self._layer, _line(node), _BACKSLASH)
        try:
            return plain(self._loader.construct_object(node))
        except (ValueError, LookupError, AttributeError):  # such as a date that does not exist
            return node.value

    def _count_value(self, node: yaml.Node) -> None:
        self._count += 1
        if self._count > _MAX_VALUES:
            raise _error(self._layer, _line(node), f"the config has more than {_MAX_VALUES:,} values.")


def _line(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1


def _error(layer: Layer, line: int, cause: str) -> InputError:
    return InputError(
        f"{layer.origin}, line {line}: {cause}" if layer.is_file else f"{layer.origin}: {cause}"
    )


def _is_mangled_path(text: str) -> bool:
    """In "C:\\temp\\new.m", YAML reads a tab and a line break, and sees nothing wrong."""
    is_path = re.match(r"[A-Za-z]:\S|[A-Za-z]:[\t\n\r]|\.\.?\s", text) or re.search(r"\w\.[a-z]{1,7}\Z", text)
    return bool(is_path and re.search(r"[\x00-\x1f\x85\xa0\u2028\u2029]", text) and " " not in text[:3])


def _syntax_error(error: yaml.MarkedYAMLError, layer: Layer) -> InputError:
    problem, context = error.problem or "", error.context or ""
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    start = error.context_mark.line + 1 if error.context_mark else line
    if "\\t" in problem:
        return _error(layer, line, "holds a tab. YAML is indented and spaced with spaces.")
    for number, text in enumerate(layer.source_lines[:line], 1):
        if re.match(r" *([\w-]+:)?[\xa0\u2000-\u200b\u202f\u3000]", text):
            return _error(layer, number, "holds a special space, as pasted text may. Type a plain one.")
    if "double-quoted" in context and "escape" in problem:
        return _error(layer, line, _BACKSLASH)
    if "quoted scalar" in context:
        return _error(layer, start, "a quotation mark is not closed.")
    if "simple key" in context:
        return _error(layer, start, "a key needs a colon and a space after it.")
    if "single document" in context:
        return _error(layer, line, "a second document starts here. Delete the '---'.")
    if "flow" in context:
        opened = f" in the brackets that open on line {start}" if start != line else ""
        return _error(layer, line, f"a comma, a bracket or a value is missing or astray{opened} ({problem}).")
    if "mapping values" in problem or "block" in context:
        above = [n for n in range(1, line) if layer.source_lines[n - 1].partition("#")[0].strip()]
        lines = f"here and on line {above[-1]}" if above else "here"
        advice = (
            f"Check the indentation and the space after each colon, {lines}. Text with ': ' needs quotes."
        )
        return _error(layer, line, f"is not valid YAML. {advice}")
    return _error(layer, line, f"is not valid YAML: {problem}. Text that starts with a symbol needs quotes.")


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


def _without_json_tabs(text: str) -> str:
    """JSON is YAML, except that it may be indented with tabs."""
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return text
    return text.replace("\t", " ")


def _filled_in(origin: str, text: str) -> Layer:
    import yte

    parse_layer(text, origin)
    try:
        return Layer.of(yte.process_yaml(text, require_use_yte=True), origin)
    except Exception as error:  # the template's own code can raise anything
        raise InputError(f"{origin}: the template fails: {error}") from None
