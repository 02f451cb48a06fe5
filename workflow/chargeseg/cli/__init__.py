"""The `chargeseg` command."""

import argparse
import os
import sys
from importlib import import_module, metadata

from chargeseg.bundle import ROOT
from chargeseg.errors import ChargesegError

_COMMANDS = {
    "init": "start a study: write a commented chargeseg.yaml and an example's files",
    "check": "read a study's config and files, solve nothing, and print what was understood",
    "run": "run the studies, and print the finding",
    "comply": "check an operator's segments against a rule, and fill in those that are missing",
    "verify": "check the certificate in a plan's folder, with no solver",
    "check-dispatch": "check that a schedule keeps to a table of line limits",
    "where": "print the folder that holds the Snakefile, config and profiles",
}


def main() -> int:
    name, *arguments = sys.argv[1:] or [""]
    if name not in _COMMANDS or name == "where":
        _parser().parse_args()  # For anything else, this prints the help, the version or an error, and exits.
        print(ROOT)
        return 0
    # The checker stands alone, so that it can be read and run without the rest.
    module = "chargeseg.verify" if name == "verify" else f"chargeseg.cli.{name.replace('-', '_')}"
    try:
        status = int(import_module(module).main(arguments))
        sys.stdout.flush()
        return status
    except ChargesegError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as after `| head`; Python would try to flush once more at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:  # such as a full disk, or a folder that is read-only
        file, cause = error.filename or "a file", error.strerror or error
        print(f"Error: {file} cannot be used: {cause}.", file=sys.stderr)
        return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="chargeseg",
        description="Grid overloads from hacked EV chargers, and the fewest segments that prevent them.",
        epilog="Try: chargeseg run rts24 --cores 2",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {metadata.version('chargeseg')}")
    commands = parser.add_subparsers(required=True, dest="command")
    for name, purpose in _COMMANDS.items():
        commands.add_parser(name, help=purpose, description=purpose)
    return parser
