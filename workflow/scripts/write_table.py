from pathlib import Path

from chargeseg.config.loading import load_config
from chargeseg.report.formats import write_table
from chargeseg.report.results import Results
from chargeseg.report.tabulating import tabulate
from chargeseg.running.job import Job, run


def main(job: Job) -> None:
    target = Path(job.output.csv)
    results = Results(target.parents[1], load_config(job.config).studies[job.wildcards.study])
    write_table(tabulate(job.wildcards.table, results), target)


if __name__ == "__main__":
    run(main, globals())
