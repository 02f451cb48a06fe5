"""From layers of settings to a checked config, with messages that name the file, the line and the key."""

import logging
from collections.abc import Mapping, Sequence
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
    inherited,
    lineage,
    merged,
    orphaned_cases,
    without_nulls,
)
from chargeseg.config.keycheck import KeyCheck
from chargeseg.config.layers import Layer
from chargeseg.config.messages import about, explained, invalid, refusal
from chargeseg.config.reading import read_layer
from chargeseg.config.schema import Keys
from chargeseg.config.study import Config
from chargeseg.errors import InputError, suggestion
from chargeseg.files import PathLike

logger = logging.getLogger(__name__)

PAPER_FILE = ROOT / "config" / "config.yaml"


@dataclass(frozen=True)
class Loaded:
    """`raw` is for the jobs. It has no nulls, and each study holds all that it inherits."""

    config: Config
    raw: dict[str, Any]
    layers: Sequence[Layer]

    def error(self, keys: Keys, cause: str) -> InputError:
        return InputError(f"{about(self.layers, keys)}: {cause}")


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
            raise invalid(mistakes)
    # Among themselves first, as in Snakemake: a later file brings back a study that an earlier one removed.
    changes: dict[str, Any] = reduce(merged, (layer.blocks for layer in overlays), {})
    layers, changes = [paper, *overlays, *context], _with_hours_apart(changes, paper)
    raw = merged(_under(changes, paper, layers), changes) if over_paper else changes
    own = at(changes, "studies")
    own_names = [name for name in own if own[name] is not None] if isinstance(own, Mapping) else []
    loaded = _validated(raw, layers, own_names if raw.get("paper_studies") is False else None)
    for name in own_names:
        if name not in loaded.config.studies and own[name] != at(paper.blocks, "studies", name):
            study = about(layers, ("studies", name))
            logger.warning("%s is left out, since the study that it extends is null.", study)
    for name in loaded.config.studies:
        for scenario, cases in orphaned_cases(raw["studies"], name).items():
            null = about(layers, ("studies", name, "scenarios", scenario))
            logger.warning("%s: this null also removes %s.", null, "; ".join(cases))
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
    own = at(changes, *keys)
    grid, chargers = at(own, "grid", "source"), at(own, "charging", "source")
    if own == at(paper.blocks, *keys) or not (at(own, "extends") or (grid and chargers)):
        return paper.blocks
    if at(own, "extends") == "germany" or (not at(own, "extends") and "scigrid" in str(grid).lower()):
        logger.warning(
            "%s is laid over the study of that name in config/config.yaml, and takes "
            "its other settings. For a study of your own, choose another name.",
            about(layers, keys),
        )
        return paper.blocks
    logger.warning("%s takes the place of the built-in study of that name.", about(layers, keys))
    return paper.blocks | {"studies": {k: v for k, v in paper.blocks["studies"].items() if k != keys[1]}}


def _validated(raw: dict[str, Any], layers: Sequence[Layer], chosen: list[str] | None) -> Loaded:
    try:
        studies = raw.get("studies")
        if isinstance(studies, Mapping):
            studies = {name: inherited(studies, name) for name in (studies if chosen is None else chosen)}
        resolved = without_nulls(raw | {"studies": studies})
        if resolved.get("studies", {}) != {}:
            return Loaded(Config.model_validate(resolved), resolved, layers)
        problems: list[tuple[Keys, str]] = [
            (("studies",), "no study is left to run. Add one, or remove a null.")
        ]
    except LineageError as error:
        problems = [(error.keys, error.cause)]
    except ValidationError as error:
        problems = explained(error, resolved)
    raise refusal(problems, raw, layers)
