"""Running the workflow with a stopwatch, and printing tables."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from chargeseg.bundle import ROOT

# A process inherits its parent's peak memory, so a small one must stand between us and what we measure.
_METER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_maxrss, usage.ru_utime + usage.ru_stime)
sys.exit(status)
"""


class Cost(NamedTuple):
    seconds: float
    peak_mb: float
    cpu_seconds: float


def snakemake(*arguments: str, folder: Path | None = None, checkout: Path = ROOT) -> Cost:
    """The wall time of one call, and the peak memory of the largest of its processes."""
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(checkout / "Snakefile"), *arguments]
    started = time.perf_counter()
    ran = subprocess.run([sys.executable, "-c", _METER, *command], cwd=folder, capture_output=True, text=True)
    seconds = time.perf_counter() - started
    if ran.returncode:
        sys.exit(f"{ran.stderr[-3000:]}\nThe workflow failed, so nothing was measured.")
    peak, cpu_seconds = map(float, ran.stdout.split())
    return Cost(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), cpu_seconds)


def print_header(*headings: str) -> None:
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("highspy", "linopy", "snakemake"))
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    print(f"{machine}, {versions}", file=sys.stderr)
    print_row(headings)
    print("|---" * len(headings) + "|")


def print_row(cells: Iterable[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)
