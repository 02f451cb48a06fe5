"""Checking a config, with messages that name the key."""

import datetime
import types
import typing
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from chargeseg.bundle import ROOT
from chargeseg.config.inheritance import inherited, merged
from chargeseg.config.study import Config
from chargeseg.errors import InputError, suggestion
from chargeseg.files import PathLike

__all__ = ["load_config", "merged", "over_the_paper", "read_yaml"]


def read_yaml(path: PathLike) -> dict[str, Any]:
    try:
        blocks = yaml.safe_load(Path(path).read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"{path}: cannot be read as a config: {error}") from None
    if not isinstance(blocks, dict):
        raise InputError(f"{path}: a config is a block of keys, such as 'studies:'.")
    return blocks


def over_the_paper(*overlays: Mapping[str, Any]) -> Config:
    """The config that the workflow would run with these overlays."""
    return load_config(reduce(merged, overlays, read_yaml(ROOT / "config" / "config.yaml")))


def load_config(raw: Mapping[str, Any]) -> Config:
    """Validate a config whose overlays are merged. A null removes its key, which then takes its default."""
    try:
        return Config.model_validate(_without_nulls(_with_inheritance(_plain(raw))))
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem) for problem in error.errors())
        raise InputError("The config is not valid:\n" + "\n".join(f"  {line}" for line in problems)) from None


def _plain(value: Any) -> Any:
    """Undo YAML's guesses: a key such as 2030 and a snapshot's time stamp are text to us."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, datetime.date) else value


def _without_nulls(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    return {key: _without_nulls(item) for key, item in value.items() if item is not None}


def _with_inheritance(raw: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(studies := raw.get("studies"), Mapping):
        return raw
    return {**raw, "studies": {name: inherited(studies, name) for name in studies}}


def _explain(problem: ErrorDetails) -> str:
    keys, known = _locate(problem["loc"])
    place = ".".join(keys)
    if problem["type"] == "extra_forbidden":
        return (
            f"{place}: unknown key.{suggestion(keys[-1], known) or ' Known here: ' + ', '.join(known) + '.'}"
        )
    if problem["type"] == "missing":
        return f"{place}: this key is required."
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
        return f"{place}: {cause}" if place else cause
    if problem["type"] in ("model_type", "dict_type"):
        return f"{place}: should be a block of keys, not {problem['input']!r}."
    choices = problem.get("ctx", {}).get("expected", "").split("'")[1::2]
    hint = suggestion(str(problem["input"]), choices)
    if problem["type"] == "string_type":
        hint = " Put it in quotes."
    return f"{place}: {problem['msg'].removeprefix('Input ')}; it is {problem['input']!r}.{hint}"


def _locate(location: Sequence[str | int]) -> tuple[list[str], list[str]]:
    """The keys of an error's location, without pydantic's own labels, and the keys valid beside the last."""
    keys: list[str] = []
    known: list[str] = []
    kind: Any = Config
    for step in location:
        kind = _unwrapped(kind)
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            known, field = list(kind.model_fields), kind.model_fields.get(str(step))
            kind = field and field.annotation
        elif typing.get_origin(kind) in (dict, list) and step != "[key]":
            kind = typing.get_args(kind)[-1]
        else:
            break
        if step != "[key]":
            keys.append(str(step))
    return keys, known


def _unwrapped(kind: Any) -> Any:
    arguments = [argument for argument in typing.get_args(kind) if argument is not type(None)]
    optional = typing.get_origin(kind) in (typing.Union, types.UnionType) and len(arguments) == 1
    return _unwrapped(arguments[0]) if optional or typing.get_origin(kind) is typing.Annotated else kind
