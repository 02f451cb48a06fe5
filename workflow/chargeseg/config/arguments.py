"""The config on a command line: --configfile, --config, and the folder's own chargeseg.yaml."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from chargeseg.config.layers import Layer
from chargeseg.config.reading import parse_layer, read_layer
from chargeseg.errors import InputError

PROJECT_FILE = "chargeseg.yaml"
_FILES, _VALUES = "--configfile", "--config"
_FLAGS = {_FILES: _FILES, "--configfiles": _FILES, _VALUES: _VALUES, "-C": _VALUES}
_OWN_STUDIES_ONLY = "paper_studies=false"


class CommandLine(NamedTuple):
    others: list[str]
    files: list[str]
    values: list[str]
    repeated_flags: list[str]
    is_project: bool = False

    @property
    def for_snakemake(self) -> list[str]:
        """With each flag once, since Snakemake keeps only its last use."""
        flags = [_FILES, *self.files] if self.files else []
        flags += [_VALUES, *self.values] if self.values else []
        end = self.others.index("--") if "--" in self.others else len(self.others)
        return [*self.others[:end], *flags, *self.others[end:]]

    def layers(self) -> list[Layer]:
        return [*map(_file_layer, self.files), *map(_value_layer, self.values)]

    @property
    def streams(self) -> list[str]:
        """Pipes, as from `<(...)`, which can be read only once."""
        return [name for name in self.files if Path(name).is_fifo()]

    def check(self) -> None:
        self._replace(files=[name for name in self.files if name not in self.streams]).layers()


def command_line(arguments: Sequence[str]) -> CommandLine:
    """The arguments of a `chargeseg` command, whose config can all be read."""
    line = split_arguments(arguments)
    project = working_folder(line.others) / PROJECT_FILE
    if not line.files and project.exists():
        line = line._replace(files=[str(project)], values=[_OWN_STUDIES_ONLY, *line.values], is_project=True)
    line.check()
    return line


def refuse_repeated_flags(argv: Sequence[str]) -> None:
    """If this process is plain Snakemake, whose arguments cannot be mended."""
    if "snakemake" not in [Path(part).stem for part in Path(argv[0]).parts[-2:]]:
        return
    line = split_arguments(argv[1:])
    for flag in line.repeated_flags:
        together = " ".join([flag, *(line.files if flag == _FILES else map(repr, line.values))])
        raise InputError(f"{flag} is given twice, and Snakemake would use only the last. Write {together}")


def split_arguments(arguments: Sequence[str]) -> CommandLine:
    others: list[str] = []
    given: dict[str, list[str]] = {}
    repeated: list[str] = []
    receiver = others
    for position, argument in enumerate(arguments):
        if argument == "--":
            others += arguments[position:]
            break
        name, attached = _flag_and_value(argument)
        if flag := _FLAGS.get(name):
            repeated += [flag] if flag in given else []
            given.setdefault(flag, []).extend([attached] if attached else [])
            receiver = others if attached else given[flag]
            continue
        if argument.startswith("-"):
            receiver = others
        receiver.append(argument)
    if given.get(_FILES) == []:
        raise InputError(f"{_FILES} needs the name of a file after it.")
    return CommandLine(others, given.get(_FILES, []), given.get(_VALUES, []), repeated)


def _flag_and_value(argument: str) -> tuple[str, str]:
    if argument.startswith("--"):
        name, _, value = argument.partition("=")
        return name, value
    return argument[:2], argument[2:].removeprefix("=")


def working_folder(arguments: list[str]) -> Path:
    for argument, following in zip(arguments, [*arguments[1:], ""], strict=False):
        name, attached = _flag_and_value(argument)
        if name in ("-d", "--directory"):
            return Path(attached or following)
    return Path()


def _misplaced(word: str, flag: str, expected: str) -> InputError:
    return InputError(
        f"'{word}' follows {flag}, but is not {expected}. If it is a target, put it before {flag}."
    )


def _file_layer(name: str) -> Layer:
    path = Path(name)
    is_result = path.parts[:1] == ("results",) and path.suffix not in (".yaml", ".yml")
    if is_result or (not path.suffix and not (path.is_file() or path.is_fifo())):
        raise _misplaced(name, _FILES, "a config file")
    return read_layer(name, for_snakemake=True)


def _value_layer(entry: str) -> Layer:
    key, equals, value = entry.partition("=")
    if not equals:
        raise _misplaced(entry, _VALUES, "KEY=VALUE")
    if not re.fullmatch(r"[a-zA-Z_][\w-]*\w", key):
        raise InputError(
            f"{_VALUES} {entry}: the key must be a top-level one. Nest as in 'solver={{threads: 2}}'."
        )
    text = value.strip("'\"") or "null"  # as Snakemake does
    layer = parse_layer(f"{key}: {text}".replace("\n", "\n  "), f"{_VALUES} {key}")
    return replace(layer, blocks=_with_pythons_nulls(layer.blocks, (), layer))


def _with_pythons_nulls(value: Any, keys: tuple[str, ...], layer: Layer) -> Any:
    """Snakemake's help asks for Python's notation."""
    if isinstance(value, dict):
        return {key: _with_pythons_nulls(item, (*keys, key), layer) for key, item in value.items()}
    return None if layer.typed.get(keys) == "None" else value
