from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.running.job import run


def main(chain: StoredChain, scenario: str, budget: str) -> None:
    chain.write(paths.threat(scenario, int(budget)), chain.threat(scenario, int(budget)))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
