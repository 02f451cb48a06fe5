"""`chargeseg run`"""

import io
import os
import re
import runpy
import sys
from contextlib import redirect_stderr
from pathlib import Path
from typing import TextIO

from chargeseg.bundle import ROOT
from chargeseg.config.arguments import PROJECT_FILE, command_line

_SAYS_WHERE_TO_RUN = re.compile(r"--(cores|jobs|profile|executor(?!=local))|-[a-zA-Z]*[cj]|-e")
_HELP = f"""\
usage: chargeseg run [TARGET ...] [--configfile FILE ...] [--cores N] [OPTION ...]

Compute what is missing or out of date, write it to results/ in this folder, and
print the finding. A run that was killed resumes with the same command.

In a folder with {PROJECT_FILE}, which `chargeseg init` writes, this runs that file's
studies. Elsewhere, or with --configfile, it starts from the paper's studies.

targets:
  (none)                every study, and results/report.html
  STUDY                 one study, and results/STUDY/report.html
  sweeps                each study's sweeps
  paper_figures         the paper's figures and tables, by its own numbers
  results/STUDY/...     one file, as in results/rts24/threat/stressed-2.json

options:
  --configfile FILE ... config files, each laid over those before; put targets first
  --config KEY=VALUE    one more setting, as in 'solver={{threads: 2}}'
  --cores N             how many cores to use (default: all)
  --dry-run             list what would run, and why
  --forceall            compute everything again
  --verbose             print the full log, which is always in .snakemake/log/
  --profile FOLDER      run on a cluster; for Slurm, start from
                        "$(chargeseg where)/workflow/profiles/slurm"
  --help-all            list Snakemake's options, all of which work here

examples:
  chargeseg init && chargeseg run
  chargeseg run rts24 --cores 2"""


def main(arguments: list[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        print(_HELP)
        return 0
    line = command_line(["--help" if argument == "--help-all" else argument for argument in arguments])
    if not arguments and not line.is_project and Path.cwd() != ROOT:
        print(f"There is no {PROJECT_FILE} here, so this runs the paper's studies.", file=sys.stderr)
    has_cores = any(map(_SAYS_WHERE_TO_RUN.match, arguments)) or os.environ.get("SNAKEMAKE_PROFILE")
    own = ["--logger", "chargeseg", "--snakefile", str(ROOT / "Snakefile"), *([] if has_cores else ["-call"])]
    sys.argv = ["snakemake", *own, *line.for_snakemake]
    with redirect_stderr(_Terser(sys.stderr)):
        runpy.run_module("snakemake", run_name="__main__")  # as `python -m snakemake`, which exits
    return 0


class _Terser(io.TextIOBase):
    """Without Snakemake's line on profiles, and without the page of usage before a mistake's message."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._was_dropped = stream, False

    def write(self, text: str) -> int:
        if mistake := re.match(r"\S+: error: (.*)", text, re.DOTALL):
            text = f"Error: {mistake[1].strip()}. See chargeseg run --help.\n"
        is_line_end = self._was_dropped and text == "\n"
        self._was_dropped = bool(re.match(r"usage: |Using .*for setting default command line", text))
        return len(text) if self._was_dropped or is_line_end else self._stream.write(text)

    def flush(self) -> None:
        self._stream.flush()

    def isatty(self) -> bool:
        return self._stream.isatty()
