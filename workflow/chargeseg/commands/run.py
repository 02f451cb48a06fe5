"""`chargeseg run`"""

import os
import subprocess
import sys

from chargeseg.bundle import ROOT


def main(arguments: list[str]) -> int:
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(ROOT / "Snakefile"), *arguments]
    if sys.platform != "win32":
        # In this process's place, so that signals reach Snakemake.
        os.execv(sys.executable, command)
    return subprocess.call(command)
