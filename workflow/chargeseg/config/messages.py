"""What is wrong with a config, in sentences that start with the file, the line and the key."""

import re
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from chargeseg.config.inheritance import at, family, merged
from chargeseg.config.layers import Layer
from chargeseg.config.schema import Keys, shape_at
from chargeseg.errors import InputError, first_of, suggestion

_MOST_PROBLEMS = 20


def invalid(sentences: list[str]) -> InputError:
    return InputError("The config is not valid:\n  " + first_of(sentences, _MOST_PROBLEMS, "\n  "))


def about(layers: Sequence[Layer], keys: Keys) -> str:
    """Such as 'town.yaml, line 3: studies.town.grid'."""
    return _origin(layers, keys)[0] + ".".join(keys)


def refusal(problems: list[tuple[Keys, str]], raw: Mapping[str, Any], layers: Sequence[Layer]) -> InputError:
    """A study that inherits a mistake does not repeat it."""
    sentences: dict[tuple[Keys, str], str] = {}
    for keys, cause in sorted(problems, key=lambda problem: len(family(raw, problem[0]))):
        if not any((relative, cause) in sentences for relative in family(raw, keys)):
            # A study that lacks a required block may be a misspelt change to another.
            lacks_block = len(keys) == 3 and _origin(layers, keys)[1] == keys[:2]
            hint = suggestion(keys[1], raw["studies"].keys() - {keys[1]}) if lacks_block else ""
            sentences[keys, cause] = f"{about(layers, keys)}: {cause}{hint}" if keys else cause
    return invalid(list(sentences.values()))


def _origin(layers: Sequence[Layer], keys: Keys) -> tuple[str, Keys]:
    """Where these keys, or as many of them as were written anywhere, were last set."""
    raw: dict[str, Any] = reduce(merged, (layer.blocks for layer in layers), {})
    for length in range(len(keys), 0, -1):
        for relative in family(raw, keys[:length]):
            for layer in reversed(layers):
                holder = at(layer.blocks, *relative[:-1])
                if relative in layer.lines or (isinstance(holder, Mapping) and relative[-1] in holder):
                    return layer.place(relative), relative
                if isinstance(holder, list):
                    return layer.place(relative[:-1]), relative
    return "", ()


def explained(error: ValidationError, raw: Mapping[str, Any]) -> list[tuple[Keys, str]]:
    """A value that may have several types fails as each. It gets one sentence, about the closest fit."""
    by_place: dict[Keys, list[ErrorDetails]] = {}
    for problem in error.errors():
        by_place.setdefault(_keys(problem, raw), []).append(problem)
    found = []
    for keys, problems in by_place.items():
        specific = [p for p in problems if not p["type"].endswith("_type") and p["type"] != "literal_error"]
        has_deeper = any(other[: len(keys)] == keys and other != keys for other in by_place)
        if specific or not has_deeper:
            found.append(_sentence(keys, specific[:1] or problems))
    return found


def _keys(problem: ErrorDetails, raw: Any) -> Keys:
    """Without pydantic's own labels."""
    keys = []
    for step in problem["loc"]:
        in_list = isinstance(raw, list) and isinstance(step, int)
        if in_list or (isinstance(raw, Mapping) and step in raw):
            keys.append(str(step))
            raw = raw[step]
    return (*keys, str(problem["loc"][-1])) if problem["type"] == "missing" else tuple(keys)


def _sentence(keys: Keys, problems: list[ErrorDetails]) -> tuple[Keys, str]:
    kind, value = problems[0]["type"], problems[0]["input"]
    if kind == "missing":
        return keys, "this key is required."
    if kind == "value_error":
        cause = str(problems[0]["ctx"]["error"])
        # A block's own check may name a key inside the block.
        inner, _, rest = cause.partition(": ")
        is_inner = rest and inner.split(".")[0] in shape_at(keys).fields
        return ((*keys, *inner.split(".")), rest) if is_inner else (keys, cause)
    wanted = " or ".join(dict.fromkeys(map(_wanted, problems))).replace(" or should be ", " or ")
    return keys, f"{wanted}; it is {value!r}.{_hint(problems, value)}"


def _wanted(problem: ErrorDetails) -> str:
    if problem["type"] in ("model_type", "dict_type"):
        return "should be a block of keys"
    return problem["msg"].removeprefix("Input ")


def _hint(problems: list[ErrorDetails], value: Any) -> str:
    kinds = {problem["type"] for problem in problems}
    choices = [choice for p in problems for choice in p.get("ctx", {}).get("expected", "").split("'")[1::2]]
    if isinstance(value, dict | list):
        return ""
    if near := suggestion(str(value), choices):
        return near
    if kinds & {"float_type", "int_type"} and re.match(r"[-+]?\d", str(value)) and isinstance(value, str):
        return " Write a number with a decimal point, and with no comma, unit or quotes."
    if str(value).lower() in ("none", "nil", "nul"):
        return " To remove a key, write null."
    if kinds & {"model_type", "dict_type"} and ":" in str(value):
        return " A colon needs a space after it."
    if "list_type" in kinds and value is not None:
        return f" A list is written [{value}]."
    return " Put it in quotes." if "string_type" in kinds and value is not None else ""
