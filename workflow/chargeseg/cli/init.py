"""`chargeseg init`"""

import argparse
import os
import shlex
import shutil
from pathlib import Path

from chargeseg.bundle import ROOT
from chargeseg.config.arguments import PROJECT_FILE
from chargeseg.errors import InputError

_EXAMPLE = ROOT / "config" / "examples" / "own-grid"
# The config comes last, so that an init that fails can be repeated.
_FILES = {
    "town.m": (_EXAMPLE / "town.m", "a made-up grid of eight buses"),
    "stations.csv": (_EXAMPLE / "stations.csv", "its chargers"),
    "audit.yaml": (_EXAMPLE / "audit.yaml", "an addition to the study, to audit a plan of your own"),
    PROJECT_FILE: (ROOT / "config" / "starter.yaml", "the study, with a comment on each key"),
}


def main(arguments: list[str]) -> int:
    folder = _parser().parse_args(arguments).folder
    if (folder / PROJECT_FILE).is_symlink() or (folder / PROJECT_FILE).is_file():
        raise InputError(
            f"{folder / PROJECT_FILE} exists already, so nothing was written. Name another folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, (original, purpose) in _FILES.items():
            if os.path.lexists(folder / name):
                print(f"Kept your {folder / name}, which stands in for the example's.")
            else:
                shutil.copyfile(original, folder / name)
                print(f"Wrote {folder / name}: {purpose}.")
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: cannot be written to as a folder: {cause}.") from None
    move = "" if folder.samefile(".") else f"cd {shlex.quote(str(folder))} && "
    print(f"Next: {move}chargeseg check && chargeseg run")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="chargeseg init",
        description=f"Start a study: write a commented {PROJECT_FILE}, and a made-up grid and table of "
        "chargers for you to replace. No file is ever overwritten.",
        epilog="Then, in that folder, `chargeseg check` shows what is read, "
        "and `chargeseg run` writes the report.",
    )
    parser.add_argument(
        "folder",
        metavar="FOLDER",
        nargs="?",
        type=Path,
        default=".",
        help="made if need be (default: this one)",
    )
    return parser
