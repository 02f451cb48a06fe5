from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.report.writing import write_sheets
from chargeseg.running.job import run


def main(chain: StoredChain) -> None:
    write_sheets(chain.results(chain.config.report.attack_details))
    (chain.folder / paths.SHEETS).mkdir(exist_ok=True)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
