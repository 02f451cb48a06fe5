from chargeseg.chain import StoredChain
from chargeseg.report.sheets import write_sheets
from chargeseg.running.job import run


def main(chain: StoredChain) -> None:
    write_sheets(chain.results(chain.config.report.attack_details))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
