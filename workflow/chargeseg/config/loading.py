"""From layers of settings to a checked config, with messages that name the file, the line and the key."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from chargeseg.bundle import ROOT
from chargeseg.config.arguments import PROJECT_FILE, CommandLine
from chargeseg.config.inheritance import (
    LineageError,
    at,
    family,
    inherited,
    lineage,
    merged,
    orphaned_cases,
    without_nulls,
)
from chargeseg.config.layers import Keys, Layer, plain
from chargeseg.config.messages import explained
from chargeseg.config.reading import read_layer
from chargeseg.config.scalars import as_meant
from chargeseg.config.schema import Shape
from chargeseg.config.slips import Slips
from chargeseg.config.study import Config
from chargeseg.errors import InputError, suggestion
from chargeseg.files import PathLike

__all__ = [
    "Loaded",
    "load_command_line",
    "load_config",
    "load_layers",
    "merged",
    "over_the_paper",
    "read_yaml",
]

logger = logging.getLogger(__name__)

PAPER_FILE = ROOT / "config" / "config.yaml"
_SHAPE = Shape.of(Config)
_MOST_PROBLEMS = 20


@dataclass(frozen=True)
class Loaded:
    """`load_config(raw)` gives `config` again."""

    config: Config
    raw: dict[str, Any]
    layers: list[Layer]

    def error(self, keys: Keys, cause: str) -> InputError:
        return InputError(f"{_origin(self.layers, keys)[0]}{'.'.join(keys)}: {cause}")


def read_yaml(path: PathLike) -> dict[str, Any]:
    return as_meant(read_layer(path), _SHAPE).blocks


def paper_layer() -> Layer:
    return read_layer(PAPER_FILE)


def over_the_paper(*overlays: Mapping[str, Any]) -> Config:
    """The config that the workflow would run with these overlays."""
    return load_layers([Layer.of(overlay) for overlay in overlays]).config


def load_command_line(line: CommandLine) -> Loaded:
    return load_layers(line.layers())


def config_for(study: str, overlay: Config | Mapping[str, Any] | PathLike | None) -> Config:
    """With no overlay, the folder's chargeseg.yaml is used, except for a paper's study that it omits."""
    if isinstance(overlay, Config):
        return overlay
    layers = [Layer.of(overlay)] if isinstance(overlay, Mapping) else [read_layer(overlay)] if overlay else []
    if overlay is None and Path(PROJECT_FILE).exists():
        project = read_layer(PROJECT_FILE)
        is_the_papers = at(paper_layer().blocks, "studies", study) and not at(
            project.blocks, "studies", study
        )
        layers = [] if is_the_papers else [project]
    config = load_layers(layers).config
    if study not in config.studies:
        raise InputError(f"No study is named '{study}'.{suggestion(study, config.studies)}")
    return config


def load_layers(overlays: Sequence[Layer], over_paper: bool = True, context: Sequence[Layer] = ()) -> Loaded:
    """`context` is where the overlays came from. It is checked and tells lines, but gives no values."""
    paper = as_meant(paper_layer(), _SHAPE)
    overlays = [as_meant(layer, _SHAPE) for layer in overlays]
    _check_for_slips(paper, [*context, *overlays])
    # Among themselves first, as in Snakemake: a later file brings back a study that an earlier one removed.
    changes: dict[str, Any] = reduce(merged, (layer.blocks for layer in overlays), {})
    layers, changes = [paper, *overlays, *context], _with_hours_apart(changes, paper)
    raw = merged(_under(changes, paper, layers), changes) if over_paper else changes
    own = at(changes, "studies")
    own_names = [name for name in own if own[name] is not None] if isinstance(own, Mapping) else []
    config = _validated(raw, layers, own_names if raw.get("paper_studies") is False else None)
    for name in own_names:
        if name not in config.studies and own[name] != at(paper.blocks, "studies", name):
            place = _origin(layers, ("studies", name))[0]
            logger.warning("%sstudies.%s is left out, since the study that it extends is null.", place, name)
    for name in config.studies:
        for scenario, cases in orphaned_cases(raw["studies"], name).items():
            keys = ("studies", name, "scenarios", scenario)
            place, lost = _origin(layers, keys)[0], "; ".join(cases)
            logger.warning("%s%s: this null also removes %s.", place, ".".join(keys), lost)
    return Loaded(config, _only(raw, config.studies), layers)


def _with_hours_apart(changes: dict[str, Any], paper: Layer) -> dict[str, Any]:
    """Hours that are added to one of the paper's scenarios are not linked, unless the overlay asks for it."""
    studies = at(merged(paper.blocks, changes), "studies")
    for name in studies if isinstance(studies, Mapping) else ():
        with suppress(LineageError):
            relatives, scenarios = lineage(studies, name), at(changes, "studies", name, "scenarios")
            for key in scenarios if isinstance(scenarios, Mapping) else ():
                ours, theirs = (
                    any(at(blocks, "studies", one, "scenarios", key, "dispatch") for one in relatives)
                    for blocks in (paper.blocks, changes)
                )
                if ours and not theirs and at(scenarios, key, "snapshots"):
                    changes = merged(
                        changes, {"studies": {name: {"scenarios": {key: {"dispatch": "cheapest"}}}}}
                    )
    return changes


