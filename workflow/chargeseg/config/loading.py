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
from chargeseg.config.study import Config
from chargeseg.errors import InputError, suggestion
from chargeseg.files import PathLike


def read_yaml(path: PathLike) -> dict[str, Any]:
    try:
        blocks = yaml.safe_load(Path(path).read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"{path}: cannot be read as a config: {error}") from None
    if not isinstance(blocks, dict):
        raise InputError(f"{path}: a config is a block of keys, such as 'studies:'.")
    return blocks


def merged(base: Mapping[str, Any], overlay: Mapping[str, Any]) -> dict[str, Any]:
    """As Snakemake merges config files: blocks key by key, while lists are replaced."""
    result = dict(base)
    for key, value in overlay.items():
        both_blocks = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        result[key] = merged(base[key], value) if both_blocks else value
    return result


def over_the_paper(*overlays: Mapping[str, Any]) -> Config:
    """The config that the workflow would run with these overlays."""
    return load_config(reduce(merged, overlays, read_yaml(ROOT / "config" / "config.yaml")))


def load_config(raw: Mapping[str, Any]) -> Config:
    """Validate a config whose overlays are merged. A null removes its key, which then takes its default."""
    try:
        return Config.model_validate(_plain(_without_orphaned_plans(raw)))
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem) for problem in error.errors())
        raise InputError("The config is not valid:\n" + "\n".join(f"  {line}" for line in problems)) from None


def _plain(value: Any) -> Any:
    """Undo YAML's guesses: a key such as 2030 and a snapshot's time stamp are text to us."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, datetime.date) else value


def _without_orphaned_plans(raw: Mapping[str, Any]) -> dict[str, Any]:
    """Removing a scenario with null also removes the plans that were asked for in it."""
    studies = raw.get("studies")
    if not isinstance(studies, Mapping):
        return dict(raw)
    pruned = _plain(raw)
    for name, study in studies.items():
        scenarios = study.get("scenarios") if isinstance(study, Mapping) else None
        if not isinstance(scenarios, Mapping):
            continue
        removed = {str(scenario) for scenario, block in scenarios.items() if block is None}
        defence = pruned["studies"][str(name)].get("defence")
        for key in ("plans", "cross_checks"):
            if isinstance(defence, dict) and isinstance(cases := defence.get(key), dict):
                defence[key] = {
                    case: v for case, v in cases.items() if case.rpartition("-")[0] not in removed
                }
    return dict(pruned)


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
