"""A JSON document of bounded depth, in which no key is lost to a second of its name."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from chargeseg import limits
from chargeseg.errors import InputError
from chargeseg.inputs.grids.cases.matlab import decode

# Parsed, JSON takes several times its size in memory.
MAX_JSON_BYTES = 256 * 1024**2

_TEXT = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def parse_json(path: Path) -> Any:
    text = decode(path.read_bytes())
    if _depth(text) > limits.MAX_NESTING:
        raise InputError(f"{path}: is nested more than {limits.MAX_NESTING} levels deep, which is the limit.")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{path}: one object has the key {key[:40]!r} twice. Rename or remove one.")
        return members

    try:
        # As floats, whole numbers of any length stay within what NumPy takes.
        return json.loads(text, object_pairs_hook=unique, parse_int=float)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}, {place}: is not JSON, or is cut short ({error.msg}).") from None


def _depth(text: str) -> int:
    brackets = np.frombuffer(_TEXT.sub("", text).encode().translate(None, _NOT_BRACKETS), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    return int(steps.cumsum(dtype=np.int32).max(initial=0))
