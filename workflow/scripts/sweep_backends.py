from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.config.study import ALL
from chargeseg.running.job import run


def main(chain: StoredChain, method: str) -> None:
    key, largest = paths.PlanKey(ALL, chain.study.sweep_budget, method), chain.study.sweeps.shared_backends
    found = chain.shared_backends(chain.table(key.devices), key.scenario, key.budget, largest)
    chain.write(paths.backends(method), found)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
