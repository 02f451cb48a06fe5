"""Finding keys that are mistyped, have no value or remove nothing. They are valid YAML, and once the layers
are merged, most would pass for a wish to take the default."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from chargeseg.config.charging import ChargingSettings
from chargeseg.config.inheritance import at, family
from chargeseg.config.layers import Layer
from chargeseg.config.schema import CONFIG, Keys, shape_at
from chargeseg.errors import suggestion

logger = logging.getLogger(__name__)

_CAPTIONS = ("title", "note")
# The names under these keys become folders.
_FOLDERS = ("studies", "scenarios", "audits")


@dataclass(frozen=True)
class KeyCheck:
    """`named` holds all that this layer and those under it have ever set.

    In the lowest layer, a null may stand in the place of what it removed.
    """

    layer: Layer
    named: Mapping[str, Any]
    is_lowest: bool

    def mistakes(self, above: Keys = ()) -> Iterator[str]:
        for key, value in at(self.layer.blocks, *above).items():
            keys = (*above, key)
            if cause := self._cause(keys, value):
                yield f"{self._about(keys)}{cause}"
            elif isinstance(value, dict) and shape_at(keys).is_block:
                yield from self.mistakes(keys)

    def _about(self, keys: Keys) -> str:
        return f"{self.layer.place(keys)}{'.'.join(keys)}: "

    def _cause(self, keys: Keys, value: Any) -> str | None:
        key, parent = keys[-1], shape_at(keys[:-1])
        if not parent.has_names and key not in parent.fields:
            return f"unknown key.{self._unknown_key_hint(keys, value)}"
        if keys in self.layer.blanks:
            return self._blank(keys)
        if value is None:
            return self._idle_null(keys) if parent.has_names and not self.is_lowest else None
        if key in _CAPTIONS and isinstance(value, str) and (swallowed := self._key_in_caption(keys)):
            return f"takes the key '{swallowed}' below it for more of its text. Check the indentation."
        if isinstance(value, list) and shape_at(keys).entry.kinds == [float]:
            return self._decimal_comma_in_list(keys)
        if keys[-2:-1] == ("aliases",) and key in ChargingSettings.model_fields:
            return "is a key of charging, and would name an operator here. Check the indentation."
        if parent.has_names and keys[-2] in _FOLDERS:
            first = next(name for name in self._names_beside(keys) if name.casefold() == key.casefold())
            if first != key:
                return f"differs from '{first}' only in case. Did you mean '{first}'?"
        return None

    def _key_in_caption(self, keys: Keys) -> str | None:
        """Text may run on over the lines that are indented under it."""
        own, *below = self.layer.text_from(keys)
        indent = len(own) - len(own.lstrip())
        for line in takewhile(lambda line: not line[: indent + 1].strip(), below):
            if (entry := re.match(r" *(\w+):", line)) and any(CONFIG.homes_of(entry[1])):
                return entry[1]
        return None

    def _unknown_key_hint(self, keys: Keys, value: Any) -> str:
        key, known = keys[-1], shape_at(keys[:-1]).fields
        if value is None and (hint := _punctuation_hint(key)):
            return hint
        homes = " or ".join(dict.fromkeys(CONFIG.homes_of(key)))
        moved = f" It belongs under {homes}: check the indentation." if homes else ""
        if hint := suggestion(key, known) + moved:
            return hint
        quotes = " Text with a comma needs quotes." if keys in self.layer.blanks else ""
        return f" Known here: {', '.join(known)}.{quotes}"

    def _blank(self, keys: Keys) -> str | None:
        key, shape, exists = keys[-1], shape_at(keys), keys[-1] in self._names_beside(keys)
        if keys[:-1] == ("studies",) and exists:
            logger.warning("%shas no value, so this study is left out. Write null.", self._about(keys))
            return None
        is_name = len(keys) > 1 and keys[-2] in _FOLDERS
        is_emptied = not exists and (shape.is_block or shape.entry.kinds) and self._is_commented_out(keys)
        if not is_name and (key in _CAPTIONS or is_emptied):
            return None
        if hint := _punctuation_hint(key):
            return f"has no value.{hint}"
        if is_name and not exists:
            near = suggestion(key, self._names_beside(keys))
            return f"has no value. Indent its keys under it, or write '{key}: {{}}' for the defaults.{near}"
        keep = f", '{key}: {{}}' to change nothing" if shape.is_block else ""
        return f"has no value. Give one{keep}, or write '{key}: null' to remove it and take any default."

    def _is_commented_out(self, keys: Keys) -> bool:
        """Whether all that stood under the key is now a comment."""
        own, *below = self.layer.text_from(keys)
        following = next((line for line in below if line.strip()), "")
        entry = re.match(r"( *# *)(- |[^:#]+:( |$))", following)
        indent = len(own) - len(own.lstrip())
        return bool(entry and len(entry[1]) > indent + 2 and own.partition("#")[0].strip() == f"{keys[-1]}:")

    def _idle_null(self, keys: Keys) -> str | None:
        key, names = keys[-1], self._names_beside(keys)
        is_default_plan = keys[-2] == "plans" and key.startswith("all-") and not names
        if key in names or is_default_plan or keys[-2:] == ("scenarios", "base"):
            return None
        # In a dictionary, a null cannot be told from a forgotten value.
        may_be_blank = keys not in self.layer.lines
        if hint := suggestion(key, names) or (may_be_blank and _punctuation_hint(key)):
            return f"this null removes nothing.{hint}"
        if may_be_blank and keys[-2] in ("scenarios", "audits"):
            return f"has no value, and removes nothing. Write '{key}: {{}}' for the defaults, or delete it."
        logger.warning("%sthis null removes nothing.", self._about(keys))
        return None

    def _decimal_comma_in_list(self, keys: Keys) -> str | None:
        brackets = re.search(re.escape(keys[-1]) + r": *\[([^\]]*)", self.layer.text_from(keys)[0])
        items = brackets[1] if brackets else ""
        if ", " in items and (tight := re.search(r"(?<![\d.])\d+,\d+(?![\d.])", items)):
            return f"'{tight[0]}' reads as two numbers. Write a decimal point, or a space after the comma."
        return None

    def _names_beside(self, keys: Keys) -> list[str]:
        blocks = [at(self.named, *relative) for relative in reversed(family(self.named, keys[:-1]))]
        return [name for block in blocks if isinstance(block, Mapping) for name in block]


def _punctuation_hint(key: str) -> str:
    if re.fullmatch(r"\d+([eE][-+]?\d+)?", key):
        return " If it is the end of a number, write that with a decimal point and no comma, as in 0.8."
    if parts := re.fullmatch(r"([^:=]+?) *[:=] *(.+)", key):
        return f" Write a colon and a space: '{parts[1]}: {parts[2]}'."
    return ""
