from pathlib import Path

from chargeseg.config.loading import load_config
from chargeseg.files import write_text
from chargeseg.report.page import render
from chargeseg.report.results import Results
from chargeseg.running.job import Job, run


def main(job: Job) -> None:
    config, page = load_config(job.config), job.wildcards.get("page", "report")
    # A workflow that imports this one may put a prefix before the folder of results.
    root = Path(job.output[0]).parents[len(Path(page).parts) if job.wildcards.get("study") else 0]
    studies = [Results(root / name, config.studies[name]) for name in job.params.settings["studies"]]
    write_text(job.output[0], render(studies, config.solver, sweeps=page != "report"))


if __name__ == "__main__":
    run(main, globals())
