from pathlib import Path

from chargeseg import paths
from chargeseg.config.study import Config
from chargeseg.report.page import write_page
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(config: Config, root: Path, paper_studies: str) -> None:
    studies = [
        StoredStages(name, config, root).results(config.report.attack_details) for name in config.studies
    ]
    write_page(studies, config, root / paths.RESULTS, paper_figures=paper_studies.split())


if __name__ == "__main__":
    snakemake = globals()["snakemake"]
    run(main, snakemake, paper_studies=snakemake.params.paper_studies)
