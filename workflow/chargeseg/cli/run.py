"""`chargeseg run`"""

import io
import sys
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stderr
from pathlib import Path

from chargeseg.bundle import ROOT
from chargeseg.config.arguments import PROJECT_FILE, command_line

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
    from snakemake.cli import args_to_api
    from snakemake.exceptions import print_exception
    from snakemake.utils import available_cpu_count

    try:
        parser, options = _parse(
            ["--logger", "chargeseg", "--snakefile", str(ROOT / "Snakefile"), *line.for_snakemake]
        )
        if options.cores is None and options.jobs is None and options.executor in (None, "local"):
            options.cores = available_cpu_count()
        if not arguments and not line.is_project and Path.cwd() != ROOT:
            print(f"There is no {PROJECT_FILE} here, so this runs the paper's studies.", file=sys.stderr)
        return 0 if args_to_api(options, parser) else 1
    except Exception as error:
        print_exception(error)
        return 1


def _parse(arguments: list[str]) -> tuple[ArgumentParser, Namespace]:
    """Without Snakemake's line on profiles, and without the page of usage before a mistake's message."""
    from snakemake.cli import parse_args

    try:
        with redirect_stderr(said := io.StringIO()):
            return parse_args(arguments)
    finally:
        _, is_mistake, mistake = said.getvalue().rpartition(": error: ")
        if is_mistake:
            print(f"Error: {mistake.strip()}. See chargeseg run --help.", file=sys.stderr)
        else:
            lines = said.getvalue().splitlines(keepends=True)
            sys.stderr.writelines(line for line in lines if not line.startswith("Using "))