def _under(changes: Mapping[str, Any], paper: Layer, layers: Sequence[Layer]) -> dict[str, Any]:
    """The paper's config. It had no germany_full at first, so users may have a study of that name."""
    keys = ("studies", "germany_full")
    own, place = at(changes, *keys), _origin(layers, keys)[0]
    grid, chargers = at(own, "grid", "source"), at(own, "charging", "source")
    if own == at(paper.blocks, *keys) or not (at(own, "extends") or (grid and chargers)):
        return paper.blocks
    if at(own, "extends") == "germany" or (not at(own, "extends") and "scigrid" in str(grid).lower()):
        logger.warning(
            "%sstudies.germany_full is laid over the study of that name in config/config.yaml, and takes "
            "its other settings. For a study of your own, choose another name.",
            place,
        )
        return paper.blocks
    logger.warning("%sstudies.germany_full takes the place of the built-in study of that name.", place)
    return paper.blocks | {"studies": {k: v for k, v in paper.blocks["studies"].items() if k != keys[1]}}


def load_config(raw: Mapping[str, Any]) -> Config:
    """Validate a config whose overlays are merged. A null removes its key, which then takes its default."""
    return _validated(plain(raw), [], None)


def _check_for_slips(paper: Layer, layers: Sequence[Layer]) -> None:
    named: dict[str, Any] = {}
    for layer in [paper, *layers]:
        named = merged(named, without_nulls(layer.blocks))
        if slips := list(Slips(layer, named, _SHAPE, is_lowest=layer is paper)):
            raise _invalid(slips)


def _validated(raw: dict[str, Any], layers: Sequence[Layer], chosen: Iterable[str] | None) -> Config:
    problems: list[tuple[Keys, str]]
    try:
        resolved = without_nulls(_with_inheritance(raw, chosen))
        if resolved.get("studies", {}) == {}:
            problems = [(("studies",), "no study is left to run. Add one, or remove a null.")]
        else:
            return Config.model_validate(resolved)
    except LineageError as error:
        problems = [(error.keys, error.cause)]
    except ValidationError as error:
        problems = explained(error, resolved, _SHAPE)
    # A study that inherits a mistake does not repeat it.
    sentences: dict[tuple[Keys, str], str] = {}
    for keys, cause in sorted(problems, key=lambda problem: len(family(raw, problem[0]))):
        if not any((relative, cause) in sentences for relative in family(raw, keys)):
            place, found = _origin(layers, keys)
            hint = _near_study(raw, keys[1]) if len(keys) == 3 and found == keys[:2] else ""
            sentences[keys, cause] = f"{place}{'.'.join(keys)}: {cause}{hint}" if keys else cause
    raise _invalid(list(sentences.values()))


def _near_study(raw: Mapping[str, Any], name: str) -> str:
    """A study that lacks a required block may be a misspelt change to another."""
    return suggestion(name, [other for other in raw["studies"] if other != name])


def _invalid(sentences: list[str]) -> InputError:
    more = [f"and {len(sentences) - _MOST_PROBLEMS} more."] if len(sentences) > _MOST_PROBLEMS else []
    return InputError("\n  ".join(["The config is not valid:", *sentences[:_MOST_PROBLEMS], *more]))


def _with_inheritance(raw: dict[str, Any], chosen: Iterable[str] | None) -> dict[str, Any]:
    if not isinstance(studies := raw.get("studies"), Mapping):
        return raw
    return {
        **raw,
        "studies": {name: inherited(studies, name) for name in (studies if chosen is None else chosen)},
    }


def _only(raw: dict[str, Any], kept: Mapping[str, Any]) -> dict[str, Any]:
    """A study whose parent is not run holds what it inherits itself."""
    studies = raw["studies"]
    complete = {name for name in kept if kept.keys() >= set(lineage(studies, name))}
    return raw | {
        "studies": {
            name: studies[name] if name in complete else inherited(studies, name) | {"extends": None}
            for name in kept
        }
    }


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
