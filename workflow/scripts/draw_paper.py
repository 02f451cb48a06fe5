from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.report.paper import FOLDER
from chargeseg.report.paper_figures import write_paper_figures
from chargeseg.running.job import run


def main(chain: StoredChain) -> None:
    write_paper_figures(chain.results(), chain.root / paths.of_all(FOLDER))


if __name__ == "__main__":
    snakemake = globals()["snakemake"]
    run(main, snakemake, study=snakemake.params.study)
