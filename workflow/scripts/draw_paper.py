from chargeseg import paths
from chargeseg.report.paper import FOLDER
from chargeseg.report.paper_figures import write_paper_figures
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages) -> None:
    write_paper_figures(stages.results(), stages.root / paths.of_all(FOLDER))


if __name__ == "__main__":
    snakemake = globals()["snakemake"]
    run(main, snakemake, study=snakemake.params.study)
