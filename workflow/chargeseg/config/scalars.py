"""Reading numbers and text as they were meant, where YAML 1.1 guesses otherwise."""

import re
from dataclasses import replace
from typing import Any

from chargeseg.config.layers import Keys, Layer
from chargeseg.config.schema import Shape

_WHOLE = r"[-+]?[0-9]{1,18}"
_DECIMAL = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)"
_EXPONENT = _DECIMAL + r"[eE][-+]?[0-9]+"
_LARGEST_INTEGER = 2**31 - 1


def as_meant(layer: Layer, shape: Shape) -> Layer:
    return replace(layer, blocks=_meant(layer.blocks, (), shape, layer))


def _meant(value: Any, keys: Keys, shape: Shape, layer: Layer) -> Any:
    if isinstance(value, dict):
        return {key: _meant(item, (*keys, key), shape.under(key), layer) for key, item in value.items()}
    if isinstance(value, list):
        return [_meant(item, (*keys, str(n)), shape.under(str(n)), layer) for n, item in enumerate(value)]
    typed = layer.typed.get(keys)
    if shape.allows(int, float):
        return _number(value, typed, shape.allows(int))
    is_guess = isinstance(value, bool | int | float) and typed is not None
    return typed if is_guess and shape.allows(str) and not shape.allows(bool) else value


def _number(value: Any, typed: str | None, may_be_whole: bool) -> Any:
    """To YAML 1.1, 010 is 8, and 1e3 and -.5 are text."""
    if typed and re.fullmatch(_WHOLE, typed):
        return int(typed)
    if isinstance(value, str) and re.fullmatch(_EXPONENT, value):
        number = float(value)
        is_whole = may_be_whole and number.is_integer() and abs(number) <= _LARGEST_INTEGER
        return int(number) if is_whole else number
    return float(typed) if typed and re.fullmatch(_DECIMAL, typed) else value
