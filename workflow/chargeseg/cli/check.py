"""`chargeseg check`"""

import argparse
import logging
import sys

from chargeseg.config.arguments import FLAGS, PROJECT_FILE, split_arguments
from chargeseg.config.loading import load_layers
from chargeseg.errors import ChargesegError, InputError, suggestion
from chargeseg.running.configuring import check_solver, check_sources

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
    line, others = split_arguments(arguments)
    options = _parser().parse_args(others)
    loaded = load_layers(line.or_project().layers())
    studies = loaded.config.studies
    for name in (name for name in options.studies if name not in studies):
        hint = suggestion(name, studies) or f" The config has {', '.join(studies)}."
        raise InputError(f"No study is named '{name}'.{hint}")
    check_solver(loaded)
    check_sources(loaded)

    # Late, so that the help and a mistake in the config need not wait for PyPSA.
    from chargeseg.analysis import Analysis

    class Checked(Analysis):
        _notes_in = _NOTES_IN

    refused, logger = [], logging.getLogger("chargeseg")
    for name in options.studies or studies:
        told, held = "", _HeldWarnings()
        logger.addHandler(held)
        logger.setLevel(logging.INFO)
        logger.propagate = False  # PyPSA gives the root logger a handler, which would print each record.
        try:
            told = Checked(name, loaded.config).check(all_rows=options.all)
            print(told, flush=True)
        except ChargesegError as error:
            refused.append(name)
            print(f"Error in study {name}: {error}", file=sys.stderr)
        finally:
            logger.removeHandler(held)
            logger.setLevel(logging.NOTSET)
            logger.propagate = True
        for message in dict.fromkeys(held.messages):
            # A logged note may start with its file's name.
            is_told = message.split(": ", 1)[-1] in told or (told and _NOTES_IN in message)
            if not is_told:
                print(f"  Warning: {message}")
        print()
    print(f"Refused: {', '.join(refused)}." if refused else "All could be read. Nothing was solved.")
    return 1 if refused else 0


class _HeldWarnings(logging.Handler):
    """Prints a download's progress at once. Warnings wait, since the study's description may tell them."""

    def __init__(self) -> None:
        super().__init__()
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.name.startswith("chargeseg.io.downloads"):
            print(record.getMessage(), file=sys.stderr)
        elif record.levelno >= logging.WARNING:
            self.messages.append(record.getMessage())


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="chargeseg check",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        parents=[FLAGS],
    )
    parser.add_argument("studies", metavar="STUDY", nargs="*", help="check only these (default: all)")
    parser.add_argument(
        "--all", action="store_true", help="list every noted row, not the five largest of a kind"
    )
    return parser
