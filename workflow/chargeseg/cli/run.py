"""`chargeseg run`"""

import argparse
import logging
import os
import sys
from pathlib import Path

from chargeseg.bundle import ROOT
from chargeseg.config.arguments import PROJECT_FILE, split_arguments
from chargeseg.errors import InputError
from chargeseg.files import why_unwritable
from chargeseg.running.marking import mark_every_page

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
    from snakemake import cli  # slow to import

    line, others = split_arguments(["--help" if word == "--help-all" else word for word in arguments])
    options = _parsed(cli.get_argument_parser(), others)
    folder = options.directory or Path()
    line = line.or_project(folder)
    if options.config and line.values:  # as in -nC, where Snakemake would keep only this last use
        raise InputError("-C is joined to another option, and would replace other settings. Write it apart.")
    try:
        # Snakemake's message for a file that it cannot parse names no line. A pipe can be read only once.
        line._replace(files=[file for file in line.files if not Path(file).is_fifo()]).layers()
    except InputError:
        if not options.dryrun:
            mark_every_page(folder)
        raise
    _find_room(folder / ".snakemake")
    if not arguments and not line.files and Path.cwd() != ROOT:
        print(f"There is no {PROJECT_FILE} here, so this runs the paper's studies.", file=sys.stderr)
    says_where = options.profile or options.executor not in (None, "local")
    cores = [] if says_where or (options.cores, options.jobs) != (None, None) else ["--cores", "all"]
    own = ["--logger", "chargeseg", *cores, "--snakefile", str(ROOT / "Snakefile")]
    cli.main([*line.for_snakemake, *own, *others])  # which exits
    return 0


def _parsed(parser: argparse.ArgumentParser, arguments: list[str]) -> argparse.Namespace:
    """A mistake gets one line in place of Snakemake's page of usage, and argparse's usual status of 2."""
    parser.exit_on_error = False
    try:
        options, unknown = parser.parse_known_args(arguments)
        mistake = f"unrecognized arguments: {' '.join(unknown)}" if unknown else None
    except Exception as error:  # Snakemake's readers of single options raise several kinds.
        mistake = str(error).rstrip(".")
    if mistake is not None:
        parser.exit(2, f"Error: {mistake}. See chargeseg run --help.\n")
    return options


def _find_room(own_folder: Path) -> None:
    """Snakemake ends in a traceback where it cannot write, so this refuses the run or moves its caches."""
    if cause := why_unwritable(own_folder):
        raise InputError(cause)
    for variable, default in (("XDG_CACHE_HOME", ".cache"), ("MPLCONFIGDIR", ".config")):
        if why_unwritable(Path(os.environ.get(variable) or Path.home() / default)):
            os.environ[variable] = str(own_folder.absolute() / "cache")
    logging.raiseExceptions = False  # If the disk fills up later, each record would print a traceback.
