"""Checking the config of a Snakemake run before any job starts."""

import sys
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from chargeseg.bundle import path_of
from chargeseg.config.loading import load_config
from chargeseg.config.study import Config
from chargeseg.errors import InputError, suggestion
from chargeseg.inputs.downloads.datasets import RTS_24, find_dataset

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

EMBEDDED_GRIDS = {RTS_24: "IEEE Reliability Test System (1979), as shipped with PYPOWER"}


def exits_on_bad_input(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Snakemake would wrap any exception in a traceback."""

    @wraps(function)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            return function(*args, **kwargs)
        except InputError as error:
            sys.exit(f"Error: {error}")

    return guarded


@exits_on_bad_input
def checked_config(raw: Mapping[str, Any], root: Path, files_must_exist: bool) -> Config:
    config = load_config(raw)
    if config.solver.options or config.solver.name != "highs":
        from chargeseg.solver import check_options

        check_options(config.solver)
    for name, study in config.studies.items():
        sources = {"grid": study.grid.source, "charging": study.charging.source}
        sources |= {f"audits.{audit}": block.source for audit, block in study.audits.items()}
        for key, source in sources.items():
            try:
                named = find_dataset(source) or (key == "grid" and source in EMBEDDED_GRIDS)
            except InputError as error:
                raise InputError(f"studies.{name}.{key}.source: {error}") from None
            if files_must_exist and not named and not path_of(source, root).exists():
                near = [
                    *EMBEDDED_GRIDS,
                    "scigrid-de",
                    "bnetza-2025-07-18",
                    *map(str, Path(source).parent.glob("*")),
                ]
                raise InputError(
                    f"studies.{name}.{key}.source: '{source}' is neither a dataset's name nor a file, "
                    f"seen from {Path.cwd()}.{suggestion(source, near)}"
                )
    return config
