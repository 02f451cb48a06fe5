"""`chargeseg run`"""

import io
import logging
import os
import re
import runpy
import sys
from contextlib import redirect_stderr
from pathlib import Path
from typing import TextIO

from chargeseg.bundle import ROOT
from chargeseg.config.arguments import PROJECT_FILE, command_line, working_folder
from chargeseg.errors import InputError
from chargeseg.files import why_unwritable

_SAYS_WHERE_TO_RUN = re.compile(r"--(cores|jobs|profile|executor(?!=local))|-[a-zA-Z]*[cj]|-e")
_HELP = f"""\
usage: chargeseg run [TARGET ...] [--configfile FILE ...] [--cores N] [OPTION ...]

Compute what is missing or out of date, write it to results/ in this folder, and
print the finding. A run that was killed resumes with the same command.

In a folder with {PROJECT_FILE}, which `chargeseg init` writes, this runs that file's
studies. Elsewhere, or with --configfile, it starts from the paper's studies.

targets:
  (none)                every study, paper_figures, and results/report.html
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
    folder = working_folder(arguments)
    try:
        line = command_line(["--help" if argument == "--help-all" else argument for argument in arguments])
    except InputError:
        from chargeseg.running.marking import mark_every_page

        if not {"-n", "--dry-run", "--dryrun"} & set(arguments):
            mark_every_page(folder)
        raise
    _find_room(folder / ".snakemake")
    if not arguments and not line.is_project and Path.cwd() != ROOT:
        print(f"There is no {PROJECT_FILE} here, so this runs the paper's studies.", file=sys.stderr)
    has_cores = any(map(_SAYS_WHERE_TO_RUN.match, arguments)) or os.environ.get("SNAKEMAKE_PROFILE")
    own = ["--logger", "chargeseg", "--snakefile", str(ROOT / "Snakefile"), *([] if has_cores else ["-call"])]
    sys.argv = ["snakemake", *own, *line.for_snakemake]
    with redirect_stderr(_Terser(sys.stderr)):
        runpy.run_module("snakemake", run_name="__main__")  # as `python -m snakemake`, which exits
    return 0


def _find_room(own_folder: Path) -> None:
    """Snakemake ends in a traceback where it cannot write, so this refuses the run or moves its caches."""
    if cause := why_unwritable(own_folder):
        raise InputError(cause)
    for variable, default in (("XDG_CACHE_HOME", ".cache"), ("MPLCONFIGDIR", ".config")):
        if why_unwritable(Path(os.environ.get(variable) or Path.home() / default)):
            os.environ[variable] = str(own_folder.absolute() / "cache")
    logging.raiseExceptions = False  # If the disk fills up later, each record would print a traceback.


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
