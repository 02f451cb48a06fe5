"""The config on a command line: --configfile, --config, and the folder's own chargeseg.yaml."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from chargeseg.config.layers import Layer
from chargeseg.config.reading import parse_layer, read_layer
from chargeseg.errors import InputError

PROJECT_FILE = "chargeseg.yaml"

# Snakemake's own parser keeps only the last use of each of these flags. This one keeps them all.
FLAGS = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
FLAGS.add_argument(
    *("--configfile", "--configfiles"),
    metavar="FILE",
    nargs="+",
    action="extend",
    help="config files, the later over the earlier",
)
FLAGS.add_argument(
    "--config",
    "-C",
    metavar="KEY=VALUE",
    nargs="*",
    action="extend",
    help="changes, as in 'solver={threads: 2}'",
)


class CommandLine(NamedTuple):
    files: list[str]
    values: list[str]

    def or_project(self, folder: Path = Path()) -> "CommandLine":
        """With no file, the folder's own is used, and only its studies are run."""
        if self.files or not (folder / PROJECT_FILE).exists():
            return self
        return CommandLine([str(folder / PROJECT_FILE)], ["paper_studies=false", *self.values])

    @property
    def for_snakemake(self) -> list[str]:
        files = ["--configfile", *self.files] if self.files else []
        return [*files, "--config", *self.values] if self.values else files

    def layers(self) -> list[Layer]:
        return [*map(_file_layer, self.files), *map(_value_layer, self.values)]


def split_arguments(arguments: Sequence[str]) -> tuple[CommandLine, list[str]]:
    """The config that they give, and all the others."""
    try:
        options, others = FLAGS.parse_known_args(arguments)
    except argparse.ArgumentError:
        raise InputError("--configfile needs the name of a file after it.") from None
    return CommandLine(options.configfile or [], options.config or []), others


def _misplaced(word: str, flag: str, expected: str) -> InputError:
    return InputError(
        f"'{word}' follows {flag}, but is not {expected}. If it is a target, put it before {flag}."
    )


def _file_layer(name: str) -> Layer:
    path = Path(name)
    is_result = path.parts[:1] == ("results",) and path.suffix not in (".yaml", ".yml")
    if is_result or (not path.suffix and not (path.is_file() or path.is_fifo())):
        raise _misplaced(name, "--configfile", "a config file")
    return read_layer(name, for_snakemake=True)


def _value_layer(entry: str) -> Layer:
    key, equals, value = entry.partition("=")
    if not equals:
        raise _misplaced(entry, "--config", "KEY=VALUE")
    if not re.fullmatch(r"[a-zA-Z_][\w-]*\w", key):
        raise InputError(
            f"--config {entry}: the key must be a top-level one. Nest as in 'solver={{threads: 2}}'."
        )
    text = value.strip("'\"") or "null"  # as Snakemake does
    return parse_layer(f"{key}: {text}".replace("\n", "\n  "), f"--config {key}")
