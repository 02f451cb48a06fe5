from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.report.tidy import all_results
from chargeseg.running.job import run


def main(chain: StoredChain, folder: str) -> None:
    results = chain.results(chain.config.report.attack_details)
    chain.write(folder + paths.TIDY, all_results(results, sweeps=bool(folder)))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
