from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.running.job import run


def main(chain: StoredChain, value: str) -> None:
    found = chain.threshold(float(value), chain.study.sweep_budget)
    chain.write(paths.sweep_point("thresholds", value), found)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
