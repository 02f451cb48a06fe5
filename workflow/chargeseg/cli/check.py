"""`chargeseg check`"""

import argparse
import logging
import sys

from chargeseg.config.arguments import PROJECT_FILE, command_line, split_arguments
from chargeseg.errors import ChargesegError, InputError, suggestion

_NOTES_IN = "the output of `chargeseg check --all`"
_DESCRIPTION = f"""\
Read each study's config, grid and chargers, and print what was understood: rows, MW, the largest
operators, rejected rows, similar names, distances to buses, islands, and the defaults relied on.
It solves nothing and writes no results. A dataset that is missing is downloaded.

The config is that of `chargeseg run`: the studies of ./{PROJECT_FILE}, or else the paper's with
any --configfile laid over them."""
_EPILOG = """\
The exit status is 1 if anything is refused. Only a run shows whether a dispatch is feasible.

examples:
  chargeseg check
  chargeseg check town --all --configfile town.yaml audit.yaml"""


def main(arguments: list[str]) -> int:
    options = _parser().parse_args(split_arguments(arguments).others)
    line = command_line(arguments)

    # Late, so that the help and a slip in the config need not wait for PyPSA.
    from chargeseg.config.loading import load_command_line
    from chargeseg.running.configuring import check_solver, check_sources

    loaded = load_command_line(line)
    studies = loaded.config.studies
    for name in (name for name in options.studies if name not in studies):
        hint = suggestion(name, studies) or f" The config has {', '.join(studies)}."
        raise InputError(f"No study is named '{name}'.{hint}")
    check_solver(loaded)
    check_sources(loaded)

    from chargeseg.analysis import Analysis

    class Checked(Analysis):
        _notes_in = _NOTES_IN

    refused = []
    for name in options.studies or studies:
        with _HeldWarnings() as warnings:
            try:
                warnings.told = Checked(name, loaded.config).check(all_rows=options.all)
                print(warnings.told, flush=True)
            except ChargesegError as error:
                refused.append(name)
                print(f"Error in study {name}: {error}", file=sys.stderr)
        print()
    print(f"Refused: {', '.join(refused)}." if refused else "All could be read. Nothing was solved.")
    return 1 if refused else 0


class _HeldWarnings(logging.Handler):
    """Prints progress at once, and at the end each warning that the study's description has not told."""

    def __init__(self) -> None:
        super().__init__()
        self.told = ""
        self._held: list[str] = []
        self._logger = logging.getLogger("chargeseg")

    def emit(self, record: logging.LogRecord) -> None:
        if record.name.startswith("chargeseg.io.downloads"):
            print(record.getMessage(), file=sys.stderr)
        elif record.levelno >= logging.WARNING:
            self._held.append(record.getMessage())

    def __enter__(self) -> "_HeldWarnings":
        self._before = self._logger.level, self._logger.propagate
        self._logger.addHandler(self)
        self._logger.setLevel(logging.INFO)
        self._logger.propagate = False
        return self

    def __exit__(self, *_: object) -> None:
        self._logger.removeHandler(self)
        self._logger.setLevel(self._before[0])
        self._logger.propagate = self._before[1]
        for message in dict.fromkeys(self._held):
            # A logged note may start with its file's name.
            is_told = message.split(": ", 1)[-1] in self.told or (self.told and _NOTES_IN in message)
            if not is_told:
                print(f"  Warning: {message}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="chargeseg check",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("studies", metavar="STUDY", nargs="*", help="check only these (default: all)")
    parser.add_argument(
        "--all", action="store_true", help="list every noted row, not the five largest of a kind"
    )
    parser.add_argument(
        "--configfile", metavar="FILE", nargs="+", help="config files, the later over the earlier"
    )
    parser.add_argument(
        "--config", metavar="KEY=VALUE", nargs="+", help="changes, as in 'solver={threads: 2}'"
    )
    return parser
