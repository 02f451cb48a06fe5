"""Slips that are valid YAML and would pass for a wish to remove a key or take its default."""

import logging
import re
from collections.abc import Iterator, Mapping
from itertools import takewhile
from typing import Any

from chargeseg.config.charging import ChargingSettings
from chargeseg.config.inheritance import at, family
from chargeseg.config.layers import Keys, Layer
from chargeseg.config.schema import Shape
from chargeseg.errors import suggestion

logger = logging.getLogger(__name__)

_CAPTIONS = ("title", "note")
_FOLDERS = ("studies", "scenarios", "audits")


class Slips:
    """`named` holds all that this layer and those under it have ever set.

    In the lowest layer, a null may stand in the place of what it removed.
    """

    def __init__(self, layer: Layer, named: Mapping[str, Any], root: Shape, is_lowest: bool) -> None:
        self._layer, self._named, self._root, self._is_lowest = layer, named, root, is_lowest

    def __iter__(self) -> Iterator[str]:
        return self._in_block(self._layer.blocks, (), self._root)

    def _in_block(self, block: dict[str, Any], above: Keys, shape: Shape) -> Iterator[str]:
        for key, value in block.items():
            keys = (*above, key)
            if cause := self._cause(keys, value, shape):
                yield f"{self._about(keys)}{cause}"
            elif isinstance(value, dict) and shape.under(key).is_block:
                yield from self._in_block(value, keys, shape.under(key))

    def _about(self, keys: Keys) -> str:
        return f"{self._layer.place(keys)}{'.'.join(keys)}: "

    def _cause(self, keys: Keys, value: Any, parent: Shape) -> str | None:
        key, shape = keys[-1], parent.under(keys[-1])
        if not parent.has_names and key not in parent.fields:
            return f"unknown key.{self._unknown_key_hint(keys, value, parent)}"
        if value is None and self._layer.typed.get(keys) == "":
            return self._blank(keys, shape)
        if value is None:
            return self._idle_null(keys) if parent.has_names and not self._is_lowest else None
        if key in _CAPTIONS and isinstance(value, str) and (swallowed := self._key_in_caption(keys)):
            return f"takes the key '{swallowed}' below it for more of its text. Check the indentation."
        if isinstance(value, list) and shape.under("0").kinds == (float,):
            return self._decimal_comma_in_list(keys)
        if keys[-2:-1] == ("aliases",) and key in ChargingSettings.model_fields:
            return "is a key of charging, and would name an operator here. Check the indentation."
        if parent.has_names and keys[-2] in _FOLDERS:
            names = self._names_beside(keys)
            for twin in (name for name in names[: names.index(key)] if name.casefold() == key.casefold()):
                return f"differs from '{twin}' only in case. Did you mean '{twin}'?"
        return None

    def _key_in_caption(self, keys: Keys) -> str | None:
        """Text may run on over the lines that are indented under it."""
        own, *below = self._layer.text_from(keys)
        indent = len(own) - len(own.lstrip())
        for line in takewhile(lambda line: not line[: indent + 1].strip(), below):
            if (entry := re.match(r" *(\w+):", line)) and any(self._root.homes_of(entry[1])):
                return entry[1]
        return None

    def _unknown_key_hint(self, keys: Keys, value: Any, parent: Shape) -> str:
        key = keys[-1]
        if value is None and (hint := _punctuation_hint(key)):
            return hint
        homes = " or ".join(dict.fromkeys(self._root.homes_of(key)))
        moved = f" It belongs under {homes}: check the indentation." if homes else ""
        if hint := suggestion(key, parent.fields) + moved:
            return hint
        quotes = " Text with a comma needs quotes." if self._layer.typed.get(keys) == "" else ""
        return f" Known here: {', '.join(parent.fields)}.{quotes}"

    def _blank(self, keys: Keys, shape: Shape) -> str | None:
        key, exists = keys[-1], keys[-1] in self._names_beside(keys)
        if keys[:-1] == ("studies",) and exists:
            logger.warning("%shas no value, so this study is left out. Write null.", self._about(keys))
            return None
        is_name = len(keys) > 1 and keys[-2] in _FOLDERS
        has_entries = shape.is_block or bool(shape.under("0").kinds)
        if not is_name and (
            key in _CAPTIONS or (not exists and has_entries and self._is_commented_out(keys))
        ):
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
        own, *below = self._layer.text_from(keys)
        following = next((line for line in below if line.strip()), "")
        entry = re.match(r"( *# *)(- |[^:#]+:( |$))", following)
        indent = len(own) - len(own.lstrip())
        return bool(entry and len(entry[1]) > indent + 2 and own.partition("#")[0].strip() == f"{keys[-1]}:")

    def _idle_null(self, keys: Keys) -> str | None:
        key, names = keys[-1], self._names_beside(keys)
        is_default = (keys[-2], key) == ("scenarios", "base") or (
            keys[-2] == "plans" and key.startswith("all-") and not names
        )
        if key in names or is_default:
            return None
        # In a dictionary, a null cannot be told from a forgotten value.
        may_be_blank = keys not in self._layer.typed
        if hint := suggestion(key, names) or (may_be_blank and _punctuation_hint(key)):
            return f"this null removes nothing.{hint}"
        if may_be_blank and keys[-2] in ("scenarios", "audits"):
            return f"has no value, and removes nothing. Write '{key}: {{}}' for the defaults, or delete it."
        logger.warning("%sthis null removes nothing.", self._about(keys))
        return None

    def _decimal_comma_in_list(self, keys: Keys) -> str | None:
        brackets = re.search(re.escape(keys[-1]) + r": *\[([^\]]*)", self._layer.text_from(keys)[0])
        items = brackets[1] if brackets else ""
        if ", " in items and (tight := re.search(r"(?<![\d.])\d+,\d+(?![\d.])", items)):
            return f"'{tight[0]}' reads as two numbers. Write a decimal point, or a space after the comma."
        return None

    def _names_beside(self, keys: Keys) -> list[str]:
        blocks = [at(self._named, *relative) for relative in reversed(family(self._named, keys[:-1]))]
        return [name for block in blocks if isinstance(block, Mapping) for name in block]


def _punctuation_hint(key: str) -> str:
    if re.fullmatch(r"\d+([eE][-+]?\d+)?", key):
        return " If it is the end of a number, write that with a decimal point and no comma, as in 0.8."
    if parts := re.fullmatch(r"([^:=]+?) *[:=] *(.+)", key):
        return f" Write a colon and a space: '{parts[1]}: {parts[2]}'."
    return ""
