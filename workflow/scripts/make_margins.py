from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.running.job import run


def main(chain: StoredChain, scenarios: str, budget: str, method: str) -> None:
    key = paths.PlanKey(scenarios, int(budget), method)
    chain.margins(chain.stored_plan(key)).write(chain.folder / key.margins(""))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
