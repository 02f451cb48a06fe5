from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.config.study import ALL
from chargeseg.running.job import run


def main(chain: StoredChain, method: str) -> None:
    shares = chain.table(paths.PlanKey(ALL, chain.study.sweep_budget, method).shares)
    chain.write(paths.lifetime(method), chain.lifetime(method, shares))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
