"""One source of settings, such as a file, with the line and the spelling of each key's value."""

import datetime
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

Keys = tuple[str, ...]


@dataclass(frozen=True)
class Layer:
    origin: str
    blocks: dict[str, Any]
    lines: dict[Keys, int] = field(default_factory=dict)
    # Values without quotes, as they were typed. A key with nothing after it has "".
    typed: dict[Keys, str] = field(default_factory=dict)
    source_lines: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, blocks: Mapping[Any, Any], origin: str = "") -> "Layer":
        return cls(origin, plain(blocks))

    @property
    def is_file(self) -> bool:
        return not self.origin.startswith("--config ")

    def part(self, above: Keys, wanted: Container[str]) -> "Layer":
        """The wanted keys of one block, as a layer of their own."""
        block = self.blocks
        for key in above:
            block = block[key]
        depth = len(above)
        return replace(
            self,
            blocks={key: value for key, value in block.items() if key in wanted},
            lines={keys[depth:]: line for keys, line in self.lines.items() if keys[:depth] == above},
            typed={keys[depth:]: text for keys, text in self.typed.items() if keys[:depth] == above},
        )

    def place(self, keys: Keys) -> str:
        """The start of a message about these keys, such as 'town.yaml, line 3: '."""
        line = self.lines.get(keys)
        if line and self.is_file:
            return f"{self.origin}, line {line}: "
        return f"{self.origin}: " if self.origin else ""

    def text_from(self, keys: Keys) -> list[str]:
        """The key's line and those below it."""
        return self.source_lines[self.lines[keys] - 1 :] if keys in self.lines else [""]


def plain(value: Any) -> Any:
    """Undo YAML's guesses: a key such as 2030 and a snapshot's time stamp are text to us."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, datetime.date) else value
