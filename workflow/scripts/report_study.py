from chargeseg.chain import StoredChain
from chargeseg.report.page import write_page
from chargeseg.running.job import run


def main(chain: StoredChain, folder: str) -> None:
    results = chain.results(chain.config.report.attack_details)
    write_page([results], chain.config, chain.folder / folder, sweeps=bool(folder))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
