"""From layers of settings to a checked config, with messages that name the file, the line and the key."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from chargeseg.bundle import ROOT
from chargeseg.config.arguments import PROJECT_FILE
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
from chargeseg.config.keycheck import KeyCheck
from chargeseg.config.layers import Layer
from chargeseg.config.messages import explained
from chargeseg.config.reading import read_layer
from chargeseg.config.schema import Keys
from chargeseg.config.study import Config
from chargeseg.errors import InputError, suggestion
from chargeseg.files import PathLike

logger = logging.getLogger(__name__)

PAPER_FILE = ROOT / "config" / "config.yaml"
_MOST_PROBLEMS = 20


@dataclass(frozen=True)
class Loaded:
    """`raw` is for the jobs. It has no nulls, and each study holds all that it inherits."""

    config: Config
    raw: dict[str, Any]
    layers: Sequence[Layer]

    def error(self, keys: Keys, cause: str) -> InputError:
        return InputError(f"{_origin(self.layers, keys)[0]}{'.'.join(keys)}: {cause}")


def read_yaml(path: PathLike) -> dict[str, Any]:
    return deepcopy(read_layer(path).blocks)


def paper_layer() -> Layer:
    return read_layer(PAPER_FILE)


def over_the_paper(*overlays: Mapping[str, Any]) -> Config:
    """The config that the workflow would run with these overlays."""
    return load_layers([Layer(overlay) for overlay in overlays]).config


def config_for(study: str, overlay: Config | Mapping[str, Any] | PathLike | None) -> Config:
    """With no overlay, the folder's chargeseg.yaml is used, except for a paper's study that it omits."""
    if isinstance(overlay, Config):
        return overlay
    layers = [Layer(overlay)] if isinstance(overlay, Mapping) else [read_layer(overlay)] if overlay else []
    if overlay is None and Path(PROJECT_FILE).exists():
        project = read_layer(PROJECT_FILE)
        if at(project.blocks, "studies", study) or not at(paper_layer().blocks, "studies", study):
            layers = [project]
    config = load_layers(layers).config
    if study not in config.studies:
        raise InputError(f"No study is named '{study}'.{suggestion(study, config.studies)}")
    return config


def load_layers(overlays: Sequence[Layer], over_paper: bool = True, context: Sequence[Layer] = ()) -> Loaded:
    """`context` is where the overlays came from. It is checked and tells lines, but gives no values."""
    paper = paper_layer()
    named: dict[str, Any] = {}
    for layer in [paper, *context, *overlays]:
        named = merged(named, without_nulls(layer.blocks))
        if mistakes := list(KeyCheck(layer, named, is_lowest=layer is paper).mistakes()):
            raise _invalid(mistakes)
    # Among themselves first, as in Snakemake: a later file brings back a study that an earlier one removed.
    changes: dict[str, Any] = reduce(merged, (layer.blocks for layer in overlays), {})
    layers, changes = [paper, *overlays, *context], _with_hours_apart(changes, paper)
    raw = merged(_under(changes, paper, layers), changes) if over_paper else changes
    own = at(changes, "studies")
    own_names = [name for name in own if own[name] is not None] if isinstance(own, Mapping) else []
    loaded = _validated(raw, layers, own_names if raw.get("paper_studies") is False else None)
    for name in own_names:
        if name not in loaded.config.studies and own[name] != at(paper.blocks, "studies", name):
            place = _origin(layers, ("studies", name))[0]
            logger.warning("%sstudies.%s is left out, since the study that it extends is null.", place, name)
    for name in loaded.config.studies:
        for scenario, cases in orphaned_cases(raw["studies"], name).items():
            keys = ("studies", name, "scenarios", scenario)
            place, lost = _origin(layers, keys)[0], "; ".join(cases)
            logger.warning("%s%s: this null also removes %s.", place, ".".join(keys), lost)
    return loaded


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
                    apart = {"scenarios": {key: {"dispatch": "cheapest"}}}
                    changes = merged(changes, {"studies": {name: apart}})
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
    """The config of a `Loaded.raw`, as Snakemake hands it to a job."""
    return Config.model_validate(raw)


def _validated(raw: dict[str, Any], layers: Sequence[Layer], chosen: Iterable[str] | None) -> Loaded:
    problems: list[tuple[Keys, str]]
    try:
        studies = raw.get("studies")
        if isinstance(studies, Mapping):
            studies = {name: inherited(studies, name) for name in (studies if chosen is None else chosen)}
        resolved = without_nulls(raw | {"studies": studies})
        if resolved.get("studies", {}) == {}:
            problems = [(("studies",), "no study is left to run. Add one, or remove a null.")]
        else:
            return Loaded(Config.model_validate(resolved), resolved, layers)
    except LineageError as error:
        problems = [(error.keys, error.cause)]
    except ValidationError as error:
        problems = explained(error, resolved)
    # A study that inherits a mistake does not repeat it.
    sentences: dict[tuple[Keys, str], str] = {}
    for keys, cause in sorted(problems, key=lambda problem: len(family(raw, problem[0]))):
        if not any((relative, cause) in sentences for relative in family(raw, keys)):
            place, found = _origin(layers, keys)
            # A study that lacks a required block may be a misspelt change to another.
            lacks_block = len(keys) == 3 and found == keys[:2]
            hint = suggestion(keys[1], raw["studies"].keys() - {keys[1]}) if lacks_block else ""
            sentences[keys, cause] = f"{place}{'.'.join(keys)}: {cause}{hint}" if keys else cause
    raise _invalid(list(sentences.values()))


def _invalid(sentences: list[str]) -> InputError:
    more = [f"and {len(sentences) - _MOST_PROBLEMS} more."] if len(sentences) > _MOST_PROBLEMS else []
    return InputError("\n  ".join(["The config is not valid:", *sentences[:_MOST_PROBLEMS], *more]))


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
