"""This checkout against an earlier commit, side by side, each from raw files to the report."""

import argparse
import compileall
import shlex
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from packaging.utils import canonicalize_name

from benchmarks.harness import Cost, print_header, print_row, snakemake
from chargeseg.bundle import ROOT

RELEASE = "cb6e3af"


def check_out(commit: str, folder: Path) -> None:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, stdout=subprocess.PIPE)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)


def pins(checkout: Path) -> dict[str, str]:
    """The pinned requirements, by package."""
    lines = (checkout / "envs" / "requirements.txt").read_text(encoding="utf-8").splitlines()
    return {line.partition("==")[0]: line for line in lines if "==" in line}


def require_dropped_packages(earlier: Path) -> None:
    """Both sides share this environment, so it must also hold what only the earlier commit imports."""
    installed = {canonicalize_name(package.name) for package in metadata.distributions()}
    covered = installed | pins(ROOT).keys()
    if missing := [pin for name, pin in pins(earlier).items() if name not in covered]:
        sys.exit(f"The earlier commit needs more. Run: pip install {shlex.join(missing)}")


def from_scratch(checkout: Path, arguments: list[str]) -> Cost:
    compileall.compile_dir(checkout / "workflow" / "chargeseg", quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        return snakemake(*arguments, folder=Path(folder), checkout=checkout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=RELEASE, help="to compare with (default: the release)")
    parser.add_argument(
        "--targets", nargs="+", default=["rts24", "rts24 germany", "all"], help="one run for each"
    )
    parser.add_argument("--cores", default="2")
    parser.add_argument("--configfile", nargs="+", default=[], help="for both; use absolute paths in it")
    options = parser.parse_args()
    flags = ["--cores", options.cores]
    if options.configfile:
        flags += ["--configfile", *(str(Path(file).resolve()) for file in options.configfile)]
    with tempfile.TemporaryDirectory() as earlier:
        check_out(options.commit, Path(earlier))
        require_dropped_packages(Path(earlier))
        print_header("Targets", f"{options.commit}, s", "Now, s", "Ratio", "Ratio of processor time")
        for targets in options.targets:
            then, now = (from_scratch(code, [*targets.split(), *flags]) for code in (Path(earlier), ROOT))
            ratios = (now.seconds / then.seconds, now.cpu_seconds / then.cpu_seconds)
            times = (f"{then.seconds:.1f}", f"{now.seconds:.1f}")
            print_row([f"`{targets}`", *times, *(f"{ratio:.2f}" for ratio in ratios)])


if __name__ == "__main__":
    main()
