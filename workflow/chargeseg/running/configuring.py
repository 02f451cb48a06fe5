"""Checking the config of a Snakemake run before any job starts."""

import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from chargeseg.bundle import path_of
from chargeseg.config.arguments import CommandLine, split_arguments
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
    line = CommandLine([_short(path) for path in settings.configfiles], list(settings.config_args))
    # Plain Snakemake has dropped all but the last use of a flag by now. `chargeseg run` joins them first.
    if "snakemake" in [Path(part).stem for part in Path(sys.argv[0]).parts[-2:]]:
        typed, _ = split_arguments(sys.argv[1:])
        if len(typed.files) > len(line.files) or len(typed.values) > len(line.values):
            flag = "--configfile" if len(typed.files) > len(line.files) else "--config"
            together = shlex.join(typed.for_snakemake)
            raise InputError(
                f"{flag} is given twice, and Snakemake would use only the last. Write {together}"
            )
    is_replaced = settings.replace_workflow_config and settings.overwrite_config
    # A pipe, as from `<(...)`, can be read only once.
    has_pipe = any(Path(file).is_fifo() for file in line.files)
    layers = [Layer(settings.overwrite_config)] if has_pipe else line.layers()
    return load_layers(layers, over_paper=not is_replaced)


def _of_module(workflow: Any, raw: Mapping[str, Any]) -> Loaded:
    whole = Layer(raw)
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
    blocks = filter(is_ours, [layer.document, *layer.document.values()])
    parts = [{key: value for key, value in block.items() if key in whole.blocks} for block in blocks]
    return [Layer(part, layer.origin, layer.text) for part in parts]


def _short(path: Path | str) -> str:
    return str(Path(path).relative_to(Path.cwd()) if Path(path).is_relative_to(Path.cwd()) else path)
