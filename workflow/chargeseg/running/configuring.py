"""Checking the config of a Snakemake run before any job starts."""

import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from chargeseg.bundle import path_of
from chargeseg.config.arguments import CommandLine, refuse_repeated_flags
from chargeseg.config.inheritance import at
from chargeseg.config.layers import Layer
from chargeseg.config.loading import PAPER_FILE, Loaded, load_layers, paper_layer
from chargeseg.config.reading import read_layer
from chargeseg.errors import ChargesegError, InputError, suggestion
from chargeseg.io.downloads.datasets import RTS_24, find_dataset
from chargeseg.running.marking import mark_every_page
from chargeseg.running.settings import named_files


@contextmanager
def exits_on_bad_input() -> Iterator[None]:
    """Snakemake would wrap any exception in a traceback."""
    try:
        yield
    except ChargesegError as error:
        sys.exit(f"Error: {error}")


@exits_on_bad_input()
def checked_config(workflow: Any, raw: Mapping[str, Any], is_module: bool) -> Loaded:
    """Snakemake has lost the files' lines and repeated keys, so they are read again."""
    try:
        loaded = _of_module(workflow, raw) if is_module else _of_command_line(workflow)
        check_solver(loaded)
        check_sources(loaded, files_must_exist=not is_module)
    except InputError:
        if not (is_module or workflow.output_settings.dryrun):
            mark_every_page()
        raise
    return loaded


def check_solver(loaded: Loaded) -> None:
    solver = loaded.config.solver
    if solver.options or solver.name != "highs":
        from chargeseg.solver import check_options

        try:
            check_options(solver)
        except InputError as error:
            key, _, cause = str(error).partition(": ")
            raise loaded.error(tuple(key.split(".", 2)), cause) from None


def check_sources(loaded: Loaded, files_must_exist: bool = True) -> None:
    for name, study in loaded.config.studies.items():
        for keys, source in named_files(study).items():
            try:
                if (keys, source) != (("grid", "source"), RTS_24):
                    _check_source(source, files_must_exist)
            except InputError as error:
                raise loaded.error(("studies", name, *keys), str(error)) from None


def _check_source(source: str, must_exist: bool) -> None:
    if find_dataset(source) or not must_exist:
        return
    try:
        if path_of(source).exists():
            return
        near = [RTS_24, "scigrid-de", "bnetza-2025-07-18", *map(str, Path(source).parent.glob("*"))]
    except (OSError, RuntimeError) as error:  # no permission, or an unknown user after ~
        raise InputError(f"'{source}' cannot be opened: {error}") from None
    hint = suggestion(source, near)
    raise InputError(f"'{source}' is neither a dataset's name nor a file, seen from {Path.cwd()}.{hint}")


def _of_command_line(workflow: Any) -> Loaded:
    settings = workflow.config_settings
    refuse_repeated_flags(sys.argv)
    files = [_short(path) for path in settings.configfiles]
    line = CommandLine([], files, list(settings.config_args), [])
    is_replaced = settings.replace_workflow_config and settings.overwrite_config
    layers = [Layer.of(settings.overwrite_config)] if line.streams else line.layers()
    return load_layers(layers, over_paper=not is_replaced)


def _of_module(workflow: Any, raw: Mapping[str, Any]) -> Loaded:
    whole = Layer.of(raw)
    studies = whole.blocks.get("studies")
    if isinstance(studies, dict):
        # To delete one of the paper's studies from the dictionary is to null it.
        deleted = [name for name in paper_layer().blocks["studies"] if name not in studies]
        studies |= dict.fromkeys(deleted)
    files = [path for path in workflow.configfiles if Path(path).resolve() != PAPER_FILE.resolve()]
    context = [layer for path in files for layer in _our_parts(_short(path), whole)]
    return load_layers([whole], over_paper=False, context=context)


def _our_parts(path: str, whole: Layer) -> list[Layer]:
    """The blocks of another workflow's config file that it has passed on to us."""

    def is_ours(block: Any) -> bool:
        studies = at(block, "studies")
        return isinstance(studies, dict) and any(at(whole.blocks, "studies", name) for name in studies)

    try:
        layer = read_layer(path, for_snakemake=True)
    except InputError:  # their file need not meet our standard, unless it holds settings of ours
        if re.search(r"\bstudies\b", Path(path).read_text(encoding="utf-8", errors="replace")):
            raise
        return []
    theirs = layer.blocks
    places = [keys for keys in [(), *((key,) for key in theirs)] if is_ours(at(theirs, *keys))]
    return [layer.part(keys, whole.blocks) for keys in places]


def _short(path: Path | str) -> str:
    return str(Path(path).relative_to(Path.cwd()) if Path(path).is_relative_to(Path.cwd()) else path)
