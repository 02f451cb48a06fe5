"""The `chargeseg` command."""

import argparse
import os
import subprocess
import sys
from importlib import metadata

from chargeseg.bundle import ROOT


def main() -> int:
    if sys.argv[1:2] == ["run"]:
        return _run(sys.argv[2:])
    parser = argparse.ArgumentParser(
        prog="chargeseg",
        description="Grid overloads from hacked EV chargers, and the fewest segments that prevent them.",
        epilog="Try: chargeseg run rts24 --cores 2",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {metadata.version('chargeseg')}")
    commands = parser.add_subparsers(required=True, dest="command")
    commands.add_parser("run", help="run the workflow in this folder; takes Snakemake's arguments")
    commands.add_parser("where", help="print the folder that holds the Snakefile, config and profiles")
    parser.parse_args()
    print(ROOT)
    return 0


def _run(arguments: list[str]) -> int:
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(ROOT / "Snakefile"), *arguments]
    if sys.platform != "win32":
        # In this process's place, so that signals reach Snakemake.
        os.execv(sys.executable, command)
    return subprocess.call(command)
