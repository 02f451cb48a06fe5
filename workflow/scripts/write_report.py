from pathlib import Path

from chargeseg.config.loading import load_config
from chargeseg.files import write_text
from chargeseg.report.finding import finding_text
from chargeseg.report.page import render
from chargeseg.report.results import Results
from chargeseg.running.job import Job, run


def main(job: Job) -> None:
    config, sweeps = load_config(job.config), bool(job.wildcards.get("folder"))
    # A workflow that imports this one may put a prefix before the folder of results.
    root = Path(job.output.page).parents[bool(job.wildcards.get("study")) + sweeps]
    names, details = job.params.settings["studies"], config.report.attack_details
    studies = [Results(root / name, config.studies[name], details) for name in names]
    write_text(job.output.page, render(studies, config.solver, sweeps))
    write_text(job.output.finding, finding_text(studies, job.output.page, sweeps))


if __name__ == "__main__":
    run(main, globals())
