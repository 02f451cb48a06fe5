"""One of PowerModels' collections of components, with each field's type checked as it is read."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from chargeseg.errors import InputError
from chargeseg.inputs.grids.cases.tables import Places


class Components:
    """In the order of their keys as numbers, since Julia writes them in no order."""

    def __init__(self, data: Mapping[str, Any], kind: str, places: Places) -> None:
        entries = data.get(kind) or {}
        if not isinstance(entries, dict) or not all(isinstance(entry, dict) for entry in entries.values()):
            raise InputError(f'{places.source}: "{kind}" must be an object with one object for each {kind}.')
        keys = sorted(entries, key=lambda key: (len(key), key))
        self._entries = [entries[key] for key in keys]
        self._kind, self._places = kind, places
        self.index = pd.Index(keys, dtype="str")

    def values(self, *spellings: str) -> pd.Series:
        """The first of these fields that each component has, or None."""
        found = [
            next((entry[name] for name in spellings if entry.get(name) is not None), None)
            for entry in self._entries
        ]
        return pd.Series(found, self.index, dtype=object)

    def has(self, name: str) -> pd.Series:
        return self._mask(name in entry for entry in self._entries)

    def numbers(self, name: str, default: float | pd.Series | None = None) -> pd.Series:
        """Without a default, the field must be there and finite."""
        values = self.values(name)
        self.refuse(
            [not isinstance(value, float | bool | None) for value in values], f"{name} is not a number"
        )
        numbers = values.astype(float)
        if default is None:
            self.refuse(~np.isfinite(numbers), f"{name} is missing or not finite")
            return numbers
        return numbers.fillna(default)

    def limit(self, name: str, unlimited: float) -> pd.Series:
        """Julia writes an infinite number as null."""
        self.refuse(~self.has(name), f"{name} is missing")
        return self.numbers(name, unlimited)

    def text(self, *spellings: str) -> pd.Series:
        return self.values(*spellings).map(_as_text).astype("str")

    def bus(self, name: str) -> pd.Series:
        buses = self.text(name)
        self.refuse(buses == "", f"{name} is missing")
        return buses

    def refuse(self, wrong: Iterable[bool], cause: str) -> None:
        self._places.refuse(self._mask(wrong), self._kind, cause)

    def _mask(self, flags: Iterable[bool]) -> pd.Series:
        return pd.Series(list(flags), self.index, dtype=bool)


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.16g}"
    words = value.split() if isinstance(value, str) else []
    # JSON can escape characters that no result file can hold.
    return "".join(filter(str.isprintable, " ".join(words)))
