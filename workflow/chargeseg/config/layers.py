"""One source of settings, such as a file, with each value as it was meant and the line on which it stands."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

from chargeseg.config.schema import Keys, shape_at
from chargeseg.errors import InputError

# A few lines of YAML can repeat a block billions of times.
_MAX_VALUES = 500_000
_DECIMAL = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)"
_LARGEST_INTEGER = 2**31 - 1


class Word(str):
    """A key or a value as it stands in a file. `guess` is what YAML 1.1, and so Snakemake, makes of it."""

    line: int
    is_quoted: bool
    guess: Any


class Layer:
    """`document` is a user's dictionary, or the `Word`s read from `text`. `blocks` is its meaning."""

    def __init__(self, document: Mapping[Any, Any], origin: str = "", text: str = "") -> None:
        self.document, self.origin, self.text = document, origin, text
        self.lines: dict[Keys, int] = {}
        self.blanks: set[Keys] = set()  # the keys with nothing after them
        self._count = 0
        self.blocks: dict[str, Any] = self._meant(document, ())

    def place(self, keys: Keys) -> str:
        return place(self.origin, self.lines.get(keys))

    def text_from(self, keys: Keys) -> list[str]:
        """The key's line and those below it."""
        return self.text.split("\n")[self.lines[keys] - 1 :] if keys in self.lines else [""]

    def _meant(self, value: Any, keys: Keys, line: int | None = None) -> Any:
        self._count += 1
        if self._count > _MAX_VALUES:
            raise InputError(f"{place(self.origin, line)}the config has more than {_MAX_VALUES:,} values.")
        line = value.line if isinstance(value, Word) and (value or not line) else line
        if line:
            self.lines[keys] = line
        if isinstance(value, Mapping):  # A key such as 2030 is text to us.
            return {
                str(k): self._meant(v, (*keys, str(k)), getattr(k, "line", None)) for k, v in value.items()
            }
        if isinstance(value, list | tuple):
            return [self._meant(item, (*keys, str(position))) for position, item in enumerate(value)]
        typed = str(value) if isinstance(value, Word) and not value.is_quoted else None
        if typed == "":
            self.blanks.add(keys)
        if typed == "None" and _is_flag(self.origin):  # Snakemake's help asks for Python's notation.
            return None
        return _scalar(value.guess if isinstance(value, Word) else value, typed, shape_at(keys).kinds)


def place(origin: str, line: int | None) -> str:
    """The start of a message, such as 'town.yaml, line 3: '."""
    if line and not _is_flag(origin):
        return f"{origin}, line {line}: "
    return f"{origin}: " if origin else ""


def _is_flag(origin: str) -> bool:
    return origin.startswith("--config ")


def _scalar(guess: Any, typed: str | None, kinds: list[Any]) -> Any:
    """The key's type decides. To YAML 1.1, 010 is 8, NO is false, and 1e3 and -.5 are text."""
    if isinstance(guess, datetime.date):
        return str(guess)
    if int not in kinds and float not in kinds:
        is_text = str in kinds and bool not in kinds and isinstance(guess, bool | int | float)
        return typed if typed and is_text else guess
    if typed and re.fullmatch(r"[-+]?[0-9]{1,18}", typed):
        return int(typed)
    if isinstance(guess, str) and re.fullmatch(_DECIMAL + r"[eE][-+]?[0-9]+", guess):
        number = float(guess)
        is_whole = int in kinds and number.is_integer() and abs(number) <= _LARGEST_INTEGER
        return int(number) if is_whole else number
    return float(typed) if typed and re.fullmatch(_DECIMAL, typed) else guess
