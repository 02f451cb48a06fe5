from pathlib import Path

from chargeseg.config.loading import load_config
from chargeseg.report.drawing import draw
from chargeseg.report.results import Results
from chargeseg.running.job import Job, run


def main(job: Job) -> None:
    study = load_config(job.config).studies[job.wildcards.study]
    draw(job.wildcards.figure, Results(Path(job.output.png).parents[1], study), job.output)


if __name__ == "__main__":
    run(main, globals())
